"""Shedding against pandapower's optimal power flow, state by state, and the bundled studies."""

import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.measure import Result, duration, faster
from riskcore.planning import evaluate_composite
from riskcore.planning.composite.ac import AcShedder
from riskcore.planning.composite.adequacy import LoadCurve
from riskcore.planning.composite.dc import DcShedder
from riskcore.planning.composite.states import list_states
from tests.support import optimal_flow

STUDY_TARGET_S = 60


def run(folder: Path) -> Iterator[Result]:
    yield from against_pandapower(folder)
    yield unrated_agreement(folder)
    for study in ("rts24", "rts24-rbts"):
        began = time.process_time()
        evaluate_composite(study)
        taken_s = time.process_time() - began
        ratio = f"target {STUDY_TARGET_S} s"
        yield Result(f"The study {study}", duration(taken_s), "", ratio, taken_s < STUDY_TARGET_S)


def against_pandapower(folder: Path) -> Iterator[Result]:
    """Processor time. The peer's is for the solve alone, in the states where it converges."""
    net = optimal_flow.rts24()
    system = optimal_flow.system_of(net, folder)
    served = np.ones(len(system.case.demand_mw))
    studied = list_states(system, LoadCurve.peak(), order=2, samples=10_000, seed=0).down
    hard = optimal_flow.hard_states(system, 30, seed=1)
    optimal_flow.dc_shed_mw(optimal_flow.with_outages(net, system, ()))  # warms it up
    for name, shedder, states, target in (
        ("DC", DcShedder(system.case), studied, 200),
        ("AC", AcShedder(system.case), studied[::125], 5),
    ):
        began = time.process_time()
        for down in states:
            shedder.shed(system.grid(down), served)
        ours_s, peer_s, gaps_mw = (time.process_time() - began) / len(states), [], []
        for down in hard:
            ours = shedder.shed(system.grid(down), served).mw
            outaged, began = optimal_flow.with_outages(net, system, down), time.process_time()
            if name == "DC":
                peer_mw = optimal_flow.dc_shed_mw(outaged)
            else:
                peer_mw = optimal_flow.ac_shed_mw(outaged, ours)
            if peer_mw is not None:
                peer_s.append(time.process_time() - began)
                gaps_mw.append(abs(ours.sum() - peer_mw))
        yield faster(f"{name} shedding, a state", ours_s, float(np.median(peer_s)), target)
        gaps = f"gap: median {np.median(gaps_mw):.2g} MW, largest {max(gaps_mw):.2g} MW"
        solved = f"{len(gaps_mw)} solved"
        yield Result(f"{name} shedding, hard states", f"{len(hard)} solved", solved, gaps, None)


def unrated_agreement(folder: Path) -> Result:
    """With ratings lifted, since pandapower's AC limit is on current and not on power."""
    net = optimal_flow.rts24(rated=False)
    system = optimal_flow.system_of(net, folder)
    shedder, served, gaps_mw = AcShedder(system.case), np.ones(len(system.case.demand_mw)), []
    for down in optimal_flow.hard_states(system, 30, seed=1):
        ours = shedder.shed(system.grid(down), served).mw
        peer_mw = optimal_flow.ac_shed_mw(optimal_flow.with_outages(net, system, down), ours)
        gaps_mw += [] if peer_mw is None else [abs(ours.sum() - peer_mw)]
    gaps = f"gap: median {np.median(gaps_mw):.2g} MW, largest {max(gaps_mw):.2g} MW"
    return Result("AC shedding, ratings lifted", "30 solved", f"{len(gaps_mw)} solved", gaps, None)
