"""gridrisk publish"""

from pathlib import Path
from typing import Annotated

import typer

from riskcore.errors import InputError, Problem
from riskcore.saving import temporary_file
from stream.cli.common import (
    ConfigOption,
    KafkaOption,
    MappingOption,
    NetworkArgument,
    StrictOption,
    TagsOption,
    TopicPrefixOption,
    load_network,
)
from stream.cli.history import EVENTS_HELP, report_skipped
from stream.cli.output import print_published, progress_bar


def publish(
    folder: NetworkArgument,
    events: Annotated[list[Path], typer.Argument(metavar="EVENTS...", help=EVENTS_HELP)],
    kafka: KafkaOption = None,
    topic_prefix: TopicPrefixOption = None,
    mapping: MappingOption = None,
    tags: TagsOption = None,
    strict: StrictOption = False,
    config: ConfigOption = None,
) -> None:
    """Send event files to the Kafka topics."""
    from stream.analysis.replay.spool import Spool
    from stream.events.files.intake import Intake
    from stream.events.files.reader import total_bytes
    from stream.kafka.event_sender import publish as send
    from stream.settings import service_settings

    network = load_network(folder, config, kafka, topic_prefix)
    if not service_settings(network.settings).kafka.brokers:
        raise InputError(Problem("No broker is given", "Add --kafka HOST:PORT"))

    intake = Intake(network, mapping=mapping, tags=tags)
    with progress_bar("Publishing", total_bytes(events)) as advance, temporary_file() as file:
        decoded = intake.files(events, advance)
        if strict:
            # What is sent cannot be taken back, so everything is checked first.
            decoded = iter(Spool(file, decoded))
            if intake.skipped:
                raise InputError([*intake.problems(), Problem("Nothing was published")])
        sent = send(network, decoded)
    report_skipped(intake, strict)
    print_published(sent)
