"""Risk as a function of the network, its settings and the latest events.

The demo, a replay and a Kafka worker all drive this one object. Only the source of events, the
clock and the readers of the result differ.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from riskcore.arrays import Flags, Ints
from riskcore.network.model import Network
from riskcore.rows import RiskRow
from riskcore.scoring import Scorer
from stream.engine.alerts.engine import Alerts
from stream.engine.scores import Scores
from stream.engine.state.conditions import Conditions
from stream.engine.supply import Supply, assess_supply
from stream.events.batch import Batch
from stream.settings import service_settings

OnStep = Callable[[Ints | None], None]


class Monitor:
    def __init__(self, network: Network) -> None:
        self.network = network
        self.settings = service_settings(network.settings)
        self.scorer = Scorer(network)
        _ = self.scorer.outage.regions, network.device_index  # now, rather than at the first event
        self._supply: Supply | None = None
        self.switch_revision = 0
        self.reset()

    def reset(self, owned_feeders: Flags | None = None) -> None:
        """Forgets every event and the time. From now on, scores these feeders; all by default."""
        feeders = self.network.feeders
        everything = np.ones(len(feeders.names), dtype=np.bool_)
        self.owned_feeders = everything if owned_feeders is None else owned_feeders
        self.owned = self.owned_feeders[feeders.codes]
        self.conditions = Conditions(self.network, self.settings.events)
        self.scores = Scores(self.scorer, self.conditions.stress, self.owned)
        self.alerts = Alerts(self.scorer, self.conditions, self.scores, self.settings.alerts)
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
            changes.touch(self.apply_switching(changes.switching))
        rescored = self.scores.update(self.now_s, changes.devices, changes.weather)
        self.alerts.notice(rescored, bool(changes))
        return rescored

    def advance(self, time_s: float, on_step: OnStep | None = None) -> None:
        """Like `jump`, but stops to judge alerts at each whole second with a change."""
        while True:
            stop_s = min(self._next_stop_s(), time_s)
            changed = self.jump(stop_s)
            self.alerts.judge()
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
        # The scores's ageing is up to a minute old, so the exact order is settled with some spare.
        devices = self.scores.top(None if limit is None else 2 * limit + 16, among)
        if not len(devices):
            return devices
        risk = self.scorer.risk(self.now_s, self.conditions.stress, devices)
        return self.scorer.ranked(devices, risk)[:limit]

    def ranking(self, limit: int | None = None) -> list[RiskRow]:
        return self.rows(self.ranked(limit))

    def open_alerts(
        self, limit: int | None = None, among: Flags | None = None
    ) -> list[dict[str, Any]]:
        """Worst first."""
        return list(self.alerts.open(limit, among).rows())

    @property
    def supply(self) -> Supply:
        if self._supply is None:
            self._supply = assess_supply(self.network, self.scorer.outage.feeding)
        return self._supply

    @property
    def warnings(self) -> list[str]:
        """What live switching has made unusual."""
        return self.supply.warnings

    def _next_stop_s(self) -> float:
        due_s = min(self.conditions.next_change_s, self.alerts.next_due_s)
        if self.conditions.has_changes:
            due_s = -math.inf
        stop_s = max(due_s, math.nextafter(self.now_s, math.inf))
        if math.isinf(self.now_s) and math.isinf(due_s):
            stop_s = self.conditions.next_change_s
        return float(math.ceil(stop_s)) if math.isfinite(stop_s) else math.inf

    def apply_switching(self, switched: Iterable[str]) -> Ints:
        """Returns the devices whose outage changed. `jump` calls this itself."""
        network, switching = self.network, self.conditions.switching
        names = [name for name in switched if name in network.device_index]
        devices = network.rows_of(names)
        normally_open = network.devices.normally_open[devices].tolist()
        changed = self.scorer.outage.switch(
            devices,
            np.array([switching.state(name) for name in names], dtype=np.int8),
            np.array(list(map(switching.closed_at_s, names, normally_open))),
        )
        self._switched()
        return changed

    def _switched(self) -> None:
        self._supply = None
        self.switch_revision += 1
