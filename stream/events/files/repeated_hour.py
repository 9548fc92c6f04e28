"""Which pass through the hour that daylight saving repeats a row belongs to, by the rows' order."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field
from itertools import groupby, pairwise

from riskcore.tables.dates import RepeatedTimeError

_NEIGHBOURS = 2  # clear times that are kept on each side of the unclear ones
_MOST_DISORDER = 0.1  # the share of a series' steps that may go against its direction


@dataclass(slots=True)
class _Step:
    """Consecutive rows with one time on the clock."""

    time_s: float  # the earlier reading
    repeat_s: float  # how much later the other reading is; 0 for a clear time
    lines: list[int]


@dataclass
class _Series:
    """The rows of one device or gauge, as far as they bear on a repeated hour."""

    steps: list[_Step] = field(default_factory=list)
    directions: Counter[int] = field(default_factory=Counter)
    last_clear_s: float | None = None

    def add(self, line: int, time_s: float, repeat_s: float) -> None:
        steps = self.steps
        if steps and steps[-1].time_s == time_s:
            steps[-1].lines.append(line)
            return
        steps.append(_Step(time_s, repeat_s, [line]))
        if not repeat_s:
            if self.last_clear_s not in (None, time_s):
                self.directions[1 if time_s > (self.last_clear_s or 0) else -1] += 1
            self.last_clear_s = time_s
            recent = steps[-2 * _NEIGHBOURS - 1 :]
            if len(recent) > 2 * _NEIGHBOURS and not any(step.repeat_s for step in recent):
                del steps[-_NEIGHBOURS - 1]

    def times_s(self, most_disorder: float) -> dict[int, float]:
        against = most_disorder * self.directions.total()
        directions = [way for way in (1, -1) if self.directions[-way] <= against]
        runs = [list(run) for _, run in groupby(self.steps, lambda step: bool(step.repeat_s))]
        found: dict[int, float] = {}
        for place, run in enumerate(runs):
            if run[0].repeat_s:
                before = runs[place - 1][-1] if place else None
                after = runs[place + 1][0] if place + 1 < len(runs) else None
                fitting = [way for way in directions if _is_in_order(run, before, after, way)]
                if len(fitting) == 1:
                    found |= _read(run, [step for step in (before, after) if step], fitting[0])
        return found


def times_by_order(
    rows: Iterable[tuple[int, Hashable, float | RepeatedTimeError]],
) -> dict[int, float]:
    """By line, the repeated times that order decides. A row is its line, series and time."""
    whole, each = _Series(), defaultdict[Hashable, _Series](_Series)
    for line, key, time in rows:
        reading = (time, 0.0) if isinstance(time, float) else (time.first_s, time.repeat_s)
        whole.add(line, *reading)
        each[key].add(line, *reading)
    # Rare events, such as switching, show their order only in the table as a whole.
    found = whole.times_s(0)
    for series in each.values():
        found |= series.times_s(_MOST_DISORDER)
    return found


def _turns(run: list[_Step], way: int) -> list[int]:
    return [at for at, (a, b) in enumerate(pairwise(run), 1) if way * (b.time_s - a.time_s) < 0]


def _is_in_order(run: list[_Step], before: _Step | None, after: _Step | None, way: int) -> bool:
    return (
        len(_turns(run, way)) <= 1
        and all(abs(step.time_s - run[0].time_s) < step.repeat_s for step in run)
        and (before is None or way * (run[0].time_s - before.time_s) > 0)
        and (after is None or way * (after.time_s - run[-1].time_s) > 0)
    )


def _read(run: list[_Step], neighbours: list[_Step], way: int) -> dict[int, float]:
    rows = [(line, step) for step in run for line in step.lines]
    if turns := _turns(run, way):
        turn = sum(len(step.lines) for step in run[: turns[0]])
    elif len(run) == 1 and neighbours and all(_is_hourly(run[0], step) for step in neighbours):
        turn = len(rows) // 2
    else:
        return {}
    return {
        line: step.time_s + step.repeat_s * ((at >= turn) == (way > 0))
        for at, (line, step) in enumerate(rows)
    }


def _is_hourly(step: _Step, neighbour: _Step) -> bool:
    """Whether a time that is written twice is two hours, and not one record written twice."""
    gap_s = max(step.time_s - neighbour.time_s, neighbour.time_s - step.time_s - step.repeat_s)
    return gap_s >= step.repeat_s and len(step.lines) == 2 * len(neighbour.lines)
