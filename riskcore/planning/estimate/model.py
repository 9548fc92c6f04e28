"""The faults of evenly spread feeders. Every trunk room and branch serves an equal share."""

from typing import NamedTuple

import numpy as np

from riskcore.arrays import Floats, Ints
from riskcore.planning.analytic import MOMENTARY_H
from riskcore.planning.inputs import Values
from riskcore.planning.summary import ratio

# Failures a year and hours to repair, of each part of a section.
Parts = list[tuple[Floats, Floats]]


class Sections(NamedTuple):
    """Sections of one kind, a row each, and what they add to the indices of their feeder."""

    feeder: Ints
    room: Ints
    failure_rate: Floats
    repair_h: Floats
    transfer_rate: Floats  # NaN where nobody lies downstream
    saifi: Floats
    saidi_h: Floats
    maifi: Floats


def list_sections(values: Values, branch_room: Ints, published: bool) -> dict[str, Sections]:
    """By kind of section. With `published`, the breaker and the branches' rooms never fail."""
    rooms, branches = (values[name].astype(np.int64) for name in ("rooms", "branches"))
    feeders, sites = np.arange(len(rooms)), rooms + branches
    first_room = np.cumsum(rooms) - rooms
    of_room, of_branch = np.repeat(feeders, rooms), np.repeat(feeders, branches)
    room = np.arange(len(of_room)) - first_room[of_room] + 1
    here = 1 + np.bincount(first_room[of_branch] + branch_room - 1, minlength=len(room))
    beyond = np.cumsum(sites)[of_room] - np.cumsum(here)
    own, below = here / sites[of_room], beyond / sites[of_room]
    fed = (here + beyond) / sites[of_room]

    def part(name: str, count: Floats | float) -> tuple[Floats, Floats]:
        return count * values[f"{name}_failure_rate"], values[f"{name}_repair_h"]

    clears, transformers = values["fuse_clearing_probability"], values["transformers"] / sites
    room_parts = [
        part("switch", 2.0),
        part("fuse", transformers),
        part("transformer", transformers * (1 - clears)),
    ]
    trunk_line = [part("line", values["trunk_km"] / rooms)]
    branch_km = (values["length_km"] - values["trunk_km"]) / np.maximum(branches, 1)
    branch_parts = [part("line", branch_km), *([] if published else room_parts)]

    # A tie helps only with faults on the source's side of its room.
    spare, tie_room = values["spare_kva"] / values["installed_kva"], values["tie_room"][of_room]
    spare_at_line, spare_at_room = (
        spare[of_room] * at for at in (room <= tie_room, room < tie_room)
    )
    head = (feeders, np.zeros_like(feeders))
    return {
        "breaker": _faults(values, *head, [part("breaker", float(not published))], 0.0, 1.0, spare),
        "line": _faults(values, of_room, room, trunk_line, 0.0, fed, spare_at_line),
        "room": _faults(values, of_room, room, room_parts, own, below, spare_at_room),
        "branch": _faults(values, of_branch, branch_room, branch_parts, 1 / sites[of_branch]),
        # Each customer is fed by one transformer, whose fuse protects the other customers.
        "transformer": _faults(values, *head, [part("transformer", clears)], 1.0),
    }


def _faults(
    values: Values,
    feeder: Ints,
    room: Ints,
    parts: Parts,
    own: Floats | float,
    below: Floats | float = 0.0,
    spare: Floats | float = 0.0,
) -> Sections:
    """`own` customers, those `below` and the tie's `spare` capacity are shares of the feeder."""
    rate, repair_hours, saifi, saidi_h, maifi = np.zeros((5, len(feeder)))
    downstream = below + np.zeros(len(feeder))
    moved = np.minimum(downstream, spare)
    outcomes = (
        (own + downstream - moved, np.inf),
        (moved, values["transfer_h"][feeder]),
        (np.maximum(1 - own - downstream, 0), values["isolation_h"][feeder]),
    )
    for rates, repairs_h in parts:
        rate += rates[feeder]
        repair_hours += (rates * repairs_h)[feeder]
        for customers, switching_h in outcomes:
            hours = np.minimum(switching_h, repairs_h[feeder])
            interruptions, sustained = rates[feeder] * customers, hours > MOMENTARY_H
            saifi += interruptions * sustained
            saidi_h += interruptions * sustained * hours
            maifi += interruptions * ~sustained
    transfer_rate = np.where(downstream > 0, ratio(moved, downstream), np.nan)
    return Sections(
        feeder, room, rate, ratio(repair_hours, rate), transfer_rate, saifi, saidi_h, maifi
    )
