"""Several workers together equal one, through joins, leaves and kills."""

import math
import signal
import time
from collections import Counter

import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.support.monitors import NOON_S, outage, switching, work
from tests.support.processes import wait_until
from tests.support.workers import Cluster, assert_same_rows, eventually

FEEDERS, LINES, METERED, ROUNDS = 24, 130, 120, 6


def write_grid(folder, lines=LINES):
    """Feeders in a ring of ties. The last lines of each are never metered."""
    devices = ["id,kind,from_node,to_node,length_km,normally_open"]
    loads = ["id,node,customers,average_kw"]
    for f in range(FEEDERS):
        devices.append(f"B{f},breaker,bus,{f}-0,,")
        devices += [f"L{f}-{n},overhead,{f}-{n},{f}-{n + 1},0.1," for n in range(lines)]
        devices.append(f"T{f},switch,{f}-{lines},{(f + 1) % FEEDERS}-{lines},,true")
        loads.append(f"P{f},{f}-{lines},{10 + f},{100 + f}")
    folder.mkdir()
    for name, rows in (("devices", devices), ("loads", loads), ("sources", ["id,node", "S,bus"])):
        (folder / f"{name}.csv").write_text("\n".join(rows))
    return folder


def send_round(cluster, number, sent):
    """One reading for each of some devices, never sent again: a lost one stays visible."""
    ratios = {
        f"L{f}-{n}": 0.81 + (f * METERED + n) / 20_000
        for n in range(number, METERED, ROUNDS)
        for f in range(FEEDERS)
    }
    sent |= ratios
    now_s, names = time.time() - 1, list(ratios)
    singles = [{"time": now_s, "device": name, "load_ratio": ratios[name]} for name in names]
    cluster.produce("loading", singles[0::4])
    cluster.produce("loading", singles[1::4], key=lambda event: event["device"])
    cluster.produce("loading", singles[2::4], key=lambda e: "B" + e["device"][1:].split("-")[0])
    mixed = names[3::4]
    frame = {"time": now_s, "devices": mixed, "load_ratios": [ratios[name] for name in mixed]}
    cluster.produce("loading", [frame])


def readings_in(rows):
    return {
        row["device"]: 0.8 + math.log1p(row["causes"]["overload"] / row["causes"]["ageing"])
        for row in rows
        if row["causes"]["overload"]
    }


def summed_metrics(workers):
    sums = Counter()
    for worker in workers:
        for family in text_string_to_metric_families(worker.request("/metrics")[2].decode()):
            for sample in family.samples:
                sums[sample.name] += sample.value
    return sums


def assert_together_whole(workers, sent):
    shares = [worker.rows() for worker in workers]
    assert all(shares)
    rows = [row for share in shares for row in share]
    assert len(rows) == len({row["device"] for row in rows}) == FEEDERS * (LINES + 1)
    assert readings_in(rows) == pytest.approx(sent)
    sums, risk = summed_metrics(workers), sum(row["risk"] for row in rows)
    assert (sums["gridrisk_network_devices"], sums["gridrisk_owned_partitions"]) == (len(rows), 6)
    for scope in ("network", "area", "feeder"):
        assert sums[f"gridrisk_{scope}_risk"] == pytest.approx(risk)
    return rows


def test_workers_together_equal_one(broker, tmp_path):
    sent = {}
    env = {"GRIDRISK_ALERTS__ON_DELAY_S": "1"}
    with Cluster(broker, write_grid(tmp_path / "grid"), tmp_path, env=env) as cluster:
        workers = [cluster.start().wait_ready()]
        cluster.produce("weather", [{"time": time.time(), "zone": "default", "gust_ms": 16}])
        for number, change in enumerate(["join", "join", "kill", "join", "leave", "kill and join"]):
            if "join" in change:
                workers.append(cluster.start())
            send_round(cluster, number, sent)
            if "kill" in change:
                workers.pop(0).process.kill()
            if "leave" in change:
                assert workers.pop(0).process.stop(10) == 0
            eventually(lambda: assert_together_whole(workers, sent), 60)
        assert len(sent) == FEEDERS * METERED
        rows = assert_together_whole(workers, sent)
        eventually(lambda: assert_same_rows(cluster.topic_rows(), rows, rel=1e-6))

        one, other = workers
        assert one.request("/api/v1/risk?limit=1")[1]["Gridrisk-Share"] == "3/6"
        assert one.get("/api/v1/status")["share"]["whole"] is False
        assert one.status(f"/api/v1/devices/{other.rows()[0]['device']}") == 421

        whole = cluster.start("--read-only").wait_ready()
        assert whole.request("/api/v1/risk?limit=1")[1]["Gridrisk-Share"] == "whole"
        assert_same_rows(whole.rows(), rows)
        assert_together_whole(workers, sent)
        assert "gridrisk_network_risk" not in summed_metrics([whole])

        raised = Counter(alert["device"] for alert in cluster.alerts())
        assert raised == Counter(row["device"] for row in rows if row["level"] != "normal")
        opened = [alert["id"] for worker in workers for alert in worker.get("/api/v1/alerts")]
        assert sorted(opened) == sorted(alert["id"] for alert in cluster.alerts())
        assert len(opened) > 1000


OVERLOADED = [f"L{feeder}-0" for feeder in range(8)]


@pytest.fixture
def pair(broker, tmp_path):
    """Two workers that reload on SIGHUP alone, and raise overload alerts after two seconds."""
    env = {
        "GRIDRISK_ALERTS__OVERLOAD_ON_DELAY_S": "2",
        "GRIDRISK_ALERTS__OFF_DELAY_S": "4",
        "GRIDRISK_SERVER__RELOAD_CHECK_S": "0",
    }
    with Cluster(broker, write_grid(tmp_path / "grid", lines=3), tmp_path, env=env) as cluster:
        workers = cluster.start(), cluster.start()
        wait_until(lambda: all(shares(worker) == 3 for worker in workers), 60, "even shares")
        yield cluster, workers


def shares(worker):
    status = worker.get("/api/v1/status")
    return status["ready"] and len(status["share"]["partitions"])


def load_all(cluster, ratio):
    frame = {"devices": OVERLOADED, "load_ratios": [ratio] * len(OVERLOADED)}
    cluster.produce("loading", [{"time": time.time() - 1} | frame])


def test_readings_and_alerts_follow_a_feeder_to_another_worker(pair):
    cluster, workers = pair
    load_all(cluster, 1.2)
    wait_until(lambda: len(cluster.alerts()) == 8, what="the alerts")
    raised, before = cluster.alerts(), {row["device"] for row in workers[0].rows()}
    devices = cluster.network / "devices.csv"
    devices.write_text(devices.read_text().replace("\nB", "\nCB").replace("L7-0,", "L7-new,"))
    for worker in workers:
        worker.process.send_signal(signal.SIGHUP)
        wait_until(lambda w=worker: (w.rows() or [{"feeder": "B"}])[0]["feeder"][0] == "C")
    assert {row["device"] for row in workers[0].rows()} & set(OVERLOADED[:7]) != before & set(
        OVERLOADED[:7]
    )

    def all_have_arrived():
        rows = [row for worker in workers for row in worker.rows()]
        assert readings_in(rows) == pytest.approx(dict.fromkeys(OVERLOADED[:7], 1.2))
        opened = [alert["device"] for worker in workers for alert in worker.get("/api/v1/alerts")]
        assert sorted(opened) == OVERLOADED[:7]

    eventually(all_have_arrived)
    time.sleep(2.5)
    opened = {alert["id"] for worker in workers for alert in worker.get("/api/v1/alerts")}
    assert opened == {alert["id"] for alert in raised if alert["device"] != "L7-0"}
    assert [(a["device"], a["action"]) for a in cluster.alerts()[8:]] == [("L7-0", "clear")]


def test_a_worker_that_wakes_from_a_pause_sends_nothing_outdated_and_keeps_faults(pair):
    cluster, (sleeper, other) = pair
    failed, now = [f"L{feeder}-1" for feeder in range(10, 18)], time.time() - 1 - NOON_S

    def alerts(kind):
        return [alert for alert in cluster.alerts() if alert["type"] == kind]

    def known(worker):
        answer = worker.get("/api/v1/faults")
        patrols = [trip["patrol"][0]["device"] for trip in answer["trips"]]
        return sorted(fault["device"] for fault in answer["faults"]), patrols

    # The lines are alike, so only the work, which soon ends, puts L20-2 first.
    cluster.send(work(now, "dig", ["L20-2"]), *(outage(now, name) for name in failed))
    wait_until(lambda: known(sleeper) == known(other) == (failed, []), what="the faults")
    cluster.send(switching(time.time() + 1 - NOON_S, "B20", "open"))
    wait_until(lambda: known(sleeper) == known(other) == (failed, ["L20-2"]), what="the patrol")
    cluster.send(work(now + 1, "dig", None, cancelled=True))
    wait_until(lambda: len(alerts("fault")) == 8, what="the faults' alerts")
    raised = alerts("fault")

    load_all(cluster, 1.2)
    wait_until(lambda: readings_in(sleeper.rows()), what="the readings")
    sleeper.process.send_signal(signal.SIGSTOP)
    wait_until(lambda: len(alerts("overload")) == 8, what="the other worker's alerts")
    load_all(cluster, 0.5)
    wait_until(lambda: len(alerts("overload")) == 16, what="their clearing")
    sleeper.process.send_signal(signal.SIGCONT)
    wait_until(lambda: shares(sleeper) == shares(other) == 3, 60, "even shares")
    assert len(alerts("overload")) == 16
    eventually(lambda: assert_same_rows(cluster.topic_rows(), sleeper.rows() + other.rows()))

    assert known(sleeper) == known(other) == (failed, ["L20-2"])
    opened = [alert["id"] for worker in (sleeper, other) for alert in worker.get("/api/v1/alerts")]
    assert sorted(opened) == sorted(alert["id"] for alert in raised)
    assert sorted(map(str, alerts("fault"))) == sorted(map(str, raised))
