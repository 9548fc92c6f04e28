"""Real workers recover from a wrong clock, though they have saved it and told each other of it."""

import json
import os
import time
from itertools import cycle

import pytest

from riskcore.times import parse_time
from tests.support.monitors import NOON_S, loading, service_of, weather
from tests.support.processes import wait_until
from tests.support.workers import Cluster, assert_same_rows, eventually, replayed

STEP_S, YEAR_S = 1800, 365 * 86_400
SHIFTED_TIME = """\
import pathlib, time

true_time, shift = time.time, pathlib.Path(__file__).with_name("shift_s")
time.time = lambda: true_time() + float(shift.read_text())
"""


class WallClock:
    """The wall clock of the processes that are started with `env`."""

    def __init__(self, folder):
        folder.mkdir()
        (folder / "sitecustomize.py").write_text(SHIFTED_TIME)
        paths = filter(None, [str(folder), os.environ.get("PYTHONPATH")])
        self._folder, self.env = folder, {"PYTHONPATH": os.pathsep.join(paths)}
        self.shift(0)

    def shift(self, by_s):
        (self._folder / "next").write_text(str(by_s))
        (self._folder / "next").replace(self._folder / "shift_s")


def finding_codes(worker):
    return [finding["code"] for finding in worker.get("/api/v1/status")["findings"]]


def alerts_of(cluster, type_, device):
    return [a for a in cluster.alerts() if (a["type"], a["device"]) == (type_, device)]


@pytest.mark.parametrize("ending", [None, "stop", "kill"])
def test_alerts_open_after_the_wall_clock_steps_ahead_and_back(
    broker, two_feeders, tmp_path, ending
):
    clock = WallClock(tmp_path / "clock")
    delays = "ON_DELAY_S", "OVERLOAD_ON_DELAY_S", "OFF_DELAY_S"
    env = clock.env | {f"GRIDRISK_ALERTS__{name}": "1" for name in delays}
    with Cluster(broker, two_feeders, tmp_path, env=env) as cluster:
        worker = cluster.start().wait_ready()
        clock.shift(STEP_S)
        # This sender shares the wrong clock.
        cluster.send(loading(time.time() + STEP_S - NOON_S, "T13", 1.2))
        (ahead,) = wait_until(lambda: alerts_of(cluster, "overload", "T13"), 60, "an overload")
        assert parse_time(ahead["time"]) > time.time() + STEP_S / 2
        if ending:
            getattr(worker.process, ending)()
        clock.shift(0)
        if ending:
            worker = cluster.start().wait_ready()

        sent_s = time.time()
        cluster.send(weather(sent_s - NOON_S, gust_ms=30))
        raised = wait_until(lambda: alerts_of(cluster, "risk", "L11"), 60, "the storm's alert")[0]
        assert sent_s - 1 <= parse_time(raised["time"]) <= time.time()
        wait_until(lambda: "clock_stepped" in finding_codes(worker), what="the finding")

        assert alerts_of(cluster, "overload", "T13") == [ahead]
        cluster.send(loading(time.time() - NOON_S, "T13", 0.5))
        (cleared,) = wait_until(lambda: alerts_of(cluster, "overload", "T13")[1:], 60, "its end")
        assert (cleared["id"], cleared["action"]) == (ahead["id"], "clear")


@pytest.mark.parametrize(
    "first",
    [weather(0, gust_ms=3), loading(0, "T11", 0.5), weather(-2 * YEAR_S, gust_ms=3)],
    ids=["a report that both read", "a reading that one reads", "a year too early"],
)
def test_two_workers_recover_from_a_first_event_of_the_wrong_year(
    broker, two_feeders, tmp_path, first
):
    events = [first]
    with Cluster(broker, two_feeders, tmp_path, "--clock=event") as cluster:
        workers = [cluster.start(), cluster.start()]

        def clocks_s():
            times = [worker.get("/api/v1/status")["time"] for worker in workers]
            return {text and parse_time(text) for text in times}

        def send_and_compare(*more):
            # The workers get the readings in turn, so that neither reads all of the evidence.
            for event, worker in zip(more, cycle(workers)):
                owned = worker.get("/api/v1/status")["share"]["partitions"]
                place = {"partition": owned[0]} if event["type"] == "loading" else {}
                cluster.produce(event["type"], [event], **place)
            events.extend(more)
            history, now_s = tmp_path / "history.jsonl", more[-1]["time"]
            history.write_text("\n".join(map(json.dumps, events)))
            expected = replayed(two_feeders, [history], now_s)

            def rows_are_equal():
                assert clocks_s() == {now_s}
                assert_same_rows([row for worker in workers for row in worker.rows()], expected)
                assert_same_rows(cluster.topic_rows(), expected, rel=1e-6)

            eventually(rows_are_equal, 40)

        cluster.wait_shared(workers)
        cluster.send(first)
        wait_until(lambda: clocks_s() == {first["time"]}, 60, "both to take the wrong year")

        at = -YEAR_S
        send_and_compare(
            weather(at, gust_ms=30), loading(at + 10, "T13", 1.2), loading(at + 20, "T11", 1)
        )
        send_and_compare(loading(at + 60, "T11", 1.1))
        (raised,) = wait_until(lambda: alerts_of(cluster, "risk", "L11"), 60, "the storm's alert")
        assert at <= parse_time(raised["time"]) - NOON_S <= at + 60

        # The wrong year is still in the topics, and must not come back with the next owner.
        workers.pop().process.kill()
        send_and_compare(loading(at + 90, "T13", 1.3))
        assert alerts_of(cluster, "risk", "L11") == [raised]


def test_only_readings_that_argue_for_a_leap_are_shared_and_a_frame_counts_once():
    service = service_of()

    def shared(*events):
        batch = service.ingest([json.dumps(event).encode() for event in events])
        return sorted(service.event_clock.witnesses(batch).time_s - NOON_S)

    assert shared(loading(0, "T11", 1), loading(1, "T12", 1)) == []
    frame = {"type": "loading", "devices": ["T11", "T12", "T13"], "load_ratios": [1, 1, 1]}
    assert shared(frame | {"time": NOON_S + 9e5}, loading(-9e5, "T11", 1)) == [-9e5, 9e5]
    # A third time confirms the clock, which then never goes back.
    assert shared(loading(2, "T11", 1), loading(-9e5, "T12", 1)) == []
