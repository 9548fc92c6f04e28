"""gridrisk connect"""

import signal
import sys
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from riskcore.errors import InputError, Problem
from stream.cli.common import (
    ConfigOption,
    KafkaOption,
    MappingOption,
    NetworkArgument,
    TagsOption,
    TopicPrefixOption,
    load_network,
)

if TYPE_CHECKING:
    from riskcore.network.model import Network


def connect(
    folder: NetworkArgument,
    kafka: KafkaOption = None,
    topic_prefix: TopicPrefixOption = None,
    source: Annotated[
        list[str] | None,
        typer.Option("--from", metavar="TOPIC", help="Another system's topic. Repeatable."),
    ] = None,
    mapping: MappingOption = None,
    tags: TagsOption = None,
    poll: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME", help="Poll a weather service: metar, nws or open-meteo. Repeatable."
        ),
    ] = None,
    host: Annotated[
        str | None, typer.Option(help="Serve metrics on this address instead of 127.0.0.1.")
    ] = None,
    port: Annotated[
        int | None,
        typer.Option(min=0, max=65535, help="Serve metrics on this port instead of 6067."),
    ] = None,
    retire: Annotated[
        list[str] | None,
        typer.Option(metavar="FEED", help="Tell the workers not to expect this feed, and end."),
    ] = None,
    config: ConfigOption = None,
) -> None:
    """Turn other systems' topics and weather services into events on Kafka."""
    # Nothing has to be saved before the event loop runs, and a large network loads for a while.
    for number in (signal.SIGINT, signal.SIGTERM) if not retire else ():
        signal.signal(number, lambda *_: sys.exit(0))
    import asyncio
    import gc
    import logging

    from stream.connect import app, retirement
    from stream.connect.feeds import Feeds
    from stream.feeds.polling import with_polls
    from stream.kafka.connection import one_attempt
    from stream.settings import service_settings

    if (mapping or tags) and not source:
        raise InputError(Problem("--mapping and --tags describe a topic", "Add --from TOPIC"))
    if retire and (source or poll):
        raise InputError(Problem("--retire starts no feed", "Leave out --from and --poll"))
    network = load_network(folder, config, kafka, topic_prefix, server={"host": host})
    settings = service_settings(network.settings).kafka
    if not settings.brokers:
        raise InputError(Problem("No broker is given", "Add --kafka HOST:PORT"))
    if retire:
        with one_attempt(settings):
            asyncio.run(retirement.retire(settings, retire))
        print(f"The workers no longer expect {', '.join(retire)}.")
        return

    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s", level=logging.WARNING)
    logging.getLogger("stream").setLevel(logging.INFO)
    feeds = Feeds(with_polls(_with_topics(network, source or [], mapping, tags), poll or ()))
    gc.freeze()  # otherwise each full garbage collection would visit every device's id
    asyncio.run(app.run(feeds, port))


def _with_topics(
    network: "Network", topics: list[str], mapping: Path | None, tags: Path | None
) -> "Network":
    """Adds a feed for each topic. Its flags go over the keys that the settings give it."""
    from pydantic import ValidationError

    from riskcore.wording import quoted
    from stream.settings import Feed, service_settings

    settings = service_settings(network.settings)
    flags = {key: str(path) for key, path in (("mapping", mapping), ("tags", tags)) if path}
    feeds = [f.model_copy(update=flags) if f.topic in topics else f for f in settings.feeds]
    for topic in topics:
        try:
            if all(feed.topic != topic for feed in feeds):
                feeds.append(Feed.model_validate({"topic": topic, **flags}))
        except ValidationError:
            mend = "Use at most 249 letters, digits, dots, hyphens and underscores"
            message = f"{quoted(topic)} is not a topic's name"
            raise InputError(Problem(message, mend, field="--from")) from None
    return replace(network, settings=settings.model_copy(update={"feeds": tuple(feeds)}))
