"""gridrisk plan compare"""

from pathlib import Path
from typing import Annotated

import typer

from stream.cli.common import ConfigOption, FormatOption, LimitOption, ModelOption, load_network
from stream.cli.output import Format
from stream.cli.studies import DateOption, OutOption, ReportOption, emit


def compare(
    before: Annotated[
        Path, typer.Argument(metavar="BEFORE", help="A network's folder, or an example's name.")
    ],
    after: Annotated[Path, typer.Argument(metavar="AFTER", help="Another version of it.")],
    date: DateOption = None,
    model: ModelOption = None,
    config: ConfigOption = None,
    format: FormatOption = Format.TABLE,
    limit: LimitOption = None,
    out: OutOption = None,
    report: ReportOption = None,
) -> None:
    """How the indices change between two versions of a network."""
    from riskcore.planning import compare_networks

    old, new = (load_network(folder, config, model=model) for folder in (before, after))
    emit(compare_networks(old, new, date=date), format, out, report, limit)
