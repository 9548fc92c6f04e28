"""Each device's last fault or planned outage, from its outage events."""

import math
from bisect import bisect_left
from typing import NamedTuple

from riskcore.network.model import Network
from riskcore.times import DAY_S, HOUR_S
from stream.engine.findings import Finding, named
from stream.events.batch import Outage

LAPSE_WARNING_S = DAY_S
# A device's reports are thinned at twice this many. Repeats matter only if others arrive late.
_MOST_KEPT = 32
_NEWEST_KEPT = 8


class Episode(NamedTuple):
    """One fault or planned outage. Reports that come while it is open prolong it."""

    start_s: float
    until_s: float
    lapses: bool  # nobody has said when it ends
    planned: bool
    cause: str

    @property
    def end_s(self) -> float:
        return math.inf if self.lapses else self.until_s


class FaultState:
    """The outage events that still matter. Their order of arrival does not."""

    def __init__(self, network: Network, hold_h: float) -> None:
        self._network, self._hold_h, self._hold_s = network, hold_h, hold_h * HOUR_S
        self._lapse_kept_s = max(self._hold_s, LAPSE_WARNING_S)
        self._reports: dict[str, list[Outage]] = {}  # by device, oldest first
        self.episodes: dict[str, Episode] = {}
        self.next_change_s = math.inf  # never later than the next end
        self._next_forgetting_s = math.inf
        self.revision = 0

    def apply(self, report: Outage, now_s: float) -> None:
        reports = self._reports.setdefault(report.device, [])
        at = bisect_left(reports, _order(report), key=_order)
        if reports[at : at + 1] == [report]:
            return
        reports.insert(at, report)
        if at == len(reports) - 1:
            episode = self._last_episode([report], self.episodes.get(report.device))
        else:
            episode = self._last_episode(reports)
        if len(reports) >= 2 * _MOST_KEPT:
            self._thin(reports, episode)
        if episode:
            self.episodes[report.device] = episode
            if episode.until_s > now_s:
                self.next_change_s = min(self.next_change_s, episode.until_s)
        # Only the clock forgets, since an old report may be the start of a long outage.
        self._next_forgetting_s = min(self._next_forgetting_s, self._forgotten_s(report.device))
        self.revision += 1

    def advance(self, now_s: float) -> None:
        if now_s < min(self.next_change_s, self._next_forgetting_s):
            return
        for name in [name for name in self._reports if self._forgotten_s(name) <= now_s]:
            del self._reports[name]
            self.episodes.pop(name, None)
        ends_s = (each.until_s for each in self.episodes.values() if each.until_s > now_s)
        self.next_change_s = min(ends_s, default=math.inf)
        self._next_forgetting_s = min(map(self._forgotten_s, self._reports), default=math.inf)
        self.revision += 1

    def contents(self) -> list[Outage]:
        return [report for reports in self._reports.values() for report in reports]

    def findings(self, now_s: float) -> list[Finding]:
        found = []
        if lapsed := [
            name
            for name, each in self.episodes.items()
            if each.lapses and each.until_s <= now_s < each.until_s + LAPSE_WARNING_S
        ]:
            message = (
                f"Nobody ended the outage of {named(lapsed)}. "
                f"It lapsed after {self._hold_h:g} h, and is no longer shown."
            )
            mend = 'Send an outage event for each: with "restored": true if it is over.'
            found.append(Finding("fault_lapsed", message, mend))
        index = self._network.device_index
        if lost := [
            n for n, each in self.episodes.items() if n not in index and each.until_s > now_s
        ]:
            message = f"The outage of {named(lost)} no longer counts: the network lacks the id."
            mend = "If a device was renamed, send its outage under the new id."
            found.append(Finding("state_orphaned", message, mend, "outage"))
        return found

    def _last_episode(self, reports: list[Outage], last: Episode | None = None) -> Episode | None:
        for report in reports:
            if report.restored:
                # It also answers a lapse, and lets what the fault left dead be restored.
                if last and report.time_s < last.until_s + last.lapses * self._lapse_kept_s:
                    last = last._replace(until_s=report.time_s, lapses=False)
                continue
            lapses = report.end_s == math.inf
            until_s = report.time_s + self._hold_s if lapses else report.end_s
            this = Episode(report.time_s, until_s, lapses, report.planned, report.cause)
            if last and report.time_s < last.until_s:
                cause = last.cause if report.cause == "unknown" else report.cause
                planned = last.planned and report.planned
                this = this._replace(start_s=last.start_s, planned=planned, cause=cause)
            last = this
        return last

    def _thin(self, reports: list[Outage], episode: Episode | None) -> None:
        """Drops the older reports without which the episode is the same."""
        for at in range(-len(reports), -_NEWEST_KEPT):
            if self._last_episode(reports[:at] + reports[at + 1 :]) == episode:
                del reports[at]
        del reports[:-_MOST_KEPT]

    def _forgotten_s(self, name: str) -> float:
        """Until then, a report that is as late as the hold could still join these."""
        episode, last_s = self.episodes.get(name), self._reports[name][-1].time_s
        ended_s = episode.until_s if episode and not episode.lapses else last_s
        return max(ended_s, last_s) + self._hold_s + self._lapse_kept_s


def _order(report: Outage) -> tuple[float, bool, bool, Outage]:
    """At one time, a fault holds against a restoration, and a stated end against none."""
    return report.time_s, not report.restored, report.end_s < math.inf, report
