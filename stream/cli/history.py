"""What the commands that work on past events share."""

import inspect
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer

from riskcore.errors import InputError, Problem
from riskcore.saving import temporary_file
from riskcore.times import parse_time
from stream.cli import common
from stream.cli.output import progress_bar, warn

if TYPE_CHECKING:
    from stream.engine.monitor import Monitor
    from stream.events.batch import Batch
    from stream.events.files.intake import Intake

EVENTS_HELP = "JSON Lines, CSV or xlsx files, gzipped or not; - for standard input."
_Result = TypeVar("_Result")

SinceOption = Annotated[
    str | None, typer.Option("--since", metavar="TIME", help="Start here, not at the first event.")
]
UntilOption = Annotated[
    str | None, typer.Option("--until", metavar="TIME", help="End here, not at the last event.")
]


@dataclass(frozen=True)
class EventSource:
    """The options of a command that reads past events: from files, or with none from Kafka."""

    events: Annotated[
        list[Path] | None, typer.Argument(metavar="[EVENTS...]", help=EVENTS_HELP)
    ] = None
    kafka: common.KafkaOption = None
    topic_prefix: common.TopicPrefixOption = None
    mapping: common.MappingOption = None
    tags: common.TagsOption = None
    strict: common.StrictOption = False
    model: common.ModelOption = None
    config: common.ConfigOption = None

    def new_monitor(self, folder: Path) -> "Monitor":
        from stream.engine.monitor import Monitor

        if self.events and self.kafka:
            raise InputError(Problem("Both event files and --kafka are given", "Give one of them"))
        options = self.config, self.kafka, self.topic_prefix
        return Monitor(common.load_network(folder, *options, model=self.model))

    def read(
        self, monitor: "Monitor", since_s: float | None, until_s: float | None
    ) -> Iterator["Batch"]:
        from stream.events.files.intake import Intake
        from stream.events.files.reader import total_bytes

        paths = self.events or []
        intake = Intake(monitor.network, until_s, self.mapping, self.tags)
        with progress_bar("Reading", total_bytes(paths) or None) as advance:
            if paths or not monitor.settings.kafka.brokers:
                decoded = intake.files(paths, advance)
            else:
                from stream.kafka.history import read_topics

                if self.mapping or self.tags:
                    warn("--mapping and --tags apply to files. These topics hold events already.")
                decoded = intake.topics(read_topics(monitor.settings, since_s or 0.0))
            yield from (batch for _, batch in decoded)
        report_skipped(intake, self.strict)
        if not intake.messages:
            warn("No events were read, so only ageing counts.")

    @contextmanager
    def in_time_order(
        self,
        monitor: "Monitor",
        since: str | None = None,
        until: str | None = None,
        on_batch: Callable[["Batch"], None] = lambda _: None,
    ) -> Iterator[tuple[Iterator[tuple[float, "Batch"]], float, float]]:
        """Yields the events as `History.blocks`, with the start and the end."""
        from stream.analysis.replay.history import History

        since_s = time_option("--since", since, monitor)
        until_s = time_option("--until", until, monitor)
        with temporary_file() as spool:
            history = History(spool)
            for batch in self.read(monitor, since_s, until_s):
                history.add(batch)
                on_batch(batch)
            blocks = history.blocks()
            start_s = history.first_s if since_s is None else since_s
            end_s = history.last_s if until_s is None else until_s
            if math.isinf(start_s) or math.isinf(end_s):
                mend = "Give event files or --kafka, or both --since and --until"
                raise InputError(Problem("There are no events to replay", mend))
            yield blocks, start_s, end_s


def with_source(command: Callable[..., _Result]) -> Callable[..., _Result]:
    """Replaces a command's `source` argument by the options that make up an `EventSource`."""
    shared = inspect.signature(EventSource).parameters

    @wraps(command)
    def run(**given: Any) -> _Result:
        return command(source=EventSource(**{name: given.pop(name) for name in shared}), **given)

    options = [
        option.replace(kind=option.POSITIONAL_OR_KEYWORD)
        for own in inspect.signature(command).parameters.values()
        for option in (shared.values() if own.name == "source" else [own])
    ]
    # Typer reads a command's options from these two attributes.
    run.__annotations__ = {option.name: option.annotation for option in options}
    vars(run)["__signature__"] = inspect.Signature(options)
    return run


def time_option(flag: str, text: str | None, monitor: "Monitor") -> float | None:
    try:
        return None if text is None else parse_time(text, monitor.settings.timezone)
    except ValueError as error:
        raise InputError(Problem(str(error), field=flag)) from None


def report_skipped(intake: "Intake", strict: bool) -> None:
    for name in intake.empty_files:
        warn(f"{name} is empty.")
    for note in intake.notes:
        warn(note)
    if strict and intake.skipped:
        raise InputError(intake.problems())
    for problem in intake.problems():
        warn(problem)
