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

_COLUMNS = (
    "device",
    "kind",
    "feeder",
    "lost_load_kw",
    "lost_energy_kwh",
    "customer_hours",
    "weighted_customers",
    "impact",
)


def impact(
    folder: NetworkArgument,
    format: FormatOption = Format.TABLE,
    limit: LimitOption = None,
    model: ModelOption = None,
    config: ConfigOption = None,
) -> None:
    """Rank devices by the harm that their failure would do."""
    from riskcore.scoring import Scorer

    rows = Scorer(load_network(folder, config, model=model)).impact_ranking()
    print_rows(rows, format, limit, _COLUMNS)
