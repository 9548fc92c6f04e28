"""The six terms: hours = base time x network coefficient R x equipment coefficient Q."""

from typing import NamedTuple

import numpy as np

from riskcore.arrays import Floats, filled
from riskcore.planning.coefficients.columns import FAULT_RATES, PLANNED_RATES
from riskcore.planning.inputs import Values

SWITCHES_IN_A_RING_UNIT = 6
TERMS = tuple(
    f"{part}_{outage}"
    for outage in ("fault", "planned")
    for part in ("overhead", "cable", "transformer")
)


class Term(NamedTuple):
    """One term of SAIDI and its factors, by feeder."""

    base_h: Floats
    network_coefficient: Floats  # NaN if a cable's switches fail but the cable never does
    equipment_coefficient: Floats
    saidi_h: Floats


def evaluate_terms(values: Values) -> dict[str, Term]:
    """Each of `TERMS`, by feeder. The short names are those of docs/coefficients.md."""
    n, kz, kb = values["sections"], values["transferable_share"], values["branch_share"]
    u, branch, one = (n + 1) / (2 * n), kb / (4 * n), np.ones_like(n)
    switches = filled(values["switches"], SWITCHES_IN_A_RING_UNIT * n) * (values["cable_km"] > 0)
    amounts = {
        "overhead": values["overhead_km"],
        "cable": values["cable_km"],
        "switch": switches,
        "transformer": one,
    }
    faults, planned = (
        {part: values[rate] * amounts[part] / 100 for part, rate in rates.items()}
        for rates in (FAULT_RATES, PLANNED_RATES)
    )

    def mix(transferred: Floats, stranded: Floats) -> Floats:
        return (1 - values["dual_supply_share"]) * (kz * transferred + (1 - kz) * stranded)

    overhead_h, cable_h = values["overhead_repair_h"], values["cable_repair_h"]
    locating_h = (1 - values["automated_share"]) * values["locating_h"]
    c_overhead, c = locating_h / overhead_h, locating_h / cable_h
    planned_h = filled(values["planned_h"], 0.0)
    terms = (
        _term(overhead_h, mix(c_overhead + 1 / n, c_overhead + u), faults["overhead"]),
        _term(
            cable_h,
            mix(c + branch, c + (1 - kb) * u + branch),
            faults["cable"],
            mix(c + 1 / n, c + u) * faults["switch"],
        ),
        _term(values["transformer_repair_h"], one, faults["transformer"]),
        _term(planned_h, mix(1 / n, u), planned["overhead"]),
        # The paper's 6 kg and 3 kg (n + 3), for each of its 6n switches.
        _term(
            planned_h,
            mix(branch, u),
            planned["cable"],
            mix(1 / n, (n + 3) / (2 * n)) * planned["switch"],
        ),
        _term(filled(values["transformer_planned_h"], planned_h), one, planned["transformer"]),
    )
    return dict(zip(TERMS, terms, strict=True))


def term_hours(values: Values) -> Floats:
    """A row for each of `TERMS` and a column for each feeder."""
    return np.array([term.saidi_h for term in evaluate_terms(values).values()])


def _term(base_h: Floats, network: Floats, equipment: Floats, switches: Floats | float = 0) -> Term:
    """`switches` is their part of R x Q, which stays finite where the paper's kf and kg do not."""
    with np.errstate(all="ignore"):
        whole = network + np.where(switches > 0, switches / equipment, 0.0)
    hours = base_h * (network * equipment + switches)
    return Term(base_h, np.where(np.isfinite(whole), whole, np.nan), equipment, hours)
