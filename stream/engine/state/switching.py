"""Each switched device's state, and since when it has had it."""

import math
from bisect import bisect_left

import numpy as np
from msgspec.structs import replace

from riskcore.arrays import Floats, Ints
from riskcore.network.kinds import STATE_NAMES, State
from riskcore.network.model import Network
from riskcore.restoration.switchgear import Switched
from riskcore.times import DAY_S
from stream.engine.findings import Finding, named
from stream.events.batch import Switching

# Control systems repeat states. The first report of a change is always kept. Repeats matter only
# if the opposite arrives late and falls among them, so the devices share a fixed number of those.
REPEATS_SHARED = 2048
_LEAST_KEPT = 6
# A device may have been removed on purpose, so its warning ends after this long.
ORPHAN_WARNING_S = DAY_S


def _is_closed(report: Switching) -> bool:
    return report.state == State.CLOSED


class SwitchingState:
    """The reports that decide the state of each device that has been switched."""

    def __init__(self, network: Network) -> None:
        self._network = network
        # By device, oldest first: the last report before it last opened or closed, and all since.
        self._reports: dict[str, list[Switching]] = {}
        # Before those: the reports that say since when it had had its previous state.
        self._earlier: dict[str, list[Switching]] = {}
        self._ties: set[str] = set()
        self.revision = 0  # grows when the time of a device's last change does
        # The devices that the network lacks, and since when; inf until the clock next moves.
        self._missing_s: dict[str, float] = {}

    def apply(self, report: Switching) -> bool:
        """Returns whether the report is new."""
        self._note_device(report)
        report = Switching(report.time_s, report.device, report.state)
        reports = self._reports.setdefault(report.device, [])
        at = bisect_left(reports, report)
        is_outdated = (
            at == 0 and bool(reports) and _is_closed(reports[0]) != _is_closed(reports[-1])
        )
        if reports[at : at + 1] == [report]:
            return False
        if is_outdated:
            return self._keep_earlier(report.device, [report])
        before_s = self._changed_at_s(report.device) if reports else -math.inf
        reports.insert(at, report)
        # All but the first were alike, so only the new one or the one before it can differ.
        is_closed = _is_closed(reports[-1])
        if _is_closed(report) == is_closed:
            at = at - 1 if at and _is_closed(reports[at - 1]) != is_closed else 0
        if passed := reports[:at]:
            del reports[:at]
            self._keep_earlier(report.device, passed)
        self.revision += self._changed_at_s(report.device) != before_s
        half = max(REPEATS_SHARED // len(self._reports), _LEAST_KEPT) // 2
        del reports[half:-half]
        return True

    def _keep_earlier(self, device: str, passed: list[Switching]) -> bool:
        """Keeps the last report before the previous state, and its first and last repeats."""
        known, was_closed = self._earlier.get(device, []), _is_closed(self._reports[device][0])
        reports = sorted({*known, *passed})
        others = [at for at, report in enumerate(reports) if _is_closed(report) != was_closed]
        del reports[: max(others, default=0)]
        del reports[_LEAST_KEPT // 2 : -_LEAST_KEPT // 2]
        self._earlier[device] = reports
        return reports != known

    def _note_device(self, report: Switching) -> None:
        name, is_tie = report.device, report.is_tie
        if (row := self._network.device_index.get(name)) is not None:
            is_tie = bool(self._network.devices.normally_open[row])
        else:
            self._missing_s[name] = min(report.missing_since_s, self._missing_s.get(name, math.inf))
        if is_tie:
            self._ties.add(name)

    def advance(self, now_s: float) -> None:
        if math.isfinite(now_s):
            self._missing_s = {name: min(at_s, now_s) for name, at_s in self._missing_s.items()}

    def state(self, device: str) -> int:
        return self._reports[device][-1].state

    def closed_at_s(self, device: str) -> float:
        """-inf for a device that is not closed, or that is not known ever to have been open."""
        return self._changed_at_s(device) if _is_closed(self._reports[device][-1]) else -math.inf

    def history(self, device: str) -> Switched:
        """A tie is taken to have been open for as long as is known, and any other device closed."""
        first, last = self._reports[device][0], self._reports[device][-1]
        earlier = self._earlier.get(device, ())
        first = next((each for each in earlier if _is_closed(each) == _is_closed(first)), first)
        is_normal_first = _is_closed(first) != (device in self._ties)
        earlier_s = (
            -math.inf if is_normal_first or _is_closed(first) == _is_closed(last) else first.time_s
        )
        times_s = earlier_s, self._changed_at_s(device)
        opened_s, closed_s = times_s if _is_closed(last) else times_s[::-1]
        return Switched(opened_s, closed_s, last.time_s, first.time_s)

    def changes(self) -> tuple[Ints, Floats]:
        """The network's devices that have been switched, and when each last opened or closed."""
        names = [name for name in self._reports if name not in self._missing_s]
        return self._network.rows_of(names), np.array(list(map(self._changed_at_s, names)))

    def _changed_at_s(self, device: str) -> float:
        reports = self._reports[device]
        if _is_closed(reports[0]) != _is_closed(reports[-1]):
            return reports[1].time_s
        return reports[0].time_s if _is_closed(reports[0]) == (device in self._ties) else -math.inf

    def contents(self) -> list[Switching]:
        return [
            replace(
                report,
                is_tie=name in self._ties,
                missing_since_s=self._missing_s.get(name, math.inf),
            )
            for name, reports in self._reports.items()
            for report in (*self._earlier.get(name, ()), *reports)
        ]

    def findings(self, now_s: float) -> list[Finding]:
        lost = [
            f"{name} ({STATE_NAMES[self.state(name)]})"
            for name, since_s in self._missing_s.items()
            if now_s < since_s + ORPHAN_WARNING_S
            and self.state(name) != (State.OPEN if name in self._ties else State.CLOSED)
        ]
        if not lost:
            return []
        message = f"The switch state of {named(lost)} no longer counts: the network lacks the id."
        mend = "If a device was renamed, send its state under the new id."
        return [Finding("state_orphaned", message, mend, "switching")]
