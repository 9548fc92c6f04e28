"""gridrisk plan indices"""

from typing import Annotated

import typer

from riskcore import planning
from stream.cli.common import (
    ConfigOption,
    ModelOption,
    NetworkArgument,
    load_network,
)
from stream.cli.studies import DateOption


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
) -> "planning.Study":
    """Exact yearly indices of a network, by load, feeder, area and system."""
    network = load_network(folder, config, model=model)
    return planning.compute_indices(network, date=date, top=top, check_voltage=check_voltage)
