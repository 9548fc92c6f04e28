"""Event files, read as chunks of undecoded messages."""

import codecs
import gzip
import io
import re
import shutil
import sys
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple, cast

from riskcore.errors import InputError, Problem
from riskcore.tables import read_cells
from stream.events.csv_rows import csv_messages
from stream.events.validation import MAX_MESSAGE_BYTES

STDIN = Path("-")
_BLOCK_BYTES = 1 << 18
_GZIP_MAGIC = b"\x1f\x8b"
_CSV_HEADER = re.compile(rb'(\xef\xbb\xbf)?\s*([^{\n]*,)?[ "]*time[ "]*[,\r\n]', re.IGNORECASE)

Progress = Callable[[int], None]


class RawChunk(NamedTuple):
    messages: list[bytes]
    event_type: str | None  # None where each message states its own
    origin: str  # a file's name, or "topic[partition]"
    positions: Sequence[int]  # each message's line number or offset
    bad_rows: Sequence[Problem] = ()  # rows of a CSV file that made no message


def origin_of(path: Path) -> str:
    return "standard input" if path == STDIN else str(path)


def total_bytes(paths: Sequence[Path]) -> int | None:
    """The files' size, or None with a pipe among them. Names every missing file at once."""
    files = [path for path in paths if path != STDIN]
    missing = [path for path in files if not path.exists() or path.is_dir()]
    if missing:
        mend = "Give a JSON Lines or CSV file of events, or - for standard input"
        raise InputError(Problem("No such file", mend, str(path)) for path in missing)
    if STDIN in paths or not all(path.is_file() for path in files):
        return None
    return sum(path.stat().st_size for path in files)


def read_chunks(path: Path, on_bytes: Progress | None = None) -> Iterator[RawChunk]:
    """Read a JSON Lines or CSV file. `on_bytes` is told how much more of it has been read."""
    origin = origin_of(path)
    done = 0

    def reached(place: int) -> None:
        nonlocal done
        if on_bytes:
            on_bytes(place - done)
        done = place

    if path.name.lower().endswith((".csv", ".csv.gz")):
        yield from _csv_chunks(path, origin, reached)
        return
    try:
        with ExitStack() as stack:
            opened = sys.stdin.buffer if path == STDIN else stack.enter_context(path.open("rb"))
            raw = stream = cast(io.BufferedReader, opened)
            if raw.peek(2).startswith(_GZIP_MAGIC):
                unzipped = cast(io.RawIOBase, gzip.GzipFile(fileobj=raw))
                stream = stack.enter_context(io.BufferedReader(unzipped))
            if _CSV_HEADER.match(stream.peek(1024)):
                # The table reader takes a path, and a pipe cannot be opened twice.
                copy = Path(stack.enter_context(TemporaryDirectory())) / "events.csv"
                with copy.open("wb") as target:
                    shutil.copyfileobj(stream, target)
                yield from _csv_chunks(copy, origin, None)
                return
            for chunk in _line_chunks(stream, origin):
                yield chunk
                if raw.seekable():
                    reached(raw.tell())
    except (EOFError, zlib.error, gzip.BadGzipFile):
        mend = "Copy or compress it again"
        raise InputError(Problem("The gzip data is cut short or damaged", mend, origin)) from None
    except OSError as error:
        raise InputError(Problem(f"Cannot read it: {error.strerror}", file=origin)) from None


def _line_chunks(stream: io.BufferedReader, origin: str) -> Iterator[RawChunk]:
    first_line = 1
    for lines in _line_blocks(stream):
        if first_line == 1:
            lines[0] = lines[0].removeprefix(codecs.BOM_UTF8)
        positions: Sequence[int] = range(first_line, first_line + len(lines))
        first_line += len(lines)
        if not all(map(bytes.strip, lines)):
            positions = [at for at, line in zip(positions, lines, strict=True) if line.strip()]
            lines = [line for line in lines if line.strip()]
        if lines:
            yield RawChunk(lines, None, origin, positions)


def _line_blocks(stream: io.BufferedReader) -> Iterator[list[bytes]]:
    unfinished = b""
    while block := stream.read1(_BLOCK_BYTES):
        lines = block.split(b"\n")
        # Of an endless line, keep just enough for the decoder to refuse it.
        lines[0] = (unfinished + lines[0])[: MAX_MESSAGE_BYTES + 8]
        unfinished = lines.pop()
        if lines:
            yield lines
    if unfinished:
        yield [unfinished]


def _csv_chunks(path: Path, origin: str, reached: Progress | None) -> Iterator[RawChunk]:
    try:
        for cells in read_cells(path, on_progress=reached):
            bad_rows = [replace(problem, file=origin) for problem in cells.problems]
            yield RawChunk(csv_messages(cells), None, origin, cells.lines, bad_rows)
    except InputError as error:
        raise InputError(replace(problem, file=origin) for problem in error.problems) from None
