"""Finding a table's delimiter and its header among the first rows of a file."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from statistics import median_low

from riskcore.tables.vocabulary import spellings, squashed

ROWS_SEARCHED = 100
_DELIMITERS = ",;\t|"
_COLUMNS_SEARCHED = 2000
_STATED = re.compile(r'"?sep=([^\w"\r\n])"?[,;\s]*', re.IGNORECASE)

Rows = Sequence[Sequence[str]]
Ranks = Callable[[Rows], Sequence[int]]  # how much each row is like a header; 0 for not at all


def find_delimiter(
    lines: Sequence[str], expected: Collection[str], ranks: Ranks | None = None
) -> tuple[str, int]:
    """The delimiter, and how many of the lines stand above the header."""
    stated = _STATED.fullmatch(lines[0]) if lines else None
    skipped = 1 if stated else 0
    options: list[tuple[tuple[int, int, int], str, int]] = []
    for delimiter in stated[1] if stated else _DELIMITERS:
        if options and not any(delimiter in line for line in lines):
            continue
        rows, starts = split_rows(lines[skipped:], delimiter)
        row, matches = find_header(rows, expected, ranks)
        widths = Counter(len(cells) for cells in rows if len(cells) > 1)
        width, agreeing = widths.most_common(1)[0] if widths else (0, 0)
        options.append(((matches, agreeing, width), delimiter, skipped + starts[row]))
    return max(options, key=lambda option: option[0])[1:]


def split_rows(lines: Sequence[str], delimiter: str) -> tuple[Rows, list[int]]:
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    rows, starts = [], [0]
    with suppress(csv.Error):  # it is reported when the whole file is read
        for row in reader:
            rows.append(row)
            starts.append(reader.line_num)
    return rows, starts


def find_header(
    rows: Rows, expected: Collection[str], ranks: Ranks | None = None
) -> tuple[int, int]:
    """The header's place among the rows, and how many expected columns it names."""
    filled = [sum(1 for cell in row if cell.strip()) for row in rows]
    if not any(filled):
        return 0, 0
    if known := {word: name for name, words in spellings(expected).items() for word in words}:
        known.pop("", None)
        matches = [
            len({known.get(squashed(cell[:200])) for cell in row[:_COLUMNS_SEARCHED]} - {None})
            for row in rows
        ]
        rank = ranks(rows) if ranks else [0] * len(rows)
        best = max(range(len(rows)), key=lambda row: (rank[row], matches[row], filled[row]))
        if rank[best] or matches[best]:
            return best, matches[best] + bool(rank[best])
    # A title is narrower than the rows of data. A header may lack the name of an index.
    counts = [count for count in filled if count]
    usual = median_low(counts[len(counts) // 2 :])
    widths = [len(row) for row, count in zip(rows, filled, strict=True) if count]
    usual_width = median_low(widths[len(widths) // 2 :])
    for place, (row, count) in enumerate(zip(rows, filled, strict=True)):
        wide = count >= 2 or (count and usual_width == 1)
        if wide and count + (not row[0].strip()) >= usual:
            return place, 0
    return next(place for place, count in enumerate(filled) if count), 0
