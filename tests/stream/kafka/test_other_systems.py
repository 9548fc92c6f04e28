"""Real workers with other systems' envelopes on their topics, and with connect's findings."""

import asyncio
import base64
import json
import time

from confluent_kafka.admin import (
    AclBinding,
    AclOperation,
    AclPermissionType,
    ResourcePatternType,
)

from stream.connect.groups import Election, group_name
from stream.events.batch import Rejection
from stream.kafka.feed_status import heartbeat, rejected, retirement
from stream.kafka.history import read_topics
from stream.kafka.topic_admin import ensure_connect_topics, ensure_topics
from stream.kafka.topic_needs import acl_rows
from stream.kafka.topics import FEEDS, WORKER_TOPICS
from stream.settings import Feed, Kafka, ServiceSettings
from tests.support.kafka import findings, kafka_env, unsigned_token
from tests.support.monitors import switching
from tests.support.processes import run_gridrisk, running_gridrisk, wait_until
from tests.support.registry import enveloped, framed
from tests.support.workers import LONG_SESSION, Cluster, assert_same_rows, eventually, replayed

AVRO = bytes.fromhex("000000000706543133c09cf0e581660000000000d07140")
AT = "2025-07-15T14:21:00Z"


def settings_of(cluster):
    return Kafka(brokers=cluster.broker.address, topic_prefix=cluster.prefix)


def allow(admin, user, acls):
    bindings = [
        AclBinding(
            *(
                acl["resource_type"],
                acl["resource"],
                ResourcePatternType[acl["pattern_type"].upper()],
            ),
            f"User:{user}",
            "*",
            AclOperation[operation.upper().replace("CONF", "_CONF")],
            AclPermissionType.ALLOW,
        )
        for acl in acls
        for operation in acl["operations"]
    ]
    for done in admin.create_acls(bindings).values():
        done.result(20)


def login_as(user, folder):
    (folder / user).write_text(unsigned_token(user))
    return {"sasl_mechanism": "OAUTHBEARER", "oauth_token_file": str(folder / user)}


def tell(cluster, messages):
    for key, value in messages:
        cluster.produce(FEEDS, [value], key=lambda _, key=key: key)


def test_wrapped_events_count_live_and_in_a_replay(broker, two_feeders, tmp_path):
    file = two_feeders / "events.jsonl"
    with Cluster(broker, two_feeders, tmp_path, "--clock=event", env=LONG_SESSION) as cluster:
        asyncio.run(ensure_topics(settings_of(cluster)))
        for number, line in enumerate(file.read_bytes().splitlines()):
            event = json.loads(line)
            cluster.produce(event["type"], [framed(1, line) if number % 2 else enveloped(event)])
        cluster.produce("switching", [AVRO, enveloped({"device": "K21"})])
        cluster.produce("weather", [AVRO])
        worker = cluster.start().wait_ready()
        expected = replayed(two_feeders, [file], AT)
        eventually(lambda: assert_same_rows(worker.rows(), expected))
        assert "`gridrisk connect`" in findings(worker, "rejected_reports")
        wait_until(lambda: len(cluster.messages("dead-letter")) == 3)
        letters = dict(cluster.messages("dead-letter"))
        avro, timeless = (letters[f"{cluster.prefix}.switching/0/{n}"] for n in offsets(letters))
        assert "`gridrisk connect`" in avro["reason"]
        assert base64.b64decode(avro["value_base64"]) == AVRO
        assert timeless["value"].encode() == enveloped({"device": "K21"})

        done = run_gridrisk(
            "replay", two_feeders, *cluster.kafka_flags, "--at", AT, "--format=json"
        )
        assert_same_rows(json.loads(done.stdout), expected)
        assert "`gridrisk connect`" in " ".join(done.stderr.split())


def offsets(letters):
    return sorted(letter["offset"] for key, letter in letters.items() if "switching" in key)


def test_history_reaches_back_to_a_reading_that_is_sent_only_on_change(admin, broker, tmp_path):
    cluster, now_s = Cluster(broker, None, tmp_path), time.time()
    asyncio.run(ensure_topics(settings_of(cluster), ["loading"]))
    for age_h in (80, 70):
        written_ms = int(now_s - age_h * 3600) * 1000
        cluster.produce("loading", [b"%d" % age_h], partition=0, timestamp=written_ms)
    events = {"on_change_hold_h": 72, "max_future_h": 1}
    chunks = read_topics(ServiceSettings(kafka=settings_of(cluster), events=events), now_s)
    assert [message for chunk in chunks for message in chunk.messages] == [b"70"]


def test_connects_findings_reach_every_worker_that_may_read_them(
    admin, broker, two_feeders, tmp_path
):
    with Cluster(broker, two_feeders, tmp_path, env=LONG_SESSION) as cluster:
        settings = settings_of(cluster)
        asyncio.run(ensure_topics(settings))
        topic = f"{cluster.prefix}.{FEEDS}"

        # This one has the ACLs of a release without connect.
        readers = [acl for acl in acl_rows(settings) if acl["role"] == "read-only"]
        [added] = [acl for acl in readers if acl["resource"] == topic]
        allow(admin, "earlier", [acl for acl in readers if acl is not added])
        login = kafka_env(**login_as("earlier", tmp_path))
        earlier = cluster.start("--read-only", "--kafka", broker.sasl_address, env=login)
        worker = cluster.start().wait_ready()
        earlier.wait_ready()
        assert topic not in admin.list_topics(timeout=20).topics

        asyncio.run(ensure_connect_topics(settings))
        unknown = [Rejection(0, "bad_quality", "the position is 3")]
        tell(
            cluster, heartbeat("scada", for_s=600) + rejected("scada", unknown, [b""], "switching")
        )
        tell(cluster, heartbeat("metar", for_s=0.5))
        wait_until(lambda: "feed metar" in findings(worker, "feed_down"))
        assert "scada" not in findings(worker, "feed_down")
        assert "the position is 3" in findings(worker, "rejected_switching")
        assert b'code="feed_down",severity="warning"} 1' in worker.request("/metrics")[2]
        assert not findings(worker, "topic_settings")
        shown = earlier.get("/api/v1/status")["findings"]
        assert [each for each in shown if each["code"] != "weather_not_reported"] == []

        allow(admin, "earlier", [added | {"operations": ["DescribeConfigs", "Describe"]}])
        wait_until(lambda: "cannot be read" in findings(earlier, "feed_down"))
        allow(admin, "earlier", [added])
        wait_until(lambda: findings(earlier, "feed_down") == findings(worker, "feed_down"))
        assert findings(earlier, "rejected_switching")

        tell(cluster, [retirement("metar")])
        wait_until(lambda: not findings(worker, "feed_down") + findings(earlier, "feed_down"))
        admin.delete_topics([topic])[topic].result(20)
        wait_until(
            lambda: not findings(worker, "rejected_switching") + findings(worker, "feed_down")
        )
        assert worker.process.stop(10) == 0


def test_the_printed_acls_are_enough_for_connect(admin, broker, two_feeders, tmp_path):
    with Cluster(broker, two_feeders, tmp_path) as cluster:
        settings, login = settings_of(cluster), login_as("connect", tmp_path)
        source = f"{cluster.prefix}.scada"
        asyncio.run(ensure_topics(settings, (*WORKER_TOPICS, FEEDS, "scada")))
        acls = acl_rows(settings, [Feed(topic=source), Feed(poll="metar")])
        allow(admin, "connect", [acl for acl in acls if acl["role"] == "connect"])
        event = switching(0, "K21", "open")
        cluster.produce("scada", [enveloped(event), b"junk"])
        flags = "--kafka", broker.sasl_address, "--topic-prefix", cluster.prefix, "--port", 0
        command = "connect", two_feeders, "--from", source, *flags
        log, env = tmp_path / "connect.log", kafka_env(**login)
        connect = cluster.enter_context(running_gridrisk(*command, log=log, env=env))
        connect.wait_for(lambda: cluster.messages("dead-letter") and cluster.messages(FEEDS), 60)
        wait_until(lambda: cluster.messages("switching") == [("K21", event)])

        async def fault_of_election():
            limited = Kafka(brokers=broker.sasl_address, topic_prefix=cluster.prefix, **login)
            election = Election(limited, group_name(cluster.prefix, Feed(poll="metar")))
            running = asyncio.ensure_future(election.run(stop := asyncio.Event()))
            await asyncio.to_thread(wait_until, lambda: election.is_leader or election.fault)
            await asyncio.sleep(0.3)  # for its first fetch
            stop.set()
            await running
            return election.fault

        assert not asyncio.run(fault_of_election())
        assert connect.stop(10) == 0
        assert "failed" not in connect.log
