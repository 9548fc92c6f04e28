"""What the topics need from a cluster: their settings, and the access of each kind of client."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Literal, TypedDict

from stream.events.schemas import EVENT_TYPES
from stream.kafka.topics import (
    ALERTS,
    CLOCK,
    CONNECT_GROUP,
    CONNECT_TOPICS,
    DEAD_LETTER,
    FEEDS,
    FORWARDED,
    GROUP,
    LOADING,
    RISK,
    STATE,
    WORKER_TOPICS,
)
from stream.settings import Feed, Kafka

# Their events stay in force until another ends them, however long that takes.
KEPT_FOR_EVER = ("switching", "construction", "outage")
AS_MANY_AS_LOADING = (LOADING, RISK, FORWARDED, STATE)
POLICY, _LARGEST = "cleanup.policy", "max.message.bytes"
_COMPACTED = (RISK, STATE, CLOCK, FEEDS)
_NO_RETENTION_LIMIT = {"retention.ms": "-1", "retention.bytes": "-1"}
# Five years and 1 TiB. Some clusters allow no -1, and these serve as well.
_AMPLE_RETENTION = {"retention.ms": 5 * 365 * 86_400_000, "retention.bytes": 1 << 40}
# Small segments let the cleaner keep up, so a new worker has little to read.
_QUICK_CLEANING = {
    "segment.bytes": str(64 << 20),
    "segment.ms": "600000",
    "min.cleanable.dirty.ratio": "0.2",
}


class TopicRow(TypedDict):
    """One topic. The settings that it does not name may have any value."""

    topic: str
    partitions: int
    required: dict[str, str]
    recommended: dict[str, str]


class AclRow(TypedDict):
    """What one kind of client must be allowed to do with one topic or group."""

    role: str
    resource_type: str
    resource: str
    operations: list[str]
    pattern_type: Literal["literal", "prefixed"]


def required_settings(name: str) -> dict[str, str]:
    if name in _COMPACTED:
        return {POLICY: "compact"} | ({_LARGEST: "1000000"} if name == STATE else {})
    if name == DEAD_LETTER:
        return {}
    # Compaction keeps the last arrival, not the latest event, and needs keys.
    return {POLICY: "delete"} | (_NO_RETENTION_LIMIT if name in KEPT_FOR_EVER else {})


def recommended_settings(name: str) -> dict[str, str]:
    return dict(_QUICK_CLEANING) if name in _COMPACTED else {}


def unmet_settings(name: str, actual: Mapping[str, str]) -> Iterator[tuple[str, str]]:
    """Each setting that is wrong, with the value that it needs."""
    for setting, needed in required_settings(name).items():
        value = actual.get(setting, needed)
        if setting == _LARGEST:
            is_met = int(value) >= int(needed)
        elif needed == "compact":  # "compact,delete" deletes nothing without a limit
            is_ample = all(_is_ample(limit, actual.get(limit, "0")) for limit in _AMPLE_RETENTION)
            is_met = value == needed or (needed in value and is_ample)
        elif setting in _AMPLE_RETENTION:
            is_met = _is_ample(setting, value)
        else:
            is_met = value == needed
        if not is_met:
            yield setting, needed


def _is_ample(limit: str, value: str) -> bool:
    return not 0 <= int(value) < _AMPLE_RETENTION[limit]


def topic_rows(settings: Kafka) -> list[TopicRow]:
    return [
        TopicRow(
            topic=f"{settings.topic_prefix}.{name}",
            partitions=settings.partitions if name in AS_MANY_AS_LOADING else 1,
            required=required_settings(name),
            recommended=recommended_settings(name),
        )
        for name in (*WORKER_TOPICS, FEEDS)
    ]


def acl_rows(settings: Kafka, feeds: Sequence[Feed] = ()) -> list[AclRow]:
    """For topics that exist already. In Kafka, Read and Write each imply Describe."""
    read = (*EVENT_TYPES, ALERTS, FORWARDED, STATE, CLOCK, FEEDS)
    written = [name for name in WORKER_TOPICS if name not in EVENT_TYPES]
    checked, groups = (*WORKER_TOPICS, FEEDS), (GROUP, CONNECT_GROUP)
    roles: dict[str, dict[str, Sequence[str]]] = {
        "worker": {"Read": (*read, GROUP), "Write": written, "DescribeConfigs": checked},
        "read-only": {
            "Read": read,
            "Describe": (RISK, DEAD_LETTER, GROUP),
            "DescribeConfigs": checked,
        },
        "sender": {"Write": EVENT_TYPES},
        "connect": {
            "Read": (FEEDS, CONNECT_GROUP),  # the copies subscribe to FEEDS to choose who polls
            "Write": CONNECT_TOPICS,
            "Describe": (FORWARDED,),
        },
    }
    own = [
        AclRow(
            role=role,
            resource_type="group" if name in groups else "topic",
            resource=f"{settings.topic_prefix}.{name}",
            operations=operations,
            # Each feed has a group of its own.
            pattern_type="prefixed" if name == CONNECT_GROUP else "literal",
        )
        for role, allowed in roles.items()
        for name in (*checked, *groups)
        if (operations := [operation for operation, names in allowed.items() if name in names])
    ]
    return own + [
        AclRow(
            role="connect",
            resource_type="topic",
            resource=source,
            operations=["Read"],
            pattern_type="literal",
        )
        for source in dict.fromkeys(feed.topic for feed in feeds if feed.topic)
    ]
