"""Fault traversal and switching, against OpenDSS's RelCalc."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import count
from pathlib import Path

import numpy as np
import opendssdirect as dss

from benchmarks.measure import Result, faster, medians, within
from benchmarks.networks import NOW_S, generate
from riskcore.impact.live import LiveImpact
from riskcore.network.kinds import IS_LINE, Kind, State
from riskcore.network.model import Network
from riskcore.planning import compute_indices
from stream.engine.monitor import Monitor
from stream.events.batch import Batch, Switching


def impact_from_arrays(network: Network) -> object:
    return LiveImpact(replace(network))  # a copy has nothing cached


def load_into_opendss(network: Network) -> None:
    """The same lines, loads and protection. It has no use for switches, ties or transformers."""
    table = network.devices
    bus = np.arange(len(network.nodes.ids))
    bus[network.sources.node] = -1
    commands = ["clear", "new circuit.grid basekv=110 bus1=supply mvasc3=1e9 mvasc1=1e9"]
    commands += ["new line.main bus1=supply bus2=b-1 length=1e-6 faultrate=0"]
    commands += ["new relay.main monitoredobj=line.main", "new energymeter.main line.main"]
    guard: dict[int, str] = {}
    for row in np.flatnonzero(~table.normally_open).tolist():
        above, below = table.from_node[row], table.to_node[row]
        if IS_LINE[table.kind[row]]:
            commands.append(
                f"new line.l{row} bus1=b{bus[above]} bus2=b{below} length={table.length_km[row]} "
                "faultrate=0.15 pctperm=100 repair=7"
            )
            if above in guard:
                commands.append(f"new {guard[above]}.p{row} monitoredobj=line.l{row}")
            continue
        bus[below] = bus[above]
        if table.kind[row] in (Kind.BREAKER, Kind.FUSE):
            guard[below] = "fuse" if table.kind[row] == Kind.FUSE else "relay"
    loads = network.loads
    for row, node in enumerate(loads.node.tolist()):
        figures = f"kw={loads.average_kw[row] / 100} numcust={loads.customers[row]}"
        commands.append(f"new load.p{row} bus1=b{bus[node]} kv=110 {figures}")
    dss.Text.Commands([*commands, "set controlmode=off", "solve", "relcalc"])
    dss.Meters.First()
    if not dss.Meters.SAIFI() > 0:
        raise RuntimeError("OpenDSS found no faults")


def run(_: Path) -> Iterator[Result]:
    network = generate(160_000)
    load_into_opendss(network)
    ours_s, peer_s = medians(
        lambda: impact_from_arrays(network), lambda: dss.Text.Command("relcalc")
    )
    yield faster("Impact of 100,000 lines (160,400 devices), from arrays", ours_s, peer_s, 1)

    monitor, turns = Monitor(network), count()
    monitor.advance(NOW_S // 60 * 60)
    switch = int(np.flatnonzero(network.devices.kind == Kind.SWITCH)[2000])

    def ours() -> object:
        state = (State.OPEN, State.CLOSED)[next(turns) % 2]
        monitor.offer(
            Batch(reports=[Switching(monitor.now_s + 1, network.devices.ids[switch], state)])
        )
        monitor.advance(monitor.now_s + 1)
        return monitor.view.findings

    def peer() -> None:
        action = "close" if dss.CktElement.IsOpen(1, 0) else "open"
        dss.Text.Commands([f"{action} line.l{switch + 1} 1", "solve", "relcalc"])
        dss.Circuit.SetActiveElement(f"line.l{switch + 1}")

    dss.Circuit.SetActiveElement(f"line.l{switch + 1}")
    yield faster("One switching event on it, rescored", *medians(ours, peer, rounds=5), 100)
    dss.Text.Command("clear")

    deep, bushy = (generate(400_000, each, limited_every=1) for each in (200_000, 400))
    deep_s, bushy_s = medians(lambda: impact_from_arrays(deep), lambda: impact_from_arrays(bushy))
    yield within("Impact of two feeders 50,000 deep, against 1,000 short ones", deep_s, bushy_s, 1)
    large, small = generate(1_000_000), generate(100_000)
    large_s, small_s = medians(
        lambda: impact_from_arrays(large), lambda: impact_from_arrays(small), rounds=3
    )
    yield within("Impact of 1,000,000 devices, against 100,000", large_s, small_s, 13)
    indices_s, large_s = medians(
        lambda: compute_indices(replace(large)), lambda: impact_from_arrays(large), rounds=3
    )
    yield within(
        "Planning indices of 1,000,000 devices, against their impact", indices_s, large_s, 2
    )
