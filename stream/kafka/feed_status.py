"""How the findings of `gridrisk connect` reach every worker: the compacted topic `FEEDS`.

Each message holds for a stated time. A feed's heartbeat is keyed by the feed, and a finding by its
feed, code and subject. No key names a copy of connect, so copies can come and go: a feed is up
while any copy says so, and a finding outlives the copy that sent it.

A copy sends `heartbeat` every `HEARTBEAT_S` for each of its feeds, and `gave_events` and `rejected`
along with the events and dead letters. A feed's id is the end of its consumer group's name.
"""

import time
from collections.abc import Iterable, Iterator, Sequence
from typing import Literal

import msgspec
from msgspec.structs import replace

from riskcore.times import DAY_S, format_time
from stream.engine.findings import SEVERITIES, Code, Finding
from stream.events.batch import Batch, Rejection
from stream.events.validation import shown
from stream.runtime import feed_checks

HEARTBEAT_S = 10.0
DOWN_AFTER_S = 45.0
# The subject of a copy's finding that its share of a topic gives no events. Another share may.
NO_EVENTS = "no events"
_MOST_TEXT = 1000
_MOST_FINDINGS = 100
_UNREADABLE_FOR_S = 300.0

Message = tuple[bytes, bytes | None]  # a key and a value


class _Status(msgspec.Struct, omit_defaults=True):
    """A feed's heartbeat or, with a code, one of its findings, or word that it has events."""

    version: Literal[1]
    feed: str
    sent_s: float
    for_s: float
    code: str = ""
    message: str = ""
    mend: str = ""
    subject: str = ""
    since_s: float | None = None
    fingerprint: str = ""  # of what every copy of the feed must have alike
    has_events: bool = False


def heartbeat(
    feed: str, findings: Iterable[Finding] = (), for_s: float = DOWN_AFTER_S, fingerprint: str = ""
) -> list[Message]:
    """Says that a feed is served, and what is wrong with it now.

    The findings last as long as the heartbeat, so there is no calm between them and `feed_down`.
    """
    now_s = time.time()
    beat = _Status(1, feed, now_s, for_s, fingerprint=fingerprint)
    messages: list[Message] = [(feed.encode(), msgspec.json.encode(beat))]
    for finding in findings:
        # Lost messages stay lost when the copy that noticed is restarted.
        loss_s = finding.since_s if finding.code == "topic_reset" else None
        messages.append(incident(feed, finding, loss_s + DAY_S - now_s if loss_s else for_s))
    return messages


def gave_events(feed: str, for_s: float) -> Message:
    """Overrules any copy's finding of `NO_EVENTS` for this long."""
    status = _Status(1, feed, time.time(), for_s, has_events=True)
    return f"{feed}/events".encode(), msgspec.json.encode(status)


def incident(feed: str, finding: Finding, for_s: float) -> Message:
    """A finding that stands for this long, unless it is sent again."""
    texts = (text[:_MOST_TEXT] for text in (finding.message, finding.mend, finding.subject))
    message, mend, subject = texts
    fields = finding.code, message, mend, subject, finding.since_s
    value = msgspec.json.encode(_Status(1, feed, time.time(), for_s, *fields))
    return f"{feed}/{finding.code}/{subject}".encode(), value


def rejected(
    feed: str,
    rejections: Sequence[Rejection],
    messages: Sequence[bytes],
    event_type: str | None = None,
) -> list[Message]:
    """The findings that a worker would give for these rejections, at most one of each kind.

    Without `event_type`, each rejected message is searched for its type. So give the events if
    there are any, and "switching" for messages that may have held a breaker's position.
    """
    found = feed_checks.rejections(Batch(rejections=list(rejections)), messages, event_type)
    return [
        incident(feed, finding._replace(message=f"Feed {feed}: {finding.message}"), for_s)
        for finding, for_s in found
    ]


def retirement(feed: str) -> Message:
    """Makes the workers forget a feed and its findings, until its next heartbeat."""
    return feed.encode(), None


class FeedStatuses:
    """What a worker has heard. Its times are monotonic, so that clocks need not agree."""

    def __init__(self) -> None:
        self._heard: dict[bytes, tuple[_Status, float]] = {}  # and until when it holds
        self._files: dict[tuple[str, str], float] = {}  # by feed and fingerprint, the same

    @property
    def feed_ids(self) -> list[str]:
        return sorted({status.feed for status, _ in self._heard.values()})

    def take(self, key: bytes, value: bytes | None, now_s: float, is_news: bool) -> None:
        """`is_news` if it was written just now. An older message's age comes from its date."""
        if value is None:
            self._heard = {
                other: heard
                for other, heard in self._heard.items()
                if key not in (other, heard[0].feed.encode())
            }
            return
        try:
            status = msgspec.json.decode(value, type=_Status)
        except (msgspec.MsgspecError, ValueError, RecursionError):
            name = key.decode(errors="replace")
            message = f"The status of the feed {shown(name)} cannot be read, so it is not known."
            mend = "Run the same release for the workers and for `gridrisk connect`."
            status = _Status(1, name, time.time(), _UNREADABLE_FOR_S, "feed_down", message, mend)
        age_s = 0.0 if is_news else max(time.time() - status.sent_s, 0.0)
        until_s = now_s + status.for_s - age_s
        if status.fingerprint:
            self._compare_copies(key, status, now_s, until_s)
        self._heard[key] = status, until_s

    def _compare_copies(self, key: bytes, beat: _Status, now_s: float, until_s: float) -> None:
        """A restart changes the fingerprint once. Copies that differ change it back and forth."""
        self._files = {files: end_s for files, end_s in self._files.items() if end_s > now_s}
        is_changed = key in self._heard and self._heard[key][0].fingerprint != beat.fingerprint
        if is_changed and (beat.feed, beat.fingerprint) in self._files:
            message = (
                f"The copies of `gridrisk connect` that share the feed {beat.feed} have different "
                "mappings, tags or stations, so some of its events are missing."
            )
            mend = "Give them the same. If they are separate feeds, give their files other names."
            differing = replace(beat, code="feed_down", message=message, mend=mend)
            self._heard[key + b"/copies"] = differing, until_s
        self._files[beat.feed, beat.fingerprint] = until_s

    def findings(self, now_s: float) -> list[Finding]:
        self._heard = {
            key: (status, until_s)
            for key, (status, until_s) in self._heard.items()
            if until_s > now_s or not (status.code or status.has_events)
        }
        order = list(SEVERITIES)
        found = sorted(self._findings(now_s), key=lambda finding: order.index(finding.code))
        return found[:_MOST_FINDINGS]

    def _findings(self, now_s: float) -> Iterator[Finding]:
        with_events = {status.feed for status, _ in self._heard.values() if status.has_events}
        for key, (status, until_s) in self._heard.items():
            subject = f"connect {key!r}"
            if status.subject.endswith(NO_EVENTS) and status.feed in with_events:
                continue
            if status.code:
                # A later release's code is shown as a warning, since its severity is unknown.
                code: Code = status.code if status.code in SEVERITIES else "feed_down"
                message, mend = status.message[: 2 * _MOST_TEXT], status.mend[:_MOST_TEXT]
                yield Finding(code, message, mend, subject, _plausible(status.since_s))
            elif until_s <= now_s:
                last_s, name = _plausible(status.sent_s), status.feed[:_MOST_TEXT]
                since = f" since {format_time(int(last_s))}" if last_s else ""
                yield Finding(
                    "feed_down",
                    f"No `gridrisk connect` has served the feed {name}{since}, "
                    "so its events are missing.",
                    "Start it again. If the feed is no longer wanted, run "
                    f"`gridrisk connect NETWORK --retire {name}`.",
                    subject,
                    last_s,
                )


def _plausible(time_s: float | None) -> float | None:
    return time_s if time_s and 0 < time_s < 1e11 else None
