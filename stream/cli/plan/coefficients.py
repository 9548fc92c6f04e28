"""gridrisk plan coefficients"""

import os
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from riskcore import planning
from riskcore.errors import InputError, Problem
from stream.cli.common import (
    ConfigOption,
    ModelOption,
    load_network,
    read_settings,
)
from stream.cli.output import note
from stream.cli.studies import DateOption


def coefficients(
    feeders: Annotated[
        Path,
        typer.Argument(
            metavar="FEEDERS.csv|NETWORK",
            help="A table, the example county, or a network to derive the table from.",
        ),
    ],
    projects: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A table of projects, or the example county-projects."),
    ] = None,
    save_inputs: Annotated[
        Path | None,
        typer.Option(metavar="FILE.csv", help="Write the table derived from a network, to edit."),
    ] = None,
    date: DateOption = None,
    model: ModelOption = None,
    config: ConfigOption = None,
) -> "planning.Study":
    """Fault and planned outage hours from coefficients, and what each project saves.

    Required columns: id, customers, sections, and overhead_km or cable_km.

    Usual ones: transferable_share, dual_supply_share, automated_share, branch_share, supply_unit,
    grid, county. A project has id, feeder, year, cost and the new values of any figures.
    """
    from riskcore.reports.study import checked_suffix

    if _is_network(feeders):
        if save_inputs:
            checked_suffix(save_inputs, (".csv",))
        network = load_network(feeders, config, model=model)
        study = planning.apply_coefficients(network, projects=projects, date=date)
    else:
        flags = {"--save-inputs": save_inputs, "--date": date, "--model": model}
        if given := [flag for flag, value in flags.items() if value is not None]:
            message = f"Only a network takes {' and '.join(given)}"
            raise InputError(Problem(message, "A table's figures go in its columns", str(feeders)))
        study = planning.apply_coefficients(
            feeders, projects=projects, settings=read_settings(config)
        )
    if save_inputs:
        replace(study, main_table="derived_inputs").save(save_inputs)
        note(f"Wrote {save_inputs}")
    return study


def _is_network(path: Path) -> bool:
    from riskcore.network.reader import locate, table_finder
    from riskcore.planning.inputs import example_tables

    try:
        found = locate(path)
    except InputError as error:
        if os.path.lexists(path) or str(path) in example_tables("coefficients"):
            return False
        mend = f"Give a table of feeders, such as the example county. Or: {error.problems[0].mend}"
        raise InputError(Problem("No such file or folder", mend, str(path))) from None
    return found.is_dir() or table_finder(found)("devices") is not None
