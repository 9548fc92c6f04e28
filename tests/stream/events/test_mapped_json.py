import csv
import io
import json
import random

import pytest

from riskcore.errors import InputError
from tests.support.mapped import pick

T = 1752588000  # 2025-07-15T14:00Z
LOAD = 'columns = {time = "at", device = "tag", load_ratio = {column = "load", unit = "%"}}'


def as_csv(records):
    text = io.StringIO()
    writer = csv.DictWriter(text, list(dict.fromkeys(key for r in records for key in r)))
    writer.writeheader()
    writer.writerows(records)
    return text.getvalue()


def loading(time, device, **fields):
    return {"type": "loading", "time": time, "device": device, **fields}


SAME_EVERYWHERE = {
    "columns, units, values, keep, missing and times": (
        """timezone = "Europe/Berlin"
        time_format = "%d.%m.%Y %H:%M"
        missing = ["M", -9999]
        keep = {Site = "one"}
        [columns]
        time = ["Day", "Clock"]
        device = {column = "Tag", values = {"S1.TR13" = "T13"}}
        current_a = {column = "Amps", unit = "kA", absolute = true}
        load_ratio = {column = "Load", unit = "%"}""",
        [
            {"day": "15.07.2025", "clock": "16:00", "tag": "S1.TR13", "site": "One", "load": 125},
            {"day": "15.07.2025", "clock": "16:00", "tag": "L11", "site": "two", "load": 10},
            {"day": "15.07.2025", "clock": "16:01", "tag": "L11", "site": "one"}
            | {"load": -9999.0, "amps": "-0.15"},
        ],
        [loading(T, "T13", load_ratio=1.25), loading(T + 60, "L11", current_a=150)],
    ),
    "constants, and a heading that is known": (
        'constants.zone = "*"',
        [{"Timestamp": T * 1000, "gust_kt": 36}],
        [{"type": "weather", "time": T, "zone": z, "gust_ms": 18.52} for z in ("north", "south")],
    ),
    "wide": (
        'wide = {field = "state", heading = "{} pos", values = {ON = "closed", OFF = "open"}}',
        [{"time": T, "TIE pos": "on"}, {"time": T + 1, "B1 pos": "off"}],
        [
            {"type": "switching", "time": T, "device": "TIE", "state": "closed"},
            {"type": "switching", "time": T + 1, "device": "B1", "state": "open"},
        ],
    ),
    "quality, on a feed that sends only changes": (
        'on_change = true\ncolumns.quality = {column = "q", scheme = "opc-classic"}',
        [
            {"time": T, "device": "T13", "load_ratio": 1, "q": 192},
            {"time": T + 1, "device": "T13", "load_ratio": 0, "q": 0},
            {"time": T + 2, "device": "T13", "load_ratio": "I/O Timeout", "q": 192},
        ],
        [
            loading(T, "T13", load_ratio=1, on_change=True),
            loading(T + 1, "T13", quality="bad", on_change=True),
            loading(T + 2, "T13", quality="bad", on_change=True),
        ],
    ),
}


@pytest.mark.parametrize("case", SAME_EVERYWHERE)
def test_a_mapping_means_the_same_for_csv_json_and_topics(bench, case):
    mapping, records, expected = SAME_EVERYWHERE[case]
    wrapped = "\n".join(json.dumps({"schema": {}, "payload": record}) for record in records)
    assert bench.files({"e.csv": as_csv(records)}, mapping) == expected
    assert bench.files({"e.json": records}, mapping) == expected
    assert bench.files({"e.jsonl": wrapped}, mapping) == expected
    assert bench.topic(records, mapping) == expected


def test_paths_reach_into_objects_lists_and_parents(bench):
    mapping = """records = "body.readings"
    [columns]
    time = "head.sent[-1]"
    device = "../id"
    phase = "id"
    current_a = {column = "v.rms.amps", unit = "A"}"""
    readings = [{"id": "L1", "v": {"rms.amps": 10}}, {"id": "L2", "v": {"RMS": {"Amps": "20"}}}]
    document = {"head": {"sent": [0, T]}, "body": {"id": "L11", "readings": readings}}
    events = bench.topic([{"body": {}}, document, 7], mapping)
    assert pick(events, "time", "device", "phase", "current_a") == [
        (T, "L11", "L1", 10),
        (T, "L11", "L2", 20),
    ]
    assert (bench.mapped.positions, bench.codes) == ([1, 1], {0: "bad_field", 2: "not_object"})


@pytest.mark.parametrize(
    ("time", "fraction"),
    [
        (T + 0.5, 0.5),
        (str(T), 0),
        (T * 1000 + 250, 0.25),
        (T * 10**6, 0),
        (T * 10**9 + 5 * 10**8, 0.5),
        (float(T * 10**9), 0),
        ("2025-07-15T14:00:00.1250000Z", 0.125),
        ("2025-07-15T16:00:00.125000001+02:00", 0.125),
    ],
)
def test_times_from_seconds_to_nanoseconds(bench, time, fraction):
    [event] = bench.topic([{"at": time, "tag": "T13", "load": 1}], LOAD)
    assert event["time"] == T + fraction


@pytest.mark.parametrize(
    ("quality", "good", "others"),
    [
        ('"q"', ["Good", "OK (0x0)", True], ["Uncertain", 192, 0, None, "fine?", False, {}]),
        ('{column = "q", scheme = "iec104"}', [0, "0x00"], [0x80, 0x40, 0x20, "16"]),
        ('{column = "q", scheme = "opc-ua"}', [0, 0x00A50000], [0x40000000, 0x80000000]),
        ('{column = "q", values = {"" = "good", 1 = "good"}}', [None, 1], [0, "Bad"]),
    ],
)
def test_only_a_clearly_good_value_is_used(bench, quality, good, others):
    records = [{"time": T, "device": "T13", "load_ratio": 1, "q": q} for q in (*good, *others)]
    bench.topic(records, f"columns.quality = {quality}")
    assert bench.mapped.positions == list(range(len(good)))
    assert bench.codes == dict.fromkeys(range(len(good), len(records)), "bad_quality")


def test_a_flags_name_says_which_way_it_goes(bench):
    flags = [(False, True), (True, True), (False, False), (0, 1), (None, True)]
    records = [
        {"time": T, "device": "TIE", "state": "closed", "q": {"invalid": invalid, "good": good}}
        for invalid, good in flags
    ]
    bench.topic(records, 'columns.quality = ["q.invalid", "q.good"]')
    assert bench.mapped.positions == [0, 3]
    assert "switching state of 'TIE'" in bench.mapped.rejections[0].reason
    assert not bench.topic([records[0] | {"test": True}], 'columns.quality = "test"')


def test_own_events_pass_beside_a_mapped_file_and_that_is_said(bench):
    own = loading(T, "T12", load_ratio=0.5)
    mapping = 'columns.load_ratio = {column = "load_ratio", unit = "%"}'
    files = {"e.csv": f"time,device,load_ratio\n{T},T13,50", "own.jsonl": own}
    assert pick(bench.files(files, mapping), "load_ratio") == [(0.5,), (0.5,)]
    assert "own.jsonl: The mapping is not applied" in bench.said
    assert pick(bench.files({"own.jsonl": own}, f'match = "*.jsonl"\n{mapping}'), "load_ratio") == [
        (0.005,)
    ]
    typed = {"type": "weather", "time": T, "zone": "north", "wind_ms": 5, "Boe": 72}
    [event] = bench.files({"e.json": typed}, 'columns.gust_ms = {column = "Boe", unit = "km/h"}')
    assert event["gust_ms"] == 20


def test_own_events_in_envelopes_need_no_mapping(bench):
    own = loading(T, "T12", load_ratio=0.5)
    assert bench.files({"e.jsonl": {"schema": {}, "payload": own}}) == [own]


def test_a_json_file_is_told_what_a_table_would_be(bench):
    mapping = 'columns.gust_ms = {column = "wind.gsut", unit = "kt"}'
    bench.files({"e.json": {"time": T, "zone": "north", "wind_ms": 1}}, mapping)
    assert "No record has 'wind.gsut'" in bench.said
    ratios = [{"time": T, "tag": "T13", "load_ratio": ratio} for ratio in (85, 2, 60)]
    with pytest.raises(InputError, match="look like percent"):
        bench.files({"e.json": ratios}, 'columns.device = "tag"')
    unclear = [{"at": day, "tag": "T13", "load": 1} for day in ("03/04/2025 10:00", T)]
    with pytest.raises(InputError, match=r"e\.json, row 1.*date_order"):
        bench.files({"e.json": unclear}, LOAD)
    assert (len(bench.topic(unclear, LOAD)), bench.codes) == (1, {0: "bad_field"})


def test_running_totals_span_a_files_records(bench):
    mapping = 'columns.rain_mm_h = {column = "mm", unit = "mm", period_min = 60, reset = "routine"}'
    records = [
        {"time": T + 900, "zone": "north", "mm": 2},
        {"time": T, "zone": "north", "mm": 3, "routine": True},
    ]
    assert pick(bench.files({"e.json": records}, mapping), "rain_mm_h") == [(8,), (3,)]


@pytest.mark.parametrize("indent", [None, 1])
def test_a_mapped_document_may_be_longer_than_an_event(bench, indent):
    document = {"note": "x" * (3 << 20), "rows": [{"at": T, "tag": "T13", "load": 50}]}
    files = {"e.json": json.dumps(document, indent=indent)}
    assert bench.files(files, f'records = "rows"\n{LOAD}') == [loading(T, "T13", load_ratio=0.5)]


@pytest.mark.parametrize(
    ("mapping", "words"),
    [
        ('columns.gust_ms = "wind.peak"', "m.toml.*Add unit"),
        ('columns.tag = "name"', "needs a tags table"),
        ('base = "metar"\nrecords = "x"', "finds its own records"),
        ('columns.state = {column = "s", scheme = "iec104"}', "only quality"),
        ("[[files]]", "takes no"),
        ("noaa-lcd", "reads files"),
    ],
)
def test_a_topics_faulty_mapping_is_refused_at_once(bench, mapping, words):
    with pytest.raises(InputError, match=words):
        bench.mapper(mapping)


def damaged(node, rng):
    if rng.random() < 0.04:
        odd = [None, "", "time", [], {}, [[1]], True, -1, 1e308, 10**400, float("nan"), "1,500"]
        return rng.choice(odd)
    if isinstance(node, dict):
        return {key: damaged(value, rng) for key, value in node.items() if rng.random() > 0.02}
    return [damaged(item, rng) for item in node] if isinstance(node, list) else node


SPAN = {"validTime": "2025-07-15T14:00:00+00:00/PT1H", "value": 9}
WHOLE = {
    LOAD: {"at": T, "tag": "T13", "load": 1},
    "telegraf": {"metrics": [{"fields": {"I": 1, "S": 2}, "tags": {"a": "b"}, "timestamp": T}]},
    'records = "*"': {"I": {"SourceTimestamp": T, "Value": 1, "Quality": "Good"}},
    "metar": [{"icaoId": "A", "obsTime": T, "lon": 8, "lat": 48, "wspd": 5, "precip": 0.1}],
    "nws": {
        "geometry": {"type": "Polygon", "coordinates": [[[8, 48], [8, 48]]]},
        "properties": {"updateTime": "2025-07-15T12:00Z"}
        | {"windSpeed": {"uom": "wmoUnit:km_h-1", "values": [SPAN]}},
    },
    "open-meteo": {"latitude": 48, "longitude": 8, "hourly_units": {"wind_speed_10m": "kn"}}
    | {"hourly": {"time": [T, "2025-07-15T15:00"], "wind_speed_10m": [1, 2]}},
}


@pytest.mark.parametrize("mapping", WHOLE)
def test_a_messages_result_does_not_depend_on_the_others(bench, mapping):
    rng = random.Random(1)
    documents = [damaged(WHOLE[mapping], rng) for _ in range(300)]
    tags = "tag,device,quantity\nI,L11,current_a\nS,TIE,state"
    bench.place(8, 48)
    mapper = bench.mapper(mapping, None if mapping == LOAD else tags)
    together = mapper.map(documents, T)
    apart = [mapper.map([document], T) for document in documents]
    assert together.messages == [message for each in apart for message in each.messages]
    assert together.positions == [at for at, each in enumerate(apart) for _ in each.messages]
    assert together.rejections == [
        rejection._replace(position=at)
        for at, each in enumerate(apart)
        for rejection in each.rejections
    ]
    assert min(len(together.messages), len(together.rejections)) > 10
    # The same fault in a file would be a traceback.
    assert not [each for each in together.rejections if "cannot be mapped" in each.reason]
