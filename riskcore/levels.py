"""The risks at which the levels start. They come from the normal switch state alone."""

import math
from typing import NamedTuple

import numpy as np

from riskcore.arrays import Codes, Floats
from riskcore.failure.model import FailureModel
from riskcore.failure.parameters import class_rate
from riskcore.network.model import Network
from riskcore.settings import Settings
from riskcore.times import DAY_S


class Thresholds(NamedTuple):
    """The risks at which the warning and critical levels start."""

    warning: float
    critical: float

    def level(self, risk: Floats) -> Codes:
        """Positions in `LEVELS`."""
        return (risk >= self.warning).astype(np.int8) + (risk >= self.critical)


def borrows_hazard_levels(settings: Settings) -> bool:
    """Weather adds only a few percent to the published score, so no threshold on it finds a storm.

    Its levels follow the hazard model's probability, unless the user has set the thresholds.
    """
    given = settings.levels.model_dump(exclude_unset=True, exclude_none=True)
    return settings.model == "published" and not given


class LevelScale:
    """A network's thresholds, fixed for a UTC day. Every worker gets the same ones."""

    def __init__(self, network: Network, failure: FailureModel, normal_impact: Floats) -> None:
        self._network, self._failure, self._impact = network, failure, normal_impact
        self._latest: tuple[float, Thresholds] | None = None

    def thresholds(self, time_s: float) -> Thresholds:
        day_s = time_s // DAY_S * DAY_S
        if self._latest is None or self._latest[0] != day_s:
            levels, fair = self._network.settings.levels, self._fair_weather_risk(day_s)
            critical = levels.critical_risk or levels.critical_factor * fair
            warning = levels.warning_risk or min(levels.warning_factor * fair, critical)
            self._latest = day_s, Thresholds(warning, max(warning, critical))
        return self._latest[1]

    def _fair_weather_risk(self, time_s: float) -> float:
        # Where no device ever fails of age, the classes' rates set the scale.
        by_age = self._highest(self._failure.yearly_rate(time_s))
        return by_age or self._highest(class_rate(self._network)) or math.inf

    def _highest(self, rate_per_year: Floats) -> float:
        probability = self._failure.probability(self._failure.term_of_rate(rate_per_year))
        return float((probability * self._impact).max(initial=0.0))
