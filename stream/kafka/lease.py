"""Notices that this process has stood still for so long that the group may have dropped it."""

import asyncio
import time


class Lease:
    """Stops a worker that wakes from a long pause from overwriting the next owner's results."""

    def __init__(self, session_timeout_s: float) -> None:
        self._longest_gap_s = 0.9 * session_timeout_s
        self._awake_at_s = time.time()

    def check(self) -> None:
        """Once it has raised, it always will: only joining the group again gives a new lease."""
        if time.time() - self._awake_at_s > self._longest_gap_s:
            self._awake_at_s = 0.0
            raise TimeoutError("this worker was paused for longer than its session")
        self._awake_at_s = time.time()

    async def keep(self) -> None:
        """Run beside the group's heartbeats, which stop whenever this does."""
        while self._awake_at_s:
            try:
                self.check()
            except TimeoutError:
                return
            await asyncio.sleep(self._longest_gap_s / 20)
