"""Facts about one network that are too slow to compute at every poll of the page."""

import asyncio
import uuid
from collections.abc import Callable
from functools import cached_property, lru_cache, partial
from typing import NotRequired, TypedDict

import msgspec
import numpy as np
from aiohttp import web

from riskcore.arrays import Ints
from riskcore.network.kinds import KIND_NAMES
from riskcore.network.model import Network
from stream.web.common import SERVICE
from stream.web.page.drawing import draw
from stream.web.page.scene import scene_of

MOST_DEVICES_DRAWN_WHOLE = 10_000
MOST_MATCHES = 12
_SCENES_KEPT = 32


class Match(TypedDict):
    """A feeder, or a device on it, that a search found."""

    feeder: str
    device: NotRequired[str]
    kind: NotRequired[str]


class NetworkCache:
    """One network's scenes, drawings and search index, each made when it is first needed."""

    def __init__(self, network: Network) -> None:
        self.network = network
        # When this changes, the page fetches its drawing again.
        self.network_version = uuid.uuid4().hex
        self.is_large = network.size > MOST_DEVICES_DRAWN_WHOLE
        names = network.feeders.names
        self.feeder_codes = {name: code for code, name in enumerate(names)}
        self.feeder_customers = np.bincount(
            network.load_feeders.codes, network.loads.customers, len(names)
        ).astype(np.int64)
        self.scene = lru_cache(_SCENES_KEPT)(partial(scene_of, network))
        self._drawing = lru_cache(_SCENES_KEPT)(self._start_drawing)

    def drawable_feeder(self, name: str | None) -> int | None:
        """The code of the feeder that a request names; None for the whole network."""
        if name is None and self.is_large:
            raise web.HTTPBadRequest(text="this network is too large to draw whole: name a feeder")
        if name is not None and name not in self.feeder_codes:
            raise web.HTTPNotFound(text=f"there is no feeder {name!r}")
        return None if name is None else self.feeder_codes[name]

    async def drawing(self, feeder: int | None, view: str) -> bytes:
        """JSON, made once and off the event loop, however many pages ask."""
        return await asyncio.shield(self._drawing(feeder, view))

    def search(self, text: str) -> list[Match]:
        """Feeders and devices: exact matches, then names that start with `text`, then the rest."""
        feeders, devices = self.network.feeders, self.network.devices
        text_of_names, starts = self._search_index
        wanted = text.strip().casefold()
        if not wanted or "\n" in wanted:
            return []
        found: dict[int, None] = {}
        for pattern in (f"\n{wanted}\n", f"\n{wanted}", wanted):
            at = text_of_names.find(pattern)
            while at >= 0 and len(found) < MOST_MATCHES:
                entry = int(np.searchsorted(starts, at, side="right")) - 1
                found[entry] = None
                at = text_of_names.find(pattern, int(starts[entry + 1]))
        return [
            {"feeder": feeders.names[entry]}
            if (row := entry - len(feeders.names)) < 0
            else {
                "device": devices.ids[row],
                "kind": KIND_NAMES[devices.kind[row]],
                "feeder": feeders[row],
            }
            for entry in found
        ]

    @cached_property
    def _search_index(self) -> tuple[str, Ints]:
        """All names in one text, each after a line break, and the positions of those breaks."""
        network = self.network
        names = [name.casefold() for name in (*network.feeders.names, *network.devices.ids)]
        return "\n".join(["", *names, ""]), np.cumsum([0, *(len(name) + 1 for name in names)])

    def _start_drawing(self, feeder: int | None, view: str) -> asyncio.Future[bytes]:
        def encoded() -> bytes:
            drawn = draw(self.network, self.scene(feeder), view)
            return msgspec.json.encode(drawn | {"network_version": self.network_version})

        return asyncio.get_running_loop().run_in_executor(None, encoded)


_CACHES = web.AppKey[Callable[[Network], NetworkCache]]("page")


def keep_caches(app: web.Application) -> None:
    # A reloaded network replaces the old one.
    caches: Callable[[Network], NetworkCache] = lru_cache(1)(NetworkCache)
    app[_CACHES] = caches


def cache_of(request: web.Request) -> NetworkCache:
    return request.app[_CACHES](request.app[SERVICE].view.network)
