"""What an interruption costs, by customer sector and duration."""

from typing import NamedTuple

import numpy as np

from riskcore.arrays import Floats, Ints, filled
from riskcore.network.model import Network
from riskcore.wording import listed

DURATIONS_H = np.array([1 / 60, 1 / 3, 1.0, 4.0, 8.0])
# 1987 Canadian dollars per kW of peak demand, at those durations: Billinton et al.,
# IEEE Transactions on Power Systems 4(3), 1989.
DEFAULT_DAMAGE: dict[str, tuple[float, ...]] = {
    "residential": (0.001, 0.093, 0.482, 4.914, 15.690),
    "commercial": (0.381, 2.969, 8.552, 31.317, 83.008),
    "industrial": (1.625, 3.868, 9.085, 25.163, 55.808),
    "government": (0.044, 0.369, 1.492, 6.558, 26.040),
}
# That source has no costs for these sectors, so they use those of a similar one.
_STAND_INS = {
    "small_user": "industrial",
    "small_industrial": "industrial",
    "farm": "residential",
    "agricultural": "residential",
    "office": "commercial",
}


class LoadCosts(NamedTuple):
    """The customer damage functions, and which one applies to each load."""

    per_kw: Floats  # by sector and duration
    sector: Ints  # by load
    peak_kw: Floats  # the average where no peak is given
    assumptions: list[str]
    warnings: list[str]

    def of(self, loads: Ints, hours: Floats) -> Floats:
        """The cost of one interruption of each of these loads."""
        per_kw = (duration_weights(hours) * self.per_kw[self.sector[loads]]).sum(axis=-1)
        cost: Floats = per_kw * self.peak_kw[loads]
        return cost


def duration_weights(hours: Floats) -> Floats:
    """Weights on `DURATIONS_H`, in a last axis, that interpolate from 0 h and extrapolate."""
    knots = np.concatenate([[0.0], DURATIONS_H])
    upper = np.clip(np.searchsorted(knots, hours), 1, len(DURATIONS_H))[..., None]
    along = (np.asarray(hours)[..., None] - knots[upper - 1]) / (knots[upper] - knots[upper - 1])
    place = np.arange(1, len(knots))
    weights: Floats = along * (place == upper) + (1 - along) * (place == upper - 1)
    return weights


def load_costs(network: Network) -> LoadCosts:
    loads, planning = network.loads, network.settings.planning
    own = {sector_key(name): row for name, row in planning.damage.items()}
    damage = DEFAULT_DAMAGE | own
    fallback = sector_key(planning.default_sector)
    fallback = fallback if fallback in damage else _STAND_INS.get(fallback, "residential")
    names = [sector_key(name) or sector_key(planning.default_sector) for name in loads.sector.names]
    used = [name if name in damage else _STAND_INS.get(name, fallback) for name in names]
    origin = "the planning.damage setting, and else " if own else ""
    assumptions = [
        f"Costs are per kW of peak load (or average, where no peak is given), from {origin}"
        "Billinton et al. (1989) in 1987 Canadian dollars. Durations are interpolated linearly.",
        *(
            f"The sector {name} is costed as {_STAND_INS[name]}."
            for name in dict.fromkeys(names)
            if name not in damage and name in _STAND_INS
        ),
    ]
    if "" in loads.sector.names:
        assumptions.append(f"A load with no sector is costed as {fallback}.")
    unknown = [item for item, name in enumerate(names) if name not in damage | _STAND_INS]
    warning = (
        f"These sectors have no costs and are costed as {fallback}: {listed(names, unknown)}. "
        "Add them to the planning.damage setting."
    )
    return LoadCosts(
        np.array([damage[name] for name in used]).reshape(-1, len(DURATIONS_H)),
        loads.sector.codes,
        filled(loads.peak_kw, loads.average_kw),
        assumptions,
        [warning] if unknown else [],
    )


def sector_key(sector: str) -> str:
    return "_".join(sector.lower().replace("-", " ").split())
