"""gridrisk outlook and what-if"""

import time
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer.core import TyperCommand

from stream.cli.common import FormatOption, LimitOption, NetworkArgument
from stream.cli.history import EventSource, time_option
from stream.cli.output import Format
from stream.cli.studies import OutOption, ReportOption, emit

if TYPE_CHECKING:
    from riskcore.reports.study import Study
    from stream.engine.monitor import Monitor

_ORDER = "gridrisk.option_order"
AtOption = Annotated[
    str | None,
    typer.Option("--at", metavar="TIME", help="Default: the files' last event; with none, now."),
]
TopOption = Annotated[int, typer.Option(min=0, metavar="N", help="List N devices; 0 for all.")]


class InTypedOrder(TyperCommand):
    """Notes the order of its options, since the order of switching decides whether it is safe."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        ctx.meta[_ORDER] = [each.name for each in self.make_parser(ctx).parse_args(list(args))[2]]
        return super().parse_args(ctx, args)


def _devices(flag: str, meaning: str) -> object:
    return typer.Option(flag, metavar="DEVICE", help=f"{meaning} May be repeated.")


def _monitor_at(folder: Path, source: EventSource, at: str | None) -> "Monitor":
    from stream.analysis.replay.run import replay_to

    monitor = source.new_monitor(folder)
    at_s = time_option("--at", at, monitor)
    if at_s is None and source.events:
        with source.in_time_order(monitor) as (blocks, _, last_s):
            replay_to(monitor, (batch for _, batch in blocks), last_s)
    else:
        at_s = time.time() // 1 if at_s is None else at_s
        replay_to(monitor, source.read(monitor, at_s, at_s), at_s)
    return monitor


def outlook(
    folder: NetworkArgument,
    at: AtOption = None,
    hours: Annotated[int, typer.Option(min=1, max=72, metavar="N", help="How far to look.")] = 72,
    top: TopOption = 100,
    *,
    source: EventSource,
    format: FormatOption = Format.TABLE,
    limit: LimitOption = None,
    out: OutOption = None,
    report: ReportOption = None,
) -> None:
    """Risk by hour for up to three days, from forecasts and scheduled works."""
    from stream.analysis.advice.outlook import look_ahead

    study = look_ahead(_monitor_at(folder, source, at).view, hours, top)
    if format == Format.TABLE and not (out or report):
        study = replace(study, untabled=["feeder_hours", "device_hours"])
    emit(study, format, out, report, limit)


def what_if(
    context: typer.Context,
    folder: NetworkArgument,
    at: AtOption = None,
    close: Annotated[list[str] | None, _devices("--close", "Close it.")] = None,
    open_: Annotated[list[str] | None, _devices("--open", "Open it.")] = None,
    out_of_service: Annotated[
        list[str] | None, _devices("--out-of-service", "Take it out.")
    ] = None,
    gust_ms: Annotated[
        float | None, typer.Option(metavar="M/S", help="Assume these gusts.")
    ] = None,
    rain_mm_h: Annotated[
        float | None, typer.Option(metavar="MM/H", help="Assume this rain.")
    ] = None,
    lightning: Annotated[bool, typer.Option("--lightning", help="Assume lightning.")] = False,
    zone: Annotated[
        str | None, typer.Option(help="Assume that weather here, not everywhere.")
    ] = None,
    feeders: Annotated[
        int,
        typer.Option(min=0, max=100, metavar="N", help="Seek moves for the N riskiest feeders."),
    ] = 3,
    top: TopOption = 20,
    *,
    source: EventSource,
) -> "Study":
    """The change in risk from switching, a planned outage or weather, and moves worth making."""
    from stream.analysis.advice.what_if import what_if as work_out

    states = {"close": "closed", "open_": "open", "out_of_service": "out_of_service"}
    left = dict(
        zip(states, (iter(each or ()) for each in (close, open_, out_of_service)), strict=True)
    )
    changes: list[dict[str, object]] = [
        {"type": "switching", "device": next(left[option]), "state": states[option]}
        for option in context.meta[_ORDER]
        if option in states
    ]
    if gust_ms is not None or rain_mm_h is not None or lightning:
        measures = {"gust_ms": gust_ms, "rain_mm_h": rain_mm_h, "lightning": lightning or None}
        changes.append({"type": "weather", "zone": zone, **measures})
    elif zone:
        raise typer.BadParameter("add --gust-ms, --rain-mm-h or --lightning", param_hint="--zone")
    return work_out(_monitor_at(folder, source, at), changes, top, feeders)
