"""Each switched device's state, and since when it has had it."""

import math

from riskcore.network.kinds import State
from stream.events.batch import Switching

# Control systems repeat states. A closing keeps its time through this many reports of it.
_REPORTS_KEPT = 4


class SwitchingState:
    """The few latest reports of each device that has been switched."""

    def __init__(self) -> None:
        # By device, oldest first: the latest report of not being closed, and the latest after it.
        self._reports: dict[str, list[Switching]] = {}

    def apply(self, report: Switching) -> bool:
        """Returns whether the report is new."""
        known = self._reports.get(report.device, [])
        reports = sorted({*known, report})
        openings = [at for at, some in enumerate(reports) if some.state != State.CLOSED]
        closed_from = openings[-1] + 1 if openings else 0
        kept = reports[:closed_from][-1:] + reports[closed_from:][-_REPORTS_KEPT:]
        self._reports[report.device] = kept
        return kept != known

    def state(self, device: str) -> int:
        return self._reports[device][-1].state

    def closed_at_s(self, device: str, normally_open: bool) -> float:
        """-inf for a device that is not closed, or that is not known ever to have been open."""
        reports = self._reports[device]
        if reports[0].state != State.CLOSED:
            return reports[1].time_s if len(reports) > 1 else -math.inf
        return reports[0].time_s if normally_open else -math.inf

    def contents(self) -> list[Switching]:
        return [report for reports in self._reports.values() for report in reports]
