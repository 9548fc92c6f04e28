"""Real workers and their topics, seen from outside through librdkafka and HTTP."""

import json
import re
import urllib.error
import urllib.request
import uuid
from collections import Counter
from contextlib import ExitStack, contextmanager
from functools import partial

import pytest
from confluent_kafka import OFFSET_BEGINNING, Consumer, Producer, TopicPartition

from riskcore.hazards import CAUSE_NAMES
from tests.support.processes import free_port, run_gridrisk, running_gridrisk, wait_until

_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))
# A study runs at the lowest priority, so a busy machine can hold it up for minutes.
STUDY_TIMEOUT_S = 240
PARTITIONS = 6  # the default of kafka.partitions
# For tests with no failover. With the short default, a busy machine's pauses cause rebalances.
LONG_SESSION = {"GRIDRISK_KAFKA__SESSION_TIMEOUT_S": "30"}
# The log has a finding's message, and not its code.
_FAULT_WORDS = {
    "topic_reset": "The topic .* (was made again|deleted messages|has lost saved state)",
    "workers_differ": "Another worker runs with",
    "network_shrank": "the worker's network lacked|The reloaded network is smaller",
}


class Api:
    def __init__(self, port, process=None):
        self.port, self.url, self.process = port, f"http://127.0.0.1:{port}", process

    def request(self, path, data=None, headers=None):
        """The status, headers and body, whatever the status."""
        request = urllib.request.Request(self.url + path, data, headers or {})
        try:
            response = _DIRECT.open(request, timeout=20 if data is None else STUDY_TIMEOUT_S)
        except urllib.error.HTTPError as error:
            response = error
        with response:
            return response.status, response.headers, response.read()

    def status(self, path):
        return self.request(path)[0]

    def get(self, path):
        """The JSON body of a 200, else None."""
        status, _, body = self.request(path)
        return json.loads(body) if status == 200 else None

    def post(self, *events, headers=None):
        lines = "\n".join(e if isinstance(e, str) else json.dumps(e) for e in events)
        status, _, body = self.request("/api/v1/events", lines.encode(), headers)
        return status, json.loads(body)

    def rows(self):
        return self.get("/api/v1/risk?limit=0")

    def wait_ready(self, timeout_s=120):
        self.process.wait_for(lambda: self.status("/readyz") == 200, timeout_s, "readiness")
        return self


class Cluster(ExitStack):
    """Workers on one topic prefix. Leaving the block ends them."""

    def __init__(self, broker, network, folder, *flags, env=None):
        super().__init__()
        self.broker, self.network, self.folder, self.flags = broker, network, folder, flags
        self.prefix = f"t{uuid.uuid4().hex[:10]}"
        self.kafka_flags = "--kafka", broker.address, "--topic-prefix", self.prefix
        self.env = {
            "GRIDRISK_KAFKA__SESSION_TIMEOUT_S": "3",
            "GRIDRISK_KAFKA__SAVE_INTERVAL_S": "0.5",
            "GRIDRISK_SERVER__TICK_S": "0.25",
        } | (env or {})
        self._producer = None

    def start(self, *flags, env=None):
        """A worker in an empty folder of its own. It may not be ready yet."""
        port = free_port()
        home = self.folder / f"worker-{port}"
        home.mkdir()
        command = "serve", self.network, *self.kafka_flags, "--port", port, *self.flags, *flags
        log = self.folder / f"worker-{port}.log"
        running = running_gridrisk(*command, log=log, env=self.env | (env or {}), cwd=home)
        return Api(port, self.enter_context(running))

    def publish(self, *files):
        done = run_gridrisk("publish", self.network, *files, *self.kafka_flags)
        assert done.returncode == 0, done.stderr
        return done

    def produce(self, name, values, key=None, flush=True, **options):
        """Sends with librdkafka, whose partitioner is not the workers'."""
        self._producer = self._producer or Producer(
            {
                "bootstrap.servers": self.broker.address,
                "log_level": 0,
                "queue.buffering.max.messages": 10**6,
            }
        )
        failures = []
        for value in values:
            self._producer.produce(
                f"{self.prefix}.{name}",
                json.dumps(value).encode() if isinstance(value, dict) else value,
                key(value) if key else None,
                on_delivery=lambda error, _: error and failures.append(error),
                **options,
            )
        assert not flush or self._producer.flush(60) == 0
        assert not failures

    def send(self, *events):
        """Each to its type's topic, all in one flush."""
        for event in events:
            self.produce(event["type"], [event], flush=event is events[-1])

    def consumer(self, group="test-reader"):
        settings = {"enable.auto.commit": False, "fetch.wait.max.ms": 20, "log_level": 0}
        return Consumer({"bootstrap.servers": self.broker.address, "group.id": group} | settings)

    def messages(self, name):
        """A topic's (key, JSON value or None) pairs, in each partition's order."""
        topic, consumer, found = f"{self.prefix}.{name}", self.consumer(), []
        try:
            ends = {}
            for number in consumer.list_topics(topic, timeout=20).topics[topic].partitions:
                # A topic that has just been made may have no leader yet.
                asked = partial(consumer.get_watermark_offsets, TopicPartition(topic, number), 20)
                low, high = eventually(asked, 30)
                if high > low:
                    ends[number] = high
            consumer.assign([TopicPartition(topic, number, OFFSET_BEGINNING) for number in ends])

            def drained():
                for message in consumer.consume(10_000, 0.05):
                    found.append((message.key(), message.value()))
                    if message.offset() + 1 >= ends.get(message.partition(), 0):
                        ends.pop(message.partition(), None)
                return not ends

            wait_until(drained, 30, f"the end of {topic}")
        finally:
            consumer.close()
        return [(key and key.decode(), value and json.loads(value)) for key, value in found]

    def wait_shared(self, workers, timeout_s=120):
        """Waits until these workers are ready, and each partition belongs to one of them."""

        def is_shared():
            for worker in workers:
                assert worker.process.poll() is None, f"a worker ended:\n{worker.process.log}"
            statuses = [worker.get("/api/v1/status") for worker in workers]
            if not all(status and status["ready"] for status in statuses):
                return False
            owned = [number for status in statuses for number in status["share"]["partitions"]]
            return sorted(owned) == list(range(PARTITIONS))

        wait_until(is_shared, timeout_s, "the workers to share the partitions")

    def logged_faults(self):
        """By code, the last line in which any worker, even a dead one, told of such a fault."""
        return {
            code: f"{log.name}: {line}"
            for log in self.folder.glob("worker-*.log")
            for line in log.read_text().splitlines()
            for code, words in _FAULT_WORDS.items()
            if re.search(words, line)
        }

    def alerts(self):
        return [alert for _, alert in self.messages("alerts")]

    def topic_rows(self):
        """What compaction would leave of the risk topic."""
        return [row for row in dict(self.messages("risk")).values() if row]


def replayed(network, events, at, *flags):
    done = run_gridrisk("replay", network, *events, "--at", at, "--format", "json", *flags)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def replayed_alerts(network, *arguments):
    done = run_gridrisk("replay", network, *arguments, "--step", 3600, "--format", "json")
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)["alerts"]


def without_repeats(alerts):
    """What a consumer keeps: the first event with each id, time and action."""
    first = {}
    for alert in alerts:
        first.setdefault((alert["id"], alert["time"], alert["action"]), alert)
    return list(first.values())


def assert_same_alerts(alerts, expected):
    """Each exactly once, whatever the order."""

    def told(some):
        return sorted((a["time"], a["id"], a["action"], a["level"], a["reason"]) for a in some)

    assert expected
    got, wanted = Counter(told(alerts)), Counter(told(expected))
    missing, extra = list(wanted - got), list(got - wanted)
    assert got == wanted, f"{len(missing)} missing: {missing[:3]}; {len(extra)} extra: {extra[:3]}"


def assert_same_rows(rows, expected, *, rel=1e-9):
    """Whatever their order. A row on the topic has the time of its last change."""

    def flat(some, kind):
        return {
            (row["device"], name): value
            for row in some
            for name, value in (row | row["causes"]).items()
            if name != "time" and isinstance(value, kind)
        }

    devices, wanted = (sorted(row["device"] for row in some) for some in (rows, expected))
    assert devices == wanted, f"{len(devices)} rows; only on one side: {set(devices) ^ set(wanted)}"
    for kind in (str, float):
        got, wanted = flat(rows, kind), flat(expected, kind)
        assert got.keys() == wanted.keys(), f"only on one side: {got.keys() ^ wanted.keys()}"
        for key, value in wanted.items():
            # A row is not sent again while its probability stays, even if a small cause moves.
            slack = rel * wanted.get((key[0], "probability"), 0) * (key[1] in CAUSE_NAMES)
            near = value if kind is str else pytest.approx(value, rel=rel, abs=slack)
            assert got[key] == near, f"{key} is {got[key]}, not {value}"


@contextmanager
def embedded(network, folder, *flags, env=None):
    """`gridrisk serve` without Kafka, ready for requests."""
    port = free_port()
    command = "serve", network, "--port", port, *flags
    with running_gridrisk(*command, log=folder / f"serve-{port}.log", env=env) as process:
        yield Api(port, process).wait_ready()


def eventually(check, timeout_s=90):
    """Repeats a function of assertions until it passes, and gives its result or its last error."""

    def passes():
        try:
            return [check()]
        except Exception:  # an answer that is not there yet fails in many ways
            return None

    try:
        return wait_until(passes, timeout_s)[0]
    except AssertionError:
        return check()
