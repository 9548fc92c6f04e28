"""NOAA's hourly station histories: Local Climatological Data, and the Integrated Surface Data."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta

from riskcore.tables.cell_errors import CellError
from riskcore.tables.notation import Notation
from riskcore.times import DAY_S, zone_of
from stream.events.files.bundled import metar_text, records
from stream.events.files.bundled.records import DEPTHS, SPEEDS, Context, Found, number_of, scaled
from stream.events.files.json_records import Record
from stream.events.validation import Rejected, shown

Row = dict[str, str]  # by heading, in lower case without punctuation
Rows = Sequence[tuple[int, Row]]

_SHARED = ("station", "date", "latitude", "longitude", "reporttype", "rem")
_ROUTINE, _SPECIAL, _SUMMARIES = "FM-15", "FM-16", ("SOD", "SOM")

_LCD_FIELDS = {
    "wind_ms": "hourlywindspeed",
    "gust_ms": "hourlywindgustspeed",
    "rain_mm_h": "hourlyprecipitation",
}
_PRESSURES = ("hourlyaltimetersetting", "hourlystationpressure", "hourlysealevelpressure")
LCD_COLUMNS = (*_SHARED, *_LCD_FIELDS.values(), "hourlypresentweathertype", *_PRESSURES)
_METAR_TIME = re.compile(r" (\d\d)([01]\d|2[0-3])([0-5]\d)Z ")

_RAIN_GROUPS = ("aa1", "aa2", "aa3", "aa4")
# A thunderstorm now: seen by an observer (WMO 4677), by a sensor (WMO 4680), or by an ASOS.
_THUNDER = {"mw": re.compile("17,|9[5-9],"), "aw": re.compile("9[0-6],"), "au": re.compile(".,7,")}
_WEATHER_GROUPS = tuple(f"{group}{number}" for group in _THUNDER for number in range(1, 10))
ISD_COLUMNS = (*_SHARED, "wnd", "oc1", *_RAIN_GROUPS, *_WEATHER_GROUPS)
_SUSPECT_OR_WRONG = ("2", "3", "6", "7")
_WHOLE_PERIOD = ("9", "2", "E")  # no condition, a trace, or estimated


def read_lcd(rows: Rows, notation: Notation, context: Context) -> Iterator[Found]:
    """Times are local standard time. Version 1 is in mph and inches, and version 2 is metric."""
    clocks, faults = _clocks(rows, notation)
    yield from faults
    offsets_s = _stated_offsets_s(clocks)
    speed, depth = (1.0, 1.0) if _is_metric(rows, context) else (SPEEDS["mph"], DEPTHS["in"])
    found: list[Found] = []
    totals, other_totals = [], []
    for line, row, clock in clocks:
        station, kind = row.get("station", ""), row.get("reporttype")
        if context.mapped_zone or station not in offsets_s:
            offset_s = _standard_offset_s(clock, context)
        else:
            offset_s = offsets_s[station]
        time_s = clock.timestamp() if clock.tzinfo else records.utc_s(clock) - offset_s
        record = records.report(time_s, _place(row, notation))
        for name, heading in _LCD_FIELDS.items():
            text = row.get(heading, "")
            if text.endswith("s"):  # NOAA's mark of a suspect value
                reason = f"{name} is {shown(text)}, which NOAA marks as suspect, so it is not used"
                found.append((line, Rejected("bad_quality", reason)))
            elif text not in ("", "M", "*"):
                amount = 0 if text == "T" else _number(text.removesuffix("V"), notation)
                record[name] = scaled(amount, depth if name == "rain_mm_h" else speed)
        codes, is_metar = row.get("hourlypresentweathertype"), kind in (_ROUTINE, _SPECIAL)
        is_watched = codes is not None and is_metar and records.has_wind(record)
        record["lightning"] = metar_text.has_thunder(codes or "", row.get("rem", ""), is_watched)
        if is_metar:
            totals.append((record, kind == _ROUTINE))
        elif record["rain_mm_h"] is not None:  # a synoptic report does not empty METAR's gauge
            other_totals.append((record, True))
        found.append((line, record))
    records.rain_to_rates(totals)
    records.rain_to_rates(other_totals)
    yield from records.with_measurements(found)


def _stated_offsets_s(clocks: Sequence[tuple[int, Row, datetime]]) -> dict[str, float]:
    """Each station's offset from UTC, by the METARs that the remarks quote."""
    votes: dict[str, Counter[float]] = defaultdict(Counter)
    for _, row, clock in clocks:
        if quoted := _METAR_TIME.search(row.get("rem", "")):
            day, hour, minute = map(int, quoted.groups())
            for days in (-1, 0, 1):
                if (clock + timedelta(days)).day == day:
                    ahead_min = (clock.hour - hour) * 60 + clock.minute - minute
                    votes[row.get("station", "")][round(ahead_min / 15) * 900 - days * DAY_S] += 1
    return {station: counts.most_common(1)[0][0] for station, counts in votes.items()}


def _standard_offset_s(clock: datetime, context: Context) -> float:
    name = context.mapped_zone or context.default_zone
    if not (context.mapped_zone or (context.notes and name in context.notes[-1])):
        context.notes.append(
            f"The file does not show the station's time zone, so its times are read as standard "
            f"time in {name}. If that is wrong, set timezone"
        )
    zone = zone_of(name)
    seasons = (clock.replace(month=month, day=1, tzinfo=zone).utcoffset() for month in (1, 7))
    return min(offset or timedelta() for offset in seasons).total_seconds()


def _is_metric(rows: Rows, context: Context) -> bool:
    """Pressure is about 30 in inches of mercury, and about 1,000 in hPa."""
    for _, row in rows:
        for heading in _PRESSURES:
            if digits := re.match(r"\d+", row.get(heading, "")):
                return len(digits[0]) > 2
    is_metric = any(row.get("station", "")[:2].isalpha() for _, row in rows[:1])
    units = "m/s and mm, as in version 2" if is_metric else "mph and inches, as in version 1"
    context.notes.append(
        f"The file has no pressure to show its units, so they are taken as {units}"
    )
    return is_metric


def read_isd(rows: Rows, notation: Notation, context: Context) -> Iterator[Found]:
    """Times are in UTC. Each cell packs a value, in tenths, with its quality code."""
    clocks, faults = _clocks(rows, notation)
    yield from faults
    # A longer total would dilute the rain of a station that also gives each hour's.
    hourly = {
        row.get("station")
        for _, row, _ in clocks
        if any(row.get(group, "").startswith("01,") for group in _RAIN_GROUPS)
    }
    found: list[Found] = []
    totals = []
    for line, row, clock in clocks:
        kind = row.get("reporttype")
        time_s = clock.timestamp() if clock.tzinfo else records.utc_s(clock)
        record = records.report(time_s, _place(row, notation))
        packed = {
            "wind_ms": row.get("wnd", "").split(",")[-2:],
            "gust_ms": row.get("oc1", "").split(","),
        }
        period_h, packed["rain_mm_h"] = _shortest_rain(row, row.get("station") in hourly)
        for name, parts in packed.items():
            if parts[0] in ("", "9999"):
                continue
            if len(parts) != 2:
                reason = f"{name} is {shown(','.join(parts))}, and not a value with a quality code"
                found.append((line, Rejected("bad_field", reason)))
            elif parts[1] in _SUSPECT_OR_WRONG:
                found.append((line, records.bad_quality(name, parts[1])))
            else:
                record[name] = scaled(parts[0], 0.1 / (period_h if name == "rain_mm_h" else 1))
        is_watched = kind in (_ROUTINE, _SPECIAL) and records.has_wind(record)
        record["lightning"] = _isd_thunder(row, is_watched)
        if kind in (_ROUTINE, _SPECIAL) and period_h == 1:
            totals.append((record, kind == _ROUTINE))
        found.append((line, record))
    records.rain_to_rates(totals)
    yield from records.with_measurements(found)


def _isd_thunder(row: Row, is_watched: bool) -> bool | None:
    groups = [(name[:2], row[name]) for name in _WEATHER_GROUPS if row.get(name)]
    trusted = [(name, text) for name, text in groups if text[-1] not in _SUSPECT_OR_WRONG]
    if any(_THUNDER[name].match(text) for name, text in trusted):
        return True
    if len(trusted) < len(groups):
        return None
    return metar_text.has_thunder("", row.get("rem", ""), is_watched or bool(groups))


def _shortest_rain(row: Row, only_hourly: bool) -> tuple[float, list[str]]:
    """Its hours, and its depth with the quality code."""
    options = []
    for parts in (row.get(group, "").split(",") for group in _RAIN_GROUPS):
        hours = number_of(parts[0]) or 0
        if (
            len(parts) == 4
            and parts[2] in _WHOLE_PERIOD
            and 1 <= hours <= (1 if only_hourly else 98)
        ):
            options.append((hours, [parts[1], parts[3]]))
    return min(options, default=(1, [""]))


def _clocks(rows: Rows, notation: Notation) -> tuple[list[tuple[int, Row, datetime]], list[Found]]:
    """The rows that are not daily or monthly summaries, with their times as written."""
    clocks = []
    faults: list[Found] = []
    for line, row in rows:
        if row.get("reporttype") in _SUMMARIES or row["date"].lower() == "date":
            continue
        try:
            clock = notation.moment(row["date"])
            if not 1900 <= clock.year < 5000:
                raise CellError(
                    f"{shown(row['date'])} is outside the years 1900 to 5000", "Correct it"
                )
            clocks.append((line, row, clock))
        except CellError as error:
            faults.append((line, Rejected("bad_time", f"{error.message}. {error.mend}")))
    return clocks, faults


def _place(row: Row, notation: Notation) -> Record:
    lon, lat = (_number(row.get(name, ""), notation) for name in ("longitude", "latitude"))
    return {"station": row.get("station") or "the station", "lon": lon, "lat": lat}


def _number(text: str, notation: Notation) -> object:
    try:
        return notation.number(text)
    except CellError:
        return text or None
