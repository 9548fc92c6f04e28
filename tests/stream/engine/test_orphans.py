"""State that a changed network leaves without a device is named, after a reload or a restart."""

import asyncio
import shutil

import pytest

from riskcore import read_network
from riskcore.times import DAY_S
from stream.engine.monitor import Monitor
from stream.kafka import formats
from stream.kafka.outbox import Outbox
from stream.kafka.partition_state import PartitionState
from stream.kafka.topics import WORKER_TOPICS, Topics
from stream.runtime import reload
from tests.support.monitors import (
    NOON_S,
    TWO_FEEDERS,
    feed,
    loading,
    service_of,
    switching,
    weather,
    work,
)
from tests.support.workers import embedded


@pytest.fixture
def grid(tmp_path):
    folder = shutil.copytree(TWO_FEEDERS, tmp_path / "grid")
    (folder / "nodes.csv").write_text("id,x,y\na2,0,0\na3,100,0\nb2,0,900\nb3,100,900\n")
    return folder


def reloaded(service, grid):
    service.offer_reload(Monitor(read_network(grid, service.settings)))
    return service


def restarted(service, grid):
    topics = Topics("p", dict.fromkeys(WORKER_TOPICS, 1))
    state = PartitionState(service, topics, Outbox(None), [0])
    saved = formats.encode(state.snapshots(dict.fromkeys(state.sources(0), 0))[0])
    successor = service_of(grid)
    snapshot = formats.decode(saved, formats.Snapshot, "test")
    PartitionState(successor, topics, Outbox(None), [0]).restore({0: snapshot})
    successor.report_caught_up()
    successor.tick(service.view.now_s)
    return successor


def told(service, code="state_orphaned"):
    return " ".join(finding.message for finding in service.findings if finding.code == code)


def edit(path, old, new, count=-1):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new, count))
    return text


def forecast(**what):
    return {"type": "forecast", "time": NOON_S, "start": NOON_S, "end": NOON_S + 7200} | what


def dig(at, name, x, **more):
    point = {"x": x, "y": 0, "radius_m": 20}
    return {"type": "construction", "time": NOON_S + at, "id": name} | point | more


EACH_KIND = pytest.mark.parametrize(
    ("event", "renaming", "words"),
    [
        (switching(0, "K12", "open"), ("K12", "X"), "K12 (open)"),
        (switching(0, "TIE", "out_of_service"), ("TIE", "X"), "TIE (out_of_service)"),
        (switching(0, "TIE", "closed"), ("TIE", "X"), "TIE (closed)"),
        (work(0, "dig", ["L11"]), ("L11", "X"), "dig (on L11)"),
        (work(0, "dig", ["L11", "L12"], start=900), ("L12", "X"), "dig (on L12)"),
        (loading(0, "T11", 1.4), ("T11", "X"), "T11 (140%)"),
        (weather(0, gust_ms=30), ("north", "upper"), "weather of north"),
        (weather(0, gust_ms=30), ("north", "upper", 6), "now in upper"),
        (forecast(zone="north", gust_ms=30), ("north", "upper"), "forecasts for north"),
        (forecast(zone="north", gust_ms=30), ("north", "upper", 6), "now in upper"),
        (forecast(device="T11", load_ratio=1.4), ("T11", "X"), "forecasts for T11"),
    ],
)


@EACH_KIND
@pytest.mark.parametrize("carry", [reloaded, restarted])
def test_it_is_named_until_the_files_are_put_back(grid, carry, event, renaming, words):
    service = service_of(grid)
    feed(service, event, at=0)
    rows = service.view.ranking()
    assert not told(service)
    original = edit(grid / "devices.csv", *renaming)
    for _ in range(2):
        service = carry(service, grid)
        assert words in told(service)
    (grid / "devices.csv").write_text(original)
    service = carry(service, grid)
    assert (told(service), service.view.ranking()) == ("", rows)


@EACH_KIND
def test_it_is_named_after_a_restart_from_a_state_file(grid, tmp_path, event, renaming, words):
    def run(*events):
        service = service_of(grid)
        with service.keeping_state(tmp_path / "state.db"):
            for each in events:
                feed(service, each, at=0)
            return told(service), service.view.ranking()

    earlier = loading(-2, "T11", 2), loading(-1, "T11", 0.5)
    before = run(*earlier, event)
    original = edit(grid / "devices.csv", *renaming)
    for message, _ in (run(), run()):
        assert words in message
        assert "200%" not in message
    (grid / "devices.csv").write_text(original)
    assert run() == before


def test_a_device_in_its_normal_state_goes_without_a_warning(grid):
    service = service_of(grid)
    normal = switching(0, "K12", "closed"), switching(0, "TIE", "open"), loading(0, "T11", 0.5)
    feed(service, *normal, work(0, "done", ["K12"], end=5), weather(0, gust_ms=30), at=10)
    for name in ("K12", "TIE", "T11"):
        edit(grid / "devices.csv", name, f"new{name}")
    assert not told(reloaded(service, grid))


def test_each_warning_has_an_end(grid):
    service = service_of(grid)
    feed(service, switching(-9 * DAY_S, "K12", "open"), at=-9 * DAY_S)
    events = work(0, "dig", ["K12"]), loading(0, "K12", 2), weather(0, gust_ms=30)
    feed(service, *events, forecast(device="K12", load_ratio=2), at=0)
    edit(grid / "devices.csv", "K12", "X")
    edit(grid / "devices.csv", "north", "upper", 6)
    assert "upper" in told(reloaded(service, grid))
    feed(service, weather(1, "upper", gust_ms=30), work(1, "dig", ["X"]), at=1)
    assert "upper" not in told(service)
    feed(service, loading(DAY_S - 1, "X", 0), at=DAY_S - 1)
    service = restarted(service, grid)
    assert [f.subject for f in service.findings if f.code == "state_orphaned"] == ["switching"]
    service.tick(NOON_S + DAY_S)
    assert not told(service)


def test_a_work_near_no_device_is_named_while_it_is_unfinished(grid):
    service = service_of(grid)
    far = dig(0, "far", 5000, end=NOON_S + 60), dig(0, "later", 5000, start=NOON_S + 900)
    feed(service, dig(0, "near", 50), *far, at=0)
    assert told(restarted(service, grid), "work_unplaced").endswith(": far, later.")
    service.tick(NOON_S + 60)
    assert told(service, "work_unplaced").endswith(": later.")
    feed(service, dig(61, "later", 50), at=61)
    assert not told(service, "work_unplaced")
    (grid / "nodes.csv").unlink()
    assert told(reloaded(service, grid), "work_unplaced").endswith(": later, near.")


def test_the_sender_of_such_a_work_hears_of_it(grid, tmp_path):
    with embedded(grid, tmp_path, "--clock=event") as api:
        assert "warnings" not in api.post(dig(0, "near", 50))[1]
        status, answer = api.post(dig(600, "far", 5000))
    assert (status, answer["accepted"], answer["rejected"]) == (200, 1, 0)
    assert "no risk: far." in answer["warnings"][0]


def read_again(service, grid):
    files = reload.Files(grid, None, lambda: read_network(grid, service.settings))
    asyncio.run(reload._reload(service, files))
    assert not service.refused_reload
    return told(service, "network_shrank")


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ("devices", ["22 to 21 rows, without T22", "P22 have no supply", "count: 40.", "on T22."]),
        ("loads", ["5 to 4 rows, without P22", "count: 40."]),
        ("nodes", ["without b3", "count: 0."]),
        ("sources", ["2 to 1 rows, without SECOND"]),
    ],
)
def test_a_table_that_is_cut_short_is_named_until_its_rows_are_back(grid, table, words):
    edit(grid / "sources.csv", "SUB,bus", "SUB,bus\nSECOND,a5t")
    # The load's node must outlast the cut, or the files are refused.
    edit(grid / "devices.csv", "B1,", "tail,link,b3t,end,,,,,,,south\nB1,")
    service = service_of(grid)
    feed(service, loading(0, "T22", 1.5), at=0)
    feed(service, loading(1000, "T22", 1.5), at=1000)
    path = grid / f"{table}.csv"
    whole = path.read_text()
    path.write_text("\n".join(whole.splitlines()[:-1]))
    message = read_again(service, grid)
    assert [word for word in words if word not in message] == []
    service = restarted(service, grid)
    assert read_again(service, grid) == message
    path.write_text(whole)
    assert not read_again(service, grid)


def test_lost_supply_is_named_but_a_rename_is_no_loss(grid):
    service = service_of(grid)
    edit(grid / "devices.csv", "L12", "L99")
    assert not read_again(service, grid)
    whole = edit(grid / "devices.csv", "b3,b3f", "elsewhere,b3f")
    assert "P22 have no supply" in read_again(service, grid)
    (grid / "devices.csv").write_text(whole)
    assert not read_again(service, grid)
