"""gridrisk serve"""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from stream.cli.common import (
    ConfigOption,
    KafkaOption,
    ModelOption,
    NetworkArgument,
    PortOption,
    TopicPrefixOption,
    load_network,
)

if TYPE_CHECKING:
    from riskcore.network.model import Network


class Clock(StrEnum):
    """The choices of --clock."""

    WALL = "wall"
    EVENT = "event"


def serve(
    folder: NetworkArgument,
    state: Annotated[
        Path | None,
        typer.Option(help="Keep events and alerts in this file, so that they survive a restart."),
    ] = None,
    poll: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME", help="Poll a weather service: metar, nws or open-meteo. Repeatable."
        ),
    ] = None,
    kafka: KafkaOption = None,
    topic_prefix: TopicPrefixOption = None,
    host: Annotated[
        str | None, typer.Option(help="Listen on this address instead of 127.0.0.1.")
    ] = None,
    port: PortOption = None,
    clock: Annotated[
        Clock | None, typer.Option(help="Now is the wall clock, or the newest event's time.")
    ] = None,
    read_only: Annotated[
        bool, typer.Option("--read-only", help="Show the whole network, and write nothing.")
    ] = False,
    model: ModelOption = None,
    config: ConfigOption = None,
) -> None:
    """Score a network live, from Kafka or from events posted over HTTP."""
    from riskcore.network.reader import locate
    from stream.cli.run_service import serve as run
    from stream.feeds.embedded import with_checked_polls
    from stream.runtime.reload import Files

    server = {"host": host, "port": port, "clock": clock, "read_only": read_only or None}

    def read() -> "Network":
        network = load_network(folder, config, kafka, topic_prefix, model=model, server=server)
        return with_checked_polls(network, poll or ())

    run(Files(locate(folder), config, read), state)
