"""Alerts as columns, and the rows that they become."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from riskcore.arrays import Codes, Flags, Floats, Ints
from riskcore.failure.model import CAUSES
from riskcore.network.kinds import KIND_NAMES
from riskcore.network.model import Network
from riskcore.rows import LEVELS
from riskcore.times import format_time

TYPES = ("risk", "overload")
RISK, OVERLOAD = range(2)
ACTIONS = ("raise", "escalate", "downgrade", "clear")
RAISE, ESCALATE, DOWNGRADE, CLEAR = range(4)
REASONS = (None, "recovered", "data_expired", "not_scored")
NO_REASON, RECOVERED, DATA_EXPIRED, NOT_SCORED = range(4)

Row = dict[str, Any]

_BLOCK = 2000
_time_text = lru_cache(maxsize=4096)(format_time)


@dataclass(frozen=True, eq=False)
class AlertFacts:
    """Some alerts at one time, an item each."""

    network: Network
    time_s: float
    device: Ints
    type: Ints
    level: Codes
    since_s: Floats
    risk: Floats
    probability: Floats
    load_ratio: Floats  # NaN with no reading in force
    cause: Codes
    customers: Floats
    critical_customers: Floats

    def rows(self) -> Iterator[Row]:
        network, table = self.network, self.network.devices
        columns = (
            *(self.device, self.type, self.level, self.since_s, self.risk, self.probability),
            *(self.load_ratio, self.cause, self.customers, self.critical_customers),
        )
        for start in range(0, len(self.device), _BLOCK):
            block = zip(
                *(column[start : start + _BLOCK].tolist() for column in columns), strict=True
            )
            for device, type_, level, since_s, risk, chance, load, cause, hit, critical in block:
                yield identify(table.ids[device], type_, level, since_s, self.time_s) | {
                    "kind": KIND_NAMES[table.kind[device]],
                    "feeder": network.feeders[device],
                    "risk": risk,
                    "probability": chance,
                    "load_ratio": None if math.isnan(load) else load,
                    "cause": CAUSES[cause],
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

    def rows(self) -> Iterator[Row]:
        columns = self.action.tolist(), self.reason.tolist(), self.notify.tolist()
        for row, action, reason, notify in zip(self.facts.rows(), *columns, strict=True):
            yield row | {"action": ACTIONS[action], "reason": REASONS[reason], "notify": notify}

    def counts(self) -> Ints:
        """By type and action."""
        return np.bincount(self.facts.type * 4 + self.action, minlength=8).reshape(2, 4)


def identify(device: str, type_: int, level: int, since_s: float, time_s: float) -> Row:
    since = _time_text(since_s)
    return {
        "id": f"{TYPES[type_]}:{device}:{since}",
        "time": _time_text(time_s),
        "since": since,
        "type": TYPES[type_],
        "level": LEVELS[level],
        "device": device,
    }


def clear_of_absent(device: str, type_: int, since_s: float, time_s: float) -> Row:
    """Ends an alert that cannot be carried on, such as that of a device that has been removed."""
    unknown = dict.fromkeys(("kind", "feeder", "load_ratio", "cause"))
    nothing = dict.fromkeys(("risk", "probability", "customers", "critical_customers"), 0)
    ending = {"action": ACTIONS[CLEAR], "reason": REASONS[NOT_SCORED], "notify": False}
    return identify(device, type_, 0, since_s, time_s) | unknown | nothing | ending
