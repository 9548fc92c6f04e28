"""A network's failure probabilities, term by term."""

from dataclasses import dataclass

import numpy as np

from riskcore.arrays import Flags, Floats, Ints
from riskcore.failure import parameters
from riskcore.failure.bathtub import age_years, bathtub_factor
from riskcore.failure.stress import event_hazard_per_h, is_storm, overload_factor, storm_severity
from riskcore.network.model import Network
from riskcore.times import HOURS_PER_YEAR

CAUSES = ("ageing", "overload", "storm", "lightning", "construction")

# Which devices to work on: row numbers, or a slice of all.
Selection = Ints | slice
ALL = slice(None)


@dataclass(eq=False)
class Stress:
    """The conditions at one moment."""

    load_ratio: Floats  # by device; 0 where unknown
    works: Floats  # by device: how many are active
    wind_ms: Floats  # by weather zone
    rain_mm_h: Floats
    lightning: Flags

    @classmethod
    def calm(cls, network: Network) -> "Stress":
        size, zones = network.size, len(network.devices.weather_zone.names)
        return cls(
            np.zeros(size), np.zeros(size), np.zeros(zones), np.zeros(zones), np.zeros(zones, bool)
        )


class FailureModel:
    """Terms add up to expected failures in the horizon (`hazard`) or to a score (`published`)."""

    def __init__(self, network: Network) -> None:
        settings, devices = network.settings, network.devices
        self._settings, self._devices = settings, devices
        self.is_hazard = settings.model == "hazard"
        self._per_year = settings.horizon_h / HOURS_PER_YEAR if self.is_hazard else 1.0
        self._base_rate = parameters.base_rate(network)
        self._shape = [
            parameters.class_table(settings, key)
            for key in ("beta", "run_in_years", "wear_out_years")
        ]

        def per_event(cause: str, duration_h: float) -> Floats:
            chance = parameters.class_table(settings, f"{cause}_probability")
            if self.is_hazard:
                chance = event_hazard_per_h(chance, duration_h) * settings.horizon_h
            return chance[devices.kind]

        exposure, environment = parameters.exposure(network), settings.environment
        self._storm = exposure * per_event("storm", environment.storm_duration_h)
        self._lightning = exposure * per_event("lightning", environment.lightning_duration_h)
        self._construction = per_event("construction", environment.construction_duration_h)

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

    def zone_severity(self, stress: Stress) -> Floats:
        weather = stress.wind_ms, stress.rain_mm_h, self._settings.environment
        return storm_severity(*weather) if self.is_hazard else is_storm(*weather).astype(float)

    def terms(self, ageing: Floats, stress: Stress, which: Selection = ALL) -> list[Floats]:
        """One array for each of `CAUSES`, given the `ageing_term` of the same devices."""
        zone = self._devices.weather_zone.codes[which]
        onset_ratio = self._settings.overload.onset_ratio
        return [
            ageing,
            ageing * overload_factor(stress.load_ratio[which], onset_ratio),
            self._storm[which] * self.zone_severity(stress)[zone],
            self._lightning[which] * stress.lightning[zone],
            self._construction[which] * stress.works[which],
        ]

    def total(self, ageing: Floats, stress: Stress, which: Selection = ALL) -> Floats:
        """The sum of `terms`, to the last bit, without the work of those that are zero."""
        total, load_ratio = ageing.copy(), stress.load_ratio[which]
        onset_ratio = self._settings.overload.onset_ratio
        over = np.flatnonzero(load_ratio > onset_ratio)
        total[over] += ageing[over] * overload_factor(load_ratio[over], onset_ratio)
        zone = self._devices.weather_zone.codes[which]
        for per_unit, by_zone in (
            (self._storm, self.zone_severity(stress)),
            (self._lightning, stress.lightning.astype(float)),
        ):
            if by_zone.any():
                total += per_unit[which] * by_zone.take(zone, mode="clip")
        if (works := stress.works[which]).any():
            total += self._construction[which] * works
        return total

    def probability(self, total: Floats) -> Floats:
        """From the sum of the terms."""
        return -np.expm1(-total) if self.is_hazard else total

    def causes(self, terms: list[Floats]) -> tuple[Floats, list[Floats]]:
        """The probability, and its split in proportion to the terms."""
        total = sum(terms[1:], terms[0])
        probability = self.probability(total)
        share = np.divide(probability, total, out=np.zeros_like(total), where=total > 0)
        return probability, [term * share for term in terms]
