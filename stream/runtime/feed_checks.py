"""Findings about events as they arrive: those that are rejected, too old or dated ahead."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from riskcore.times import DAY_S, HOUR_S, format_time
from stream.engine.findings import Finding
from stream.events.batch import Batch, Outage, Switching, WeatherReport
from stream.events.schemas import EVENT_TYPES

# A finding, and for how many seconds it stands.
Timed = tuple[Finding, float]

_RECENT_S = 300.0
_AHEAD_S = 300.0
_MOST_INSPECTED = 10_000
# A rejected message may not even be JSON, so its type is found by pattern.
_STATED_TYPE = re.compile(rb'"type"\s*:\s*"(%b)' % "|".join(EVENT_TYPES).encode(), re.IGNORECASE)
_SWITCHING_WORDS = re.compile(rb'switch|"state"', re.IGNORECASE)


def rejections(batch: Batch, messages: Sequence[bytes], event_type: str | None) -> Iterator[Timed]:
    """One lost switching event, work or outage leaves the state wrong for long."""
    reasons = {
        event_type or _likely_type(messages[rejection.position]): rejection.reason
        for rejection in batch.rejections[-_MOST_INSPECTED:]
    }
    for _, reason in batch.ignored[-1:]:
        reasons.setdefault("outage", reason)
    for kind, reason in reasons.items():
        if kind == "switching":
            message = f"A switching event was rejected, so a switch may be shown wrongly: {reason}."
            mend = "Correct the sender, and send the state again."
            yield Finding("rejected_switching", message, mend), DAY_S
        elif kind in ("weather", "construction", "outage"):
            article = "an" if kind == "outage" else "a"
            message = f"All or part of {article} {kind} event was rejected: {reason}."
            finding = Finding("rejected_reports", message, "Correct the sender or sensor.", kind)
            yield finding, HOUR_S if kind == "weather" else DAY_S
        else:
            message = f"Events are being rejected, most recently for this reason: {reason}."
            yield Finding("rejected_events", message, "Correct the sender."), _RECENT_S


def _likely_type(message: bytes) -> str | None:
    if stated := _STATED_TYPE.search(message):
        return stated[1].decode().lower()
    return "switching" if _SWITCHING_WORDS.search(message) else None


def expired(on_event_clock: bool) -> Timed:
    mend = (
        "If events dated too late have set the clock, restart the server. With --state, start it "
        "once with --clock wall first. With Kafka, play the right events into new topics."
        if on_event_clock
        else "Check the senders' clocks, or play history with --clock event."
    )
    message = "Events are arriving already expired, and count for nothing."
    return Finding("expired_events", message, mend), _RECENT_S


def dated_ahead(batch: Batch, now_s: float) -> Iterator[Timed]:
    """An observation cannot be of the future, and it does not count until its time."""
    times_s = [
        each.time_s
        for each in batch.reports
        if isinstance(each, WeatherReport | Switching)
        or (isinstance(each, Outage) and each.is_failure)
    ]
    latest_s = float(np.max(batch.readings.time_s, initial=max(times_s, default=now_s)))
    if latest_s > now_s + _AHEAD_S:
        message = f"Events are dated as late as {format_time(latest_s)}, and do not count yet."
        mend = "Check the senders' clocks and time zones."
        yield Finding("future_events", message, mend), min(latest_s - now_s, DAY_S)


def dropped_ahead() -> Timed:
    message = "Too many events are dated ahead of now, so the furthest were dropped."
    return Finding("future_events", message, "Send them nearer their time.", "dropped"), DAY_S
