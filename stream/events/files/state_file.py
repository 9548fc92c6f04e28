"""The file of `serve --state`: its format, and reading it without changing it.

It is an SQLite database. Each blob is MessagePack under zlib, whose checksum exposes damage.
Events are stored decoded and by device id, so later settings cannot change what they meant.
"""

import os
import sqlite3
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TypeVar

import msgspec
from msgspec.structs import replace

from riskcore.errors import InputError, Problem
from riskcore.network.model import Network
from stream.events.batch import Batch, Report
from stream.events.stored import StoredReadings

SQLITE_MAGIC = b"SQLite format 3\0"
APPLICATION_ID = b"GRSK"
_APPLICATION_ID_AT = slice(68, 72)

# Each script leads to the next version. A change to a blob's structure needs a version too.
MIGRATIONS = (
    """
    CREATE TABLE events (id INTEGER PRIMARY KEY AUTOINCREMENT, saved_s REAL, data BLOB);
    -- The events that rebuild the state as of `last_event`. The base replaces those dropped.
    CREATE TABLE snapshots (
        id INTEGER PRIMARY KEY, saved_s REAL, last_event INTEGER, is_base INTEGER, data BLOB
    );
    -- The wall clock went back, and took the events up to `last_event` with it.
    CREATE TABLE clock_steps (id INTEGER PRIMARY KEY, last_event INTEGER, from_s REAL, to_s REAL);
    -- State that does not follow from the events.
    CREATE TABLE latest (name TEXT PRIMARY KEY, data BLOB);
    """,
    # In version 2, blobs may hold parts of readings, weather by place, fault alerts, patrols,
    # and outages that are planned, restored or have an end. Snapshots keep outages.
    "",
)
VERSION = len(MIGRATIONS)

_NOT_DAMAGE = tuple(f"SQLITE_{name}" for name in ("BUSY", "CANTOPEN", "FULL", "IOERR", "READONLY"))
T = TypeVar("T")


class StoredEvents(StoredReadings):
    """A batch by device id."""

    reports: list[Report] = []  # noqa: RUF012 (msgspec copies it)

    @classmethod
    def of_batch(cls, batch: Batch, network: Network) -> "StoredEvents":
        return replace(cls.of(batch.readings, network), reports=batch.reports)

    def batch(self, network: Network) -> Batch:
        """The reading of a device that the network does not have becomes a report."""
        return Batch(self.resolve(network)[0], [*self.reports, *self.missing(network)])


def pack(record: msgspec.Struct) -> bytes:
    return zlib.compress(msgspec.msgpack.encode(record), 1)


def unpack(data: bytes, kind: type[T]) -> T:
    if not isinstance(data, bytes):
        raise sqlite3.DatabaseError("a record has no data")
    return msgspec.msgpack.decode(zlib.decompress(data), type=kind)


def require_own(path: Path) -> None:
    """Judges by the file's first bytes, since SQLite may write to a database that it opens."""
    with path.open("rb") as file:
        head = file.read(100)
    if not head.startswith(SQLITE_MAGIC) or head[_APPLICATION_ID_AT] != APPLICATION_ID:
        message = "It is not a state file of gridrisk, or its start is damaged"
        raise InputError(Problem(message, "Give another path; this file is unchanged", str(path)))


@contextmanager
def reading(path: Path) -> Iterator[sqlite3.Connection]:
    """One consistent view of the file, even while a server writes to it."""
    require_own(path)
    real = path.resolve()
    # SQLite cannot make its side files in a read-only folder, and needs none for a closed file.
    is_archived = not os.access(real.parent, os.W_OK) and not Path(f"{real}-wal").exists()
    uri = f"{real.as_uri()}?mode=ro&immutable={is_archived:d}"
    with refusing_damage(path), closing(sqlite3.connect(uri, uri=True)) as database:
        database.execute("BEGIN")
        if (version := database.execute("PRAGMA user_version").fetchone()[0]) > VERSION:
            message = f"It has format version {version}, and this release reads up to {VERSION}"
            mend = "Run the release that wrote it, or a later one"
            raise InputError(Problem(message, mend, str(path)))
        if version < 1 or database.execute("PRAGMA quick_check(1)").fetchone() != ("ok",):
            raise sqlite3.DatabaseError("its pages do not fit together")
        yield database


@contextmanager
def refusing_damage(path: Path) -> Iterator[None]:
    try:
        yield
    except (sqlite3.Error, zlib.error, msgspec.MsgspecError, UnicodeError) as error:
        if getattr(error, "sqlite_errorname", "").startswith(_NOT_DAMAGE):
            mend = "Check the free space and the permissions of its folder"
            raise InputError(Problem(f"Cannot read it: {error}", mend, str(path))) from None
        mend = "Restore a copy, or move it away and send the switch states and works again"
        raise InputError(Problem(f"The state file is damaged ({error})", mend, str(path))) from None
