"""Each device's latest loading, and whether it still holds.

A device's phases, and its kW and kvar, may come as separate events at separate times. So the
latest value of each such part is kept, and the parts that hold are combined.
A meter that loses supply reads zero, so the last value that showed load is kept too.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from riskcore.arrays import Flags, Floats, Ints
from riskcore.failure.model import ALL, Selection
from riskcore.restoration.meters import IDLE_LOAD_RATIO
from riskcore.times import HOUR_S
from stream.events.batch import ON_CHANGE, PHASE_PARTS, Part, Readings
from stream.settings import ServiceSettings

Times = Floats | float


class Held(NamedTuple):
    """Values in force at some moment. With none, they are 0, dated -inf, and last for ever."""

    value: Floats
    time_s: Floats
    until_s: Floats  # when it changes if nothing more comes

    def or_newer(self, other: "Held") -> "Held":
        """The later of the two, and the greater of two for one instant."""
        is_greater = np.abs(other.value) > np.abs(self.value)
        wins = (other.time_s > self.time_s) | ((other.time_s == self.time_s) & is_greater)
        return self.joined(other, np.where(wins, other.value, self.value))

    def joined(self, other: "Held", value: Floats) -> "Held":
        times_s = np.maximum(self.time_s, other.time_s), np.minimum(self.until_s, other.until_s)
        return Held(value, *times_s)


class _Latest:
    """One part's last value for each device."""

    def __init__(self, size: int) -> None:
        self.time_s, self.value = np.full(size, -np.inf), np.zeros(size)

    def last(self, which: Selection) -> tuple[Floats, Floats]:
        return self.value[which], self.time_s[which]

    def apply(self, readings: Readings) -> None:
        device, time_s = readings.device, readings.time_s
        before_s = self.time_s[device]
        np.maximum.at(self.time_s, device, time_s)
        latest = time_s == self.time_s[device]
        self.value[device[time_s > before_s]] = -np.inf
        if not latest.all():
            readings = readings[latest]
        np.maximum.at(self.value, readings.device, readings.load_ratio)


class _Part(_Latest):
    """Where the last value is idle, `loaded` has the last one that was not."""

    def __init__(self, size: int) -> None:
        super().__init__(size)
        self.loaded = _Latest(size)

    def apply(self, readings: Readings) -> None:
        idle = readings.device[_is_idle(readings.load_ratio)]
        replaced = Readings(idle, self.time_s[idle], self.value[idle])
        super().apply(readings)
        for each in replaced, readings[_is_idle(self.value[readings.device])]:
            if len(each):
                self.loaded.apply(each[~_is_idle(each.load_ratio)])

    def last_loaded(self, which: Selection) -> tuple[Floats, Floats]:
        is_idle, loaded = _is_idle(self.value[which]), self.loaded
        value = np.where(is_idle, loaded.value[which], self.value[which])
        return value, np.where(is_idle, loaded.time_s[which], self.time_s[which])


def _is_idle(load_ratio: Floats) -> Flags:
    return np.abs(load_ratio) < IDLE_LOAD_RATIO


class LoadingState:
    """Keeps `in_force` at each metered device's load ratio, or 0 once its reading has expired."""

    def __init__(self, in_force: Floats, settings: ServiceSettings) -> None:
        self._in_force, self._power_factor = in_force, settings.loading.power_factor
        self.max_load_ratio = settings.events.max_load_ratio
        self.hold_s = settings.events.loading_hold_h * HOUR_S
        self._on_change_hold_s = max(settings.events.on_change_hold_h * HOUR_S, self.hold_s)
        self._parts: dict[int, _Part] = {Part.WHOLE: _Part(len(in_force))}
        self._until_s = np.full(len(in_force), np.inf)
        self._first_until_s = math.inf  # never later than the least of those
        self.newest_s = -math.inf
        self.revision = 0

    @property
    def next_expiry_s(self) -> float:
        return math.nextafter(self._first_until_s, math.inf)

    @property
    def longest_hold_s(self) -> float:
        """Of the kinds of reading that have come."""
        return self._on_change_hold_s if max(self._parts) >= ON_CHANGE else self.hold_s

    @property
    def time_s(self) -> Floats:
        """Of each device's last reading, even an expired one; -inf with none."""
        return self._parts[0].time_s if len(self._parts) == 1 else self.at(-math.inf).time_s

    def expiry_s(self, read_s: float) -> float:
        return math.nextafter(read_s + self.longest_hold_s, math.inf)

    def would_hold(self, readings: Readings, at_s: float) -> Flags:
        hold_s = np.where(readings.part & ON_CHANGE, self._on_change_hold_s, self.hold_s)
        held: Flags = readings.time_s + hold_s >= at_s
        return held

    def has_reading(self, which: Selection = ALL) -> Flags:
        has: Flags = np.isfinite(self._until_s[which])
        return has

    def apply(self, readings: Readings, now_s: float) -> Ints:
        """Keeps the latest reading, and the higher of two for one instant. Returns the devices."""
        self.newest_s = float(readings.time_s.max(initial=self.newest_s))
        parts = np.unique(readings.part).tolist() if readings.part.any() else [0]
        for part in parts:
            if part not in self._parts:
                self._parts[part] = _Part(len(self._in_force))
            self._parts[part].apply(readings[readings.part == part] if parts[1:] else readings)
        self._refresh(readings.device, now_s)
        return readings.device

    def expire(self, now_s: float) -> Ints:
        """Returns the devices of which a reading has just stopped holding."""
        if now_s < self.next_expiry_s:
            return np.empty(0, dtype=np.int64)
        expired = np.flatnonzero(self._until_s < now_s)
        self._refresh(expired, now_s)
        self._first_until_s = float(self._until_s.min(initial=math.inf))
        return expired

    def _refresh(self, devices: Ints, now_s: float) -> None:
        held = self.at(now_s, devices)
        self._in_force[devices], self._until_s[devices] = np.abs(held.value), held.until_s
        self._first_until_s = float(held.until_s.min(initial=self._first_until_s))
        self.revision += bool(len(devices))

    def at(self, at_s: Times, which: Selection = ALL, since_s: Times | None = None) -> Held:
        """The load ratios from the last readings that have not expired by that time.

        Phases and power each show what the other can miss, so the greater counts. Of that and a
        whole reading, the later counts. It is negative if the kW is.
        A part from before `since_s` is left out, unless its feed would have sent any change.
        """
        held = partial(self._held, at_s=at_s, which=which, since_s=since_s)
        return self._combined(held)

    def last_loaded(self, at_s: float) -> Held:
        """Like `at`, as if no reading that shows next to nothing had come."""
        held = partial(self._held, at_s=at_s, which=ALL, since_s=None, loaded=True)
        return self._combined(held)

    def _combined(self, held: Callable[[int], Held]) -> Held:
        if len(self._parts) == 1:
            return held(Part.WHOLE)
        power = greatest = self._power(*map(held, (Part.ACTIVE, Part.REACTIVE, Part.POWER_FACTOR)))
        for phase in map(held, PHASE_PARTS):
            greatest = greatest.joined(phase, np.maximum(np.abs(greatest.value), phase.value))
        found = held(Part.WHOLE).or_newer(greatest)
        return found._replace(value=np.copysign(found.value, power.value))

    def _power(self, active: Held, reactive: Held, factor: Held) -> Held:
        power_factor = np.where(factor.value > 0, factor.value, self._power_factor)
        apparent = np.where(
            np.isfinite(reactive.time_s) & (reactive.time_s >= factor.time_s),
            np.hypot(active.value, reactive.value),
            np.abs(active.value) / power_factor,
        )
        # Parts from different moments can combine to more than any one reading may be.
        apparent = np.minimum(apparent, self.max_load_ratio)
        has_kw = np.isfinite(active.time_s)
        until_s = np.minimum(active.until_s, np.minimum(reactive.until_s, factor.until_s))
        value = np.copysign(apparent * has_kw, active.value)
        return Held(value, active.time_s, np.where(has_kw, until_s, np.inf))

    def _held(
        self, part: int, at_s: Times, which: Selection, since_s: Times | None, loaded: bool = False
    ) -> Held:
        held = None
        for code in (part, part | ON_CHANGE):
            if latest := self._parts.get(code):
                value, time_s = latest.last_loaded(which) if loaded else latest.last(which)
                hold_s = self._steady_hold_s(time_s, which) if code > part else self.hold_s
                found = Held(value, time_s, time_s + hold_s)
                holds = (found.until_s >= at_s) & (time_s > -np.inf)
                if since_s is not None:
                    holds &= ~(time_s < since_s) | (hold_s > self.hold_s)
                if not holds.all():
                    nothing = 0.0, -np.inf, np.inf
                    found = Held(*map(np.where, [holds] * 3, found, nothing))
                held = held.or_newer(found) if held else found
        if held is None:
            count = len(self._until_s[which])
            return Held(np.zeros(count), np.full(count, -np.inf), np.full(count, np.inf))
        return held

    def _steady_hold_s(self, time_s: Floats, which: Selection) -> Times:
        """Once a feed of changes reports bad quality, its silence no longer vouches for a value."""
        if not (bad := self._parts.get(Part.BAD_QUALITY | ON_CHANGE)):
            return self._on_change_hold_s
        return np.where(bad.time_s[which] >= time_s, self.hold_s, self._on_change_hold_s)

    def contents(self, devices: Ints | None = None) -> Readings:
        """All last readings; or first a whole one, even of -inf, for each of these devices.

        An idle one is followed by the last that showed load, which an earlier time sets apart.
        """
        found = []
        for part, latest in self._parts.items():
            if devices is None:
                rows = np.flatnonzero(np.isfinite(latest.time_s))
            else:
                rows = devices[np.isfinite(latest.time_s[devices])] if part else devices
            parts = np.full(len(rows), part, dtype=np.int8)
            found.append(Readings(rows, latest.time_s[rows], latest.value[rows], parts))
            rows = rows[_is_idle(latest.value[rows]) & np.isfinite(latest.loaded.time_s[rows])]
            if len(rows):
                value, time_s = latest.loaded.last(rows)
                found.append(Readings(rows, time_s, value, parts[: len(rows)]))
        return Readings.join(found)
