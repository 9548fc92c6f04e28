"""An OpenDSS circuit as a draft."""

import math
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator
from pathlib import Path

import numpy as np

from riskcore.errors import InputError, Problem
from riskcore.network.importers.draft import LEAST_CABLE_NF_KM, Attached, Branch, Draft, Element
from riskcore.network.importers.opendss_script import Script
from riskcore.network.importers.protection import LINES

# In the order of the engine's codes, from 1.
KM_PER_UNIT = {
    "mi": 1.609344,
    "kft": 0.3048,
    "km": 1.0,
    "m": 1e-3,
    "ft": 0.3048e-3,
    "in": 0.0254e-3,
    "cm": 1e-5,
    "mm": 1e-6,
}
_MOST_LIKELY_OHM_KM = 50
_DEFAULT_RATING_A = 400.0
_UNITS = ("", *KM_PER_UNIT)
_CONTROLS = {"relay": "breaker", "recloser": "recloser", "fuse": "fuse", "swtcontrol": "switch"}
_CAPACITIES = {
    "generator": {"firm_kw": "kW"},
    "pvsystem": {"solar_kw": "Pmpp"},
    "storage": {"battery_kwh": "kWhRated", "battery_kw": "kWRated"},
}
_SERIES = ("reactor", "capacitor", "upfc", "gicline")
_READ = {"line", "transformer", "autotrans", "load", "vsource", *_SERIES, *_CONTROLS, *_CAPACITIES}


def read_opendss(path: Path, length_unit: str = "kft") -> Draft:
    """`length_unit` is for lines whose unit the model does not give."""
    script = Script()
    script.run(path)
    if not script.engine.Basic.NumCircuits():
        mend = "Name the master file, which has New Circuit"
        raise InputError(Problem("It defines no circuit", mend, str(path)))
    reader = _Reader(script, Draft(str(path)), length_unit)
    try:
        reader.read()
    except script.engine_error as error:
        message = f"OpenDSS cannot build the circuit: {' '.join(str(error).split())[:400]}"
        raise InputError(Problem(message, file=str(path))) from None
    return reader.draft


class _Reader:
    """Fills a draft from the circuit that a script has built in the engine."""

    def __init__(self, script: Script, draft: Draft, length_unit: str) -> None:
        self.script, self.dss, self.draft = script, script.engine, draft
        self.length_unit = length_unit
        self.labels: dict[str, list[str]] = defaultdict(list)  # by class
        self.branches: dict[str, Branch] = {}  # by label; a merged unit gives its bank
        self.terminals: dict[str, list[Hashable]] = {}  # the bus at each, by label
        self.open_only_at: dict[Branch, Hashable] = {}  # the bus of its one open terminal
        self.phases: dict[Branch, frozenset[str]] = {}  # of those with fewer than three

    def read(self) -> None:
        draft = self.draft
        for label in map(str.lower, self.dss.Circuit.AllElementNames()):
            self.labels[label.partition(".")[0]].append(label)
        for label in self._each("line"):
            self.dss.Lines.Name(_name(label))
            self._branch(label, "switch" if self.dss.Lines.IsSwitch() else "overhead")
        for label in self._each("transformer", "autotrans"):
            self._transformer(label)
        for label in self._each(*_SERIES):
            if len(set(self._buses())) > 1:
                self._branch(label, "link")
                draft.note("Series reactors and capacitors are links, which never fail", label)
            else:
                draft.note("Left out shunt capacitors and reactors", label)
        for label in self._each("load", "vsource", *_CAPACITIES):
            self._attach(label)
        self._measure()
        draft.places |= self.script.places.items()
        draft.in_degrees = self.script.in_degrees
        self._join_open_points()
        self._merge_phases()
        self._add_controls()
        self._note_the_rest()

    def _each(self, *classes: str) -> Iterator[str]:
        """Makes each element of these classes the active one."""
        for label in (label for kind in classes for label in self.labels[kind]):
            self.dss.Circuit.SetActiveElement(label)
            yield label

    def _buses(self) -> list[Hashable]:
        """The bus at each terminal of the active element."""
        names = [bus.partition(".")[0].lower() for bus in self.dss.CktElement.BusNames()]
        for name in names:
            self.draft.buses.setdefault(name, Element(f"bus.{name}", name))
        return list(names)

    def _branch(self, label: str, kind: str) -> Branch:
        element, buses = self.dss.CktElement, self._buses()
        ends = [buses[0], next((bus for bus in buses if bus != buses[0]), buses[0])]
        branch = self.branches[label] = Branch(label, _name(label), kind=kind, ends=ends)
        self.terminals[label] = buses
        self.draft.branches.append(branch)
        count = element.NumPhases()
        if count < 3:
            nodes = set(element.BusNames()[0].split(".")[1:]) - {"0"}
            self.phases[branch] = frozenset(nodes or "12"[:count])
        if kind != "transformer" and element.NormalAmps() > 0:
            branch.cells["rating_a"] = element.NormalAmps()
        if not element.Enabled():
            self.draft.note("Disabled branches are open ties", branch.name)
        is_open = [self._is_open(label, terminal) for terminal in range(len(buses))]
        branch.is_open = not element.Enabled() or is_open[0] or all(is_open[1:])
        if element.Enabled() and sum(is_open) == 1:
            self.open_only_at[branch] = buses[is_open.index(True)]
        return branch

    def _is_open(self, label: str, terminal: int) -> bool:
        element = self.dss.CktElement
        poles = [element.IsOpen(terminal + 1, n + 1) for n in range(element.NumPhases())]
        if any(poles) and not all(poles):
            self.draft.note("Open on some phases only, and taken as closed", label)
        return all(poles)

    def _transformer(self, label: str) -> None:
        branch = self._branch(label, "transformer")
        winding_kv, winding_kva = (_numbers(self.dss.Properties.Value(p)) for p in ("kVs", "kVAs"))
        branch.winding_kv = max(winding_kv), min(winding_kv)
        branch.cells["rating_kva"] = max(winding_kva) or None
        buses = self.terminals[label]
        if len(others := list(dict.fromkeys(buses))[1:]) > 1:
            for bus, link in zip(others, self.draft.add_windings(branch, others), strict=True):
                link.is_open = branch.is_open or self._is_open(label, buses.index(bus))
                self.branches[f"{label} {bus}"] = link

    def _attach(self, label: str) -> None:
        kind, dss, draft = label.partition(".")[0], self.dss, self.draft
        element = Attached(label, _name(label), node=self._buses()[0])
        if not dss.CktElement.Enabled() or self._is_open(label, 0):
            draft.note("Left out loads and supplies that are disabled or open", label)
        elif kind == "vsource":
            # A source may be written as one element a phase.
            if all(source.node != element.node for source in draft.sources):
                draft.sources.append(element)
            else:
                draft.note("Merged into another source on the same bus", label)
        elif kind == "load":
            dss.Loads.Name(element.name)
            scaling = dss.Solution.LoadMult() if dss.Loads.Status() == 0 else 1.0
            is_counted = dss.Loads.NumCust() != 1 or "numcust" in self.script.written[label]
            element.cells = {
                "customers": dss.Loads.NumCust() if is_counted else None,
                "average_kw": dss.Loads.kW() * scaling,
                "peak_kw": dss.Loads.kW() if scaling < 1 else None,
                "power_factor": min(abs(dss.Loads.PF()), 1.0) or None,
            }
            draft.loads.append(element)
        else:
            sizes = _CAPACITIES[kind].items()
            element.cells = {column: abs(float(dss.Properties.Value(p))) for column, p in sizes}
            draft.generators.append(element)
            if kind == "generator":
                draft.note("Generators are taken as firm, not as wind or solar", element.name)

    def _measure(self) -> None:
        """Lengths, impedances and voltages. The engine works them out only for enabled lines."""
        dss = self.dss
        for _ in self._each("line"):
            if not dss.CktElement.Enabled():
                dss.CktElement.Enabled(True)
        dss.Text.Command("calcvoltagebases")
        bus_kv: dict[Hashable, float] = {}
        if self.script.has_voltage_bases:
            for index, name in enumerate(dss.Circuit.AllBusNames()):
                dss.Circuit.SetActiveBusi(index)
                if max(dss.Bus.VMagAngle()[::2], default=0) > 1:  # a dead bus's base is arbitrary
                    bus_kv[name.lower()] = round(dss.Bus.kVBase() * math.sqrt(3), 6)
        else:
            self.draft.note("The script sets no voltage bases, so voltage_kv is empty")
        for label, buses in self.terminals.items():
            branch = self.branches[label]
            branch.cells["voltage_kv"] = max(bus_kv.get(bus, 0.0) for bus in buses) or None
            kv, amperes = branch.cells["voltage_kv"], branch.cells.get("rating_a")
            if kv and amperes and branch in self.phases:  # rating_a alone is taken for three phases
                branch.cells["rating_kva"] = len(self.phases[branch]) * kv / math.sqrt(3) * amperes
            if branch.kind in LINES:
                self._measure_line(branch)

    def _measure_line(self, line: Branch) -> None:
        lines = self.dss.Lines
        lines.Name(line.name)
        unit_km = KM_PER_UNIT[self._unit_of(line)]
        line.cells["length_km"] = lines.Length() * unit_km
        unit_km = self._impedance_unit_km(line) or unit_km
        for column, matrix in (("r_ohm_km", lines.RMatrix()), ("x_ohm_km", lines.XMatrix())):
            line.cells[column] = max(_positive_sequence(matrix), 0.0) / unit_km
        given = self.script.written
        if line.cells.get("rating_a") == _DEFAULT_RATING_A and not any(
            "normamps" in given[label] for label in (line.label, f"linecode.{lines.LineCode()}")
        ):
            self.draft.note("Lines rated at 400 A, which is OpenDSS's default", line.name)
        is_marked = self.dss.Properties.Value("LineType").lower().startswith("ug")
        if not is_marked and line.cells["r_ohm_km"] > _MOST_LIKELY_OHM_KM:
            del line.cells["r_ohm_km"], line.cells["x_ohm_km"]
            finding = "Lines taken as overhead, without their implausible impedance"
            self.draft.note(finding, line.name)
            return
        if is_marked or _positive_sequence(lines.CMatrix()) / unit_km >= LEAST_CABLE_NF_KM:
            line.kind = "cable"
        if not is_marked:
            self.draft.note(f"Lines taken as {line.kind} by their capacitance", line.name)

    def _impedance_unit_km(self, line: Branch) -> float | None:
        """A line that has lost its own unit, as by like=, keeps its line code's values."""
        lines = self.dss.Lines
        code = lines.LineCode() or self.script.written[line.label].get("linecode", "").lower()
        if lines.Units() or code not in self.dss.LineCodes.AllNames():
            return None
        return KM_PER_UNIT.get(self._line_code_unit(code, line))

    def _line_code_unit(self, code: str, line: Branch) -> str:
        self.dss.LineCodes.Name(code)
        unit: str = _UNITS[self.dss.LineCodes.Units()]
        self.dss.Lines.Name(line.name)  # makes the line the active element again
        return unit

    def _unit_of(self, line: Branch) -> str:
        lines = self.dss.Lines
        if unit := _UNITS[lines.Units()]:
            return str(unit)
        # The engine forgets a unit that is written before the impedances.
        written = self.script.written[line.label].get("units", "").lower()
        if written in KM_PER_UNIT:
            return written
        if lines.Geometry() or lines.Spacing():
            self.draft.note("Lengths with no unit are in m, as OpenDSS has a geometry's", line.name)
            return "m"
        if (code := lines.LineCode()) and (unit := self._line_code_unit(code, line)):
            return str(unit)
        finding = f"Lengths with no unit are taken as {self.length_unit}; see --length-unit"
        self.draft.note(finding, line.name)
        return self.length_unit

    def _join_open_points(self) -> None:
        """The IEEE feeders draw an open switch as one that ends at a spare bus, X_OPEN."""
        draft = self.draft
        uses = Counter(node for branch in draft.branches for node in branch.ends)
        uses.update(element.node for element in (*draft.loads, *draft.sources, *draft.generators))
        for branch in draft.branches:
            for end, node in enumerate(branch.ends):
                meant = str(node).removesuffix("_open")
                if meant != node and uses[node] == 1 and meant in uses.keys() - set(branch.ends):
                    branch.ends[end], branch.is_open = meant, True
                    buses = self.terminals[branch.label]
                    buses[buses.index(node)] = meant
                    del draft.buses[node]
                    draft.note("Branches to a spare bus X_open are open ties to X", branch.name)

    def _merge_phases(self) -> None:
        """Units on different phases between two buses are one device, and no loop."""
        groups: dict[Hashable, list[Branch]] = defaultdict(list)
        # Transformers first: an open-delta bank takes in the jumper on its common phase.
        for branch in sorted(self.phases, key=lambda branch: branch.kind != "transformer"):
            group = groups[frozenset(branch.ends), branch.is_open]
            if all(self.phases[branch] != self.phases[other] for other in group):
                group.append(branch)
        merged = set()
        for bank, *others in groups.values():
            for other in others:
                merged.add(other)
                self.branches[other.label] = bank
                if other.cells.get("rating_kva") and bank.cells.get("rating_kva"):
                    bank.cells["rating_kva"] += other.cells["rating_kva"]
                for column, worst in (("rating_a", min), ("length_km", max)):
                    if column in bank.cells and column in other.cells:
                        bank.cells[column] = worst(bank.cells[column], other.cells[column])
                self.phases[bank] |= self.phases[other]
                self.draft.note("Merged single-phase units", f"{other.name} into {bank.name}")
        self.draft.branches = [branch for branch in self.draft.branches if branch not in merged]
        for branch in self.draft.branches:
            if branch.is_open and len(self.phases.get(branch, "123")) < 3:
                self.draft.note("Ties that lack a phase are taken to supply all", branch.name)

    def _add_controls(self) -> None:
        value, draft = self.dss.Properties.Value, self.draft
        ends = {branch: list(branch.ends) for branch in draft.branches}
        placed: dict[tuple[Branch, int, str], Branch] = {}
        for label in self._each(*_CONTROLS):
            kind, switched = _CONTROLS[label.partition(".")[0]], value("SwitchedObj").lower()
            if not self.dss.CktElement.Enabled() or switched not in self.terminals:
                draft.note("Left out protection that is disabled or on no branch", label)
                continue
            buses = self.terminals[switched]
            bus = buses[min(max(int(value("SwitchedTerm")), 1), len(buses)) - 1]
            branch = self.branches.get(f"{switched} {bus}", self.branches[switched])
            end = ends[branch].index(bus)
            if device := placed.get((branch, end, kind)):
                draft.note("Merged single-phase units", f"{_name(label)} into {device.name}")
            elif branch.kind == "switch" or (
                kind == "switch" and branch.kind in _CONTROLS.values()
            ):
                device = branch
                if kind != "switch":
                    branch.kind = kind
                    draft.note("Switches that take the kind of their protection", branch.name)
            else:
                device = draft.insert(branch, end, kind, label, _name(label))
                if self.open_only_at.get(branch) == bus:
                    device.is_open, branch.is_open = branch.is_open, False
            placed[branch, end, kind] = device
            states = value("Normal" if "normal" in self.script.written[label] else "State").lower()
            device.is_open |= "open" in states and "close" not in states
            if kind == "fuse" and "ratedcurrent" in self.script.written[label]:
                device.cells["rating_a"] = float(value("RatedCurrent")) or None

    def _note_the_rest(self) -> None:
        draft, script = self.draft, self.script
        for kind, labels in self.labels.items():
            if kind not in _READ and labels:
                draft.note(f"Left out elements of the class {kind}", *map(_name, labels))
        if script.skipped:
            draft.note("Passed over in the scripts", *script.skipped)
        if any(given.keys() & {"faultrate", "repair"} for given in script.written.values()):
            draft.note("The model's faultrate, pctperm and repair are not used")
        draft.note("A load's kW times LoadMult is taken as its average; load shapes are not used")


def _name(label: str) -> str:
    return label.partition(".")[2]


def _numbers(array: str) -> list[float]:
    return [float(part) for part in array.strip("[] ").replace(",", " ").split()]


def _positive_sequence(flat: list[float]) -> float:
    """A phase matrix's mean self term less its mean mutual term."""
    size = math.isqrt(len(flat))
    matrix = np.reshape(flat, (size, size))[:3, :3]  # further conductors are neutrals
    size, own = len(matrix), float(matrix.trace())
    return own / size - (float(matrix.sum()) - own) / max(size * (size - 1), 1)
