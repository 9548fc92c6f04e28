import csv
import gzip
import io
import json
import random
from datetime import datetime

import pytest

from tests.support.processes import run_gridrisk

AT, AFTER_SWITCHING = "2025-07-15T14:00:00Z", "2025-07-15T14:30:00Z"


def replay(*args, **options):
    done = run_gridrisk("replay", *args, "--format", "json", **options)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.fixture(scope="module")
def events(two_feeders):
    return two_feeders / "events.jsonl"


@pytest.fixture(scope="module")
def expected(two_feeders):
    cases = {}
    for row in csv.DictReader((two_feeders / "expected" / "risk.csv").read_text().splitlines()):
        values = [float(row[name]) for name in ("probability", "impact", "risk")]
        cases.setdefault((row["model"], row["time"]), {})[row["device"]] = values
    assert len(cases) == 4
    return cases


@pytest.mark.parametrize("model", ["hazard", "published"])
@pytest.mark.parametrize("time", [AT, AFTER_SWITCHING])
def test_the_ranking_matches_the_reference(two_feeders, events, expected, model, time):
    rows = replay(two_feeders, events, "--at", time, "--model", model)
    got = {row["device"]: [row["probability"], row["impact"], row["risk"]] for row in rows}
    assert got == {id_: pytest.approx(v, rel=1e-6) for id_, v in expected[model, time].items()}
    assert [row["risk"] for row in rows] == sorted((row["risk"] for row in rows), reverse=True)


def test_the_timeline_and_peaks_match_the_reference(two_feeders, events, expected):
    result = replay(two_feeders, events, "--since", AT, "--until", AFTER_SWITCHING, "--step", 1800)
    assert [step["time"] for step in result["timeline"]] == [AT, AFTER_SWITCHING]
    peaks = {}
    for step in result["timeline"]:
        risks = {id_: values[2] for id_, values in expected["hazard", step["time"]].items()}
        assert step["device"] == max(risks, key=risks.get)
        assert step["total_risk"] == pytest.approx(sum(risks.values()), rel=1e-6)
        assert sum(step["levels"].values()) == len(risks)
        peaks |= {id_: max(risk, peaks.get(id_, 0)) for id_, risk in risks.items()}
    # Between the two steps, the switching passes through a closed loop.
    for row in replay(two_feeders, events, "--at", "2025-07-15T14:20:00Z"):
        peaks[row["device"]] = max(row["risk"], peaks[row["device"]])
    assert {p["device"]: p["risk"] for p in result["peaks"]} == pytest.approx(peaks, rel=1e-6)

    rows = replay(two_feeders, events, "--at", AFTER_SWITCHING)
    for loss in ("expected_kwh", "expected_customer_minutes"):
        assert step[loss] == pytest.approx(sum(row[loss] for row in rows))


def test_isaias(shared_data):
    network = shared_data / "networks" / "rbts-bus6"
    storm = shared_data / "events" / "isaias-rbts-bus6.jsonl"
    steps = {step["time"]: step for step in replay(network, storm, "--step", 300)["timeline"]}
    for time, risk in (("2020-08-03T10:00:00Z", 1.3309e-05), ("2020-08-04T17:35:00Z", 0.012307)):
        [top] = replay(network, storm, "--at", time, "--limit", 1)
        for row in (top, steps[time]):
            assert (row["device"], row["risk"]) == ("L35", pytest.approx(risk, rel=5e-5))
    assert steps[time]["cause"] in ("storm", "lightning")


def test_isaias_does_not_flood_the_control_room(shared_data):
    network = shared_data / "networks" / "rbts-bus6"
    result = replay(network, shared_data / "events" / "isaias-rbts-bus6.jsonl", "--step", 3600)
    told = [datetime.fromisoformat(row["time"]) for row in result["alerts"] if row["notify"]]
    busiest = max(sum(0 <= (at - start).total_seconds() <= 600 for at in told) for start in told)
    assert result["alert_summary"]["most_notifications_in_ten_minutes"] == busiest <= 10
    assert any(row["device"] == "L35" and row["level"] == "critical" for row in result["alerts"])


def test_a_gust_between_two_steps_is_a_peak_and_an_alert(two_feeders):
    gusts = "time,zone,gust_ms\n" + "".join(
        f"2025-07-15T13:{at}Z,north,{speed}\n"
        for at, speed in (("00:00", 3), ("00:10", 35), ("00:50", 3), ("02:00", 3))
    )
    result = replay(two_feeders, "-", input=gusts)
    assert (result["peaks"][0]["time"], result["alerts"][0]["time"]) == (
        "2025-07-15T13:00:10Z",
        "2025-07-15T13:00:25Z",
    )


def test_order_repeats_and_files_do_not_matter(two_feeders, events, tmp_path):
    lines = events.read_text().splitlines()
    in_order = tmp_path / "sorted.jsonl"
    in_order.write_text("\n".join(sorted(lines, key=lambda line: json.loads(line)["time"])))
    mixed = random.Random(3).sample(lines * 2, len(lines) * 2)
    packed = tmp_path / "part.jsonl.gz"
    packed.write_bytes(gzip.compress("\n".join(mixed[:7]).encode()))
    shuffled = replay(two_feeders, packed, "-", "--step", 600, input="\n".join(mixed[7:]))
    assert shuffled == replay(two_feeders, in_order, "--step", 600)


def test_skipped_events_are_named_and_strict_makes_them_fatal(two_feeders, events, tmp_path):
    path = tmp_path / "dirty.jsonl"
    future = '{"type":"switching","time":"2999-01-01T00:00Z","device":"B1","state":"open"}'
    path.write_text(events.read_text() + "oops\n" + future)
    done = run_gridrisk("replay", two_feeders, path, "--step", 3600)
    assert done.returncode == 0
    assert all(words in done.stderr for words in ("dirty.jsonl, line 10", "line 11", "2 of 11"))
    assert "to 2025-07-15T14:21:00Z" in done.stdout
    assert len(done.stdout.splitlines()) < 70

    strict = run_gridrisk("replay", two_feeders, path, "--at", AT, "--strict")
    assert (strict.returncode, strict.stdout) == (2, "")
    assert "line 10" in strict.stderr

    scored = {row["device"] for row in replay(two_feeders, path, "--at", "2999-01-02")}
    assert "B2" in scored
    assert "B1" not in scored


def test_csv_in_and_out(two_feeders):
    readings = f"time,device,current_a\n{AT},L11,1200\n"
    args = ("-", "--since", "2025-07-15T13:59Z", "--format", "csv")
    done = run_gridrisk("replay", two_feeders, *args, input=readings)
    before, after = csv.DictReader(io.StringIO(done.stdout))
    assert (before["cause"], after["cause"], after["device"]) == ("ageing", "overload", "L11")


@pytest.mark.parametrize(
    ("args", "words"),
    [
        (["absent.jsonl"], "absent.jsonl: No such file"),
        (["--at", "noon"], "--at: 'noon' is not a time"),
        (["--at", AT, "--since", AT], "excludes"),
        ([], "no events to replay"),
    ],
)
def test_unusable_input(two_feeders, args, words):
    done = run_gridrisk("replay", two_feeders, *args)
    assert (done.returncode, done.stdout) == (2, "")
    assert words in done.stderr


def test_published_events_replay_from_kafka_as_from_the_file(two_feeders, events, broker):
    kafka = ("--kafka", broker.address, "--topic-prefix", "cli-replay")
    heavy = '{"type":"loading","time":"2025-07-15T13:59Z","device":"T11","load_ratio":2}\noops'
    refused = run_gridrisk("publish", two_feeders, "-", *kafka, "--strict", input=heavy)
    assert refused.returncode == 2
    assert "Nothing was published" in refused.stderr

    done = run_gridrisk("publish", two_feeders, events, *kafka, "--strict")
    assert done.stdout == "Published 9 events.\n", done.stderr
    for span in (("--at", AFTER_SWITCHING), ("--since", AT), ("--step", 3600)):
        assert replay(two_feeders, *kafka, *span) == replay(two_feeders, events, *span)
