"""What a reader needs to judge a composite study: its inputs, assumptions and warnings."""

from collections.abc import Sequence
from typing import Any

from riskcore.planning.composite.case import Case
from riskcore.planning.composite.description import Description
from riskcore.planning.composite.distribution import Attachment
from riskcore.planning.composite.tables import SCHEME_NAMES

_FLOWS = {
    "dc": "DC flow has no losses, voltages or reactive power. Where least shedding is not unique, "
    "buses shed equal shares of their load as far as the limits allow.",
    "ac": "AC flow keeps voltage, reactive and apparent-power limits, and its optimum is a local "
    "one. Load is shed at its bus's power factor. Shunts are switched out only where nothing else "
    "is feasible.",
}
_LOADS = {
    "peak": "Every bus is at the case's load all year, so the indices are annualised.",
    "curve": "Every bus follows the same hourly curve. A state that carries a load is taken to "
    "carry any lower one.",
}


def inputs(study: Description, case: Case, attached: Sequence[Attachment]) -> dict[str, str | int]:
    found: dict[str, str | int] = {
        "Case": f"{case.name}: {len(case.buses.numbers):,} buses, {len(case.units.elements):,} "
        f"units, {len(case.branches.elements):,} branches, {case.demand_mw.sum():,.0f} MW of load",
        "Outage data": study.outages,
        "Flow": study.flow.upper(),
        "Load": "peak" if study.load == "peak" else study.load_curve or "the IEEE RTS curve",
        "Scheme": f"{study.chosen_scheme}: {SCHEME_NAMES[study.chosen_scheme]}",
        "Order": study.order,
        "Samples": study.sample_count,
        "Seed": str(study.seed),
    }
    for name in dict.fromkeys(attachment.distribution.given.name for attachment in attached):
        numbers = (str(a.number) for a in attached if a.distribution.given.name == name)
        found[f"Buses with {name}"] = ", ".join(numbers)
    if study.ties.sop_kva:
        found["Ties"] = f"replaced by soft open points of {study.ties.sop_kva:,g} kVA"
    if (local := study.generation).share:
        found["Local generation"] = (
            f"{local.share:.0%} of each feeder's load, {local.failure_rate:g} failures a year, "
            f"{local.repair_h:g} h to repair"
        )
    return found


def assumptions(
    study: Description, case: Case, attached: Sequence[Attachment], generating: bool
) -> list[str]:
    found = [
        "Components fail and are repaired independently. Units have no minimum output and "
        "redispatch at once; each island balances alone.",
        _FLOWS[study.flow],
        _LOADS[study.load],
        "LOLF sums the frequencies of the states that shed. lolf_merged counts an unbroken run of "
        "such states once.",
    ]
    if attached:
        found += [
            "Each network's average loads are scaled to sum to its bus's load. Transfers are "
            "judged at the network's own, unscaled load.",
            "Distribution faults come one at a time, and their hours are added to the grid's "
            "with no allowance for overlap.",
            f"A kilowatt-hour costs what it does in an interruption of {study.interruption_h:g} h: "
            "by the study's or the network's costs, and else by Billinton et al. (1989) in 1987 "
            "Canadian dollars.",
        ]
    if study.chosen_scheme > 1:
        found.append(
            f"Switching sheds within {study.margin:.0%} of the continuous optimum, or the least "
            "multiple of that which is feasible. Cuts are not rotated among customers."
        )
        if len(attached) < (case.demand_mw > 0).sum():
            found.append("A bus with no network sheds in steps of 1%, at the others' mean cost.")
    if generating:
        found.append(
            "Local generators are firm units at their bus that give no reactive power, cannot "
            "hold up an island and keep running when load is cut. Wind, sun and batteries are "
            "left out."
        )
    return list(dict.fromkeys(found + [a for x in attached for a in x.distribution.assumptions]))


def network_warnings(study: Description, attached: Sequence[Attachment]) -> list[str]:
    found = []
    for own in dict.fromkeys(attachment.distribution for attachment in attached):
        thinned = study.chosen_scheme > 1 and own.switching.thinned
        note = "It has too many switch operations to list: the cheapest of each size were kept."
        found += [f"{own.given.name}: {text}" for text in [*own.warnings, *[note] * thinned]]
    return found


def result_warnings(results: dict[str, Any], label: str = "") -> list[str]:
    found, covered = [], results["coverage"]
    if covered["remainder_probability"] > 0 and not covered["sampled_states"]:
        found.append(
            f"States with a probability of {covered['remainder_probability']:.3g} are left out, so "
            "the indices are too low. Sample them, or raise the order."
        )
    if covered["unsolved_states"]:
        found.append(
            f"{covered['unsolved_states']:,} states, with a probability of "
            f"{covered['unsolved_probability']:.3g}, did not solve. Each counts as the loss of all "
            "load: see the class 'unsolved'."
        )
    if any(row["class"] == "intact" and row["lolp"] for row in results["classes"]):
        found.append("The grid sheds load with nothing out. Check the case's loads and limits.")
    if added := results.get("distribution_faults"):
        if added["unsolved"]:
            found.append(
                f"The grid did not solve after {added['unsolved']:,} large distribution losses. "
                "Each counts as the loss of all load."
            )
        if results["transmission"]["lolp"] >= 1:
            found.append("The hours of loss add up to more than a year, and are cut to one.")
    return [label + text for text in found]
