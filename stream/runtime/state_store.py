"""A server's hold on its state file: the lock, loading, durable writes and retention."""

import os
import sqlite3
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import NamedTuple, TypeVar

import msgspec

from riskcore.errors import InputError, Problem
from riskcore.network.model import Network
from riskcore.times import HOUR_S
from stream.events.batch import Batch
from stream.events.files import state_file
from stream.events.files.state_file import StoredEvents, pack, unpack
from stream.settings import StateFile

_LOG_BYTES = 4 << 20

T = TypeVar("T")


class Events(NamedTuple):
    """A batch, and the network whose rows it names."""

    batch: Batch
    network: Network


class ClockStep(NamedTuple):
    """The wall clock went back, and the events in force were dated again."""

    from_s: float
    to_s: float
    is_undone: bool = False  # the step was the mistake, so the events have their dates again


class Write(NamedTuple):
    """All that one transaction stores."""

    journal: Sequence[Events | ClockStep]
    latest: Mapping[str, Callable[[], msgspec.Struct]]  # made in the writing thread
    snapshot: Events | None
    limits: StateFile


class StateStore:
    """The only writer of one state file. One thread at a time may use it."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._snapshot_bytes = self._journal_bytes = 0  # the journal since that snapshot
        try:
            with ExitStack() as stack:
                self._open(stack)
                self._resources = stack.pop_all()
        except (OSError, sqlite3.Error) as error:
            message = f"Cannot keep the state there: {getattr(error, 'strerror', None) or error}"
            mend = "Check the free space, and the permissions of the file and its folder"
            raise InputError(Problem(message, mend, str(path))) from None

    def _open(self, stack: ExitStack) -> None:
        path, where = Path(os.path.realpath(self.path)), str(self.path)
        if path.exists() and not path.is_file():
            message = "It is a folder" if path.is_dir() else "It is not an ordinary file"
            raise InputError(Problem(message, "Give --state a file, such as state.db", where))
        if not path.parent.is_dir():
            raise InputError(Problem("Its folder does not exist", "Create the folder", where))
        # An empty file is new, unless a log shows that it has been cut short.
        if path.exists() and (path.stat().st_size or Path(f"{path}-wal").exists()):
            state_file.require_own(self.path)
        # The system releases this lock when the process ends, however it ends.
        lock = stack.enter_context(closing(_connect(f"{path}-lock", wait_s=0.5)))
        try:
            lock.executescript("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE")
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
                raise
            mend = "Stop that server, or give this one another --state"
            raise InputError(Problem("Another server is using this file", mend, where)) from None
        if Path(f"{path}-journal").exists():  # from a server that was killed while making the file
            with closing(_connect(str(path), wait_s=5)) as unfinished:
                unfinished.execute("PRAGMA user_version")  # any read undoes the unfinished write
        if path.exists() and path.stat().st_size:
            with state_file.reading(self.path):
                pass  # which refuses a damaged or later file before anything is written
        self._database = database = stack.enter_context(closing(_connect(str(path), wait_s=5)))
        database.executescript("PRAGMA synchronous = FULL; PRAGMA fullfsync = ON")
        if (version := self._number("PRAGMA user_version")) < state_file.VERSION:
            database.executescript(
                f"PRAGMA auto_vacuum = FULL; BEGIN; {''.join(state_file.MIGRATIONS[version:])}"
                f"PRAGMA application_id = {int.from_bytes(state_file.APPLICATION_ID)};"
                f"PRAGMA user_version = {state_file.VERSION}; COMMIT"
            )
        # With a write-ahead log, a replay and the server never wait for each other.
        database.executescript(f"PRAGMA journal_mode=WAL; PRAGMA journal_size_limit={_LOG_BYTES}")
        self._file = path, path.stat()

    def close(self) -> None:
        self._resources.close()

    def latest(self, name: str, kind: type[T]) -> T | None:
        row = self._database.execute("SELECT data FROM latest WHERE name = ?", [name]).fetchone()
        return unpack(row[0], kind) if row else None

    def events(self) -> Iterator[StoredEvents]:
        """The newest snapshot, and the events after it."""
        execute, after = self._database.execute, 0
        if row := execute("SELECT last_event, data FROM snapshots ORDER BY id DESC").fetchone():
            after, self._snapshot_bytes = row[0], len(row[1] or b"")
            yield unpack(row[1], StoredEvents)
        for (data,) in execute("SELECT data FROM events WHERE id > ? ORDER BY id", [after]):
            yield unpack(data, StoredEvents)
            self._journal_bytes += len(data)

    @property
    def has_journal(self) -> bool:
        """Whether events have been stored since the newest snapshot."""
        return self._journal_bytes > 0

    def needs_snapshot(self, limits: StateFile) -> bool:
        """Snapshots keep a start short, and retention drops the events between two at a time."""
        step_bytes = min(max(1e6, 4 * self._snapshot_bytes), limits.max_size_mb * 1e6 / 16)
        return self._journal_bytes > max(step_bytes, self._snapshot_bytes)

    def write(self, write: Write) -> None:
        """Returns once all of it is on the disk. After an error, none of it counts as stored."""
        execute, now_s = self._database.execute, time.time()
        snapshot_bytes, journal_bytes = self._snapshot_bytes, self._journal_bytes
        # SQLite would go on writing to a deleted file, without an error.
        if not os.path.samestat(self._file[0].stat(), self._file[1]):
            raise OSError("the file has been replaced")
        with self._database:
            execute("BEGIN IMMEDIATE")
            for entry in write.journal:
                if isinstance(entry, ClockStep) and entry.is_undone:
                    execute("DELETE FROM clock_steps WHERE from_s = ? AND to_s = ?", entry[:2])
                elif isinstance(entry, ClockStep):
                    step = self._last_event(), entry.from_s, entry.to_s
                    execute("INSERT INTO clock_steps VALUES (NULL, ?, ?, ?)", step)
                else:
                    data = pack(StoredEvents.of_batch(*entry))
                    execute("INSERT INTO events VALUES (NULL, ?, ?)", (now_s, data))
                    journal_bytes += len(data)
            for name, record in write.latest.items():
                execute("REPLACE INTO latest VALUES (?, ?)", (name, pack(record())))
            if write.snapshot:
                data = pack(StoredEvents.of_batch(*write.snapshot))
                row = now_s, self._last_event(), data
                execute("INSERT INTO snapshots VALUES (NULL, ?, ?, FALSE, ?)", row)
                snapshot_bytes, journal_bytes = len(data), 0
            self._drop_old(write.limits, now_s)
        self._snapshot_bytes, self._journal_bytes = snapshot_bytes, journal_bytes

    def _drop_old(self, limits: StateFile, now_s: float) -> None:
        """Events go only together with a snapshot that stands for them, so no state is lost."""
        execute = self._database.execute
        oldest = "SELECT id, saved_s, last_event FROM snapshots WHERE NOT is_base ORDER BY id"
        while row := execute(oldest).fetchone():
            snapshot, saved_s, last_event = row
            pages = self._number("PRAGMA page_count") - self._number("PRAGMA freelist_count")
            fits = pages * self._number("PRAGMA page_size") <= limits.max_size_mb * 1e6
            if fits and saved_s >= now_s - limits.retention_h * HOUR_S:
                return
            execute("DELETE FROM events WHERE id <= ?", [last_event])
            execute("DELETE FROM clock_steps WHERE last_event < ?", [last_event])
            execute("DELETE FROM snapshots WHERE id < ?", [snapshot])
            execute("UPDATE snapshots SET is_base = TRUE WHERE id = ?", [snapshot])

    def _last_event(self) -> int:
        return self._number("SELECT total(seq) FROM sqlite_sequence WHERE name = 'events'")

    def _number(self, query: str) -> int:
        return int(self._database.execute(query).fetchone()[0])


def _connect(path: str, wait_s: float) -> sqlite3.Connection:
    return sqlite3.connect(path, wait_s, isolation_level=None, check_same_thread=False)
