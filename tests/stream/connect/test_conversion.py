"""What is sent of a feed's documents, and what is not."""

import json
import time

import pytest

from riskcore import read_network
from stream.connect.conversion import Converter
from stream.connect.groups import feed_fingerprint, group_name
from stream.connect.subjects import SWITCHING, Subjects
from stream.events.batch import Rejection
from stream.events.files.mapper import Mapper
from stream.settings import Feed


@pytest.fixture(scope="module")
def network(two_feeders):
    return read_network(two_feeders)


def reading(**fields):
    return {"type": "loading", "time": int(time.time()), "device": "B1", "current_a": 300} | fields


def sent(converted):
    return [json.loads(event.message) for event in converted.events]


def codes(converted):
    return [(fault.rejection.position, fault.rejection.code) for fault in converted.faults]


def test_an_exception_in_mapping_costs_only_its_own_document(network):
    class Fragile(Mapper):
        def map(self, documents):
            if "poison" in documents:
                raise ZeroDivisionError
            return super().map(documents)

    documents = [reading(current_a=amperes) for amperes in range(9)]
    documents[2], documents[5], documents[8] = "poison", reading(device="nowhere"), "poison"
    converted = Converter(network, Fragile(network)).convert(documents)
    assert [event["current_a"] for event in sent(converted)] == [0, 1, 3, 4, 6, 7]
    assert codes(converted) == [(2, "mapping_failed"), (5, "unknown_device"), (8, "mapping_failed")]


def test_a_bad_value_is_never_sent_but_a_feed_of_changes_withdraws_its_last(network):
    frame = {"type": "loading", "time": 1.7e9, "devices": ["B1", "B2"], "currents_a": [1, 2]}
    documents = [
        reading(quality="bad"),
        reading(quality="bad", on_change=True, time=1.7e9, raw=300),
        frame | {"Quality": "uncertain", "on_change": True},
        {"type": "switching", "time": 1.7e9, "device": "K11", "state": "open", "quality": "bad"},
    ]
    converted = Converter(network, Mapper(network)).convert(documents)
    notice = {"type": "loading", "time": 1.7e9, "on_change": True, "quality": "bad"}
    assert sent(converted) == [notice | {"device": device} for device in ("B1", "B1", "B2")]
    assert codes(converted) == [(at, "bad_quality") for at in range(4)]


def test_an_event_that_the_broker_would_refuse_is_not_offered_to_it(network):
    converted = Converter(network, Mapper(network)).convert([reading(note="x" * 1_048_400)])
    assert (sent(converted), codes(converted)) == ([], [(0, "too_large")])


def test_only_copies_of_one_feed_share_a_group():
    feeds = [
        Feed(topic="scada", mapping="telegraf", tags="/etc/north.csv"),
        Feed(topic="scada", mapping="telegraf", tags="/etc/south.csv"),
        Feed(topic="scada", mapping="opc.toml", tags="/etc/north.csv"),
        Feed(topic="metar"),
        Feed(poll="metar"),
        Feed(poll="nws"),
    ]
    assert len({group_name("p", feed) for feed in feeds}) == len(feeds)
    moved = Feed(topic="scada", mapping="telegraf", tags="/srv/north.csv")
    assert group_name("p", moved) == group_name("p", feeds[0])


def test_copies_agree_if_their_files_and_stations_do(tmp_path):
    def of_tags(text):
        (tmp_path / "tags.csv").write_bytes(text)
        return feed_fingerprint(Feed(topic="a", mapping="telegraf", tags=f"{tmp_path}/tags.csv"))

    def of_stations(*stations):
        return feed_fingerprint(Feed(poll="metar", stations=stations))

    assert of_tags(b"tag\nA\n") == of_tags(b"tag\r\nA") != of_tags(b"tag\nB\n")
    assert of_stations("KJFK", "KORD") == of_stations("KORD", "KJFK") != of_stations("KJFK")


@pytest.mark.parametrize(
    ("value", "switched", "is_lost"),
    [
        (b'{"fields": {"Switch.I": -1}}', set(), False),
        (b'{"fields": {"Switch.I": -1, "K11 pos": 0}}', set(), True),
        (b'{"fields": {"Switch.I": -1, "K11 pos": 2}}', {(0, "K11")}, False),
        (b'{"fields": {"K11 pos": 2, "4711": 3}}', {(0, "K11"), (1, "K12")}, True),
        (b'{"address": 4711, "value": 1, "ti', set(), True),
    ],
)
def test_a_breaker_position_is_lost_if_its_tag_gave_no_event(
    value, switched, is_lost, network, tmp_path
):
    tags = tmp_path / "tags.csv"
    tags.write_text("tag,device,quantity\nSwitch.I,B1,current_a\nK11 pos,K11,state\n4711,K12,state")
    subjects = Subjects(network, Feed(topic="scada", mapping="telegraf", tags=str(tags)))
    found = subjects.of(Rejection(0, "bad_field", "Switch.I is negative"), b"", value, switched)
    assert (found == SWITCHING) == is_lost
