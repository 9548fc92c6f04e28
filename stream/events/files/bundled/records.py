"""What the readers of weather services share."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import TypeVar

import msgspec

from riskcore.times import HOUR_S
from riskcore.weather import WEATHER_FIELDS, WIND
from stream.events.files.json_records import Record
from stream.events.files.rain import counted_hours
from stream.events.files.units import RAIN_DEPTH, UNITS, factor_of
from stream.events.validation import Rejected, shown

SPEEDS = UNITS["wind_ms"]
DEPTHS = RAIN_DEPTH | {"m": 1000.0}

Shape = TypeVar("Shape")
Documents = Iterable[tuple[int, object]]  # each with its line, or its place in a batch
Found = tuple[int, Record | Rejected]


@dataclass
class Context:
    """What a reader is told besides its documents, and what it has assumed."""

    default_zone: str = "UTC"
    mapped_zone: str | None = None
    issued_s: float | None = None  # only a poller gives it
    notes: list[str] = field(default_factory=list)


def each(
    documents: Documents, read: Callable[[object], Iterable[Record | Rejected]]
) -> list[Found]:
    """What `read` finds in each document, or in each item of one that is a list."""
    found: list[Found] = []
    for line, document in documents:
        for item in document if isinstance(document, list) else [document]:
            try:
                found += [(line, record) for record in read(item)]
            except Rejected as fault:
                found.append((line, fault))
    return found


def shaped(document: object, shape: type[Shape], what: str) -> Shape:
    try:
        return msgspec.convert(document, shape, strict=False)
    except (msgspec.ValidationError, ValueError, OverflowError) as error:
        raise Rejected("bad_field", f"not {what} ({error}); check the mapping's name") from None


def unit_factor(unit: str, units: dict[str, float], name: str) -> float:
    if (factor := factor_of(unit, units)) is None:
        raise Rejected("bad_field", f"the unit of {name} is {shown(unit)}, which is not known")
    return factor


def number_of(value: object) -> float | None:
    try:
        number = float(str(value))
    except ValueError:
        return None
    return number if math.isfinite(number) else None


def scaled(value: object, factor: float) -> object:
    """What is not a number stays as it is, to be rejected by the name of its field."""
    number = number_of(value)
    return value if number is None else round(number * factor, 6)


def rain_to_rates(totals: Sequence[tuple[Record, bool]]) -> None:
    """An airport's gauge counts from the last routine report. Each flag marks one of those."""
    stations = [record["station"] for record, _ in totals]
    times_s = [record["time"] for record, _ in totals]
    hours = counted_hours(stations, times_s, [is_routine for _, is_routine in totals], HOUR_S)
    for (record, _), counted_h in zip(totals, hours, strict=True):
        record["rain_mm_h"] = scaled(record.get("rain_mm_h"), 1 / counted_h)


def report(time_s: float, place: Record, **measured: object) -> Record:
    return {"type": "weather", "time": time_s, **place, **dict.fromkeys(WEATHER_FIELDS), **measured}


def has_measurement(record: Record) -> bool:
    return any(record.get(name) is not None for name in WEATHER_FIELDS)


def has_wind(record: Record) -> bool:
    return any(record.get(name) is not None for name in WIND.fields)


def with_measurements(found: Iterable[Found]) -> list[Found]:
    return [(at, r) for at, r in found if isinstance(r, Rejected) or has_measurement(r)]


def forecast(
    issued_s: float, start_s: float, end_s: float, place: Record, measured: Record
) -> Iterator[Record]:
    """What a forecast leaves out counts as calm. So one with a null must show a storm anyway."""
    winds = [wind for name in WIND.fields if (wind := measured.get(name)) is not None]
    is_strong = any((number_of(wind) or 0) > WIND.peak_likely_above for wind in winds)
    if winds and (None not in measured.values() or is_strong or measured.get("lightning")):
        period = {"time": issued_s, "start": start_s, "end": end_s}
        yield {"type": "forecast", **period, **place, **measured}


def place_at(lon: float, lat: float) -> Record:
    return {"station": f"{lon:.10g}, {lat:.10g}", "lon": lon, "lat": lat}


def bad_quality(name: str, code: object) -> Rejected:
    return Rejected("bad_quality", f"{name} has the quality code {shown(code)}, so it is not used")


def utc_s(clock: datetime) -> float:
    """The Unix time at which a clock in UTC shows this."""
    return clock.replace(tzinfo=UTC).timestamp()
