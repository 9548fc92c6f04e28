"""Driving a monitor through past events."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from riskcore.arrays import Ints
from riskcore.errors import InputError, Problem
from riskcore.times import format_time
from stream.engine.monitor import Monitor, OnStep
from stream.events.batch import Batch

MAX_STEPS = 2_000_000


def replay_to(monitor: Monitor, batches: Iterable[Batch], time_s: float) -> None:
    """Bring a new monitor to one time, from batches in any order, holding one at a time."""
    monitor.jump(time_s)
    for batch in batches:
        readings = batch.readings[batch.readings.time_s <= time_s]
        reports = [report for report in batch.reports if report.time_s <= time_s]
        monitor.offer(Batch(readings, reports))
    monitor.jump(time_s)


@dataclass(frozen=True)
class Steps:
    """The start, every multiple of `step_s` after it, and the end."""

    start_s: float
    end_s: float
    step_s: float

    def __post_init__(self) -> None:
        span = f"from {format_time(self.start_s)} to {format_time(self.end_s)}"
        if self.end_s < self.start_s:
            mend = "Check --since and --until, which default to the first and last event"
            raise InputError(Problem(f"The replay would run backwards, {span}", mend))
        if len(self) > MAX_STEPS:
            message = f"The replay {span} has {len(self):,} steps, and the limit is {MAX_STEPS:,}"
            raise InputError(Problem(message, "Raise --step, or give --since and --until"))

    def __len__(self) -> int:
        return 1 if self.start_s == self.end_s else len(self._multiples()) + 2

    def __iter__(self) -> Iterator[float]:
        yield self.start_s
        yield from (multiple * self.step_s for multiple in self._multiples())
        if self.end_s > self.start_s:
            yield self.end_s

    def _multiples(self) -> range:
        first = math.floor(self.start_s / self.step_s) + 1
        return range(first, math.ceil(self.end_s / self.step_s))


def replay_steps(
    monitor: Monitor,
    blocks: Iterator[tuple[float, Batch]],
    steps: Steps,
    observers: Sequence[OnStep] = (),
) -> Iterator[float]:
    """Move a new monitor through `History.blocks`. Yields each step's time on reaching it."""

    def notify(changed: Ints | None) -> None:
        for observer in observers:
            observer(changed)

    upcoming = next(blocks, None)

    def due(time_s: float) -> Iterator[tuple[float, Batch]]:
        nonlocal upcoming
        while upcoming and upcoming[0] <= time_s:
            yield upcoming
            upcoming = next(blocks, None)

    # With the clock set first, earlier events take effect as they come and none has to wait.
    monitor.jump(steps.start_s)
    for time_s in steps:
        for first_s, batch in due(time_s):
            # All earlier events have been offered. Moving on now saves memory in a long step.
            if monitor.now_s < (known_s := math.ceil(first_s) - 1):
                monitor.advance(known_s, notify)
            monitor.offer(batch)
        if time_s == steps.start_s:
            monitor.advance(time_s)
            notify(None)
        else:
            monitor.advance(time_s, notify)
        yield time_s
