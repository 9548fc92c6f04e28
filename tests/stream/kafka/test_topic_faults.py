"""Topics that are made again, cut short, set up wrongly or held back never look calm."""

import json
import re
import signal
import time
from contextlib import closing, suppress

import msgspec
import pytest
from confluent_kafka import OFFSET_END, KafkaException, Producer, TopicPartition
from confluent_kafka.admin import AlterConfigOpType, ConfigEntry, ConfigResource, NewTopic

from stream.kafka import formats, resuming
from stream.kafka.topic_needs import unmet_settings
from stream.kafka.topics import WORKER_TOPICS, Topics
from tests.stream.kafka.test_formats import VERSION_1
from tests.support.kafka import findings
from tests.support.monitors import NOON_S, loading, switching, weather
from tests.support.processes import run_gridrisk, wait_until
from tests.support.workers import LONG_SESSION, Cluster, assert_same_rows, eventually


@pytest.fixture
def cluster(admin, broker, two_feeders, tmp_path):
    env = LONG_SESSION | {"GRIDRISK_ALERTS__ON_DELAY_S": "1"}
    with Cluster(broker, two_feeders, tmp_path, env=env) as running:
        yield running


def ago(seconds):
    return time.time() - NOON_S - seconds


def delete(admin, cluster, *names):
    for deleting in admin.delete_topics([f"{cluster.prefix}.{name}" for name in names]).values():
        deleting.result(20)


def create(admin, cluster, name, partitions=1, **config):
    topic = f"{cluster.prefix}.{name}"

    def is_created():
        with suppress(KafkaException):  # its deletion may not have ended
            return not admin.create_topics([NewTopic(topic, partitions, **config)])[topic].result()

    wait_until(is_created, what=topic)


def wait_for(server, code, *words):
    def has_them():
        text = findings(server, code)
        assert text
        assert [word for word in words if word not in text] == []

    eventually(has_them, 40)


def wait_for_states(server, **states):
    def has_them():
        assert {name: server.get(f"/api/v1/devices/{name}")["state"] for name in states} == states

    eventually(has_them, 40)


@pytest.mark.parametrize("how", ["stopped", "running"])
def test_inputs_that_are_made_again_are_read_from_their_start(how, admin, cluster):
    worker = cluster.start().wait_ready()
    cluster.send(switching(ago(90), "K21", "open"))
    cluster.produce("loading", [loading(ago(90), "T11", 0.5)], partition=0)
    wait_for_states(worker, K21="open")
    if how == "stopped":
        assert worker.process.stop(10) == 0
    else:
        eventually(lambda: assert_same_rows(cluster.topic_rows(), worker.rows(), rel=1e-6))
        worker.process.send_signal(signal.SIGSTOP)  # so that it sees only the grown topics
    delete(admin, cluster, "switching", "loading")
    create(admin, cluster, "switching")
    create(admin, cluster, "loading", 6)
    # What matters is at offset 0, and both topics have grown past the saved offset.
    producer = Producer({"bootstrap.servers": cluster.broker.address})
    for event in (
        switching(ago(60), "B1", "open"),
        loading(ago(60), "T21", 1.25),
        *[switching(ago(50), "B2", "closed"), loading(ago(50), "T11", 0.5)] * 3,
    ):
        producer.produce(f"{cluster.prefix}.{event['type']}", json.dumps(event), partition=0)
    assert producer.flush(30) == 0
    if how == "stopped":
        worker = cluster.start().wait_ready()
    else:
        worker.process.send_signal(signal.SIGCONT)

    wait_for(worker, "topic_reset", f"{cluster.prefix}.switching", f"{cluster.prefix}.loading")
    wait_for_states(worker, K21="open", B1="open")
    eventually(lambda: worker.get("/api/v1/devices/T21")["conditions"]["loading"]["load_ratio"])
    assert worker.get("/api/v1/devices/T21")["conditions"]["loading"]["load_ratio"] == 1.25


def test_deleted_outputs_and_state_are_filled_again(admin, cluster):
    worker = cluster.start(env={"GRIDRISK_KAFKA__SAVE_INTERVAL_S": "600"}).wait_ready()
    cluster.send(switching(ago(90), "K21", "open"), weather(ago(60), gust_ms=30))
    wait_for_states(worker, K21="open")
    opened = {alert["id"] for alert in wait_until(lambda: worker.get("/api/v1/alerts"))}
    wait_until(lambda: len(cluster.alerts()) == len(opened), what="the alerts")
    delete(admin, cluster, "risk", "alerts", "switching", "internal.state", "internal.forwarded")

    wait_for(worker, "topic_reset", f"{cluster.prefix}.alerts")
    wait_for_states(worker, K21="open")  # it was in memory alone
    eventually(lambda: assert_same_rows(cluster.topic_rows(), worker.rows(), rel=1e-6))
    again = wait_until(cluster.alerts, what="the open alerts")
    assert sorted((a["id"], a["action"], a["notify"]) for a in again) == sorted(
        (name, "raise", False) for name in opened
    )
    assert findings(worker, "topic_settings") == ""


def delete_switching_events(admin, cluster):
    everything = [TopicPartition(f"{cluster.prefix}.switching", 0, OFFSET_END)]
    for deleting in admin.delete_records(everything).values():
        deleting.result(20)


def test_unread_messages_and_saved_state_that_are_deleted_are_findings(admin, cluster):
    worker = cluster.start().wait_ready()
    assert findings(worker, "topic_reset") == ""
    worker.process.send_signal(signal.SIGSTOP)
    for age_s in (90, 80):  # a fetch that is under way can still bring the first
        cluster.send(switching(ago(age_s), "K21", "open"))
        delete_switching_events(admin, cluster)
    worker.process.send_signal(signal.SIGCONT)
    wait_for(worker, "topic_reset", "switching deleted messages before they were read", " to 1 ")
    assert worker.wait_ready().process.stop(10) == 0

    cluster.send(switching(ago(70), "K21", "open"), switching(ago(60), "B1", "open"))
    delete_switching_events(admin, cluster)
    worker = cluster.start().wait_ready()
    # The range starts at the last save, which may be from before the pause.
    assert " to 3 of partition 0" in findings(worker, "topic_reset")
    assert worker.process.stop(10) == 0

    delete(admin, cluster, "internal.state")
    worker = cluster.start().wait_ready()
    assert "internal.state has lost saved state" in findings(worker, "topic_reset")


def test_state_that_is_lost_along_with_the_group_offsets_is_a_finding(admin, cluster):
    worker = cluster.start().wait_ready()
    cluster.send(switching(ago(90), "K21", "open"))
    wait_for_states(worker, K21="open")
    wait_until(cluster.topic_rows, what="the rows")
    assert worker.process.stop(10) == 0
    assert cluster.logged_faults() == {}
    delete(admin, cluster, "switching", "internal.state", "loading")

    worker = cluster.start().wait_ready()
    assert "internal.state has lost saved state" in findings(worker, "topic_reset")
    assert list(cluster.logged_faults()) == ["topic_reset"]


def test_rows_published_before_the_first_save_are_not_lost_state(admin, cluster):
    worker = cluster.start().wait_ready()
    wait_until(cluster.topic_rows, what="the rows")
    assert worker.process.stop(10) == 0
    # What a kill before the first save leaves: each partition's first record, and no commits.
    reader, kept = cluster.consumer(), []
    state = [TopicPartition(f"{cluster.prefix}.internal.state", n, 0) for n in range(6)]
    with closing(reader):
        for partition in state:
            reader.assign([partition])
            kept.append(reader.poll(30))
    delete(admin, cluster, "internal.state", "loading")
    create(admin, cluster, "internal.state", 6, config={"cleanup.policy": "compact"})
    for first in kept:
        assert b"/" not in first.key()  # not a piece of a snapshot
        key, number = first.key(), first.partition()
        cluster.produce("internal.state", [first.value()], lambda _, k=key: k, partition=number)

    assert findings(cluster.start().wait_ready(), "topic_reset") == ""


@pytest.mark.parametrize(
    ("limit", "value", "is_enough"),
    [
        ("retention.ms", 2**63 - 1, True),
        ("retention.ms", 3650 * 86_400_000, True),
        ("retention.ms", 365 * 86_400_000, False),
        ("retention.ms", 0, False),
        ("retention.bytes", 2**63 - 1, True),
        ("retention.bytes", 2**30, False),
    ],
)
def test_a_very_long_retention_is_enough(limit, value, is_enough):
    limits = {"retention.ms": "-1", "retention.bytes": "-1", limit: str(value)}
    for name, policy in (("switching", "delete"), ("internal.state", "compact,delete")):
        unmet = list(unmet_settings(name, limits | {"cleanup.policy": policy}))
        assert (unmet == []) == is_enough


@pytest.mark.parametrize(("end", "replaced"), [(7, set()), (6, {"loading"})])
def test_a_snapshot_of_version_1_is_judged_by_its_offsets(end, replaced):
    topics = Topics("p", dict.fromkeys(WORKER_TOPICS, 1), dict.fromkeys(WORKER_TOPICS, "id"))
    snapshot = formats.decode(VERSION_1, formats.Snapshot, "sample")
    ends = dict.fromkeys(topics.all_partitions, 1000) | {topics.partition("loading", 0): end}
    assert resuming.replaced_topics(topics, snapshot, ends) == replaced
    known = msgspec.structs.replace(snapshot, topic_ids={"loading": "another"})
    assert resuming.replaced_topics(topics, known, ends) == {"loading"}


def test_wrong_topic_settings_are_findings_until_they_are_corrected(admin, cluster):
    for name in ("switching", "internal.state"):
        create(admin, cluster, name)
    create(admin, cluster, "risk", config={"cleanup.policy": "compact,delete", "retention.ms": -1})
    worker = cluster.start(env={"GRIDRISK_KAFKA__STALL_TIMEOUT_S": "6"}).wait_ready()
    text = findings(worker, "topic_settings")
    assert "switching can lose messages: it has retention.ms=604800000, and needs " in text
    assert "needs retention.ms=-1" in text
    assert "state can lose messages: it has cleanup.policy=delete, and needs " in text
    assert text.count("The topic") == 2

    for name, setting in (
        ("switching", ("retention.ms", "-1")),
        ("internal.state", ("cleanup.policy", "compact")),
    ):
        entry = ConfigEntry(*setting, incremental_operation=AlterConfigOpType.SET)
        topic = ConfigResource("topic", f"{cluster.prefix}.{name}", incremental_configs=[entry])
        admin.incremental_alter_configs([topic])[topic].result(20)
    wait_until(lambda: not findings(worker, "topic_settings"), what="the findings' end")


def lag_of_switching(server):
    metrics = server.request("/metrics")[2].decode()
    return float(re.search(r'consumer_lag_messages\{.*"switching".*\} (\S+)', metrics)[1])


def test_an_open_transaction_shows_as_lag_and_as_a_finding(cluster):
    worker = cluster.start().wait_ready()
    other = Producer(
        {
            "bootstrap.servers": cluster.broker.address,
            "transactional.id": cluster.prefix,
            "transaction.timeout.ms": 600_000,
            "log_level": 0,
        }
    )
    other.init_transactions(60)
    other.begin_transaction()
    other.produce(f"{cluster.prefix}.switching", json.dumps(switching(ago(9), "B1", "open")))
    assert other.flush(30) == 0
    cluster.send(weather(ago(5), gust_ms=3), switching(ago(5), "K21", "open"))
    late = cluster.start("--read-only").wait_ready()
    assert f"{cluster.prefix}.switching" in findings(late, "open_transaction")
    wait_for(worker, "open_transaction", f"{cluster.prefix}.switching")
    assert lag_of_switching(worker) == 2
    replay = run_gridrisk("replay", cluster.network, *cluster.kafka_flags)
    assert f"open transaction holds back {cluster.prefix}.switching" in replay.stderr

    other.abort_transaction(30)
    for server in (worker, late):
        wait_for_states(server, K21="open", B1="closed")
        wait_until(lambda s=server: not findings(s, "open_transaction"), what="the finding's end")
    wait_until(lambda: lag_of_switching(worker) == 0, what="no lag")
