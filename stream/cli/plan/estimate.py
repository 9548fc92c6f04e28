"""gridrisk plan estimate"""

from pathlib import Path
from typing import Annotated

import typer

from riskcore import planning
from stream.cli.common import ConfigOption, read_settings


def estimate(
    feeders: Annotated[
        Path,
        typer.Argument(metavar="FEEDERS.csv", help="A table, or the example three-feeders."),
    ],
    published: Annotated[
        bool,
        typer.Option("--published", help="As the paper: the breaker and branch rooms never fail."),
    ] = False,
    sections: Annotated[
        bool, typer.Option("--sections", help="List each section, with its transfer rate.")
    ] = False,
    config: ConfigOption = None,
) -> "planning.Study":
    """Estimate the indices of feeders known only by their totals.

    Required columns: id, customers, transformers, installed_kva, length_km.

    Usual ones: trunk_km, rooms, branches, kind (cable or overhead), rating_a, tie_feeder, area.
    """
    return planning.estimate_feeders(
        feeders, published=published, sections=sections, settings=read_settings(config)
    )
