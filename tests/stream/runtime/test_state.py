"""The state file brings back what a server knew, and a replay of it agrees."""

import asyncio
import csv
import json
import shutil
import sqlite3
import threading
import time
from contextlib import ExitStack, closing

import pytest

from riskcore.errors import InputError
from stream.analysis.replay.run import replay_to
from stream.engine.monitor import Monitor
from stream.engine.stored import StoredAlerts
from stream.events.batch import Patrol
from stream.events.files.intake import Intake
from stream.views.faults import describe_faults
from tests.support.monitors import (
    NOON_S,
    TWO_FEEDERS,
    encoded,
    feed,
    loading,
    outage,
    row_of,
    service_of,
    switching,
    weather,
    work,
)
from tests.support.processes import ROOT

DAY_S = 86_400
PERIOD = {"type": "forecast", "time": NOON_S, "start": NOON_S + 3600, "end": NOON_S + 7200}
# tests/cases/state/embedded-1.db holds these, with the clock at 20 s. Its snapshots kept no outage.
EVENTS = [
    switching(0, "R22", "open"),
    work(0, "dig", ["C21"], end=9000),
    work(0, "called-off", None, cancelled=True),
    weather(0, gust_ms=30, lightning=2),
    weather(0, "south"),
    loading(0, "T13", 1.2),
    PERIOD | {"zone": "north", "gust_ms": 24, "lightning": True},
    PERIOD | {"devices": ["T11", "T12"], "load_ratios": [1.1, 0.9]},
    {"type": "outage", "time": NOON_S, "device": "L11"},
    loading(20, "T11", 0.5),
]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "state.db"


@pytest.fixture
def set_wall(monkeypatch):
    def set_to(at):
        monkeypatch.setattr(time, "time", lambda: NOON_S + at)

    set_to(0)
    return set_to


def on_wall(**settings):
    return service_of(server={"clock": "wall"}, **settings)


def post(service, *events):
    feed(service, *events)
    assert asyncio.run(service.confirm_saved()) is None


def alerts_of(service):
    return {alert["id"]: alert["level"] for alert in service.view.open_alerts().rows()}


def known(view):
    """A patrol list is left out, since it depends on when its trip was first seen."""
    reports = {report for report in view.reports() if not isinstance(report, Patrol)}
    return view.ranking(), reports, view.now_s


def as_if_killed(path):
    """A copy of what is on the disk now."""
    copy = path.with_name("killed.db")
    for suffix in ("", "-wal"):
        shutil.copy(f"{path}{suffix}", f"{copy}{suffix}")
    return copy


def replayed(path, service):
    network = service.view.network
    monitor, intake = Monitor(network), Intake(network)
    replay_to(monitor, (batch for _, batch in intake.files([path])), service.view.now_s)
    assert intake.problems() == []
    return monitor.view, intake


def test_everything_comes_back_and_replays(path):
    first = service_of()
    with first.keeping_state(path):
        post(first, *EVENTS[:-1])
        first.ingest(encoded([switching(1, "NOPE", "open")]))
        post(first, EVENTS[-1])
        killed = as_if_killed(path)
        view, intake = replayed(path, first)
        assert known(view) == known(first.view)
        assert (intake.messages, intake.notes) == (len(EVENTS), [])
    assert alerts_of(first)
    for file in (killed, path, path):  # the last start finds a snapshot
        with (later := service_of()).keeping_state(file):
            assert known(later.view) == known(first.view)
            assert alerts_of(later) == alerts_of(first)
            assert "rejected_switching" in [finding.code for finding in later.findings]


@pytest.mark.parametrize("axes", [("x", "y"), ("lon", "lat")])
def test_a_work_around_a_point_replays(path, tmp_path, axes):
    folder = shutil.copytree(TWO_FEEDERS, tmp_path / "grid")
    (folder / "nodes.csv").write_text(f"id,{','.join(axes)}\nb0,10,20\nb1,11,20\n")
    place = dict(zip(axes, (10, 20), strict=True))
    with (service := service_of(folder)).keeping_state(path):
        post(service, work(0, "dig", None, start=-60, radius_m=50, **place))
    assert row_of(service, "C21")["causes"]["construction"] > 0
    assert known(replayed(path, service)[0]) == known(service.view)


def test_any_caller_of_ingest_is_stored(path):
    with (first := service_of()).keeping_state(path):
        first.ingest(encoded(EVENTS))
    with (later := service_of()).keeping_state(path):
        assert later.view.active_works() == ["dig"]


def test_version_1_opens_whole(path):
    shutil.copy(ROOT / "tests/cases/state/embedded-1.db", path)
    expected = service_of()
    feed(expected, *(event for event in EVENTS[:-1] if event["type"] != "outage"))
    feed(expected, EVENTS[-1])
    assert known(replayed(path, expected)[0]) == known(expected.view)
    with (service := service_of(state={"retention_h": 1e9})).keeping_state(path):
        assert known(service.view) == known(expected.view)
        assert alerts_of(service) == alerts_of(expected) != {}


def test_an_alert_raised_after_the_last_write_keeps_its_id(path, set_wall):
    with (first := on_wall()).keeping_state(path):
        post(first, weather(0, gust_ms=30), loading(0, "T21", 1.1))
        killed = as_if_killed(path)
        set_wall(16)
        first.tick()
    set_wall(100)
    with (later := on_wall()).keeping_state(killed):
        assert alerts_of(later) == alerts_of(first) != {}
        set_wall(902)  # the overload's delay of 900 s has run through the restart
        later.tick()
        assert "overload" in [alert["type"] for alert in later.view.open_alerts().rows()]


@pytest.mark.parametrize("killed_at", [10, 11, 60])
def test_faults_their_alerts_and_a_patrol_survive_a_kill(path, set_wall, killed_at):
    script = {
        0: [weather(0, gust_ms=30)],
        10: [switching(10, "B1", "open"), outage(10, "T22"), outage(10, "T21", planned=True)],
        11: [],
        60: [weather(50, gust_ms=0), work(50, "dig", ["C11"])],
    }

    def play(service, times):
        for at in times:
            set_wall(at)
            service.tick()
            service.ingest(encoded(script[at]))
            assert asyncio.run(service.confirm_saved()) is None

    with (first := on_wall()).keeping_state(path):
        play(first, [at for at in script if at <= killed_at])
        killed = as_if_killed(path)
        play(first, [at for at in script if at > killed_at])
        set_wall(100)
        first.tick()
    set_wall(60)
    events = []
    (later := on_wall()).monitor.on_alert_events(lambda new: events.extend(new.rows()))
    with later.keeping_state(killed):
        play(later, [60])
        set_wall(100)
        later.tick()
    assert (faults := describe_faults(later.view)) == describe_faults(first.view)
    assert faults["trips"][0]["patrol"][0]["device"] == "L11"
    assert alerts_of(later)["fault:T22:2025-07-15T12:00:11Z"] == "critical"
    assert sum(event["type"] == "fault" for event in events) == (killed_at == 10)


@pytest.mark.parametrize("while_stopped", [False, True])
def test_a_wall_clock_that_steps_back(path, set_wall, while_stopped):
    set_wall(1800)
    with (first := on_wall()).keeping_state(path):
        post(first, switching(1800, "R22", "open"), switching(1800, "R21", "open"))
        set_wall(1800 if while_stopped else 0)
        first.tick()
    set_wall(5)
    with (later := on_wall()).keeping_state(path):
        set_wall(6)
        post(later, switching(6, "R21", "closed"), weather(6, gust_ms=30))
        set_wall(30)
        later.tick()
        assert alerts_of(later)
    set_wall(1900)
    with (last := on_wall()).keeping_state(path):
        assert row_of(last, "T21")
        assert not row_of(last, "T22")
        assert replayed(path, last)[0].ranking() == last.view.ranking()


BACK_S = -4 * 3600


@pytest.mark.parametrize("stop", ["never", "before the step", "between", "over the correction"])
def test_a_wrong_step_back_is_undone(path, set_wall, stop):
    events = [switching(0, "R22", "open"), switching(0, "R21", "closed")]
    events += [weather(0, gust_ms=30), loading(0, "T13", 1.2)]
    clean = on_wall()
    with ExitStack() as stack:

        def go_to(at, restarts, service=None):
            if restarts:
                stack.close()
            set_wall(at)
            if restarts:
                stack.enter_context((service := on_wall()).keeping_state(path))
            post(service)
            return service

        post(service := go_to(0, True), *events)
        raised = alerts_of(service := go_to(20, False, service))
        service = go_to(BACK_S, stop == "before the step", service)
        service = go_to(BACK_S + 5, stop == "between", service)
        service = go_to(30, stop == "over the correction", service)
        post(service, switching(-60, "R22", "closed"))
        feed(clean, *events, switching(-60, "R22", "closed"))
        assert alerts_of(service) == raised != {}
        assert known(service.view) == known(clean.view)
        assert known(go_to(30, True).view) == known(clean.view)
    assert known(replayed(path, service)[0]) == known(clean.view)
    feed(earlier := service_of(), at=BACK_S + 60)
    assert replayed(path, earlier)[0].ranking() == earlier.view.ranking()


def test_alerts_are_packed_only_when_changed_and_beside_the_loop(path, set_wall, monkeypatch):
    threads, pack = [], StoredAlerts.of
    monkeypatch.setattr(
        StoredAlerts, "of", lambda *args: threads.append(threading.current_thread()) or pack(*args)
    )
    with (service := on_wall()).keeping_state(path):
        post(service, weather(0, gust_ms=30))
        set_wall(20)
        post(service)
        before = len(threads)
        for at, ratio, packed in ((21, 0.5, 0), (22, 0.6, 0), (23, 1.1, 1)):
            set_wall(at)
            post(service, loading(at, "T13", ratio))
            assert len(threads) - before == packed
    assert threading.current_thread() not in threads


def test_forecasts_and_expired_weather_write_no_snapshots(path, set_wall):
    with (service := on_wall()).keeping_state(path):
        for at in range(3):
            post(service, EVENTS[7], weather(at - 9 * DAY_S, gust_ms=3))
    with closing(sqlite3.connect(path)) as database:
        assert database.execute("SELECT count(*) FROM snapshots").fetchone() == (1,)


def test_a_table_cut_short_while_stopped_is_a_finding(path, tmp_path):
    with (first := service_of()).keeping_state(path):
        post(first, *EVENTS)
    folder = shutil.copytree(TWO_FEEDERS, tmp_path / "grid")
    heading, kept, *cut = (folder / "loads.csv").read_text().splitlines()
    (folder / "loads.csv").write_text(f"{heading}\n{kept}\n")
    customers = sum(int(row["customers"]) for row in csv.DictReader([heading, *cut]))
    for _ in range(2):
        with (later := service_of(folder)).keeping_state(path):
            (lost,) = (each for each in later.findings if each.code == "network_shrank")
            assert f"Customers who no longer count: {customers}." in lost.message


@pytest.mark.parametrize("apart_s", [0, 1])
def test_a_first_burst_of_the_wrong_year_can_be_left_behind(path, apart_s):
    wrong = [loading(365 * DAY_S + n * apart_s, f"T1{n + 1}", 0.5) for n in range(3)]
    with (first := service_of()).keeping_state(path):
        post(first, *wrong)
    with (service := service_of()).keeping_state(path):
        assert service.event_clock.is_confirmed == bool(apart_s)
    if apart_s:  # as the mend of `expired_events` says
        with on_wall().keeping_state(path):
            pass
    with (service := service_of()).keeping_state(path):
        post(service, *(weather(at, gust_ms=30) for at in range(3)))
        assert service.view.now_s == NOON_S + 2


def test_a_change_of_clock_network_and_settings(path, set_wall, tmp_path):
    with (first := service_of()).keeping_state(path):
        post(first, *EVENTS[:-1])
        post(first, EVENTS[-1])
    folder = shutil.copytree(TWO_FEEDERS, tmp_path / "grid")
    heading, *rows = (folder / "devices.csv").read_text().splitlines()
    (folder / "devices.csv").write_text("\n".join([heading, *reversed(rows)]))
    set_wall(60)
    for clock, now in (("wall", 60), ("event", 20)):
        later = service_of(folder, server={"clock": clock}, alerts={"on_delay_s": 3})
        with later.keeping_state(path):
            assert later.view.now_s == NOON_S + now
            assert alerts_of(later) == alerts_of(first)
            assert later.view.stress.load_ratio[later.view.network.device_index["T13"]] == 1.2
            assert not row_of(later, "T22")


def test_a_reload_goes_on_saving(path):
    with (first := service_of()).keeping_state(path):
        post(first, *EVENTS[:-1])
        first.offer_reload(service_of(alerts={"on_delay_s": 3}).monitor)
        post(first, EVENTS[-1])
        with (later := service_of()).keeping_state(as_if_killed(path)):
            assert known(later.view) == known(first.view)
            assert alerts_of(later) == alerts_of(first) != {}


def test_old_events_go_and_their_state_stays(path, set_wall):
    for day in range(6):
        set_wall(day * DAY_S)
        with (service := on_wall(state={"retention_h": 36})).keeping_state(path):
            post(service, loading(day * DAY_S, "T13", 0.5), *(EVENTS[:1] if day == 0 else ()))
    view, intake = replayed(path, service)
    assert view.ranking() == service.view.ranking()
    assert not row_of(service, "T22")
    # The state as of day 3 has the switch and one reading. Days 3, 4 and 5 are whole.
    assert intake.messages == 2 + 3
    assert "before 2025-07-18T12:00:00Z" in str(intake.notes[0])


def test_the_file_keeps_to_its_size(path):
    with (service := service_of(state={"max_size_mb": 0.1})).keeping_state(path):
        post(service, EVENTS[0])
        for start in range(0, 40_000, 500):  # about 400 kB
            post(service, *(loading(at, "T13", at**0.5 % 1) for at in range(start, start + 500)))
    assert path.stat().st_size <= 100_000
    assert replayed(path, service)[0].ranking() == service.view.ranking()
    assert not row_of(service, "T22")


def test_a_deleted_file_is_not_taken_for_saved(path):
    with (service := service_of()).keeping_state(path):
        post(service, EVENTS[0])
        path.unlink()
        feed(service, EVENTS[1])
        assert asyncio.run(service.confirm_saved()) == "No such file or directory"
        assert service.findings[0].code == "state_not_saved"


def test_a_kill_while_the_file_is_made(path):
    unfinished = path.with_name("unfinished.db")
    with closing(sqlite3.connect(unfinished)) as database:
        database.executescript(
            "PRAGMA cache_size = 1; BEGIN; CREATE TABLE events (data);"
            "INSERT INTO events VALUES (zeroblob(100000))"
        )
        shutil.copy(f"{unfinished}-journal", f"{path}-journal")
    shutil.copy(ROOT / "tests/cases/state/embedded-1.db", path)
    path.write_bytes(path.read_bytes()[:4096])
    with (service := service_of()).keeping_state(path):
        post(service, EVENTS[0])
    assert replayed(path, service)[1].messages == 1


CUT_RECORDS = ";".join(
    f"UPDATE {t} SET data = substr(data, 1, 40)" for t in ("events", "snapshots")
)


def run_sql(path, script):
    with closing(sqlite3.connect(path)) as database:
        database.executescript(script)


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda path: run_sql(path, "PRAGMA user_version = 99"), "format version 99"),
        (lambda path: run_sql(path, "PRAGMA application_id = 0"), "not a state file"),
        (lambda path: run_sql(path, CUT_RECORDS), "damaged"),
        (lambda path: path.write_bytes(path.read_bytes()[:9000]), "damaged"),
        (lambda path: path.write_bytes(path.read_bytes()[:4096].ljust(40_960)), "damaged"),
    ],
)
def test_a_file_that_cannot_be_read_whole_is_refused_and_kept(path, spoil, words):
    with (service := service_of()).keeping_state(path):
        post(service, *EVENTS)
    spoil(path)
    before = path.read_bytes()
    with pytest.raises(InputError, match=words), service_of().keeping_state(path):
        pass
    with pytest.raises(InputError, match=words):
        replayed(path, service)
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    ("name", "words"),
    [(".", "is a folder"), ("no/state.db", "does not exist"), ("notes", "not a state file")],
)
def test_a_wrong_path_is_refused(tmp_path, name, words):
    (tmp_path / "notes").write_text(json.dumps(EVENTS))
    with pytest.raises(InputError, match=words), service_of().keeping_state(tmp_path / name):
        pass
    assert [file.name for file in tmp_path.iterdir()] == ["notes"]
