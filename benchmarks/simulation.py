"""Monte Carlo years a second, against a plain loop that traverses the network at every fault."""

import random
from collections.abc import Iterator
from pathlib import Path

from benchmarks.measure import Result, medians, seconds_and_peak_mb
from riskcore import read_network
from riskcore.network.reader import locate
from riskcore.planning import simulate
from tests.support.brute_force import Case, Oracle
from tests.support.processes import GRIDRISK


def plain_loop(case: Case, years: int) -> float:
    """Customer-hours only, by the tests' brute-force traversal."""
    oracle, rng = Oracle(case), random.Random(0)
    names, rates = zip(
        *((d["id"], float(d.get("failure_rate", 0))) for d in case.devices), strict=True
    )
    time, customer_hours = rng.expovariate(sum(rates)), 0.0
    while time < years:
        failed = rng.choices(names, rates)[0]
        customer_hours += oracle.indicators(failed)["hazard"]["customer_hours"] * rng.expovariate(1)
        time += rng.expovariate(sum(rates))
    return customer_hours / years


def run(_: Path) -> Iterator[Result]:
    bus2, with_sites, case = (
        read_network("rbts-bus2"),
        read_network("rbts-bus6-dg"),
        Case.read(locate("rbts-bus2")),
    )
    ours_s, peer_s, islands_s = medians(
        lambda: simulate(bus2, years=1_000_000),
        lambda: plain_loop(case, 300),
        lambda: simulate(with_sites, years=20_000),
        rounds=3,
    )
    ours, peer, islands = 1_000_000 / ours_s, 300 / peer_s, 20_000 / islands_s
    ratio = f"{ours / peer:,.0f} times as fast (target 1,000)"
    yield Result(
        "Simulated years on RBTS Bus 2",
        f"{ours:,.0f}/s",
        f"{peer:,.0f}/s",
        ratio,
        ours / peer >= 1000,
    )
    yield Result(
        "Simulated years with four sites",
        f"{islands:,.0f}/s",
        "",
        "target 1,000/s",
        islands >= 1000,
    )
    short, long = (
        seconds_and_peak_mb(
            [GRIDRISK, "plan", "simulate", "rbts-bus2", "--years", years, "--format=json"]
        )[1]
        for years in (100_000, 2_100_000)
    )
    ratio = f"{(long - short) / 2:.0f} bytes a year; the yearly totals take 40"
    yield Result(
        "Memory for 2,100,000 years, against 100,000",
        f"{long:.0f} MB",
        f"{short:.0f} MB",
        ratio,
        None,
    )
