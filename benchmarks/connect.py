"""`gridrisk connect` on Telegraf's messages, against a plain Faust agent on the same broker."""

import signal
import time
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
from confluent_kafka import TopicPartition

from benchmarks.kafka import PARTITIONS, SETTINGS, plain_agent
from benchmarks.measure import Result, cpu_s
from benchmarks.networks import generate, load_ratios, write_tables
from riskcore.network.model import Network
from tests.support.connect import ConnectedCluster, telegraf
from tests.support.kafka import Broker
from tests.support.processes import Process

MESSAGES = 120_000
TARGET = 0.7


def drain_s(cluster: Any, process: Process, network: Network, count: int) -> float:
    """From a backlog of messages with one value each, to the last event on the loading topic."""
    rng, now_s = np.random.default_rng(3), int(time.time())
    devices = rng.choice(network.devices.ids, count).tolist()
    readings = zip(devices, load_ratios(count, rng), strict=True)
    messages = [telegraf(now_s - n % 60, **{f"{d}.LOAD": r}) for n, (d, r) in enumerate(readings)]
    parts = [TopicPartition(cluster.topic("loading"), number) for number in range(PARTITIONS)]
    with closing(cluster.consumer()) as consumer:

        def published() -> int:
            return sum(consumer.get_watermark_offsets(part, 20)[1] for part in parts)

        wanted = published() + count
        process.send_signal(signal.SIGSTOP)
        for partition in range(PARTITIONS):
            cluster.produce("scada", messages[partition::PARTITIONS], partition=partition)
        began = time.time()
        process.send_signal(signal.SIGCONT)
        while published() < wanted:
            time.sleep(0.05)
            if process.poll() is not None or time.time() - began > 300:
                raise RuntimeError(f"the events never came:\n{process.log[-3000:]}")
        return time.time() - began


def run(folder: Path) -> Iterator[Result]:
    network = generate(100_000)
    grid, tags = write_tables(network, folder / "100k"), folder / "tags.csv"
    rows = (f"{device}.LOAD,{device},load_ratio\n" for device in network.devices.ids)
    tags.write_text("tag,device,quantity\n" + "".join(rows))
    with Broker(folder / "broker") as broker:
        with ConnectedCluster(broker, grid, folder, env=SETTINGS) as cluster:
            cluster.create("scada", PARTITIONS)
            flags = "--from", cluster.topic("scada"), "--mapping", "telegraf", "--tags", tags
            copy = cluster.connect(*flags).wait_ready(600).process
            drain_s(cluster, copy, network, 600)
            before_s = cpu_s(copy.pid)
            rate = MESSAGES / drain_s(cluster, copy, network, MESSAGES)
            ours_us = (cpu_s(copy.pid) - before_s) / MESSAGES * 1e6
        with plain_agent(broker, network, grid, folder) as (agent, meters, risks):
            before_s = cpu_s(agent.pid)
            peer = MESSAGES / meters.drain_s(risks, agent, MESSAGES)
            peer_us = (cpu_s(agent.pid) - before_s) / MESSAGES * 1e6
    work = "Telegraf messages mapped and published by `connect`, against the agent"
    ratio = f"{rate / peer:.2f} times as fast (target {TARGET})"
    yield Result(work, f"{rate:,.0f}/s", f"{peer:,.0f}/s", ratio, rate / peer >= TARGET)
    ratio = f"{ours_us / peer_us:.2f} times the time"
    yield Result("Processor time for each", f"{ours_us:.0f} µs", f"{peer_us:.0f} µs", ratio, None)
