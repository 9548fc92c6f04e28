"""A topic's messages or a service's replies as gridrisk's events."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from pydantic_core import to_json

from riskcore.errors import InputError, Problem
from riskcore.network.model import Network
from stream.events.batch import Rejection
from stream.events.files.csv_rows import LOST_POSITION
from stream.events.files.documents import DocumentReader, Events
from stream.events.files.mapping import MappingFile, TableMapping, read_mapping
from stream.events.files.stations import Stations
from stream.events.files.tags import read_tags

log = logging.getLogger(__name__)

_MOST_LOGGED = 200


@dataclass
class Mapped:
    """The events of some documents, and what gave none."""

    messages: list[bytes] = field(default_factory=list)  # each states its type
    positions: list[int] = field(default_factory=list)  # of each message's document
    rejections: list[Rejection] = field(default_factory=list)  # at most one for a document
    ignored: int = 0  # values of tags that the table does not list


class Mapper:
    """Maps parsed JSON documents. Raises InputError for a mapping or tags that cannot work.

    `mapping` is a file or a bundled name. With neither it nor `tags`, documents are events already.
    """

    def __init__(
        self, network: Network, mapping: str | Path | None = None, tags: Path | None = None
    ) -> None:
        self._reader: DocumentReader | None = None
        self._logged: set[Problem] = set()
        if mapping is None and tags is None:
            return
        chosen = _for_topic(read_mapping(mapping), str(mapping)) if mapping else TableMapping()
        table = read_tags(Path(tags), network) if tags else None
        self._reader = DocumentReader(network, chosen, table, Stations(network, in_files=False))
        try:
            chosen.check_tags(table is not None)
            self._reader.check()
        except InputError as error:
            raise InputError(replace(p, file=str(mapping)) for p in error.problems) from None

    def map(self, documents: Sequence[object], issued_s: float | None = None) -> Mapped:
        """Never raises. `issued_s` dates forecasts that state no time of issue."""
        numbered = list(enumerate(documents))
        is_apart = self._reader and self._reader.needs_all
        mapped, faults = Mapped(), dict[int, Rejection]()
        pending = [[one] for one in reversed(numbered)] if is_apart else [numbered]
        while pending:
            some = pending.pop()
            try:
                events = self._events(some, issued_s)
            except Exception as error:  # one message must never stop a feed for good
                if len(some) > 1:
                    pending += [some[len(some) // 2 :], some[: len(some) // 2]]
                    continue
                log.debug("A message could not be mapped", exc_info=True)
                reason = f"It cannot be mapped ({type(error).__name__})"
                events = Events(rejected=[("bad_field", Problem(reason, row=some[0][0]))])
            mapped.messages += events.messages
            mapped.positions += events.lines
            mapped.ignored += events.ignored
            self._log(events.notes)
            # A lost position of a switch is a finding of its own, so no other fault may hide it.
            for code, problem in sorted(
                events.rejected, key=lambda row: LOST_POSITION not in row[1].message
            ):
                at, reason = problem.row or 0, str(replace(problem, row=None)).rstrip(".")
                faults.setdefault(at, Rejection(at, code, reason))
        mapped.rejections = sorted(faults.values())
        return mapped

    def _log(self, notes: list[Problem]) -> None:
        """What was assumed, once each."""
        for note in (replace(note, row=None) for note in notes):
            if note not in self._logged and len(self._logged) < _MOST_LOGGED:
                self._logged.add(note)
                log.warning("%s", note)

    def _events(self, documents: list[tuple[int, object]], issued_s: float | None) -> Events:
        if self._reader:
            return self._reader.read(documents, issued_s)
        # NaN stays NaN. As null, it would pass for a field that was left out.
        messages = [to_json(each, inf_nan_mode="constants") for _, each in documents]
        return Events(messages, [at for at, _ in documents])


def _for_topic(mapping: MappingFile, name: str) -> TableMapping:
    if mapping.files:
        problem = Problem("A topic's mapping takes no [[files]]", "Put its keys at the top", name)
        raise InputError(problem)
    if mapping.base in ("noaa-lcd", "noaa-isd"):
        raise InputError(Problem(f"{mapping.base} reads files, not topics", "Use publish", name))
    return mapping
