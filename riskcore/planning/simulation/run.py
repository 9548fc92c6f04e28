"""Simulates blocks of years on every core, and adds them up in order.

A block's draws depend only on the seed and its number, so the core count changes nothing.
"""

import os
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from itertools import islice
from numbers import Integral, Real

import numpy as np

from riskcore.errors import InputError, Problem
from riskcore.network.model import Network
from riskcore.planning.simulation.engine import HOURS
from riskcore.planning.simulation.model import Model
from riskcore.planning.simulation.statistics import BlockSums, Statistics
from riskcore.planning.summary import supplied_loads

MOST_YEARS = 20_000_000
# A standard error from fewer years, or fewer outages, is too uncertain to stop the run.
_LEAST_YEARS_FOR_PRECISION = 1000
# Interpreting this many load interruptions takes about as long as loading the compiled loops.
_WORK_PER_DEVICE = 10

Progress = Callable[[int], None]


@dataclass(frozen=True)
class Run:
    """The checked options of one simulation."""

    years: int
    seed: int = 0
    precision: float | None = None
    long_outage_h: float = 4.0
    jobs: int | None = None
    on_progress: Progress | None = None

    def __post_init__(self) -> None:
        limits = {
            "years": (Integral, 2, MOST_YEARS),
            "seed": (Integral, 0, 2**63),
            "precision": (Real, 1e-5, 0.5),
            "long_outage_h": (Real, 0, 1e6),
            "jobs": (Integral, 1, 1024),
        }
        problems = [
            Problem(
                f"{value!r} cannot be used",
                f"Give a {'whole ' * (kind is Integral)}number from {low:g} to {high:,}",
                field=name,
            )
            for name, (kind, low, high) in limits.items()
            if (value := getattr(self, name)) is not None
            and not (isinstance(value, kind) and low <= float(value) <= high)
        ]
        if problems:
            raise InputError(problems)


def run_years(network: Network, model: Model, run: Run, load: int | None = None) -> Statistics:
    """`precision` applies to the hours of `load`, or else to SAIDI."""
    customers = network.loads.customers * supplied_loads(network)
    statistics = Statistics(customers[model.order], model.mean_kw[model.order])
    work = (
        run.years
        * max(model.faults_a_year, 1)
        * (len(model.order) + 100 * len(network.generators.ids))
    )

    def simulate(block: int, first_year: int) -> BlockSums:
        years, size = min(model.block_years, run.years - first_year), int(work / _WORK_PER_DEVICE)
        totals = model.run(run.seed, block, years, run.long_outage_h, size)
        return statistics.sum_block(totals, size)

    def take(part: BlockSums) -> bool:
        statistics.add(part)
        if run.on_progress:
            run.on_progress(len(part.system))
        if run.precision is None or statistics.years < _LEAST_YEARS_FOR_PRECISION:
            return False
        return relative_error(statistics, model, load) <= run.precision

    blocks = enumerate(range(0, run.years, model.block_years))
    done = take(simulate(*next(blocks)))  # alone, since it may have to compile
    jobs = run.jobs or _usable_cores()
    with ThreadPoolExecutor(jobs) as threads:
        running: deque[Future[BlockSums]] = deque()
        while not done:
            running += (
                threads.submit(simulate, *b) for b in islice(blocks, jobs + 1 - len(running))
            )
            done = not running or take(running.popleft().result())
    return statistics


def relative_error(statistics: Statistics, model: Model, load: int | None) -> float:
    if load is None:
        mean, error = statistics.of_system()
    else:
        mean, error = (column[np.argmax(model.order == load)] for column in statistics.by_load())
    return float(error[HOURS] / mean[HOURS]) if mean[HOURS] else np.inf


def _usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
