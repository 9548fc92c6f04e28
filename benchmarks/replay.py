"""Replay against a bare json.loads loop, and how time and memory grow."""

import json
from collections.abc import Iterator
from contextlib import redirect_stdout
from io import StringIO
from pathlib import Path
from unittest.mock import patch

import numpy as np

from benchmarks.measure import Result, medians, seconds_and_peak_mb, within
from benchmarks.networks import NOW_S, generate, load_ratios, write_tables
from riskcore.network.model import Network
from riskcore.times import format_time
from stream.cli import app
from tests.support.processes import GRIDRISK


def write_history(network: Network, path: Path, minutes: int) -> Path:
    """Each device reports once a minute, in time order."""
    rng, ids = np.random.default_rng(2), network.devices.ids
    with path.open("w") as file:
        for minute in range(minutes):
            for second, devices in enumerate(np.array_split(rng.permutation(len(ids)), 60)):
                start = f'{{"type":"loading","time":"{format_time(NOW_S + 60 * minute + second)}"'
                file.writelines(
                    f'{start},"device":"{ids[device]}","load_ratio":{ratio}}}\n'
                    for device, ratio in zip(
                        devices.tolist(), load_ratios(len(devices), rng), strict=True
                    )
                )
    return path


def run(folder: Path) -> Iterator[Result]:
    network = generate(100_000)
    grid = write_tables(network, folder / "100k")
    short, long = (write_history(network, folder / f"{m}.jsonl", m) for m in (3, 30))

    def bare() -> None:
        with long.open() as file:
            for line in file:
                json.loads(line)

    def replay(*flags: str) -> None:
        with (
            patch("stream.cli.common.load_network", return_value=network),
            redirect_stdout(StringIO()),
            patch("stream.cli.output.note"),
        ):
            app(["replay", str(grid), str(long), *flags], standalone_mode=False)

    bare_s, at_s, timeline_s = medians(
        bare, lambda: replay("--at", str(NOW_S + 1800)), replay, rounds=1
    )
    yield within("Replay 3,000,000 readings to one time", at_s, bare_s, 1.5)
    yield within("The same as a timeline with alerts", timeline_s, bare_s, 1.5)

    whole = [
        seconds_and_peak_mb([GRIDRISK, "replay", grid, f, "--format=csv"]) for f in (short, long)
    ]
    yield within("The same as a command, loading the network too", whole[1][0], bare_s, 1.5)
    yield _memory("Memory for ten times the history", whole[1][1], whole[0][1], 1.05)

    small, large = (
        seconds_and_peak_mb([GRIDRISK, "replay", tables, short, "--at", NOW_S, "--format=json"])
        for tables in (grid, write_tables(generate(1_000_000), folder / "1m"))
    )
    yield within("Load, score and print 1,000,000 devices, against 100,000", large[0], small[0], 13)
    yield _memory("Its memory", large[1], small[1], 13)


def _memory(work: str, ours_mb: float, peer_mb: float, times: float) -> Result:
    ratio = f"{ours_mb / peer_mb:.2f} times the memory (at most {times:g})"
    return Result(
        work, f"{ours_mb:,.0f} MB", f"{peer_mb:,.0f} MB", ratio, ours_mb / peer_mb <= times
    )
