"""What the page needs of one network and is too slow to work out at every poll."""

import asyncio
import uuid
from functools import cached_property, lru_cache, partial
from typing import Any

import msgspec
import numpy as np

from riskcore.arrays import Ints
from riskcore.network.kinds import KIND_NAMES
from riskcore.network.model import Network
from stream.web.page.drawing import draw
from stream.web.page.scene import scene_of

MOST_DEVICES_DRAWN_WHOLE = 10_000
MOST_MATCHES = 12
_SCENES_KEPT = 32


class NetworkCache:
    def __init__(self, network: Network) -> None:
        self.network = network
        # A page that sees this change drops its geometry.
        self.edition = uuid.uuid4().hex
        self.is_large = network.size > MOST_DEVICES_DRAWN_WHOLE
        names = network.feeders.names
        self.feeder_codes = {name: code for code, name in enumerate(names)}
        self.feeder_customers = np.bincount(
            network.load_feeders.codes, network.loads.customers, len(names)
        ).astype(np.int64)
        self.scene = lru_cache(_SCENES_KEPT)(partial(scene_of, network))
        self._drawing = lru_cache(_SCENES_KEPT)(self._start_drawing)

    async def drawing(self, feeder: int | None, view: str) -> bytes:
        """JSON, made once and off the event loop, however many pages ask."""
        return await asyncio.shield(self._drawing(feeder, view))

    def search(self, text: str) -> list[dict[str, Any]]:
        """Feeders and devices: exact matches, then names that start with `text`, then the rest."""
        feeders, devices = self.network.feeders, self.network.devices
        listing, starts = self._listing
        wanted = text.strip().casefold()
        if not wanted or "\n" in wanted:
            return []
        found: dict[int, None] = {}
        for pattern in (f"\n{wanted}\n", f"\n{wanted}", wanted):
            at = listing.find(pattern)
            while at >= 0 and len(found) < MOST_MATCHES:
                entry = int(np.searchsorted(starts, at, side="right")) - 1
                found[entry] = None
                at = listing.find(pattern, int(starts[entry + 1]))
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
    def _listing(self) -> tuple[str, Ints]:
        """Every name after a line break, and where those breaks are."""
        network = self.network
        names = [name.casefold() for name in (*network.feeders.names, *network.devices.ids)]
        return "\n".join(["", *names, ""]), np.cumsum([0, *(len(name) + 1 for name in names)])

    def _start_drawing(self, feeder: int | None, view: str) -> asyncio.Future[bytes]:
        def encoded() -> bytes:
            drawn = draw(self.network, self.scene(feeder), view)
            return msgspec.json.encode(drawn | {"edition": self.edition})

        return asyncio.get_running_loop().run_in_executor(None, encoded)
