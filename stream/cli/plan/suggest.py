"""gridrisk plan suggest"""

from pathlib import Path
from typing import Annotated

import typer

from riskcore import planning
from riskcore.saving import temporary_folder, write_files
from stream.cli.common import (
    ConfigOption,
    ModelOption,
    NetworkArgument,
    load_network,
)
from stream.cli.output import note
from stream.cli.studies import DateOption


def suggest(
    folder: NetworkArgument,
    costs: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Rank per unit of cost: a table of action,cost,device."),
    ] = None,
    top: Annotated[
        int, typer.Option(min=0, metavar="N", help="List the N best projects; 0 for all.")
    ] = 20,
    steps: Annotated[
        int, typer.Option(min=0, metavar="N", help="Choose a sequence of up to N projects.")
    ] = 5,
    candidates: Annotated[
        int | None,
        typer.Option(min=0, metavar="N", help="Evaluate N of each sort of project; 0 for all."),
    ] = None,
    write_network: Annotated[
        Path | None,
        typer.Option(metavar="FOLDER", help="Write the network with the sequence made."),
    ] = None,
    date: DateOption = None,
    model: ModelOption = None,
    config: ConfigOption = None,
) -> "planning.Study":
    """Rank the switches to automate or add, and the ties to reinforce."""
    from riskcore.network.reader import locate
    from riskcore.planning.suggest.tables import check_is_new, write_changed_network

    if write_network:
        check_is_new(write_network)
    network = load_network(folder, config, model=model)
    study = planning.suggest_projects(
        network, date=date, costs=costs, top=top, steps=steps, candidates=candidates
    )
    if write_network:
        with temporary_folder() as draft:
            write_changed_network(locate(folder), study["sequence"], draft, network.settings)
            check_is_new(write_network)
            write_files(write_network, {file.name: file.read_bytes() for file in draft.iterdir()})
        note(f"Wrote {write_network}")
    return study
