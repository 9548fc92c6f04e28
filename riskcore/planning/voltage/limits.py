"""Lowers each tie's limit until every transfer that the traversal makes passes a power flow."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import count
from typing import TypedDict

import numpy as np

from riskcore.arrays import Ints
from riskcore.errors import InputError, Problem
from riskcore.impact.restoration import AFTER, FAULT, TIE, ZONE
from riskcore.network.kinds import KIND_NAMES, Kind
from riskcore.network.model import Network
from riskcore.network.topology import NO_LIMIT, UNITS_PER_KW
from riskcore.planning.analytic import protection_cases
from riskcore.planning.voltage.electrical import describe_electrically
from riskcore.planning.voltage.restored import NO_CONVERGENCE, End, FlowCheck, TransferChecker
from riskcore.wording import listed

MOST_DEVICES = 20_000
UNCHECKED = "unchecked"
# A much-branched feeder has very many sets of sections to try. Later rounds take larger steps.
_EXACT_ROUNDS, _LATER_SHARE = 30, 0.95


class TieLimit(TypedDict):
    """What one tie can pick up in one direction, and what limits it."""

    tie: str
    kind: str
    supplied_from: str
    picks_up: str
    limit_kw: float | None
    binds: str
    largest_transfer_kw: float
    lowest_voltage_pu: float | None
    refused_kw: float | None
    refused_voltage_pu: float | None


@dataclass(frozen=True, eq=False)
class TransferLimits:
    """A network with its ties' limits lowered, and a row for each tie and direction."""

    network: Network  # its traversal respects the limits
    rows: list[TieLimit]
    assumptions: list[str]
    warnings: list[str]


def limit_transfers(network: Network, *, generation_share: float = 0.0) -> TransferLimits:
    """Limits each tie, in each direction, by voltage and by a soft open point's rating.

    Args:
        generation_share: local generation as a share of each feeder's load, from 0 to 1.
    """
    _refuse_bad_input(network, generation_share)
    network = replace(network, end_capacity=None)
    electrical = describe_electrically(network, generation_share)
    checker = TransferChecker(network, electrical)
    limits = np.column_stack([network.graph.capacity] * 2)
    refusals = {end: FlowCheck({}, None, UNCHECKED) for end in checker.untraceable}
    for end in refusals:
        limits[end] = 0
    known: dict[bytes, list[FlowCheck]] = {}
    diverged: set[int] = set()

    for round_number in count():
        tried = limits.copy()
        limited = replace(network, end_capacity=tried)
        checks = list(_check_faults(limited, checker, known))
        for check in checks:
            if check.violation == NO_CONVERGENCE:
                diverged.update(tie for tie, _ in check.carried)
            loaded = [end for end, load in check.carried.items() if load and tried[end]]
            if not (check.violation and loaded):
                continue
            end = max(loaded, key=check.carried.__getitem__)
            # An island counts whole here, so a load can exceed what the traversal let through.
            load = min(check.carried[end], int(tried[end]))
            lower = load - 1 if round_number < _EXACT_ROUNDS else int(load * _LATER_SHARE)
            if lower < limits[end]:
                limits[end], refusals[end] = lower, check
        if not np.array_equal(limits, tried):
            continue
        # Loads between the largest that passed and the one that failed were never checked.
        largest, lowest_pu = _extremes(checks)
        for end in refusals:
            limits[end] = min(limits[end], largest.get(end, 0))
        if np.array_equal(limits, tried):
            break

    ties = sorted(network.topology.ties.tolist(), key=network.id_rank.__getitem__)
    rows = [
        _row(network, end, int(limits[end]), largest.get(end, 0), lowest_pu.get(end), refusals)
        for tie in ties
        for end in ((tie, 1), (tie, 0))
    ]
    return TransferLimits(
        network=limited,
        rows=rows,
        assumptions=[*_assumptions(network, generation_share), *electrical.assumptions],
        warnings=[*electrical.warnings, *_warnings(network, limits, refusals, diverged)],
    )


def _refuse_bad_input(network: Network, generation_share: float) -> None:
    if not 0 <= generation_share <= 1:
        message = f"{generation_share} is not a share of the load"
        raise InputError(Problem(message, "Give one from 0 to 1", field="generation_share"))
    if network.size > MOST_DEVICES:
        message = f"The voltage check takes up to {MOST_DEVICES:,} devices, not {network.size:,}"
        raise InputError(Problem(message, "Study one area at a time", network.name))


def _check_faults(
    network: Network, checker: TransferChecker, known: dict[bytes, list[FlowCheck]]
) -> Iterator[FlowCheck]:
    for traversal, _ in protection_cases(network.topology, network.settings):
        steps = traversal.steps
        faults, devices = np.unique(traversal.device_fault, return_index=True)
        transfers = np.isin(faults, steps[steps[:, TIE] >= 0, FAULT])
        for fault, device in zip(faults[transfers], devices[transfers].tolist(), strict=True):
            first, last = np.searchsorted(steps[:, FAULT], [fault, fault + 1])
            key = steps[first:last, [ZONE, AFTER, TIE]].tobytes()
            if key not in known:
                known[key] = checker.check(*traversal.zone_outcomes(device))
            yield from known[key]


def _extremes(checks: list[FlowCheck]) -> tuple[dict[End, int], dict[End, float]]:
    """By end, the largest load carried and the lowest voltage while it carries any."""
    largest: dict[End, int] = {}
    lowest_pu: dict[End, float] = {}
    for check in checks:
        for end, load in check.carried.items():
            if load and check.lowest_pu is not None:
                largest[end] = max(largest.get(end, 0), load)
                lowest_pu[end] = min(lowest_pu.get(end, 1.0), check.lowest_pu)
    return largest, lowest_pu


def _row(
    network: Network,
    end: End,
    limit: int,
    largest: int,
    lowest_pu: float | None,
    refusals: dict[End, FlowCheck],
) -> TieLimit:
    (tie, side), devices, refusal = end, network.devices, refusals.get(end)
    nodes = devices.from_node[tie], devices.to_node[tie]
    return {
        "tie": devices.ids[tie],
        "kind": KIND_NAMES[devices.kind[tie]],
        "supplied_from": network.nodes.ids[nodes[1 - side]],
        "picks_up": network.nodes.ids[nodes[side]],
        "limit_kw": limit / UNITS_PER_KW if limit < NO_LIMIT else None,
        "binds": refusal.violation if refusal else "transfer_kw" if limit < NO_LIMIT else "nothing",
        "largest_transfer_kw": largest / UNITS_PER_KW,
        "lowest_voltage_pu": lowest_pu,
        "refused_kw": refusal.carried[end] / UNITS_PER_KW if refusal and refusal.carried else None,
        "refused_voltage_pu": refusal.lowest_pu if refusal else None,
    }


def _assumptions(network: Network, generation_share: float) -> list[str]:
    found = [
        f"A transfer must leave {network.settings.planning.lowest_voltage_pu:g} pu or more on the "
        "feeder that takes it, in a balanced power flow at average load with sources at 1 pu. "
        "At peak load less could be transferred.",
        "Only lines have impedance. Transformers' drop, regulators, capacitors, generators.csv "
        "and the current ratings of lines are left out of the power flow.",
    ]
    if (network.devices.kind[network.topology.ties] == Kind.SOP.value).any():
        found.append(
            "A soft open point is lossless, feeds what it picks up at 1 pu within its rating_kva, "
            "and supports the supplying feeder with up to √(S² - P²) of reactive power."
        )
    if generation_share:
        found.append(
            f"During a transfer, local generation meets {100 * generation_share:g}% of every "
            "load's active power, on both sides of the tie."
        )
    return found


def _warnings(
    network: Network, limits: Ints, refusals: dict[End, FlowCheck], diverged: set[int]
) -> list[str]:
    devices, ties = network.devices, set(network.topology.ties.tolist())
    sops = set(np.flatnonzero(devices.kind == Kind.SOP.value).tolist())
    unchecked = {end[0] for end, check in refusals.items() if check.violation == UNCHECKED}
    useless = {end[0] for end in refusals if not limits[end]} - unchecked
    unrated = {sop for sop in sops & ties if np.isnan(devices.rating_kva[sop])}
    findings = {
        "A power flow did not converge, so that transfer was refused, at these ties": diverged,
        "These ties can pick up nothing in at least one direction": useless,
        "Supply through an island with more than two ties, or through several islands, cannot be "
        "checked and is refused at these ties": unchecked,
        "These soft open points have no rating_kva, so they carry any load and give the supplying "
        "feeder no reactive power": unrated,
        "These soft open points are not normally_open and count as closed switches": sops - ties,
    }
    return [
        f"{text}: {listed(devices.ids, sorted(rows))}." for text, rows in findings.items() if rows
    ]
