import json
import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from riskcore.network.reader import read_network
from stream.events.batch import Outage, Switching, Weather, Work
from stream.events.decoder import REJECTION_CODES, Decoder
from stream.events.loading import LoadingReader
from stream.settings import ServiceSettings

TIME, TIME_S = "2025-07-15T14:00:00Z", 1752588000.0


@pytest.fixture(scope="module")
def network(two_feeders):
    return read_network(two_feeders, ServiceSettings())


def event(kind, **fields):
    return json.dumps({"type": kind, "time": TIME} | fields).encode()


def reading(**fields):
    return event("loading", **{"device": "T13", "load_ratio": 1.0} | fields)


def readings_of(network, batch):
    ids = [network.devices.ids[row] for row in batch.readings.device]
    return sorted(zip(ids, batch.readings.time_s, batch.readings.load_ratio, strict=True))


def test_every_form_of_reading_becomes_a_load_ratio(network):
    messages = [
        reading(load_ratio=1.25, quality="good"),
        event("loading", device="L11", current_a=150, load_ratio=None),
        event("loading", device="T12", current_a=9, apparent_kva=200, time=TIME_S),
        event("loading", devices=["B1", "C11"], currents_a=[63, 300]),
        event("loading", devices=["T21"], apparent_kvas=[900]),
        event("loading", devices=["T22"], load_ratios=[0]),
    ]
    batch = Decoder(network).decode(messages)
    ratios = {"B1": 0.1, "C11": 0.75, "L11": 0.5, "T12": 0.25, "T13": 1.25, "T21": 0.9, "T22": 0}
    assert readings_of(network, batch) == [(id_, TIME_S, r) for id_, r in ratios.items()]
    assert not batch.rejections


@pytest.mark.parametrize(
    ("message", "report"),
    [
        (
            event("weather", zone="north", wind_ms=14, gust_ms=21, lightning=3, wind_dir=270),
            Weather(TIME_S, "north", wind_ms=14, gust_ms=21, lightning=True),
        ),
        (
            event("weather", zone="north", rain_mm_h=4, lightning=False, gust_ms=None),
            Weather(TIME_S, "north", rain_mm_h=4, lightning=False),
        ),
        (event("weather", zone="north"), Weather(TIME_S, "north")),
        (
            event("construction", id=7, devices=["L11", "C21", "L11"]),
            Work(TIME_S, "7", False, math.inf, TIME_S, ("C21", "L11")),
        ),
        (event("construction", id="a", cancelled=True), Work(TIME_S, "a", True)),
        (
            event("switching", device="TIE", state="out_of_service"),
            Switching(TIME_S, "TIE", 2, is_tie=True),
        ),
        (event("outage", device="L11"), Outage(TIME_S, "L11", "unknown")),
    ],
)
def test_reports(network, message, report):
    batch = Decoder(network).decode([message])
    assert (batch.reports, batch.rejections) == ([report], [])


BAD = [
    (b'{"type":', "bad_json", "not JSON"),
    (b"", "bad_json", "not JSON"),
    (reading().replace(b"T13", b"\xff"), "bad_json", "UTF-8"),
    (reading() + b"," + reading(), "bad_json", "one object"),
    (b"[1]", "not_object", "a list"),
    (b'{"a":' + b"[" * 100_000, "too_large", "deeply"),
    (reading() + b" " * (1 << 20), "too_large", "1 MiB"),
    (event(None, device="T13", load_ratio=1), "bad_type", "missing"),
    (event(["loading"]), "bad_type", "unknown"),
    (reading(device="T\x1b[2J" + "9" * 9000), "unknown_device", "T\\x1b"),
    (event("switching", device="X", state="open"), "unknown_device", "'X'"),
    (event("outage", device="X"), "unknown_device", "'X'"),
    (event("weather", zone="nord", wind_ms=3), "unknown_zone", "'north'"),
    (event("loading", device="T13", current_a=5), "no_rating", "rating_a"),
    (event("construction", id="a", x=1, y=1, radius_m=5), "no_coordinates", "nodes.csv"),
    (reading(load_ratio=math.nan), "bad_field", "finite"),
    (reading(load_ratio=-1), "bad_field", "load_ratio is -1"),
    (reading(load_ratio=True), "bad_field", "number"),
    (reading(load_ratio=10**400), "bad_field", "load_ratio"),
    (reading(load_ratio=None), "bad_field", "give device with"),
    (reading(quality="Bad_CommFailure"), "bad_quality", "is not used"),
    (reading(Quality="uncertain"), "bad_quality", "'uncertain'"),
    (event("switching", device="TIE", state="closed", quality=False), "bad_quality", "False"),
    (event("loading", device="T13", active_kw=-9000), "implausible_load", "18"),
    (event("loading", device="L11", active_kw=90), "no_rating", "voltage_kv"),
    (event("loading", device="T13", active_kw=90, phase="A"), "bad_field", "all phases"),
    (event("loading", device="T13", active_kw=90, reactive_kvars=9), "unknown_field", "kvar"),
    (event("weather", station="KJFK", wind_ms=3), "bad_field", "lon and lat"),
    (reading(load_ratio=120), "implausible_load", "120% as 1.2"),
    (reading(time=TIME_S * 1000), "bad_time", "milliseconds"),
    (reading(time=True), "bad_time", "ISO 8601"),
    (reading(time="0001-01-01T00:00:00"), "bad_time", "time"),
    (reading(time=TIME_S + 1), "future_time", "clock"),
    (event("loading", devices=["T11", "T12"], load_ratios=[1]), "bad_field", "has 2 items"),
    (event("weather", zone="north", wind_ms=200), "bad_field", "m/s"),
    (event("weather", zone="north", rain_mm_h=9999), "bad_field", "mm/h"),
    (event("weather", zone="north", wind=20), "unknown_field", "write wind_ms"),
    (event("weather", zone="north", wind_ms=2, gustKph=90), "unknown_field", "write gust_ms"),
    (event("weather", zone="north", wind_ms=2, lightening=1), "unknown_field", "write lightning"),
    (event("weather", zone="north", breeze=20), "unknown_field", "no known measurement"),
    (event("construction", id="a", devices=["C21"], canceled=True), "unknown_field", "cancelled"),
    (event("construction", id="a", devices=["C21"], strat=TIME), "unknown_field", "write start"),
    (event("construction", id="a"), "bad_field", "devices is missing"),
    (
        event("construction", id="a", devices=["C21"], start=TIME, end=TIME_S - 1),
        "bad_field",
        "end is before start",
    ),
    (event("switching", device="TIE", state="shut"), "bad_field", "'closed'"),
]


@pytest.mark.parametrize(("message", "code", "words"), BAD, ids=range(len(BAD)))
def test_a_bad_message_is_explained_and_spares_its_neighbours(network, message, code, words):
    batch = Decoder(network).decode([reading(), message, reading()], latest_s=TIME_S)
    [rejection] = batch.rejections
    assert rejection[:2] == (1, code)
    assert words in rejection.reason
    assert len(rejection.reason) < 300
    assert (len(batch.readings), batch.reports) == (2, [])


def test_the_cases_cover_every_code():
    assert {code for _, code, _ in BAD} == set(REJECTION_CODES)


def test_the_topic_gives_the_type_and_may_not_be_contradicted(network):
    untyped = json.dumps({"time": TIME, "device": "T13", "load_ratio": 1}).encode()
    assert len(Decoder(network).decode([untyped], "loading").readings) == 1
    assert Decoder(network).decode([reading()], "outage").rejections[0].code == "bad_type"


def test_a_frame_or_work_keeps_its_good_devices(network):
    frame = event("loading", devices=["T11", "X", "T12", "T13"], load_ratios=[0.5, 1, math.nan, 99])
    work = event("construction", id="a", devices=["Y", "C21"])
    batch = Decoder(network).decode([frame, work])
    assert readings_of(network, batch) == [("T11", TIME_S, 0.5)]
    assert batch.reports[0].devices == ("C21",)
    of_frame, of_work = batch.rejections
    assert all(name in of_frame.reason for name in ("'X'", "'T12'", "'T13'"))
    assert "'Y'" in of_work.reason


def test_a_time_without_an_offset_is_local(two_feeders):
    network = read_network(two_feeders, ServiceSettings(timezone="America/New_York"))
    local = "2025-07-15 10:00"
    batch = Decoder(network).decode([reading(time=local), event("outage", device="B1", time=local)])
    assert batch.readings.time_s[0] == batch.reports[0].time_s == TIME_S


junk = st.sampled_from([None, True, "", "1", -1, 7, 10**30, math.nan, math.inf, [], {}, [None]])
amounts = st.floats(0, 5) | st.integers(-1, 900)
ids = st.sampled_from(["T13", "L11", "B1", "R11", "T22", "X"])
pair = st.lists(amounts, min_size=2, max_size=2)
common = {
    "type": st.just("loading"),
    "time": st.sampled_from([TIME, TIME_S - 0.5, int(TIME_S), "2025-07-15", "soon", TIME_S + 9]),
}
singles = {"load_ratio": amounts, "current_a": amounts, "apparent_kva": amounts}
singles |= {
    "active_kw": st.integers(-3000, 3000),
    "reactive_kvar": st.integers(-3000, 3000),
    "power_factor": st.floats(-1.2, 1.2),
    "phase": st.sampled_from(["A", "C", "L2", "ABC"]),
    "on_change": st.booleans(),
    "quality": st.sampled_from(["good", "bad", 0]),
}
lists = {"load_ratios": pair, "currents_a": pair, "apparent_kvas": pair}
sound = st.fixed_dictionaries(common | {"device": ids}, optional=singles) | st.fixed_dictionaries(
    common | {"devices": st.lists(ids, min_size=2, max_size=2)}, optional=lists
)
names = st.sampled_from(
    [*common, *singles, *lists, "device", "devices", "note", "Device", "load_ratoi", "é"]
)
loading = st.builds(
    lambda fields, damage: json.dumps(fields | damage).encode(),
    sound,
    st.dictionaries(names, junk, max_size=1),
)


@settings(max_examples=200)
@given(st.lists(loading, min_size=1, max_size=8), st.sampled_from([None, "loading"]))
def test_the_fast_path_equals_the_schema(network, messages, topic):
    fast = Decoder(network).decode(messages, topic, TIME_S)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(LoadingReader, "read", lambda _, given, *rest: ([], range(len(given))))
        slow = Decoder(network).decode(messages, topic, TIME_S)
    assert readings_of(network, fast) == readings_of(network, slow)
    assert sorted(fast.readings.part) == sorted(slow.readings.part)
    assert fast.rejections == slow.rejections


def test_plain_readings_and_frames_take_the_fast_path(network):
    frame = event("loading", devices=["L11"], currents_a=[3])
    messages = [reading(), frame, event("loading", device="T13", apparent_kva=5), b"{}"]
    messages += [reading(quality="good"), reading(sequence=7), reading(currentA=3)]
    assert LoadingReader(network, 5).read(messages, True, math.inf)[1] == [3, 6]


@settings(max_examples=300)
@given(st.sampled_from([m for m, _, _ in BAD if len(m) < 300]), st.integers(0, 120), st.binary())
def test_no_bytes_make_it_raise_or_vanish(network, message, cut, noise):
    batch = Decoder(network).decode([message[:cut] + noise + message[cut + 1 :]])
    assert len(batch.readings) + len(batch.reports) + len(batch.rejections) >= 1
