"""gridrisk serve"""

from functools import partial
from typing import Annotated

import typer

from stream.cli.common import (
    ClockOption,
    ConfigOption,
    HostOption,
    KafkaOption,
    ModelOption,
    NetworkArgument,
    PortOption,
    TopicPrefixOption,
    load_network,
)


def serve(
    folder: NetworkArgument,
    kafka: KafkaOption = None,
    topic_prefix: TopicPrefixOption = None,
    host: HostOption = None,
    port: PortOption = None,
    clock: ClockOption = None,
    read_only: Annotated[
        bool, typer.Option("--read-only", help="Show all workers' shares, and write nothing.")
    ] = False,
    model: ModelOption = None,
    config: ConfigOption = None,
) -> None:
    """Score a network live, from Kafka or from events posted over HTTP."""
    from riskcore.network.reader import locate
    from stream.cli.run_service import serve as run
    from stream.runtime.reload import Files

    read = partial(
        load_network,
        folder,
        config,
        model=model,
        kafka={"brokers": kafka, "topic_prefix": topic_prefix},
        server={"host": host, "port": port, "clock": clock, "read_only": read_only or None},
    )
    run(Files(locate(folder), config, read))
