"""gridrisk calibrate and backtest"""

import os
from collections.abc import Iterator
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from riskcore.errors import InputError, Problem
from riskcore.saving import replacing
from riskcore.times import DAY_S, HOUR_S
from stream.cli.common import (
    ConfigOption,
    FormatOption,
    KafkaOption,
    ModelOption,
    NetworkArgument,
    StrictOption,
    TopicPrefixOption,
    load_network,
)
from stream.cli.history import (
    EventsArgument,
    SinceOption,
    Source,
    UntilOption,
    in_time_order,
    time_option,
)
from stream.cli.output import Format, note
from stream.cli.reading import MappingOption, progress_bar
from stream.cli.studies import OutOption, ReportOption, emit, ending_in

if TYPE_CHECKING:
    from stream.analysis.learning.exposure import Exposure
    from stream.engine.monitor import Monitor

_MOST_DAYS = 36_525


class Method(StrEnum):
    LIKELIHOOD = "likelihood"
    COUNTS = "counts"


def calibrate(
    folder: Annotated[
        Path | None, typer.Argument(metavar="NETWORK", help="Not needed with --counts.")
    ] = None,
    events: EventsArgument = None,
    method: Annotated[
        Method, typer.Option(help="Maximum likelihood, or plain ratios.")
    ] = Method.LIKELIHOOD,
    counts: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Take plain ratios from a table of counts.")
    ] = None,
    since: SinceOption = None,
    until: UntilOption = None,
    kafka: KafkaOption = None,
    topic_prefix: TopicPrefixOption = None,
    mapping: MappingOption = None,
    strict: StrictOption = False,
    model: ModelOption = None,
    config: ConfigOption = None,
    format: FormatOption = Format.TABLE,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            callback=ending_in(".toml", ".csv", ".xlsx"),
            help="Write settings for --config as .toml, or the estimates as .csv or .xlsx.",
        ),
    ] = None,
    report: ReportOption = None,
) -> None:
    """Fit failure rates and weather and works probabilities to your own outages."""
    from riskcore.settings_files import load_settings
    from stream.analysis.learning import calibration
    from stream.analysis.learning.counts import ratios_of_history, ratios_of_table
    from stream.engine.monitor import Monitor
    from stream.settings import ServiceSettings

    if (counts and (events or kafka)) or not (counts or folder):
        raise InputError(Problem("Give a network and its events, or else --counts"))
    source = Source.of(events, kafka, strict, mapping)
    if folder:
        flags = {"brokers": kafka, "topic_prefix": topic_prefix}
        by_likelihood = method == Method.LIKELIHOOD and not counts
        if by_likelihood and model == "published":
            raise InputError(
                Problem("Only the hazard model has a likelihood", "Use --method counts")
            )
        monitor = Monitor(
            load_network(folder, config, model="hazard" if by_likelihood else model, kafka=flags)
        )
        settings = monitor.settings
    else:
        settings = load_settings(ServiceSettings, [config] if config else [], os.environ, {})
    if counts:
        study = ratios_of_table(counts, settings)
    else:
        fit = calibration.calibrate if method == Method.LIKELIHOOD else ratios_of_history
        study = fit(_gather(monitor, source, since, until), settings)
    if out and out.suffix.lower() == ".toml":
        with replacing(out) as partial:
            partial.write_text(calibration.settings_text(study, settings), encoding="utf-8")
        note(f"Wrote {out}")
        out = None
    emit(study, format, out, report, limit=0)


def _gather(monitor: "Monitor", source: Source, since: str | None, until: str | None) -> "Exposure":
    from stream.analysis.learning.exposure import ExposureCounter

    span_s = time_option("--since", since, monitor), time_option("--until", until, monitor)
    with in_time_order(source.read(monitor, *span_s), *span_s) as (blocks, start_s, end_s):
        if not 0 < end_s - start_s <= _MOST_DAYS * DAY_S:
            message = "The history must last some time, and at most 100 years"
            raise InputError(Problem(message, "Give --since and --until"))
        with progress_bar("Measuring exposure", int((end_s - start_s) / DAY_S) + 1) as advance:
            return ExposureCounter(monitor, start_s, end_s).run(blocks, advance)


def backtest(
    folder: NetworkArgument,
    events: EventsArgument = None,
    since: SinceOption = None,
    until: UntilOption = None,
    kafka: KafkaOption = None,
    topic_prefix: TopicPrefixOption = None,
    mapping: MappingOption = None,
    strict: StrictOption = False,
    model: ModelOption = None,
    config: ConfigOption = None,
    format: FormatOption = Format.TABLE,
    out: OutOption = None,
    report: ReportOption = None,
) -> None:
    """Score past predictions against the outages that followed them."""
    from stream.analysis.learning.backtest import Backtest
    from stream.analysis.replay.run import Steps
    from stream.engine.monitor import Monitor
    from stream.events.batch import Batch, Outage

    source, flags = (
        Source.of(events, kafka, strict, mapping),
        {"brokers": kafka, "topic_prefix": topic_prefix},
    )
    monitor = Monitor(load_network(folder, config, model=model, kafka=flags))
    span_s = time_option("--since", since, monitor), time_option("--until", until, monitor)
    outages: list[Outage] = []

    def noting_outages() -> Iterator[Batch]:
        for batch in source.read(monitor, *span_s):
            outages.extend(report for report in batch.reports if isinstance(report, Outage))
            yield batch

    with in_time_order(noting_outages(), *span_s) as (blocks, start_s, end_s):
        steps = Steps(start_s, end_s, monitor.settings.horizon_h * HOUR_S)
        with progress_bar("Backtesting", len(steps)) as advance:
            study = Backtest(monitor, outages).run(blocks, steps, advance)
    emit(study, format, out, report, limit=0)
