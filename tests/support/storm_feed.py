"""A storm that flows into the topics in the background, and the replay that workers must equal."""

import itertools
import json
import threading
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor

from confluent_kafka import Producer

from riskcore import read_network
from stream.demo.storm import STEP_S, Storm
from tests.support.monitors import NOON_S
from tests.support.processes import wait_until
from tests.support.workers import (
    assert_same_alerts,
    assert_same_rows,
    eventually,
    replayed,
    replayed_alerts,
    without_repeats,
)

WEATHER_FEEDS = ("wind_ms", "gust_ms"), ("rain_mm_h",), ("lightning",)


class StormFeed:
    """Sends five minutes of storm after each `pause_s`, from the start of a block until `finish`.

    A late event starts its alert's delay when it arrives, which a replay cannot know. So no event
    here is late: each has a second of its own, is acknowledged before the next one is sent, and
    goes straight to its feeder's partition.
    """

    def __init__(self, cluster, seed=0, pause_s=0.1):
        self._cluster, self._pause_s = cluster, pause_s
        self._network = read_network(cluster.network)
        self._storm = Storm(self._network, seed)
        self._ending, self._thread = threading.Event(), ThreadPoolExecutor(1)
        self.sent = []

    def __enter__(self):
        self._sending = self._thread.submit(self._send)
        return self

    def __exit__(self, *_):
        self._ending.set()
        self._thread.shutdown()

    @property
    def hours(self):
        """How much of the storm has been sent. Raises the sender's error, if it has failed."""
        if self._sending.done():
            self._sending.result()
        return (self.sent[-1]["time"] - NOON_S) / 3600 if self.sent else 0

    def flow_for(self, hours):
        until = self.hours + hours
        wait_until(lambda: self.hours >= until, 120, f"hour {until:.1f} of the storm")

    def finish(self):
        """Stops sending. Returns the replay's last rows and all its alert events."""
        self._ending.set()
        self._sending.result()
        network, history = self._cluster.network, self._cluster.folder / "events.jsonl"
        history.write_text("\n".join(map(json.dumps, self.sent)))
        rows = replayed(network, [history], self.sent[-1]["time"])
        return rows, replayed_alerts(network, history)

    def _send(self):
        producer = Producer(
            {
                "bootstrap.servers": self._cluster.broker.address,
                "enable.idempotence": True,
                "partitioner": "murmur2_random",
                "linger.ms": 0,
                "reconnect.backoff.max.ms": 500,
                "message.timeout.ms": 90_000,
                "log_level": 0,
            }
        )
        errors = []
        for start_s in itertools.count(NOON_S, STEP_S):
            # A step ends on a whole minute, when ageing alone makes a worker publish a row.
            events = list(self._events(start_s))
            for second, (key, event) in enumerate(events, 1 - len(events)):
                event["time"] = start_s + second
                topic, value = f"{self._cluster.prefix}.{event['type']}", json.dumps(event)
                producer.produce(topic, value, key, on_delivery=lambda e, _: errors.append(e))
                producer.flush(100)
                assert errors == [None], f"{topic} did not take an event: {errors}"
                errors.clear()
                self.sent.append(event)
            if self._ending.wait(self._pause_s):
                return

    def _events(self, start_s):
        """One step's keys and events, with weather split by feed and readings by feeder."""
        network = self._network
        for event in map(json.loads, self._storm.events(start_s, start_s + STEP_S)):
            if event["type"] == "weather":
                for fields in WEATHER_FEEDS:
                    yield event["zone"], {name: event[name] for name in ("type", "zone", *fields)}
            elif event["type"] == "loading":
                frames = defaultdict(lambda: {"type": "loading", "devices": [], "load_ratios": []})
                for device, ratio in zip(event["devices"], event["load_ratios"], strict=True):
                    frame = frames[network.feeders[network.device_index[device]]]
                    frame["devices"].append(device)
                    frame["load_ratios"].append(ratio)
                yield from frames.items()
            else:
                yield None, event


def assert_equal_to_replay(cluster, workers, rows, alerts):
    """Waits for the workers to catch up. Returns how many alert events were repeats."""

    def served(path):
        return [item for worker in workers for item in worker.get(path)]

    def results_are_equal():
        assert_same_rows(served("/api/v1/risk?limit=0"), rows)
        assert_same_rows(cluster.topic_rows(), rows, rel=1e-6)
        received = cluster.alerts()
        kept = without_repeats(received)
        assert_same_alerts(kept, alerts)
        still_open = _open_after(alerts)
        assert _open_after(kept) == still_open, "the alert events are out of order"
        assert _open_after(served("/api/v1/alerts?limit=0")) == still_open
        return len(received) - len(kept)

    return eventually(results_are_equal)


def _open_after(alerts):
    last = {alert["id"]: alert["level"] for alert in alerts}
    return {name: level for name, level in last.items() if level != "normal"}
