"""gridrisk plan compare"""

from pathlib import Path
from typing import Annotated

import typer

from riskcore import planning
from stream.cli.common import ConfigOption, ModelOption, load_network
from stream.cli.studies import DateOption


def compare(
    before: Annotated[
        Path, typer.Argument(metavar="BEFORE", help="A network's folder, or an example's name.")
    ],
    after: Annotated[Path, typer.Argument(metavar="AFTER", help="Another version of it.")],
    date: DateOption = None,
    model: ModelOption = None,
    config: ConfigOption = None,
) -> "planning.Study":
    """How the indices change between two versions of a network."""
    old, new = (load_network(folder, config, model=model) for folder in (before, after))
    return planning.compare_networks(old, new, date=date)
