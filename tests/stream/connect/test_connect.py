"""`gridrisk connect` as a process, on a real broker."""

import asyncio
import json
import os
import signal
import socket
import time

import pytest
from confluent_kafka import Producer, TopicPartition

from riskcore import InputError, read_network
from stream.connect import app
from stream.connect.feeds import Feeds
from stream.connect.groups import Election
from stream.connect.retirement import retire
from stream.kafka.feed_status import FeedStatuses
from stream.settings import Kafka, ServiceSettings
from tests.support.connect import ConnectedCluster, Connector, telegraf
from tests.support.kafka import kafka_env, unsigned_token
from tests.support.processes import free_port, running_gridrisk, wait_until
from tests.support.registry import Registry, enveloped, framed
from tests.support.workers import LONG_SESSION, eventually

NOW_S = int(time.time()) - 60
TAGS = "tag,device,quantity\nB1.I,B1,current_a\nB2.I,B2,current_a\nK11.POS,K11,state\n"
READING = {"type": "loading", "time": NOW_S, "device": "T13", "load_ratio": 0.5}
# In Avro: a string's doubled length and its bytes, then a double.
AVRO = framed(7, b"\x0eloading\x06T21\x282025-07-15T14:00:00Z" + bytes.fromhex("000000000000e03f"))
AVRO_FIELDS = {"type": "string", "device": "string", "time": "string", "load_ratio": "double"}


@pytest.fixture
def cluster(broker, two_feeders, tmp_path):
    with ConnectedCluster(broker, two_feeders, tmp_path, env=LONG_SESSION) as cluster:
        yield cluster


def values(cluster, name):
    return [value for _, value in cluster.messages(name)]


def told(cluster):
    """The findings that the workers have been sent, as one text."""
    statuses = filter(None, values(cluster, "internal.feeds"))
    return "\n".join(f"{s['code']}: {s['message']}" for s in statuses if "code" in s)


def test_bad_messages_are_dead_lettered_and_the_stream_goes_on(cluster, broker, tmp_path):
    """It logs in with TLS and SCRAM, and its topic is made only after it has started."""
    (tmp_path / "tags.csv").write_text(TAGS)
    login = {"sasl_username": broker.sasl_user, "sasl_password": broker.sasl_password}
    tls = {"tls": True, "tls_ca_file": broker.ca_file, "tls_cert_file": broker.cert_file}
    env = kafka_env(**login, **tls, sasl_mechanism="SCRAM-SHA-512", compression="zstd")
    topic = cluster.topic("scada")
    flags = "--from", topic, "--mapping", "telegraf", "--tags", tmp_path / "tags.csv"
    copy = cluster.connect(*flags, "--kafka", broker.tls_address, env=env)
    copy.wait_logged(f"{topic}: it does not exist")
    assert (copy.status("/healthz"), copy.status("/readyz")) == (200, 503)
    assert topic not in cluster.admin.list_topics(timeout=30).topics

    cluster.create("scada", **{"max.message.bytes": str(8 << 20)})
    sent = [
        (telegraf(NOW_S, **{"B1.I": 315, "other": 1}), None),
        (b"{not json", "bad_json"),
        (None, "bad_json"),
        (b"\xff\xfe\x00\x01", "bad_json"),
        (os.urandom(3 << 20), "too_large"),
        (b"[" * 100_000, "too_large"),
        (telegraf(NOW_S, "Bad (0x80000000)", **{"B1.I": 777}), "bad_quality"),
        (telegraf(NOW_S, **{"B1.I": 99_999, "B2.I": 200}), "implausible_load"),
        (telegraf(NOW_S + 10**7, **{"B1.I": 1}), "future_time"),
        (telegraf(NOW_S, "Bad (0x80000000)", **{"K11.POS": 1}), "bad_quality"),
        (enveloped(telegraf(NOW_S + 1, **{"K11.POS": 2})), None),
    ]
    options = {"bootstrap.servers": broker.address, "message.max.bytes": 8 << 20, "log_level": 0}
    producer = Producer(options | {"transactional.id": cluster.prefix})
    producer.init_transactions(60)
    aborted = telegraf(NOW_S, **{"B1.I": 666})
    for some, end in (([v for v, _ in sent], "commit"), ([aborted], "abort")):
        producer.begin_transaction()
        for value in some:
            value = json.dumps(value).encode() if isinstance(value, dict) else value
            producer.produce(topic, value, key=b"\xff\x00\x80")
        producer.flush(60)
        getattr(producer, f"{end}_transaction")(60)
    wait_until(lambda: cluster.uncommitted("scada", f"{topic}.telegraf.tags.csv") == 0, 90)

    readings = {key: event["current_a"] for key, event in cluster.messages("loading")}
    assert (readings, len(values(cluster, "loading"))) == ({"B1": 315, "B2": 200}, 2)
    assert [(e["device"], e["state"]) for e in values(cluster, "switching")] == [("K11", "closed")]
    letters = cluster.messages("dead-letter")
    wanted = {f"{topic}/0/{at}": code for at, (_, code) in enumerate(sent) if code}
    assert {key: letter["code"] for key, letter in letters} == wanted
    assert dict(letters)[f"{topic}/0/1"]["value"] == "{not json"
    assert f"rejected_switching: Feed {topic}" in told(cluster)

    counted = {
        "messages_total": len(sent),
        "events_total": 3,
        "dead_letters_total": len(wanted),
        "ignored_values_total": 1,
        "lag_messages": 0,
    }
    # The lag is measured every few seconds, and not at each commit.
    wait_until(lambda: copy.metric("connect_lag_messages", feed=topic) == 0, what="no lag")
    assert {name: copy.metric(f"connect_{name}", feed=topic) for name in counted} == counted
    assert copy.metric("connect_dead_letters_total", reason="bad_quality") == 2
    copy.process.send_signal(signal.SIGINT)
    assert copy.process.wait(60) == 0
    assert not list((tmp_path / f"connect-{copy.port}").iterdir())
    assert broker.sasl_password not in copy.process.log
    assert "Traceback" not in copy.process.log


def test_a_message_waits_for_the_registry_and_holds_up_no_other_feed(cluster, tmp_path):
    """It logs in with an OAuth token, and its feeds come from the settings."""
    (tmp_path / "tags.csv").write_text(TAGS)
    (tmp_path / "token").write_text(unsigned_token(cluster.broker.sasl_user))
    avro, plain, old = map(cluster.topic, ("avro", "plain", "old"))
    (tmp_path / "feeds.toml").write_text(
        f'[[feeds]]\ntopic = "{avro}"\n[[feeds]]\ntopic = "{old}"\n'
        f'[[feeds]]\ntopic = "{plain}"\nmapping = "telegraf"\ntags = "tags.csv"\n'
    )
    for name in ("avro", "plain", "old"):
        cluster.create(name)
    cluster.produce("avro", [READING, AVRO])
    cluster.produce("plain", [telegraf(NOW_S, unlisted=1)])
    # The group of `old` had read one message, three were deleted, and the last is two hours old.
    cluster.produce("old", [READING | {"device": "T11"}] * 4, timestamp=(NOW_S - 7200) * 1000)
    consumer = cluster.consumer(f"{cluster.prefix}.connect.{old}")
    consumer.commit(offsets=[TopicPartition(old, 0, 1)], asynchronous=False)
    consumer.close()
    for deleting in cluster.admin.delete_records([TopicPartition(old, 0, 3)]).values():
        deleting.result(60)

    with Registry() as registry:
        fields = [{"name": name, "type": kind} for name, kind in AVRO_FIELDS.items()]
        registry.add(7, {"type": "record", "name": "Reading", "fields": fields})
        registry.fault = 503, {}
        login = {"sasl_mechanism": "OAUTHBEARER", "oauth_token_file": tmp_path / "token"}
        env = kafka_env(**login, schema_registry_url=registry.url)
        flags = "--config", tmp_path / "feeds.toml", "--kafka", cluster.broker.sasl_address
        copy = cluster.connect(*flags, env=env)
        copy.wait_logged("answered 503")

        def all_is_told():
            text = told(cluster)
            assert f"feed_down: No events are coming from the topic {avro}: " in text
            assert f"feed_down: The topic {plain} has messages, but none gives" in text
            assert f"feed_down: The topic {old} has had no message for over 1 h" in text
            assert f"topic_reset: The topic {old} deleted 2 messages" in text
            assert f"{plain} has had no message" not in text

        eventually(all_is_told, 60)
        wait_until(lambda: cluster.uncommitted("old", old) == 0)
        assert cluster.uncommitted("avro", avro) >= 1
        registry.fault = None
        wait_until(lambda: cluster.uncommitted("avro", avro) == 0)
    assert sorted(event["device"] for event in values(cluster, "loading")) == ["T11", "T13", "T21"]
    assert not values(cluster, "dead-letter")

    # A topic that is made again is read from its beginning.
    cluster.admin.delete_topics([avro])[avro].result(60)
    copy.wait_logged(f"{avro}: it does not exist")
    cluster.create("avro")
    cluster.produce("avro", [READING | {"device": "T22"}])
    wait_until(lambda: "T22" in str(values(cluster, "loading")), 60)


def test_two_feeds_of_one_topic_fail_and_retire_apart(cluster, tmp_path):
    """All that the gateway has for the south is of bad quality."""
    topic = cluster.topic("scada")
    cluster.create("scada")
    bad = telegraf(NOW_S, "Bad (0x80000000)", **{"B2.I": 0})
    cluster.produce("scada", [telegraf(NOW_S, **{"B1.I": 315}), bad])
    for name, device in (("north", "B1"), ("south", "B2")):
        (tmp_path / name).write_text(f"tag,device,quantity\n{device}.I,{device},current_a\n")
        cluster.connect("--from", topic, "--mapping", "telegraf", "--tags", tmp_path / name)
    north, south = (f"{topic}.telegraf.{name}" for name in ("north", "south"))

    def down(after_s):
        statuses = FeedStatuses()
        for key, value in cluster.messages("internal.feeds"):
            statuses.take(key.encode(), value and json.dumps(value).encode(), 0, is_news=True)
        return {f.subject: f.message for f in statuses.findings(after_s) if f.code == "feed_down"}

    def each_is_expected():
        assert len(down(60)) == 2
        [subject] = (key for key, message in down(0).items() if "none gives a good" in message)
        assert south in subject
        assert f"{north}/events" in dict(cluster.messages("internal.feeds"))

    eventually(each_is_expected, 60)
    cluster.close()
    settings = Kafka(brokers=cluster.broker.address, topic_prefix=cluster.prefix)
    with pytest.raises(InputError, match=f"Choose from {north}, {south}"):
        asyncio.run(retire(settings, [north, topic]))
    asyncio.run(retire(settings, [south]))
    [message] = down(60).values()
    assert f"has served the feed {north} since" in message


def test_a_copy_polls_again_after_the_topic_of_its_election_is_deleted(cluster):
    settings = Kafka(brokers=cluster.broker.address, topic_prefix=cluster.prefix)
    election, topic = Election(settings, cluster.prefix), cluster.topic("internal.feeds")

    async def until(condition):
        await asyncio.to_thread(wait_until, condition, 60)

    async def delete_and_wait():
        running = asyncio.ensure_future(election.run(stop := asyncio.Event()))
        await until(lambda: election.is_leader)
        cluster.admin.delete_topics([topic])[topic].result(60)
        await until(lambda: topic not in cluster.admin.list_topics(timeout=30).topics)
        election._member._client.force_metadata_update()  # as it does every 30 s
        await until(lambda: topic in cluster.admin.list_topics(timeout=30).topics)
        await until(lambda: election.is_leader)
        stop.set()
        await running

    asyncio.run(delete_and_wait())


def test_two_copies_find_ports_and_stop_while_the_broker_is_away(two_feeders, tmp_path):
    """One broker refuses connections, and the other takes them and says nothing."""
    with socket.create_server(("127.0.0.1", 0)) as mute:
        ports = free_port(), mute.getsockname()[1]
        first, second = (
            running_gridrisk(
                *("connect", two_feeders, "--kafka", f"127.0.0.1:{port}", "--from", "scada"),
                log=tmp_path / f"{port}.log",
            )
            for port in ports
        )
        with first as a, second as b:
            found = [Connector(0, p).wait_logged(r"127.0.0.1:(\d+)/metrics") for p in (a, b)]
            copies = [Connector(int(match[1])) for match in found]
            assert copies[0].port != copies[1].port
            assert [copy.status("/healthz") for copy in copies] == [200, 200]
            wait_until(lambda: b"Kafka at" in copies[0].request("/readyz")[2])
            a.terminate(), b.terminate()
            assert (a.wait(30), b.wait(30)) == (0, 0)
            assert "Traceback" not in a.log + b.log


def test_what_cannot_work_is_refused_in_one_sentence(two_feeders):
    def start(*feeds, port=0):
        kafka = {"brokers": f"127.0.0.1:{free_port()}"}
        network = read_network(two_feeders, ServiceSettings(feeds=feeds, kafka=kafka))
        asyncio.run(asyncio.wait_for(app.run(Feeds(network), port), 20))

    with pytest.raises(InputError, match="own topics"):
        start({"topic": "gridrisk.loading"})
    with pytest.raises(InputError, match="Two feeds read"):
        start({"topic": "scada"}, {"topic": "scada"})
    with pytest.raises(InputError, match="no feed"):
        start()
    taken = socket.create_server(("127.0.0.1", 0))
    with taken, pytest.raises(InputError, match="Cannot listen"):
        start({"topic": "scada"}, port=taken.getsockname()[1])
