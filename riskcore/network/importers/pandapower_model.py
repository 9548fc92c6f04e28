"""A pandapower network as a draft."""

import json
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from riskcore.errors import InputError, Problem
from riskcore.network.importers.draft import LEAST_CABLE_NF_KM, Attached, Branch, Draft, Element
from riskcore.network.importers.pandapower_file import load_net

Row = dict[str, Any]

_LOADS = ("load", "asymmetric_load", "motor", "ward", "xward")
_SUPPLIES = ("ext_grid", "gen", "sgen", "storage")
_BRANCHES = ("line", "trafo", "trafo3w", "impedance", "tcsc", "dcline")
_TABLES = ("bus", "bus_geodata", "switch", *_LOADS, *_SUPPLIES, *_BRANCHES)
_SWITCHED = {"l": "line", "t": "trafo", "t3": "trafo3w"}
_SWITCH_KINDS = {"cb": "breaker", "fuse": "fuse", "recloser": "recloser"} | dict.fromkeys(
    ("ls", "lbs", "ds"), "switch"
)
_CAPACITY_BY_TYPE = {
    "solar_kw": r"pv|solar",
    "wind_kw": r"wind|\bw[pt]\b",
    "firm_kw": r"chp|diesel|fuel|gas|bio|hydro",
}
_MEND = "Correct it in pandapower"
_UNRATED_KA = 100.0  # converted MATPOWER cases write 99999


def read_pandapower(path: Path) -> Draft:
    draft = Draft(str(path))
    net, protected = load_net(path, _TABLES, draft)
    reader = _Reader(net, draft)
    try:
        reader.read(protected)
    except InputError:
        raise
    except (KeyError, IndexError, TypeError, ValueError, ArithmeticError) as error:
        message = f"{reader.label} has a missing or unusable value ({error})"
        raise InputError(Problem(message, _MEND, str(path))) from None
    return draft


class _Reader:
    """Fills a draft from pandapower's tables, one row at a time."""

    def __init__(self, net: Any, draft: Draft) -> None:
        self.net, self.draft = net, draft
        self.label = ""  # of the row being read
        self.bus_kv: dict[int, float | None] = {}
        self.dead_buses: set[int] = set()
        self.terminals: dict[tuple[str, int], tuple[Branch, int]] = {}  # by label and bus

    def read(self, protected: dict[int, str]) -> None:
        for row in self._rows("bus"):
            self._bus(row)
        for row in self._rows("line"):
            self._line(row)
        for table, sides in (("trafo", ("hv", "lv")), ("trafo3w", ("hv", "mv", "lv"))):
            for row in self._rows(table):
                self._transformer(row, sides)
        for table in ("impedance", "tcsc"):
            for row in self._rows(table):
                self._branch(row, "link", row["from_bus"], row["to_bus"])
                self.draft.note("Series impedances are links, which never fail", self.label)
        for row in self._rows("dcline"):
            point = self._branch(row, "sop", row["from_bus"], row["to_bus"])
            point.is_open = True
            limit_mw = (row.get("max_p_mw") or row["p_mw"]) if row.get("in_service", True) else 0
            point.cells.setdefault("transfer_kw", 1000.0 * abs(limit_mw))
            self.draft.note("DC lines are soft open points", self.label)
        for row in self._rows("switch"):
            self._switch(row, protected)
        for table in (*_LOADS, *_SUPPLIES):
            for row in self._rows(table):
                self._attach(table, row)
        self.draft.note("A load's p_mw times its scaling is taken as its average")

    def _rows(self, table: str) -> Iterator[Row]:
        """Rows without their empty cells."""
        if table not in self.net:
            return
        frame = self.net[table].astype(object)
        for index, cells in frame.where(frame.notna(), None).to_dict("index").items():
            self.label = f"{table}.{index}"
            row = {key: value for key, value in cells.items() if value is not None}
            yield row | {"index": index, "name": str(row.get("name", ""))}

    def _known(self, bus: int) -> int:
        if bus not in self.bus_kv:
            message = f"{self.label} is on bus {bus}, which does not exist"
            raise InputError(Problem(message, _MEND, self.draft.file))
        return bus

    def _bus(self, row: Row) -> None:
        bus = row["index"]
        self.draft.buses[bus] = Element(self.label, row["name"])
        self.bus_kv[bus] = row.get("vn_kv") or None
        if not row.get("in_service", True):
            self.dead_buses.add(bus)
        if place := _coordinates(row):
            x, y = place[0][:2] if isinstance(place[0], list) else place[:2]
            if x is not None and y is not None and math.isfinite(x + y):
                self.draft.places[bus] = float(x), float(y)

    def _branch(self, row: Row, kind: str, one: int, other: int, **cells: Any) -> Branch:
        cells["voltage_kv"] = self.bus_kv[self._known(one)]
        branch = Branch(self.label, row["name"], cells, kind=kind, ends=[one, self._known(other)])
        self.draft.branches.append(branch)
        self.terminals |= {(self.label, one): (branch, 0), (self.label, other): (branch, 1)}
        if not row.get("in_service", True):
            branch.is_open = True
            self.draft.note("Branches out of service are open ties", row["name"] or self.label)
        self._cut_from_dead_bus(branch, one, other)
        return branch

    def _cut_from_dead_bus(self, branch: Branch, *buses: int) -> None:
        if self.dead_buses.intersection(buses):
            branch.is_open, branch.cells["transfer_kw"] = True, 0.0
            self.draft.note("Open and no tie, as their bus is out of service", branch.label)

    def _parallel(self, row: Row) -> int:
        count = int(row.get("parallel", 1))
        if count > 1:
            self.draft.note("Parallel systems are one device with their joint rating", self.label)
        return count

    def _line(self, row: Row) -> None:
        kind = {"cs": "cable", "ol": "overhead"}.get(str(row.get("type")).lower())
        if kind is None:
            kind = "cable" if row.get("c_nf_per_km", 0) >= LEAST_CABLE_NF_KM else "overhead"
            self.draft.note(f"Lines with no type, taken as {kind} by capacitance", self.label)
        count, rating_ka = self._parallel(row), row.get("max_i_ka", 0) * row.get("df", 1)
        if not (is_rated := 0 < rating_ka < _UNRATED_KA):
            self.draft.note("Lines with no believable rating have none", self.label)
        cells = {
            "length_km": float(row["length_km"]),
            "rating_a": 1000.0 * rating_ka * count if is_rated else None,
        }
        for part in "rx":
            ohm_km = row.get(f"{part}_ohm_per_km", math.nan) / count
            cells[f"{part}_ohm_km"] = ohm_km if ohm_km >= 0 else None
            if ohm_km < 0:
                self.draft.note("Left out negative impedances", self.label)
        self._branch(row, kind, row["from_bus"], row["to_bus"], **cells)
        if len(_coordinates(row)) > 2:
            self.draft.note("Lines drawn straight, without their bends", row["name"] or self.label)

    def _transformer(self, row: Row, sides: tuple[str, ...]) -> None:
        high, *others = (self._known(row[f"{side}_bus"]) for side in sides)
        rating_mva = row.get("sn_mva", row.get("sn_hv_mva", 0)) * row.get("df", 1)
        rating_kva = 1000.0 * rating_mva * self._parallel(row) or None
        far = others[0] if len(others) == 1 else high
        branch = self._branch(row, "transformer", high, far, rating_kva=rating_kva)
        branch.winding_kv = row["vn_hv_kv"], row["vn_lv_kv"]
        if len(others) > 1:
            self.terminals[self.label, high] = branch, 0
            links = self.draft.add_windings(branch, list(others))
            for bus, link in zip(others, links, strict=True):
                self.terminals[self.label, bus] = link, 1
                link.is_open = not row.get("in_service", True)
                self._cut_from_dead_bus(link, bus)

    def _switch(self, row: Row, protected: dict[int, str]) -> None:
        kind = protected.get(row["index"]) or _SWITCH_KINDS.get(str(row.get("type")).lower())
        if kind is None:
            kind = "switch"
            self.draft.note("Switches of no known type clear no faults", row["name"] or self.label)
        if row["et"] == "b":
            switch = self._branch(row, kind, row["bus"], row["element"])
        else:
            element = f"{_SWITCHED[row['et']]}.{int(row['element'])}"
            if (element, row["bus"]) not in self.terminals:
                message = f"{self.label} is on bus {row['bus']}, which is no end of {element}"
                raise InputError(Problem(message, _MEND, self.draft.file))
            branch, end = self.terminals[element, row["bus"]]
            switch = self.draft.insert(branch, end, kind, self.label, row["name"])
            switch.cells["voltage_kv"] = self.bus_kv[row["bus"]]
        switch.is_open |= not row["closed"]
        if 0 < row.get("in_ka", 0) < _UNRATED_KA:
            switch.cells["rating_a"] = 1000.0 * row["in_ka"]

    def _attach(self, table: str, row: Row) -> None:
        element = Attached(self.label, row["name"], node=self._known(row["bus"]))
        if not row.get("in_service", True) or row["bus"] in self.dead_buses:
            self.draft.note("Left out loads and supplies that are out of service", self.label)
        elif table in _LOADS:
            element.cells = _demand(table, row)
            self.draft.loads.append(element)
        elif table == "ext_grid" or row.get("slack"):
            self.draft.sources.append(element)
        elif capacity := _capacity(table, row):
            element.cells = capacity
            self.draft.generators.append(element)
        else:
            self.draft.note("Left out generation and storage of no known type or size", self.label)


def _coordinates(row: Row) -> list[Any]:
    geometry = row.get("geo")
    geometry = json.loads(geometry) if isinstance(geometry, str) else geometry
    return list(geometry["coordinates"]) if geometry else []


def _demand(table: str, row: Row) -> Row:
    if table == "asymmetric_load":
        p_mw = sum(row[f"p_{phase}_mw"] for phase in "abc")
        q_mvar = sum(row.get(f"q_{phase}_mvar", 0) for phase in "abc")
    elif table == "motor":
        p_mw = row["pn_mech_mw"] * row["loading_percent"] / row["efficiency_percent"]
        q_mvar = p_mw * math.tan(math.acos(row["cos_phi"]))
    elif table == "load":
        p_mw, q_mvar = row["p_mw"], row.get("q_mvar", 0)
    else:
        p_mw, q_mvar = row["ps_mw"] + row["pz_mw"], row["qs_mvar"] + row["qz_mvar"]
    scaling = row.get("scaling", 1)
    return {
        "customers": row.get("customers"),
        "average_kw": 1000.0 * p_mw * scaling,
        "peak_kw": 1000.0 * p_mw if scaling < 1 and p_mw > 0 else None,
        "power_factor": p_mw / math.hypot(p_mw, q_mvar) if p_mw > 0 else None,
    }


def _capacity(table: str, row: Row) -> Row:
    size_kw = 1000.0 * (abs(row.get("p_mw", 0)) or row.get("sn_mva", 0))
    if table == "storage":
        stored_kwh = 1000.0 * row.get("max_e_mwh", 0)
        return {"battery_kwh": stored_kwh, "battery_kw": size_kw or None} if stored_kwh > 0 else {}
    kind = str(row.get("type", "")).lower()
    columns = [column for column, words in _CAPACITY_BY_TYPE.items() if re.search(words, kind)]
    columns += ["firm_kw"] if table == "gen" else []
    return {columns[0]: size_kw} if columns and size_kw > 0 else {}
