"""What the commands that read events share: a progress bar and a report of skipped events."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from riskcore.errors import InputError
from stream.cli.output import warn

if TYPE_CHECKING:
    from stream.events.files.intake import Intake

EVENTS_HELP = "JSON Lines, CSV or xlsx files, gzipped or not; - for standard input."

MappingOption = Annotated[
    Path | None,
    typer.Option("--mapping", metavar="FILE", help="The columns and units of CSV or xlsx events."),
]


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


def report_skipped(intake: "Intake", strict: bool) -> None:
    for name in intake.empty_files:
        warn(f"{name} is empty.")
    for note in intake.notes:
        warn(note)
    if strict and intake.skipped:
        raise InputError(intake.problems())
    for problem in intake.problems():
        warn(problem)
