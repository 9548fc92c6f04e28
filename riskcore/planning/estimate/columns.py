"""The table of feeders to estimate: its columns, defaults and checks."""

import re
from dataclasses import dataclass

import numpy as np

from riskcore.arrays import Flags, Floats, Ints, filled
from riskcore.errors import InputError, Problem
from riskcore.planning import inputs
from riskcore.planning.inputs import TableSource, Values, WholeNumber, duration, share
from riskcore.settings import Settings
from riskcore.tables import Choice, Column, Number, Table, Text
from riskcore.times import HOURS_PER_YEAR
from riskcore.wording import quoted

MOST_ROOMS_IN_ALL = 1_000_000
TRANSFORMERS_IN_A_ROOM = 3  # as in the paper's worked room
_PARTS = ("line", "transformer", "breaker", "switch", "fuse")

FEEDER_COLUMNS: tuple[Column, ...] = (
    Text("id", required=True),
    WholeNumber("customers", least=1, most=1e8, required=True),
    WholeNumber("transformers", least=1, most=1e4, required=True),
    Number("installed_kva", least=1e-3, most=1e7, required=True),
    Number("length_km", least=0, most=1e4, exclusive=True, required=True),
    Number("trunk_km", least=0, most=1e4, exclusive=True),
    WholeNumber("rooms", least=1, most=1e4),
    WholeNumber("branches", least=0, most=1e4),
    Text("branch_rooms"),
    Choice("kind", ("cable", "overhead")),
    Number("rating_a", least=0, most=1e5, exclusive=True),
    Number("voltage_kv", least=0, most=1e3, exclusive=True),
    Text("tie_feeder"),
    WholeNumber("tie_room", least=1, most=1e4),
    Number("spare_kva", least=0, most=1e9),
    Text("area"),
    Number("average_kw", least=0, most=1e7),
    Number("load_ratio", least=0.01, most=2),
    Number("coincidence", least=0.01, most=1),
    Number("isolation_h", least=0, most=HOURS_PER_YEAR),
    Number("transfer_h", least=0, most=HOURS_PER_YEAR),
    share("fuse_clearing_probability"),
    *(Number(f"{part}_failure_rate", least=0, most=1e3) for part in _PARTS),
    *(duration(f"{part}_repair_h") for part in _PARTS),
)

# The paper's tables 1 and 2, and the middles of its ranges for loading and coincidence.
DEFAULTS = {
    "voltage_kv": 10.0,
    "load_ratio": 0.9,
    "coincidence": 0.8,
    "isolation_h": 1.0,
    "transfer_h": 1.5,
    "fuse_clearing_probability": 0.95,
    "transformer_failure_rate": 0.05,
    "transformer_repair_h": 5.5,
    "breaker_failure_rate": 0.008,
    "breaker_repair_h": 10.0,
    "switch_failure_rate": 0.005,
    "switch_repair_h": 6.5,
    "fuse_failure_rate": 0.09,
    "fuse_repair_h": 4.0,
}
_LINE_DEFAULTS = {"line_failure_rate": (0.03, 0.22), "line_repair_h": (8.0, 7.0)}  # by kind


@dataclass(frozen=True, eq=False)
class Feeders:
    """The checked table of feeders, with their layout."""

    table: Table
    values: Values  # with defaults filled in, and `capacity_kva`
    branch_room: Ints  # by branch, in feeder order: the trunk room that it joins, from 1


def read_feeders(source: TableSource, settings: Settings | None = None) -> Feeders:
    table = inputs.read_feeder_rows(source, FEEDER_COLUMNS, "estimate", settings)
    values = inputs.numbers(table, FEEDER_COLUMNS, DEFAULTS)
    for name, (cable, overhead) in _LINE_DEFAULTS.items():
        values[name] = filled(values[name], np.where(table["kind"] == 1, overhead, cable))
    installed_kva, load_ratio = values["installed_kva"], values["load_ratio"]
    values["average_kw"] = filled(values["average_kw"], load_ratio * installed_kva)
    carried_kva = np.sqrt(3) * values["voltage_kv"] * values["rating_a"]
    values["capacity_kva"] = carried_kva / (values["coincidence"] * load_ratio)
    values["spare_kva"] = _spare_kva(table, values)
    joins = _fill_layout(table, values)
    inputs.raise_problems(table)
    table.warn(
        installed_kva > values["capacity_kva"],
        "installed_kva",
        "More is installed than the conductor may carry, so these feeders have nothing to spare",
        "Check rating_a and voltage_kv",
    )
    places = [
        given or [(2 * branch + 1) * int(rooms) // (2 * count) + 1 for branch in range(count)]
        for given, rooms, count in zip(
            joins, values["rooms"], values["branches"].astype(int).tolist(), strict=True
        )
    ]
    return Feeders(table, values, np.array([room for some in places for room in some], np.int64))


def _spare_kva(table: Table, values: Values) -> Floats:
    rows = {name: row for row, name in reversed(list(enumerate(table["id"])))}
    ties, stated = table["tie_feeder"], ~np.isnan(values["spare_kva"])
    tie = np.array([rows.get(name, -1) for name in ties])
    tied = np.array([name != "" for name in ties])
    table.reject(
        tied & (tie < 0) & ~stated,
        "tie_feeder",
        lambda row: inputs.no_such_feeder(ties[row], table["id"]),
        "Add its row, or give this feeder's spare_kva",
    )
    table.reject(
        tie == np.arange(len(table)),
        "tie_feeder",
        lambda _: "The feeder is tied to itself",
        "Name another feeder, or leave the cell empty",
    )
    table.reject(
        (tie >= 0) & ~stated & np.isnan(values["rating_a"])[tie],
        "tie_feeder",
        lambda row: f"{quoted(ties[row])} has no rating_a, so its spare capacity is unknown",
        "Give its conductor's rating_a, or this feeder's spare_kva",
    )
    table.warn(
        ~tied & ~stated & ~np.isnan(values["tie_room"]),
        "tie_room",
        "These feeders have no tie, so nothing is transferred",
        "Give tie_feeder or spare_kva",
    )
    spare_kva = np.maximum(values["capacity_kva"] - values["installed_kva"], 0)
    return filled(values["spare_kva"], np.where(tie >= 0, spare_kva[tie], 0.0))


def _fill_layout(table: Table, values: Values) -> list[list[int]]:
    """Fills in the trunk, rooms and branches. Gives the rooms listed for the branches."""
    texts = table["branch_rooms"]
    legible = np.array([bool(re.fullmatch(r"[0-9;, ]*", text)) for text in texts])
    joins = [[int(room) for room in re.findall("[0-9]+", text)] for text in texts]
    listed = np.array([len(rooms) for rooms in joins])
    length_km = values["length_km"]
    trunk_km = values["trunk_km"] = filled(values["trunk_km"], length_km)
    branched = length_km > trunk_km
    branches = filled(values["branches"], np.where(listed > 0, listed, branched))
    needed = np.ceil(values["transformers"] / TRANSFORMERS_IN_A_ROOM)
    rooms = filled(values["rooms"], np.maximum(needed - branches, 1))
    if (rooms + branches).sum() > MOST_ROOMS_IN_ALL:
        message = f"The feeders have over {MOST_ROOMS_IN_ALL:,} rooms and branches in all"
        raise InputError(Problem(message, "Split the table", table.file))
    values.update(rooms=rooms, branches=branches, tie_room=filled(values["tie_room"], rooms))

    def reject(rows: Flags, name: str, message: str, mend: str) -> None:
        table.reject(rows, name, lambda _: message, mend)

    whole = "length_km is the trunk and the branches together"
    reject(trunk_km > length_km, "trunk_km", "The trunk is longer than the feeder", whole)
    reject(branched & (branches == 0), "branches", "No branch has the length off the trunk", whole)
    reject(
        (trunk_km == length_km) & (branches > 0),
        "trunk_km",
        "The branches have no length",
        f"Give a trunk_km below length_km: {whole}",
    )
    reject(~legible, "branch_rooms", "This is not a list of room numbers", "Write it like 1;3")
    reject(
        legible & (listed > 0) & (listed != branches),
        "branch_rooms",
        "The list's length differs from branches",
        "List a room for each branch",
    )
    count = "Count the trunk's rooms from 1 at the source, up to the number in rooms"
    outside = [any(not 1 <= j <= most for j in js) for js, most in zip(joins, rooms, strict=True)]
    reject(legible & np.array(outside), "branch_rooms", "There is no such room", count)
    reject(values["tie_room"] > rooms, "tie_room", "There is no such room", count)

    table.warn(
        np.isnan(table["rooms"]),
        "rooms",
        f"One room is assumed for every {TRANSFORMERS_IN_A_ROOM} transformers",
        "Give the number of rooms: SAIDI depends much on it",
    )
    table.warn(
        branched & np.isnan(table["branches"]) & (listed == 0),
        "branches",
        "One branch is assumed",
        "Give the number of branches",
    )
    return joins
