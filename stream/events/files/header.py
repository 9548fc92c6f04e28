"""The rows of an event table that hold no events: a block above, units below, the header again."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import compress, pairwise

from riskcore.errors import InputError, Problem
from riskcore.tables.cell_errors import DIFFERENT
from riskcore.tables.cells import Cells
from riskcore.tables.zones import split_zone
from stream.events.files.fields import time_field_of
from stream.events.files.mapping import TableMapping
from stream.events.files.units import RAIN_DEPTH, UNITS, bare

_DATED = re.compile(r"\s*(\d{1,4}[-/.年 ]\w{1,3}[-/.月 ]\d|\d\d?:\d\d|\d{8}|\d{5}\.\d|\d\.\d+[eE])")
_DATA = re.compile(r"^\s*[+-]?[\d.,]+\s*$|\d{4}|\d:\d\d")
_UNIT_NAMES = {bare(unit) for units in (*UNITS.values(), RAIN_DEPTH) for unit in units}
_LEGEND = re.compile(r"[#\s]*(\w+) *[=:].*?\(in ([^()]{1,20})\)")
_MOST_UNIT_ROWS = 2  # a logger may also say how each value was sampled
_COLUMNS_SEARCHED = 200


def header_ranks(mapping: TableMapping, rows: Sequence[Sequence[str]]) -> list[int]:
    """How much each of a file's first rows is like the header of events; 0 if it names no time."""
    mapped = {bare(heading) for source in mapping.columns.values() for heading in source.column}
    time = mapping.columns.get("time")

    def is_time(cell: str) -> bool:
        if time:
            return bare(cell) == bare(time.column[0])
        # Above the header, UTC by itself is a value.
        is_heading = bare(split_zone(cell)[0]) or "时" in cell
        return bool(is_heading) and time_field_of(cell) in ("time", "date")

    tops = [[cell[:200] for cell in row[:_COLUMNS_SEARCHED] if cell.strip()] for row in rows]
    dated = [any(map(_DATED.match, row)) for row in tops]
    found = [
        at
        for at, row in enumerate(tops)
        if len(row) > 1 and any(is_time(cell) for cell in row if not _DATA.match(cell))
    ]
    ranks: dict[frozenset[str], int] = {}
    for at, end in pairwise([*found, len(rows)]):
        # A block that describes the file has one row of values.
        heads_rows = end == len(rows) or sum(dated[at + 1 : end]) > 1
        has_mapped = mapped <= set(map(bare, tops[at]))
        rank = 1 + heads_rows + 2 * (not dated[at]) + 4 * has_mapped
        ranks[frozenset(tops[at])] = max(rank, ranks.get(frozenset(tops[at]), 0))
    return [ranks.get(frozenset(row), 0) for row in tops]


def rows_of_events_above(first: Cells) -> int:
    """How many rows above the header look like those of another table of times."""
    return sum(len(row) > 1 and bool(_DATED.match(row[0])) for row in first.above)


def unit_rows(first: Cells, ids: Collection[str]) -> list[list[str]]:
    """The rows under the header that describe the columns. The first gives their units."""
    found: list[list[str]] = []
    for at in range(min(_MOST_UNIT_ROWS, len(first.lines))):
        row = [column[at].strip() for column in first.columns]
        parts = [split_zone(cell, surely=True) for cell in row]
        if any(cell in ids for cell in row) or any(_DATA.search(rest) for rest, _ in parts):
            break
        has_unit = any(bare(cell) in _UNIT_NAMES or cell[:1] in ("[", "(") for cell in row)
        if not (not row[0] if found else has_unit or any(split_zone(cell)[1] for cell in row)):
            break
        found.append(row)
    return found


def legend_units(first: Cells) -> list[str]:
    """Each column's unit by lines above the header such as "FX = gust (in 0.1 m/s)", or ""."""
    lines = (_LEGEND.match(",".join(row)[:2000]) for row in first.above)
    units = {bare(line[1]): line[2] for line in lines if line and bare(line[2]) in _UNIT_NAMES}
    return [units.get(bare(heading), "") for heading in first.headings]


def without_headers(cells: Cells, time_at: int, described: list[list[str]]) -> Cells:
    """The rows but for those `described`, which joined files repeat. Raises InputError."""
    known = [list(map(bare, row)) for row in (cells.headings, *described)]
    headings = set(known[0]) - {""}
    odd = {text for text in set(cells.columns[time_at]) if not text[:1].isdigit()}
    kept = [True] * len(cells.lines)
    for at, text in enumerate(cells.columns[time_at] if odd else ()):
        if text not in odd:
            continue
        row = [bare(column[at]) for column in cells.columns]
        if row in known and (row != known[0] or _same_zone(text, cells.headings[time_at])):
            kept[at] = False
        elif len(headings.intersection(row)) > (not time_field_of(text)) and (
            bare(text) in headings or time_field_of(text)
        ):
            mend = "Give each table a file of its own"
            raise InputError(Problem("A different header starts here", mend, row=cells.lines[at]))
    return cells if all(kept) else selected(cells, kept)


def selected(cells: Cells, kept: Sequence[bool]) -> Cells:
    columns = [list(compress(column, kept)) for column in cells.columns]
    return replace(cells, columns=columns, lines=list(compress(cells.lines, kept)))


def with_twins_merged(cells: Cells, twins: dict[int, list[int]]) -> Cells:
    """Each column that has others of its heading, with what they agree on."""
    columns = list(cells.columns)
    for at, others in twins.items():
        columns[at] = list(map(_agreed, zip(*(columns[c] for c in (at, *others)), strict=True)))
    return replace(cells, columns=columns)


def _agreed(texts: tuple[str, ...]) -> str:
    given = {text.strip().casefold(): text for text in texts if text.strip()}
    return DIFFERENT if len(given) > 1 else next(iter(given.values()), "")


def _same_zone(one: str, other: str) -> bool:
    return split_zone(one)[1].upper() == split_zone(other)[1].upper()
