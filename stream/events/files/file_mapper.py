"""A command's --mapping and --tags, applied to each of its files."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from pathlib import Path

from riskcore.errors import InputError, Problem
from riskcore.network.model import Network
from stream.events.files.chunks import RawChunk
from stream.events.files.documents import DocumentReader
from stream.events.files.json_files import json_blocks
from stream.events.files.mapped_files import MOST_DOCUMENT_BYTES, download_chunk, json_chunks
from stream.events.files.mapping import TableMapping, read_mapping
from stream.events.files.stations import Stations
from stream.events.files.table_files import table_chunks, workbook_chunks
from stream.events.files.tags import read_tags


class FileMapper:
    """Reads tables, and JSON that may be another system's. Raises InputError."""

    def __init__(
        self, network: Network, mapping: Path | None = None, tags: Path | None = None
    ) -> None:
        self._network = network
        self._mapping = read_mapping(mapping) if mapping else None
        self._tags = read_tags(tags, network) if tags else None
        self._stations = Stations(network, in_files=True)
        for entry in [self._mapping, *self._mapping.files] if self._mapping else []:
            try:
                entry.check_tags(tags is not None)
            except InputError as error:
                raise InputError(replace(p, file=str(mapping)) for p in error.problems) from None

    def json(
        self, name: str, origin: str, head: bytes, blocks: Iterable[bytes]
    ) -> Iterator[RawChunk]:
        mappings = self._mapping.of_file(name) if self._mapping else []
        mapping = next((entry for entry in mappings if entry.sheet is None), None)
        if mapping is None and self._tags is None:
            yield from self._unmatched(origin)
            for messages, lines in json_blocks(head, blocks, origin):
                yield RawChunk(messages, None, origin, lines)
            return
        mapping = mapping or TableMapping()
        if mapping.base in ("noaa-lcd", "noaa-isd"):  # these are never JSON
            mapping = TableMapping()
        documents = json_blocks(head, blocks, origin, MOST_DOCUMENT_BYTES)
        chunks = json_chunks(documents, origin, mapping, self._reader(mapping))
        yield from self._with_notes(chunks, origin)

    def table(
        self,
        name: str,
        origin: str,
        path: Path,
        is_workbook: bool,
        reached: Callable[[int], None],
    ) -> Iterator[RawChunk]:
        mappings = self._mapping.of_file(name) if self._mapping else []
        if not mappings:
            yield from self._unmatched(origin)
        mapping = next(iter(mappings), None)
        if mapping and mapping.base:
            if chunks := list(self._with_notes(self._download(path, origin, mapping), origin)):
                yield from chunks
                reached(path.stat().st_size)
                return
            if mapping.base != "telegraf":  # its keys are for the service's records
                mappings, mapping = [], None
        try:
            if is_workbook:
                yield from workbook_chunks(path, origin, self._network, mappings, self._tags)
            else:
                yield from table_chunks(path, origin, self._network, mapping, self._tags, reached)
        except InputError as error:
            if self._mapping and self._mapping.base:
                message = f"It is not in the form of {self._mapping.base}, so it was read as events"
                raise InputError([*error.problems, Problem(message, file=origin)]) from None
            raise

    def _download(self, path: Path, origin: str, mapping: TableMapping) -> Iterator[RawChunk]:
        if chunk := download_chunk(path, origin, self._network, mapping, self._reader(mapping)):
            yield chunk

    def _reader(self, mapping: TableMapping) -> DocumentReader:
        return DocumentReader(self._network, mapping, self._tags, self._stations)

    def _with_notes(self, chunks: Iterable[RawChunk], origin: str) -> Iterator[RawChunk]:
        try:
            for chunk in chunks:
                notes = [replace(note, file=origin) for note in self._stations.notes]
                self._stations.notes.clear()
                yield chunk._replace(notes=[*chunk.notes, *notes])
        except InputError as error:
            raise InputError(replace(p, file=origin) for p in error.problems) from None

    def _unmatched(self, origin: str) -> Iterator[RawChunk]:
        if self._mapping:
            note = Problem("No entry of the mapping matches this file", file=origin)
            yield RawChunk([], None, origin, [], notes=[note])
