"""Real workers on a real broker: throughput against a Faust agent, latency and memory."""

import json
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from confluent_kafka import Producer, TopicPartition
from confluent_kafka.admin import AdminClient, NewTopic

from benchmarks.measure import Result, duration, peak_mb
from benchmarks.networks import generate, load_ratios, write_tables
from riskcore.network.kinds import Kind
from riskcore.network.model import Network
from riskcore.times import format_time
from stream.kafka.topics import FORWARDED, Topics
from tests.support.kafka import Broker
from tests.support.processes import ROOT, Process, wait_until
from tests.support.workers import Cluster

PARTITIONS = 6
# The product's own defaults, but for a session long enough to be paused in.
SETTINGS = {
    "GRIDRISK_KAFKA__SESSION_TIMEOUT_S": "300",
    "GRIDRISK_KAFKA__STALL_TIMEOUT_S": "600",
    "GRIDRISK_KAFKA__SAVE_INTERVAL_S": "10",
    "GRIDRISK_SERVER__TICK_S": "1",
}


class Meters:
    """Sends readings to their feeders' partitions. Probes are readings whose row can be awaited."""

    def __init__(self, network: Network, cluster: Any) -> None:
        self._cluster, self._rng = cluster, np.random.default_rng(3)
        self._ids = np.array(network.devices.ids, dtype=object)
        homes = Topics("", {FORWARDED: PARTITIONS}).homes(network)
        probing = network.devices.kind == Kind.CABLE
        self._metered = [np.flatnonzero((homes == n) & ~probing) for n in range(PARTITIONS)]
        self._probes = [iter(self._ids[(homes == n) & probing]) for n in range(PARTITIONS)]
        self._producer = Producer(
            {
                "bootstrap.servers": cluster.broker.address,
                "log_level": 0,
                "queue.buffering.max.messages": 10**7,
            }
        )
        self.awaited: dict[bytes, float] = {}

    def send(self, count: int, frame: int = 1) -> None:
        produce, topic = self._producer.produce, f"{self._cluster.prefix}.loading"
        now = format_time(round(time.time(), 3))
        for partition, metered in enumerate(self._metered):
            ids = self._ids[self._rng.choice(metered, count // PARTITIONS)].tolist()
            ratios = load_ratios(len(ids), self._rng)
            for at in range(0, len(ids), frame):
                if frame == 1:
                    text = f'{{"time":"{now}","device":"{ids[at]}","load_ratio":{ratios[at]}}}'
                else:
                    part = slice(at, at + frame)
                    text = json.dumps(
                        {"time": now, "devices": ids[part], "load_ratios": ratios[part]}
                    )
                produce(topic, text, partition=partition)
        self._producer.poll(0)

    def probe(self, partition: int) -> None:
        device, now_s = next(self._probes[partition]), time.time()
        event = {"time": format_time(round(now_s, 3)), "device": device, "load_ratio": 0.95}
        self.awaited[device.encode()] = now_s
        topic = f"{self._cluster.prefix}.loading"
        self._producer.produce(topic, json.dumps(event), partition=partition)

    def flush(self) -> None:
        self._producer.flush(120)

    def follow_rows(self) -> Any:
        consumer, topic = self._cluster.consumer(), f"{self._cluster.prefix}.risk"
        parts = [TopicPartition(topic, number) for number in range(PARTITIONS)]
        for part in parts:
            part.offset = consumer.get_watermark_offsets(part, 20)[1]
        consumer.assign(parts)
        return consumer

    def arrivals(self, consumer: Any) -> list[float]:
        """The delays of the probes whose rows have just come."""
        keys = [message.key() for message in consumer.consume(50_000, 0.02)]
        return [time.time() - self.awaited.pop(key) for key in keys if key in self.awaited]

    def drain_s(self, consumer: Any, process: Process, count: int = 0, frame: int = 1) -> float:
        """How long a worker takes over a backlog that was written while it was paused."""
        process.send_signal(signal.SIGSTOP)
        for _ in range(20):
            self.send(count // 20, frame)
            self.flush()
        for partition in range(PARTITIONS):
            self.probe(partition)
        self.flush()
        began = time.time()
        process.send_signal(signal.SIGCONT)
        while self.awaited:
            self.arrivals(consumer)
            if process.poll() is not None or time.time() - began > 300:
                raise RuntimeError(f"the probes' rows never came:\n{process.log[-3000:]}")
        return time.time() - began


def settled_worker(cluster: Any, network: Network) -> Any:
    """A worker that has published its first rows."""
    worker = cluster.start().wait_ready(600)

    def has_published() -> bool:
        time.sleep(1)
        lines = worker.request("/metrics")[2].decode().splitlines()
        [sent] = (line for line in lines if line.startswith("gridrisk_published_rows_total"))
        return bool(float(sent.split()[1]) >= (~network.devices.normally_open).sum())

    wait_until(has_published, 600)
    return worker


@contextmanager
def plain_agent(
    broker: Any, network: Network, grid: Path, folder: Path
) -> Iterator[tuple[Process, Meters, Any]]:
    """The Faust peer once it is reading, its meters, and a consumer of its rows."""
    cluster = Cluster(broker, grid, folder)
    admin = AdminClient({"bootstrap.servers": broker.address})
    topics = [NewTopic(f"{cluster.prefix}.{name}", PARTITIONS) for name in ("loading", "risk")]
    for creating in admin.create_topics(topics).values():
        creating.result(20)
    time.sleep(2)  # for the new partitions to get their leader
    command = sys.executable, "-m", "benchmarks.faust_peer", grid, broker.address, cluster.prefix
    agent = Process(command, folder / "peer.log", {"PYTHONPATH": str(ROOT)}, cwd=folder)
    try:
        meters = Meters(network, cluster)
        with closing(meters.follow_rows()) as rows:
            meters.drain_s(rows, agent)
            yield agent, meters, rows
    finally:
        agent.kill()
        agent.wait()


def throughput(folder: Path) -> Iterator[Result]:
    network = generate(100_000)
    grid = write_tables(network, folder / "100k")
    loads = {
        "Single readings": (1, 2_400_000, 120_000),
        "Frames of 1,000": (1000, 18_000_000, 2_400_000),
    }
    with Broker(folder / "broker") as broker:
        with Cluster(broker, grid, folder, env=SETTINGS) as cluster:
            worker, meters = settled_worker(cluster, network), Meters(network, cluster)
            with closing(meters.follow_rows()) as rows:
                ours = [
                    n / meters.drain_s(rows, worker.process, n, f) for f, n, _ in loads.values()
                ]

        with plain_agent(broker, network, grid, folder) as (agent, meters, rows):
            peers = [n / meters.drain_s(rows, agent, n, f) for f, _, n in loads.values()]
    for name, rate, peer, times in (
        ("Single readings from Kafka", ours[0], peers[0], 15),
        ("Frames of 1,000, against the agent on single readings", ours[1], peers[0], 75),
        ("Frames of 1,000, against the agent on frames", ours[1], peers[1], None),
    ):
        ratio = f"{rate / peer:.1f} times as fast" + (f" (target {times})" if times else "")
        met = rate / peer >= times if times else None
        yield Result(name, f"{rate:,.0f}/s", f"{peer:,.0f}/s", ratio, met)


def latency(folder: Path) -> Iterator[Result]:
    network = generate(1_000_000)
    grid = write_tables(network, folder / "1m")
    with (
        Broker(folder / "broker") as broker,
        Cluster(broker, grid, folder, env=SETTINGS) as cluster,
    ):
        worker, meters = settled_worker(cluster, network), Meters(network, cluster)
        delays, waits = _under_load(worker, meters, 65)
        p99_s = float(np.quantile(delays, 0.99))
        ratio = (
            f"median {duration(float(np.median(delays)))} of {len(delays):,} (p99 under 2 ticks)"
        )
        work = "p99 from event to published risk, 20,000/s on 1,000,000 devices"
        yield Result(work, duration(p99_s), "1 s tick", ratio, p99_s < 2)

        zones = network.devices.weather_zone.names
        cluster.produce("weather", [{"time": time.time(), "zone": z, "gust_ms": 30} for z in zones])
        delays, waits = _under_load(worker, meters, 50)
        for route, seconds in waits.items():
            work = f"Slowest {route} while a storm changes every device"
            yield Result(work, duration(max(seconds)), "", f"of {len(seconds)}", None)
        memory_mb = peak_mb(worker.process.pid)
        work = "The worker's peak memory through all of that"
        yield Result(work, f"{memory_mb:,.0f} MB", "", "at most 1,500 MB", memory_mb <= 1500)


def _under_load(
    worker: Any, meters: Meters, seconds: int
) -> tuple[list[float], dict[str, list[float]]]:
    """The probes' delays, and how long each request took. A probe that never comes is infinite."""
    delays: list[float] = []
    waits: dict[str, list[float]] = {"/healthz": [], "/metrics": [], "ingest delay": []}
    done = threading.Event()

    def ask(route: str, every_s: float) -> None:
        while not done.wait(every_s):
            began = time.time()
            status, _, body = worker.request(route)
            waits[route].append(time.time() - began if status == 200 else np.inf)
            for line in body.splitlines():
                if line.startswith(b'gridrisk_feed_age_seconds{type="loading"}'):
                    waits["ingest delay"].append(float(line.split()[1]))

    def read() -> None:
        with closing(meters.follow_rows()) as rows:
            while not done.is_set():
                delays.extend(meters.arrivals(rows))

    threads = [
        threading.Thread(target=ask, args=pair) for pair in (("/healthz", 0.2), ("/metrics", 5))
    ]
    threads.append(threading.Thread(target=read))
    for thread in threads:
        thread.start()
    time.sleep(1)
    began = time.time()
    for turn in range(seconds * 20):
        time.sleep(max(0.0, began + turn / 20 - time.time()))
        meters.send(1002)
        meters.probe(turn % PARTITIONS)
    meters.flush()
    time.sleep(3)
    done.set()
    for thread in threads:
        thread.join()
    delays += [1e9] * len(meters.awaited)
    meters.awaited.clear()
    return delays, waits
