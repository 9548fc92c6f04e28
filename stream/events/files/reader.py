"""Event files, read as chunks of undecoded messages."""

import gzip
import io
import re
import shutil
import sys
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, cast

from riskcore.errors import InputError, Problem, file_errors
from riskcore.network.model import Network
from riskcore.tables.workbook import WORKBOOK_MAGIC
from stream.events.envelopes import unwrap_events
from stream.events.files.chunks import RawChunk
from stream.events.files.json_files import head_text, json_blocks
from stream.events.files.state_events import state_chunks
from stream.events.files.state_file import SQLITE_MAGIC

if TYPE_CHECKING:
    from stream.events.files.file_mapper import FileMapper

STDIN = Path("-")
_BLOCK_BYTES = 1 << 18
_GZIP_MAGIC = b"\x1f\x8b"
_JSON_START = re.compile(r'\s*(\[\s*)?\{\s*"|\s*\[\s*\]\s*\Z')
_JSON_LINE = re.compile(r'^\s*\{\s*"', re.MULTILINE)
_DELIMITED = re.compile(r"[,;\t|]")
_TIME_HEADING = re.compile(r'\s*([^{\n]*[,;\t|])?[ "]*time[ "]*[,;\t|\r\n]', re.IGNORECASE)


def origin_of(path: Path) -> str:
    return "standard input" if path == STDIN else str(path)


def total_bytes(paths: Sequence[Path]) -> int | None:
    """The files' size, or None with a pipe among them. Names every missing file at once."""
    files = [path for path in paths if path != STDIN]
    missing = [path for path in files if not path.exists() or path.is_dir()]
    if missing:
        mend = "Give a JSON Lines, CSV or xlsx file of events, or - for standard input"
        raise InputError(Problem("No such file", mend, str(path)) for path in missing)
    if STDIN in paths or not all(path.is_file() for path in files):
        return None
    return sum(path.stat().st_size for path in files)


def read_chunks(
    path: Path,
    network: Network,
    mapper: "FileMapper | None" = None,
    on_bytes: Callable[[int], None] | None = None,
) -> Iterator[RawChunk]:
    """Read JSON, CSV, a workbook or a state file. `on_bytes` is told how much more is read."""
    origin = origin_of(path)
    done = 0

    def reached(place: int) -> None:
        nonlocal done
        if on_bytes:
            on_bytes(place - done)
        done = place

    try:
        with ExitStack() as stack:
            opened = sys.stdin.buffer if path == STDIN else stack.enter_context(path.open("rb"))
            raw = stream = cast(io.BufferedReader, opened)
            if raw.peek(2).startswith(_GZIP_MAGIC):
                unzipped = cast(io.RawIOBase, gzip.GzipFile(fileobj=raw))
                stream = stack.enter_context(io.BufferedReader(unzipped))
            head = stream.peek(1024)
            if head.startswith(SQLITE_MAGIC):
                if path == STDIN or stream is not raw or not raw.seekable():
                    message = "A state file cannot be read from a pipe or compressed"
                    raise InputError(Problem(message, "Give the path of the file itself", origin))
                yield from state_chunks(path, network)
                reached(raw.seek(0, io.SEEK_END))
                return
            is_workbook = head.startswith(WORKBOOK_MAGIC)
            if not is_workbook and _is_json(path.name, head_text(head)):
                blocks = iter(partial(stream.read1, _BLOCK_BYTES), b"")
                chunks = (
                    mapper.json(path.name, origin, head, blocks)
                    if mapper
                    else (
                        RawChunk(m, None, origin, at) for m, at in json_blocks(head, blocks, origin)
                    )
                )
                for chunk in chunks:
                    yield chunk._replace(messages=unwrap_events(chunk.messages)[0])
                    if raw.seekable():
                        reached(raw.tell())
                return

            from stream.events.files.file_mapper import FileMapper

            stored = path
            if path == STDIN or not raw.seekable() or (is_workbook and stream is not raw):
                # A table may be read twice, which a pipe cannot be.
                stored = Path(stack.enter_context(TemporaryDirectory())) / "events"
                with file_errors(stored, "write"), stored.open("wb") as copy:
                    shutil.copyfileobj(stream, copy)
            mapper = mapper or FileMapper(network)
            yield from mapper.table(path.name, origin, stored, is_workbook, reached)
            if is_workbook and raw.seekable():
                reached(raw.seek(0, io.SEEK_END))
    except (EOFError, zlib.error, gzip.BadGzipFile):
        mend = "Copy or compress it again"
        raise InputError(Problem("The gzip data is cut short or damaged", mend, origin)) from None
    except UnicodeError as error:
        message = f"The text is cut short or damaged ({error})"
        raise InputError(Problem(message, "Save it as UTF-8", origin)) from None
    except OSError as error:
        raise InputError(Problem(f"Cannot read it: {error.strerror}", file=origin)) from None


def _is_json(name: str, start: str) -> bool:
    """Decide by the content if it is clear, and else by the name: the first line may be damaged."""
    name = name.lower().removesuffix(".gz")
    if _JSON_START.match(start):
        return True
    if name.endswith((".csv", ".tsv")) or _TIME_HEADING.match(start):
        return False
    if name.endswith((".json", ".jsonl", ".ndjson")) or _JSON_LINE.search(start):
        return True
    # A pipe may have given no more than a title so far.
    return not _DELIMITED.search(start) and (not start.strip() or start.lstrip()[0] in "[{")
