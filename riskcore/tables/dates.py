"""The spellings of a date and time, and what each can mean."""

import re
import unicodedata
from contextlib import suppress
from datetime import UTC, datetime, timedelta, tzinfo
from zoneinfo import ZoneInfo

from riskcore.tables.cell_errors import AmbiguityError, CellError
from riskcore.wording import quoted

ORDERS = ("dmy", "mdy", "ymd")
PLAIN = ""  # the order of a date that has only one reading
_MONTHS = "january february march april may june july august september october november december"
_MONTH_OF = {
    name[:length]: number
    for number, name in enumerate(_MONTHS.split(), 1)
    for length in (3, 4, len(name))
}
_ISO = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d[-+:.\dZ]*)?|\d{8}T\d{4}[-+.\dZ]*", re.ASCII)
_CLOCK = re.compile(
    r"(?P<date>.*?[^:\s,])(?:t|,? +|(?<=日))(?P<before>[上下]午)? ?"
    r"(?P<hour>\d\d?)[:时](?P<minute>\d\d)分?"
    r"(?::?(?P<second>\d\d(?:[.,]\d+)?)秒?)? ?(?P<after>[ap]m)? ?"
    r"(?P<utc>z|utc|gmt)?(?:(?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?"
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? +")
_SERIAL = re.compile(r"\d{5}(?:[.,]\d+)?")
_HALF_DAY_H = {"am": 0, "上午": 0, "pm": 12, "下午": 12}


class RepeatedTimeError(AmbiguityError):
    """A local time that is either `first_s` or `repeat_s` later, as clocks go back."""

    def __init__(self, message: str, mend: str, first_s: float, repeat_s: float) -> None:
        super().__init__(message, mend)
        self.first_s, self.repeat_s = first_s, repeat_s


def readings(text: str, counts_from_1904: bool = False) -> dict[str, datetime]:
    """What the text can mean, by date order; empty if it is no date."""
    if _ISO.fullmatch(text):
        with suppress(ValueError):
            return {PLAIN: datetime.fromisoformat(text)}
    if len(text) > 60:
        return {}
    text = _WEEKDAY.sub("", " ".join(unicodedata.normalize("NFKC", text).lower().split()))
    epoch = datetime.fromisoformat("1904-01-01" if counts_from_1904 else "1899-12-30")
    if _SERIAL.fullmatch(text):
        return {PLAIN: epoch + timedelta(seconds=round(86400 * float(text.replace(",", "."))))}
    if re.fullmatch(r"\d{12}(\d\d)?", text):
        text = f"{text[:8]} {text[8:10]}:{text[10:]}"
    clock = _CLOCK.fullmatch(text)
    found = {}
    if clock and len(clock["date"]) == 5 and clock["date"].isdecimal():
        with suppress(ValueError):
            return {PLAIN: _at(epoch + timedelta(days=int(clock["date"])), clock)}
    for order, parts in _days(clock["date"] if clock else text).items():
        with suppress(ValueError, OverflowError):
            day = datetime(*parts)  # noqa: DTZ001 (the zone comes later)
            found[order] = _at(day, clock) if clock else day
    return found


def _days(text: str) -> dict[str, tuple[int, int, int]]:
    if re.fullmatch(r"\d{8}", text):
        return {PLAIN: (int(text[:4]), int(text[4:6]), int(text[6:]))}
    if year := re.fullmatch(r"(\d{4})(?:年|\.0)?", text):
        return {PLAIN: (int(year[1]), 1, 1)}
    if re.fullmatch(r"\d{4}\.\d", text):  # 2020.1 may be what a spreadsheet made of 2020.10
        return {}
    parts = re.split("[-/.,年月 ]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text).rstrip("月日."))
    months = [_MONTH_OF[part] for part in parts if part in _MONTH_OF]
    digits = [part for part in parts if part.isdecimal() and len(part) in (1, 2, 4)]
    if len(months) > 1 or len(months) + len(digits) != len(parts) or len(parts) not in (2, 3):
        return {}
    first, last = digits[0], digits[-1]
    if len(parts) == 2:
        year_text, other = (first, last) if len(first) == 4 else (last, first)
        month = months[0] if months else int(other)
        return {PLAIN: (int(year_text), month, 1)} if len(year_text) == 4 else {}
    if len(first) == 4 or "年" in text:
        return {PLAIN: (_year(first), months[0] if months else int(digits[1]), int(last))}
    if len(last) == 1:
        return {}
    if months:
        return {PLAIN: (_year(last), months[0], int(first))}
    one, two, three = map(int, digits)
    found = {"dmy": (_year(last), two, one), "mdy": (_year(last), one, two)}
    return found | {"ymd": (_year(first), two, three)} if len(first) == len(last) == 2 else found


def _year(text: str) -> int:
    """Two digits are 1930 to 2029, as in Excel."""
    return int(text) if len(text) == 4 else 1930 + (int(text) - 30) % 100


def _at(day: datetime, clock: re.Match[str]) -> datetime:
    hour, minute = int(clock["hour"]), int(clock["minute"])
    second = float((clock["second"] or "0").replace(",", "."))
    if half := clock["before"] or clock["after"]:
        if hour > 12:
            raise ValueError
        hour = hour % 12 + _HALF_DAY_H[half]
    if minute > 59 or second >= 60 or (hour, minute, second) > (24, 0, 0):
        raise ValueError
    moment = day + timedelta(hours=hour, minutes=minute, seconds=second)
    if clock["sign"]:
        offset = f"{clock['sign']}{int(clock['hours']):02}:{clock['minutes'] or '00'}"
        return datetime.fromisoformat(moment.isoformat() + offset)
    return moment.replace(tzinfo=UTC) if clock["utc"] else moment


def unix_seconds(moment: datetime, timezone: str | tzinfo, text: str) -> float:
    """A time with no offset is local to `timezone`. `text` is its cell, for messages."""
    if moment.tzinfo:
        return moment.timestamp()
    zone = ZoneInfo(timezone) if isinstance(timezone, str) else timezone
    day, clock = moment.date(), moment.time()
    earlier = datetime.combine(day, clock, zone).timestamp()
    # Some zones change their clocks at midnight, and a date alone must still be read.
    if ":" not in text and not (moment.hour or moment.minute):
        return earlier
    later = datetime.combine(day, clock.replace(fold=1), zone).timestamp()
    if earlier == later:
        return earlier
    mend = (
        "Write its UTC offset, as in 2021-10-31T02:30+01:00. If the clock ignores daylight "
        "saving, set timezone to a fixed one, such as Etc/GMT-1 for UTC+1"
    )
    if earlier < later:
        message = f"{quoted(text)} occurs twice in {timezone}, as clocks go back"
        raise RepeatedTimeError(message, mend, earlier, later - earlier)
    raise CellError(f"{quoted(text)} does not exist in {timezone}, as clocks go forward", mend)
