"""Event tables as exports really write them. The right times are worked out by hand."""

import csv
import io
import random
import re
from datetime import UTC, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import pytest
from openpyxl import Workbook

from riskcore.errors import InputError
from riskcore.network.reader import read_network
from stream.events.batch import Outage, Switching, Weather
from stream.events.files.reader import read_chunks
from stream.settings import ServiceSettings
from tests.stream.events.test_mapping import Read, T, read  # noqa: F401

# ruff: noqa: F811, RUF001 (a fixture; full-width text)

CASES = Path(__file__).parents[2] / "cases/event_tables"
BERLIN = ZoneInfo("Europe/Berlin")


def as_workbook(rows):
    book, content = Workbook(), io.BytesIO()
    for row in csv.reader(rows.splitlines()):
        book.active.append(row)
    book.save(content)
    return {"e.xlsx": content.getvalue()}


def times(found):
    return [time_s for time_s, _, _ in found.loads]


@pytest.mark.parametrize(
    ("case", "timezone", "peak_s"),
    [
        ("heading-datetimeutc", "Asia/Shanghai", T),
        ("literal-z", "Asia/Shanghai", T),
        ("openmeteo-offset", "UTC", T),
        ("openmeteo-header", "UTC", T),
        ("epoch-ms", "UTC", T),
        ("bad-cell-drops-wind", "UTC", T),
        ("dst-repeated-hour", "Europe/Berlin", 1477788300),
    ],
)
def test_the_peak_is_at_its_time(case, timezone, peak_s):
    network = read_network(CASES / "net", ServiceSettings(timezone=timezone))
    mapping = CASES / f"{case}.toml"
    found = Read(network, [CASES / f"{case}.csv"], mapping if mapping.exists() else None)
    values = [(ratio, time_s) for time_s, _, ratio in found.loads]
    values += [(max(r.wind_ms or 0, r.gust_ms or 0), r.time_s) for r in found.reports]
    assert max(values)[1] == peak_s


@pytest.mark.parametrize(
    ("above", "heading", "cell"),
    [
        *(
            ("", heading, f"2025-07-15 {clock}")
            for clock, headings in {
                "14:00": "DateTimeUTC|time_utc|UTC time|TIMESTAMPUTC|utcTime|Time Z|UTC|time_gmt",
                "22:00": "Time (UTC+8)|北京时间|时间（北京时间）|Time GMT+08:00|time_utc_plus_8",
                "16:00": "Time [Europe/Berlin]|Zeit (MESZ)|Time (CET/CEST)|time (+02:00)",
                "15:00": "Zeit (MEZ)|time_cet",
                "19:30": "Time (UTC+5:30)|Time (UTC+5.5)",
                "10:00": "Time (EDT)|Time (Eastern Time)|Time (Etc/GMT+4)|Time (UTC−4)",
                "08:00": "Time (CST)|Time (LST)",
                "09:00": "Local time|Time",
            }.items()
            for heading in headings.split("|")
        ),
        ("", "Date (UTC),Time", "2025-07-15,14:00"),
        ("", "Date,Time (UTC)", "2025-07-15,14:00"),
        ("", "Date,Time", "2025-07-15,16:00 CEST"),
        ("", "Time (CET),Time (UTC)", "2025-07-15 16:00,2025-07-15 14:00"),
        ("", "time", "2025-07-15 10:00 EDT"),
        ("", "time", "2025-07-15 08:00 CST"),
        ("", "time", "2025-07-15 14:00:00 +0000 UTC"),
        ("", "time", "2025-07-15T16:00+02:00[Europe/Berlin]"),
        ("", "time", "2025-07-15 16:00 Europe/Berlin"),
        ("", "time", "Tue Jul 15 14:00:00 UTC 2025"),
        ("", "time", "Tue Jul 15 2025 16:00:00 GMT+0200 (CEST)"),
        ("", "time_utc", "2025-07-15T16:00+02:00"),
        ("", "time,timezone", "2025-07-15 16:00,Europe/Berlin"),
        ("", "time,tz", "2025-07-15 14:00,UTC"),
        ("", "time,utc_offset", "2025-07-15 19:30,5.5"),
        ("", "time,utc_offset", "2025-07-15 10:00,-0400"),
        ("", "time,UTC offset (min)", "2025-07-15 16:00,120"),
        ("", "time,timezone,utc_offset_seconds", "2025-07-15 15:00,Europe/Berlin,3600"),
        ("", "time_utc,timezone", "2025-07-15 14:00,Asia/Tokyo"),
        ("Time zone: UTC\n", "time", "2025-07-15 14:00"),
        ("Station,West\nTime zone,UTC+8\nDate,2025-07-16\n", "time", "2025-07-15 22:00"),
        ("# All times are in CEST\n", "time", "2025-07-15 16:00"),
        ("# site=7, timezone=Asia/Tokyo\n", "time", "2025-07-15 23:00"),
        ("时区：北京时间\n", "时间", "2025-07-15 22:00"),
        ("Time zone: (UTC+01:00) Amsterdam, Berlin\n", "time", "2025-07-15 16:00"),
        ("Realtime data WEST substation\nHourly, MT VERNON\n", "time", "2025-07-15 09:00"),
        ("", "Date,Time", "45853,09:00"),
        ("timezone\nUTC\n", "time", "2025-07-15 14:00"),
        ("station,timezone\nX,UTC\n", "time", "2025-07-15 14:00"),
        ("WEST substation\nExported 2025-07-16 08:00 UTC\n", "time", "2025-07-15 09:00"),
        (
            "latitude,longitude,x,y,utc_offset_seconds,timezone\n50,8,1,1,3600,Europe/Berlin\n\n",
            "time",
            "2025-07-15T15:00",
        ),
    ],
)
def test_a_stated_zone_wins(read, above, heading, cell):
    rows = f"{above}{heading},device,load_ratio\n{cell},T13,1\n"
    for files in (rows, as_workbook(rows)):
        assert times(read(files, timezone="America/Chicago")) == [T]


@pytest.mark.parametrize(
    ("pattern", "cell"),
    [
        ("%Y-%m-%d %H:%M UTC", "2025-07-15 14:00 UTC"),
        ("%d/%m/%Y %H:%M GMT", "15/07/2025 14:00 GMT"),
        ("%Y-%m-%dT%H:%M+08:00", "2025-07-15T22:00+08:00"),
        ("%Y-%m-%dT%H:%M-04:00", "2025-07-15T10:00-04:00"),
        ("%Y%m%d%HZ", "2025071514Z"),
        ("%d.%m.%Y %H:%M", "15.07.2025 24:00"),
        ("%Y%m%d%H", "2025071524"),
        ("%d.%m.%Y %H:%M", "45854"),
        ("%d.%m.%Y %H:%M", "１６.０７.２０２５ ００：００"),
        ("%d.%m.%Y %H:%M", "16.07.2025 00:00:00"),
        ("%d.%m.%Y %H:%M", "15.07.2025 14:00 UTC"),
        (None, "1752588000000000"),
        (None, "1752588000000000000"),
        (None, '"1,752,588,000"'),
        (None, "１７５２５８８０００"),
        (None, "1.752588E+12"),
        (None, "2025071600"),
        (None, "2025071524"),
        (None, "202507160000"),
        (None, "20250716000000"),
        (None, "20250716000000000"),
    ],
)
def test_spellings_of_a_time(read, pattern, cell):
    mapping = pattern and f'time_format = "{pattern}"'
    found = read(f"time,device,load_ratio\n{cell},T13,1", mapping, timezone="Australia/Brisbane")
    assert times(found) == [T]
    assert ("lost digits" in found.said) == ("E+" in cell)


def test_doubtful_times_are_never_silent(read):
    rows = "{},device,load_ratio\n{},T13,1".format
    with pytest.raises(InputError, match=r"'IST' may be UTC\+05:30 or"):
        read(rows("Time (IST)", "2025-07-15 14:00"), timezone="Europe/Berlin")
    with pytest.raises(InputError, match="'CST' may be"):
        read(rows("time", "2025-07-15 14:00 CST"))
    with pytest.raises(InputError, match="lost the digits"):
        read(rows("time", "1.75259E+12"))
    assert times(read(rows("Time (CST)", "2025-07-15 22:00"), timezone="Asia/Shanghai")) == [T]
    assert "'LST' as UTC" in read(rows("Time (LST)", "2025-07-15 14:00")).said
    assert "'XYZT' is not a known" in read(rows("Time (XYZT)", "2025-07-15 14:00")).said
    assert "'Mars' is not" in read("Time zone: Mars\n" + rows("time", "2025-07-15 14:00")).said
    found = read(rows("time_utc", "2025-07-15 14:00"), 'timezone = "Asia/Tokyo"')
    assert (times(found), "not the mapping's Asia/Tokyo" in found.said) == ([T], True)
    assert not read(rows("time_utc", "2025-07-15 14:00"), 'timezone = "UTC"').said


def test_ten_digits_are_judged_as_a_column(two_feeders, tmp_path):
    def first_time(*cells):
        path = tmp_path / "e.csv"
        path.write_text("time,device,load_ratio\n" + "".join(f"{c},T13,1\n" for c in cells))
        [chunk] = read_chunks(path, read_network(two_feeders, ServiceSettings()))
        return float(re.search(rb'"time":([\d.]+)', chunk.messages[0])[1]), len(chunk.messages)

    assert first_time(2018091500, 2018091501, 2018091599) == (1536969600, 2)
    assert first_time(2018091500, 2018091560, 2018091620) == (2018091500, 3)


@pytest.mark.parametrize("step_min", [1, 15, 60])
@pytest.mark.parametrize("descending", [False, True])
@pytest.mark.parametrize("by_device", [False, True])
def test_order_tells_the_repeated_hour(read, step_min, descending, by_device):
    start = datetime(2016, 10, 29, 19, tzinfo=UTC)
    moments = [start + timedelta(minutes=m) for m in range(0, 540, step_min)]
    true = [(m, d, n / 1000) for n, m in enumerate(moments) for d in ("T11", "T12", "T13")]
    rows = sorted(true, key=lambda row: row[1] if by_device else row[0])
    lines = [f"{m.astimezone(BERLIN):%F %R},{d},{ratio}" for m, d, ratio in rows]
    text = "\n".join(["time,device,load_ratio", *(lines[::-1] if descending else lines)])
    found = read(text, timezone="Europe/Berlin")
    assert (found.loads, found.said) == ([(m.timestamp(), d, r) for m, d, r in true], "")


@pytest.mark.parametrize(
    "clocks",
    [
        "01:45 02:00 02:30 03:00",
        "01:45 02:00 02:00 02:30 02:30 03:00",
        "01:45 02:00 02:00 03:00",
        "01:30 02:30 02:00 02:40 02:10 03:00",
        "03:00 02:45 02:00 01:00",
        " ".join(random.Random(1).sample([f"0{h}:{m}0" for h in "12234" for m in "024"], 15)),
    ],
)
def test_rows_that_order_cannot_place_are_skipped(read, clocks):
    lines = [f"2016-10-30 {clock},T13,1" for clock in clocks.split()]
    rows = "\n".join(["time,device,load_ratio", *lines, "never,T11,1", "2016-10-30 02:00Z,T12,1"])
    found = read(rows, timezone="Europe/Berlin")
    assert found.intake.skipped == {"bad_time": clocks.count("02:") + 1}


@pytest.mark.parametrize(
    "rows",
    [
        f"time,zone,note,gust_ms,note\n{T},north,a,25,b",
        f"time,zone,gust_ms,zone,gust_ms\n{T},north,,north,25",
        f"time,zone,gust_ms\n\ufefftime,zone,gust_ms\n{T},north,25\ntime,zone,gust_ms",
        f"time,zone,gust\n,,km/h\n{T},north,90",
        f"time,zone,gust_ms\nTS,,km/h\n,,Max\n{T},north,90",
        "time,zone,gust_ms\n(UTC+2),,[m/s]\n2025-07-15 16:00,north,25",
        f"id,date,latitude,longitude,zone\n7,2025-07-16,50,8,x\n\ntime,zone,gust_ms\n{T},north,25",
        f"time,zone,gust_ms,wind_ms\n{T},north,25 m/s,-",
        f"time,zone,gust_ms\n{T},north,90km/h",
        f"time,zone,gust_ms,Station,Quality,Phase,Power (kW)\n{T},north,25,1.5,Good,new moon,n/a",
    ],
)
def test_rows_and_headings_that_are_not_data(read, rows):
    for files in (rows, as_workbook(rows)):
        found = read(files)
        assert (found.reports, found.intake.skipped) == ([Weather(T, "north", gust_ms=25)], {})


def test_columns_and_headers_that_disagree(read):
    found = read(f"time,zone,wind_ms,gust_ms,gust_ms\n{T},north,9,25,30")
    assert (found.reports, "differ" in found.said) == ([Weather(T, "north", wind_ms=9)], True)
    rows = f"time,zone,wind_ms,gust_ms\n{T},north,9,25\ntime,zone,gust_ms,wind_ms\n{T},north,25,9"
    with pytest.raises(InputError, match=r"row 3.*different header"):
        read(rows)


def test_noaas_repeated_report_type(read, shared_data):
    mapping = """keep.REPORT_TYPE = "FM-15"
    constants.zone = "north"
    columns = { time = "DATE", wind_ms = { column = "HourlyWindSpeed", unit = "mph" } }"""
    text = (shared_data / "feeds/noaa-lcd.csv").read_text()
    assert len(read(text, mapping).reports) == sum(",FM-15," in row for row in text.splitlines())


def test_a_bad_cell_costs_only_its_field(read):
    rows = [
        "time,type,device,zone,load_ratio,current_a,gust_ms,lon,cause,quality,id,devices,end",
        f"{T},loading,L11,,oops,150,,,,,,,",
        f"{T},loading,L12,,-1,150,n/a,,,,,,",
        f"{T},weather,,north,,,25,east,,,,,",
        f"{T},outage,L11,,,,,,squirrel,,,,",
        f"{T},loading,T13,,1,,,,,#N/A,,,",
        f"{T},loading,T12,,1,,,,,Bad,,,",
        f"{T},construction,,,,,,,,,dig,L11,soon",
    ]
    found = read("\n".join(rows))
    assert found.loads == [(T, "L11", 0.5), (T, "L12", 0.5)]
    assert found.reports == [Weather(T, "north", gust_ms=25), Outage(T, "L11")]
    assert found.intake.skipped == {"bad_field": 6, "bad_quality": 1, "bad_time": 1}


def test_other_meanings_of_the_newer_headings(read):
    header = "time;device;Station;Power factor;Phase;P (kW);Power (MW);On change"
    cells = "Main St;95;ABC;1,234;n/a;sometimes"
    found = read(f"{header};load_ratio\n{T};T13;{cells};1.25")
    assert (found.loads, found.said) == ([(T, "T13", 1.25)], "")
    found = read(f"{header};state\n{T};B1;{cells};open")
    assert (found.reports, found.said) == ([Switching(T, "B1", 1)], "")


def test_an_unclear_quality_gives_one_warning(read):
    found = read("time,device,load_ratio,quality\n" + f"{T},T13,1,192\n{T},T12,1,0\n" * 600)
    assert (len(found.loads), found.said.count("scheme")) == (1200, 1)


@pytest.mark.parametrize(
    ("rows", "fields"),
    [
        (
            "device,P (MW),Reactive power (var),Power factor (%),Phase\nT13,-0.4,5000,95,B",
            '"device":"T13","active_kw":-400.0,"reactive_kvar":5.0,"power_factor":0.95,'
            '"phase":"B","type":"loading"',
        ),
        (
            "Station,Longitude,Latitude,gust_ms\n007,8,50,25",
            '"station":"007","lon":8.0,"lat":50.0,"gust_ms":25.0,"type":"weather"',
        ),
    ],
)
def test_power_and_stations(two_feeders, tmp_path, rows, fields):
    (tmp_path / "e.csv").write_text("time," + rows.replace("\n", f"\n{T},"))
    [chunk] = read_chunks(tmp_path / "e.csv", read_network(two_feeders, ServiceSettings()))
    assert chunk.messages == [f'{{"time":{T}.0,{fields}}}'.encode()]


def test_each_station_has_its_own_gauge(read):
    rows = f"time,zone,station,mm,reset\n{T},north,a,0,1\n{T + 900},north,b,0,1\n"
    mapping = 'columns.rain_mm_h = {column="mm", unit="mm", period_min=60, reset="reset"}'
    assert read(f"{rows}{T + 1800},north,a,1,0", mapping).reports[-1].rain_mm_h == 2


@pytest.mark.parametrize(
    ("delimiter", "cells", "expected"),
    [(",", ["1.250"], [1.25]), (";", ["1.250", "1,5"], [1250, 1.5])],
)
def test_full_width_numbers_are_read_as_the_usual_ones(bench, delimiter, cells, expected):
    wide = ["".join(chr(ord(character) + 0xFEE0) for character in cell) for cell in cells]
    rows = [("time", "device", "current_a"), *(("2025-07-15T14:00Z", "B1", c) for c in wide)]
    events = bench.files({"e.csv": "\n".join(map(delimiter.join, rows))})
    assert [event["current_a"] for event in events] == expected


@pytest.mark.parametrize(
    ("heading", "bad", "other"),
    [("Status", "Bad", "Fault"), ("Quality Code", "Uncertain", "192"), ("valid", "false", "")],
)
def test_a_value_is_not_used_if_any_column_surely_calls_it_bad(bench, heading, bad, other):
    rows = f"2025-07-15T14:00Z,L11,0,{bad}\n2025-07-15T14:00Z,L12,450,{other}"
    files = {"e.csv": f"time,device,current_a,{heading}\n{rows}"}
    assert [event["device"] for event in bench.files(files)] == ["L12"]
    assert bench.skipped == {"bad_quality": 1}
    assert len(bench.files(files, f'ignore = "{heading}"')) == 2


def test_a_row_of_units_may_spell_them_out(bench):
    table = "time,zone,wind,gust\n,,meters/second,Miles/hour\n2025-07-15T14:00Z,north,10,50"
    [event] = bench.files({"e.csv": table})
    assert (event["wind_ms"], event["gust_ms"]) == (10, 22.352)
