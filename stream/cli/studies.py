"""The options and the output that every study shares."""

import inspect
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from riskcore.reports.cells import Row, flattened
from stream.cli.common import FormatOption, LimitOption
from stream.cli.output import Format, note, print_json, print_rows, warn

if TYPE_CHECKING:
    from riskcore.reports.study import Study

_TABLE_ROWS, _TABLE_COLUMNS = 20, 16


def ending_in(*suffixes: str) -> Callable[[Path | None], Path | None]:
    """An option's check that refuses an unusable file name before the study starts."""

    def check(path: Path | None) -> Path | None:
        if path:
            from riskcore.reports.study import checked_suffix

            checked_suffix(path, suffixes)
        return path

    return check


DateOption = Annotated[
    str | None,
    typer.Option("--date", metavar="YYYY-MM-DD", help="Take ages on this day, not today."),
]
OutOption = Annotated[
    Path | None,
    typer.Option(
        "--out",
        metavar="FILE",
        callback=ending_in(".csv", ".xlsx"),
        help="Write the main table as .csv, or every table as .xlsx.",
    ),
]
ReportOption = Annotated[
    Path | None,
    typer.Option(
        "--report",
        metavar="FILE.html",
        callback=ending_in(".html"),
        help="Write a report with charts, inputs and assumptions.",
    ),
]


def with_output(command: Callable[..., "Study"], *, limited: bool = True) -> Callable[..., None]:
    """Adds the output options to a command that returns a study. `limited` adds `--limit`."""

    def run(
        format: FormatOption = Format.TABLE,
        limit: LimitOption = None,
        out: OutOption = None,
        report: ReportOption = None,
        **own: Any,
    ) -> None:
        emit(command(**own), format, out, report, limit if limited else 0)

    # Typer reads a command's name, help and options from these attributes.
    *shared, _ = inspect.signature(run).parameters.values()
    options = [*inspect.signature(command).parameters.values()]
    options += [option for option in shared if limited or option.name != "limit"]
    run.__name__, run.__doc__ = command.__name__, command.__doc__
    run.__annotations__ = {option.name: option.annotation for option in options}
    vars(run)["__signature__"] = inspect.Signature(options)
    return run


def emit(
    study: "Study", format: Format, out: Path | None, report: Path | None, limit: int | None = None
) -> None:
    """Saves and prints a study. Without `limit`, a table has 20 rows and CSV has all."""
    for warning in study.warnings:
        warn(warning)
    for path in filter(None, (out, report)):
        study.save(path)
        note(f"Wrote {path}")
    if format == Format.JSON:
        print_json(study.results)
    elif format == Format.CSV:
        print_rows(study.tables()[study.main_table], format, limit)
    else:
        filled = [(name, rows) for name, rows in study.tables().items() if rows]
        for number, (name, rows) in enumerate(filled):
            print("\n" * bool(number) + name.replace("_", " ").capitalize(), flush=True)
            shown: Iterable[Row] = rows
            if len(flattened(rows[0])) > _TABLE_COLUMNS:
                shown = ({k: v for k, v in row.items() if not isinstance(v, dict)} for row in rows)
                if any(isinstance(value, dict) for value in rows[0].values()):
                    note("JSON, CSV and the files have more columns.")
            most = _TABLE_ROWS if limit is None else limit
            print_rows(shown, format, None if name == "totals" else most)
