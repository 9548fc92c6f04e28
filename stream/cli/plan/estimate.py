"""gridrisk plan estimate"""

from pathlib import Path
from typing import Annotated

import typer

from stream.cli.common import ConfigOption, FormatOption, LimitOption, read_settings
from stream.cli.output import Format
from stream.cli.studies import OutOption, ReportOption, emit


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
    format: FormatOption = Format.TABLE,
    limit: LimitOption = None,
    out: OutOption = None,
    report: ReportOption = None,
) -> None:
    """Estimate the indices of feeders known only by their totals.

    Required columns: id, customers, transformers, installed_kva, length_km.

    Usual ones: trunk_km, rooms, branches, kind (cable or overhead), rating_a, tie_feeder, area.
    """
    from riskcore.planning import estimate_feeders

    study = estimate_feeders(
        feeders, published=published, sections=sections, settings=read_settings(config)
    )
    emit(study, format, out, report, limit)
