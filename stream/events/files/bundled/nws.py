"""Gridpoint forecasts and stations' observations of api.weather.gov."""

import re
from bisect import bisect_right
from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from statistics import fmean
from typing import Annotated, Literal

import msgspec

from riskcore.times import DAY_S, HOUR_S, MINUTE_S, parse_time
from stream.events.files.bundled import metar_text, records
from stream.events.files.bundled.records import DEPTHS, SPEEDS, Context, Documents, Found, scaled
from stream.events.files.json_records import Record
from stream.events.validation import Rejected, shown

_DURATION = re.compile(r"P(?:(\d{1,3})D)?(?:T(?:(\d{1,4})H)?(?:(\d{1,4})M)?)?")
_FAILED_CHECKS = ("X", "Q", "B")  # MADIS: rejected, questioned, and judged bad

_Position = Annotated[list[float], msgspec.Meta(min_length=2)]
_Span = tuple[float, float, object]  # start, end and value


class _Point(msgspec.Struct, tag="Point"):
    """Where a station is."""

    coordinates: _Position


class _Polygon(msgspec.Struct, tag="Polygon"):
    """A cell of the forecast grid."""

    coordinates: Annotated[
        list[Annotated[list[_Position], msgspec.Meta(min_length=2)]], msgspec.Meta(min_length=1)
    ]


class _Feature(msgspec.Struct):
    """A GeoJSON feature."""

    properties: dict[str, object]
    geometry: _Point | _Polygon | None = None


class _Features(msgspec.Struct):
    """A station's observations."""

    type: Literal["FeatureCollection"]
    features: list[object]


class _Value(msgspec.Struct, rename="camel"):
    """A layer's value over one interval."""

    valid_time: str
    value: object = None


class _Layer(msgspec.Struct):
    """One quantity of a forecast. Each layer has intervals of its own."""

    values: list[_Value] = []
    uom: str = ""


class _Grid(msgspec.Struct, rename="camel"):
    """The forecast for a cell."""

    wind_speed: _Layer
    wind_gust: _Layer | None = None
    quantitative_precipitation: _Layer | None = None
    weather: _Layer | None = None
    update_time: str | None = None


class _Quantity(msgspec.Struct, rename="camel"):
    """One measurement of a station."""

    value: object = None
    unit_code: str = ""
    quality_control: str | None = None


class _Observation(msgspec.Struct, rename="camel"):
    """A station's report."""

    timestamp: str
    station: str
    wind_speed: _Quantity | None = None
    wind_gust: _Quantity | None = None
    precipitation_last_hour: _Quantity | None = None
    present_weather: list[object] | None = None
    raw_message: str | None = None


def read(documents: Documents, context: Context) -> list[Found]:
    return records.each(documents, partial(_reply, context))


def _reply(context: Context, document: object) -> Iterator[Record | Rejected]:
    features = [document]
    if isinstance(document, dict) and "features" in document:
        features = records.shaped(document, _Features, "a reply of NWS").features
    for given in features:
        try:
            feature = records.shaped(given, _Feature, "a GeoJSON reply of NWS")
            place = _place(feature.geometry)
            if "timestamp" in feature.properties:
                yield from _observation(feature.properties, place)
            elif "windSpeed" in feature.properties:
                yield from _forecasts(feature.properties, place, context.issued_s)
            else:
                mend = "use the reply of forecastGridData, or a station's observations"
                raise Rejected("bad_field", f"this reply of NWS has no measurements; {mend}")
        except Rejected as fault:
            yield fault


def _place(geometry: _Point | _Polygon | None) -> Record:
    if geometry is None:
        return {"station": "the forecast's cell", "lon": None, "lat": None}
    corners = (
        [geometry.coordinates] if isinstance(geometry, _Point) else geometry.coordinates[0][1:]
    )
    if not all(abs(corner[0]) <= 180 and abs(corner[1]) <= 90 for corner in corners):
        raise Rejected("bad_field", "the geometry is not in degrees; download it again")
    return records.place_at(*(round(fmean(c[axis] for c in corners), 6) for axis in (0, 1)))


def _observation(properties: object, place: Record) -> Iterator[Record | Rejected]:
    given = records.shaped(properties, _Observation, "an observation of NWS")
    record = records.report(_time_s(given.timestamp), place)
    record["station"] = given.station.rpartition("/")[2]
    # The service often loses a gust that the station's own message has.
    text = given.raw_message or ""
    wind, gust, unit = metar_text.wind_of(text)
    for name, quantity, units, stated in (
        ("wind_ms", given.wind_speed or _Quantity(), SPEEDS, wind),
        ("gust_ms", given.wind_gust or _Quantity(), SPEEDS, gust),
        ("rain_mm_h", given.precipitation_last_hour or _Quantity(), DEPTHS, None),
    ):
        if quantity.quality_control in _FAILED_CHECKS:
            yield records.bad_quality(name, quantity.quality_control)
        elif quantity.value is not None:
            record[name] = scaled(quantity.value, _factor(quantity.unit_code, units, name))
        else:
            record[name] = scaled(stated, SPEEDS[unit])
    record["rain_mm_h"] = metar_text.rain_at_least_stated(record["rain_mm_h"], "", text)
    is_watched = given.present_weather is not None and records.has_wind(record)
    record["lightning"] = _has_thunder(given.present_weather) or metar_text.has_thunder(
        "", text, is_watched
    )
    if records.has_measurement(record):
        yield record


def _forecasts(properties: object, place: Record, issued_s: float | None) -> Iterator[Record]:
    grid = records.shaped(properties, _Grid, "a gridpoint forecast of NWS")
    if grid.update_time or issued_s is None:
        issued_s = _time_s(grid.update_time or "")
    given = {
        "wind_ms": grid.wind_speed,
        "gust_ms": grid.wind_gust,
        "rain_mm_h": grid.quantitative_precipitation,
        "lightning": grid.weather,
    }
    layers = {name: _spans(name, layer) for name, layer in given.items() if layer and layer.values}
    edges_s = sorted({edge_s for spans in layers.values() for span in spans for edge_s in span[:2]})
    for start_s, end_s in pairwise(edges_s):
        measured = {name: _value_at(spans, start_s) for name, spans in layers.items()}
        yield from records.forecast(issued_s, start_s, end_s, place, measured)


def _spans(name: str, layer: _Layer) -> list[_Span]:
    spans: list[_Span] = []
    for given in layer.values:
        start_s, length_s = _interval_s(given.valid_time)
        value: object
        if name == "lightning":
            value = _has_thunder(given.value)
        elif name == "rain_mm_h":  # a total over the interval
            value = scaled(given.value, _factor(layer.uom, DEPTHS, name) * HOUR_S / length_s)
        else:
            value = scaled(given.value, _factor(layer.uom, SPEEDS, name))
        spans.append((start_s, start_s + length_s, value))
    return sorted(spans, key=lambda span: span[0])


def _value_at(spans: list[_Span], time_s: float) -> object:
    at = bisect_right(spans, time_s, key=lambda span: span[0]) - 1
    return spans[at][2] if at >= 0 and time_s < spans[at][1] else None


def _has_thunder(conditions: object) -> bool | None:
    if not isinstance(conditions, list):
        return None
    return any(isinstance(c, dict) and c.get("weather") == "thunderstorms" for c in conditions)


def _interval_s(text: str) -> tuple[float, float]:
    """The start and the length of an interval such as 2022-02-03T21:00:00+00:00/P1DT6H."""
    start, _, length = text.partition("/")
    parts = found.groups("0") if (found := _DURATION.fullmatch(length)) else ("0",) * 3
    length_s = sum(
        int(n) * unit_s for n, unit_s in zip(parts, (DAY_S, HOUR_S, MINUTE_S), strict=True)
    )
    if not length_s:
        raise Rejected("bad_time", f"validTime {shown(text)} is not a start and a duration")
    return _time_s(start), length_s


def _time_s(text: str) -> float:
    try:
        return parse_time(text)
    except (ValueError, OverflowError) as error:
        raise Rejected("bad_time", str(error)) from None


def _factor(code: str, units: dict[str, float], name: str) -> float:
    return records.unit_factor(code.rpartition(":")[2].removesuffix("-1"), units, name)
