"""How long `plan suggest` takes, and how much its screening misses."""

import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.measure import Result, duration
from benchmarks.networks import generate
from riskcore.planning import suggest_projects

DAY = "2030-01-01"


def run(_: Path) -> Iterator[Result]:
    for seed in (2, 3, 4):
        network = generate(8000, seed=seed)
        best, screened = (
            suggest_projects(network, date=DAY, steps=0, candidates=count)["projects"]
            for count in (0, None)
        )
        kept = f"{sum(row in screened for row in best)} of the best {len(best)}"
        first = "the best is kept" if screened[0] == best[0] else "the best is missed"
        yield Result(f"Screening, 8,000 devices, seed {seed}", kept, "", first, None)
    for feeder_devices in (400, 50_000):
        network, began = generate(100_000, feeder_devices), time.process_time()
        suggest_projects(network, date=DAY)
        work = f"Suggest, 100,000 devices in feeders of {feeder_devices:,}"
        yield Result(work, duration(time.process_time() - began), "", "", None)
