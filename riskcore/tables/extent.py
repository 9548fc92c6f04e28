"""Refusing a file for its size, which is measured without keeping any of it."""

import gzip
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from riskcore.errors import InputError, Problem
from riskcore.tables.decoding import LONGEST_LINE
from riskcore.tables.layout import ROWS_SEARCHED
from riskcore.tables.workbook import WORKBOOK_MAGIC

MOST_ROWS = 20_000_000
MOST_TABLE_BYTES = 4 << 30
_BLOCK_BYTES = 1 << 20


def too_many_rows(file: str) -> InputError:
    return InputError(
        Problem(f"The table is over the limit of {MOST_ROWS:,} rows", "Split it", file)
    )


def check_fits_memory(path: Path) -> None:
    """For a table that is held whole."""
    for _, size, lines in _extents(path):
        if lines > MOST_ROWS + ROWS_SEARCHED:
            raise too_many_rows(str(path))
        if size > MOST_TABLE_BYTES:
            message = f"The table is over the limit of {MOST_TABLE_BYTES >> 30} GiB, unpacked"
            raise InputError(Problem(message, "Split it, or delete unused columns", str(path)))


def check_is_not_repeats(path: Path) -> None:
    """For a file that streams, and so may be of any length.

    Only lines that repeat can be packed into less than a byte each.
    """
    for stored_size, _, lines in _extents(path):
        if stored_size > lines + _BLOCK_BYTES:
            return
        if lines > max(MOST_ROWS, stored_size):
            message = f"The file is over the limit of {MOST_ROWS:,} rows that are mostly repeats"
            raise InputError(Problem(message, "Check the export, or split the file", str(path)))


def _extents(path: Path) -> Iterator[tuple[int, int, int]]:
    """After each block: the bytes read so far, the bytes that they unpack to, and the lines.

    It stops at a pipe, a workbook, an endless line or damage, and leaves those to the reader.
    """
    with suppress(OSError, EOFError, zlib.error):
        if not path.is_file():
            return
        with path.open("rb") as stored:
            start = stored.peek(4)
            if start.startswith(WORKBOOK_MAGIC):
                return
            content = gzip.GzipFile(fileobj=stored) if start[:2] == b"\x1f\x8b" else stored
            size = lines = unbroken = 0
            while unbroken <= 4 * LONGEST_LINE and (block := content.read(_BLOCK_BYTES)):
                ends = block.count(b"\n") or block.count(b"\r")
                size, lines = size + len(block), lines + ends
                unbroken = 0 if ends else unbroken + len(block)
                yield stored.tell(), size, lines
