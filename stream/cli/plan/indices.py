"""gridrisk plan indices"""

from typing import Annotated

import typer

from stream.cli.common import (
    ConfigOption,
    FormatOption,
    LimitOption,
    ModelOption,
    NetworkArgument,
    load_network,
)
from stream.cli.output import Format
from stream.cli.studies import DateOption, OutOption, ReportOption, emit


def indices(
    folder: NetworkArgument,
    date: DateOption = None,
    top: Annotated[
        int, typer.Option(min=0, metavar="N", help="List the N worst devices; 0 for all.")
    ] = 20,
    check_voltage: Annotated[
        bool, typer.Option("--check-voltage", help="Limit each tie's transfer by a power flow.")
    ] = False,
    model: ModelOption = None,
    config: ConfigOption = None,
    format: FormatOption = Format.TABLE,
    limit: LimitOption = None,
    out: OutOption = None,
    report: ReportOption = None,
) -> None:
    """Exact yearly indices of a network, by load, feeder, area and system."""
    from riskcore.planning import compute_indices

    network = load_network(folder, config, model=model)
    study = compute_indices(network, date=date, top=top, check_voltage=check_voltage)
    emit(study, format, out, report, limit)
