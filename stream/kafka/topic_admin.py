"""Finding the topics, creating those that are missing, and checking their settings."""

import asyncio
from collections.abc import Collection

from aiokafka.admin import AIOKafkaAdminClient, NewTopic
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType
from aiokafka.errors import (
    InvalidConfigurationError,
    PolicyViolationError,
    TopicAlreadyExistsError,
    for_code,
)

from riskcore.errors import InputError, Problem
from stream.engine.findings import Finding, named
from stream.kafka.connection import BROKER_ERRORS, REQUEST_TIMEOUT_S, from_any_broker, open_admin
from stream.kafka.metadata import read_metadata
from stream.kafka.topic_needs import (
    AS_MANY_AS_LOADING,
    POLICY,
    recommended_settings,
    required_settings,
    unmet_settings,
)
from stream.kafka.topics import CONNECT_TOPICS, FORWARDED, LOADING, WORKER_TOPICS, Topics
from stream.settings import Kafka


async def find_topics(settings: Kafka) -> Topics:
    async with open_admin(settings) as admin:
        return await describe_topics(admin, settings.topic_prefix)


async def ensure_topics(settings: Kafka, names: Collection[str] = WORKER_TOPICS) -> Topics:
    """Creates those that are missing, and leaves the others as they are."""
    async with open_admin(settings) as admin, asyncio.timeout(2 * REQUEST_TIMEOUT_S):
        known = dict.fromkeys((*WORKER_TOPICS, *names))
        topics = await describe_topics(admin, settings.topic_prefix, known)
        # Loading comes first, since others take its number of partitions.
        for wanted in ({LOADING}.intersection(names), names):
            missing = [name for name in wanted if name not in topics.partition_counts]
            if missing:
                await _create(admin, settings, topics, missing)
            while any(name not in topics.partition_counts for name in missing):
                await asyncio.sleep(0.05)
                topics = await describe_topics(admin, settings.topic_prefix, known)
    if LOADING in names and topics.home_count > topics.partition_counts[LOADING]:
        message = f"{topics.topic(LOADING)} has fewer partitions than {topics.topic(FORWARDED)}"
        raise InputError(Problem(message, f"Give it at least {topics.home_count}"))
    return topics


async def ensure_connect_topics(settings: Kafka) -> Topics:
    """Creates the missing topics that `gridrisk connect` writes. It never creates a source."""
    return await ensure_topics(settings, CONNECT_TOPICS)


async def describe_topics(
    admin: AIOKafkaAdminClient, prefix: str, wanted: Collection[str] = WORKER_TOPICS
) -> Topics:
    names = {f"{prefix}.{name}": name for name in wanted}
    metadata = await from_any_broker(lambda: read_metadata(admin, names))
    found = {names[topic]: each for topic, each in metadata.items()}
    counts = {name: each.partition_count for name, each in found.items()}
    return Topics(prefix, counts, {name: each.id for name, each in found.items() if each.id})


async def check_settings(admin: AIOKafkaAdminClient, topics: Topics) -> list[Finding]:
    """A finding for each topic that can lose what it holds, and one for those that are hidden."""
    wanted = [topics.topic(name) for name in topics.partition_counts if required_settings(name)]
    resources = [ConfigResource(ConfigResourceType.TOPIC, topic) for topic in wanted]
    try:
        answers = await from_any_broker(lambda: admin.describe_configs(resources))
    except (*BROKER_ERRORS, NotImplementedError):
        answers = []
    described = {
        topic: {setting: value for setting, value, *_ in entries if value is not None}
        for answer in answers
        for code, _, _, topic, entries in answer.resources
        if entries and not code
    }
    findings = []
    for topic, actual in described.items():
        if unmet := dict(unmet_settings(topics.name(topic), actual)):
            has = " and ".join(f"{setting}={actual[setting]}" for setting in unmet)
            needs = " and ".join(f"{setting}={value}" for setting, value in unmet.items())
            message = f"The topic {topic} can lose messages: it has {has}, and needs {needs}."
            mend = "Change the topic's settings. `gridrisk topics` lists all that are needed."
            findings.append(Finding("topic_settings", message, mend, topic))
    if hidden := set(wanted) - set(described):
        message = f"The broker did not give the settings of {named(hidden)}."
        mend = "Allow DescribeConfigs on them, or compare them with `gridrisk topics` yourself."
        findings.append(Finding("topics_unchecked", message, mend))
    return findings


async def _create(
    admin: AIOKafkaAdminClient, settings: Kafka, topics: Topics, names: list[str], tune: bool = True
) -> None:
    counts = topics.partition_counts
    partitions = counts.get(LOADING) or counts.get(FORWARDED) or settings.partitions
    wanted = []
    for name in names:
        configs = required_settings(name) | recommended_settings(name)
        configs.pop("max.message.bytes", None)  # a least value, so a broker's higher one stays
        topic = NewTopic(
            topics.topic(name),
            partitions if name in AS_MANY_AS_LOADING else 1,
            replication_factor=1,
            topic_configs={k: v for k, v in configs.items() if tune or k == POLICY},
        )
        # NewTopic refuses -1, the broker's default, which the protocol allows.
        topic.replication_factor = settings.replication_factor
        wanted.append(topic)
    for topic_name, code, *detail in (await admin.create_topics(wanted)).topic_errors:
        error = for_code(code)
        if tune and error in (PolicyViolationError, InvalidConfigurationError):
            await _create(admin, settings, topics, [topics.name(topic_name)], tune=False)
        elif code and error is not TopicAlreadyExistsError:
            raise error(f"cannot create {topic_name}: {' '.join(map(str, detail))}")
