"""Alerts as columns, and the rows that they become."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Annotated, Literal, NamedTuple, TypedDict, get_args

import numpy as np

from riskcore.arrays import Codes, Flags, Floats, Ints
from riskcore.hazards import OUTAGE_CAUSES
from riskcore.network.kinds import KIND_NAMES
from riskcore.network.model import Network
from riskcore.rows import LEVELS, Level, Time, one_of
from riskcore.times import format_time

AlertType = Literal["risk", "overload", "fault"]
Action = Literal["raise", "escalate", "downgrade", "clear"]
Reason = Literal["recovered", "data_expired", "not_scored"]
TYPES: tuple[AlertType, ...] = get_args(AlertType)
RISK, OVERLOAD, FAULT = range(3)
ACTIONS: tuple[Action, ...] = get_args(Action)
RAISE, ESCALATE, DOWNGRADE, CLEAR = range(4)
REASONS: tuple[Reason | None, ...] = (None, *get_args(Reason))
NO_REASON, RECOVERED, DATA_EXPIRED, NOT_SCORED = range(4)

_BLOCK = 2000
_time_text = lru_cache(maxsize=4096)(format_time)


class _Identity(TypedDict):
    """The fields that name an alert."""

    id: str
    time: Time
    since: Time
    type: AlertType
    level: Level
    device: str


class _Figures(_Identity):
    """The fields that an open alert and a change of one have in common."""

    risk: float
    probability: float
    load_ratio: float | None
    estimated: bool  # whether the load ratio is
    customers: int
    critical_customers: int


class Alert(_Figures):
    """An open alert."""

    kind: str
    feeder: str
    cause: Annotated[str, one_of(OUTAGE_CAUSES)]


class AlertEvent(_Figures):
    """A change of an alert, as sent to Kafka. A removed device has no kind, feeder or cause."""

    kind: str | None
    feeder: str | None
    cause: str | None
    action: Action
    reason: Reason | None
    notify: bool


class AlertState(NamedTuple):
    """All that is needed to continue some devices' alerts; see `Latches`."""

    devices: Ints
    high: Flags
    active: Flags
    flipped_s: Floats
    since_s: Floats  # [type, device]
    sent_until_s: Floats

    def only(self, items: Ints | Flags) -> "AlertState":
        return AlertState._make(column[..., items] for column in self)


@dataclass(frozen=True, eq=False)
class AlertFacts:
    """Some alerts at one time, as columns."""

    network: Network
    time_s: float
    device: Ints
    type: Ints
    level: Codes
    since_s: Floats
    risk: Floats
    probability: Floats
    load_ratio: Floats  # NaN with no reading in force
    estimated: Flags
    cause: Codes
    customers: Floats
    critical_customers: Floats

    def rows(self) -> Iterator[Alert]:
        network, table = self.network, self.network.devices
        columns = (
            *(self.device, self.type, self.level, self.since_s, self.risk, self.probability),
            *(self.load_ratio, self.estimated, self.cause, self.customers, self.critical_customers),
        )
        for start in range(0, len(self.device), _BLOCK):
            block = zip(
                *(column[start : start + _BLOCK].tolist() for column in columns), strict=True
            )
            for device, type_, level, since_s, risk, chance, load, *rest in block:
                estimated, cause, hit, critical = rest
                yield {
                    **_identify(table.ids[device], type_, level, since_s, self.time_s),
                    "kind": KIND_NAMES[table.kind[device]],
                    "feeder": network.feeders[device],
                    "risk": risk,
                    "probability": chance,
                    "load_ratio": None if math.isnan(load) else load,
                    "estimated": estimated,
                    "cause": OUTAGE_CAUSES[cause],
                    "customers": int(hit),
                    "critical_customers": int(critical),
                }


@dataclass(frozen=True, eq=False)
class AlertEvents:
    """What happened to alerts at one time, most urgent first."""

    facts: AlertFacts
    action: Ints
    reason: Ints
    notify: Flags

    def __len__(self) -> int:
        return len(self.action)

    def rows(self) -> Iterator[AlertEvent]:
        columns = self.action.tolist(), self.reason.tolist(), self.notify.tolist()
        for row, action, reason, notify in zip(self.facts.rows(), *columns, strict=True):
            yield {**row, "action": ACTIONS[action], "reason": REASONS[reason], "notify": notify}

    def counts(self) -> Ints:
        """By type and action."""
        cells = self.facts.type * len(ACTIONS) + self.action
        return np.bincount(cells, minlength=len(TYPES) * len(ACTIONS)).reshape(len(TYPES), -1)


def _identify(device: str, type_: int, level: int, since_s: float, time_s: float) -> _Identity:
    since = _time_text(since_s)
    return {
        "id": f"{TYPES[type_]}:{device}:{since}",
        "time": _time_text(time_s),
        "since": since,
        "type": TYPES[type_],
        "level": LEVELS[level],
        "device": device,
    }


def clear_of_absent(device: str, type_: int, since_s: float, time_s: float) -> AlertEvent:
    """Ends an alert that cannot be continued, such as that of a device that has been removed."""
    return AlertEvent(
        **_identify(device, type_, 0, since_s, time_s),
        kind=None,
        feeder=None,
        load_ratio=None,
        estimated=False,
        cause=None,
        risk=0,
        probability=0,
        customers=0,
        critical_customers=0,
        action="clear",
        reason="not_scored",
        notify=False,
    )
