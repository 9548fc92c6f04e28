"""Hourly forecasts and history of Open-Meteo, as JSON or CSV."""

import time
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import pairwise
from typing import Annotated

import msgspec

from riskcore.tables.dates import readings
from riskcore.times import HOUR_S, unix_time_s
from stream.events.files.bundled import records
from stream.events.files.bundled.records import DEPTHS, SPEEDS, Context, Documents, Found, scaled
from stream.events.files.json_records import Record
from stream.events.files.units import bare
from stream.events.validation import Rejected, shown

# Without punctuation, since older replies have windspeed_10m. The first that is there counts.
_VARIABLES = {
    "wind_ms": ("windspeed10m",),
    "gust_ms": ("windgusts10m",),
    "rain_mm_h": ("precipitation", "rain"),
    "lightning": ("weathercode",),
}
_THUNDER_CODES = range(95, 100)  # WMO code table 4677
_ASK = "ask for hourly=wind_speed_10m,wind_gusts_10m,precipitation,weather_code of one model"


class _Reply(msgspec.Struct):
    """The reply for one place."""

    latitude: float
    longitude: float
    # It holds for the whole reply, even where the zone's clocks change.
    utc_offset_seconds: Annotated[float, msgspec.Meta(ge=-86400, le=86400)] = 0
    hourly: dict[str, list[object]] = {}
    hourly_units: dict[str, str] = {}
    current: dict[str, object] = {}


def read(documents: Documents, context: Context) -> list[Found]:
    return records.with_measurements(records.each(documents, partial(_reply, context)))


def _reply(context: Context, document: object) -> Iterator[Record]:
    if isinstance(document, dict) and document.get("error"):
        raise Rejected("bad_field", f"Open-Meteo gave an error: {shown(document.get('reason'))}")
    reply = records.shaped(document, _Reply, "a reply of Open-Meteo")
    place = records.place_at(reply.longitude, reply.latitude)
    times_s = [_time_s(each, reply.utc_offset_seconds) for each in reply.hourly.get("time", [])]
    columns = _columns(reply)
    hours = {
        t: {name: values[at] for name, values in columns.items()} for at, t in enumerate(times_s)
    }

    now_s = time.time()
    if context.issued_s is not None:
        issued_s, first_end_s = context.issued_s, 0.0
    else:
        yield from _reports(hours, place, now_s)
        issued_s = now_s - now_s % HOUR_S
        if "time" in reply.current:
            issued_s = _time_s(reply.current["time"], reply.utc_offset_seconds)
        first_end_s = issued_s
    for end_s, measured in hours.items():
        if end_s > first_end_s:
            yield from records.forecast(issued_s, end_s - HOUR_S, end_s, place, measured)


def _reports(hours: dict[float, Record], place: Record, now_s: float) -> list[Record]:
    """Gust and rain at a time cover the hour before it, and a report holds from its time on."""
    # The archive never has thunder, so its other codes do not rule it out.
    knows_thunder = any(measured.get("lightning") for measured in hours.values())
    reports: dict[float, Record] = {}
    for end_s, measured in hours.items():
        for name, value in measured.items():
            time_s = end_s - HOUR_S if name in ("gust_ms", "rain_mm_h") else end_s
            if time_s <= now_s and (knows_thunder or name != "lightning"):
                reports.setdefault(time_s, records.report(time_s, place))[name] = value
    return [reports[time_s] for time_s in sorted(reports)]


def _columns(reply: _Reply) -> dict[str, list[object]]:
    keys = {bare(key): key for key in reply.hourly}
    columns: dict[str, list[object]] = {}
    for name, spellings in _VARIABLES.items():
        if not (key := next((keys[each] for each in spellings if each in keys), None)):
            continue
        if name == "lightning":
            codes = map(records.number_of, _values(reply, key))
            columns[name] = [None if code is None else code in _THUNDER_CODES for code in codes]
        else:
            columns[name] = _amounts(reply, key, DEPTHS if name == "rain_mm_h" else SPEEDS)
        if bare(key) == "rain" and "showers" in reply.hourly:  # rain leaves out a storm's showers
            columns[name] = list(map(_sum, columns[name], _amounts(reply, "showers", DEPTHS)))
    if columns.keys().isdisjoint(("wind_ms", "gust_ms")):
        raise Rejected("bad_field", f"the reply has no hourly wind; {_ASK}")
    return columns


def _values(reply: _Reply, key: str) -> list[object]:
    values, count = reply.hourly[key], len(reply.hourly.get("time", []))
    if len(values) != count:
        raise Rejected("bad_field", f"{key} has {len(values)} values for {count} times")
    return values


def _amounts(reply: _Reply, key: str, units: dict[str, float]) -> list[object]:
    factor = records.unit_factor(reply.hourly_units.get(key, ""), units, key)
    return [scaled(value, factor) for value in _values(reply, key)]


def _sum(one: object, other: object) -> float | None:
    return one + other if isinstance(one, float) and isinstance(other, float) else None


def _time_s(given: object, offset_s: float) -> float:
    """Unix times are in UTC, and the others are local."""
    if (count := records.number_of(given)) is not None:
        try:
            return unix_time_s(count)
        except ValueError as error:
            raise Rejected("bad_time", str(error)) from None
    moments = {each for each in readings(str(given).strip()).values() if each.year < 5000}
    if len(moments) != 1:
        raise Rejected("bad_time", f"{shown(given)} is not clearly a time; use the file as it came")
    [moment] = moments
    return moment.timestamp() if moment.tzinfo else records.utc_s(moment) - offset_s


def csv_replies(rows: Sequence[tuple[int, list[str]]]) -> list[tuple[int, object]]:
    """The JSON replies that a CSV download stands for; none if it is another table.

    It has a block of places, and then one for each period: current, 15 minutes, hourly, daily.
    """
    blocks: list[list[tuple[int, dict[str, str]]]] = []
    header: list[str] = []
    for line, row in rows:
        if not {"time", "latitude", "current_weather_time"}.isdisjoint(map(str.lower, row[:3])):
            header = [heading.lower() for heading in row]
            blocks.append([])
        elif any(row) and header:
            blocks[-1].append((line, dict(zip(header, row, strict=False))))
    if not (blocks and blocks[0] and "utc_offset_seconds" in blocks[0][0][1]):
        return []
    replies: list[tuple[int, object]] = []
    for line, place in blocks[0]:
        reply: Record = dict(place)
        for block in blocks[1:]:
            own = [row for _, row in block if row.get("location_id") == place.get("location_id")]
            if _is_hourly([row.get("time") for row in own[:2]]):
                names = {heading: heading.partition("(") for heading in own[0] if heading}
                reply["hourly_units"] = {name.strip(): unit for name, _, unit in names.values()}
                reply["hourly"] = {
                    name.strip(): [_cell(row.get(heading, "")) for row in own]
                    for heading, (name, _, _) in names.items()
                }
        replies.append((line, reply))
    return replies


def _is_hourly(times: Sequence[object]) -> bool:
    """Times that cannot be read count, so that they are reported."""
    try:
        steps_s = [b - a for a, b in pairwise(_time_s(each, 0) for each in times)]
    except Rejected:
        return ":" in str(times[0])
    return steps_s == [HOUR_S] or (len(times) == 1 and ":" in str(times[0]))


def _cell(text: str) -> str | None:
    return None if text.lower() in ("", "nan") else text
