"""MATPOWER's case format, version 2. The file is read as data and never run."""

import math
import re
from pathlib import Path

import numpy as np

from riskcore.arrays import Flags, Floats, Ints
from riskcore.errors import InputError, Problem
from riskcore.planning.composite.case import Branches, Buses, Case, Units
from riskcore.wording import quoted

_COLUMNS = {
    "bus": "bus_i type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin",
    "gen": "bus Pg Qg Qmax Qmin Vg mBase status Pmax",
    "branch": "fbus tbus r x b rateA rateB rateC ratio angle status",
}
_MAY_BE_INFINITE = ("Qmax", "Qmin", "Pmax", "rateA", "rateB", "rateC")
_ISOLATED = 4
_OPENING = re.compile(r"\s*\w+\.(bus|gen|branch|dcline)\s*=\s*\[")
_BASE = re.compile(r"\s*\w+\.baseMVA\s*=\s*(\d+\.?\d*(?:[eE][+-]?\d+)?)\s*(?:;|$)")
_EDIT = re.compile(r"\s*\w+\.(bus|gen|branch)\s*\(.*\)\s*=[^=]")

_Rows = list[tuple[int, list[str]]]  # each with its line


class _Matrix:
    """One matrix of the file, with its columns by name."""

    def __init__(self, name: str, rows: _Rows, file: str, problems: list[Problem]) -> None:
        self.name, self.file, self.problems = name, file, problems
        self.names, self.lines = _COLUMNS[name].split(), [line for line, _ in rows]
        self.values = np.zeros((len(rows), len(self.names)))
        for row, (line, cells) in enumerate(rows):
            if len(cells) < len(self.names):
                message = f"The row has {len(cells)} values"
                mend = f"Give at least {len(self.names)}: {_COLUMNS[name]}"
                problems.append(Problem(message, mend, file, line, name))
            for column, (label, cell) in enumerate(zip(self.names, cells, strict=False)):
                try:
                    value = float(cell)
                except ValueError:
                    value = math.nan
                if not abs(value) < 1e12 and (math.isnan(value) or label not in _MAY_BE_INFINITE):
                    message = f"{quoted(cell)} is not a usable number"
                    mend = "Write plain digits, with no expression"
                    problems.append(Problem(message, mend, file, line, f"{name}.{label}"))
                self.values[row, column] = value

    def __getitem__(self, label: str) -> Floats:
        return self.values[:, self.names.index(label)]

    def reject(self, rows: Flags, label: str, message: str, mend: str) -> None:
        self.problems += [
            Problem(message, mend, self.file, self.lines[row], f"{self.name}.{label}")
            for row in np.flatnonzero(rows)
        ]


def parse_matpower(text: str, path: Path) -> Case:
    problems: list[Problem] = []
    base_mva, rows = _statements(text, str(path))
    bus, gen, branch = (_Matrix(name, rows[name], str(path), problems) for name in _COLUMNS)
    if not problems:
        _check(bus, gen, branch)
    if problems:
        raise InputError(problems)

    kept = np.flatnonzero(bus["type"] != _ISOLATED)
    kept = kept[np.argsort(bus["bus_i"][kept])]
    numbers = bus["bus_i"][kept].astype(np.int64)

    def rows_of(named: Floats) -> Ints:
        return np.searchsorted(numbers, named).astype(np.int64)

    on = (gen["status"] > 0) & np.isin(gen["bus"], numbers)
    up = (branch["status"] > 0) & np.isin(branch.values[:, :2], numbers).all(axis=1)

    def elements(table: str, flags: Flags) -> list[tuple[str, int]]:
        return [(table, row + 1) for row in np.flatnonzero(flags).tolist()]

    return Case(
        name=path.stem,
        base_mva=base_mva,
        buses=Buses(
            numbers.tolist(), *(bus[c][kept] for c in ("Pd", "Qd", "Gs", "Bs", "Vmin", "Vmax"))
        ),
        units=Units(
            elements("gen", on),
            rows_of(gen["bus"][on]),
            *(gen[label][on] for label in ("Pmax", "Qmin", "Qmax")),
        ),
        branches=Branches(
            elements("branch", up),
            rows_of(branch["fbus"][up]),
            rows_of(branch["tbus"][up]),
            r_pu=branch["r"][up],
            x_pu=branch["x"][up],
            charging_pu=branch["b"][up],
            rating_mva=np.where(branch["rateA"] > 0, branch["rateA"], np.inf)[up],
            tap=np.where(branch["ratio"] > 0, branch["ratio"], 1.0)[up],
            shift_rad=np.radians(branch["angle"][up]),
        ),
        bus_row={number: row for row, number in enumerate(numbers.tolist())},
        idle=frozenset(elements("gen", ~on) + elements("branch", ~up)),
    )


def _statements(text: str, file: str) -> tuple[float, dict[str, _Rows]]:
    base_mva, inside, carried, commented = 0.0, "", "", False
    rows: dict[str, _Rows] = {}
    for number, whole in enumerate(text.splitlines(), 1):
        if whole.strip() in ("%{", "%}"):
            commented = whole.strip() == "%{"
        if commented:
            continue
        line, continues, _ = (carried + whole.partition("%")[0]).partition("...")
        carried = line + " " if continues else ""
        if continues:
            continue
        if _EDIT.match(line):
            mend = "Load it in MATPOWER and write it out with savecase"
            raise InputError(Problem("The file computes part of its data", mend, file, number))
        if base := _BASE.match(line):
            base_mva = float(base[1])
        if opening := _OPENING.match(line):
            inside, line = opening[1], line[opening.end() :]
            rows[inside] = []
        if inside:
            line, closed, rest = line.partition("]")
            split = (row.replace(",", " ").split() for row in line.split(";"))
            rows[inside] += [(number, cells) for cells in split if cells]
            if rest.strip(" \t;"):
                mend = "End the matrix with ]; and nothing more"
                raise InputError(Problem("The matrix is part of a formula", mend, file, number))
            inside = "" if closed else inside
    missing = [name for name in _COLUMNS if name not in rows or name == inside]
    if missing := missing + ["baseMVA"] * (not 0 < base_mva < math.inf):
        mend = "Give a whole MATPOWER case of version 2"
        raise InputError(
            Problem("It is missing or unfinished", mend, file, field=n) for n in missing
        )
    if rows.get("dcline"):
        mend = "Replace each with a load and a generator"
        raise InputError(Problem("DC lines are not modelled", mend, file, rows["dcline"][0][0]))
    return base_mva, rows


def _check(bus: _Matrix, gen: _Matrix, branch: _Matrix) -> None:
    numbers = bus["bus_i"]
    repeated = np.ones(len(numbers), dtype=np.bool_)
    repeated[np.unique(numbers, return_index=True)[1]] = False
    bus.reject(repeated, "bus_i", "The number is used twice", "Give each bus its own")
    bus.reject(numbers % 1 != 0, "bus_i", "It is not a whole number", "Renumber the bus")
    crossed = (bus["Vmin"] > bus["Vmax"]) | (bus["Vmax"] <= 0)
    bus.reject(crossed, "Vmax", "It is zero or below Vmin", "Give both in per unit")
    for matrix, label in ((gen, "bus"), (branch, "fbus"), (branch, "tbus")):
        unknown = ~np.isin(matrix[label], numbers)
        matrix.reject(unknown, label, "There is no such bus", "Use a number from the bus matrix")
    on, up = gen["status"] > 0, branch["status"] > 0
    gen.reject(on & (gen["Pmax"] < 0), "Pmax", "It is negative", "Write a load as the bus's Pd")
    gen.reject(on & (gen["Qmin"] > gen["Qmax"]), "Qmax", "It is below Qmin", "Swap them")
    branch.reject(up & (branch["x"] == 0), "x", "It is zero", "Give a small reactance")
    looped = up & (branch["fbus"] == branch["tbus"])
    branch.reject(looped, "tbus", "Both ends are at one bus", "Correct an end")
    for label in ("rateA", "ratio"):
        branch.reject(up & (branch[label] < 0), label, "It is negative", "Write 0 for none")
