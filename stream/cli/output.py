"""Results for people and for programs. Users' text is only ever shown as text."""

import json
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from enum import StrEnum
from itertools import chain, islice

from rich.cells import cell_len

from riskcore.reports.cells import Row, flattened, for_people, printable, write_csv_rows

_ROWS_MEASURED = 10_000


class Format(StrEnum):
    """The choices of --format."""

    TABLE = "table"
    JSON = "json"
    CSV = "csv"


def note(message: object) -> None:
    """Write a message to standard error."""
    for line in str(message).split("\n"):
        print(printable(line), file=sys.stderr)


def warn(message: object) -> None:
    note(f"warning: {message}")


@contextmanager
def progress_bar(label: str, total: int | None) -> Iterator[Callable[[int], None]]:
    """Yields a function that advances a bar on standard error, if that is a terminal."""
    if not sys.stderr.isatty():
        yield lambda amount: None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(label, total=total)
        yield lambda amount: bar.advance(task, amount)


def print_json(value: object) -> None:
    print(json.dumps(value, indent=2, allow_nan=False))


def print_rows(
    rows: Iterable[Row], format: Format, limit: int | None = None, columns: Sequence[str] = ()
) -> None:
    """Stream rows to standard output. `columns` is the header where there may be no row."""
    remaining = iter(rows)
    shown = islice(remaining, limit or None)
    if format == Format.JSON:
        _print_json_rows(shown)
    elif format == Format.CSV:
        write_csv_rows(sys.stdout, shown, columns)
    else:
        _print_table(map(flattened, shown), columns)
    if next(remaining, None) is not None:
        sys.stdout.flush()
        note(f"These are the first {limit:,} rows; --limit 0 gives all.")


def print_published(count: int) -> None:
    print(f"Published {count} {'event' if count == 1 else 'events'}.")


def _print_json_rows(rows: Iterable[Row]) -> None:
    encode = json.JSONEncoder(allow_nan=False).encode
    sys.stdout.write("[")
    for number, row in enumerate(rows):
        sys.stdout.write((",\n" if number else "\n") + encode(row))
    sys.stdout.write("\n]\n")


def _print_table(rows: Iterator[Row], columns: Sequence[str]) -> None:
    """Plain aligned text. The first rows set the widths; a later, wider cell overflows."""
    first = list(islice(rows, _ROWS_MEASURED))
    names = list(first[0] if first else columns)
    widths = [max(map(cell_len, [n, *(for_people(row.get(n)) for row in first)])) for n in names]
    to_right = [any(isinstance(row.get(n), int | float) for row in first) for n in names]
    for row in chain([{name: name for name in names}], first, rows):
        cells = []
        for name, width, right in zip(names, widths, to_right, strict=True):
            text = for_people(row.get(name))
            padding = " " * (width - cell_len(text))
            cells.append(padding + text if right else text + padding)
        print("  ".join(cells).rstrip())
