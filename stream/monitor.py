"""Risk as a function of the network, its settings and the latest events.

The demo, a replay and a Kafka worker all drive this one object. Only the source of events, the
clock and the readers of the result differ.
"""

import math
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from riskcore.arrays import Flags, Ints
from riskcore.network.model import Network
from riskcore.rows import RiskRow
from riskcore.scoring import Scorer
from stream.board import Board
from stream.events.batch import Batch, Switching
from stream.settings import service_settings
from stream.state.conditions import Conditions
from stream.supply import Supply, assess_supply

OnStep = Callable[[Ints | None], None]


class Monitor:
    def __init__(self, network: Network) -> None:
        self.network = network
        self.settings = service_settings(network.settings)
        self.scorer = Scorer(network)
        self._supply: Supply | None = None
        self.switch_revision = 0
        self.reset()

    def reset(self, owned: Flags | None = None) -> None:
        """Forgets every event and the time. From now on, scores only `owned`; all by default."""
        self.owned = np.ones(self.network.size, dtype=np.bool_) if owned is None else owned
        self.conditions = Conditions(self.network, self.settings.events)
        self.board = Board(self.scorer, self.conditions.stress, self.owned)
        self.scorer.outage.reset()
        self._switched()

    @property
    def now_s(self) -> float:
        """-inf until the clock is first moved."""
        return self.conditions.now_s

    def offer(self, batch: Batch) -> None:
        """Takes events in any order. They count from the next move of the clock that is due."""
        self.conditions.offer(batch)

    def jump(self, time_s: float) -> Ints | None:
        """Moves the clock on and scores once. Returns the devices rescored; None is all."""
        changes = self.conditions.move_to(time_s)
        if changes.switching:
            changes.touch(self._switch(changes.switching.values()))
        return self.board.update(self.now_s, changes.devices, changes.weather)

    def advance(self, time_s: float, on_step: OnStep | None = None, step_s: float = 1.0) -> None:
        """Like `jump`, but stops at each multiple of `step_s` at which something has changed."""
        while True:
            stop_s = min(self._next_stop_s(step_s), time_s)
            changed = self.jump(stop_s)
            if on_step:
                on_step(changed)
            if stop_s >= time_s:
                return

    def rows(self, devices: Ints) -> list[RiskRow]:
        return [row for block in self.row_blocks(devices) for row in block]

    def row_blocks(self, devices: Ints) -> Iterator[list[RiskRow]]:
        if not len(devices):
            return iter(())
        return self.scorer.risk_blocks(self.now_s, self.conditions.stress, devices)

    def ranked(self, limit: int | None = None, among: Flags | None = None) -> Ints:
        """The scored devices, highest risk first."""
        # The board's ageing is up to a minute old, so the exact order is settled with some spare.
        devices = self.board.top(None if limit is None else 2 * limit + 16, among)
        if not len(devices):
            return devices
        risk = self.scorer.risk(self.now_s, self.conditions.stress, devices)
        return self.scorer.ranked(devices, risk)[:limit]

    def ranking(self, limit: int | None = None) -> list[RiskRow]:
        return self.rows(self.ranked(limit))

    @property
    def supply(self) -> Supply:
        if self._supply is None:
            self._supply = assess_supply(self.network, self.scorer.outage.traversal.topology)
        return self._supply

    @property
    def warnings(self) -> list[str]:
        """What live switching has made unusual."""
        return self.supply.warnings

    def _next_stop_s(self, step_s: float) -> float:
        due_s = self.conditions.next_change_s
        if self.conditions.has_changes:
            due_s = self.now_s
        if math.isinf(due_s):
            return math.inf
        stop_s = math.ceil(max(due_s, self.now_s) / step_s) * step_s
        return stop_s if stop_s >= due_s and stop_s > self.now_s else stop_s + step_s

    def _switch(self, reports: Iterable[Switching]) -> Ints:
        index = self.network.device_index
        known = [report for report in reports if report.device in index]
        devices = np.array([index[report.device] for report in known], dtype=np.int64)
        changed = self.scorer.outage.switch(
            devices,
            np.array([report.state for report in known], dtype=np.int8),
            np.array([report.time_s for report in known], dtype=np.float64),
        )
        self._switched()
        return changed

    def _switched(self) -> None:
        self._supply = None
        self.switch_revision += 1
