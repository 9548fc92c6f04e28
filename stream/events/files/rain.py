"""Rain gauges' running totals as rates."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Sequence

from riskcore.times import HOUR_S


def counted_hours(
    gauges: Sequence[object],
    times_s: Sequence[float | None],
    resets: Sequence[bool],
    period_s: float,
) -> list[float]:
    """For each row, in any order, how long its gauge has counted since the reset before it.

    A gauge is emptied every period, so a longer gap means that a report was lost.
    """
    resets_s: dict[object, list[float]] = defaultdict(list)
    for gauge, time_s, reset in zip(gauges, times_s, resets, strict=True):
        if reset and time_s is not None:
            resets_s[gauge].append(time_s)
    for times in resets_s.values():
        times.sort()

    hours = []
    for gauge, time_s, reset in zip(gauges, times_s, resets, strict=True):
        counted_s = period_s
        if time_s is not None and (known := resets_s[gauge]):
            # Before the first reset, the schedule is counted back from it.
            since_s = time_s - known[max(bisect_left(known, time_s) - 1, 0)]
            counted_s = (min(since_s, period_s) if reset else since_s % period_s) or period_s
        hours.append(counted_s / HOUR_S)
    return hours
