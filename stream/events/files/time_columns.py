"""A table's columns of times, in the zones that it states and in the order of its rows."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from datetime import tzinfo

from riskcore.errors import InputError, Problem
from riskcore.tables.cell_errors import CellError
from riskcore.tables.cells import Cells
from riskcore.tables.dates import RepeatedTimeError
from riskcore.tables.zones import split_zone, zone_name, zones_above
from riskcore.wording import quoted
from stream.events.files.cell_values import CellReader, texts_of
from stream.events.files.clock import Clock
from stream.events.files.fields import TIMED_FIELDS
from stream.events.files.layout import Layout
from stream.events.files.repeated_hour import times_by_order

_SERIES_FIELDS = (
    "type",
    "device",
    "devices",
    "zone",
    "station",
    "phase",
    "tag",
    "lon",
    "lat",
    "x",
    "y",
)


class TimeColumns:
    """Reads the times of one table. `prepare` leaves the rows of a chunk that are events.

    A zone in a cell comes first, then one in time_format, the heading, a column and the titles.
    """

    def __init__(
        self,
        first: Cells,
        layout: Layout,
        reader: CellReader,
        clock: Clock,
        prepare: Callable[[Cells], Cells],
        note: Callable[[Problem], None],
    ) -> None:
        self._layout, self._reader, self._clock = layout, reader, clock
        self._prepare, self._note = prepare, note
        sources = {n: s for n, s in layout.fields.items() if n in TIMED_FIELDS}
        self._zone_at = next((at for at in layout.zone_columns if self._has_zones(first, at)), None)
        main = {name: source for name, source in sources.items() if not source.is_side}
        self._headed = {n: clock.stated_zone(s.zone) for n, s in main.items() if s.zone}
        self._general: dict[str, tzinfo | None] = {}
        for name, source in sources.items():
            clock.survey(name, texts_of(first, source))
            if name in main and not source.zone:
                self._general[name] = self._zone_above(first) or self._zone_beside(first, name)
        # A side column neither refuses a table nor changes its other times.
        self._side = {n: self._side_zone(s.zone) for n, s in sources.items() if s.is_side}
        self.has_zone_above = bool(self._general and zones_above(first.above)[0])
        self._by_order: dict[str, dict[int, float]] = {}

    def column(self, cells: Cells, name: str) -> list[object]:
        times = self._read(cells, name)
        # The periods of works and the ends of outages follow no order.
        names = self._layout.names
        if RepeatedTimeError not in set(map(type, times)) or (
            name != "time" and ("id" in names or "start" not in names or name in self._side)
        ):
            return times
        if not (read_again := cells.origin.read_again):
            known = times_by_order(self._rows([cells], name))
        elif (known := self._by_order.get(name, {})) or name not in self._by_order:
            known = known or times_by_order(self._rows(map(self._prepare, read_again()), name))
            self._by_order[name] = known
        return [known.get(line, time) for line, time in zip(cells.lines, times, strict=True)]

    def _rows(
        self, chunks: Iterable[Cells], name: str
    ) -> Iterator[tuple[int, Hashable, float | RepeatedTimeError]]:
        fields = self._layout.fields
        naming = [fields[each].columns[0] for each in _SERIES_FIELDS if each in fields]
        for cells in chunks:
            keys = (cells.columns[at] for at in naming)
            for line, time, *key in zip(cells.lines, self._read(cells, name), *keys, strict=True):
                if isinstance(time, float | RepeatedTimeError):
                    yield line, tuple(key), time

    def _read(self, cells: Cells, name: str) -> list[object]:
        zone = self._headed.get(name) or self._general.get(name) or self._side.get(name)
        zones: Sequence[tzinfo | CellError | None] | None = None
        if self._zone_at is not None and not self._layout.fields[name].zone:
            heading, texts = cells.headings[self._zone_at], cells.columns[self._zone_at]
            named = {text: self._row_zone(heading, text) or zone for text in set(texts)}
            zones = [named[text] for text in texts]
        elif zone:
            zones = [zone] * len(cells.lines)
        return self._reader.column(cells, name, self._layout.fields[name], zones)

    def _side_zone(self, stated: str) -> tzinfo | CellError | None:
        if not stated:
            return self._headed.get("time") or self._general.get("time")
        try:
            return self._clock.stated_zone(stated)
        except InputError as error:
            return CellError(error.problems[0].message, error.problems[0].mend)

    def _row_zone(self, heading: str, text: str) -> tzinfo | CellError | None:
        try:
            return self._clock.cell_zone(zone_name(heading, text)) if text.strip() else None
        except CellError as error:
            return error.with_traceback(None)

    def _has_zones(self, first: Cells, at: int) -> bool:
        heading = first.headings[at]
        texts = [text for text in dict.fromkeys(first.columns[at]) if text.strip()]
        names = (zone_name(heading, text) for text in texts)
        if not texts or any(split_zone(name)[1] or name[0] in "+-0123456789" for name in names):
            return True
        if any(isinstance(self._row_zone(heading, text), tzinfo) for text in texts):
            return True
        message = f"Ignored the column {quoted(heading)}: {quoted(texts[0])} is no known time zone"
        self._note(Problem(message, "Write a name such as Europe/Berlin, or an offset"))
        return False

    def _zone_above(self, first: Cells) -> tzinfo | None:
        names, mentioned = zones_above(first.above)
        zones = list(dict.fromkeys(map(self._clock.stated_zone, names)))
        if len(zones) > 1 and self._zone_at is None:
            message = f"The rows above the header name the time zones {' and '.join(names[:2])}"
            raise InputError(Problem(message, "Keep one, or give each place a file of its own"))
        if mentioned and not zones:
            message = f"A line above the header mentions {quoted(mentioned)}, which is not applied"
            self._note(Problem(message, "If the rows are in that zone, add it to their heading"))
        return zones[0] if zones else None

    def _zone_beside(self, first: Cells, name: str) -> tzinfo | None:
        """The zone in the heading of the table's other times, unless this one says it is local."""
        heading = first.headings[self._layout.fields[name].columns[0]]
        if len(zones := set(self._headed.values())) != 1 or "local" in heading.lower():
            return None
        zone = zones.pop()
        self._note(Problem(f"Read {quoted(heading)} in {zone}, like the table's other times"))
        return zone
