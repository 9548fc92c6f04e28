"""Taking up changed network and settings files while running."""

import asyncio
import logging
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from pathlib import Path

from riskcore.errors import InputError, Problem
from riskcore.network.model import Network
from riskcore.network.reader import settings_files_in
from riskcore.network.schema import network_columns
from riskcore.tables import find_table
from riskcore.times import DAY_S
from stream.engine.monitor import Monitor
from stream.runtime import shrinkage
from stream.runtime.service import Service
from stream.settings import ServiceSettings, service_settings

log = logging.getLogger(__name__)

_NEED_A_RESTART = {"kafka": True, "server": {"host", "port", "clock", "read_only"}}

Stamp = list[tuple[str, int, int, int]]


class Files:
    """Where the running network came from, and how to read it again."""

    def __init__(self, path: Path, config: Path | None, read: Callable[[], Network]) -> None:
        self._path, self._config, self._read = path, config, read
        self.loaded: Stamp = []

    def stamp(self) -> Stamp:
        paths = [self._config] if self._config else []
        paths += settings_files_in(self._path) if self._path.is_dir() else [self._path]
        for table in network_columns("UTC") if self._path.is_dir() else ():
            with suppress(InputError):  # the table drops out of the stamp, and loading says why
                paths += filter(None, [find_table(self._path, table)])
        stamp = []
        for path in sorted(paths):
            with suppress(OSError):
                found = path.stat()
                stamp.append((path.name, found.st_ino, found.st_size, found.st_mtime_ns))
        return stamp

    def load(self) -> Network:
        self.loaded = self.stamp()
        return self._read()


async def keep_reloading(service: Service, files: Files, asked: asyncio.Event) -> None:
    seen = files.loaded
    while True:
        with suppress(TimeoutError):
            await asyncio.wait_for(asked.wait(), service.settings.server.reload_check_s or None)
        # Saved state may bring back a loss that was made good while the service was stopped.
        _end_losses(service, _newest_network(service))
        before, seen = seen, files.stamp()
        # A file that is still being written could be valid and yet lack rows.
        if asked.is_set() or before == seen != files.loaded:
            asked.clear()
            await _reload(service, files)


async def _reload(service: Service, files: Files) -> None:
    prepared: Future[Monitor] = Future()

    def prepare() -> None:
        try:
            network = files.load()
            _refuse_what_needs_a_restart(service.settings, service_settings(network.settings))
            prepared.set_result(Monitor(network))
        except Exception as error:
            prepared.set_exception(error)

    # Not the loop's executor: its threads would hold up an exit.
    prepared.set_running_or_notify_cancel()
    threading.Thread(target=prepare, daemon=True).start()
    try:
        monitor = await asyncio.wrap_future(prepared)
    except Exception as error:
        service.refuse_reload(str(error).partition("\n")[0] or type(error).__name__)
        log.error("Cannot reload:\n%s", error, exc_info=not isinstance(error, InputError))
        return
    if files.stamp() != files.loaded:
        return  # changed again while being read
    _end_losses(service, monitor.network)
    view, old = service.view, shrinkage.Inventory.of(_newest_network(service))
    alerted = view.network.ids_of(view.open_alerts().device) if view.alert_counts().any() else []
    if lost := shrinkage.losses(old, monitor.network, alerted):
        service.finding_log.record(lost, DAY_S)
    service.offer_reload(monitor)
    log.info("Reloaded %s: %d devices", monitor.network.name, monitor.network.size)


def _newest_network(service: Service) -> Network:
    return (service.successor or service.monitor).network


def _end_losses(service: Service, network: Network) -> None:
    service.finding_log.end("network_shrank", lambda lost: shrinkage.is_made_good(lost, network))


def _refuse_what_needs_a_restart(running: ServiceSettings, read: ServiceSettings) -> None:
    old, new = (some.model_dump(include=_NEED_A_RESTART) for some in (running, read))  # type: ignore[arg-type]
    mend = "Restart the service, or change it back"
    problems = [
        Problem("This cannot change while running", mend, field=f"{table}.{key}")
        for table in old
        for key in old[table]
        if old[table][key] != new[table][key]
    ]
    if problems:
        raise InputError(problems)
