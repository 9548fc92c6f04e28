"""One weather service over time: when to ask it, what is still to be delivered, and its health."""

import asyncio
import logging
import random
from collections.abc import Awaitable, Callable
from typing import NamedTuple

from stream.engine.findings import Finding
from stream.feeds.client import Client, PollError
from stream.feeds.selection import Selector
from stream.feeds.sources import Reply, Source

log = logging.getLogger(__name__)

FAILURES_FOR_A_FINDING = 3
_FIRST_BACK_OFF_S, _LONGEST_BACK_OFF_S = 120.0, 600.0
_JITTER = 0.2
_REPORT_IT = "Report this, with the log."
_DELIVERY_TIMEOUT_S, _DELIVERY_RETRY_S = 60.0, 5.0

Deliver = Callable[[list[bytes]], Awaitable[object]]


class Clocks(NamedTuple):
    """Reports are dated by the wall clock. Waits use one that cannot step."""

    wall: Callable[[], float]
    steady: Callable[[], float]


class _Health:
    """A run of failures. The first counts at once if nothing has ever worked."""

    def __init__(self) -> None:
        self.failures = self.total_failures = 0
        self.succeeded_s: float | None = None
        self._error: PollError | None = None

    def note(self, error: PollError | None, now_s: float) -> None:
        self._error = error
        self.failures = self.failures + 1 if error else 0
        self.total_failures += bool(error)
        self.succeeded_s = self.succeeded_s if error else now_s

    @property
    def lasting_error(self) -> PollError | None:
        is_lasting = self.failures >= FAILURES_FOR_A_FINDING or self.succeeded_s is None
        return self._error if is_lasting else None


class Poller:
    """Polls one service. Its schedule and counts outlast a change of network or settings."""

    def __init__(self, source: Source, selector: Selector, clocks: Clocks) -> None:
        self.source, self._selector, self._clocks = source, selector, clocks
        self.client = Client(source.base_url, clocks.steady)
        self.polls = self.delivered_events = 0
        self.polling, self.delivery = _Health(), _Health()
        self._poll_at_s = self._deliver_at_s = self._allowed_at_s = clocks.steady()
        self._setbacks = 0
        self._rejections: list[str] = []
        # Events, and until when each is of use.
        self._waiting: dict[bytes, float] = {}
        self._seen: dict[bytes, float] = {}

    def adopt(self, source: Source, selector: Selector) -> None:
        """Polls again as soon as the service allows, since other stations may now count."""
        source.continue_from(self.source)
        self.source, self._selector = source, selector
        self._poll_at_s, self._seen = self._allowed_at_s, {}

    @property
    def is_due(self) -> bool:
        now_s = self._clocks.steady()
        return now_s >= self._poll_at_s or (bool(self._waiting) and now_s >= self._deliver_at_s)

    async def run(self, deliver: Deliver) -> None:
        try:
            if self._clocks.steady() >= self._poll_at_s:
                await self._poll()
        except Exception as error:
            log.exception("The %s poller crashed", self.source.title)
            crash = PollError(f"the poller crashed ({type(error).__name__})", _REPORT_IT)
            self._schedule([crash], is_setback=True)
            self.polling.note(crash, self._clocks.wall())
        self._waiting = _still_of_use(self._waiting, self._clocks.wall())
        if self._waiting:
            await self._deliver(deliver)

    async def _poll(self) -> None:
        source, selector = self.source, self._selector
        if not self.polls:
            about = source.title, source.host, source.interval_s, source.credit
            log.info("Polling %s at %s every %g s.%s", *about)
        self.polls += 1
        # In case this poll is cancelled.
        self._poll_at_s = self._allowed_at_s = self._clocks.steady() + source.least_interval_s
        self.client.contact = source.feed.contact or ""
        replies: list[Reply] = []
        errors: list[PollError] = []
        async for reply in source.replies(self.client, self._clocks.wall()):
            if isinstance(reply, Reply):
                replies.append(reply)
            else:
                errors.append(reply)
                if reply.wait_s:
                    break
        selected = await asyncio.to_thread(selector.select, replies, self._clocks.wall())
        self._schedule(errors, is_setback=bool(errors and not replies))
        errors += selected.errors
        if errors and not self.polling.failures:
            log.info("Polling %s at %s failed: %s", source.title, source.host, errors[0])
        self.polling.note(errors[0] if errors else None, self._clocks.wall())
        self._rejections = selected.rejections
        self._waiting |= {e: end_s for e, end_s in selected.messages.items() if e not in self._seen}
        self._seen = _still_of_use(self._seen, self._clocks.wall()) | selected.messages
        if source is not self.source:  # reloaded meanwhile
            self._poll_at_s, self._seen = self._allowed_at_s, {}

    def _schedule(self, errors: list[PollError], is_setback: bool) -> None:
        source, now_s = self.source, self._clocks.steady()
        self._setbacks = min(self._setbacks + 1, 30) if is_setback else 0
        wait_s = source.interval_s
        if is_setback:
            wait_s = min(wait_s, _FIRST_BACK_OFF_S) * 2**self._setbacks
            wait_s = min(wait_s, max(source.interval_s, _LONGEST_BACK_OFF_S))
        least_s = max([source.least_interval_s, *(error.wait_s for error in errors)])
        self._allowed_at_s = now_s + least_s
        jitter = random.uniform(1, 1 + _JITTER) if errors else 1
        self._poll_at_s = now_s + max(wait_s, least_s) * jitter

    async def _deliver(self, deliver: Deliver) -> None:
        messages = list(self._waiting)
        try:
            async with asyncio.timeout(_DELIVERY_TIMEOUT_S):
                await deliver(messages)
        except Exception as error:
            if not self.delivery.failures:
                log.warning("Cannot deliver the events of %s: %r", self.source.title, error)
            reason = f"its events cannot be delivered ({type(error).__name__})"
            self.delivery.note(PollError(reason, "See the log."), self._clocks.wall())
            self._deliver_at_s = self._clocks.steady() + _DELIVERY_RETRY_S
        else:
            self._waiting = {}
            self.delivered_events += len(messages)
            self.delivery.note(None, self._clocks.wall())

    def findings(self) -> list[Finding]:
        source, findings = self.source, []
        feed, subject = f"{source.title} at {source.host}", f"poll {source.feed.poll}"
        if error := self.delivery.lasting_error or self.polling.lasting_error:
            what = (
                "Forecasts from {} are" if source.event_type == "forecast" else "Weather from {} is"
            )
            message = f"{what.format(feed)} missing: {str(error).rstrip('.')}."
            mend = error.mend or "It is tried again by itself."
            findings.append(Finding("feed_down", message, mend, subject))
        if self._rejections:
            message = f"Part of a reply of {feed} was rejected: {self._rejections[0].rstrip('.')}."
            findings.append(Finding("rejected_reports", message, "The rest is used.", subject))
        return findings


def _still_of_use(events: dict[bytes, float], now_s: float) -> dict[bytes, float]:
    return {event: end_s for event, end_s in events.items() if end_s > now_s}
