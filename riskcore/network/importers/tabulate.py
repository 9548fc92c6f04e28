"""From a draft to a network's tables: ids, customers and coordinates."""

import math
from collections import Counter, defaultdict, deque
from collections.abc import Hashable, Sequence
from statistics import median

from riskcore.errors import InputError, Problem
from riskcore.network.geometry import METRES_PER_DEGREE
from riskcore.network.importers.draft import Branch, Draft, Element, Places
from riskcore.network.importers.protection import LINES
from riskcore.network.writer import Tables

_LONGEST_ID = 180  # leaves room for a number within the tables' limit
_NEAR_KM = 0.1


def tabulate(draft: Draft, kw_per_customer: float | None, in_degrees: bool | None) -> Tables:
    if not draft.branches:
        raise InputError(Problem("The model has no line, transformer or switch", file=draft.file))
    if not draft.sources:
        mend = "Add an external grid or voltage source, in service"
        raise InputError(Problem("The model has no source", mend, draft.file))
    used = dict.fromkeys(node for branch in draft.branches for node in branch.ends)
    attached = {"loads": draft.loads, "sources": draft.sources, "generators": draft.generators}
    for element in (element for group in attached.values() for element in group):
        if element.node not in used:
            # A node exists only once a device names it.
            stub = draft.add_node(f"{element.label}:inner", element.node)
            ends = [element.node, stub]
            draft.branches.append(Branch(f"{element.label}:link", "", kind="link", ends=ends))
            draft.note("On a bus that nothing connects to, so given a link", element.label)
            used |= dict.fromkeys((element.node, stub))
    for key, bus in draft.buses.items():
        if key not in used:
            draft.note("Left out buses with nothing on them", bus.name or bus.label)
    node_ids = dict(zip(used, _ids(draft, [draft.buses[key] for key in used]), strict=True))
    _count_customers(draft, kw_per_customer)

    tables: Tables = {"devices": []}
    for branch, name in zip(draft.branches, _ids(draft, draft.branches), strict=True):
        one, other = (node_ids[node] for node in branch.ends)
        row = {"id": name, "kind": branch.kind, "from_node": one, "to_node": other}
        tables["devices"].append(row | branch.cells | {"normally_open": branch.is_open or None})
        if branch.is_open and "transfer_kw" not in branch.cells:
            draft.note("Open ties are taken to carry any load; set transfer_kw", name)
    for table, group in attached.items():
        tables[table] = [
            {"id": name, "node": node_ids[element.node], **element.cells}
            for element, name in zip(group, _ids(draft, group), strict=True)
        ]
    tables["nodes"] = _node_rows(draft, node_ids, in_degrees)
    if draft.generators:
        draft.note("Generation is in generators.csv, for simulations; it lowers no load")
    draft.note(
        "Ages, weather zones, remote control and critical customers are not imported, and "
        "failure rates and repair times are the classes' defaults"
    )
    return tables


def _ids(draft: Draft, elements: Sequence[Element]) -> list[str]:
    """Each element's name where it is the only one to have it, else its label."""
    names = [_readable(element.name) for element in elements]
    uses = Counter(names)
    # Names that need no change are reserved first, so that no made-up id displaces one.
    kept = {e.name for e, name in zip(elements, names, strict=True) if name and e.name == name}
    taken = {name for name in kept if uses[name] == 1}
    ids = []
    for element, name in zip(elements, names, strict=True):
        chosen = stem = name if name and uses[name] == 1 else _readable(element.label)
        if chosen != element.name or uses[name] > 1:
            number = 1
            while chosen in taken:
                number += 1
                chosen = f"{stem}#{number}"
            taken.add(chosen)
            if element.name:
                finding = "Renamed, because the name is shared or cannot stand in a table"
                draft.note(finding, f"{element.name[:60]} as {chosen}")
        ids.append(chosen)
    return ids


def _readable(name: str) -> str:
    """The name in a form that a table keeps unchanged and that is not a spreadsheet formula."""
    text = "".join(c if c.isprintable() else " " for c in name[:_LONGEST_ID]).strip()
    return f"_{text}" if text.startswith(("=", "+", "-", "@", "'")) else text


def _count_customers(draft: Draft, kw_per_customer: float | None) -> None:
    for load in draft.loads:
        name, load_kw = load.name or load.label, load.cells["average_kw"]
        if not math.isfinite(load_kw):
            raise InputError(Problem(f"{load.label} has no power", "Give it one", draft.file))
        if load_kw < 0:
            draft.note("Negative loads are written as 0 kW", f"{name} at {load_kw:g} kW")
            load.cells = {"customers": load.cells.get("customers"), "average_kw": 0.0}
        if load.cells.get("customers") is not None:
            continue
        if kw_per_customer is None:
            load.cells["customers"] = 1
            draft.note("Loads with no customer count have 1 each; see --kw-per-customer", name)
        else:
            load.cells["customers"] = max(1, round(load_kw / kw_per_customer))
            draft.note(f"Loads given a customer for each {kw_per_customer:g} kW", name)


def _node_rows(
    draft: Draft, node_ids: dict[Hashable, str], in_degrees: bool | None
) -> list[dict[str, object]]:
    places = {key: draft.places[key] for key in node_ids if key in draft.places}
    if not places:
        draft.note("The model has no coordinates, so the page shows a diagram and no map")
        return []
    borrowed = _places_nearby(draft, places)
    for key, name in node_ids.items():
        if key in borrowed:
            draft.note("Nodes placed at one that is within 100 m along the network", name)
        elif key not in places:
            draft.note("Nodes with no coordinates", name)
    if in_degrees is None:
        in_degrees = draft.in_degrees
    if in_degrees is None:
        in_degrees = _fit_degrees(draft, places)
        draft.note(
            "Coordinates are taken as degrees, which fits the lines' lengths; see --no-degrees"
            if in_degrees
            else "Coordinates are kept as x and y, in the model's unit; see --degrees. "
            "Works and weather that are placed by position take them as metres"
        )
    east, north = ("lon", "lat") if in_degrees else ("x", "y")
    return [{"id": node_ids[key], east: x, north: y} for key, (x, y) in (places | borrowed).items()]


def _places_nearby(draft: Draft, places: Places) -> Places:
    """Models seldom place a transformer's secondary, or the services that hang from it."""
    neighbours: dict[Hashable, list[tuple[Hashable, float]]] = defaultdict(list)
    for branch in draft.branches:
        for near, far in (branch.ends, branch.ends[::-1]):
            neighbours[near].append((far, branch.cells.get("length_km", 0.0)))
    found = {}
    queue = deque((node, place, 0.0) for node, place in places.items())
    while queue:
        node, place, away_km = queue.popleft()
        for far, length_km in neighbours[node]:
            if far not in places and far not in found and away_km + length_km <= _NEAR_KM:
                found[far] = place
                queue.append((far, place, away_km + length_km))
    return found


def _fit_degrees(draft: Draft, places: Places) -> bool:
    """Sketches also have small coordinates, but as degrees they make lines far too long."""
    if any(abs(x) > 180 or abs(y) > 90 for x, y in places.values()):
        return False
    detours = []
    for line in draft.branches:
        if line.kind in LINES and all(node in places for node in line.ends):
            (x, y), (far_x, far_y) = (places[node] for node in line.ends)
            if apart := math.hypot((far_x - x) * math.cos(math.radians(y)), far_y - y):
                detours.append((line.cells["length_km"] or 0) / (apart * METRES_PER_DEGREE / 1000))
    return bool(detours) and 0.3 <= median(detours) <= 10
