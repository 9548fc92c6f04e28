"""Lightning strikes, and when each device last had one nearby."""

import math
from collections.abc import Iterator
from operator import attrgetter

import numpy as np

from riskcore.arrays import Flags, Floats
from riskcore.network.sites import Sites
from riskcore.times import DAY_S
from stream.engine.findings import Finding
from stream.events.batch import Strike

MOST_STRIKES = 50_000
# So many of the newest are kept even if every device near them has had a later one.
_NEWEST_KEPT = 5000
# Strikes this far beyond their range are kept too, to show a storm that is coming.
_MARGIN_M = 40_000.0
_TOO_MANY = Finding(
    "rejected_reports",
    "Too many lightning strikes are held, so a restart or a reload would lose the oldest.",
    "Send one event for each flash, or lower events.strike_hold_h.",
    "strikes",
)
_order = attrgetter("time_s", "point")


class Strikes:
    """Strikes are gathered as they come, and then placed together by `advance`."""

    def __init__(self, sites: Sites, size: int, range_m: float, hold_s: float) -> None:
        self._sites, self._size, self.range_m, self.hold_s = sites, size, range_m, hold_s
        self._held: set[Strike] = set()
        self._new: set[Strike] = set()
        self._sweep_at = 2 * _NEWEST_KEPT
        self._cut_until_s = self.newest_s = -math.inf
        # By device. Both are None until there has been a strike, and are replaced, never changed.
        self.last_s: Floats | None = None
        self.struck: Flags | None = None
        self.next_expiry_s = math.inf

    @property
    def has_news(self) -> bool:
        return bool(self._new)

    def apply(self, strike: Strike) -> None:
        if strike not in self._held and strike.geographic == self._sites.geographic:
            self._new.add(strike)
            if len(self._new) > MOST_STRIKES:
                self._place()

    def are_near(self, strikes: list[Strike]) -> list[bool]:
        return self._sites.may_reach([each.point for each in strikes], self.range_m + _MARGIN_M)

    def forget(self, among: Flags, before_s: float) -> None:
        """For a what-if: these devices have had no strike before that time."""
        self._place()
        if self.last_s is not None:
            self.last_s = np.where(among & (self.last_s < before_s), -np.inf, self.last_s)
            self.next_expiry_s = -math.inf

    def advance(self, now_s: float) -> bool:
        """Returns whether `struck` has changed."""
        self._place()
        if now_s < self.next_expiry_s or self.last_s is None:
            return False
        before, struck = self.struck, self.last_s + self.hold_s >= now_s
        first_s = self.last_s.min(where=struck, initial=math.inf)
        self.next_expiry_s = math.nextafter(first_s + self.hold_s, math.inf)
        if before is None or not np.array_equal(before, struck):
            self.struck = struck
        return self.struck is not before

    def _place(self) -> None:
        if not self._new:
            return
        new, self._new = sorted(self._new, key=_order, reverse=True), set()
        near = [strike for strike, is_near in zip(new, self.are_near(new), strict=True) if is_near]
        if not near:
            return
        self._held.update(near)
        self.newest_s = max(self.newest_s, near[0].time_s)
        devices, first = self._sites.first_passed([each.point for each in near], self.range_m)
        last_s = np.full(self._size, -np.inf) if self.last_s is None else self.last_s.copy()
        times_s = np.array([each.time_s for each in near])
        last_s[devices] = np.maximum(last_s[devices], times_s[first])
        self.last_s, self.next_expiry_s = last_s, -math.inf
        if len(self._held) >= self._sweep_at:
            self._sweep(last_s)

    def _sweep(self, last_s: Floats) -> None:
        """Drops the strikes that are no device's last, which changes no risk."""
        held = sorted(self._held, key=_order, reverse=True)
        needed_s = set(np.unique(last_s).tolist())
        kept = [*held[:_NEWEST_KEPT], *(s for s in held[_NEWEST_KEPT:] if s.time_s in needed_s)]
        if len(kept) > MOST_STRIKES:
            self._cut_until_s = max(self._cut_until_s, kept[MOST_STRIKES].time_s + self.hold_s)
        self._held = set(kept[:MOST_STRIKES])
        self._sweep_at = len(self._held) + _NEWEST_KEPT

    def newest(self, most: int, now_s: float) -> list[Strike]:
        """Of those in force."""
        held = (strike for strike in self._held if strike.time_s + self.hold_s >= now_s)
        return sorted(held, key=_order, reverse=True)[:most]

    def contents(self, now_s: float) -> list[Strike]:
        """Expired ones stay for a day, to explain an alert's end or in case the clock was ahead."""
        return [*self.newest(len(self._held), now_s - DAY_S), *sorted(self._new)]

    def findings(self, now_s: float) -> Iterator[Finding]:
        if now_s < self._cut_until_s:
            yield _TOO_MANY
