"""The ways in which a table states its time zone, and what each means."""

import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import cache
from zoneinfo import available_timezones

from riskcore.tables.cell_errors import AmbiguityError, CellError
from riskcore.tables.vocabulary import squashed
from riskcore.times import zone_of
from riskcore.wording import quoted

# Hours ahead of UTC. The first meaning is the usual one, except for those in `_NO_USUAL_MEANING`.
_HOURS = {
    name: hours
    for names, hours in {
        "WET WEZ": (0,), "CET MEZ WEST WAT": (1,), "CEST MESZ EET OEZ SAST CAT": (2,),
        "EEST OESZ MSK EAT": (3,), "PKT": (5,), "NPT": (5.75,), "ICT WIB": (7,),
        "BJT HKT SGT MYT PHT AWST WITA": (8,), "JST KST": (9,), "ACST": (9.5,), "AEST": (10,),
        "ACDT": (10.5,), "AEDT": (11,), "NZST": (12,), "NZDT": (13,), "NDT": (-2.5,),
        "ADT BRT ART": (-3,), "NST": (-3.5,), "EDT": (-4,), "EST": (-5,), "CDT": (-5,),
        "MDT": (-6,), "MST": (-7, 8), "PDT": (-7,), "PST": (-8, 8), "AKDT": (-8,), "AKST": (-9,),
        "HST": (-10,), "BST": (1, 6), "CST": (-6, 8), "IST": (5.5, 1, 2), "AST": (-4, 3),
        "GST": (4, -2), "SST": (-11, 8),
    }.items()
    for name in names.split()
}  # fmt: skip
_NO_USUAL_MEANING = ("CST", "IST", "AST", "GST", "SST")
_LOCAL_STANDARD = "LST"
# People also write these for a clock that follows daylight saving.
_WINTER_NAMES = "WET WEZ CET MEZ EET OEZ ACST AEST NZST NST AST EST CST MST PST AKST"
_OTHER_NAMES = {
    squashed(name): meaning
    for meaning, names in {
        "UTC": "UT,Zulu,Coordinated Universal Time,Universal Time,Greenwich Mean Time,世界时",
        "+08:00": "北京时间,北京时,中国标准时间,东八区,Beijing Time,China Standard Time",
        "Europe/Berlin": "CET CEST,MEZ MESZ,Central European Time",
        "Europe/Athens": "EET EEST",
        "Europe/London": "GMT BST,WET WEST,UK time",
        "America/New_York": "EST EDT,Eastern Time,ET,EPT",
        "America/Chicago": "CST CDT,Central Time,CT,CPT",
        "America/Denver": "MST MDT,Mountain Time,MT,MPT",
        "America/Los_Angeles": "PST PDT,Pacific Time,PT,PPT",
        "EST": "Eastern Standard Time",
        "CST": "Central Standard Time",
        "MST": "Mountain Standard Time",
        "PST": "Pacific Standard Time",
        _LOCAL_STANDARD: "Local Standard Time",
    }.items()
    for name in names.split(",")
}
_AREAS = "Africa|America|Antarctica|Asia|Atlantic|Australia|Europe|Indian|Pacific|Etc|US|Canada"
_OFFSET = r"[+-] ?\d\d?(?:[:.]?\d\d?)?(?![\d:])"
_LONG_NAMES = "|".join(
    r"[\W_]*".join(name) for name in sorted(_OTHER_NAMES, key=len, reverse=True) if len(name) > 3
)
# The most exact form first.
_SURE = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        rf"(?<![a-z])(?:{_AREAS})(?:/[a-z_-]+)+(?:(?<=gmt)\+\d\d?|(?<=gmt-)\d\d?)?",
        rf"(?:utc|gmt) ?{_OFFSET}|(?:utc|gmt)[ _]?(?:plus|minus)?[ _]?(?:0?\d|1[0-4])(?![\d:-])",
        rf"(?<![a-z])(?:{_LONG_NAMES})(?![a-z])|北京时间?|(?:协调)?世界时间?|东八区",
        r"(?<![a-z])(?:utc|gmt)(?![a-z])|(?<=time)(?:utc|gmt)|(?<=date)(?:utc|gmt)"
        r"|(?<=stamp)(?:utc|gmt)|(?<![a-z])(?:utc|gmt)(?=time|date)",
    )
]
_SHORT_NAMES = "|".join([*_HOURS, _LOCAL_STANDARD, *(n for n in _OTHER_NAMES if len(n) <= 3)])
_SHORT = re.compile(
    rf"(?<![a-z])(?:{_SHORT_NAMES})(?![a-z])|(?<![a-z])z(?=\W*$)|(?<![^ (\[_]){_OFFSET}(?=\W*$)",
    re.IGNORECASE,
)
_UNKNOWN = re.compile(r"(?<=[(\[])(?:[A-Z]{2,4}T|[\w .]+ (?:Standard|Daylight) Time)(?=[)\]])")
_WORD_START = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{3})(?=[A-Z][a-z])")
_KEY = r"(?:(?:utc|gmt|tz|time[ _]?zone)[ _]?offset|time[ _-]?zone|tz|zeitzone|时区)"
_KEY_UNIT = (
    r"[ _(\[]*(?:seconds|secs?|s|minutes|mins?|hours|hrs?|h|name|id|cd|abbreviation)\b[)\]]?"
)
_ZONE_HEADING = re.compile(rf"\W*{_KEY}(?:{_KEY_UNIT})?\W*", re.IGNORECASE)
_KEY_AND_VALUE = re.compile(
    rf"(?<![a-z])({_KEY}(?:{_KEY_UNIT})?)(?![a-z])(?: is)?[\s:=,;\"]*([^,;\"]*)", re.IGNORECASE
)
# In a title, an abbreviation counts only in brackets or straight after a word for time.
_TOLD = re.compile(
    r"(?:(?i:(?:\btime|\bhours|zeit|heure|hora|\btijd|\buur\b(?:/hour)?|时间)\w*"
    r"(?:\W+(?:are|is|in|given|shown|sind|en))*)\W+"
    r"|[(\[](?!WEST|WET|CAT|EAT|ART|[A-Z]T\b))([A-Z]{2,4})(?! ?\w)"
)
_WINDOWS_NAME = re.compile(r"\((?:UTC|GMT)[-+\d:]*\) *([^,(]+)")
_CITY = re.compile(
    rf"(?:[(\[]|(?:{_AREAS})[_ ])([a-z_ ]{{4,}}?)(?: time)?(?:[)\]]|$)", re.IGNORECASE
)
_OF_ALL_TIMES = re.compile(r"\b(times|timestamps|zeiten)\b", re.IGNORECASE)
_A_CLOCK = re.compile(r"(?<![\d+-])\d\d?:\d\d")


def split_zone(text: str, surely: bool = False) -> tuple[str, str]:
    """A heading or cell without the zone that it names, and that name or "".

    `surely` leaves out the abbreviations, which may be words in other text.

    >>> split_zone("DateTimeUTC"), split_zone("Zeit (MEZ)"), split_zone("outcome")
    (('Date Time', 'UTC'), ('Zeit ()', 'MEZ'), ('outcome', ''))
    """
    text = unicodedata.normalize("NFKC", text[:300]).replace("\u2212", "-")
    spaced = _WORD_START.sub(" ", text)
    for pattern in _SURE if surely else (*_SURE, _SHORT, _UNKNOWN):
        for form in (text,) if pattern is _SURE[0] else (spaced, text):
            if found := pattern.search(form):
                return (form[: found.start()] + form[found.end() :]).strip(), found[0]
    return text, ""


def zone_of_heading(heading: str) -> str:
    """The zone that a heading of times names, also by its city alone; or ""."""
    if name := split_zone(heading)[1]:
        return name
    cities = (city.lower().replace(" ", "_") for city in _CITY.findall(heading))
    return next(filter(None, (_iana_names().get(f"/{city}") for city in cities)), "")


def is_zone_heading(heading: str) -> bool:
    return bool(_ZONE_HEADING.fullmatch(heading[:60]))


def zone_name(heading: str, value: str) -> str:
    """The zone that a value gives under a heading such as `timezone` or `utc_offset_seconds`."""
    value = unicodedata.normalize("NFKC", value).strip().replace("\u2212", "-")
    if not re.fullmatch(r"[+-]?\d{1,5}([.,]\d+)?", value):
        # Windows shows the winter offset before the places: (UTC+01:00) Amsterdam, Berlin.
        if (place := _WINDOWS_NAME.match(value)) and (
            name := zone_of_heading(f"({place[1].strip()})")
        ):
            return name
        return split_zone(value)[1] or value
    count, unit = float(value.replace(",", ".")), squashed(heading)
    if re.search("(sec(ond)?s?|offsets)$", unit) or (abs(count) >= 1800 and not count % 900):
        count /= 3600
    elif re.search("min(ute)?s?$", unit):
        count /= 60
    elif abs(count) > 14:
        if re.fullmatch(r"[+-]\d{4}", value) or count % 15 or abs(count) % 100 in (0, 30, 45):
            return value if len(value) == 5 else f"{value} (hours and minutes, or minutes?)"
        count /= 60
    hours, minutes = divmod(round(abs(count) * 60), 60)
    return f"{'-' if count < 0 else '+'}{hours:02}:{minutes:02}"


def zones_above(rows: Sequence[Sequence[str]]) -> tuple[list[str], str]:
    """The zones that the rows above a header give its times, and one that they only mention."""
    keyed: list[tuple[str, str]] = []
    told, mentioned = [], ""
    for place, row in enumerate(rows):
        keys = [at for at, cell in enumerate(row) if is_zone_heading(cell)]
        below = [other for other in rows[place + 1 :] if len(other) == len(row)]
        line = unicodedata.normalize("NFKC", ",".join(row)[:2000])
        after = _KEY_AND_VALUE.findall(line)
        beside = any(split_zone(zone_name(*pair))[1] for pair in after)
        if keys and below and not beside and sum(map(bool, row)) > 2:
            keyed += [(row[at], other[at]) for at in keys for other in below if other[at].strip()]
        elif after:
            keyed += [(key, value) for key, value in after if value.strip()]
            if keys and below and not any(value.strip() for _, value in after):
                keyed += [(row[at], below[0][at]) for at in keys]
        elif name := split_zone(line, surely=True)[1] or _abbreviation(line):
            # "Exported 2025-07-16 08:00 UTC" says nothing about the rows.
            if _A_CLOCK.search(line.replace(name, "")) and not _OF_ALL_TIMES.search(line):
                mentioned = name
            else:
                told.append(name)
    # Open-Meteo applies one offset to all its times, though it also names the zone.
    for word in ("offset", "(zone|tz|name|id|时区)$", ""):
        if pairs := [pair for pair in keyed if re.search(word, squashed(pair[0]))]:
            return list(dict.fromkeys(zone_name(*pair) for pair in pairs)), ""
    return list(dict.fromkeys(told)), mentioned


def may_follow_daylight_saving(name: str) -> bool:
    return _usual_name(name).upper() in (*_WINTER_NAMES.split(), _LOCAL_STANDARD)


def offsets_of(zone: tzinfo) -> set[timedelta | None]:
    """A zone's offsets in winter and in summer."""
    return {datetime(2025, month, 15, tzinfo=zone).utcoffset() for month in (1, 7)}


def named_zone(name: str, default: tzinfo) -> tzinfo:
    """The zone of a name. Of several meanings, that of `default` is taken. Raises CellError."""
    usual = _usual_name(name)
    short = usual.upper()
    if short == _LOCAL_STANDARD:
        return timezone(min(offset or timedelta() for offset in offsets_of(default)))
    if short in _HOURS:
        meanings = [timedelta(hours=hours) for hours in _HOURS[short]]
        seasons = [datetime(2025, month, 15, tzinfo=default) for month in (1, 7)]
        fitting = [day.utcoffset() or timedelta() for day in seasons if day.tzname() == short]
        fitting += [meaning for meaning in meanings if {meaning} == offsets_of(default)]
        if fitting or short not in _NO_USUAL_MEANING:
            return timezone((fitting or meanings)[0])
        choices = " or ".join(str(timezone(meaning)) for meaning in meanings)
        mend = "Write the offset instead, or set timezone to the zone that is meant"
        raise AmbiguityError(f"{quoted(name)} may be {choices}", mend)
    if hours := re.fullmatch(r"(?:UTC|GMT)? ?([+-]\d\d?\.(?:5|75|0))", short):
        return timezone(timedelta(hours=float(hours[1]) % 24 - 24 * (float(hours[1]) % 24 > 14)))
    if words := re.fullmatch(r"(?:UTC|GMT)[ _]?(PLUS|MINUS|(?=0))[ _]?(\d+)", short):
        usual = f"{'-' if words[1] == 'MINUS' else '+'}{words[2]}"
    with suppress(ValueError):
        return zone_of(usual)
    if listed := _iana_names().get(usual.lower()):
        return zone_of(listed)
    mend = "Write a name such as Europe/Berlin, or an offset such as UTC+01:00"
    raise CellError(f"{quoted(name)} is not a known time zone", mend)


def is_utc(zone: tzinfo) -> bool:
    return offsets_of(zone) == offsets_of(UTC)


def _abbreviation(line: str) -> str:
    return next((name for name in _TOLD.findall(line) if _SHORT.fullmatch(name)), "")


def _usual_name(name: str) -> str:
    return _OTHER_NAMES.get("世界时" if "世界时" in name else squashed(name), name)


@cache
def _iana_names() -> dict[str, str]:
    """Each zone by its name in lower case, and by its city, as in /berlin."""
    names = sorted(available_timezones())
    cities = {"/" + name.rpartition("/")[2].lower(): name for name in names if "/" in name}
    return cities | {name.lower(): name for name in names}
