"""Column specifications: what a cell may hold, and how its text becomes a value."""

import math
import re
import unicodedata
from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass, field
from itertools import chain
from typing import Any, ClassVar

import numpy as np

from riskcore.arrays import Labels, look_up
from riskcore.tables.cell_errors import NO_VALUE, CellError, check_has_value, converted_name_error
from riskcore.tables.notation import Notation
from riskcore.tables.vocabulary import CHOICE_OF, TRUTH, UNIT_NAMES, squashed, unit_of
from riskcore.wording import quoted, suggestion

LONGEST_TEXT = 200
# What people type for "none" in a cell that is not text.
DASHES = frozenset(("-", "--", "\u2013", "\u2014"))
_MOST_REMEMBERED = 50_000
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufeff]")
_INVISIBLE = str.maketrans("\xa0\u202f", "  ", "\u200b\u2060")
_MONTH = "(?:Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec)"
# What Excel writes back for a long code, or for a name such as 1-2.
_CONVERTED = re.compile(rf"\d(?:[.,]\d+)?E\+\d\d|\d\d?-{_MONTH}|\d\d?月\d\d?日")
_DAY_AND_MONTH = re.compile(f"-{_MONTH}")
# The two ways to keep a spreadsheet from reading text as a number or a formula.
GUARDED = re.compile(r"""="([^"]+)"|'([-=+@].*)""")
_Errors = dict[str, CellError]  # by the text of the cell


@dataclass(frozen=True)
class Column(ABC):
    """What one column may hold. If `required`, each cell is filled. `mend` is its own advice."""

    name: str
    _: KW_ONLY
    required: bool = False
    mend: str = ""
    notation: Notation = field(default_factory=Notation, compare=False, repr=False)

    dtype: ClassVar[type] = np.float64
    empty: ClassVar[Any] = math.nan  # also stands in for an invalid cell

    @abstractmethod
    def parse(self, text: str) -> Any:
        """The value of a stripped cell that is not empty. Raises CellError."""

    def convert(self, cells: list[str], values: dict[str, object]) -> tuple[Any, _Errors]:
        """One chunk's values, and what is wrong with each invalid text.

        `values` remembers parsed texts from one chunk of a column to the next.
        """
        with suppress(KeyError):
            return np.fromiter(map(values.__getitem__, cells), self.dtype, len(cells)), {}
        if len(values) > _MOST_REMEMBERED:
            values.clear()
        errors: _Errors = {}
        for cell in set(cells).difference(values):
            try:
                if (text := cell.strip()) and (self.dtype is object or text not in DASHES):
                    values[cell] = self.parse(text)
                elif self.required:
                    raise CellError("The cell is empty", "Fill it in")
                else:
                    values[cell] = self.empty
            except CellError as error:
                values[cell], errors[cell] = self.empty, error.with_traceback(None)
        converted: Any = np.fromiter(map(values.__getitem__, cells), self.dtype, len(cells))
        for cell in errors:
            del values[cell]
        return converted, errors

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
        check_has_value(text)
        if _CONVERTED.fullmatch(text):
            raise converted_name_error(text)
        if guarded := GUARDED.fullmatch(text):
            text = guarded[1] or guarded[2]
        text = unicodedata.normalize("NFC", text).translate(_INVISIBLE).strip()
        if self.required and not text:
            raise CellError("The cell is empty", "Fill it in")
        if len(text) > LONGEST_TEXT:
            raise CellError(f"{quoted(text)} is over {LONGEST_TEXT} characters", "Shorten it")
        if _CONTROL.search(text):
            raise CellError(f"{quoted(text)} holds a control character", "Remove it")
        return text

    def convert(self, cells: list[str], values: dict[str, object]) -> tuple[Any, _Errors]:
        texts = list(map(str.strip, cells))
        if (
            (not self.required or all(texts))
            and max(map(len, texts), default=0) <= LONGEST_TEXT
            and _need_no_parsing(texts)
        ):
            return texts, {}
        converted, errors = super().convert(cells, values)
        return converted.tolist(), errors

    def absent(self, count: int) -> Any:
        return [""] * count

    def join(self, chunks: Sequence[Any]) -> Any:
        return list(chain.from_iterable(chunks))


def _need_no_parsing(texts: list[str]) -> bool:
    joined = "".join(texts)
    return (
        joined.isprintable()
        and unicodedata.is_normalized("NFC", joined)
        and not any(sign in joined for sign in ("E+", "月", "'", '="'))
        and not _DAY_AND_MONTH.search(joined)
        and ("#" not in joined or NO_VALUE.keys().isdisjoint(texts))
    )


@dataclass(frozen=True)
class Label(Text):
    """`Labels`, for text with few distinct values; `default` where empty."""

    default: str = ""

    def parse(self, text: str) -> str:
        return super().parse(re.sub("[\t\r\n]+", " ", text))

    def convert(self, cells: list[str], values: dict[str, object]) -> tuple[Any, _Errors]:
        distinct = list(dict.fromkeys(cells))
        texts, errors = super().convert(distinct, values)
        labels = Labels.of(text or self.default for text in texts)
        code_of = dict(zip(distinct, labels.codes.tolist(), strict=True))
        return Labels(labels.names, look_up(cells, code_of)), errors

    def absent(self, count: int) -> Labels:
        return Labels.constant(self.default, count)

    def join(self, chunks: Sequence[Labels]) -> Labels:
        merged = Labels.of(name for part in chunks for name in part.names)
        codes = [look_up(part.names, merged.code_of)[part.codes] for part in chunks]
        return Labels(merged.names, np.concatenate(codes))


@dataclass(frozen=True)
class Number(Column):
    """Finite floats from `least` to `most` (above `least` if `exclusive`); NaN where empty."""

    least: float = -math.inf
    most: float = math.inf
    exclusive: bool = False

    @classmethod
    def positive(cls, name: str, most: float) -> "Number":
        return cls(name, least=0, most=most, exclusive=True)

    def parse(self, text: str) -> float:
        try:
            value = self.notation.number(text)
        except CellError:
            value = self._with_unit(text)
        if not self.least <= value <= self.most or (self.exclusive and value == self.least):
            problem = "negative" if value < 0 <= self.least else "out of range"
            low = f"{'above' if self.exclusive else 'at least'} {self.least:,.12g}"
            high = f" and at most {self.most:,.12g}" if self.most < math.inf else ""
            raise CellError(f"{quoted(text)} is {problem}", f"It must be {low}{high}")
        return value

    def _with_unit(self, text: str) -> float:
        """A percentage, or a number followed by the column's own unit."""
        if text.endswith(("%", "\uff05")) and text[:-1].strip() and not unit_of(self.name):
            if self.most > 10:  # the column does not hold a share, so 80% might mean 80
                raise CellError(f"{quoted(text)} is a percentage", "Write a plain number")
            return self.notation.number(text[:-1].strip()) / 100
        for unit in UNIT_NAMES.get(unit_of(self.name), ()):
            number = text[: -len(unit)].strip()
            if text.lower().endswith(unit) and number[-1:].isdecimal():
                return self.notation.number(number)
        return self.notation.number(text)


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
        word = unicodedata.normalize("NFKC", text).lower()
        if word not in TRUTH:
            check_has_value(text)
            raise CellError(f"{quoted(text)} is neither true nor false", "Write true or false")
        return TRUTH[word]


@dataclass(frozen=True)
class Choice(Column):
    """The index of one of the lower-case `choices`, written in any case; -1 where empty."""

    choices: tuple[str, ...]

    dtype = np.int8
    empty = -1

    def parse(self, text: str) -> int:
        if text.lower() in self.choices:
            return self.choices.index(text.lower())
        check_has_value(text)
        words, word = [squashed(choice) for choice in self.choices], squashed(text)
        word = word if word in words else CHOICE_OF.get(word, word)
        if word not in words or "?" in text:
            mend = f"{suggestion(text, self.choices)}Use one of {', '.join(self.choices)}"
            raise CellError(f"Unknown {self.name} {quoted(text)}", mend)
        return words.index(word)


@dataclass(frozen=True)
class Date(Column):
    """Unix seconds of midnight in `timezone`, or of the time if one is written; NaN where empty."""

    timezone: str = "UTC"

    def parse(self, text: str) -> float:
        return self.notation.seconds(text, self.timezone)
