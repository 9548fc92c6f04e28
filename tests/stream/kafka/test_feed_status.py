"""What a worker makes of the messages in which `gridrisk connect` tells of its feeds."""

import json
import time

import pytest

from stream.engine.findings import Finding
from stream.events.batch import Rejection
from stream.kafka import feed_status
from stream.kafka.feed_status import FeedStatuses, gave_events, heartbeat, rejected, retirement

STUCK = Finding("feed_down", "The registry is away.", "Start it.")
UNKNOWN = [Rejection(0, "bad_quality", "the position is 3")]


def hear(statuses, now_s, messages, is_news=True):
    for key, value in messages:
        statuses.take(key, value, now_s, is_news)


def told(statuses, now_s):
    return [(finding.code, finding.message) for finding in statuses.findings(now_s)]


def changed(message, **fields):
    return message[0], json.dumps(json.loads(message[1]) | fields).encode()


def test_a_feed_is_down_only_when_no_copy_serves_it():
    statuses = FeedStatuses()
    hear(statuses, 0, heartbeat("scada") + heartbeat("metar"))
    hear(statuses, 40, heartbeat("scada"))  # from the copy that took over
    assert told(statuses, 44) == []
    [down] = statuses.findings(46)
    assert (down.code, down.severity) == ("feed_down", "warning")
    assert "feed metar since" in down.message
    assert "--retire metar" in down.mend
    assert len(statuses.findings(1e9)) == 2
    hear(statuses, 1e9, heartbeat("scada") + heartbeat("metar"))
    assert told(statuses, 1e9) == []


def test_one_copys_finding_stands_beside_anothers_calm_and_leaves_no_gap():
    statuses = FeedStatuses()
    hear(statuses, 0, heartbeat("scada", [STUCK]) + heartbeat("scada"))
    assert told(statuses, 44.9) == [("feed_down", STUCK.message)]
    [(_, message)] = told(statuses, 45)
    assert "No `gridrisk connect`" in message


def test_a_topic_gives_no_events_only_if_no_copys_share_does():
    barren = Finding("feed_down", "No events.", subject=f"scada {feed_status.NO_EVENTS}")
    statuses = FeedStatuses()
    hear(statuses, 0, [gave_events("scada", 3600), gave_events("other", 9999)])
    hear(statuses, 3590, heartbeat("scada", [barren, STUCK]))
    assert told(statuses, 3599) == [("feed_down", STUCK.message)]
    assert told(statuses, 3601) == [("feed_down", "No events."), ("feed_down", STUCK.message)]


def test_copies_with_different_files_are_a_finding_and_a_restart_with_new_ones_is_not():
    statuses = FeedStatuses()
    for now_s, files in ((0, "old"), (10, "old"), (20, "new"), (30, "new"), (60, "old")):
        hear(statuses, now_s, heartbeat("scada", fingerprint=files))
        assert told(statuses, now_s) == []
    hear(statuses, 65, heartbeat("scada", fingerprint="new"))
    [(code, message)] = told(statuses, 65)
    assert (code, "feed scada have different" in message) == ("feed_down", True)
    hear(statuses, 105, heartbeat("scada", fingerprint="new"))
    assert told(statuses, 111) == []


def test_deleted_messages_stand_for_a_day_though_connect_is_restarted():
    lost = Finding("topic_reset", "Two were deleted.", since_s=time.time() - 400)
    statuses = FeedStatuses()
    hear(statuses, 0, heartbeat("scada", [lost]))
    hear(statuses, 85_980, heartbeat("scada"))
    assert told(statuses, 85_980) == [("topic_reset", lost.message)]
    assert told(statuses, 86_010) == []


def test_a_lost_breaker_position_stands_for_a_day_or_until_its_feed_is_retired():
    statuses = FeedStatuses()
    for feed in ("scada", "rtu"):
        hear(statuses, 0, heartbeat(feed, for_s=1e6) + rejected(feed, UNKNOWN, [b""], "switching"))
    assert len({finding.subject for finding in statuses.findings(0)}) == 2
    hear(statuses, 1, [retirement("rtu")])
    [(code, message)] = told(statuses, 86_399)
    assert code == "rejected_switching"
    assert message.startswith("Feed scada: ")
    assert told(statuses, 86_401) == []
    assert len(told(statuses, 2e6)) == 1


@pytest.mark.parametrize(
    ("ahead_s", "is_news", "down_at_s"), [(-3600, True, 45), (-30, False, 15), (3600, False, 45)]
)
def test_a_senders_clock_only_dates_what_was_written_before(
    ahead_s, is_news, down_at_s, monkeypatch
):
    monkeypatch.setattr(feed_status.time, "time", lambda: 1e9)
    statuses = FeedStatuses()
    hear(statuses, 0, [changed(heartbeat("scada")[0], sent_s=1e9 + ahead_s)], is_news)
    assert not statuses.findings(down_at_s - 1)
    assert statuses.findings(down_at_s + 1)


@pytest.mark.parametrize(
    "fields", [{"version": 2}, {"for_s": "long"}, {"code": "new"}, {"sent_s": 1e300, "for_s": 0}]
)
def test_a_status_that_is_not_understood_is_a_warning(fields):
    statuses = FeedStatuses()
    hear(statuses, 0, [changed(heartbeat("scada")[0], **fields)])
    assert [code for code, _ in told(statuses, 1)] == ["feed_down"]
