"""gridrisk storm"""

import math
import time
from typing import Annotated

import typer

from stream.cli.common import (
    ConfigOption,
    DurationOption,
    NetworkArgument,
    TopicPrefixOption,
    load_network,
)
from stream.cli.output import note, print_published

_FASTEST = 3000


def storm(
    folder: NetworkArgument,
    # Never taken from the settings, which may name the real brokers.
    kafka: Annotated[str, typer.Option(metavar="HOST:PORT", help="Brokers, comma-separated.")],
    topic_prefix: TopicPrefixOption = None,
    speed: Annotated[
        float, typer.Option(metavar="N", help="Play the 12-hour storm N times as fast.")
    ] = 12,
    duration: DurationOption = None,
    config: ConfigOption = None,
) -> None:
    """Send an invented storm to Kafka, dated now.

    Workers cannot tell its events from real ones: never use a control room's topics.
    """
    if not kafka.strip():
        raise typer.BadParameter("give HOST:PORT", param_hint="--kafka")
    if not 1 <= speed <= _FASTEST:
        raise typer.BadParameter(f"give a number from 1 to {_FASTEST}", param_hint="--speed")

    from stream.demo.live import live_steps
    from stream.demo.storm import CYCLE_S, Storm
    from stream.events.files.chunks import RawChunk
    from stream.events.files.intake import Intake
    from stream.kafka.event_sender import publish

    network = load_network(folder, config, kafka, topic_prefix)
    script, intake, sent = Storm(network), Intake(network), 0
    note(f"Sending invented events to {kafka}: a storm every {CYCLE_S / speed / 60:.3g} minutes.")
    start_s = time.time()
    end_s = start_s + (math.inf if duration is None else duration)
    for due_s, messages in live_steps(script, start_s, speed):
        time.sleep(max(0.0, min(due_s, end_s) - time.time()))
        if due_s > end_s:
            break
        chunk = RawChunk(messages, None, "the storm", range(len(messages)))
        sent += publish(network, intake.topics([chunk]))
    print_published(sent)
