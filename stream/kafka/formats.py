"""What workers store in Kafka for each other: MessagePack, with a version.

Devices are named by id, so stored state outlives a change of network. Any change to these
structures, or to the reports inside them, needs a new version and a migration.
"""

from typing import TypeVar

import msgspec

from riskcore.errors import InputError, Problem
from stream.engine.stored import StoredAlerts
from stream.events.batch import Report
from stream.events.stored import StoredReadings
from stream.runtime.finding_log import Incident

# In version 1, weather has every measurement and no gust, and the fields with defaults are absent.
# Version 3 adds the parts of readings, weather by place, shared meters, a clock's witnesses,
# outages, patrols and fault alerts.
FIRST_WITH_OUTAGES = 3
VERSION = 3

T = TypeVar("T")


class Forwarded(msgspec.Struct, kw_only=True):
    """Readings or alerts that arrived in a partition other than their feeder's."""

    version: int = VERSION
    readings: StoredReadings | None = None
    alerts: StoredAlerts | None = None
    # Copies of another partition's readings, which the estimates of this one's devices need.
    meters: StoredReadings | None = None


class Clock(msgspec.Struct, kw_only=True):
    """How far one worker's event clock has come."""

    version: int = VERSION
    time_s: float
    is_confirmed: bool = False
    # Readings that argue for a leap. No worker may have enough of them in its own partitions.
    witnesses: StoredReadings | None = None


class Snapshot(msgspec.Struct, kw_only=True):
    """One partition's state, exactly as of `offsets`."""

    version: int = VERSION
    offsets: list[tuple[str, int, int]]  # topic without its prefix, partition, next offset
    clock: str  # "wall" or "event"
    time_s: float  # what had been scored up to
    newest_event_s: float  # that the event clock had accepted; -inf on the wall clock
    latest: StoredReadings  # every device of the partition
    waiting: StoredReadings
    reports: list[Report]  # of the whole network
    alerts: StoredAlerts
    is_clock_confirmed: bool = False
    incidents: list[Incident] = []
    topic_ids: dict[str, str] = {}  # of the topics that `offsets` belong to
    load_count: int = 0  # of the whole network


class _Versioned(msgspec.Struct):
    """The one field that every version of every record has."""

    version: int


encode = msgspec.msgpack.encode


def decode(data: bytes, kind: type[T], where: str) -> T:
    """Refuses what it cannot read whole: to continue without it would be silently wrong."""
    try:
        version = msgspec.msgpack.decode(data, type=_Versioned).version
        if 1 <= version <= VERSION:
            return msgspec.msgpack.decode(data, type=kind)
        problem = Problem(
            f"It has format version {version}, and this release reads up to {VERSION}",
            "Run the release that wrote it, or a later one",
            where,
        )
    except msgspec.MsgspecError as error:
        mend = "Only workers may write there. Stop them and delete the topic's records"
        problem = Problem(f"It is not a worker's record ({error})", mend, where)
    raise InputError(problem)
