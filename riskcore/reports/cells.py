"""Values as people and spreadsheets should see them. A user's text never runs as code."""

import csv
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain, islice
from typing import Any, TextIO

Row = Mapping[str, Any]


def printable(text: str) -> str:
    """The text with its control characters spelled out, so that a terminal shows them as text."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() or c in "\xa0\u3000" else repr(c)[1:-1] for c in text)


def flattened(row: Row) -> Row:
    flat: dict[str, object] = {}
    for name, value in row.items():
        if isinstance(value, dict):
            flat |= {f"{name}_{part}": inner for part, inner in flattened(value).items()}
        else:
            flat[name] = "; ".join(map(str, value)) if isinstance(value, list) else value
    return flat


def for_people(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if not isinstance(value, float):
        return "-" if value is None else printable(str(value))
    size = abs(value)
    if size >= 1000:
        return f"{value:,.0f}"
    if 0.997 < size < 1:  # such as an availability, which must not round to 1
        return f"{value:.7g}"
    return f"{value:.2e}" if 0 < size < 0.001 else f"{value:.{3 if size < 0.1 else 4}g}"


def write_csv_rows(file: TextIO, rows: Iterable[Row], columns: Sequence[str] = ()) -> None:
    """`columns` is the header to write if there are no rows."""
    flat = map(flattened, rows)
    first = list(islice(flat, 1))
    if names := list(first[0] if first else columns):
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(_never_a_formula, names))
        writer.writerows(
            [_never_a_formula(row.get(n)) for n in names] for row in chain(first, flat)
        )


def _never_a_formula(value: object) -> object:
    if not isinstance(value, str):
        return value
    text = printable(value)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
