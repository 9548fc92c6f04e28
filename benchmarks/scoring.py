"""Scoring and ranking a million devices, against one bare NumPy pass of the formula."""

from collections.abc import Iterator
from itertools import count
from pathlib import Path

import numpy as np

from benchmarks.measure import Result, medians, within
from benchmarks.networks import NOW_S, generate, load_ratios
from stream.engine.monitor import Monitor
from stream.events.batch import Batch, Readings, Weather


def run(_: Path) -> Iterator[Result]:
    network, rng = generate(1_000_000), np.random.default_rng(1)
    size, zones = network.size, network.devices.weather_zone
    monitor, start_s = Monitor(network), NOW_S // 60 * 60
    ratios = np.array(load_ratios(size, rng))
    monitor.offer(Batch(Readings(np.arange(size), np.full(size, start_s), ratios)))
    monitor.jump(start_s)
    turns = count(1)

    rate, environment = rng.random((2, size)) * 1e-4
    impact = monitor.view.impact

    def bare() -> object:
        return -np.expm1(-(rate * np.exp(np.maximum(ratios - 0.8, 0)) + environment)) * impact

    def rank_after(batch: Batch, seconds: float = 0) -> object:
        monitor.offer(batch)
        monitor.jump(monitor.now_s + seconds)
        return monitor.view.ranking(100)

    def storm_everywhere() -> Batch:
        wind_ms = 20 + next(turns) / 10
        return Batch(
            reports=[Weather(monitor.now_s, zone, wind_ms, lightning=True) for zone in zones.names]
        )

    def some_readings() -> Batch:
        devices = rng.integers(0, size, 1000)
        return Batch(Readings(devices, np.full(1000, monitor.now_s), ratios[devices] + 0.3))

    bare_s, all_s, few_s = medians(
        bare, lambda: rank_after(storm_everywhere()), lambda: rank_after(some_readings()), rounds=15
    )
    yield within("Score and rank 1,000,000 devices, all changed", all_s, bare_s, 3)
    yield within("The same, 1,000 changed", few_s, bare_s, 1)
    bare_s, aged_s = medians(bare, lambda: rank_after(storm_everywhere(), 60))
    yield within("The same, all changed and aged (once a minute)", aged_s, bare_s, 3)
