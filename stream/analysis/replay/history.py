"""An external sort: events go in in any order, and come out by time in small blocks."""

import math
import pickle
from collections.abc import Iterator
from operator import attrgetter
from typing import IO

import numpy as np

from stream.events.batch import Batch, Readings, Report

# A run is sorted in memory and stored as blocks. Reading back holds at most one block of each
# run that overlaps the present: one or two in all when the events came in time order.
RUN_READINGS = 1 << 17
BLOCK_READINGS = 1 << 12
_READINGS_PER_REPORT = 16  # by size in memory


class History:
    """Sorts decoded events by time, using `spool`, a private temporary file."""

    def __init__(self, spool: IO[bytes]) -> None:
        self.first_s = math.inf
        self.last_s = -math.inf
        self._spool = spool
        self._blocks: list[tuple[float, int]] = []  # first time, place in the spool
        self._readings: list[Readings] = []
        self._reports: list[Report] = []
        self._held = 0

    def add(self, batch: Batch) -> None:
        if len(batch.readings):
            self._readings.append(batch.readings)
        self._reports += batch.reports
        self._held += len(batch.readings) + _READINGS_PER_REPORT * len(batch.reports)
        if self._held >= RUN_READINGS:
            self._store_run()

    def blocks(self) -> Iterator[tuple[float, Batch]]:
        """Every event added, in blocks, each with its earliest time and in that order.

        `first_s` and `last_s` are final once this has been called.
        """
        self._store_run()
        self._blocks.sort()
        return ((first_s, self._load(place)) for first_s, place in self._blocks)

    def _store_run(self) -> None:
        readings = Readings.join(self._readings)
        readings = readings[np.argsort(readings.time_s, kind="stable")]
        for start in range(0, len(readings), BLOCK_READINGS):
            block = readings[start : start + BLOCK_READINGS]
            self._store(Batch(readings=block), float(block.time_s[0]), float(block.time_s[-1]))

        reports = sorted(self._reports, key=attrgetter("time_s"))
        size = BLOCK_READINGS // _READINGS_PER_REPORT
        for start in range(0, len(reports), size):
            some = reports[start : start + size]
            self._store(Batch(reports=some), some[0].time_s, some[-1].time_s)
        self._readings, self._reports, self._held = [], [], 0

    def _store(self, block: Batch, first_s: float, last_s: float) -> None:
        self._blocks.append((first_s, self._spool.tell()))
        pickle.dump(block, self._spool, pickle.HIGHEST_PROTOCOL)
        self.first_s = min(self.first_s, first_s)
        self.last_s = max(self.last_s, last_s)

    def _load(self, place: int) -> Batch:
        self._spool.seek(place)
        block: Batch = pickle.load(self._spool)
        return block
