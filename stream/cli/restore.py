"""gridrisk restore"""

import math
import time
from typing import TYPE_CHECKING, Annotated

import typer

from riskcore.errors import InputError, Problem
from riskcore.reports.cells import printable
from riskcore.saving import temporary_file
from stream.cli.advice import AtOption
from stream.cli.common import FormatOption, LimitOption, NetworkArgument
from stream.cli.history import EventSource, time_option
from stream.cli.output import Format, note, print_json, print_rows, warn
from stream.cli.studies import OutOption, ReportOption

if TYPE_CHECKING:
    from stream.engine.monitor import Monitor

_SUSPECTS_SHOWN = 20


def restore(
    folder: NetworkArgument,
    at: AtOption = None,
    fail: Annotated[
        str | None, typer.Option(metavar="DEVICE", help="Plan as if this device failed too.")
    ] = None,
    *,
    source: EventSource,
    format: FormatOption = Format.TABLE,
    limit: LimitOption = None,
    out: OutOption = None,
    report: ReportOption = None,
) -> None:
    """The open faults, the steps that restore supply, and where to patrol after a trip."""
    from stream.analysis.advice.briefing import Briefing, as_study, with_doubts
    from stream.analysis.advice.briefing_text import briefing_lines
    from stream.analysis.advice.restoration import Step
    from stream.events.batch import Batch, Outage

    monitor = source.new_monitor(folder)
    if fail is not None and fail not in monitor.network.device_index:
        mend = "Give an id of the devices table"
        raise InputError(Problem(f"There is no device {fail!r}", mend, field="--fail"))
    if fail is None and not (source.events or monitor.settings.kafka.brokers):
        mend = "Give event files, --kafka or --fail"
        raise InputError(Problem("With no events, it is not known what has failed", mend))
    _replay(monitor, source, time_option("--at", at, monitor))
    if fail is not None:
        monitor.assume(Batch(reports=[Outage(monitor.now_s, fail)]))
    answer = with_doubts(Briefing.of(monitor.view).answer(), monitor.view.findings)
    assumed = [] if fail is None else [f"The failure of {fail} is only assumed."]
    answer["warnings"][:0] = assumed
    name = monitor.network.name
    for warning in answer["warnings"]:
        warn(warning)
    for path in filter(None, (out, report)):
        as_study(answer, name, in_words=path == report).save(path)
        note(f"Wrote {path}")
    if format == Format.JSON:
        print_json(answer)
    elif format == Format.CSV:
        print_rows(as_study(answer, name)["steps"], format, limit, ["step", *Step.__annotations__])
    else:
        suspects = _SUSPECTS_SHOWN if limit is None else limit or None
        print(*map(printable, assumed), *briefing_lines(answer, suspects), sep="\n")


def _replay(monitor: "Monitor", source: EventSource, at_s: float | None) -> None:
    from stream.analysis.advice.trips import replay_through_trips

    if at_s is None and not source.events:
        at_s = time.time() // 1

    def read_from(since_s: float | None) -> None:
        with temporary_file() as spool:
            replay_through_trips(monitor, source.read(monitor, since_s, at_s), at_s, spool)

    read_from(at_s)
    if math.isinf(monitor.now_s):
        raise InputError(Problem("There are no events to take the time from", "Give --at"))
    # Files are read whole. Topics are read from a time, which must be that of the first trip.
    if not source.events and (trips := monitor.view.interruption.trips):
        monitor.reset()
        read_from(min(trip.start_s for trip in trips) - 1)
