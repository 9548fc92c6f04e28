"""An outage's `restored`, `planned` and `end`, in events, tables and workbooks."""

import math
from datetime import UTC, datetime

import openpyxl
import pytest

from stream.events.batch import Outage
from tests.support.mapped import pick
from tests.support.monitors import service_of

T = 1752588000  # 2025-07-15T14:00Z
FAULT, WHOLE = Outage(T, "L11"), Outage(T, "L11", end_s=T + 5400)
RESTORED, PLANNED = Outage(T, "L11", restored=True), Outage(T, "L11", planned=True)
START, END = "2025-07-15 14:00", "2025-07-15 15:30"


def reports(bench, name, content, mapping=None):
    bench.files({name: content}, mapping)
    return [report for batch in bench.batches for report in batch.reports]


@pytest.mark.parametrize("form", ["o.json", "o.csv"])
@pytest.mark.parametrize(
    ("fields", "expected", "warning"),
    [
        *(({"restored": yes}, RESTORED, "") for yes in (True, "Yes", "Y", 1, "是", "已恢复")),
        *(({"restored": no}, FAULT, "") for no in (False, "no", 0, "否", "")),
        *(({"planned": yes}, PLANNED, "") for yes in (True, "TRUE", 1, "Planned", "计划停电")),
        *(({"planned": no}, FAULT, "") for no in (False, "N", "unplanned", "故障")),
        ({"end": END}, WHOLE, ""),
        ({"restored": END}, WHOLE, ""),
        ({"restored": T + 5400}, WHOLE, ""),
        ({"restored": True, "end": END}, WHOLE, ""),
        ({"restored": END, "end": "2025-07-15 18:00"}, WHOLE, ""),
        ({"restored": START}, Outage(T, "L11", end_s=T), ""),
        ({"restored": True, "end": "2025-07-15 13:00"}, RESTORED, ""),
        ({"restored": "partly"}, FAULT, "partly"),
        ({"restored": 120}, FAULT, "120"),
        ({"restored": "01/02/2026 10:00"}, FAULT, "01/02/2026"),
        ({"planned": 2}, FAULT, "2"),
        ({"planned": "maybe", "end": END}, WHOLE, "maybe"),
        ({"end": "soon", "planned": "yes"}, PLANNED, "soon"),
        ({"end": "2025-07-15 13:00"}, FAULT, "before time"),
        ({"restored": "2025-07-15 13:00"}, FAULT, "before time"),
        ({"restore": "yes"}, FAULT, "write restored"),
    ],
)
def test_what_the_fields_mean(bench, form, fields, expected, warning):
    event = {"type": "outage", "time": T, "device": "L11"} | fields
    table = "\n".join(",".join(map(str, row)) for row in (event, event.values()))
    assert reports(bench, form, event if form == "o.json" else table) == [expected]
    assert warning in bench.said if warning else not bench.said


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        (f"time,device,restored\n{START},L11,\n{START},L11,yes", [FAULT, RESTORED]),
        (f"time,device,planned\n{START},L11,no\n{START},L11,yes", [FAULT, PLANNED]),
        (f"time,device,end\n{START},L11,{END}", [WHOLE]),
        (f"id,time,device,cause,end\n7,{START},L11,,{END}", [WHOLE]),
        (f"时间,设备编号,是否恢复,是否计划\n{START},L11,是,否", [RESTORED]),
        (f"停电时间,设备,复电时间,停电性质\n{START},L11,{END},故障停电", [WHOLE]),
        (f"time,device,Restored,Restored at\n{START},L11,yes,{END}", [WHOLE]),
        (f"time,device,Restored (UTC+2)\n{START},L11,2025-07-15 17:30", [WHOLE]),
        ("Time (UTC+2),device,Restored\n2025-07-15 16:00,L11,2025-07-15 17:30", [WHOLE]),
        (f"time,device,Restored (IST)\n{START},L11,{END}", [FAULT]),
        ("time,device,restored\n15/07/2025 14:00,L11,15/07/2025 15:30", [WHOLE]),
    ],
)
def test_a_table_of_outages_needs_no_type(bench, table, expected):
    assert reports(bench, "o.csv", table) == expected
    assert not bench.skipped


@pytest.mark.parametrize(
    ("table", "types"),
    [
        (f"time,device,load_ratio,planned\n{T},L11,1,500 kW\n{T},L11,,yes", ["loading"] * 2),
        (f"time,device,state,planned,restored\n{T},B1,open,yes,?", ["switching"]),
        (f"time,id,devices,end,planned\n{T},dig,C11,{END},2024", ["construction"]),
        (
            f"time,id,devices,end,device,cause\n{T},dig,C11,{END},,\n{T},,,,L11,storm",
            ["construction", "outage"],
        ),
        (
            f"time,device,load_ratio,state,planned\n{T},L11,1,,no\n{T},L11,,,no",
            ["loading", None],
        ),
        (f"type,time,device,state,restored\nswitching,{T},B1,open,by crew", ["switching"]),
    ],
)
def test_other_events_may_have_such_columns(bench, table, types):
    assert [event["type"] for event in bench.files({"e.csv": table})] == types
    assert "ignored" not in bench.said


def test_a_workbook_has_dates_and_truth_values(bench):
    start, end = (datetime.fromtimestamp(s, UTC).replace(tzinfo=None) for s in (T, T + 5400))
    book = openpyxl.Workbook()
    book.active.append(["Time", "Device", "Restored", "Planned"])
    for restored, planned in (end, False), (True, None), (None, True):
        book.active.append([start, "L11", restored, planned])
    book.save(path := bench.folder / "o.xlsx")
    assert reports(bench, "o.xlsx", path) == [WHOLE, RESTORED, PLANNED]
    assert not bench.said


def test_a_mapping_gives_the_fields(bench):
    mapping = """time_format = "%d.%m.%Y %H:%M"
columns.time = "Off"
columns.device = "Asset"
columns.restored = { column = "On", values = { pending = false } }
columns.planned = { column = "Class", values = { P = true, U = 0 } }
"""
    rows = [("15.07.2025 15:30", "U"), ("pending", "P"), ("pending", "X")]
    records = [{"Off": "15.07.2025 14:00", "Asset": "L11", "On": on, "Class": c} for on, c in rows]
    table = "\n".join(map(",".join, [records[0], *(record.values() for record in records)]))
    assert reports(bench, "o.csv", table, mapping) == [WHOLE, PLANNED, FAULT]
    assert "row 4, Class" in bench.said
    assert pick(bench.topic(records, mapping), "type", "restored", "planned") == [
        ("outage", T + 5400, False),
        ("outage", False, True),
        ("outage", False, None),
    ]


@pytest.mark.parametrize("fields", ['"restored": [1]', '"planned": {}', '"cause": "tree"'])
def test_a_live_outage_that_is_not_understood_is_a_warning(fields):
    service = service_of()
    batch = service.ingest(
        [b'{"type":"outage","time":%d,"device":"L11",%b}' % (T, fields.encode())]
    )
    assert [each.end_s for each in batch.reports] == ([] if "cause" in fields else [math.inf])
    [finding] = [each for each in service.findings if each.code == "rejected_reports"]
    assert fields.split('"')[1] in finding.message
