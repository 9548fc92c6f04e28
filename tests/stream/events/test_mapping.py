import json
import random
import re
from pathlib import Path

import pytest
from openpyxl import Workbook

from riskcore.errors import InputError
from riskcore.network.reader import read_network
from riskcore.times import parse_time
from stream.events.batch import Outage, Readings, Switching, Weather
from stream.events.files.intake import Intake
from stream.events.files.mapping import read_mapping
from stream.settings import ServiceSettings
from tests.support.processes import run_gridrisk

ROOT = Path(__file__).parents[3]
ASOS = ROOT / "config/mappings/asos.toml"
T = 1752588000
ISO = "2025-07-15T14:00Z"


class Read:
    def __init__(self, network, paths, mapping=None):
        self.intake = Intake(network, mapping=mapping)
        batches = [batch for _, batch in self.intake.files(paths)]
        self.reports = [report for batch in batches for report in batch.reports]
        found = Readings.join([batch.readings for batch in batches])
        ids = list(network.device_index)
        self.loads = sorted(
            (time_s, ids[device], round(ratio, 9))
            for device, time_s, ratio in zip(
                found.device, found.time_s.tolist(), found.load_ratio.tolist(), strict=True
            )
        )
        self.said = "\n".join(map(str, [*self.intake.notes, *self.intake.problems()]))


@pytest.fixture
def read(two_feeders, tmp_path):
    def read(files, mapping=None, **settings):
        paths = []
        for name, content in (files if isinstance(files, dict) else {"e.csv": files}).items():
            paths.append(tmp_path / name)
            if content is not None:
                paths[-1].write_bytes(content.encode() if isinstance(content, str) else content)
        if mapping is not None:
            (tmp_path / "m.toml").write_text(mapping, encoding="utf-8")
        network = read_network(two_feeders, ServiceSettings(**settings))
        return Read(network, paths, None if mapping is None else tmp_path / "m.toml")

    return read


def test_the_manuals_mappings_are_valid(tmp_path):
    text = (ROOT / "docs/mapping.md").read_text(encoding="utf-8")
    examples = re.findall(r"```toml\n(.*?)```", text, re.DOTALL)
    assert examples
    for example in examples:
        (tmp_path / "m.toml").write_text(example, encoding="utf-8")
        read_mapping(tmp_path / "m.toml")


def test_long_wide_and_several_files(read):
    long = "Day;Clock;Tag;Loading;Quality\n15.07.2025;15:55;SUB1.TR13;125,0;Good\n"
    first = """timezone = "Europe/Berlin"
    time_format = "%d.%m.%Y %H:%M"
    keep = { Quality = "Good" }
    [columns]
    time = ["Day", "Clock"]
    device = { column = "Tag", values = { "SUB1.TR13" = "T13" } }
    load_ratio = { column = "Loading", unit = "%" }"""
    wide = "Time,T11 load,T12 load,Trafo 13 load,Total load\n2025-07-15 13:55,60,90,125,275"
    spread = """ignore = ["Total load"]
    wide = {field = "load_ratio", unit = "%", heading = "{} load", ids = {"Trafo 13" = "T13"}}"""
    rain = 'columns.rain_mm_h = { column = "Rain", unit = "in", period_min = 15 }'
    several = """timezone = "America/Chicago"
    [[files]]
    match = "scada*.csv"
    wide = { field = "current_a", unit = "kA" }
    [[files]]
    match = "airport*"
    timezone = "UTC"
    missing = "M"
    constants = { zone = "north" }
    columns = { time = "valid", gust_ms = { column = "gust", unit = "kt" } }"""
    bad = "15.07.2025;15:56;SUB1.TR13;0,0;Bad\n"
    assert read(long + bad, first).loads == [(T - 300, "T13", 1.25)]
    found = read(wide, spread)
    assert found.loads == [(T - 300, "T11", 0.6), (T - 300, "T12", 0.9), (T - 300, "T13", 1.25)]
    assert not found.said
    [report] = read(f"time,zone,Rain\n{T},north,0.1", rain).reports
    assert report.rain_mm_h == pytest.approx(10.16)
    files = {
        "SCADA 7.csv": "time,L11\n2025-07-15 09:00,0.15",
        "airport.txt": "valid,gust\n2025-07-15 14:00,45\n2025-07-15 14:05,M",
        "plain.csv": "time,device,state\n2025-07-15 09:00,TIE,closed",
    }
    found = read(files, several)
    assert found.loads == [(T, "L11", 0.5)]
    assert found.reports == [
        Weather(T, "north", gust_ms=23.15),
        Switching(T, "TIE", 0, is_tie=True),
    ]
    assert "row 3" in found.said


@pytest.mark.parametrize(
    ("heading", "cell", "wind_ms"),
    [
        ("wind_kt", 36, 18.52),
        ("Wind speed (km/h)", 72, 20),
        ("GUST [mph]", 50, 22.352),
        ("wind_ms (knots)", 36, 18.52),
        ("风速（米/秒）", 12, 12),  # noqa: RUF001
    ],
)
def test_a_headings_unit_is_honoured(read, heading, cell, wind_ms):
    rows = f"time,zone,{heading}\n{T},north,{cell}"
    field = "gust_ms" if "GUST" in heading else "wind_ms"
    for mapping in (None, f'columns.{field} = "{heading}"'):
        [report] = read(rows, mapping).reports
        assert (report.time_s, report.zone, report.wind_ms or report.gust_ms) == (
            T,
            "north",
            wind_ms,
        )


@pytest.mark.parametrize(
    ("heading", "cell"),
    [
        ("load_pct", "2"),
        ("load_ratio (%)", "2"),
        ("load_ratio", "2%"),
        ("Loading %", "2 %"),
        ("负载率(%)", "2"),
        ("Current (kA)", "0.006"),
        ("Load (A)", "6"),
    ],
)
def test_loads_in_other_units(read, heading, cell):
    assert read(f"time,device,{heading}\n{T},L11,{cell}").loads == [(T, "L11", 0.02)]


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        (f"time,device,load\n{T},T13,2", "unit of 'load'"),
        (f"time,device,Load (MWh)\n{T},T13,2", "unit of 'Load \\(MWh"),
        (f"time,zone,rain_mm_h,wind_ms (Bft)\n{T},north,0,9", "unit of 'wind_ms"),
        (f"time,zone,wind_ms,precip_mm\n{T},north,0,9", "unit of 'precip_mm"),
        (f"time,zone,wind_ms,降雨量\n{T},north,0,9", "unit of '降雨量"),
        (f"time,zone,wind_kt,wind_mph\n{T},north,1,2", "more than once"),
        (f"time,device,load_ratio\n{T},T11,85\n{T},T12,2\n{T},T13,60\n{T},T21,70", "percent"),
        (f"time,T11,T12\n{T},1,2", r"\[wide\]"),
        (f"time,wind_ms\n{T},1", "no device, zone or id"),
    ],
)
def test_doubtful_tables_are_refused(read, rows, words):
    with pytest.raises(InputError, match=words):
        read(rows)


@pytest.mark.parametrize(
    ("mapping", "words"),
    [
        ("columns.wind = 'Speed'", "Did you mean 'wind_ms'"),
        ("columns.wind_ms = 'Speed'", "Add unit"),
        ("columns.wind_ms = 'Sped'", "row 1.*Did you mean 'Speed'"),
        ("columns.wind_ms = {column='Speed', unit='kA'}", "use one of m/s, kt"),
        ("columns.wind_ms = {column='Speed', units='kt'}", "Did you mean 'unit'"),
        ("columns.rain_mm_h = {column='Speed', unit='mm'}", "add period_min"),
        ("wide.field = 'current_a'", "wide.unit is missing"),
        ("timezone = 'Mars'", "not a time zone"),
        ("time_format = '%H:%M'", "year, month, day"),
        ("time_format = '%Y-%m-%d %I:%M'", "year, month, day"),
        ("keep.zone = 'east'", "No row"),
        ("[columns", "Not valid TOML"),
    ],
)
def test_faulty_mappings(read, mapping, words):
    with pytest.raises(InputError, match=words):
        read(f"time,zone,Speed\n{T},north,1", mapping)


def test_value_maps_and_constants(read):
    mapping = "columns.state = {column='Pos', values={ON='closed', 0='open'}}"
    found = read(f"time,device,Pos\n{T},TIE,on\n{T},B1,0\n{T},B2,stuck", mapping)
    assert found.reports == [Switching(T, "TIE", 0, is_tie=True), Switching(T, "B1", 1)]
    assert "line 4" in found.said
    assert read(f"time,device\n{T},L11", "constants.type='outage'").reports == [Outage(T, "L11")]


def test_a_bad_cell_of_a_wide_table_costs_only_itself(read):
    rows = f"time,L11,L12,L99\n{T},-150,Comm Fail,1\n{T + 60},,30,1\n{T + 120},,,"
    found = read(rows, "wide = {field='current_a', unit='A', absolute=true}")
    assert found.loads == [(T, "L11", 0.5), (T + 60, "L12", 0.1)]
    assert found.intake.skipped == {"bad_field": 1, "unknown_device": 1}
    assert "row 2, L12" in found.said


def test_wide_states_and_weather(read):
    found = read(f"time,TIE,B1\n{T},1,", "wide = {field='state', values={1='closed'}}")
    assert found.reports == [Switching(T, "TIE", 0, is_tie=True)]
    found = read(f"time,north,south\n{T},36,72", "wide = {field='gust_ms', unit='km/h'}")
    assert found.reports == [Weather(T, "north", gust_ms=10), Weather(T, "south", gust_ms=20)]


@pytest.mark.parametrize("seed", range(4))
def test_rain_totals_in_any_order(read, seed):
    # Minute, depth, routine, and the rate by hand. The routine report of minute 120 is lost.
    table = [(-30, 1, 0, 2), (0, 3, 1, 3), (15, 2, 0, 8), (60, 5, 1, 5), (140, 1, 0, 3)]
    table += [(180, 4, 1, 4)]
    rows = [f"{T + 60 * minute},1,,{mm},0,{routine}" for minute, mm, routine, _ in table]
    random.Random(seed).shuffle(rows)
    header = "time_utc,wind_ms,gust_ms,precip_mm,thunder,routine"
    reports = sorted(
        read("\n".join([header, *rows]), ASOS.read_text()).reports, key=lambda r: (r.time_s, r.zone)
    )
    for zone in ("north", "south"):
        assert [r.rain_mm_h for r in reports if r.zone == zone] == [row[3] for row in table]


def test_a_year_at_jfk_agrees_with_the_storms_events(shared_data):
    network = read_network(shared_data / "networks/rbts-bus6", ServiceSettings())
    found = Read(network, [shared_data / "weather/jfk_2019-11_2020-12.csv"], ASOS)
    assert (len(found.reports), found.said) == (11_280, "")
    by_time = {report.time_s: report for report in found.reports}
    lines = (shared_data / "events/isaias-rbts-bus6.jsonl").read_text().splitlines()
    weather = [event for event in map(json.loads, lines) if event["type"] == "weather"]
    assert len(weather) > 50
    for event in weather:
        report = by_time[parse_time(event["time"])]
        assert (report.wind_ms, report.gust_ms) == (event.get("wind_ms"), event.get("gust_ms"))
        assert report.rain_mm_h == pytest.approx(event["rain_mm_h"], abs=0.051)
        assert report.lightning == bool(event["lightning"])


@pytest.mark.parametrize("encoding", ["gbk", "utf-16", "utf-8-sig"])
def test_a_chinese_export(read, encoding):
    rows = (
        "开关变位记录\n\n时间\t设备编号\t状态\n2025年7月15日 22:00\tTIE\t合闸\n"
        "2025/7/15 22:00:00\tB1\t分闸\n"
    )
    found = read({"记录.txt": rows.encode(encoding)}, timezone="Asia/Shanghai")
    assert found.reports == [Switching(T, "TIE", 0, is_tie=True), Switching(T, "B1", 1)]


@pytest.mark.parametrize(
    "rows",
    [
        "Date;Time;Device;Load ratio\n15.07.2025;16:00;T13;1,25",
        "Time (UTC),device,load_ratio\n2025-07-15 14:00,T13,1.25",
        "Timestamp,device,load_ratio\n7/15/2025 4:00 PM,T13,1.25",
    ],
)
def test_times_as_spreadsheets_write_them(read, rows):
    assert read(rows, timezone="Europe/Berlin").loads == [(T, "T13", 1.25)]


def test_a_late_row_settles_day_and_month(read):
    rows = "time,device,load_ratio\n" + "03/04/2020 00:00,T13,1\n" * 3000
    with pytest.raises(InputError, match=r"tables\.date_order"):
        read(rows)
    assert read(rows + "13/04/2020 00:00,T13,1").loads[0][0] == parse_time("2020-04-03")


def test_the_repeated_hour_is_named(read):
    rows = "time,device,load_ratio\n2024-11-03 00:30,T13,1\n2024-11-03 01:30,T13,1"
    found = read(rows, "timezone = 'America/New_York'")
    assert found.loads == [(parse_time("2024-11-03T04:30Z"), "T13", 1)]
    assert re.search("row 3.*twice", found.said)


def test_a_workbook_with_a_sheet_for_each_type(read, tmp_path):
    from datetime import datetime

    book = Workbook()
    book.active.append(["Exported for the storm review"])
    when = datetime.fromisoformat("2025-07-15T14:00")
    sheets = {
        "Loads": [["July"], ["Time", "Device", "Load ratio"], [when, "T13", 1.25]],
        "Weather": [["Time", "Zone", "gust_kt"], [when, "north", 36]],
    }
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(tmp_path / "e.xlsx")
    found = read({"e.xlsx": None})
    assert (found.loads, found.reports) == (
        [(T, "T13", 1.25)],
        [Weather(T, "north", gust_ms=18.52)],
    )
    assert read({"e.xlsx": None}, "sheet = 'weather'").loads == []


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("form", ["lines", "array", "indented array", "indented"])
def test_json_in_every_form(read, form, encoding):
    events = [
        {"type": "loading", "time": T + n, "device": "T13", "load_ratio": 1, "note": '配变 ]},"'}
        for n in range(3000)
    ]
    indent = 1 if "indented" in form else None
    texts = [json.dumps(event, indent=indent, ensure_ascii=False) for event in events]
    text = f"[{','.join(texts)}]" if "array" in form else "\r\n".join(texts)
    found = read({"e": text.encode(encoding)})
    assert (found.loads, found.said) == ([(T + n, "T13", 1) for n in range(3000)], "")


def test_faults_in_an_array_have_lines(read):
    good = json.dumps({"type": "outage", "time": T, "device": "L11"})
    assert "line 3: type is missing" in read({"e.json": f"[\n{good},\n{{}}\n]"}).said
    for ending, words in ((",\n{oops}]", "row 3.*not JSON"), ("", "cut short")):
        with pytest.raises(InputError, match=words):
            read({"e.json": f"[\n{good}{ending}"})


def test_the_command_takes_a_mapping(two_feeders, tmp_path):
    (tmp_path / "m.toml").write_text("wide = {field='load_ratio', unit='%'}", encoding="utf-16")
    assert read_mapping(tmp_path / "m.toml").wide.unit == "%"
    (tmp_path / "e.csv").write_text(f"time,T13\n{ISO},125")
    args = ("replay", two_feeders, "--at", ISO, "--format", "json", "--strict")
    done = run_gridrisk(*args, tmp_path / "e.csv", "--mapping", tmp_path / "m.toml")
    assert done.returncode == 0, done.stderr
    event = {"type": "loading", "time": T, "device": "T13", "load_ratio": 1.25}
    (tmp_path / "e.jsonl").write_text(json.dumps(event))
    assert done.stdout == run_gridrisk(*args, tmp_path / "e.jsonl").stdout
