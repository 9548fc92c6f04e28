"""The restoration plan that all of a server's viewers share."""

import asyncio
import time
from collections.abc import Callable
from typing import NamedTuple

from stream.analysis.advice.briefing import Briefing
from stream.analysis.advice.restoration import Circumstances, Restoration, Steps, advise
from stream.engine.view import View

# New readings alone renew a plan only after this long, and after this many times its own making.
_LEAST_REST_S, _REST_PER_WORK = 5.0, 10


class _Made(NamedTuple):
    """A plan, what it was made from, and until when it may ignore new readings."""

    circumstances: Circumstances
    steps: Steps
    rests_until_s: float


class SharedPlan:
    """Makes one plan at a time, on a thread, and only when someone asks."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._last: _Made | None = None
        self._making: asyncio.Task[_Made] | None = None

    async def answer(self, view: Callable[[], View]) -> Restoration:
        """Its plan is always for the faults and the switch state that it describes."""
        while True:
            briefing = Briefing.of(view())
            if self._last and self._serves(self._last, briefing.circumstances):
                return briefing.answer(self._last.steps)
            # The shields let a plan be finished and kept, even if its viewer leaves.
            if self._making is None:
                self._making = asyncio.create_task(self._make(briefing.circumstances))
                return briefing.answer((await asyncio.shield(self._making)).steps)
            made = await asyncio.shield(self._making)
            if made.circumstances.interruption is briefing.circumstances.interruption:
                return briefing.answer(made.steps)

    def _serves(self, made: _Made, now: Circumstances) -> bool:
        if made.circumstances.interruption is not now.interruption:
            return False
        return self._clock() < made.rests_until_s or made.circumstances.is_like(now)

    async def _make(self, circumstances: Circumstances) -> _Made:
        try:
            start_s = self._clock()
            steps = await asyncio.to_thread(advise, circumstances)
            rest_s = max(_LEAST_REST_S, _REST_PER_WORK * (self._clock() - start_s))
            self._last = _Made(circumstances, steps, self._clock() + rest_s)
            return self._last
        finally:
            self._making = None
