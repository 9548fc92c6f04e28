"""The fault traversal of docs/method.md, done the slow way, as an oracle for riskcore.

It shares no code with riskcore: nodes are names, every fault is searched afresh, and loads are
added as exact fractions.
"""

import csv
import math
import tomllib
from collections import defaultdict, deque
from dataclasses import dataclass, field
from fractions import Fraction

PROTECTIVE = {"breaker", "recloser", "fuse"}
SWITCHING = PROTECTIVE | {"switch", "sop"}
REPAIR_H = {
    "breaker": 9.0,
    "recloser": 9.0,
    "cable": 8.0,
    "overhead": 7.0,
    "switch": 6.5,
    "sop": 6.5,
    "fuse": 4.0,
    "transformer": 5.5,
}
INDICATORS = (
    "lost_load_kw",
    "lost_energy_kwh",
    "customer_hours",
    "weighted_customers",
    "customers_interrupted",
    "critical_customers_interrupted",
)


@dataclass
class Case:
    """A network as records with the tables' column names, and its live switch state."""

    devices: list[dict]
    loads: list[dict]
    sources: list[dict]
    restoration: dict = field(default_factory=dict)
    states: dict = field(default_factory=dict)  # device id: "open", "closed" or "out_of_service"
    closed_at_s: dict = field(default_factory=dict)  # device id: when it was closed live

    @classmethod
    def read(cls, folder):
        def table(name):
            with (folder / f"{name}.csv").open(newline="") as file:
                return [{k: v for k, v in row.items() if v} for row in csv.DictReader(file)]

        path = folder / "settings.toml"
        restoration = tomllib.loads(path.read_text())["restoration"] if path.exists() else {}
        return cls(table("devices"), table("loads"), table("sources"), restoration)


def _flag(device, column):
    return device.get(column) in (True, "true")


def _ends(device):
    return device["from_node"], device["to_node"]


def _both_ways(devices):
    for device in devices:
        a, b = _ends(device)
        yield device, a, b
        yield device, b, a


def _reach(starts, devices, within=None):
    """The nodes joined to `starts` by `devices`, never stepping outside `within`."""
    neighbours = defaultdict(list)
    for _, near, far in _both_ways(devices):
        neighbours[near].append(far)
    found = set(starts)
    queue = deque(found)
    while queue:
        for far in neighbours[queue.popleft()]:
            if far not in found and (within is None or far in within):
                found.add(far)
                queue.append(far)
    return found


class Oracle:
    """`features` collects the rules that the faults evaluated so far have called on."""

    def __init__(self, case):
        self.case = case
        self.features = set()
        self.devices = {device["id"]: device for device in case.devices}
        self.nodes = {node for device in case.devices for node in _ends(device)}
        self.sources = {source["node"] for source in case.sources}
        self._lay_forest()
        self.energised = _reach(self.sources, self.forest)
        self.ties = self.loop_closers + [
            device
            for device in case.devices
            if self._state(device) == "open"
            and (device["kind"] in SWITCHING or _flag(device, "normally_open"))
        ]
        self.unlimited = [tie for tie in self.ties if "transfer_kw" not in tie]
        self.scored = [
            device["id"]
            for device in case.devices
            if self._state(device) == "closed"
            and device["kind"] != "link"
            and device["from_node"] in self.energised
        ]
        self._way_up = {source: [] for source in self.sources}
        while len(self._way_up) < len(self.energised):
            for device, near, far in _both_ways(self.forest):
                if near in self._way_up and far not in self._way_up:
                    self._way_up[far] = [device, *self._way_up[near]]

    def _state(self, device):
        normal = "open" if _flag(device, "normally_open") else "closed"
        return self.case.states.get(device["id"], normal)

    def _lay_forest(self):
        def turn(device):
            rank = 1 if device["kind"] in PROTECTIVE else 2 if device["kind"] in SWITCHING else 0
            return self.case.closed_at_s.get(device["id"], -math.inf), rank, device["id"]

        self.forest, self.loop_closers = [], []
        for device in sorted(self.case.devices, key=turn):
            if self._state(device) == "closed":
                a, b = (_reach({end}, self.forest) for end in _ends(device))
                closes_loop = a == b or (a & self.sources and b & self.sources)
                (self.loop_closers if closes_loop else self.forest).append(device)

    def _zone(self, node):
        return _reach({node}, [d for d in self.forest if d["kind"] not in SWITCHING])

    def _below(self, device):
        return {node for node, way in self._way_up.items() if any(d is device for d in way)}

    def _first_above(self, node, kinds):
        return next((d for d in self._way_up[node] if d["kind"] in kinds), None)

    def _fed_through(self, device, node):
        """What goes dark when `device` opens; with no device, when `node`'s source does."""
        return self._below(device) if device else _reach({node}, self.forest)

    def _opens_by_itself(self, part):
        edge = [d for d, near, far in _both_ways(self.forest) if near in part and far not in part]
        return all(_flag(device, "automated") for device in edge)

    def _dead_ends(self, device):
        """One node of each zone that the failed device kills."""
        if device["kind"] not in SWITCHING:
            return list(_ends(device))
        ends = [end for end in _ends(device) if not self._zone(end) & self.sources]
        if len(ends) < 2:
            self.features.add("source zone spared")
        return ends

    def _trip(self, device, dead_ends):
        """The devices that open (None: a source does) and the nodes that go dark."""
        if device in self.loop_closers:
            self.features.add("loop closer fails")
            seen_from = dead_ends
        elif device["kind"] in SWITCHING and len(dead_ends) == 1:
            return [], self._below(device)
        else:
            seen_from = [min(_ends(device), key=lambda end: len(self._way_up[end]))]
        tripped = [self._first_above(node, PROTECTIVE) for node in seen_from]
        if None in tripped:
            self.features.add("source trips")
        return tripped, set().union(*map(self._fed_through, tripped, seen_from))

    def _between(self, dead_ends):
        """The branch of one dead zone that leads to the other, less what hangs below that."""
        for upper, lower in (dead_ends, dead_ends[::-1]) if len(dead_ends) == 2 else ():
            zone = self._zone(upper)
            for device in self._way_up[lower] if lower not in zone else ():
                if zone & set(_ends(device)):
                    return self._below(device) - self._below(self._first_above(lower, SWITCHING))
        return set()

    def _restores_by_itself(self, dead_ends, tripped, restored):
        heads = [self._first_above(node, SWITCHING) for node in dead_ends]
        must_open = [d for d in heads if d and d not in tripped and restored & set(_ends(d))]
        must_close = [d for d in tripped if d and restored & set(_ends(d)) & self._below(d)]
        if not all(_flag(device, "automated") for device in must_open):
            return False
        if any(d["kind"] == "fuse" and not _flag(d, "automated") for d in must_close):
            self.features.add("blown fuse delays automation")
            return False
        return True

    def _transfer_unlimited(self, supplied, waiting):
        for outcome in ("automated", "transfer"):
            moved = True
            while moved:
                moved = False
                for tie, near, far in _both_ways(self.unlimited):
                    if near not in supplied or far not in waiting:
                        continue
                    piece = _reach({far}, self.forest, waiting)
                    if outcome == "transfer" or self._is_automated(tie, supplied[near], piece):
                        self._note_transfer("unlimited", outcome, near, supplied)
                        supplied.update(dict.fromkeys(piece, outcome))
                        waiting -= piece
                        moved = True

    def _is_automated(self, tie, supplying_outcome, part):
        return (
            _flag(tie, "automated")
            and supplying_outcome in ("unaffected", "automated")
            and self._opens_by_itself(part)
        )

    def _note_transfer(self, tie_kind, outcome, near, supplied):
        self.features.add(f"{tie_kind} tie: {outcome}")
        if near not in self.energised:
            self.features.add(f"{tie_kind} tie from an island")
        if supplied[near] in ("transfer", "isolation"):
            self.features.add(f"{tie_kind} tie after {supplied[near]}")

    def _transfer_limited(self, supplied, waiting):
        untried = sorted((t for t in self.ties if "transfer_kw" in t), key=lambda t: t["id"])
        spare_kw = {tie["id"]: Fraction(str(tie["transfer_kw"])) for tie in untried}
        limits_above = {}
        while usable := [
            way for way in _both_ways(untried) if way[1] in supplied and way[2] in waiting
        ]:
            tie, near, far = usable[0]
            untried.remove(tie)
            limits = [*limits_above.get(near, ()), tie["id"]]
            for entry, feeding, part in self._pick_up(tie, near, far, waiting, limits, spare_kw):
                automated = self._is_automated(entry, supplied[feeding], part)
                outcome = "automated" if automated else "transfer"
                self._note_transfer("limited", outcome, feeding, supplied)
                supplied.update(dict.fromkeys(part, outcome))
                limits_above.update(dict.fromkeys(part, limits))

    def _pick_up(self, tie, near, far, waiting, limits, spare_kw):
        """Take sections out of `waiting`. Gives (tie, its feeding node, nodes) for each part."""
        within_section = [d for d in self.forest if d["kind"] not in SWITCHING - {"fuse"}]
        parts, part_of = [], {}
        candidates = [(0, tie, near, far)]
        while candidates:
            candidates.sort(key=lambda candidate: (candidate[0], candidate[1]["id"]))
            hops, entry, near, far = candidates.pop(0)
            if far not in waiting:
                continue
            section = _reach({far}, within_section, waiting)
            loads = [load for load in self.case.loads if load["node"] in section]
            load_kw = sum(Fraction(str(load["average_kw"])) for load in loads)
            if load_kw > min(spare_kw[limit] for limit in limits):
                own_tie_fits = load_kw <= spare_kw[tie["id"]]
                self.features.add("earlier tie is full" if own_tie_fits else "section too large")
                continue
            for limit in limits:
                spare_kw[limit] -= load_kw
                if load_kw.denominator > 2 and spare_kw[limit] == 0:
                    self.features.add("exact fit")
            waiting -= section
            if entry in self.ties:
                parts.append((entry, near, set()))
                if entry is not tie:
                    self.features.add("limited search crosses a tie")
            part = parts[-1][2] if entry in self.ties else part_of[near]
            part |= section
            part_of.update(dict.fromkeys(section, part))
            candidates += [
                (hops + 1, device, a, b)
                for device, a, b in _both_ways(self.forest + self.unlimited)
                if a in section and b in waiting
            ]
        return parts

    def outcomes(self, device_id):
        """{load id: "unaffected", "automated", "isolation", "transfer" or "repair"}."""
        device = self.devices[device_id]
        dead_ends = self._dead_ends(device)
        dead = set().union(*map(self._zone, dead_ends))
        tripped, dark = self._trip(device, dead_ends)
        restored = dark & _reach(self.sources - dead, self.forest, self.nodes - dead)
        stranded = self._between(dead_ends) if device in self.loop_closers else set()
        if stranded:
            self.features.add("branch between dead zones")

        supplied = dict.fromkeys(self.energised - dark, "unaffected")
        if restored:
            automated = self._restores_by_itself(dead_ends, tripped, restored)
            supplied |= dict.fromkeys(restored, "automated" if automated else "isolation")
            self.features.add("automated upstream" if automated else "manual upstream")
        waiting = self.nodes - set(supplied) - dead - stranded
        self._transfer_unlimited(supplied, waiting)
        self._transfer_limited(supplied, waiting)
        return {
            load["id"]: supplied.get(load["node"], "repair")
            if load["node"] in dark
            else "unaffected"
            for load in self.case.loads
        }

    def repair_h(self, device_id):
        device = self.devices[device_id]
        return float(device.get("repair_h", REPAIR_H[device["kind"]]))

    def hours_out(self, device_id, outcome):
        repair_h = self.repair_h(device_id)
        hours = {
            "unaffected": 0.0,
            "automated": self.case.restoration.get("automated_h", 0.05),
            "isolation": self.case.restoration.get("isolation_h", 1.0),
            "transfer": self.case.restoration.get("transfer_h", 1.5),
            "repair": repair_h,
        }[outcome]
        if hours > repair_h:
            self.features.add("capped at repair")
        return min(hours, repair_h)

    def indicators(self, device_id):
        """{model: {indicator: value}}."""
        outcomes = self.outcomes(device_id)
        totals = {model: dict.fromkeys(INDICATORS, 0.0) for model in ("hazard", "published")}
        for load in self.case.loads:
            outcome = outcomes[load["id"]]
            if outcome == "unaffected":
                continue
            hours = self.hours_out(device_id, outcome)
            load_kw, customers = float(load["average_kw"]), int(load["customers"])
            class1, class2 = (int(load.get(f"class{n}_customers", 0)) for n in (1, 2))
            for model, total in totals.items():
                total["customers_interrupted"] += customers
                total["critical_customers_interrupted"] += class1 + class2
                if outcome == "repair":
                    total["lost_load_kw"] += load_kw
                    total["weighted_customers"] += 20 * class1 + 10 * class2
                    total["weighted_customers"] += customers - class1 - class2
                if outcome == "repair" or model == "hazard":
                    total["lost_energy_kwh"] += load_kw * hours
                    total["customer_hours"] += customers * hours
        return totals
