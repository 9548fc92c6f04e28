"""Files and records as columns of text. Encodings, delimiters and headers are settled here."""

import csv
import gzip
import io
import math
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import BinaryIO, cast

from riskcore.errors import InputError, Problem

CHUNK_ROWS = 1024  # small enough to stay in the processor's cache
LONGEST_LINE = 1 << 24
_SAVE_AS_CSV = 'Save it as "CSV UTF-8", with commas between the cells'


@dataclass(frozen=True)
class Cells:
    """Some rows of a table. `columns[c][r]` is under `header[c]`, on line `lines[r]`."""

    file: str
    header: list[str]
    columns: list[list[str]]
    lines: list[int]
    problems: list[Problem] = field(default_factory=list)  # one for each row left out
    header_line: int | None = None


def read_cells(
    path: Path, chunk_rows: int = CHUNK_ROWS, on_progress: Callable[[int], None] | None = None
) -> Iterator[Cells]:
    """A file in one or more chunks. `on_progress` gets the bytes of the file read so far."""
    try:
        with path.open("rb") as stored, _decoded(stored, str(path)) as text:
            for cells in _split(_checked_lines(text, str(path)), str(path), chunk_rows):
                if on_progress and stored.seekable():
                    on_progress(stored.tell())
                yield cells
    except (EOFError, zlib.error, gzip.BadGzipFile):
        problem = Problem("The gzip file is cut short or damaged", "Copy it again", str(path))
        raise InputError(problem) from None
    except OSError as error:
        raise InputError(Problem(f"Cannot read it: {error.strerror}", file=str(path))) from None


def cells_from_records(name: str, records: Iterable[Mapping[str, object]]) -> Cells:
    """Records as a table whose rows count from 1. None and NaN are empty cells."""
    rows = list(records)
    if not all(isinstance(row, Mapping) for row in rows):
        raise InputError(Problem("Not a list of records", "Give one dict for each row", name))
    keys = list(dict.fromkeys(key for row in rows for key in row))
    columns = [[_as_text(row.get(key)) for row in rows] for key in keys]
    header = [_column_name(str(key)) for key in keys]
    return Cells(name, header, columns, list(range(1, len(rows) + 1)))


def _as_text(value: object) -> str:
    return "" if value is None or (isinstance(value, float) and math.isnan(value)) else str(value)


def _column_name(heading: str) -> str:
    return heading.strip().lower()


@contextmanager
def _decoded(stored: io.BufferedReader, file: str) -> Iterator[io.TextIOWrapper]:
    content = gzip.GzipFile(fileobj=stored) if stored.peek(2)[:2] == b"\x1f\x8b" else stored
    start = content.peek(4)[:4]
    if start in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"):
        raise InputError(Problem("This is a workbook or an archive, not CSV", _SAVE_AS_CSV, file))
    # Undecodable bytes are kept as surrogates, so that the refusal can name their line.
    with io.TextIOWrapper(
        cast(BinaryIO, content), "utf-8-sig", errors="surrogateescape", newline=""
    ) as text:
        yield text


def _checked_lines(text: io.TextIOWrapper, file: str) -> Iterator[str]:
    for number, line in enumerate(iter(partial(text.readline, LONGEST_LINE), ""), 1):
        if "\0" in line or not (line.isascii() or _is_unicode(line)):
            raise InputError(Problem("This is not UTF-8 text", _SAVE_AS_CSV, file, number))
        if len(line) == LONGEST_LINE:
            message = f"The line reaches the limit of {LONGEST_LINE:,} characters"
            raise InputError(Problem(message, _SAVE_AS_CSV, file, number))
        yield line


def _is_unicode(line: str) -> bool:
    try:
        line.encode()
    except UnicodeEncodeError:
        return False
    return True


def _split(text: Iterator[str], file: str, chunk_rows: int) -> Iterator[Cells]:
    reader = csv.reader(text, strict=True, skipinitialspace=True)
    header: list[str] = []
    header_line = width = last_line = 0
    # One flat list, sliced into columns: a list kept per row would busy the garbage collector.
    flat: list[str] = []
    lines: list[int] = []
    problems: list[Problem] = []

    def chunk() -> Cells:
        columns = [flat[column::width] for column in range(width)]
        return Cells(file, header, columns, lines, problems, header_line)

    try:
        for row in reader:
            line, last_line = last_line + 1, reader.line_num
            if not (row and (row[0].strip() or "".join(row).strip())):
                continue
            if not header:
                header, header_line, width = _header(row, file, line), line, len(row)
                continue
            if len(lines) + len(problems) >= chunk_rows:
                yield chunk()
                flat, lines, problems = [], [], []
            if len(row) == width:
                flat += row
                lines.append(line)
            else:
                message = f"The row has {len(row)} cells and the header has {width}"
                mend = "Give every column a cell, quote text with commas, and use decimal points"
                problems.append(Problem(message, mend, file, line))
    except csv.Error as error:
        mend = "Close each quotation mark just before a comma or the end of the line"
        raise InputError(Problem(f"Not valid CSV ({error})", mend, file, last_line + 1)) from None
    if not header:
        raise InputError(Problem("The file is empty", "Start it with the column names", file))
    yield chunk()


def _header(row: list[str], file: str, line: int) -> list[str]:
    for delimiter, name in ((";", "semicolons"), ("\t", "tabs"), ("|", "bars")):
        if len(row) == 1 and delimiter in row[0].strip():
            raise InputError(Problem(f"Cells are separated by {name}", _SAVE_AS_CSV, file, line))
    return [_column_name(heading) for heading in row]
