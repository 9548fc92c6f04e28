"""What the commands that work on past events share."""

import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryFile
from typing import TYPE_CHECKING, Annotated, NamedTuple

import typer

from riskcore.errors import InputError, Problem
from riskcore.times import parse_time
from stream.cli.output import warn
from stream.cli.reading import EVENTS_HELP, progress_bar, report_skipped

if TYPE_CHECKING:
    from stream.engine.monitor import Monitor
    from stream.events.batch import Batch

EventsArgument = Annotated[
    list[Path] | None, typer.Argument(metavar="[EVENTS...]", help=EVENTS_HELP)
]
SinceOption = Annotated[
    str | None, typer.Option("--since", metavar="TIME", help="Start here, not at the first event.")
]
UntilOption = Annotated[
    str | None, typer.Option("--until", metavar="TIME", help="End here, not at the last event.")
]


class Source(NamedTuple):
    """Files, or with none the Kafka topics if the settings name a broker."""

    paths: list[Path]
    strict: bool
    mapping: Path | None

    @classmethod
    def of(
        cls, paths: list[Path] | None, kafka: str | None, strict: bool, mapping: Path | None
    ) -> "Source":
        if paths and kafka:
            raise InputError(Problem("Both event files and --kafka are given", "Give one of them"))
        return cls(paths or [], strict, mapping)

    def read(
        self, monitor: "Monitor", since_s: float | None, until_s: float | None
    ) -> Iterator["Batch"]:
        from stream.events.files.intake import Intake
        from stream.events.files.reader import total_bytes

        intake = Intake(monitor.network, reach_s=until_s, mapping=self.mapping)
        with progress_bar("Reading", total_bytes(self.paths) or None) as advance:
            if self.paths or not monitor.settings.kafka.brokers:
                decoded = intake.files(self.paths, advance)
            else:
                from stream.kafka.history import read_topics

                decoded = intake.topics(read_topics(monitor.settings, since_s or 0.0))
            yield from (batch for _, batch in decoded)
        report_skipped(intake, self.strict)
        if not intake.messages:
            warn("No events were read, so only ageing counts.")


def time_option(flag: str, text: str | None, monitor: "Monitor") -> float | None:
    try:
        return None if text is None else parse_time(text, monitor.settings.timezone)
    except ValueError as error:
        raise InputError(Problem(str(error), field=flag)) from None


@contextmanager
def in_time_order(
    batches: Iterable["Batch"], since_s: float | None, until_s: float | None
) -> Iterator[tuple[Iterator[tuple[float, "Batch"]], float, float]]:
    """Yields the events as `History.blocks`, with the start and the end."""
    from stream.analysis.replay.history import History

    with TemporaryFile() as spool:
        history = History(spool)
        for batch in batches:
            history.add(batch)
        blocks = history.blocks()
        start_s = history.first_s if since_s is None else since_s
        end_s = history.last_s if until_s is None else until_s
        if math.isinf(start_s) or math.isinf(end_s):
            mend = "Give event files or --kafka, or both --since and --until"
            raise InputError(Problem("There are no events to replay", mend))
        yield blocks, start_s, end_s
