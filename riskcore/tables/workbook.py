"""The sheets of an xlsx workbook as rows of text."""

import io
import re
import warnings
import zipfile
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import date, datetime, time, timedelta
from itertools import islice
from pathlib import Path
from typing import Any
from xml.parsers import expat

from riskcore.errors import InputError, Problem
from riskcore.tables.cell_errors import MERGED, NOT_CALCULATED, YEAR_OR_DATE

SUFFIXES = (".xlsx", ".xlsm")
_XLS_MAGIC = b"\xd0\xcf\x11\xe0"
WORKBOOK_MAGIC = (b"PK\x03\x04", _XLS_MAGIC)
MOST_UNPACKED_BYTES = 256 << 20
MOST_CELLS = 20_000_000
_MOST_ROWS = 1 << 20  # Excel's own limit
_SAVE_AS_CSV = 'Save each table as "CSV UTF-8"'
_NOT_ONLY_VALUES = re.compile(rb"[<:](?:f[ >/]|mergeCell )|hidden=.[1t]")
_LITERALS = re.compile(r'"[^"]*"|\\.|\[[^\]]*\]')
_PADDED = re.compile("0[0-9]{1,14}")
_YEARS_AS_DATES = (datetime.fromisoformat("1905-02-22"), datetime.fromisoformat("1906-01-08"))


@dataclass
class Sheet:
    """A sheet's text. `rows[0]` is row 1. `not_text` is described in `Cells`."""

    rows: list[list[str]] = field(default_factory=list)
    not_text: dict[int, set[str]] = field(default_factory=lambda: defaultdict(set))
    hidden_lines: list[int] = field(default_factory=list)


class Workbook:
    """An opened workbook. `names` are its visible sheets."""

    def __init__(self, path: Path) -> None:
        from openpyxl.reader.excel import ExcelReader

        self.path = path
        with self._reading():
            with path.open("rb") as file:
                content = io.BytesIO(file.read(MOST_UNPACKED_BYTES + 1))
            if content.read(4) == _XLS_MAGIC:
                message = "This is an xls workbook, or one with a password"
                raise self._refusal(message, "Save it as xlsx, with no password")
            self._check_size(len(content.getbuffer()))
            archive = self._archive = zipfile.ZipFile(content)
            # zipfile never unpacks more than a member declares.
            self._check_size(sum(member.file_size for member in archive.infolist()))
            reader = ExcelReader(content, read_only=True, data_only=True, keep_links=False)
            reader.read()
            self._book = reader.wb
            self._parts = [(sheet.name, link.target) for sheet, link in reader.parser.find_sheets()]
            # Libraries that cannot calculate store 0 for every formula, and set this flag.
            self._zeros_are_stale = any(
                re.search(rb"fullCalcOnLoad=.[1t]", archive.read(name))
                for name in archive.namelist()
                if name.endswith("workbook.xml")
            )
        sheets = self._book.worksheets
        self.names: list[str] = [sheet.title for sheet in sheets if sheet.sheet_state == "visible"]
        self.hidden_names = [sheet.title for sheet in sheets if sheet.sheet_state != "visible"]
        self.counts_from_1904: bool = self._book.epoch.year == 1904

    def first_rows(self, name: str, count: int) -> list[list[str]]:
        with self._reading():
            rows = islice(self._rows(name), count)
            return [[_as_text(cell)[0] for cell in row] for row in rows]

    def sheet(self, name: str) -> Sheet:
        sheet = Sheet()
        numbers: set[tuple[int, int]] = set()  # filled only where cells are merged
        with self._reading():
            markup = _SheetMarkup(self._zeros_are_stale)
            # openpyxl's streaming reader shows no merged cell, hidden row or missing value.
            markup.read(self._archive.read(next(xml for n, xml in self._parts if n == name)))
            whole: dict[int, set[str]] = defaultdict(set)
            padded: set[str] = set()
            size = 0
            for line, cells in enumerate(self._rows(name)):
                if (size := size + len(cells)) > MOST_CELLS or line >= _MOST_ROWS:
                    raise self._too_many_cells(name)
                row = []
                for column, cell in enumerate(cells):
                    text, is_name = _as_text(cell)
                    row.append(text)
                    if not is_name:
                        sheet.not_text[column].add(text)
                    if isinstance(cell.value, str):
                        if _PADDED.fullmatch(text):
                            padded.add(str(int(text)))
                    elif isinstance(cell.value, int | float):
                        whole[column].add(text)
                        if markup.merged:
                            numbers.add((line, column))
                while row and not row[-1]:
                    row.pop()
                sheet.rows.append(row)
            # Beside the text 007, the number 7 has probably lost its zeros.
            for column, texts in whole.items():
                sheet.not_text[column] |= texts & padded
            self._apply(markup, sheet, numbers, name)
        return sheet

    def _apply(
        self, markup: "_SheetMarkup", sheet: Sheet, numbers: set[tuple[int, int]], name: str
    ) -> None:
        rows = sheet.rows
        width = max(
            [*map(len, rows), *(column + 1 for _, column in markup.uncalculated)], default=0
        )
        if width * sum(map(bool, rows)) > MOST_CELLS:
            raise self._too_many_cells(name)

        def put(line: int, column: int, text: str) -> None:
            rows[line] += [""] * (column + 1 - len(rows[line]))
            rows[line][column] = text

        for line, column in markup.uncalculated:
            put(line, column, NOT_CALCULATED)
        covered = 0
        for left, top, right, bottom in markup.merged:
            if top >= len(rows) or left >= len(rows[top]) or not (text := rows[top][left]):
                continue
            lines = [line for line in range(top, min(bottom + 1, len(rows))) if rows[line]]
            if (covered := covered + (bottom - top + 1) * (right - left + 1)) > MOST_CELLS:
                raise self._too_many_cells(name)
            for line in lines:
                # A number across rows may be their total or the value of each.
                shared = len(lines) > 1 and (top, left) in numbers
                put(line, left, MERGED if shared else text)
                for column in range(left + 1, min(right + 1, width)):
                    put(line, column, MERGED)
        sheet.hidden_lines = [
            line for line in markup.hidden if line <= len(rows) and rows[line - 1]
        ]

    def _rows(self, name: str) -> Any:
        sheet = self._book[name]
        sheet.reset_dimensions()  # some programs state them wrongly
        return sheet.iter_rows()

    def _check_size(self, size: int) -> None:
        if size > MOST_UNPACKED_BYTES:
            message = f"The workbook unpacks to over the limit of {MOST_UNPACKED_BYTES >> 20} MiB"
            raise self._refusal(message, _SAVE_AS_CSV)

    def _too_many_cells(self, name: str) -> InputError:
        message = f"The sheet {name} spans over {MOST_CELLS:,} cells or {_MOST_ROWS:,} rows"
        return self._refusal(message, _SAVE_AS_CSV)

    def _refusal(self, message: str, mend: str) -> InputError:
        return InputError(Problem(message, mend, str(self.path)))

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", module="openpyxl")  # of styles and extensions
                yield
        except InputError:
            raise
        except Exception as error:  # a damaged workbook fails in many ways
            if isinstance(error, OSError) and error.strerror:
                raise self._refusal(f"Cannot read it: {error.strerror}", "") from None
            message = "This is a damaged workbook, or an archive that is not an xlsx workbook"
            raise self._refusal(message, "Save it again as xlsx or CSV") from None


def _as_text(cell: Any) -> tuple[str, bool]:
    """A cell's text, and whether that is surely what was typed."""
    value = cell.value
    if value is None or isinstance(value, str):
        return value or "", True
    if isinstance(value, bool):
        return str(value).lower(), True
    if isinstance(value, int | float):
        return _number_text(value, _LITERALS.sub("", cell.number_format or ""))
    if isinstance(value, datetime):
        if _YEARS_AS_DATES[0] <= value <= _YEARS_AS_DATES[1]:
            return YEAR_OR_DATE, True
        return value.isoformat(" "), False
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}", False
    return value.isoformat() if isinstance(value, date | time) else str(value), False


def _number_text(value: float, style: str) -> tuple[str, bool]:
    if "%" in style:
        return _unmistakable(f"{100 * value:.15g}") + "%", False
    if abs(value) < 1e15 and value == int(value):
        digits = len(style) if set(style) == {"0"} else 0
        return str(int(value)).zfill(digits), "E+" not in style.upper()
    return _unmistakable(repr(value)), False


def _unmistakable(number: str) -> str:
    """A fourth decimal shows that the point does not separate thousands."""
    return number + "0" if number[-4:-3] == "." and number[-3:].isdigit() else number


class _SheetMarkup:
    """Finds merged ranges and formulas with no value (counted from 0), and hidden rows (from 1)."""

    def __init__(self, zeros_are_stale: bool) -> None:
        self.merged: list[tuple[int, ...]] = []
        self.uncalculated: list[tuple[int, int]] = []
        self.hidden: list[int] = []
        self._missing = ("", "0") if zeros_are_stale else ("",)
        self._line = self._column = 0
        self._is_formula = self._is_text = self._in_value = False
        self._value = ""

    def read(self, xml: bytes) -> None:
        if _NOT_ONLY_VALUES.search(xml):
            parser = expat.ParserCreate()
            parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
            parser.CharacterDataHandler = self._characters
            parser.Parse(xml, True)

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        from openpyxl.utils.cell import coordinate_to_tuple, range_boundaries

        tag = tag.rpartition(":")[2]
        self._in_value = tag in ("v", "t")
        if tag == "c":
            place = attributes.get("r")
            self._column = coordinate_to_tuple(place)[1] if place else self._column + 1
            self._is_formula, self._is_text, self._value = False, attributes.get("t") == "str", ""
        elif tag == "f":
            self._is_formula = True
        elif tag == "row":
            self._line, self._column = int(attributes.get("r", self._line + 1)), 0
            if attributes.get("hidden") in ("1", "true"):
                self.hidden.append(self._line)
        elif tag == "mergeCell":
            self.merged.append(tuple(end - 1 for end in range_boundaries(attributes["ref"])))

    def _characters(self, text: str) -> None:
        if self._in_value and self._is_formula:
            self._value += text

    def _end(self, tag: str) -> None:
        self._in_value = False
        ends_formula = self._is_formula and tag.rpartition(":")[2] == "c"
        if ends_formula and not self._is_text and self._value in self._missing:
            self.uncalculated.append((self._line - 1, self._column - 1))
