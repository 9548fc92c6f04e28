"""JSON Lines, a JSON array or indented objects, as blocks of messages with their lines."""

import codecs
import json
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain

from riskcore.errors import InputError, Problem
from stream.events.validation import MAX_MESSAGE_BYTES

Block = tuple[list[bytes], Sequence[int]]

LONGEST_SKIPPED_LINE_BYTES = 256 << 20
_NOT_BY_LINE = re.compile(r'\s*(\[\s*\{|\{\s*[\r\n]\s*"|\[\s*\]\s*\Z)')
_BETWEEN_EVENTS = re.compile(r"[\s,\[\]\ufeff]*")


def head_text(head: bytes) -> str:
    """The start of a file, good enough to tell its format by."""
    return head.decode(json.detect_encoding(head), "replace")


def json_blocks(
    head: bytes, blocks: Iterable[bytes], origin: str, most_bytes: int = MAX_MESSAGE_BYTES
) -> Iterator[Block]:
    """`blocks` are the file's bytes, which start with `head`. `most_bytes` is for one message."""
    encoding, start = json.detect_encoding(head), head_text(head)
    if _NOT_BY_LINE.match(start):
        return _objects(codecs.iterdecode(blocks, encoding, "surrogateescape"), origin, most_bytes)
    if not encoding.startswith("utf-8"):
        texts = codecs.iterdecode(blocks, encoding)
        blocks = (text.encode() for text in texts)
    line_end = b"\r" if "\n" not in start and "}\r{" in start else b"\n"
    return _lines(_without_endless_line(blocks, line_end, origin), line_end, most_bytes)


def _without_endless_line(blocks: Iterable[bytes], line_end: bytes, origin: str) -> Iterator[bytes]:
    unbroken = 0
    for block in blocks:
        unbroken = 0 if line_end in block else unbroken + len(block)
        if unbroken > LONGEST_SKIPPED_LINE_BYTES:
            message = f"A line is over the limit of {LONGEST_SKIPPED_LINE_BYTES >> 20} MiB"
            raise InputError(Problem(message, "Write one event on each line", origin))
        yield block


def _lines(blocks: Iterable[bytes], line_end: bytes, most_bytes: int) -> Iterator[Block]:
    first_line = 1
    for lines in _whole_lines(blocks, line_end, most_bytes):
        if first_line == 1:
            lines[0] = lines[0].removeprefix(codecs.BOM_UTF8)
        positions: Sequence[int] = range(first_line, first_line + len(lines))
        first_line += len(lines)
        if not all(map(bytes.strip, lines)):
            positions = [at for at, line in zip(positions, lines, strict=True) if line.strip()]
            lines = [line for line in lines if line.strip()]
        if lines:
            yield lines, positions


def _whole_lines(
    blocks: Iterable[bytes], line_end: bytes, most_bytes: int
) -> Iterator[list[bytes]]:
    unfinished = b""
    for block in blocks:
        lines = block.split(line_end)
        # Of an endless line, keep just enough for the decoder to refuse it.
        if len(unfinished) < most_bytes + 8:
            unfinished = (unfinished + lines[0])[: most_bytes + 8]
        lines[0] = unfinished
        unfinished = lines.pop()
        if lines:
            yield lines
    if unfinished:
        yield [unfinished]


def _objects(texts: Iterable[str], origin: str, most_bytes: int) -> Iterator[Block]:
    """Each event as it was written. Only the unfinished one stays in memory."""
    # Only an event's extent matters here; the decoder checks its numbers.
    decoder = json.JSONDecoder(parse_int=len, parse_float=len, strict=False)
    rest, line, open_arrays, reason = "", 1, 0, ""
    tried = 0
    for text in chain(texts, [None]):
        rest += text or ""
        # A long document is tried again only when it has doubled.
        if text is not None and tried > MAX_MESSAGE_BYTES and len(rest) < 2 * tried:
            continue
        messages, positions, done = [], [], 0
        while True:
            gap = _BETWEEN_EVENTS.match(rest, done)
            assert gap is not None
            line += gap[0].count("\n")
            open_arrays += gap[0].count("[") - gap[0].count("]")
            done = gap.end()
            try:
                _, end = decoder.raw_decode(rest, done)
            except json.JSONDecodeError as error:
                reason = error.msg
                break
            except RecursionError:
                reason = "nested too deeply"
                break
            messages.append(rest[done:end].encode(errors="surrogateescape"))
            positions.append(line)
            line += rest.count("\n", done, end)
            done = end
        rest = rest[done:]
        tried = len(rest)
        if messages:
            yield messages, positions
        if len(rest) > most_bytes:
            break
    if rest:
        limit = f"{most_bytes >> 20} MiB"
        message = f"The event that starts here is not JSON ({reason}), or is over {limit}"
        raise InputError(Problem(message, "Correct it, or export the file again", origin, line))
    if open_arrays > 0:
        raise InputError(Problem("The JSON array is cut short", "Export it again", origin, line))
