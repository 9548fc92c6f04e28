"""A share of the server's time for slow answers that any viewer may ask for."""

import asyncio
import math
import time
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager

from aiohttp import web

MOST_WAITING = 16
_SHARE = 0.25
# Quiet time is saved up to this much, so that a few slow answers in a row need no rest.
_MOST_SAVED_S = 20.0


class Turns:
    """One request at a time, with rests that leave most of the processor to scoring."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock, self._lock = clock, asyncio.Lock()
        self._waiting, self._paid_at_s = 0, -math.inf

    @asynccontextmanager
    async def take(self, request: web.Request) -> AsyncIterator[None]:
        if self._waiting >= MOST_WAITING:
            reason = "too many viewers are waiting for advice; try again later"
            raise web.HTTPTooManyRequests(text=reason, headers={"Retry-After": "1"})
        self._waiting += 1
        try:
            async with self._lock:
                await asyncio.sleep(max(self._paid_at_s - self._clock(), 0))
                if request.transport is None or request.transport.is_closing():
                    raise web.HTTPServiceUnavailable(text="the viewer has left")
                start_s = self._clock()
                try:
                    yield
                finally:
                    cost_s = (self._clock() - start_s) / _SHARE
                    self._paid_at_s = max(self._paid_at_s, start_s - _MOST_SAVED_S) + cost_s
        finally:
            self._waiting -= 1
