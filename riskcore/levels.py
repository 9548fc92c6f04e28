"""The risks at which the levels start. They come from the normal switch state alone."""

import math
from typing import NamedTuple

import numpy as np

from riskcore.arrays import Codes, Floats
from riskcore.failure.model import FailureModel
from riskcore.failure.parameters import class_rate
from riskcore.network.model import Network
from riskcore.times import DAY_S, MINUTE_S

# Where one hazard gives nearly all of the weather's rise, this keeps `critical` within its reach.
_MOST_RISE_BELOW_CRITICAL = 0.8


class Thresholds(NamedTuple):
    """The risks at which the warning and critical levels start."""

    warning: float
    critical: float

    def level(self, risk: Floats) -> Codes:
        """Positions in `LEVELS`."""
        return (risk >= self.warning).astype(np.int8) + (risk >= self.critical)


class _Step(NamedTuple):
    """A threshold, and a risk that belongs to the level below it."""

    threshold: float
    floor: float = 0.0


class LevelScale:
    """A network's thresholds at any time. Every worker gets the same ones."""

    def __init__(self, network: Network, failure: FailureModel, normal_impact: Floats) -> None:
        self._network, self._failure, self._impact = network, failure, normal_impact
        self._fair = math.nan, math.nan  # a day, and its highest fair-weather risk
        self._latest: tuple[float, _Step, _Step] | None = None

    def thresholds(self, time_s: float) -> Thresholds:
        return Thresholds(*(step.threshold for step in self._steps(time_s)))

    def floors(self, time_s: float) -> Thresholds:
        """An alert's deadband is a share of the way from each threshold down to these risks."""
        return Thresholds(*(step.floor for step in self._steps(time_s)))

    def _steps(self, time_s: float) -> tuple[_Step, _Step]:
        # The published score can move more in a day of ageing than in a storm.
        period_s = DAY_S if self._failure.is_hazard else MINUTE_S
        from_s = time_s // period_s * period_s
        if self._latest is None or self._latest[0] != from_s:
            self._latest = from_s, *self._choose(from_s)
        return self._latest[1:]

    def _choose(self, time_s: float) -> tuple[_Step, _Step]:
        levels, fair = self._network.settings.levels, self._fair_weather_risk(time_s)
        warning = _Step(levels.warning_risk or levels.warning_factor * fair)
        critical = _Step(levels.critical_risk or levels.critical_factor * fair)
        if not self._failure.is_hazard and (by_weather := self._by_weather(time_s)):
            if not levels.warning_risk and "warning_factor" not in levels.model_fields_set:
                warning = by_weather[0]
            is_set = levels.critical_risk or "critical_factor" in levels.model_fields_set
            if not is_set and by_weather[1].threshold > warning.threshold:
                critical = by_weather[1]
        if levels.warning_risk:
            return warning, max(warning, critical)
        return min(warning, critical), critical

    def _highest(self, total: Floats) -> float:
        return float((self._failure.probability(total) * self._impact).max(initial=0.0))

    def _fair_weather_risk(self, time_s: float) -> float:
        """The highest at the start of the UTC day."""
        failure, day_s = self._failure, time_s // DAY_S * DAY_S
        if self._fair[0] != day_s:
            # Where no device ever fails of age, the classes' rates set the scale.
            risk = self._highest(failure.ageing_term(day_s)) or self._highest(
                failure.term_of_rate(class_rate(self._network))
            )
            self._fair = day_s, risk or math.inf
        return self._fair[1]

    def _by_weather(self, minute_s: float) -> tuple[_Step, _Step] | None:
        """Any one weather hazard reaches `warning`, and all of them together reach `critical`.

        Weather adds only a few percent to the published score, so no fixed factor would do.
        """
        failure, end_s = self._failure, math.nextafter(minute_s + MINUTE_S, -math.inf)
        ageing = np.maximum(failure.ageing_term(minute_s), failure.ageing_term(end_s))
        terms = failure.typical_weather_terms.values()
        fair, worst = self._highest(ageing), self._highest(sum(terms, ageing))
        alone = [risk for term in terms if (risk := self._highest(ageing + term)) > fair]
        if worst <= fair:
            return None
        below = min(max(alone, default=worst), fair + _MOST_RISE_BELOW_CRITICAL * (worst - fair))
        mildest = min(alone, default=worst)
        return _Step((fair + mildest) / 2, fair), _Step((below + worst) / 2, below)
