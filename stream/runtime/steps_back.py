"""The wall clock's steps back, which may yet turn out to be the mistake."""

import msgspec

from stream.engine.view import View
from stream.events.batch import Batch
from stream.events.files.state_file import StoredEvents

_MOST_KEPT = 8


class StepBack(msgspec.Struct):
    """One step, and the events that it dated again, with their own times."""

    from_s: float
    to_s: float
    originals: StoredEvents


class StepsBack(msgspec.Struct, frozen=True):
    """Those whose start the clock has not reached again, oldest first. The state file has them."""

    steps: tuple[StepBack, ...] = ()

    def with_step(self, view: View, to_s: float) -> "StepsBack":
        readings = view.readings()
        reports = [report for report in view.reports() if to_s < report.time_s <= view.now_s]
        originals = StoredEvents.of_batch(
            Batch(readings[readings.time_s > to_s], reports), view.network
        )
        return StepsBack((*self.steps, StepBack(view.now_s, to_s, originals))[-_MOST_KEPT:])

    def split(self, time_s: float) -> tuple[list[StepBack], "StepsBack"]:
        """The steps that began by this time, newest first, and the others."""
        reached = [step for step in reversed(self.steps) if step.from_s <= time_s]
        others = tuple(step for step in self.steps if step.from_s > time_s)
        return reached, StepsBack(others) if reached else self
