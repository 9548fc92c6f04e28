"""What a replay keeps of each step: a summary, and each device's peak so far."""

import pickle
from collections.abc import Iterator
from typing import IO, Any, TypedDict

import numpy as np

from riskcore.arrays import Ints
from riskcore.network.kinds import KIND_NAMES
from riskcore.times import format_time
from stream.engine.view import View
from stream.views.totals import LevelCounts, count_levels


class StepRow(TypedDict):
    time: str
    device: str | None  # the one with the highest risk; None where none is scored
    risk: float
    cause: str | None
    total_risk: float
    expected_kwh: float
    expected_customer_minutes: float
    levels: LevelCounts


class Timeline:
    """Steps go to `spool`, a private temporary file, so that a long replay takes no more memory."""

    def __init__(self, view: View, spool: IO[bytes]) -> None:
        self._view = view
        self._spool = spool
        self._count = 0
        self._peak_risk = np.full(view.network.size, -1.0)  # -1: never scored
        self._peak_s = np.zeros(view.network.size)

    def watch(self, rescored: Ints | None) -> None:
        """Call after every scoring, so that no peak between two steps is missed."""
        view = self._view
        which = slice(None) if rescored is None else rescored
        higher = view.scored[which] & (view.risk[which] > self._peak_risk[which])
        devices = np.flatnonzero(higher) if rescored is None else rescored[higher]
        self._peak_risk[devices], self._peak_s[devices] = view.risk[devices], self._view.now_s

    def record(self) -> None:
        """Take the monitor's present state as the next step."""
        pickle.dump(self._summary(), self._spool)
        self._count += 1

    def steps(self) -> Iterator[StepRow]:
        self._spool.seek(0)
        return (pickle.load(self._spool) for _ in range(self._count))

    def worst_steps(self, most: int) -> list[StepRow]:
        """The step with the highest total risk in each of up to `most` equal periods."""
        worst: dict[int, StepRow] = {}
        for number, step in enumerate(self.steps()):
            period = number * most // self._count
            if period not in worst or step["total_risk"] > worst[period]["total_risk"]:
                worst[period] = step
        return list(worst.values())

    def peaks(self) -> Iterator[dict[str, Any]]:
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

    def _summary(self) -> StepRow:
        view = self._view
        top = next(iter(self._view.ranking(1)), None)
        causes = top["causes"] if top else {}
        loss = view.indicators.expected_loss(view.probability)
        return {
            "time": format_time(self._view.now_s),
            "device": top["device"] if top else None,
            "risk": top["risk"] if top else 0.0,
            "cause": max(causes, key=causes.__getitem__) if any(causes.values()) else None,
            "total_risk": float(view.risk.sum()),
            "expected_kwh": float(loss.kwh.sum()),
            "expected_customer_minutes": float(loss.customer_minutes.sum()),
            "levels": count_levels(view),
        }
