"""gridrisk check"""

import time

from riskcore.errors import InputError
from stream.cli.common import (
    ConfigOption,
    FormatOption,
    NetworkArgument,
    StrictOption,
    load_network,
)
from stream.cli.output import Format, print_json, print_rows, warn


def check(
    folder: NetworkArgument,
    format: FormatOption = Format.TABLE,
    config: ConfigOption = None,
    strict: StrictOption = False,
) -> None:
    """Validate a network and its settings, and count what it holds."""
    from riskcore.network.feeders import UNSUPPLIED
    from riskcore.network.review import review_dates

    network = load_network(folder, config, strict=strict)
    unbuilt = review_dates(network, time.time())
    if strict and unbuilt:
        raise InputError(unbuilt)
    for warning in unbuilt:
        warn(warning)
    warnings = network.warnings + unbuilt
    counts = {
        "devices": network.size,
        "loads": len(network.loads.ids),
        "customers": int(network.loads.customers.sum()),
        "feeders": len(set(network.feeders.names) - {UNSUPPLIED}),
    }
    if format == Format.JSON:
        print_json({**counts, "warnings": [str(warning) for warning in warnings]})
    else:
        print_rows([{**counts, "warnings": len(warnings)}], format)
