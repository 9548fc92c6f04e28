"""Decoding a whole history, with an account of what was skipped."""

import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

from riskcore.errors import InputError, Problem
from riskcore.network.model import Network
from riskcore.tables.extent import check_is_not_repeats
from riskcore.times import HOUR_S
from stream.events.batch import Batch
from stream.events.decoder import Decoder
from stream.events.files.chunks import RawChunk
from stream.events.files.reader import STDIN, origin_of, read_chunks
from stream.events.files.stations import Reach
from stream.settings import service_settings

NAMED_PER_CODE = 10
MOST_JUNK_LINES = 200_000  # before a file's first usable event
# A well-formed JSON object is never junk: an export may start with many that are of no use here.
_JUNK_LINE_CODES = ("bad_json", "not_object", "too_large")
_JUNK_ROW_CODES = ("bad_row", "bad_time", *_JUNK_LINE_CODES)

Decoded = Iterator[tuple[RawChunk, Batch]]


class Intake:
    """Decodes files or topics of past events, and counts the events that it skips.

    Events up to the time `reach_s` are accepted even if they are far in the future.
    `mapping` is a file or a bundled name, and `tags` a tags table. They apply to files.
    """

    def __init__(
        self,
        network: Network,
        reach_s: float | None = None,
        mapping: Path | None = None,
        tags: Path | None = None,
    ) -> None:
        self._network = network
        self._mapper, self._mapping, self._tags = None, mapping, tags
        if mapping or tags:
            from stream.events.files.file_mapper import FileMapper

            self._mapper = FileMapper(network, mapping, tags)
        self._reach = Reach(network)
        self._decoder = Decoder(network)
        self._max_future_s = service_settings(network.settings).events.max_future_h * HOUR_S
        self._reach_s = reach_s or 0.0
        self._named: list[Problem] = []
        self._ignored_fields = 0
        self.messages = 0
        self.skipped: Counter[str] = Counter()  # by rejection code
        self.empty_files: list[str] = []
        self.notes: list[Problem] = []  # what was assumed or ignored

    def files(
        self, paths: Sequence[Path], on_bytes: Callable[[int], None] | None = None
    ) -> Decoded:
        """Raises InputError for a file that has messages but no usable event."""
        for path in paths:
            if path != STDIN:
                check_is_not_repeats(path)
            messages_before, junk, usable, ignored = self.messages, 0, False, 0
            chunks = read_chunks(path, self._network, self._mapper, on_bytes)
            for chunk, batch in self._decode(chunks, "line"):
                usable = usable or bool(len(batch.readings) or batch.reports)
                ignored += chunk.ignored
                junk += sum(code in _JUNK_ROW_CODES for code, _ in chunk.rejected_rows)
                junk += sum(each.code in _JUNK_LINE_CODES for each in batch.rejections)
                if not usable and junk > MOST_JUNK_LINES:
                    reason = f"It has no usable event within the limit of {MOST_JUNK_LINES:,} lines"
                    raise self._unusable(path, reason)
                yield chunk, batch
            if ignored and self.messages == messages_before:
                mend = f"List its tags in {self._tags}, spelt as in this file"
                raise InputError(Problem("It has no tag of the tags table", mend, origin_of(path)))
            if ignored:
                message = f"Ignored {ignored:,} values of tags that {self._tags} does not list"
                self.notes.append(Problem(message, file=origin_of(path)))
            if self.messages == messages_before:
                self.empty_files.append(origin_of(path))
            elif not usable:
                raise self._unusable(path, "It holds no usable event")
        self.notes += self._reach.notes()

    def _unusable(self, path: Path, reason: str) -> InputError:
        mend = "Check that it is JSON Lines, CSV or xlsx, and that it is for this network"
        if self._mapping:
            mend += f", and that the mapping {self._mapping} fits it"
        elif not self._tags:
            mend += ". Another system's file needs --mapping"
        return InputError([*self.problems(), Problem(reason, mend, origin_of(path))])

    def topics(self, chunks: Iterable[RawChunk]) -> Decoded:
        return self._decode(chunks, "offset")

    def problems(self) -> list[Problem]:
        """The first skipped events of each code, then the count of all; empty if none."""
        if not self.skipped:
            return []
        counts = ", ".join(f"{code} {count:,}" for code, count in self.skipped.most_common())
        total = f"Skipped {self.skipped.total():,} of {self.messages:,} events, wholly or in part"
        return [*self._named, Problem(f"{total} ({counts})")]

    def _decode(self, chunks: Iterable[RawChunk], unit: str) -> Decoded:
        for chunk in chunks:
            latest_s = max(time.time() + self._max_future_s, self._reach_s)
            batch = self._decoder.decode(chunk.messages, chunk.event_type, latest_s)
            self.messages += len(chunk.messages) + len(chunk.rejected_rows)
            self.notes += [note for note in chunk.notes if note not in self.notes[-NAMED_PER_CODE:]]
            self._reach.check(batch)
            for code, problem in chunk.rejected_rows:
                self._skip(code, problem)
            for position, code, reason in batch.rejections:
                place = f"{chunk.origin}, {unit} {chunk.positions[position]}"
                self._skip(code, Problem(reason, file=place))
            for position, reason in batch.ignored:
                place = f"{chunk.origin}, {unit} {chunk.positions[position]}"
                self._note_ignored(Problem(reason, file=place))
            yield chunk, batch

    def _note_ignored(self, problem: Problem) -> None:
        self._ignored_fields += 1
        if self._ignored_fields <= NAMED_PER_CODE:
            self.notes.append(problem)
        elif self._ignored_fields == NAMED_PER_CODE + 1:
            self.notes.append(Problem("More fields of outages are ignored", file=problem.file))

    def _skip(self, code: str, problem: Problem) -> None:
        self.skipped[code] += 1
        if self.skipped[code] <= NAMED_PER_CODE:
            self._named.append(problem)
