"""What faults and trips have done to each device. Risk rows follow switching events alone."""

import hashlib
from collections.abc import Sequence
from typing import Literal, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from riskcore.arrays import Codes, Flags
from riskcore.network.kinds import State
from riskcore.restoration.interruption import Interruption
from riskcore.restoration.switchgear import NEVER_SWITCHED

Condition = Literal["failed", "planned", "tripped", "trip_inferred", "taken_as_off"]
CONDITIONS: tuple[Condition | None, ...] = (
    *(None, "failed", "planned"),
    *("tripped", "trip_inferred", "taken_as_off"),
)
SOUND, FAILED, PLANNED, TRIPPED, TRIP_INFERRED, TAKEN_AS_OFF = range(6)


class Conditions(NamedTuple):
    """`version` changes with the faults and the switch state, and then all advice is void."""

    version: str
    code: Codes  # by device
    is_intact: Flags  # it has supply, and has not failed or tripped


_known: WeakKeyDictionary[Interruption, Conditions] = WeakKeyDictionary()


def conditions_of(now: Interruption) -> Conditions:
    if now not in _known:
        code, is_live = condition_codes(now), now.node_live[now.network.devices.from_node]
        is_intact = is_live & ((code == SOUND) | (code == PLANNED))
        _known[now] = Conditions(_version(now), code, is_intact)
    return _known[now]


def _version(now: Interruption) -> str:
    """A repeated report leaves it alone. With the times, a state that returns has a new one."""
    moved = [(d, past[:2]) for d, past in now.switched.items() if past[:2] != NEVER_SWITCHED[:2]]
    times = sorted(moved), now.faults, now.lapsed, sorted(now.protection.inferred.items())
    return hashlib.blake2b(now.zones.state.tobytes() + repr(times).encode()).hexdigest()[:32]


def condition_codes(now: Interruption) -> Codes:
    zones, protection = now.zones, now.protection
    code = np.zeros(now.network.size, dtype=np.int8)
    if protection.inferred or protection.lost_sources:
        island = zones.islands(())
        reported_live = np.isin(island, island[list(zones.sources)])
        is_off = (reported_live & ~now.live)[zones.ends].all(axis=0)
        code[is_off & (zones.state == State.CLOSED.value)] = TAKEN_AS_OFF
    unended = [fault for fault in now.faults if fault.is_open]
    tripped = [now.tripped_by(fault) for fault in unended if not fault.planned]
    code[[trip.device for trip in now.trips if not zones.is_closed(trip.device)]] = TRIPPED
    code[[device for device in tripped if device is not None]] = TRIPPED
    code[list(protection.inferred)] = TRIP_INFERRED
    code[[fault.device for fault in unended if fault.planned]] = PLANNED
    code[[fault.device for fault in unended if not fault.planned]] = FAILED
    return code


def after_steps(
    now: Interruption, steps: Sequence[tuple[int, bool]], time_s: float
) -> Interruption:
    """Each step is a device and whether it closes. They are reported a second apart."""
    state, switched = now.zones.state.copy(), dict(now.switched)
    for second, (device, closes) in enumerate(steps, 1):
        at_s = time_s + second
        past = switched.get(device, NEVER_SWITCHED)._replace(reported_s=at_s)
        switched[device] = past._replace(closed_s=at_s) if closes else past._replace(opened_s=at_s)
        state[device] = State.CLOSED if closes else State.OPEN
    return Interruption(now.zones.in_state(state), switched, now.faults, now.lapsed)
