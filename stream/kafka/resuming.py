"""Where reading resumes after a restore, and what the topics have lost since the state was saved.

A topic that was made again is read from its start, on top of the saved state. That is safe,
because the order and the repeats of events change nothing.
"""

import logging
import time
from collections.abc import Collection, Iterator, Mapping

import msgspec
from aiokafka import AIOKafkaConsumer

from riskcore.times import HOUR_S
from stream.engine.findings import Finding
from stream.kafka.formats import Snapshot
from stream.kafka.progress import Offsets
from stream.kafka.reading import decode_records, offsets_since, read_to_end
from stream.kafka.topic_needs import KEPT_FOR_EVER
from stream.kafka.topics import ALERTS, CLOCK, FORWARDED, LOADING, STATE, Topics
from stream.runtime.service import Service

log = logging.getLogger(__name__)

_TAIL_CHECKED = 200
_SEND_AGAIN = "Send the present state again from its source."


def replaced_topics(topics: Topics, snapshot: Snapshot, ends: Offsets) -> set[str]:
    """Those that are not the ones whose offsets the snapshot has.

    Where the snapshot or the broker has no id, only an offset past the end can show it.
    """
    end_of = {(topics.name(part.topic), part.partition): end for part, end in ends.items()}
    return {
        name
        for name, number, offset in snapshot.offsets
        if offset > end_of.get((name, number), 0)
        or (
            name in snapshot.topic_ids.keys() & topics.ids.keys()
            and snapshot.topic_ids[name] != topics.ids[name]
        )
    }


def without_offsets(snapshot: Snapshot, names: Collection[str]) -> Snapshot:
    kept = [(name, number, 0 if name in names else at) for name, number, at in snapshot.offsets]
    return msgspec.structs.replace(snapshot, offsets=kept)


def losses(
    topics: Topics, snapshots: Mapping[int, Snapshot], replaced: Collection[str], starts: Offsets
) -> Iterator[Finding]:
    """`starts` has each source's oldest message, and `snapshots` no offsets of replaced topics."""
    for topic in map(topics.topic, sorted(set(replaced) - {CLOCK})):
        if topic == topics.topic(ALERTS):
            message = f"The topic {topic} was made again. The open alerts are sent to it again."
            mend = "Compare its consumers' open alerts with /api/v1/alerts."
        else:
            message = (
                f"The topic {topic} was made again or cut short, and is read from its start. "
                "The saved state is kept, but any events that had not been read are lost."
            )
            mend = _SEND_AGAIN
        yield Finding("topic_reset", message, mend, topic)
    read: dict[tuple[str, int], int] = {}
    for snapshot in snapshots.values():
        for name, number, offset in snapshot.offsets:
            read[name, number] = max(offset, read.get((name, number), 0))
    for source, start in starts.items():
        name = topics.name(source.topic)
        # At the first start, it is normal for old readings and weather to have been deleted.
        needed_from = read.get((name, source.partition), 0 if name in KEPT_FOR_EVER else start)
        if needed_from < start and name not in (ALERTS, CLOCK, *replaced):
            message = (
                f"The topic {source.topic} deleted messages before they were read: offsets "
                f"{needed_from} to {start - 1} of partition {source.partition}."
            )
            mend = f"{_SEND_AGAIN} Check the topic's retention."
            yield Finding("topic_reset", message, mend, source.topic)


def state_lost(topics: Topics) -> Finding:
    topic = topics.topic(STATE)
    message = (
        f"The topic {topic} has lost saved state, so it was rebuilt from the events that remain. "
        "Switch states and works whose events have been deleted are missing."
    )
    return Finding("topic_reset", message, f"{_SEND_AGAIN} Check the topic's settings.", topic)


async def past_expired_readings(
    service: Service, topics: Topics, consumer: AIOKafkaConsumer, starts: Offsets
) -> Offsets:
    """After a long absence, days of expired readings would only delay the first answer."""
    readings = [s for s in starts if topics.name(s.topic) in (LOADING, FORWARDED)]
    if service.uses_event_clock or not readings:
        return {}
    oldest_s = time.time() - service.view.longest_loading_hold_s
    found = await offsets_since(consumer, readings, oldest_s - HOUR_S)
    skips = {source: at for source, at in found.items() if at > starts[source]}
    # A sender sets its own records' timestamps, so the last ones to be skipped are checked.
    doubted = [source for source in skips if topics.name(source.topic) == LOADING]
    tails = {source: max(skips[source] - _TAIL_CHECKED, 0) for source in doubted}
    async for source, records in read_to_end(consumer, doubted, tails, dict(skips)):
        batch = decode_records(service, records, LOADING)
        if service.view.is_current(batch.readings).any():
            skips.pop(source, None)
    if skips:
        count = sum(at - starts[source] for source, at in skips.items())
        log.info("Skipping %d messages of readings that have expired", count)
    return skips
