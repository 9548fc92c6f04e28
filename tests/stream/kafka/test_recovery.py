"""One worker, killed or cut off, ends where an undisturbed one would."""

import json
import random
import signal
import time

import pytest
from confluent_kafka import OFFSET_END, TopicPartition
from confluent_kafka.admin import AdminClient, NewTopic

from riskcore import read_network
from stream.demo.storm import Storm
from tests.support.kafka import Broker
from tests.support.monitors import NOON_S, loading, outage, switching, weather
from tests.support.processes import wait_until
from tests.support.workers import (
    Cluster,
    assert_same_alerts,
    assert_same_rows,
    eventually,
    replayed,
    replayed_alerts,
)

KILLS = 5


def test_kills_change_neither_the_rows_nor_the_alerts(broker, tmp_path):
    storm, chance, events = Storm(read_network("demo")), random.Random(4), []
    with Cluster(broker, "demo", tmp_path, "--clock=event") as cluster:
        for hour in range(KILLS + 1):
            # With rare saves, a kill falls between alerts being sent and their state being saved.
            saves = {"GRIDRISK_KAFKA__SAVE_INTERVAL_S": chance.choice(["0.05", "600"])}
            worker = cluster.start(env=saves).wait_ready()
            part = list(storm.events(NOON_S + hour * 4500, NOON_S + (hour + 1) * 4500))
            cluster.send(*map(json.loads, part))
            events += part
            if hour < KILLS:
                time.sleep(chance.uniform(0, 1.2))
                worker.process.kill()

        history = tmp_path / "history.jsonl"
        history.write_bytes(b"\n".join(events))
        expected = replayed("demo", [history], max(json.loads(line)["time"] for line in events))
        wait_until(lambda: worker.rows() == expected, what="the replay's rows")
        eventually(lambda: assert_same_rows(cluster.topic_rows(), expected, rel=1e-6))
        alerts = replayed_alerts("demo", history)
        eventually(lambda: assert_same_alerts(cluster.alerts(), alerts))
        last = {alert["id"]: alert["level"] for alert in alerts}
        opened = {alert["id"]: alert["level"] for alert in worker.get("/api/v1/alerts")}
        assert opened == {name: level for name, level in last.items() if level != "normal"}
        assert len(opened) > 20


def test_a_switch_stays_open_and_an_alert_keeps_its_id_after_retention(
    broker, two_feeders, tmp_path
):
    env = {"GRIDRISK_ALERTS__ON_DELAY_S": "1"}
    with Cluster(broker, two_feeders, tmp_path, env=env) as cluster:
        worker = cluster.start().wait_ready()
        now = time.time() - NOON_S
        cluster.send(switching(now - 30 * 86_400, "K21", "open"), weather(now - 60, gust_ms=30))
        wait_until(cluster.alerts, what="the risk alerts")
        cluster.send(outage(now, "T21"))
        wait_until(lambda: "fault" in [a["type"] for a in cluster.alerts()], what="the fault")
        raised = cluster.alerts()
        assert worker.process.stop(10) == 0

        inputs = [
            TopicPartition(f"{cluster.prefix}.{name}", 0, OFFSET_END)
            for name in ("switching", "weather", "outage")
        ]
        admin = AdminClient({"bootstrap.servers": broker.address})
        for deleting in admin.delete_records(inputs).values():
            deleting.result(20)
        assert cluster.messages("switching") == []

        for _ in range(2):
            worker = cluster.start().wait_ready()
            assert worker.get("/api/v1/devices/K21")["state"] == "open"
            assert worker.get("/api/v1/status")["unsupplied_customers"] == 40
            assert worker.get("/api/v1/status")["customers_off"] == 40 + 210
            assert {a["id"] for a in worker.get("/api/v1/alerts")} == {a["id"] for a in raised}
            time.sleep(1.5)  # past the on delay, after which it would raise them anew
            worker.process.kill()
        assert cluster.alerts() == raised


def test_nothing_is_served_until_it_has_caught_up(broker, two_feeders, tmp_path):
    with Cluster(broker, two_feeders, tmp_path, "--clock=event") as cluster:
        cluster.publish(two_feeders / "events.jsonl")
        backlog = (loading(8460 + n // 1000, "T11", 1) for n in range(150_000))
        cluster.produce("loading", [*backlog, loading(9000, "T11", 2)], partition=0)
        worker = cluster.start()
        seen = set()

        def first_answer():
            ready, (status, _, body) = (
                worker.status("/readyz"),
                worker.request("/api/v1/devices/T11"),
            )
            seen.add((ready, status))
            return status == 200 and json.loads(body)

        assert wait_until(first_answer, 60)["conditions"]["loading"]["load_ratio"] == 2
        assert (503, 503) in seen
        assert (200, 503) not in seen


@pytest.fixture
def own_broker(broker, tmp_path):
    with Broker(tmp_path / "broker") as own:
        yield own


def test_a_stalled_then_restarted_broker_is_ridden_out(own_broker, two_feeders, tmp_path):
    env = {"GRIDRISK_KAFKA__STALL_TIMEOUT_S": "4"}
    with Cluster(own_broker, two_feeders, tmp_path, "--clock=event", env=env) as cluster:
        worker = cluster.start().wait_ready()

        def takes_a_reading(ratio):
            cluster.send(loading(ratio * 10, "T13", ratio))

            def is_in_force():
                assert (
                    worker.get("/api/v1/devices/T13").get("conditions")["loading"]["load_ratio"]
                    == ratio
                )
                assert worker.status("/readyz") == 200

            eventually(is_in_force, 90)
            eventually(lambda: assert_same_rows(cluster.topic_rows(), worker.rows(), rel=1e-6))

        takes_a_reading(1)
        own_broker.send_signal(signal.SIGSTOP)
        wait_until(lambda: worker.status("/healthz") == 503, what="the stall to show")
        assert worker.status("/readyz") == 503
        assert worker.request("/api/v1/risk")[1]["Gridrisk-Stale"] == "true"
        own_broker.kill()
        own_broker.start()
        takes_a_reading(2)

        own_broker.send_signal(signal.SIGSTOP)
        assert worker.process.stop(10) == 0
        assert "Traceback" not in worker.process.log


def test_catching_up_skips_expired_readings_but_not_one_with_an_old_timestamp(
    broker, two_feeders, tmp_path
):
    with Cluster(broker, two_feeders, tmp_path) as cluster:
        admin = AdminClient({"bootstrap.servers": broker.address})
        topic = f"{cluster.prefix}.loading"
        admin.create_topics([NewTopic(topic, 2)])[topic].result(20)
        now, long_ago_ms = time.time() - 1 - NOON_S, int(time.time() - 3 * 3600) * 1000
        cluster.produce("loading", [loading(now, "T11", 1.1)], partition=0, timestamp=long_ago_ms)
        expired = [loading(now - 3 * 3600, "T12", 1.1)] * 5
        cluster.produce("loading", expired, partition=1, timestamp=long_ago_ms)
        worker = cluster.start().wait_ready()
        assert worker.get("/api/v1/devices/T11")["conditions"]["loading"]["load_ratio"] == 1.1
        assert "Skipping 5 messages" in worker.process.log
