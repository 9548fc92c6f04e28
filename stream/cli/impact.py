"""gridrisk impact"""

from stream.cli.common import (
    ConfigOption,
    FormatOption,
    LimitOption,
    ModelOption,
    NetworkArgument,
    load_network,
)
from stream.cli.output import Format, print_rows


def impact(
    folder: NetworkArgument,
    format: FormatOption = Format.TABLE,
    limit: LimitOption = None,
    model: ModelOption = None,
    config: ConfigOption = None,
) -> None:
    """Rank devices by the harm that their failure would do."""
    from riskcore.rows import ImpactRow
    from riskcore.scoring import Scorer

    rows = Scorer(load_network(folder, config, model=model)).impact_ranking()
    print_rows(rows, format, limit, list(ImpactRow.__annotations__))
