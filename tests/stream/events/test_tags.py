import json
import re

import pytest

from riskcore.errors import InputError
from tests.support.mapped import pick
from tests.support.processes import run_gridrisk

T = 1752588000
TAGS = """tag,device,quantity,scale,closed
L11.IC,L11,current_a,,
L11.IA,L11,current_a,,
L11.IB,L11,current_a,1000,
T13.P,T13,active_kw,-1000,
T13.Q,T13,reactive_kvar,1000,
TIE.POS,TIE,state,,
B1.52B,B1,state,,0
MAST.GUST,north,gust_ms,0.5,
"""
VALUES = {"L11.IC": 285, "L11.IB": "0.12", "T13.P": 0.48, "T13.Q": -0.36, "TIE.POS": 2}
VALUES |= {"B1.52B": True, "MAST.GUST": 50, "OIL.TEMP": 61}
EVENTS = [
    {"type": "loading", "device": "L11", "phase": "C", "current_a": 285},
    {"type": "loading", "device": "L11", "phase": "B", "current_a": 120},
    {"type": "loading", "device": "T13", "active_kw": -480},
    {"type": "loading", "device": "T13", "reactive_kvar": -360},
    {"type": "switching", "device": "TIE", "state": "closed"},
    {"type": "switching", "device": "B1", "state": "open"},
    {"type": "weather", "zone": "north", "gust_ms": 25},
]
EVENTS = [event | {"time": T} for event in EVENTS]
LONG = "Tag Name,Timestamp,Value\n" + "".join(f"{t},{T},{v}\n" for t, v in VALUES.items())


def metric(fields, name="opcua", **tags):
    return {"name": name, "tags": tags, "fields": fields, "timestamp": T}


@pytest.mark.parametrize(
    "table",
    [
        LONG,
        f"time,{','.join(VALUES)}\n{T},{','.join(map(str, VALUES.values()))}",
        LONG.replace(",", ";").replace("0.", "0,"),
    ],
)
def test_tables_of_tags_need_no_mapping(bench, table):
    assert bench.files({"e.csv": table}, tags=TAGS) == EVENTS
    assert re.fullmatch(r".*Ignored 1 values of tags that .*tags\.csv does not list\.", bench.said)


@pytest.mark.parametrize(
    ("mapping", "document"),
    [
        ("telegraf", metric(VALUES | {"Quality": "OK (0x0)"})),
        ("telegraf", {"metrics": [metric({tag: value}) for tag, value in VALUES.items()]}),
        ("telegraf", [metric({t.split(".")[1]: v}, t.split(".")[0]) for t, v in VALUES.items()]),
        (
            "telegraf",
            [metric({t.split(".")[1]: v}, rtu=t.split(".")[0]) for t, v in VALUES.items()],
        ),
        ("telegraf", [metric({"value": v}, host="gw", id=t) for t, v in VALUES.items()]),
        (None, {"time": T, **VALUES}),
        (None, [{"tag": t, "ts": T * 1000, "value": v} for t, v in VALUES.items()]),
        (None, {t: {"SourceTimestamp": T, "Value": v} for t, v in VALUES.items()}),
        ('records = "values.*"', {"time": T, "values": VALUES}),
        (
            'records = "asdu"\ncolumns = {tag = "a", value = "m.x", time = "cp56"}',
            {"cp56": T, "asdu": [{"a": t, "m": {"x": v}} for t, v in VALUES.items()]},
        ),
    ],
)
def test_messages_of_tags(bench, mapping, document):
    assert bench.topic([document], mapping, TAGS) == EVENTS
    assert (bench.mapped.ignored, bench.codes) == (1, {})
    assert bench.files({"e.json": document}, mapping, TAGS) == EVENTS


def test_telegraf_without_tags_names_its_own_fields(bench):
    documents = [metric({"current_a": 5}, device="L11"), metric({"I1": 1}), {"time": T}]
    documents.append(metric({"current_a": 0, "Quality": 0}, device="L11"))
    assert pick(bench.topic(documents, "telegraf"), "device", "current_a") == [("L11", 5)]
    assert bench.codes == {1: "bad_field", 2: "bad_field", 3: "bad_quality"}
    assert "--tags" in bench.mapped.rejections[0].reason


def test_a_mapping_can_build_on_telegrafs(bench):
    mapping = """base = "telegraf"
    keep."tags.site" = "one"
    columns.quality = {column = "fields.Quality", scheme = "opc-classic"}"""
    sent = [("one", 192), ("two", 192), ("one", 0)]
    bench.topic([metric({"L11.IA": 1, "Quality": q}, site=s) for s, q in sent], mapping, TAGS)
    assert (bench.mapped.positions, bench.codes) == ([0], {2: "bad_quality"})


def test_a_tag_is_found_however_its_accents_and_spaces_are_encoded(bench):
    documents = [metric({name: 1}) for name in ("Su\u0308d I", "Süd\xa0I")]
    assert len(bench.topic(documents, "telegraf", "tag,device,quantity\nSüd I,L11,current_a")) == 2


def test_phases_do_not_depend_on_the_order_of_rows(bench):
    header, *rows = TAGS.splitlines()
    assert bench.files({"e.csv": LONG}, tags="\n".join([header, *rows[::-1]])) == EVENTS


@pytest.mark.parametrize(
    ("tag", "states"),
    [
        ("TIE.POS", {1: "open", "2": "closed", 0: None, 3: None, "Open": "open", "moving": None}),
        ("TIE.POS", {True: None, False: None, "ON": None, None: None, "2.0000": "closed"}),
        ("B1.52B", {0: "closed", "true": "open", "OFF": "closed", 2: None, "open": "open"}),
    ],
)
def test_a_position_is_used_only_if_it_is_certain(bench, tag, states):
    events = bench.topic([metric({tag: value}) for value in states], "telegraf", TAGS)
    assert [event["state"] for event in events] == list(filter(None, states.values()))
    assert bench.codes == {at: "bad_quality" for at, s in enumerate(states.values()) if not s}


def test_a_mappings_words_for_positions_leave_amounts_alone(bench):
    mapping = 'columns.value = {column = "v", values = {1 = "closed"}, absolute = true}'
    rows = f"tag,time,v\nTIE.POS,{T},1\nL11.IA,{T},1\nL11.IA,{T},-7\nT13.Q,{T},-0.1"
    events = bench.files({"e.csv": rows}, mapping, TAGS)
    assert pick(events, "state", "current_a", "reactive_kvar") == [
        ("closed", None, None),
        (None, 1, None),
        (None, 7, None),
        (None, None, -100),
    ]


BAD = [
    metric({"L11.IA": 0, "Quality": "Bad (0x80000000)"}),
    metric({"Quality": "StatusBadTimeout (0x800A0000)"}, id="L11.IA"),
    metric({"L11.IA": 0, "Quality": 192}),
    metric({"L11.IA": "I/O Timeout", "L11.IC": 9}),
    metric({"L11.IA": -1}),
    metric({"OIL.TEMP": "I/O Timeout", "Quality": "Bad"}),
]


def test_a_bad_value_costs_only_itself(bench):
    assert pick(bench.topic(BAD, "telegraf", TAGS), "phase", "current_a") == [("C", 9)]
    assert list(bench.codes.values()) == ["bad_quality"] * 3 + ["bad_field"] * 2
    assert "scheme" in bench.mapped.rejections[2].reason


def test_on_change_withdraws_the_held_value(bench):
    events = bench.topic(BAD, 'base = "telegraf"\non_change = true', TAGS)
    lost, good = ("A", None, "bad", True), ("C", 9, None, True)
    assert pick(events, "phase", "current_a", "quality", "on_change") == [lost] * 4 + [good, lost]


@pytest.mark.parametrize(
    "table",
    [
        f"tag,time,value,Status\nL11.IA,{T},1,Good\nL11.IC,{T},2,Comm Fail",
        f"tag,time,value,Questionable\nL11.IA,{T},1,False\nL11.IC,{T},2,True",
        f"time,L11.IA,L11.IA.Quality,L11.IC,L11.IC.Quality\n{T},1,Good,2,Bad",
    ],
)
def test_a_quality_beside_a_tag_counts_unasked(bench, table):
    assert pick(bench.files({"e.csv": table}, tags=TAGS), "current_a") == [(1,)]
    assert bench.skipped == {"bad_quality": 1}


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("a,L99,current_a", "row 2, device: The network has no device 'L99'"),
        ("a,L11,gust_ms", "No device is in the zone 'L11'"),
        ("a,L11,current", "Did you mean 'current_a'"),
        ("a,R11,current_a", "no rating for current_a"),
        ("a,R11,active_kw", "no rating for active_kw"),
        ("a,L11,current_a\na,L12,current_a", "row 3, tag: 'a' is also in row 2"),
        ("\n".join(f"{tag},L11,current_a" for tag in "abcn"), "row 5.*over three"),
        ("a,T13,active_kw\nb,T13,active_kw", "total of all phases"),
        ("a,T13,apparent_kva\nb,T13,apparent_kva", "total of all phases"),
        ("a,B1,state\nb,B1,state", "another tag of state"),
    ],
)
def test_a_faulty_tags_table(bench, rows, words):
    with pytest.raises(InputError, match=words):
        bench.mapper("telegraf", f"tag,device,quantity\n{rows}")


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ("scale\na,L11,current_a,0", "scale is 0"),
        ("scale\na,B1,state,-1", "takes no scale"),
        ("Multiplier\na,L11,current_a,10", "multiplier"),
    ],
)
def test_a_faulty_scale(bench, table, words):
    with pytest.raises(InputError, match=words):
        bench.mapper("telegraf", f"tag,device,quantity,{table}")


@pytest.mark.parametrize("table", [f"tag,time,value\nX,{T},1", f"time,I1,I2\n{T},1,2"])
def test_a_file_with_no_known_tag_is_an_error(bench, table):
    with pytest.raises(InputError, match=r"e\.csv: It has no tag.*List its tags in"):
        bench.files({"e.csv": table}, tags=TAGS)


def test_replay_takes_tags_beside_its_own_files(bench):
    def replay(*arguments):
        at = ("--at", "2025-07-15T14:00Z", "--format", "json")
        done = run_gridrisk("replay", bench.network_folder, *at, *arguments)
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)

    weather = bench.write("w.csv", f"time,zone,gust_ms\n{T},south,30")
    scada = bench.write(
        "e.jsonl", metric({"L11.IA": 450, "L11.IC": 30, "T13.P": 0.48, "T13.Q": 0.36})
    )
    # 450 A of 300 A, and 600 kVA of 500 kVA.
    plain = bench.write("l.csv", f"time,device,load_ratio\n{T},L11,1.5\n{T},T13,1.2")
    tagged = replay(weather, scada, "--mapping", "telegraf", "--tags", bench.write("t.csv", TAGS))
    assert tagged == replay(weather, plain)


def test_a_position_that_may_be_a_single_points_is_not_silently_open(bench, caplog):
    def states(values, tags="tag,device,quantity\nCB,B1,state"):
        rows = "".join(f"\nCB,{T + at},{value}" for at, value in enumerate(values))
        return [e["state"] for e in bench.files({"e.csv": f"tag,time,value{rows}"}, tags=tags)]

    assert states([1, 0, "true", "False"]) == ["open"]
    assert "Read 1 as open for 'CB'" in bench.said
    assert bench.said.count("If the tag is a single point, say under closed") == 3
    assert (states([1, 2]), bench.said) == (["open", "closed"], "")
    for closed, state in ((2, "open"), (1, "closed")):
        assert states([1], f"tag,device,quantity,closed\nCB,B1,state,{closed}") == [state]
        assert bench.said == ""
    mapper = bench.mapper("telegraf", TAGS)
    for _ in range(2):
        mapper.map([metric({"TIE.POS": 1})])
    assert caplog.text.count("Read 1 as open for 'TIE.POS'") == 1


def test_no_other_fault_hides_a_lost_position(bench):
    bench.topic([metric({"L11.IA": "I/O Timeout", "TIE.POS": 3})], "telegraf", TAGS)
    [rejection] = bench.mapped.rejections
    assert "The switching state of 'TIE' is unknown" in rejection.reason


@pytest.mark.parametrize(
    ("beside", "is_used"),
    [
        ({"L11.IA_quality": "Bad"}, False),
        ({"L11.IA_quality": "Good", "Quality": "Bad"}, False),
        ({"QUALITY": "uncertain"}, False),
        ({"status": "Comm Fail"}, False),
        ({"invalid": True}, False),
        ({"valid": 0}, False),
        ({"Quality": "Good_NoData"}, False),
        ({"Quality": "Good, Non-specific, Not limited"}, True),
        ({"L11.IC_quality": "Bad", "Q": 0.3, "status": "Fault", "valid": True}, True),
    ],
)
def test_telegrafs_other_names_for_a_quality(bench, beside, is_used):
    assert len(bench.topic([metric({"L11.IA": 0, **beside})], "telegraf", TAGS)) == is_used
    assert bench.codes == ({} if is_used else {0: "bad_quality"})


@pytest.mark.parametrize(
    ("mapping", "document"),
    [
        ('records = "r"', {"timestamp": T + 99, "r": [{"id": "L11.IA", "v": 5, "t": T}]}),
        ('records = "v"', {"time": T + 99, "v": [{"tag": "L11.IA", "value": 5, "timestamp": T}]}),
        (None, {"L11.IA": {"SourceTimestamp": T, "Timestamp": T + 99, "Value": 5}}),
        (None, {"t_stamp": T, "L11.IA": 5}),
    ],
)
def test_a_value_has_its_own_time_and_not_its_messages(bench, mapping, document):
    assert pick(bench.topic([document], mapping, TAGS), "time", "current_a") == [(T, 5)]


@pytest.mark.parametrize(
    "table",
    [
        f"tag,time,value,Units\nL11.IA,{T},0.3,kA\nL11.IB,{T},0.2,kA\nL11.IC,{T},100,A",
        f"time,L11.IA,L11.IB,L11.IC\n,kA,kA,A\n{T},0.3,0.2,100",
    ],
)
def test_a_stated_unit_needs_its_scale(bench, table):
    events = bench.files({"e.csv": table}, tags=TAGS)
    assert pick(events, "phase", "current_a") == [("B", 200), ("C", 100)]
    assert "L11.IA: The value is in 'kA'" in bench.said
    assert "Give it the scale 1000" in bench.said


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("e.csv", "tag,ts_utc,value\nL11.IA,2025-07-15 14:00,5"),
        ("e.csv", "tag,SourceTimestamp (UTC),value\nL11.IA,2025-07-15 14:00,5"),
        ("e.csv", "tag,ts,value\n,UTC,\nL11.IA,2025-07-15 14:00,5"),
        ("e.json", {"meta": {"timezone": "UTC"}, "time": "2025-07-15 14:00", "L11.IA": 5}),
    ],
)
def test_a_zone_that_tagged_data_states_wins(bench, name, content):
    bench.settings = {"timezone": "Asia/Shanghai"}
    assert pick(bench.files({name: content}, tags=TAGS), "time") == [(T,)]


def test_current_a_beside_current_b_is_a_phase(bench):
    rows = [(10, 450, 20), (30, None, 20), (10, "I/O Timeout", 20)]
    names = ("current_a", "current_b", "current_c")
    documents = [metric(dict(zip(names, row, strict=True)), device="L11") for row in rows]
    assert pick(bench.topic(documents, "telegraf"), "current_a") == [(450,), (30,)]
    assert bench.codes == {2: "bad_field"}
