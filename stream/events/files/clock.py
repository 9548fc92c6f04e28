"""The times of an event table: their spellings, and the zone that each is read in."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from contextlib import suppress
from datetime import datetime, timedelta, tzinfo
from decimal import Decimal
from itertools import pairwise

from riskcore.errors import InputError, Problem
from riskcore.tables.cell_errors import AmbiguityError, CellError
from riskcore.tables.dates import PLAIN, readings, unix_seconds
from riskcore.tables.notation import Notation
from riskcore.tables.zones import (
    is_utc,
    may_follow_daylight_saving,
    named_zone,
    offsets_of,
    split_zone,
)
from riskcore.times import unix_time_s, zone_of
from riskcore.wording import quoted
from stream.events.files.mapping import TableMapping

_COUNT = re.compile(r"(\d{9,19})(?:[.,](\d+))?")
_SURELY_UNIX = re.compile(r"1[0-8]\d{8}(\d{3}){0,3}")  # what feeds send, so it is tried first
_GROUPED = re.compile(r"[1-9]\d{0,2}([,. '\u2019])\d{3}(?:\1\d{3}){2,5}")
_EXPONENT = re.compile(r"[1-9](?:[.,](\d{1,20}))?[eE]\+?(0?[89]|1[0-8])")
_CALENDAR = re.compile(r"(19[7-9]|20\d)\d{7}(\d\d|\d{4}|\d{7})?")
_WHOLE_DAY = re.compile(r"\d{5}([.,]\d+)?$|\d{8}|\w+\W+\w+\W+\w|\d+年\d+月\d")
_YEAR_LAST = re.compile(r"(.+?) +(\d\d?:[\d:]+) +(\d{4})")
_COARSEST_S = 1000  # seven digits of a Unix time; a spreadsheet shows six, which is hours off


class UnclearOrderError(CellError):
    """Nothing in the table shows whether the day or the month comes first."""


class Clock:
    """Reads the times of one table. `note` is given each thing that was assumed."""

    def __init__(
        self,
        notation: Notation,
        mapping: TableMapping,
        timezone: str,
        note: Callable[[Problem], None],
        in_workbook: bool = False,
    ) -> None:
        self._notation, self._note, self._in_workbook = notation, note, in_workbook
        self._pattern = mapping.time_format
        self._is_mapped = mapping.timezone is not None
        self._default = zone_of(mapping.timezone or timezone)
        self._zones: dict[str, tzinfo] = {}
        self._literal = _literal_zone(self._pattern or "")
        self._calendar_hours: set[str] = set()  # the fields whose ten digits are 2018091500
        self._most_decimals: dict[str, int] = {}

    def survey(self, name: str, cells: Iterable[str]) -> None:
        """Decide from a column's first cells what its plain numbers are."""
        texts = [_normal(cell) for cell in dict.fromkeys(cells)]
        rounded = filter(None, map(_EXPONENT.fullmatch, texts))
        self._most_decimals[name] = max((len(found[1] or "") for found in rounded), default=0)
        counts = filter(None, (_COUNT.fullmatch(_digits(text)) for text in texts))
        tens = [count[1] for count in counts if len(count[1]) == 10]
        dates = sum(_calendar(digits) is not None for digits in tens)
        # As Unix seconds these are after 2032, where a steady count soon passes hour 24.
        is_steady = len(tens) > 2 and len({int(b) - int(a) for a, b in pairwise(tens)}) == 1
        if 0 < dates == len(tens) or (2 * dates > len(tens) and not is_steady):
            self._calendar_hours.add(name)

    def stated_zone(self, name: str) -> tzinfo:
        """The zone that a heading or title gives a whole column. Raises InputError."""
        try:
            zone = named_zone(name, self._default)
        except CellError as error:
            if isinstance(error, AmbiguityError) and not self._is_mapped:
                raise InputError(Problem(f"The time zone {error.message}", error.mend)) from None
            message = f"{error.message}, so times are read in {self._default}"
            self._note(Problem(message, "Check that, and correct the file or timezone"))
            return self._default
        if not may_follow_daylight_saving(name):
            return zone
        own = offsets_of(self._default)
        is_winter_time = offsets_of(zone) == {min(offset or timedelta() for offset in own)}
        is_local = bool(re.match("LST|local", name, re.IGNORECASE))
        if is_winter_time and self._is_mapped and not is_local:
            return self._default
        if not is_winter_time or len(own) > 1 or (is_local and is_utc(zone) != self._is_mapped):
            mend = "If the clock is another, or follows daylight saving, give timezone in a mapping"
            self._note(Problem(f"Read {quoted(name)} as {zone} all year", mend))
        return zone

    def cell_zone(self, name: str) -> tzinfo:
        """The zone that one row names. Raises CellError."""
        if name not in self._zones:
            self._zones[name] = named_zone(name, self._default)
            if name.upper() == "LST":
                self.stated_zone(name)
        return self._zones[name]

    def time_s(self, name: str, cell: str, zone: tzinfo | CellError | None = None) -> float:
        """Unix seconds. `zone` is what the table states outside the cell. Raises CellError."""
        if not self._pattern and _SURELY_UNIX.fullmatch(cell):
            return unix_time_s(int(cell))
        text = _normal(cell)
        moment = self._formatted(cell, text) or self._counted(name, text) or self._usual(name, text)
        if isinstance(moment, float):
            return moment
        if not 1974 <= moment.year < 5000:
            raise CellError(f"{quoted(cell)} is outside the years 1974 to 5000", "Correct it")
        if self._literal and self._literal not in self._zones:
            self._zones[self._literal] = self.stated_zone(self._literal)
        zone = moment.tzinfo or self._zones.get(self._literal) or zone or self._default
        if isinstance(zone, CellError):
            raise CellError(zone.message, zone.mend)
        local = moment.replace(tzinfo=None) if moment.tzinfo else moment
        if self._is_mapped and zone is not self._default:
            self._check_agrees(local, zone)
        return unix_seconds(local, zone, text)

    def _check_agrees(self, local: datetime, zone: tzinfo) -> None:
        mapped = (self._default.utcoffset(local.replace(fold=fold)) for fold in (0, 1))
        if zone.utcoffset(local) not in mapped:
            message = f"The file's own time zone is used, and not the mapping's {self._default}"
            self._note(Problem(message, "Remove timezone from the mapping, or correct the file"))

    def _formatted(self, cell: str, text: str) -> datetime | None:
        if not (pattern := self._pattern):
            return None
        for form in dict.fromkeys((cell, text, _digits(text))):
            with suppress(ValueError):
                return datetime.strptime(form, pattern)  # noqa: DTZ007 (the zone comes later)
        with suppress(ValueError, OverflowError):
            day = datetime.strptime(text, pattern.replace("%H", "24"))  # noqa: DTZ007
            if not (day.minute or day.second or day.microsecond):
                return day + timedelta(days=1)
        return None

    def _counted(self, name: str, text: str) -> datetime | float | None:
        """A time that is written as one long number."""
        if not (count := _COUNT.fullmatch(_digits(text))):
            return None
        digits, fraction = count[1], (count[2] or "").rstrip("0")
        is_calendar = bool(_CALENDAR.fullmatch(digits)) and not fraction
        is_calendar &= len(digits) > 10 or name in self._calendar_hours
        # Digits that do not fit a time_format of digits are a mistake, not a Unix time.
        if re.fullmatch(r"(%\w)+", self._pattern or "") and not is_calendar:
            raise self._misfit(text)
        if (rounded := _EXPONENT.fullmatch(text)) and not self._in_workbook:
            decimals = max(len(rounded[1] or ""), self._most_decimals.get(name, 0))
            self._check_digits(text, 10 ** (9 - decimals) * (3600 if is_calendar else 1))
        if not is_calendar:
            with suppress(ValueError):
                return unix_time_s(float(f"{digits}.{fraction}") if fraction else int(digits))
        elif moment := _calendar(digits):
            return moment
        raise _no_time(text)

    def _check_digits(self, text: str, step_s: float) -> None:
        mend = "Export the times again with all their digits"
        if step_s > _COARSEST_S:
            raise CellError(f"{quoted(text)} has lost the digits that give its time", mend)
        if step_s > 1:
            message = f"Times with an exponent have lost digits, and may be {step_s / 2:g} s off"
            self._note(Problem(message, mend))

    def _usual(self, name: str, text: str) -> datetime:
        if name == "time" and text.isdecimal() and len(text) <= 4:
            raise _no_time(text)
        try:
            return self._spelt(text)
        except UnclearOrderError:
            raise
        except CellError:
            rest, zone = split_zone(text)
            if not (zone and re.search(r"\d", rest)):
                raise
        rest = re.sub(r"[(\[][^\d]*[)\]]", "", rest).strip()
        moment = self._formatted(rest, rest) or self._spelt(_YEAR_LAST.sub(r"\1 \3 \2", rest))
        return moment if moment.tzinfo else moment.replace(tzinfo=self.cell_zone(zone))

    def _spelt(self, text: str) -> datetime:
        if not self._pattern:
            try:
                return self._notation.moment(text)
            except AmbiguityError as error:
                mend = f"{error.mend}, or time_format in a mapping"
                raise UnclearOrderError(error.message, mend) from None
        # Any other spelling is read too, with day and month in the order of time_format.
        codes = re.findall("%([dmbByY])", self._pattern)
        order = "".join(codes).lower().replace("b", "m")
        found = readings(text, self._notation.counts_from_1904) if _WHOLE_DAY.match(text) else {}
        if order in found:
            return found[order]
        if PLAIN in found and (order != "ydm" or self._in_workbook):
            return found[PLAIN]
        raise self._misfit(text)

    def _misfit(self, text: str) -> CellError:
        message = f"{quoted(text)} does not fit {quoted(self._pattern or '')}"
        return CellError(message, "Check time_format")


def _no_time(text: str) -> CellError:
    return CellError(f"{quoted(text)} is not a time", "Write it like 2025-07-15 14:00")


def _normal(cell: str) -> str:
    return (cell if cell.isascii() else unicodedata.normalize("NFKC", cell)).strip()


def _digits(text: str) -> str:
    """A long number without its exponent or thousands separators. Other text is kept."""
    if _EXPONENT.fullmatch(text):
        return f"{Decimal(text.replace(',', '.')):f}"
    if grouped := _GROUPED.fullmatch(text):
        return text.replace(grouped[1], "")
    return text.removesuffix(".0")


def _calendar(digits: str) -> datetime | None:
    """The time that digits such as 2018091500 or 20180915000000 spell, if any."""
    if not _CALENDAR.fullmatch(digits):
        return None
    full = digits.ljust(17, "0")
    return readings(f"{full[:8]} {full[8:10]}:{full[10:12]}:{full[12:14]}.{full[14:]}").get(PLAIN)


def _literal_zone(pattern: str) -> str:
    """The zone that a time_format spells out, as the Z of %H:%MZ."""
    literals = re.split("%.", pattern)
    return split_zone(f" {literals[-1]}")[1] or split_zone(" ".join(literals), surely=True)[1]
