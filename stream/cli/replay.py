"""gridrisk replay"""

import json
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from enum import StrEnum
from itertools import chain, islice, tee
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from riskcore.errors import InputError, Problem
from riskcore.reports.cells import Row
from riskcore.saving import replacing, temporary_file
from riskcore.times import format_time
from stream.cli.common import LimitOption, NetworkArgument
from stream.cli.history import EventSource, SinceOption, UntilOption, time_option
from stream.cli.output import Format, print_rows, progress_bar, warn

if TYPE_CHECKING:
    from stream.analysis.replay.alert_log import AlertLog
    from stream.analysis.replay.run import Steps
    from stream.analysis.replay.timeline import Timeline
    from stream.engine.monitor import Monitor
    from stream.engine.view import Ranking

_TABLE_ROWS = 20
_NOTICES_TOLD = "reverse_flow", "loading_not_allocated"
# Their lists of devices change all through a history, and the alerts name each fault.
_TOLD_ONCE = "not_commissioned", "fault", "fault_lapsed"
_MOST_WARNINGS = 100
_ALERT_COLUMNS = (
    "time",
    "feeder",
    "action",
    "level",
    "type",
    "device",
    "cause",
    "customers",
    "reason",
)


class ReplayFormat(StrEnum):
    """The choices of this command's --format."""

    TABLE = "table"
    JSON = "json"
    CSV = "csv"
    GEOJSON = "geojson"


class Sort(StrEnum):
    """The choices of --sort."""

    RISK = "risk"
    CUSTOMER_MINUTES = "customer_minutes"


def replay(
    folder: NetworkArgument,
    at: Annotated[
        str | None, typer.Option(metavar="TIME", help="Rank the devices at this time.")
    ] = None,
    since: SinceOption = None,
    until: UntilOption = None,
    step: Annotated[
        int, typer.Option(metavar="S", min=1, max=10**9, help="Seconds between steps.")
    ] = 60,
    openmetrics: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write each step's metrics for Prometheus.")
    ] = None,
    *,
    source: EventSource,
    limit: LimitOption = None,
    sort: Annotated[
        Sort, typer.Option(help="With --at, rank by risk or by expected customer-minutes.")
    ] = Sort.RISK,
    output: Annotated[
        ReplayFormat,
        typer.Option("--format", help="A table for people; json, csv or, with --at, geojson."),
    ] = ReplayFormat.TABLE,
) -> None:
    """Score past events: the ranking at one time, or a timeline with each device's peak."""
    from stream.analysis.replay.alert_log import AlertLog
    from stream.analysis.replay.run import Steps, replay_steps, replay_to
    from stream.analysis.replay.timeline import Timeline

    if output == ReplayFormat.GEOJSON and at is None:
        raise InputError(Problem("GeoJSON shows one time", "Give --at"))
    if sort != Sort.RISK and at is None:
        raise InputError(Problem("--sort orders the ranking at one time", "Give --at"))
    format = Format.JSON if output == ReplayFormat.GEOJSON else Format(output.value)
    if at is not None and (since is not None or until is not None):
        raise InputError(Problem("--at excludes --since and --until", "Give one time or a range"))
    if at is not None and openmetrics:
        raise InputError(Problem("--at excludes --openmetrics", "Give --since and --until"))
    monitor = source.new_monitor(folder)
    if limit is None and format == Format.TABLE:
        limit = _TABLE_ROWS

    warned: set[str] = set()
    if (at_s := time_option("--at", at, monitor)) is not None:
        replay_to(monitor, source.read(monitor, at_s, at_s), at_s)
        _warn_once(monitor, warned)
        if output == ReplayFormat.GEOJSON:
            _print_geojson(monitor, limit, sort.value)
        else:
            _print_ranking(monitor, format, limit, sort.value)
        return
    with ExitStack() as stack:
        timeline = Timeline(monitor.view, stack.enter_context(temporary_file()))
        alerts = AlertLog(stack.enter_context(temporary_file()))
        monitor.on_alert_events(alerts.record)
        export = stack.enter_context(_exporting(monitor, alerts, openmetrics, step))
        blocks, start_s, end_s = stack.enter_context(source.in_time_order(monitor, since, until))
        steps = Steps(start_s, end_s, step)
        with progress_bar("Replaying", len(steps)) as advance:
            observers = timeline.watch, lambda _: _warn_once(monitor, warned)
            for _ in replay_steps(monitor, blocks, steps, observers):
                timeline.record()
                export()
                advance(1)
        _print_timeline(timeline, alerts, steps, format, limit)


def _print_ranking(monitor: "Monitor", format: Format, limit: int | None, by: "Ranking") -> None:
    from stream.views.ranking_table import ranking_summaries

    # One row past the limit shows whether there are more.
    blocks = monitor.view.row_blocks(monitor.view.ranked(limit + 1 if limit else None, by=by))
    rows: Iterable[Row] = chain.from_iterable(blocks)
    if format == Format.TABLE and by == "risk":
        rows = ranking_summaries(rows)
    elif format == Format.TABLE:
        rows, whole = tee(rows)
        rows = (
            {name: value for name, value in summary.items() if name != "exp. kWh"}
            | {"cust. min": row["expected_customer_minutes"]}
            for summary, row in zip(ranking_summaries(rows), whole, strict=True)
        )
    print_rows(rows, format, limit)


def _print_geojson(monitor: "Monitor", limit: int | None, by: "Ranking") -> None:
    from riskcore.geojson import feature_collection, placement_warning

    if warning := placement_warning(monitor.network.nodes):
        warn(warning)
    blocks = monitor.view.row_blocks(monitor.view.ranked(limit or None, by=by))
    for piece in feature_collection(monitor.network, blocks):
        print(piece, end="")


@contextmanager
def _exporting(
    monitor: "Monitor", alerts: "AlertLog", path: Path | None, step_s: int
) -> Iterator[Callable[[], None]]:
    """Yields a function that takes the present metrics, and writes them all at the end."""
    if path is None:
        yield lambda: None
        return
    from stream.metrics.backfill import LOOK_BACK_S, Backfill

    if step_s > LOOK_BACK_S:
        warn(f"Prometheus will show gaps between steps that are over {LOOK_BACK_S} s apart.")
    with replacing(path) as partial, temporary_file() as spool:
        backfill = Backfill(monitor.view, alerts.counts, step_s, spool)
        yield backfill.record
        with partial.open("w", encoding="utf-8", newline="\n") as file:
            backfill.write(file)


def _warn_once(monitor: "Monitor", warned: set[str]) -> None:
    view = monitor.view
    for finding in view.findings_but_faults if "fault" in warned else view.findings:
        warning = str(finding)
        key = finding.code if finding.code in _TOLD_ONCE else warning
        is_told = finding.severity != "notice" or finding.code in _NOTICES_TOLD
        if is_told and key not in warned and len(warned) <= _MOST_WARNINGS:
            warned.add(key)
            if len(warned) > _MOST_WARNINGS:
                warn("Further warnings are not shown; narrow --since and --until to see them.")
            else:
                warn(f"{format_time(monitor.now_s)}: {warning}")


def _print_timeline(
    timeline: "Timeline", alerts: "AlertLog", steps: "Steps", format: Format, limit: int | None
) -> None:
    since, until = format_time(steps.start_s), format_time(steps.end_s)
    if format == Format.CSV:
        print_rows(timeline.steps, format)
    elif format == Format.JSON:
        # The lists are streamed, so the object around them is written in pieces.
        head = json.dumps({"since": since, "until": until, "step_s": steps.step_s})
        print(head.removesuffix("}") + ', "timeline": ', end="")
        print_rows(timeline.steps, format)
        print(', "peaks": ', end="")
        print_rows(islice(timeline.peaks(), limit or None), format)
        print(', "alerts": ', end="")
        print_rows(alerts.rows, format)
        print(f', "alert_summary": {json.dumps(alerts.summary())}}}')
    else:
        shown = ", the worst of each period" if len(steps) > _TABLE_ROWS else ""
        print(f"Timeline from {since} to {until} ({len(steps):,} steps{shown})")
        rows = (
            {
                "time": step["time"],
                "top device": step["device"],
                "risk": step["risk"],
                "cause": step["cause"],
                "total risk": step["total_risk"],
                "exp. kWh": step["expected_kwh"],
                "warning": step["levels"]["warning"],
                "critical": step["levels"]["critical"],
            }
            for step in timeline.worst_steps(_TABLE_ROWS)
        )
        print_rows(rows, format)
        print("\nPeak risk of each device")
        print_rows(timeline.peaks(), format, limit)
        raised, notifications, busiest = alerts.summary().values()
        print(
            f"\nAlerts raised: {raised:,}. Notifications by feeder: {notifications:,}, "
            f"at most {busiest:,} in ten minutes"
        )
        if notifications:
            notified = (row for row in alerts.rows if row["notify"])
            print_rows(({k: row.get(k) for k in _ALERT_COLUMNS} for row in notified), format, limit)
