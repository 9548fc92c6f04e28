"""Asks a broker for its topics' ids, which tell a topic from an earlier one of the same name.

They come with version 10 of the Metadata request (Kafka 2.8), and aiokafka stops at version 5.
"""

from collections.abc import Collection
from typing import NamedTuple

from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.protocol.api import Request, RequestStruct, Response
from aiokafka.protocol.types import (
    Boolean,
    CompactArray,
    CompactString,
    Int16,
    Int32,
    Int64,
    Schema,
    TaggedFields,
)

_TEXT, _NODES, _TAGS = CompactString("utf-8"), CompactArray(Int32), ("tags", TaggedFields)
_ID = ("id_high", Int64), ("id_low", Int64)
_BROKERS = CompactArray(("node", Int32), ("host", _TEXT), ("port", Int32), ("rack", _TEXT), _TAGS)
_PARTITIONS = CompactArray(
    *(("error_code", Int16), ("partition", Int32), ("leader", Int32), ("leader_epoch", Int32)),
    *(("replicas", _NODES), ("isr", _NODES), ("offline_replicas", _NODES), _TAGS),
)
_TOPICS = CompactArray(
    *(("error_code", Int16), ("topic", _TEXT), *_ID, ("is_internal", Boolean)),
    *(("partitions", _PARTITIONS), ("authorized_operations", Int32), _TAGS),
)


class _Answer(Response):  # type: ignore[misc]
    """MetadataResponse, version 10."""

    API_KEY, API_VERSION = 3, 10
    SCHEMA = Schema(
        *(("throttle_time_ms", Int32), ("brokers", _BROKERS), ("cluster_id", _TEXT)),
        *(("controller_id", Int32), ("topics", _TOPICS), ("authorized_operations", Int32), _TAGS),
    )


class _Question(RequestStruct):  # type: ignore[misc]
    """MetadataRequest, version 10."""

    API_KEY, API_VERSION, FLEXIBLE_VERSION, RESPONSE_TYPE = 3, 10, True, _Answer
    SCHEMA = Schema(
        ("topics", CompactArray(*_ID, ("topic", _TEXT), _TAGS)),
        ("allow_auto_topic_creation", Boolean),
        ("include_cluster_authorized_operations", Boolean),
        ("include_topic_authorized_operations", Boolean),
        _TAGS,
    )


class _Request(Request[_Question]):  # type: ignore[misc]
    """Asks about topics by name, and creates none."""

    API_KEY = 3

    def __init__(self, topics: Collection[str]) -> None:
        self._topics = topics

    def build(self, request_struct_class: type[_Question]) -> _Question:
        topics: list[object] = [(0, 0, topic, {}) for topic in self._topics]
        return request_struct_class(topics, False, False, False, {})


class TopicMetadata(NamedTuple):
    """What a broker says of one topic."""

    partition_count: int
    id: str  # empty if the broker gives none


async def read_metadata(
    admin: AIOKafkaAdminClient, topics: Collection[str]
) -> dict[str, TopicMetadata]:
    """Of those topics that exist, and that this client may see."""
    try:
        found = (await admin._send_request(_Request(topics))).to_object()["topics"]
    except NotImplementedError:
        # To ask an older broker for topics by name could make it create them.
        found = await admin.describe_topics()
    return {
        each["topic"]: TopicMetadata(
            len(each["partitions"]), _id_text(each.get("id_high", 0), each.get("id_low", 0))
        )
        for each in found
        if each["topic"] in topics and each["partitions"]
    }


def _id_text(high: int, low: int) -> str:
    return f"{high % 2**64:016x}{low % 2**64:016x}" if high or low else ""
