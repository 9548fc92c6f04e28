"""The weather measurements. Events, stored state, answers and metrics all follow this list."""

import math
from collections.abc import Mapping
from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Measurement:
    """One quantity that weather reports and forecasts give for a zone or a point."""

    name: str
    label: str
    unit: str | None  # None for something that is either reported or not
    fields: Mapping[str, str]  # events' fields and their meanings; the greatest value counts
    most: float = math.inf  # a larger figure is beyond any record, so it must be in other units
    rare_above: float = math.inf  # a larger figure counts, but is reported as suspect
    stand_ins: tuple[float, ...] = ()  # what loggers write in place of a missing value
    peak: str | None = None  # the field, if any, that holds a short peak
    peak_likely_above: float = math.inf  # a mean this high without a peak is no sign of recovery
    is_essential: bool = False  # without it, a zone's weather does not count as known
    is_mostly_zero: bool = False  # so a long run of 0 does not mean a frozen sensor
    metric: str  # its name after gridrisk_weather_; Prometheus requires SI units
    metric_help: str
    units_per_si: float = 1.0

    @property
    def type(self) -> type[float] | type[bool]:
        return float if self.unit else bool


WIND = Measurement(
    name="wind_ms",
    label="Wind",
    unit="m/s",
    fields={"wind_ms": "Mean wind speed in m/s.", "gust_ms": "Gust speed in m/s."},
    most=120.0,
    rare_above=75.0,
    stand_ins=(99.9, 99.99),
    peak="gust_ms",
    peak_likely_above=10.8,  # Beaufort force 6
    is_essential=True,
    metric="wind_meters_per_second",
    metric_help="The greater of wind and gust.",
)
LIGHTNING = Measurement(
    name="lightning",
    label="Lightning",
    unit=None,
    fields={"lightning": "A count of strikes, or a boolean."},
    stand_ins=(9999, 2**15 - 1, 2**16 - 1, 99_999, 999_999, 2**31 - 1, 2**32 - 1),
    metric="lightning",
    metric_help="1 while lightning is reported.",
)
MEASUREMENTS = (
    WIND,
    Measurement(
        name="rain_mm_h",
        label="Rain",
        unit="mm/h",
        fields={"rain_mm_h": "Rainfall rate in mm/h."},
        most=1000.0,
        rare_above=300.0,
        stand_ins=(999, 999.9, 999.99),
        is_mostly_zero=True,
        metric="rain_meters_per_second",
        metric_help="Rainfall.",
        units_per_si=3.6e6,
    ),
    LIGHTNING,
)
WEATHER_FIELDS = {field: measured for measured in MEASUREMENTS for field in measured.fields}


def measurements_of(fields: Mapping[str, float | None]) -> dict[str, float]:
    """Each measurement's value in an assumption or forecast, where what is left out is calm."""
    return {
        measured.name: measured.type(max(fields.get(field) or 0.0 for field in measured.fields))
        for measured in MEASUREMENTS
    }
