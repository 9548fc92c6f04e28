import gzip
import json

import pytest

from riskcore.errors import InputError
from riskcore.network.reader import read_network
from stream.events.batch import Outage, Switching, Weather, Work
from stream.events.files.intake import Intake
from stream.events.files.reader import read_chunks, total_bytes
from stream.settings import ServiceSettings

T = 1752588000
LINE = b'{"type":"loading","time":1752588000,"device":"T13","load_ratio":1}'


@pytest.fixture
def intake(two_feeders):
    return Intake(read_network(two_feeders, ServiceSettings()))


def written(path, content):
    path.write_bytes(content)
    return path


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_lines_keep_their_numbers_across_chunks(tmp_path, two_feeders, pack):
    lines = [b"" if n % 1000 == 0 else b'{"n":%d}' % n for n in range(1, 60_002)]
    path = written(tmp_path / "events", pack(b"\xef\xbb\xbf" + b"\r\n".join(lines)))
    progress = []
    chunks = list(read_chunks(path, read_network(two_feeders), on_bytes=progress.append))
    assert len(chunks) > 1
    numbers = [json.loads(message.decode())["n"] for c in chunks for message in c.messages]
    assert numbers == [at for c in chunks for at in c.positions]
    assert numbers == [n for n in range(1, 60_002) if n % 1000]
    assert sum(progress) == path.stat().st_size


def test_an_endless_line_is_cut_and_refused(tmp_path, intake):
    path = written(tmp_path / "e.jsonl", LINE + b" " * 5_000_000 + b"x\n" + LINE)
    pairs = list(intake.files([path]))
    assert max(len(message) for chunk, _ in pairs for message in chunk.messages) < 1_100_000
    assert intake.skipped == {"too_large": 1}


def test_skipped_events_are_all_counted_and_the_first_named(tmp_path, intake):
    path = written(tmp_path / "e.jsonl", LINE + b"\n\n" + b"oops\n" * 500 + b"[]")
    list(intake.files([path]))
    problems = [str(problem) for problem in intake.problems()]
    assert len(problems) == 12
    assert problems[0].startswith(f"{path}, line 3: not JSON")
    assert "line 503" in problems[-2]
    assert "501 of 502" in problems[-1]


def test_loading_beside_weather_is_a_forecast_only_with_a_period(tmp_path, intake):
    rows = f"time,device,load_ratio,zone,gust_ms\n{T},T13,1.25,,\n{T},,,north,21"
    [(_, batch)] = intake.files([written(tmp_path / "observed.csv", rows.encode())])
    assert list(batch.readings.load_ratio) == [1.25]
    assert [type(report).__name__ for report in batch.reports] == ["Weather"]

    # A forecast whose period was left empty must not pass for an observation.
    rows = f"time,start,end,zone,gust_ms\n{T},{T},{T + 3600},north,21\n{T},,,south,21"
    [(_, batch)] = intake.files([written(tmp_path / "expected.csv", rows.encode())])
    assert [type(report).__name__ for report in batch.reports] == ["Forecast"]
    assert [rejection.code for rejection in batch.rejections] == ["bad_time"]


@pytest.mark.parametrize("cell", ["-9999", "T", "0.19s", "999.9"])
def test_a_bad_cell_costs_only_its_own_measurement(tmp_path, intake, cell):
    rows = f"time,zone,gust_ms,rain_mm_h\n{T},north,30,{cell}\n{T},south,,{cell}"
    [(_, batch)] = intake.files([written(tmp_path / "weather.csv", rows.encode())])
    assert batch.reports == [Weather(T, "north", gust_ms=30)]
    assert intake.skipped == {"bad_field": 2}


def test_a_period_beside_an_id_may_be_that_of_a_work(tmp_path, intake):
    rows = f"time,device,load_ratio,id,devices,start,end\n{T},T13,1.25,,,,\n{T},,,dig,C21,{T},"
    [(_, batch)] = intake.files([written(tmp_path / "mixed.csv", rows.encode())])
    assert (list(batch.readings.load_ratio), batch.reports[0].id) == ([1.25], "dig")


@pytest.mark.parametrize("name", ["mixed.csv", "no-suffix"])
def test_csv_holds_every_type(tmp_path, intake, name):
    rows = f"""\ufeff\
        Time,device,load_ratio,devices,load_ratios,zone,gust_ms,lightning,id,state,cause
        {T},T13,1.25,,,,,,,,
        2025-07-15T14:00Z,,,T11; T12,0.5;0.75,,,,,,
        {T},,,,,north,21,TRUE,,,
        {T},,,C21;L11,,,,,007,,
        {T},TIE,,,,,,,,Closed,
        {T},L11,,,,,,,,,storm
        {T},T13,NaN,,,,,,,,
        {T},T13,1,25,,,,,,,,
        {T},T13,1,,,,,,,open,"""
    [(_, batch)] = intake.files([written(tmp_path / name, gzip.compress(rows.encode()))])
    assert sorted(batch.readings.load_ratio) == [0.5, 0.75, 1.25]
    assert batch.reports == [
        Weather(T, "north", gust_ms=21, lightning=True),
        Work(T, "007", start_s=T, devices=("C21", "L11")),
        Switching(T, "TIE", 0, is_tie=True),
        Outage(T, "L11", "storm"),
    ]
    assert intake.skipped == {"bad_field": 1, "bad_row": 1, "bad_type": 1}
    assert f"{name}, row 9" in str(intake.problems()[0])


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("e.jsonl.gz", gzip.compress(LINE)[:-9], "cut short"),
        ("e.jsonl", b"hello\nworld", "no usable event"),
        ("e.csv", b"when,device,load_ratio\n1,T13,1", "time: The required column"),
        ("e.csv", b"time,device,device\n1752588000,T13,T11", "heading differ"),
        ("e.csv", b"time,zone,wind_ms,gust\n1752588000,north,3,30", "write gust_ms"),
    ],
    ids=range(5),
)
def test_unusable_files(tmp_path, intake, name, content, words):
    with pytest.raises(InputError, match=words):
        list(intake.files([written(tmp_path / name, content)]))


def test_all_missing_files_are_named_at_once(tmp_path):
    with pytest.raises(InputError) as caught:
        total_bytes([tmp_path / "a", tmp_path])
    assert len(caught.value.problems) == 2
