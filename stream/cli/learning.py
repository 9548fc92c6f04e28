"""gridrisk calibrate and backtest"""

import tomllib
from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from riskcore.errors import InputError, Problem
from riskcore.saving import replacing
from riskcore.times import DAY_S, HOUR_S
from stream.cli.common import FormatOption, Model, NetworkArgument, read_settings
from stream.cli.history import EventSource, SinceOption, UntilOption
from stream.cli.output import Format, note, progress_bar
from stream.cli.studies import ReportOption, emit, ending_in

if TYPE_CHECKING:
    from riskcore.reports.study import Study

_MOST_DAYS = 36_525
_FIT_HEADING = "# Written by gridrisk calibrate."
_FIT_TABLES = {"environment", "overload", "classes"}
_LARGEST_FIT_BYTES = 1 << 20


class Method(StrEnum):
    """The choices of --method."""

    LIKELIHOOD = "likelihood"
    COUNTS = "counts"


def is_earlier_fit(path: Path) -> bool:
    """Whether calibrate wrote the file, and nobody has added other tables to it.

    Fitting again from such a file may replace it, since the new fit takes its place.
    """
    try:
        if not path.is_file() or path.stat().st_size > _LARGEST_FIT_BYTES:
            return False
        text = path.read_text(encoding="utf-8-sig")
        return text.startswith(_FIT_HEADING) and tomllib.loads(text).keys() <= _FIT_TABLES
    except (OSError, ValueError, RecursionError):
        return False


def calibrate(
    folder: Annotated[
        Path | None, typer.Argument(metavar="NETWORK", help="Not needed with --counts.")
    ] = None,
    method: Annotated[
        Method, typer.Option(help="Maximum likelihood, or plain ratios.")
    ] = Method.LIKELIHOOD,
    counts: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Take plain ratios from a table of counts.")
    ] = None,
    since: SinceOption = None,
    until: UntilOption = None,
    *,
    source: EventSource,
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
    from stream.analysis.learning import calibration
    from stream.analysis.learning.counts import ratios_of_history, ratios_of_table
    from stream.analysis.learning.exposure import ExposureCounter

    if counts and not (source.events or source.kafka):
        settings = source.new_monitor(folder).settings if folder else read_settings(source.config)
        study = ratios_of_table(counts, settings)
    elif folder and not counts:
        if method == Method.LIKELIHOOD:
            if source.model == Model.PUBLISHED:
                message = "Only the hazard model has a likelihood"
                raise InputError(Problem(message, "Use --method counts"))
            source = replace(source, model=Model.HAZARD)
        monitor = source.new_monitor(folder)
        with source.in_time_order(monitor, since, until) as (blocks, start_s, end_s):
            if not 0 < (days := (end_s - start_s) / DAY_S) <= _MOST_DAYS:
                message = "The history must last some time, and at most 100 years"
                raise InputError(Problem(message, "Give --since and --until"))
            with progress_bar("Measuring exposure", int(days) + 1) as advance:
                exposure = ExposureCounter(monitor, start_s, end_s).run(blocks, advance)
        fit = calibration.calibrate if method == Method.LIKELIHOOD else ratios_of_history
        settings = monitor.settings
        study = fit(exposure, settings)
    else:
        raise InputError(Problem("Give a network and its events, or else --counts"))
    if out and out.suffix.lower() == ".toml":
        with replacing(out) as partial:
            partial.write_text(calibration.settings_text(study, settings), encoding="utf-8")
        note(f"Wrote {out}")
        out = None
    emit(study, format, out, report, limit=0)


def backtest(
    folder: NetworkArgument,
    since: SinceOption = None,
    until: UntilOption = None,
    *,
    source: EventSource,
) -> "Study":
    """Score past predictions against the outages that followed them."""
    from stream.analysis.learning.backtest import Backtest
    from stream.analysis.replay.run import Steps
    from stream.events.batch import Batch, Outage

    monitor, outages = source.new_monitor(folder), list[Outage]()

    def keep_outages(batch: Batch) -> None:
        outages.extend(
            report for report in batch.reports if isinstance(report, Outage) and report.is_failure
        )

    with source.in_time_order(monitor, since, until, keep_outages) as (blocks, start_s, end_s):
        steps = Steps(start_s, end_s, monitor.settings.horizon_h * HOUR_S)
        with progress_bar("Backtesting", len(steps)) as advance:
            return Backtest(monitor, outages).run(blocks, steps, advance)
