"""A restoration plan, against OpenDSS opening one switch and solving."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import opendssdirect as dss

from benchmarks.impact import load_into_opendss
from benchmarks.measure import Result, faster, medians
from benchmarks.networks import NOW_S, SECTION_DEVICES, generate
from stream.analysis.advice.restoration import Circumstances, advise
from stream.engine.monitor import Monitor
from stream.events.batch import Batch, Outage

FEEDER_DEVICES = 400


def run(_: Path) -> Iterator[Result]:
    load_into_opendss(generate(100_000, FEEDER_DEVICES))
    for name, limited_every in ("limited", 1), ("unlimited", 2):
        monitor = Monitor(generate(100_000, FEEDER_DEVICES, limited_every=limited_every))
        monitor.advance(NOW_S // 60 * 60)
        work = f"A restoration plan on 100,000 devices, with {name} ties"
        yield faster(work, *_race(monitor), 1)
    dss.Text.Command("clear")


def _race(monitor: Monitor) -> list[float]:
    """Each round has a new fault, near the head of another feeder, and repairs the one before."""
    ids = monitor.view.network.devices.ids
    lines = np.arange(0, len(ids) // 2, 10 * FEEDER_DEVICES) + SECTION_DEVICES + 1
    our_turns, peer_turns = iter(lines.tolist()), iter(lines.tolist())
    repairs: list[Outage] = []

    def ours() -> None:
        fault = Outage(monitor.now_s + 1, ids[next(our_turns)])
        monitor.offer(Batch(reports=[*repairs, fault]))
        monitor.advance(fault.time_s)
        repairs[:] = [Outage(fault.time_s + 1, fault.device, restored=True)]
        if not any(
            s["purpose"] == "transfer" for s in advise(Circumstances.of(monitor.view))["steps"]
        ):
            raise RuntimeError("The plan has no transfer")

    def peer() -> None:
        line = f"line.l{next(peer_turns)}"
        dss.Text.Commands([f"open {line} 1", "solve", f"close {line} 1"])

    return medians(ours, peer)
