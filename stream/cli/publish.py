"""gridrisk publish"""

import pickle
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO, TYPE_CHECKING, Annotated

import typer

from riskcore.errors import InputError, Problem
from stream.cli.common import (
    ConfigOption,
    KafkaOption,
    NetworkArgument,
    StrictOption,
    TopicPrefixOption,
    load_network,
)
from stream.cli.reading import EVENTS_HELP, MappingOption, progress_bar, report_skipped

if TYPE_CHECKING:
    from stream.events.files.intake import Decoded


def publish(
    folder: NetworkArgument,
    events: Annotated[list[Path], typer.Argument(metavar="EVENTS...", help=EVENTS_HELP)],
    kafka: KafkaOption = None,
    topic_prefix: TopicPrefixOption = None,
    mapping: MappingOption = None,
    strict: StrictOption = False,
    config: ConfigOption = None,
) -> None:
    """Send event files to the Kafka topics."""
    from stream.events.files.intake import Intake
    from stream.events.files.reader import total_bytes
    from stream.kafka.event_sender import publish as send
    from stream.settings import service_settings

    network = load_network(folder, config, kafka={"brokers": kafka, "topic_prefix": topic_prefix})
    if not service_settings(network.settings).kafka.brokers:
        raise InputError(Problem("No broker is given", "Add --kafka HOST:PORT"))

    intake = Intake(network, mapping=mapping)
    with progress_bar("Publishing", total_bytes(events)) as advance, TemporaryFile() as spool:
        decoded = intake.files(events, advance)
        if strict:
            # What is sent cannot be taken back, so everything is checked first.
            decoded = _read_ahead(decoded, spool)
            if intake.skipped:
                raise InputError([*intake.problems(), Problem("Nothing was published")])
        sent = send(network, decoded)
    report_skipped(intake, strict)
    print(f"Published {sent} {'event' if sent == 1 else 'events'}.")


def _read_ahead(decoded: "Decoded", spool: IO[bytes]) -> "Decoded":
    count = 0
    for pair in decoded:
        pickle.dump(pair, spool)
        count += 1
    spool.seek(0)
    return (pickle.load(spool) for _ in range(count))
