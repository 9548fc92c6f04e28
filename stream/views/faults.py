"""The open faults, the planned outages, and the trips that nothing explains."""

import math
from typing import TypedDict

import numpy as np

from riskcore.network.kinds import KIND_NAMES
from riskcore.restoration.interruption import Interruption, Trip
from riskcore.restoration.protection import Fault
from riskcore.rows import Time
from riskcore.times import format_time
from stream.engine.view import View


class _Interrupted(TypedDict):
    """A device, and the customers who are off on its account. Some may be off for several."""

    device: str
    kind: str
    feeder: str
    since: Time
    customers_off: int
    critical_customers_off: int


class PlannedOutage(_Interrupted):
    """A device that is being worked on."""

    end: Time | None


class OpenFault(PlannedOutage):
    """`tripped` is the protective device that is open for it. It may be inferred, not reported."""

    cause: str
    tripped: str | None
    trip_inferred: bool


class Suspect(TypedDict):
    """`likelihood` is its share of the hazard of all the devices that could be the cause."""

    device: str
    kind: str
    likelihood: float


class UnexplainedTrip(_Interrupted):
    """`patrol` has the likeliest of `suspect_count` devices, by their hazards at `hazards_time`."""

    suspect_count: int
    hazards_time: Time
    patrol: list[Suspect]


class Faults(TypedDict):
    """Why customers are off. Each list has those with most critical customers off first."""

    time: Time
    faults: list[OpenFault]
    planned_outages: list[PlannedOutage]
    trips: list[UnexplainedTrip]
    customers_off_now: int
    critical_customers_off_now: int


def describe_faults(view: View) -> Faults:
    now = view.interruption
    unended = [fault for fault in now.faults if fault.is_open]
    off = now.off()
    return {
        "time": format_time(view.now_s),
        "faults": sorted((_fault(view, f) for f in unended if not f.planned), key=_urgency),
        "planned_outages": sorted((_outage(view, f) for f in unended if f.planned), key=_urgency),
        "trips": sorted((_trip(view, trip) for trip in now.trips), key=_urgency),
        "customers_off_now": off.customers,
        "critical_customers_off_now": off.critical_customers,
    }


def _urgency(row: _Interrupted) -> tuple[int, int, str]:
    return -row["critical_customers_off"], -row["customers_off"], row["device"]


def _interrupted(now: Interruption, cause: Fault | Trip) -> _Interrupted:
    network = now.network
    off = now.off_for(cause) if isinstance(cause, Fault) else now.off(cause.islands)
    return {
        "device": network.devices.ids[cause.device],
        "kind": KIND_NAMES[network.devices.kind[cause.device]],
        "feeder": network.feeders[cause.device],
        "since": format_time(cause.start_s),
        "customers_off": off.customers,
        "critical_customers_off": off.critical_customers,
    }


def _outage(view: View, fault: Fault) -> PlannedOutage:
    end_s = view.episode(fault.device).end_s
    end = format_time(end_s) if math.isfinite(end_s) else None
    return {**_interrupted(view.interruption, fault), "end": end}


def _fault(view: View, fault: Fault) -> OpenFault:
    now = view.interruption
    tripped = now.tripped_by(fault)
    return {
        **_outage(view, fault),
        "cause": view.episode(fault.device).cause,
        "tripped": None if tripped is None else view.network.devices.ids[tripped],
        "trip_inferred": tripped in now.protection.inferred,
    }


def _trip(view: View, trip: Trip) -> UnexplainedTrip:
    network, patrol = view.network, view.patrol(trip)
    suspects, listed = view.interruption.suspects(trip), network.rows_of(patrol.devices)
    # Sections that have been switched back on since are cleared.
    is_left, shares = np.isin(listed, suspects), np.array(patrol.shares)
    likelihood = shares[is_left] / (1 - shares[~is_left].sum() or 1.0)
    return {
        **_interrupted(view.interruption, trip),
        "suspect_count": len(suspects),
        "hazards_time": format_time(patrol.time_s),
        "patrol": [
            {
                "device": network.devices.ids[device],
                "kind": KIND_NAMES[network.devices.kind[device]],
                "likelihood": min(share, 1.0),
            }
            for device, share in zip(listed[is_left].tolist(), likelihood.tolist(), strict=True)
        ],
    }
