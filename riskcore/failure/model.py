"""A network's failure probabilities, term by term."""

from collections.abc import Mapping

import numpy as np

from riskcore.arrays import Floats, Ints
from riskcore.failure import parameters
from riskcore.failure.bathtub import age_years, bathtub_factor
from riskcore.failure.stress import Stress, event_hazard_per_h, overload_factor
from riskcore.hazards import AGEING, CONSTRUCTION, OVERLOAD, WEATHER_HAZARDS, Hazard, ZoneWeather
from riskcore.network.model import Network
from riskcore.times import HOURS_PER_YEAR

# Which devices to work on: row numbers, or a slice of all.
Selection = Ints | slice
ALL = slice(None)
# An array for each of `riskcore.hazards.CAUSES`, by its name and in that order.
Terms = Mapping[str, Floats]


def sum_of(terms: Terms) -> Floats:
    first, *others = terms.values()
    return sum(others, first)


class FailureModel:
    """Terms add up to expected failures in the horizon (`hazard`) or to a score (`published`)."""

    def __init__(self, network: Network, *, as_hazard: bool = False) -> None:
        settings, devices = network.settings, network.devices
        self._settings, self._devices = settings, devices
        self.is_hazard = as_hazard or settings.model == "hazard"
        self._per_year = settings.horizon_h / HOURS_PER_YEAR if self.is_hazard else 1.0
        self._base_rate = parameters.base_rate(network)
        self._shape = parameters.bathtub_shape(settings)

        def per_event(hazard: Hazard) -> Floats:
            chance = parameters.class_table(settings, f"{hazard.name}_probability")
            if self.is_hazard:
                duration_h = hazard.hours(settings.environment)
                chance = event_hazard_per_h(chance, duration_h) * settings.horizon_h
            return chance[devices.kind]

        exposure = parameters.exposure(network)
        # By weather hazard, each device's term at a severity of 1.
        self._per_severity = {h.name: exposure * per_event(h) for h in WEATHER_HAZARDS}
        self._per_work = per_event(CONSTRUCTION)

    def yearly_rate(self, time_s: float, which: Selection = ALL) -> Floats:
        """Failures a year from age alone."""
        kind = self._devices.kind[which].astype(np.intp)
        age = age_years(time_s, self._devices.commissioned_s[which])
        beta, run_in, wear_out = (table.take(kind, mode="clip") for table in self._shape)
        factor = bathtub_factor(age, beta, run_in, wear_out, joined=self.is_hazard)
        return self._base_rate[which] * factor

    def ageing_term(self, time_s: float, which: Selection = ALL) -> Floats:
        return self.term_of_rate(self.yearly_rate(time_s, which))

    def term_of_rate(self, per_year: Floats) -> Floats:
        return per_year * self._per_year

    def severities(self, weather: ZoneWeather) -> dict[str, Floats]:
        """Each weather hazard's severity by cell. The published model knows only 0 and 1."""
        limits = self._settings.environment
        return {
            hazard.name: hazard.severity(weather, limits)
            if hazard.severity and self.is_hazard
            else hazard.occurs(weather, limits).astype(float)
            for hazard in WEATHER_HAZARDS
        }

    def terms(
        self, ageing: Floats, stress: Stress, which: Selection = ALL, cell: Selection | None = None
    ) -> Terms:
        """Every cause's term, given the `ageing_term` of the same devices.

        `cell` is each device's place in the weather's arrays, if that is not the stress's own.
        """
        cell = stress.cell[which] if cell is None else cell
        onset_ratio = self._settings.overload.onset_ratio
        return {
            AGEING.name: ageing,
            OVERLOAD.name: ageing * overload_factor(stress.load_ratio[which], onset_ratio),
            **{
                name: self._per_severity[name][which] * severity[cell]
                for name, severity in self.severities(stress.weather).items()
            },
            CONSTRUCTION.name: self._per_work[which] * stress.works[which],
        }

    def total(self, ageing: Floats, stress: Stress, which: Selection = ALL) -> Floats:
        """The sum of `terms`, to the last bit, without the work of those that are zero."""
        total, load_ratio = ageing.copy(), stress.load_ratio[which]
        onset_ratio = self._settings.overload.onset_ratio
        over = np.flatnonzero(load_ratio > onset_ratio)
        total[over] += ageing[over] * overload_factor(load_ratio[over], onset_ratio)
        cell = stress.cell[which]
        for name, severity in self.severities(stress.weather).items():
            if severity.any():
                total += self._per_severity[name][which] * severity.take(cell, mode="clip")
        if (works := stress.works[which]).any():
            total += self._per_work[which] * works
        return total

    def probability(self, total: Floats) -> Floats:
        """From the sum of the terms."""
        return -np.expm1(-total) if self.is_hazard else total

    def causes(self, terms: Terms) -> tuple[Floats, Terms]:
        """The probability, and its split in proportion to the terms."""
        total = sum_of(terms)
        probability = self.probability(total)
        share = np.divide(probability, total, out=np.zeros_like(total), where=total > 0)
        return probability, {name: term * share for name, term in terms.items()}
