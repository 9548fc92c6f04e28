"""What a replay keeps of each step: a summary, and each device's peak so far."""

from collections.abc import Iterator
from typing import IO, TypedDict

import numpy as np

from riskcore.arrays import Ints
from riskcore.network.kinds import KIND_NAMES
from riskcore.times import format_time
from stream.analysis.replay.spool import Spool
from stream.engine.view import View
from stream.views.totals import LevelCounts, count_levels


class StepRow(TypedDict):
    """The whole network at one step."""

    time: str
    device: str | None  # the one with the highest risk; None where none is scored
    risk: float
    cause: str | None
    total_risk: float
    expected_kwh: float
    expected_customer_minutes: float
    levels: LevelCounts


class Timeline:
    """Follows a replay, and keeps its steps in a private temporary file."""

    def __init__(self, view: View, file: IO[bytes]) -> None:
        self._view = view
        self.steps = Spool[StepRow](file)
        self._peak_risk = np.full(view.network.size, -1.0)  # -1: never scored
        self._peak_s = np.zeros(view.network.size)

    def watch(self, rescored: Ints | None) -> None:
        """Call after every scoring, so that no peak between two steps is missed."""
        view = self._view
        which = slice(None) if rescored is None else rescored
        higher = view.scored[which] & (view.risk[which] > self._peak_risk[which])
        devices = np.flatnonzero(higher) if rescored is None else rescored[higher]
        self._peak_risk[devices], self._peak_s[devices] = view.risk[devices], view.now_s

    def record(self) -> None:
        """Take the monitor's present state as the next step."""
        view = self._view
        top = next(iter(view.ranking(1)), None)
        causes = top["causes"] if top else {}
        loss = view.indicators.expected_loss(view.probability)
        step: StepRow = {
            "time": format_time(view.now_s),
            "device": top["device"] if top else None,
            "risk": top["risk"] if top else 0.0,
            "cause": max(causes, key=causes.__getitem__) if any(causes.values()) else None,
            "total_risk": float(view.risk.sum()),
            "expected_kwh": float(loss.kwh.sum()),
            "expected_customer_minutes": float(loss.customer_minutes.sum()),
            "levels": count_levels(view),
        }
        self.steps.append(step)

    def worst_steps(self, most: int) -> list[StepRow]:
        """The step with the highest total risk in each of up to `most` equal periods."""
        worst: dict[int, StepRow] = {}
        for number, step in enumerate(self.steps):
            period = number * most // self.steps.count
            if period not in worst or step["total_risk"] > worst[period]["total_risk"]:
                worst[period] = step
        return list(worst.values())

    def peaks(self) -> Iterator[dict[str, str | float]]:
        """Each device ever scored, with its highest risk and when it first had it, worst first."""
        network = self._view.network
        order = np.lexsort((network.id_rank, -self._peak_risk))
        for device in order[self._peak_risk[order] >= 0].tolist():
            yield {
                "device": network.devices.ids[device],
                "kind": KIND_NAMES[network.devices.kind[device]],
                "feeder": network.feeders[device],
                "risk": float(self._peak_risk[device]),
                "time": format_time(self._peak_s[device]),
            }
