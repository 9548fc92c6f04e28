"""Rain gauges' running totals as rates."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from riskcore.tables.cell_errors import CellError
from riskcore.tables.vocabulary import TRUTH
from riskcore.times import HOUR_S, MINUTE_S
from riskcore.wording import quoted
from stream.events.files.mapping import ColumnMapping
from stream.events.schemas import POINT_FIELDS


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


def depths_to_rates(
    columns: dict[str, list[Any]], reset_cells: Sequence[str] | None, rain: ColumnMapping
) -> None:
    if not rain.period_min:
        return
    depths = columns["rain_mm_h"]
    count = len(depths)
    resets = [False] * count
    for row, text in enumerate(reset_cells or ()):
        if (truth := TRUTH.get(text.strip().casefold() or "0")) is None:
            message = f"{rain.reset} is {quoted(text)}, neither true nor false"
            depths[row] = CellError(message, "Write 1 or 0")
        resets[row] = bool(truth)
    times_s = [t if isinstance(t, float) else None for t in columns.get("time", [None] * count)]
    # Coordinates name a gauge only if nothing else does, as a station's may be revised.
    naming = [name for name in ("zone", "station") if name in columns]
    places = [columns[name] for name in naming or POINT_FIELDS if name in columns]
    gauges = list(zip(*places, strict=True)) or [()] * count
    hours = counted_hours(gauges, times_s, resets, rain.period_min * MINUTE_S)
    columns["rain_mm_h"] = [
        round(depth / counted_h, 9) if isinstance(depth, int | float) else depth
        for depth, counted_h in zip(depths, hours, strict=True)
    ]
