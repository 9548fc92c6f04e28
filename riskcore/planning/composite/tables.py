"""The figures and tables of one evaluation."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from riskcore.arrays import Floats
from riskcore.planning.composite.contingencies import Band, Contingencies
from riskcore.planning.composite.corrections import DistributionLosses, operations_of
from riskcore.planning.composite.distribution import Attachment
from riskcore.planning.composite.states import ENUMERATED
from riskcore.planning.composite.system import Down, System
from riskcore.planning.summary import supplied_loads

Rows = list[dict[str, Any]]

SCHEME_NAMES = {1: "continuous", 2: "least load", 3: "least cost"}
NOTHING = DistributionLosses(0.0, 0.0, 0.0, 0.0, 0, 0)


def indices(
    found: Contingencies, scheme: int, added: DistributionLosses = NOTHING
) -> dict[str, float]:
    hours = found.curve.hours
    lole_h = min(float(found.lolp().sum()) * hours + added.lole_h, float(hours))
    lolf = float(found.frequency().sum()) + added.lolf
    eens_mwh = float(found.edns_mw(scheme).sum()) * hours + added.eens_mwh
    return {
        "lolp": lole_h / hours,
        "lole_h": lole_h,
        "lolf": lolf,
        "lold_h": lole_h / lolf if lolf else 0.0,
        "edns_mw": eens_mwh / hours,
        "eens_mwh": eens_mwh,
        "lolf_merged": max(float(found.frequency(merged=True).sum()), 0.0) + added.lolf,
    }


def standard_errors(found: Contingencies, scheme: int, total: dict[str, float]) -> dict[str, float]:
    hours, lolp, lolf = found.curve.hours, found.lolp(), found.frequency()
    edns_mw = found.edns_mw(scheme)
    by_state = {
        "lolp": lolp,
        "lole_h": lolp * hours,
        "lolf": lolf,
        "lold_h": (lolp * hours - total["lold_h"] * lolf) / (total["lolf"] or 1.0),  # linearised
        "edns_mw": edns_mw,
        "eens_mwh": edns_mw * hours,
        "lolf_merged": found.frequency(merged=True),
    }
    return {name: found.states.standard_error(values) for name, values in by_state.items()}


def coverage(found: Contingencies, order: int) -> dict[str, float]:
    states, enumerated = found.states, found.states.stratum == ENUMERATED
    unsolved = ~np.array([outcome.solved for outcome in found.outcomes])[found.outcome]
    return {
        "order": order,
        "enumerated_states": int(enumerated.sum()),
        "enumerated_probability": float(states.probability[enumerated].sum()),
        "sampled_states": int((~enumerated).sum()),
        "remainder_probability": states.remainder,
        "unsolved_states": int(unsolved.sum()),
        "unsolved_probability": float(states.probability[unsolved].sum()),
    }


def _class_of(system: System, down: Down) -> tuple[int, int, str]:
    lines = sum(system.components[component].branch >= 0 for component in down)
    units = len(down) - lines
    name = "+".join(f"{letter}{count}" for letter, count in (("G", units), ("L", lines)) if count)
    return len(down), lines, {"": "intact", "G1+L1": "G+L"}.get(name, name)


def class_rows(found: Contingencies, scheme: int) -> Rows:
    states, hours = found.states, found.curve.hours
    members: dict[tuple[float, int, str], list[int]] = {}
    for state, down in enumerate(states.down):
        key: tuple[float, int, str] = np.inf, 0, "sampled"
        if not found.outcomes[found.outcome[state]].solved:
            key = np.inf, 1, "unsolved"
        elif states.stratum[state] == ENUMERATED:
            key = _class_of(found.system, down)
        members.setdefault(key, []).append(state)
    columns = {
        "probability": states.probability,
        "lolp": found.lolp(),
        "lolf": found.frequency(),
        "edns_mw": found.edns_mw(scheme),
        "eens_mwh": found.edns_mw(scheme) * hours,
    }
    if scheme > 1:
        columns["continuous_eens_mwh"] = found.edns_mw(1) * hours
    return [
        {"class": key[2], "states": len(some)}
        | {"shedding_states": int(np.count_nonzero(found.outcome[some]))}
        | {name: float(column[some].sum()) for name, column in columns.items()}
        for key, some in sorted(members.items())
    ]


def bus_rows(found: Contingencies, scheme: int) -> Rows:
    case = found.system.case
    totals = np.zeros((3, len(case.demand_mw)))
    for band, times, hours in found.yearly_bands():
        mw = band.mw(scheme)
        totals += [hours * (mw > 0), times * (mw > 0), hours * mw]
    return [
        {"bus": case.buses.numbers[bus], "load_mw": float(case.demand_mw[bus])}
        | dict(zip(("lole_h", "lolf", "eens_mwh"), totals[:, bus].tolist(), strict=True))
        for bus in np.flatnonzero(case.demand_mw)
    ]


def scheme_rows(found: Contingencies, cost_per_mwh: Floats, margin: float) -> Rows:
    """The shares are of the hours with shedding."""
    hours, lolp = found.curve.hours, float(found.lolp().sum()) or 1.0

    def row(scheme: int) -> dict[str, float | str]:
        def cost(band: Band) -> float:
            if scheme == 1:
                return float(band.continuous_mw @ cost_per_mwh)
            return band.plan(scheme).cost * band.level

        widened = found.weighted(lambda band: scheme > 1 and band.plan(scheme).margin > margin)
        repaired = found.weighted(lambda band: scheme > 1 and band.plan(scheme).repaired)
        return {
            "scheme": scheme,
            "name": SCHEME_NAMES[scheme],
            "eens_mwh": float(found.edns_mw(scheme).sum()) * hours,
            "cost": float(found.weighted(cost).sum()) * hours,
            "widened_share": float(widened.sum()) / lolp,
            "repaired_share": float(repaired.sum()) / lolp,
        }

    return [row(scheme) for scheme in SCHEME_NAMES]


def _label(system: System, down: Down) -> str:
    return " + ".join(system.components[component].id for component in down) or "intact"


def contingency_rows(
    found: Contingencies, attached: Sequence[Attachment], scheme: int, top: int
) -> tuple[Rows, Rows]:
    """The enumerated outages that lose most energy, and their switching at the highest load."""
    enumerated = np.flatnonzero(found.states.stratum == ENUMERATED)
    outcome = found.outcome[enumerated]
    numbers, firsts, counts = np.unique(outcome, return_index=True, return_counts=True)
    probability, frequency, edns_mw = (
        np.bincount(outcome, column[enumerated])[numbers]
        for column in (found.states.probability, found.frequency(), found.edns_mw(scheme))
    )
    ranked = np.argsort(-edns_mw.astype(np.float32), kind="stable").tolist()
    ranked = [at for at in ranked if numbers[at] and found.outcomes[numbers[at]].solved]
    rows, operations = [], []
    for at in ranked[: top or None]:
        label = _label(found.system, found.states.down[enumerated[firsts[at]]])
        band = found.outcomes[numbers[at]].bands[-1]
        rows.append(
            {
                "outages": label,
                "alike": int(counts[at]),
                "probability": float(probability[at]),
                "lolf": float(frequency[at]),
                "load_level": band.level,
                "shed_mw": float(band.mw(scheme).sum()),
                "eens_mwh": float(edns_mw[at]) * found.curve.hours,
            }
        )
        if scheme > 1:
            rows[-1]["continuous_mw"] = float(band.continuous_mw.sum())
            operations += [{"outages": label} | row for row in _switching(band, attached, scheme)]
    return rows, operations


def _switching(band: Band, attached: Sequence[Attachment], scheme: int) -> Rows:
    rows = []
    for attachment, taken in zip(attached, operations_of(band.plan(scheme), attached), strict=True):
        switching, network = attachment.distribution.switching, attachment.distribution.network
        cut = np.any([switching.cut_loads(operation) for operation in taken], axis=0)
        if cut.any():
            rows.append(
                {
                    "bus": attachment.number,
                    "shed_mw": float(band.mw(scheme)[attachment.bus]),
                    "open": [name for each in taken for name in switching.switches(each)],
                    "sops": [network.devices.ids[s] for each in taken for s, _ in each.taken_back],
                    "loads_cut": [network.loads.ids[load] for load in np.flatnonzero(cut)],
                }
            )
    return rows


def unsolved_rows(found: Contingencies) -> Rows:
    states = found.states
    return [
        {
            "outages": _label(found.system, down),
            "probability": float(states.probability[state]),
            "sampled": bool(states.stratum[state] != ENUMERATED),
        }
        for state, down in enumerate(states.down)
        if not found.outcomes[found.outcome[state]].solved
    ]


def distribution_rows(
    attached: Sequence[Attachment], added: Sequence[Floats], mean_level: float
) -> tuple[Rows, Rows]:
    """By bus and by load, before and after the transmission outages."""
    by_bus, by_load = [], []
    for attachment, (times, hours, level_hours) in zip(attached, added, strict=True):
        own, network = attachment.distribution, attachment.distribution.network
        supplied = supplied_loads(network)
        customers, mw = network.loads.customers * supplied, own.kw * attachment.mw_per_kw
        columns = {
            "failure_rate_before": own.rate,
            "failure_rate_after": own.rate + times,
            "outage_h_before": own.outage_h,
            "outage_h_after": own.outage_h + hours,
            "ens_mwh_before": mw * own.outage_h * mean_level,
            "ens_mwh_after": mw * (own.outage_h * mean_level + level_hours),
        }
        by_load += [
            {"bus": attachment.number, "load": network.loads.ids[load]}
            | {"customers": int(customers[load]), "load_mw": float(mw[load])}
            | {name: float(column[load]) for name, column in columns.items()}
            for load in np.flatnonzero(supplied).tolist()
        ]
        shares = customers / max(customers.sum(), 1)
        by_bus.append(
            {"bus": attachment.number, "network": network.name, "customers": int(customers.sum())}
            | {
                f"{index}_{when}": float((columns[f"{column}_{when}"] * weights).sum())
                for index, column, weights in (
                    ("saifi", "failure_rate", shares),
                    ("saidi_h", "outage_h", shares),
                    ("ens_mwh", "ens_mwh", supplied),
                )
                for when in ("before", "after")
            }
        )
    return by_bus, by_load
