"""Keeps the service's findings over time: since when each has stood, and until when it will."""

import logging
import time
from collections.abc import Callable, Iterable

import msgspec

from stream.engine.findings import SEVERITIES, Code, Finding

log = logging.getLogger(__name__)

_MOST_INCIDENTS = 100
_ORDER = list(SEVERITIES)

Key = tuple[Code, str]


class Incident(msgspec.Struct):
    """A finding about something that happened once. Snapshots store these."""

    code: str
    message: str
    mend: str
    subject: str
    since_s: float | None
    remaining_s: float  # a duration, since the wall clock may be what went wrong


class FindingLog:
    """A standing finding lasts while its source reports it, and an incident for a stated time."""

    def __init__(self) -> None:
        self._standing: dict[str, list[Finding]] = {}
        self._incidents: dict[Key, tuple[Finding, float]] = {}  # and its end, in monotonic time
        self._shown: dict[Key, Finding] = {}

    def replace(self, source: str, findings: Iterable[Finding]) -> None:
        """Sets all that one source of findings has to report now."""
        self._standing[source] = list(findings)

    def record(self, finding: Finding, for_s: float) -> None:
        """A repeat of the same code and subject takes the new message, and lasts longer."""
        key, until_s = (finding.code, finding.subject), time.monotonic() + for_s
        self._incidents[key] = finding, max(until_s, self._incidents.pop(key, (finding, 0.0))[1])
        if len(self._incidents) > _MOST_INCIDENTS:
            del self._incidents[next(iter(self._incidents))]

    def end(self, code: Code, is_over: Callable[[str], bool]) -> None:
        """Ends this code's incidents early, where `is_over` says so of their subject."""
        for key in [key for key in self._incidents if key[0] == code and is_over(key[1])]:
            del self._incidents[key]

    def current(self, others: Iterable[Finding], now_s: float) -> list[Finding]:
        """These and `others`, most serious first, each with its time. Logs those that are new."""
        at_s = time.monotonic()
        self._incidents = {key: kept for key, kept in self._incidents.items() if kept[1] > at_s}
        standing = (finding for some in self._standing.values() for finding in some)
        found = [*others, *standing, *(finding for finding, _ in self._incidents.values())]
        before, self._shown = self._shown, {}
        for finding in sorted(found, key=lambda finding: _ORDER.index(finding.code)):
            key = finding.code, finding.subject
            known = before.pop(key, None)
            since_s = finding.since_s or (known and known.since_s) or now_s
            self._shown[key] = finding._replace(since_s=min(since_s, now_s))
            if not known or (finding.severity == "abnormal" and known.message != finding.message):
                level = logging.INFO if finding.severity == "notice" else logging.WARNING
                log.log(level, "%s", finding)
        for finding in before.values():
            log.info("No longer so: %s", finding.message)
        return list(self._shown.values())

    def incidents(self) -> list[Incident]:
        return [
            Incident(*finding[:4], self._shown.get(key, finding).since_s, end_s - time.monotonic())
            for key, (finding, end_s) in self._incidents.items()
        ]

    def restore(self, incidents: Iterable[Incident]) -> None:
        for saved in incidents:
            if saved.code in SEVERITIES and (saved.code, saved.subject) not in self._incidents:
                *fields, remaining_s = msgspec.structs.astuple(saved)
                self.record(Finding(*fields), remaining_s)
