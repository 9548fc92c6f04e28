"""The weather measurements. Events, stored state, answers and metrics all follow this list."""

import math
from collections.abc import Mapping
from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Measurement:
    """One quantity that weather reports and forecasts give for a zone."""

    name: str
    label: str
    unit: str | None  # None for something that is either reported or not
    fields: Mapping[str, str]  # events' fields and their meanings; the greatest value counts
    most: float = math.inf  # a larger figure is beyond any record, so it must be in other units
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
    metric="wind_meters_per_second",
    metric_help="The greater of wind and gust.",
)
MEASUREMENTS = (
    WIND,
    Measurement(
        name="rain_mm_h",
        label="Rain",
        unit="mm/h",
        fields={"rain_mm_h": "Rainfall rate in mm/h."},
        most=1000.0,
        metric="rain_meters_per_second",
        metric_help="Rainfall.",
        units_per_si=3.6e6,
    ),
    Measurement(
        name="lightning",
        label="Lightning",
        unit=None,
        fields={"lightning": "A count of strikes, or a boolean."},
        metric="lightning",
        metric_help="1 while lightning is reported.",
    ),
)
WEATHER_FIELDS = {field: measured for measured in MEASUREMENTS for field in measured.fields}


def measurements_of(fields: Mapping[str, float | None]) -> dict[str, float]:
    """Each measurement's value, from the fields of a report. What is left out counts as calm."""
    return {
        measured.name: measured.type(max(fields.get(field) or 0.0 for field in measured.fields))
        for measured in MEASUREMENTS
    }
