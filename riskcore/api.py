"""Scoring a network from Python, by device id and plain values."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from numbers import Real
from typing import TypeVar

import numpy as np

from riskcore.errors import InputError, Problem
from riskcore.failure.stress import Stress
from riskcore.network.kinds import STATE_NAMES
from riskcore.network.model import Network
from riskcore.rows import ImpactRow, RiskRow
from riskcore.scoring import Scorer
from riskcore.times import parse_time
from riskcore.weather import WEATHER_FIELDS, measurements_of

MAX_LOAD_RATIO = 10.0

T = TypeVar("T")


@dataclass(frozen=True, kw_only=True)
class Weather:
    """The weather in one zone, for `score`. What is left out counts as calm.

    The greater of the mean wind and the gust counts. `lightning` is a number of strikes, or a flag.
    """

    wind_ms: float = 0.0
    gust_ms: float = 0.0
    rain_mm_h: float = 0.0
    lightning: int | bool = False


def assess_impact(network: Network) -> list[ImpactRow]:
    """What each device's failure would cost in the normal switch state, highest first.

    Args:
        network: from `read_network` or `build_network`. The rows' fields end in their units.

    >>> from riskcore import read_network
    >>> rows = assess_impact(read_network("rbts-bus2"))
    >>> 1 >= rows[0]["impact"] > rows[-1]["impact"]
    True
    """
    return list(Scorer(network).impact_ranking())


def score(
    network: Network,
    time: str | float | datetime | None = None,
    *,
    weather: Weather | Mapping[str, Weather] | None = None,
    load_ratios: Mapping[str, float] | None = None,
    works: Iterable[str] = (),
    switching: Mapping[str, str] | None = None,
) -> list[RiskRow]:
    """The risk of every closed, energised device, highest first.

    Args:
        network: from `read_network` or `build_network`.
        time: sets the devices' ages. ISO 8601, Unix seconds or a datetime; now by default.
        weather: by weather zone, or one `Weather` for all.
        load_ratios: loading by device, where 1.0 is the rating.
        works: devices with construction nearby, once for each work.
        switching: "open", "closed" or "out_of_service" by device, in the order that it happened.

    Raises:
        InputError: with every unknown id and unusable value.

    >>> from riskcore import read_network
    >>> score(read_network("demo"), weather=Weather(gust_ms=25))[0]["level"]
    'critical'
    """
    check = _Checker(network)
    time_s = check.time_s(datetime.now(UTC) if time is None else time)
    stress = Stress.calm(network)
    zones = network.devices.weather_zone.code_of
    by_zone = dict.fromkeys(zones, weather) if isinstance(weather, Weather) else weather or {}
    for name, report in check.mapping("weather", by_zone).items():
        zone = check.known("weather", name, zones, "weather zone")
        for measured, value in measurements_of(check.weather(name, report)).items():
            stress.weather[measured][zone] = value
    for name, ratio in check.mapping("load_ratios", load_ratios).items():
        device = check.device("load_ratios", name)
        stress.load_ratio[device] = check.number("load_ratios", name, ratio, MAX_LOAD_RATIO)
    for name in [works] if isinstance(works, str) else works:
        stress.works[check.device("works", name)] += 1
    switching = check.mapping("switching", switching)
    switched = [check.device("switching", name) for name in switching]
    state_codes = {name: code for code, name in enumerate(STATE_NAMES)}
    states = [check.known("switching", state, state_codes, "state") for state in switching.values()]
    if check.problems:
        raise InputError(dict.fromkeys(check.problems))

    scorer = Scorer(network)
    if switched:
        order = np.arange(len(switched), dtype=np.float64)
        order[network.normal_state[switched] == states] = -np.inf
        scorer.outage.switch(np.array(switched), np.array(states, dtype=np.int8), order)
    devices = np.flatnonzero(scorer.outage.indicators.scored)
    ranked = scorer.ranked(devices, scorer.risk(time_s, stress, devices))
    return [row for block in scorer.risk_blocks(time_s, stress, ranked) for row in block]


class _Checker:
    """Collects problems, and returns 0 for each bad value, so that all are found in one pass."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self.problems: list[Problem] = []

    def _fail(self, field: str, message: str, mend: str = "") -> int:
        self.problems.append(Problem(message, mend, field=field))
        return 0

    def time_s(self, time: str | float | datetime) -> float:
        if not isinstance(time, str | Real | datetime):
            return self._fail("time", f"{time!r} is not a time", "Give a datetime or ISO 8601 text")
        try:
            return parse_time(time, self._network.settings.timezone)
        except ValueError as error:
            return self._fail("time", str(error))

    def mapping(self, field: str, given: Mapping[str, T] | None) -> Mapping[str, T]:
        if isinstance(given, Mapping):
            return given
        if given is not None:
            self._fail(field, f"A {type(given).__name__} is given", "Give a dict, by id")
        return {}

    def weather(self, zone: str, report: object) -> dict[str, float]:
        if not isinstance(report, Weather):
            self._fail("weather", f"{zone} has {report!r}", "Give a riskcore.Weather")
            report = Weather()
        return {
            key: self.number(key, zone, value, WEATHER_FIELDS[key].most)
            for key, value in vars(report).items()
        }

    def device(self, field: str, name: str) -> int:
        if name in self._network.device_index:
            return self._network.device_index[name]
        return self._fail(field, f"There is no device {name!r}", "Use an id from the network")

    def known(self, field: str, name: str, codes: Mapping[str, int], noun: str) -> int:
        if name in codes:
            return codes[name]
        choices = ", ".join(list(codes)[:10])
        return self._fail(field, f"There is no {noun} {name!r}", f"Use one of {choices}")

    def number(self, field: str, owner: str, value: object, most: float = math.inf) -> float:
        if isinstance(value, Real) and math.isfinite(value) and 0 <= float(value) <= most:
            return float(value)
        limit = "" if math.isinf(most) else f" up to {most:g}"
        limit += " (120% is 1.2)" if field == "load_ratios" else ""
        return self._fail(field, f"{owner} has {value!r}", f"Give a number from 0{limit}")
