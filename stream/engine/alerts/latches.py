"""Thresholds with a deadband and on and off delays, for every device at once.

Arrays are indexed [alert type, threshold, device]; the thresholds are warning and critical.
"""

import math
from typing import NamedTuple

import numpy as np

from riskcore.arrays import Codes, Flags, Floats, Ints

# A dead device keeps its alerts only this long, so that automatic reclosing does not reset them.
RECLOSING_S = 30.0


class Limits(NamedTuple):
    """The values at which alerts start and stop, and the delays before they do."""

    on: Floats  # [type, threshold, 1]
    off: Floats
    on_delay_s: tuple[float, ...]  # by type
    off_delay_s: tuple[float, ...]


class Latches:
    """The on or off state of each device's thresholds, and the delays that are running."""

    def __init__(self, types: int, size: int) -> None:
        self.high = np.zeros((types, 2, size), dtype=np.bool_)  # the value, with its deadband
        self.active = np.zeros((types, 2, size), dtype=np.bool_)  # `high`, once its delay has run
        self.flipped_s = np.zeros((types, 2, size))  # when `high` last changed
        self.engaged = np.zeros(size, dtype=np.bool_)  # anything is high or active
        # Up to this time, a device's events are already sent, by this worker or by an earlier one.
        self.sent_until_s = np.zeros(size)
        self.next_due_s = math.inf  # never later than the end of any delay

    def levels(self, devices: Ints) -> Codes:
        """By type and device: 0, 1 for warning or 2 for critical."""
        active = self.active.take(devices, axis=2)
        return np.where(active[:, 1], np.int8(2), active[:, 0].astype(np.int8))

    def take_pending(self, now_s: float) -> Ints:
        """If a delay may have ended, every device with one running. They must be updated."""
        if now_s < self.next_due_s:
            return np.empty(0, dtype=np.int64)
        self.next_due_s = math.inf
        return np.flatnonzero((self.high != self.active).any(axis=(0, 1)))

    def update(
        self, now_s: float, devices: Ints, values: Floats, watched: Flags, limits: Limits
    ) -> None:
        """`values` and `watched` are by type and device. An unwatched one is never high."""
        was_high, active = self.high.take(devices, axis=2), self.active.take(devices, axis=2)
        values = values[:, None]
        high = ((values >= limits.on) | (was_high & (values >= limits.off))) & watched[:, None]
        moving = (high != was_high) | (high != active)
        for type_, threshold in np.argwhere(moving.any(axis=2)).tolist():
            latch = type_, threshold
            items = np.flatnonzero(moving[latch])
            rows, now_high = devices[items], high[latch][items]
            self.flipped_s[latch][rows[now_high != was_high[latch][items]]] = now_s
            longest_s = np.where(watched[type_, items], np.inf, RECLOSING_S)
            off_delay_s = np.minimum(limits.off_delay_s[type_], longest_s)
            delay_s = np.where(now_high, limits.on_delay_s[type_], off_delay_s)
            due_s = np.maximum(self.flipped_s[latch][rows] + delay_s, self.sent_until_s[rows] + 1)
            now_active = np.where(due_s <= now_s, now_high, active[latch][items])
            self.next_due_s = float(due_s[now_high != now_active].min(initial=self.next_due_s))
            self.high[latch][rows], self.active[latch][rows] = now_high, now_active
            active[latch][items] = now_active
        self.engaged[devices] = (high | active).reshape(-1, len(devices)).any(axis=0)

    def put(self, devices: Ints, high: Flags, active: Flags, flipped_s: Floats) -> None:
        self.high[:, :, devices], self.active[:, :, devices] = high, active
        self.flipped_s[:, :, devices] = flipped_s
        self.engaged[devices] = (high | active).any(axis=(0, 1))
