"""Keeps a monitor with the wall clock when that steps ahead or back."""

import math
import time

from riskcore.times import HOUR_S
from stream.engine.findings import Finding
from stream.engine.monitor import Monitor
from stream.runtime.finding_log import FindingLog
from stream.runtime.state_keeper import StateKeeper
from stream.runtime.state_store import ClockStep
from stream.runtime.steps_back import StepsBack

# A wall clock that goes back by less than this is simply waited for.
CLOCK_STEP_S = 30.0


class WallClock:
    """Notices steps by comparing the wall clock with monotonic time."""

    def __init__(self, finding_log: FindingLog) -> None:
        self._finding_log = finding_log
        self._offset_s = time.time() - time.monotonic()
        self.steps_back = StepsBack()

    def follow(
        self, monitor: Monitor, time_s: float, is_complete: bool, keeper: StateKeeper | None
    ) -> None:
        """Call before scoring at `time_s`. The monitor goes back only if its state is complete."""
        offset_s = time.time() - time.monotonic()
        step_s, self._offset_s = offset_s - self._offset_s, offset_s
        if is_complete and time_s < monitor.now_s - CLOCK_STEP_S - monitor.settings.server.tick_s:
            step_s = time_s - monitor.now_s
            if keeper:
                keeper.add_clock_step(ClockStep(monitor.now_s, time_s))
            self.steps_back = self.steps_back.with_step(monitor.view, time_s)
            monitor.rewind(time_s, redate=True)
        elif step_s > CLOCK_STEP_S and not self.restore_dates(monitor, time_s, keeper):
            # Alerts are judged through the tick that has passed, but not through the step.
            passed_s = math.ceil(time_s - step_s + monitor.settings.server.tick_s)
            if is_complete and math.isfinite(monitor.now_s) and passed_s > monitor.now_s:
                monitor.advance(min(passed_s, time_s))
            monitor.jump(time_s)
        # A clock that has merely run on to where it stepped from was right to step.
        self.steps_back = self.steps_back.split(time_s)[1]
        if abs(step_s) > CLOCK_STEP_S:
            way = "ahead" if step_s > 0 else "back"
            message = f"The wall clock stepped {way} by {abs(step_s):,.0f} s, and scoring followed."
            finding = Finding("clock_stepped", message, "Check this machine's time service.")
            self._finding_log.record(finding, HOUR_S)

    def restore_dates(self, monitor: Monitor, time_s: float, keeper: StateKeeper | None) -> bool:
        """Undoes the steps back that a step ahead to this time corrects. Says if there were any."""
        corrected, self.steps_back = self.steps_back.split(time_s + CLOCK_STEP_S)
        network = monitor.view.network
        for step in corrected:
            originals, at_s = step.originals.batch(network), max(time_s, step.from_s)
            monitor.restore_dates(originals, step.from_s, step.to_s, at_s)
            if keeper:
                keeper.add_clock_step(ClockStep(step.from_s, step.to_s, is_undone=True))
                keeper.add(originals, monitor)
        return bool(corrected)
