"""Column specifications: what a cell may hold, and how its text becomes a value."""

import math
import re
from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass
from datetime import datetime
from itertools import chain
from typing import Any, ClassVar
from zoneinfo import ZoneInfo

import numpy as np

from riskcore.arrays import Labels
from riskcore.wording import quoted, suggestion

LONGEST_TEXT = 200
_MOST_REMEMBERED = 50_000
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufeff]")
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d.*)?")
_TRUTH = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


class CellError(ValueError):
    def __init__(self, message: str, mend: str) -> None:
        super().__init__(message)
        self.message, self.mend = message, mend


@dataclass(frozen=True)
class Column(ABC):
    """A required column must be there with every cell filled. `mend` replaces the usual advice."""

    name: str
    _: KW_ONLY
    required: bool = False
    mend: str = ""

    dtype: ClassVar[type] = np.float64
    empty: ClassVar[Any] = math.nan  # also stands in for a faulty cell

    @abstractmethod
    def parse(self, text: str) -> Any:
        """The value of a stripped cell that is not empty. Raises CellError."""

    def convert(self, cells: list[str], values: dict[str, Any]) -> tuple[Any, dict[str, CellError]]:
        """One chunk's values, and what is wrong with each faulty text.

        `values` remembers parsed texts from one chunk of a column to the next.
        """
        with suppress(KeyError):
            return np.fromiter(map(values.__getitem__, cells), self.dtype, len(cells)), {}
        if len(values) > _MOST_REMEMBERED:
            values.clear()
        faults: dict[str, CellError] = {}
        for cell in set(cells).difference(values):
            try:
                if text := cell.strip():
                    values[cell] = self.parse(text)
                elif self.required:
                    raise CellError("The cell is empty", "Fill it in")
                else:
                    values[cell] = self.empty
            except CellError as fault:
                values[cell], faults[cell] = self.empty, fault.with_traceback(None)
        converted: Any = np.fromiter(map(values.__getitem__, cells), self.dtype, len(cells))
        for cell in faults:
            del values[cell]
        return converted, faults

    def absent(self, count: int) -> Any:
        """The whole column where the table lacks it."""
        one: Any = np.array(self.empty, self.dtype)
        # A read-only view of one NaN takes no memory.
        return np.broadcast_to(one, count) if one.dtype == np.float64 else np.full(count, one)

    def join(self, chunks: Sequence[Any]) -> Any:
        """The whole column from its converted chunks."""
        return np.concatenate(chunks)


@dataclass(frozen=True)
class Text(Column):
    """A list of str; "" where empty."""

    dtype = object
    empty = ""

    def parse(self, text: str) -> str:
        if len(text) > LONGEST_TEXT:
            raise CellError(f"{quoted(text)} is over {LONGEST_TEXT} characters", "Shorten it")
        if _CONTROL.search(text):
            raise CellError(f"{quoted(text)} holds a control character", "Remove it")
        return text

    def convert(self, cells: list[str], values: dict[str, Any]) -> tuple[Any, dict[str, CellError]]:
        texts = list(map(str.strip, cells))
        if (
            (not self.required or all(texts))
            and max(map(len, texts), default=0) <= LONGEST_TEXT
            and "".join(texts).isprintable()
        ):
            return texts, {}
        converted, faults = super().convert(cells, values)
        return converted.tolist(), faults

    def absent(self, count: int) -> Any:
        return [""] * count

    def join(self, chunks: Sequence[Any]) -> Any:
        return list(chain.from_iterable(chunks))


@dataclass(frozen=True)
class Label(Text):
    """`Labels`, for text with few distinct values; `default` where empty."""

    default: str = ""

    def convert(self, cells: list[str], values: dict[str, Any]) -> tuple[Any, dict[str, CellError]]:
        distinct = list(dict.fromkeys(cells))
        texts, faults = super().convert(distinct, values)
        labels = Labels.of(text or self.default for text in texts)
        code_of = dict(zip(distinct, labels.codes.tolist(), strict=True))
        codes = np.fromiter(map(code_of.__getitem__, cells), np.int64, len(cells))
        return Labels(labels.names, codes), faults

    def absent(self, count: int) -> Labels:
        return Labels.constant(self.default, count)

    def join(self, chunks: Sequence[Labels]) -> Labels:
        seen: dict[str, int] = {}
        codes = [
            np.array([seen.setdefault(name, len(seen)) for name in part.names], np.int64)[
                part.codes
            ]
            for part in chunks
        ]
        return Labels(list(seen), np.concatenate(codes))


@dataclass(frozen=True)
class Number(Column):
    """Finite floats from `least` to `most` (above `least` if `exclusive`); NaN where empty."""

    least: float = -math.inf
    most: float = math.inf
    exclusive: bool = False

    def parse(self, text: str) -> float:
        try:
            value = math.nan if "_" in text else float(text)
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            mend = "Write digits with a decimal point, and no unit or separator"
            raise CellError(f"{quoted(text)} is not a finite number", mend)
        if not self.least <= value <= self.most or (self.exclusive and value == self.least):
            fault = "negative" if value < 0 <= self.least else "out of range"
            low = f"{'above' if self.exclusive else 'at least'} {self.least:,.12g}"
            high = f" and at most {self.most:,.12g}" if self.most < math.inf else ""
            raise CellError(f"{quoted(text)} is {fault}", f"It must be {low}{high}")
        return value


@dataclass(frozen=True)
class Count(Number):
    """Whole numbers; 0 where empty."""

    least: float = 0
    most: float = 2e9

    dtype = np.int64
    empty = 0

    def parse(self, text: str) -> int:
        value = super().parse(text)
        if not value.is_integer():
            raise CellError(f"{quoted(text)} is not a whole number", "Round it")
        return int(value)


@dataclass(frozen=True)
class Flag(Column):
    """Booleans; false where empty."""

    dtype = np.bool_
    empty = False

    def parse(self, text: str) -> bool:
        if text.lower() not in _TRUTH:
            raise CellError(f"{quoted(text)} is neither true nor false", "Write true or false")
        return _TRUTH[text.lower()]


@dataclass(frozen=True)
class Choice(Column):
    """The index of one of the lower-case `choices`, written in any case; -1 where empty."""

    choices: tuple[str, ...]

    dtype = np.int8
    empty = -1

    def parse(self, text: str) -> int:
        if text.lower() not in self.choices:
            mend = f"{suggestion(text, self.choices)}Use one of {', '.join(self.choices)}"
            raise CellError(f"Unknown {self.name} {quoted(text)}", mend)
        return self.choices.index(text.lower())


@dataclass(frozen=True)
class Date(Column):
    """Unix seconds of midnight in `timezone`, or of the time if one is written; NaN where empty."""

    timezone: str = "UTC"

    def parse(self, text: str) -> float:
        try:
            moment = datetime.fromisoformat(text) if _ISO_DATE.fullmatch(text) else None
        except ValueError:
            moment = None
        if moment is None:
            raise CellError(f"{quoted(text)} is not an ISO date", "Write it like 2021-03-31")
        if not 1880 <= moment.year <= 2200:
            mend = "Correct it, or leave the cell empty if the date is unknown"
            raise CellError(f"{quoted(text)} is outside the years 1880 to 2200", mend)
        return moment.replace(tzinfo=moment.tzinfo or ZoneInfo(self.timezone)).timestamp()
