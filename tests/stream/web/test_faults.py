"""GET /api/v1/faults, and the commands that give the same answers."""

import asyncio
import json
import threading
from unittest.mock import Mock

import jsonschema
import openpyxl
import pytest
from aiohttp import web
from aiohttp.test_utils import TestClient, TestServer
from typer.testing import CliRunner

from riskcore import InputError
from riskcore.times import format_time
from stream.analysis.advice.restoration import advise
from stream.cli import app
from stream.settings import ServiceSettings
from stream.web import plans
from stream.web.page.turns import Turns
from stream.web.server import build_app
from tests.support.monitors import (
    NOON_S,
    TWO_FEEDERS,
    encoded,
    feed,
    loading,
    outage,
    service_of,
    switching,
    weather,
    work,
)

FAULT = outage(0, "L11")
HOLD_S = ServiceSettings().events.fault_hold_h * 3600
# At the trip, a work makes C21 the likeliest cause. An hour later, a gale makes it L21.
STORY = [
    FAULT,
    work(0, "dig", ["C21"], end=1200),
    switching(600, "B2", "open"),
    switching(1800, "B2", "open"),
    weather(3000, "south", gust_ms=35),
]


def answers(service, *paths):
    async def ask():
        async with TestClient(TestServer(build_app(service))) as client:
            return [await (await client.get(path)).json() for path in paths]

    return asyncio.run(ask())


@pytest.fixture
def run(tmp_path):
    def run(command, events, *flags, at=3600):
        (path := tmp_path / "events.jsonl").write_bytes(b"\n".join(encoded(events)))
        arguments = [command, TWO_FEEDERS, path, "--at", format_time(NOON_S + at), *flags]
        done = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
        assert done.exit_code == 0, done.output
        return done

    return run


@pytest.mark.parametrize("events", [[weather(0)], [FAULT], STORY])
def test_the_command_prints_what_the_route_gives(run, events):
    service = service_of()
    for event in events:
        feed(service, event, at=event["time"] - NOON_S)
    feed(service, at=3600)
    answer, described = answers(service, "/api/v1/faults", "/api/v1/openapi.json")
    assert json.loads(run("restore", events[::-1], "--format=json").stdout) == answer
    jsonschema.validate(answer, described["components"]["schemas"]["Restoration"])
    off = {1: (208, 3) if FAULT in events else (0, 0), 5: (458, 338)}[len(events)]
    assert (answer["customers_off_now"], answer["customers_off_after"]) == off


def test_an_operator_reads_the_steps_and_the_patrol_of_the_trips_moment(run, tmp_path):
    lines = run("restore", STORY, "--out", tmp_path / "plan.xlsx").stdout.splitlines()
    text = " ".join(" ".join(lines).split())
    assert max(map(len, lines)) <= 100
    assert "The trip of B1 is inferred" in text
    assert "1. Open K11 (switch, on site) to isolate. 2. Close B1" in text
    assert "Back: 120 customers (0 critical), 340 kW: P11." in text
    assert "by the hazards at 2025-07-15T12:10:00Z" in text
    assert "C21 (cable) 2." in text
    assert {"steps", "patrol"} <= set(openpyxl.load_workbook(tmp_path / "plan.xlsx").sheetnames)


def test_a_failure_can_be_assumed_and_every_format_says_so(run, tmp_path):
    report, note = tmp_path / "plan.html", "The failure of L11 is only assumed."
    done = run("restore", [weather(0)], "--fail=L11", "--format=csv", "--report", report)
    steps = [" ".join(row.split(",")[:3]) for row in done.stdout.splitlines()[1:]]
    assert steps == ["1 open K11", "2 open K12", "3 close B1", "4 close TIE"]
    assert note in done.stderr
    assert note in report.read_text()
    assert "Open K11 (switch, on site) to isolate." in report.read_text()
    printed = run("restore", [weather(0)], "--fail=L11", "--format=json").stdout
    assert json.loads(printed)["warnings"][0] == note
    with pytest.raises(InputError, match="no device 'X'"):
        run("restore", [FAULT], "--fail=X")


def test_an_unknown_state_never_looks_like_a_sound_network(run):
    with pytest.raises(InputError, match="not known what has failed"):
        CliRunner().invoke(app, ["restore", "demo"], catch_exceptions=False)
    lapsed = json.loads(run("restore", [FAULT], "--format=json", at=HOLD_S + 1).stdout)
    assert lapsed["faults"] == []
    assert "Nobody ended the outage of L11" in lapsed["warnings"][0]

    service = service_of()
    feed(service, FAULT, at=0)
    service.ingest(encoded([switching(1, "K12", "ajar"), outage(1, "L99"), weather(1, gust_ms=-1)]))
    [answer] = answers(service, "/api/v1/faults")
    doubts = sorted(text.split(" was rejected")[0] for text in answer["warnings"][:-1])
    assert doubts == ["A switching event", "All or part of an outage event"]


def test_what_if_takes_its_flags_in_the_order_typed(run):
    assert "DANGER" not in run("what-if", [FAULT], "--open=K12", "--close=TIE").output
    assert "DANGER: change 1" in run("what-if", [FAULT], "--close=TIE", "--open=K12").output


def test_rows_can_be_sorted_by_customer_minutes(run):
    service, path = service_of(), "/api/v1/risk?sort=customer_minutes"
    feed(service, weather(0, gust_ms=20), at=0)
    paths = "/api/v1/risk", path, f"{path}&limit=2", f"{path}&feeder=B2", f"{path}s"
    by_risk, rows, first, of_b2, refused = answers(service, *paths)
    expected = sorted(by_risk, key=lambda row: (-row["expected_customer_minutes"], row["device"]))
    assert by_risk != rows == expected
    assert (first, of_b2) == (rows[:2], [row for row in rows if row["feeder"] == "B2"])
    assert refused == {"error": "sort must be risk or customer_minutes"}
    printed = run(
        "replay", [weather(0, gust_ms=20)], "--sort=customer_minutes", "--format=json", at=0
    )
    assert json.loads(printed.stdout) == rows


def test_a_slow_plan_blocks_nothing_and_matches_the_faults_beside_it(monkeypatch):
    service, began, may_end = service_of(), threading.Event(), threading.Event()

    def slowly(circumstances):
        began.set()
        assert may_end.wait(60)
        return advise(circumstances)

    async def ask():
        async with TestClient(TestServer(build_app(service))) as client:
            first = asyncio.ensure_future(client.get("/api/v1/faults"))
            await asyncio.to_thread(began.wait, 60)
            feed(service, switching(5, "K11", "open"), switching(6, "B1", "closed"), at=9)
            second = asyncio.ensure_future(client.get("/api/v1/faults"))
            assert (await client.get("/api/v1/risk")).status == 200
            assert not first.done()
            may_end.set()
            return [await (await each).json() for each in (first, second)]

    monkeypatch.setattr(plans, "advise", slowly)
    feed(service, FAULT, at=0)
    found = [
        (a["customers_off_now"], [s["device"] for s in a["steps"]]) for a in asyncio.run(ask())
    ]
    assert found == [(208, ["K11", "K12", "B1", "TIE"]), (88, ["K12", "TIE"])]


def test_viewers_share_a_plan_and_new_readings_renew_it_only_after_a_rest(monkeypatch):
    service, made, clock_s = service_of(), [], [0]
    monkeypatch.setattr(plans, "advise", lambda given: made.append(clock_s[0]) or advise(given))
    shared = plans.SharedPlan(lambda: clock_s[0])

    async def watch():
        for second in range(20):
            clock_s[0] = second
            if second < 8:
                feed(service, loading(second, "C21", 0.5 + second / 20), at=second)
            leaving = asyncio.ensure_future(shared.answer(lambda: service.view))
            await asyncio.sleep(0)
            leaving.cancel()
            last = await asyncio.gather(*(shared.answer(lambda: service.view) for _ in range(3)))
        return last[0]

    feed(service, FAULT, at=0)
    # At 85%, C21 has no room for P13's 85 customers.
    assert asyncio.run(watch())["customers_off_after"] == 88
    assert made == [0, 5, 10]


def test_viewers_get_a_quarter_of_the_time_and_those_who_left_get_none(monkeypatch):
    clock_s, began_s, sleep = [0.0], [], asyncio.sleep

    async def rest(seconds):
        clock_s[0] += seconds
        await sleep(0)

    async def ask(shared, has_left):
        async with shared.take(Mock(transport=Mock(is_closing=lambda: has_left))):
            began_s.append(clock_s[0])
            await rest(2)

    async def crowd():
        shared = Turns(lambda: clock_s[0])
        asking = (ask(shared, has_left=5 <= n < 16) for n in range(17))
        return await asyncio.gather(*asking, return_exceptions=True)

    monkeypatch.setattr(asyncio, "sleep", rest)
    assert isinstance(asyncio.run(crowd())[-1], web.HTTPTooManyRequests)
    # Each takes 2 s and costs 8 s, and 20 s were saved.
    assert began_s == [0, 2, 4, 6, 12]
