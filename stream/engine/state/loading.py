"""Each device's latest loading reading, and whether it still holds."""

import math

import numpy as np

from riskcore.arrays import Floats, Ints
from stream.engine.state.hold import Observed
from stream.events.batch import Readings


class LoadingState(Observed):
    """Keeps `in_force` at each device's load ratio, or 0 without a reading that holds."""

    def __init__(self, in_force: Floats, hold_s: float) -> None:
        super().__init__(len(in_force), hold_s)
        self._in_force = in_force
        self.load_ratio = np.zeros(len(in_force))
        self.newest_s = -math.inf
        self._oldest_held_s = math.inf  # never later than the oldest reading in force

    @property
    def next_expiry_s(self) -> float:
        return self.expiry_s(self._oldest_held_s)

    def apply(self, readings: Readings, now_s: float) -> Ints:
        """Keeps the latest reading, and the higher of two for one instant. Returns the devices."""
        device, time_s = readings.device, readings.time_s
        self.newest_s = float(time_s.max(initial=self.newest_s))
        before_s = self.time_s[device]
        np.maximum.at(self.time_s, device, time_s)
        latest = time_s == self.time_s[device]
        self.load_ratio[device[time_s > before_s]] = 0.0
        if not latest.all():
            readings = readings[latest]
            device, time_s = readings.device, readings.time_s
        np.maximum.at(self.load_ratio, device, readings.load_ratio)
        holds = self.would_hold(time_s, now_s)
        self._in_force[device] = self.load_ratio[device] * holds
        self._oldest_held_s = float(time_s.min(where=holds, initial=self._oldest_held_s))
        return readings.device

    def expire(self, now_s: float) -> Ints:
        """Returns the devices whose reading has just stopped holding."""
        if now_s < self.next_expiry_s:
            return np.empty(0, dtype=np.int64)
        holds = self.holds(now_s)
        expired = np.flatnonzero(~holds & (self._in_force > 0))
        self._in_force[expired] = 0.0
        self._oldest_held_s = float(self.time_s.min(where=holds, initial=math.inf))
        return expired

    def contents(self, devices: Ints | None = None) -> Readings:
        """These devices' last readings, dated -inf if none. By default, all that there are."""
        devices = np.flatnonzero(np.isfinite(self.time_s)) if devices is None else devices
        return Readings(devices, self.time_s[devices], self.load_ratio[devices])
