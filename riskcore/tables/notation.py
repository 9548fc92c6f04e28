"""How one table writes its numbers and dates, as its own cells or the settings show."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator
from datetime import datetime
from functools import cached_property

from riskcore.tables.cell_errors import AmbiguityError, CellError, check_has_value
from riskcore.tables.cells import Cells
from riskcore.tables.dates import ORDERS, PLAIN, readings, unix_seconds
from riskcore.wording import quoted

_GAPS = " '\u2019"
_PATTERNS = {
    mark: re.compile(
        rf"[+-]?(?:[1-9]\d{{0,2}}(?:([{group}{_GAPS}])\d{{3}})(?:\1\d{{3}})*|\d*)"
        rf"(?:[{decimal}]\d*)?(?:[eE][+-]?\d+)?"
    )
    for mark, decimal, group in (("point", ".", ","), ("comma", ",", "."))
}
_TO_PLAIN = {
    "point": str.maketrans("", "", "," + _GAPS),
    "comma": str.maketrans(",", ".", "." + _GAPS),
}
_LEADING_NUMBER = re.compile(r"[+-]?[\d.,'\s]*")
_ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


class Notation:
    """Parsers for the cells of one table. Each takes stripped text and raises CellError.

    Make one from the first chunk and keep it. `numbers` and `dates` are the positions of the
    columns that show the notation. If the first chunk does not show it, the file is read again.
    """

    def __init__(
        self, first: Cells | None = None, numbers: Iterable[int] = (), dates: Iterable[int] = ()
    ) -> None:
        self._first = first or Cells("", [], [], [])
        self._origin = self._first.origin
        self._numbers, self._dates = list(numbers), list(dates)

    @property
    def counts_from_1904(self) -> bool:
        return self._origin.counts_from_1904

    def number(self, text: str) -> float:
        """A finite number."""
        text = _narrowed(text)
        try:
            value = float(text)
        except ValueError:
            pass
        else:
            if math.isfinite(value) and "_" not in text and (self._plain or "." not in text):
                return value
        found = _values(text)
        if not found:
            check_has_value(text)
            mend = "Write only the number, or leave the cell empty if it is unknown"
            raise CellError(f"{quoted(text)} is not a finite number", mend)
        if not self._shows_a_mark(text, found):
            return next(iter(found.values()))
        mark = self._decimal_mark
        if mark in found:
            return found[mark]
        if len(found) == 1 and mark is None and not self._plain:
            return next(iter(found.values()))
        if len(found) == 1:
            message = f"{quoted(text)} does not fit the table's decimal {mark or 'point'}"
            raise CellError(message, "Write all numbers alike, and check tables.decimal_mark")
        raise AmbiguityError(
            f"{quoted(text)} may be {found['point']:.12g} or {found['comma']:.12g}, and no other "
            "number in the table shows which",
            'Set tables.decimal_mark to "point" or "comma"',
        )

    def moment(self, text: str) -> datetime:
        """A date and time, with a zone only if the text gives one."""
        found = readings(text, self._origin.counts_from_1904)
        if PLAIN in found:
            return found[PLAIN]
        if not found:
            check_has_value(text)
            mend = "Write it like 2021-03-31 or 2021-03-31 14:30"
            raise CellError(f"{quoted(text)} is not a date", mend)
        fitting = {order: found[order] for order in self._date_orders if order in found}
        if len(set(fitting.values())) == 1:
            return next(iter(fitting.values()))
        if not fitting:
            stated = self._origin.settings.date_order != "auto"
            reason = "as tables.date_order says" if stated else "as other dates in the table are"
            order = " or ".join(_ORDER_NAMES[order] for order in self._date_orders)
            mend = "Write all dates in one order, best like 2021-03-31"
            raise CellError(f"{quoted(text)} is not written {order}, {reason}", mend)
        days = " or ".join(dict.fromkeys(str(moment.date()) for moment in fitting.values()))
        choices = " or ".join(f'"{order}" ({_ORDER_NAMES[order]})' for order in fitting)
        raise AmbiguityError(
            f"{quoted(text)} may be {days}, and no other date in the table shows which",
            f"Set tables.date_order to {choices}",
        )

    def seconds(self, text: str, timezone: str) -> float:
        """Unix seconds. A local time that daylight saving repeats or skips is refused."""
        moment = self.moment(text)
        if not 1880 <= moment.year <= 2200:
            mend = "Correct it, or leave the cell empty if the date is unknown"
            raise CellError(f"{quoted(text)} is outside the years 1880 to 2200", mend)
        return unix_seconds(moment, timezone, text)

    @cached_property
    def _plain(self) -> bool:
        """Whether every point is a decimal point."""
        return self._decimal_mark == "point" or (not self._decimal_mark and self._presumes_point)

    @property
    def _presumes_point(self) -> bool:
        return self._origin.delimiter in (",", "")

    def _shows_a_mark(self, text: str, found: dict[str, float]) -> bool:
        """Whether the text depends on the decimal mark. A workbook's numbers always use a point."""
        if len(found) == 2:
            return found["point"] != found["comma"]
        return bool(self._origin.delimiter) or "," in text or "comma" in found

    @cached_property
    def _decimal_mark(self) -> str | None:
        doubtful = not self._presumes_point or self._origin.settings.decimal_mark == "comma"
        for texts in self._texts(self._numbers):
            votes: Counter[str] = Counter()
            marked = (text for text in map(_narrowed, texts) if "." in text or "," in text)
            for text in marked:
                doubtful |= "," in text
                found = _values(_without_unit(text))
                if len(found) == 1 and self._shows_a_mark(text, found):
                    votes.update(found.keys())
                    if votes.total() >= 25:
                        break
            if votes:
                return votes.most_common(1)[0][0]
            if not doubtful and self._origin.delimiter:
                break
        stated = self._origin.settings.decimal_mark
        return None if stated == "auto" else stated

    @cached_property
    def _date_orders(self) -> list[str]:
        if self._origin.settings.date_order != "auto":
            return [self._origin.settings.date_order]
        orders = list(ORDERS)
        for texts in self._texts(self._dates):
            for text in texts:
                found = readings(text)
                orders = [order for order in orders if order in found] or orders
                if len(orders) == 1:
                    return orders
        return orders

    def _texts(self, places: list[int]) -> Iterator[Iterable[str]]:
        """The distinct texts of these columns, chunk by chunk."""

        def distinct(cells: Cells) -> Iterable[str]:
            return dict.fromkeys(text.strip() for place in places for text in cells.columns[place])

        yield distinct(self._first)
        if places and self._origin.read_again:
            yield from map(distinct, self._origin.read_again())


def _without_unit(text: str) -> str:
    number = _LEADING_NUMBER.match(text)
    return number[0].strip() if number else text


def _narrowed(text: str) -> str:
    """Full-width digits and marks as the usual ones. 10² must not become 102."""
    if text.isascii() or any(unicodedata.category(character) == "No" for character in text):
        return text
    return unicodedata.normalize("NFKC", text).replace("\u2212", "-")


def _values(text: str) -> dict[str, float]:
    """The number under each decimal mark that fits it."""
    found = {}
    for mark, pattern in _PATTERNS.items():
        if pattern.fullmatch(text):
            try:
                value = float(text.translate(_TO_PLAIN[mark]))
            except ValueError:
                continue
            if math.isfinite(value):
                found[mark] = value
    return found
