"""What a replay keeps of each step: a summary, and each device's peak so far."""

import pickle
from collections.abc import Iterator
from typing import IO, Any, TypedDict, cast

import numpy as np

from riskcore.arrays import Ints
from riskcore.network.kinds import KIND_NAMES
from riskcore.times import format_time
from stream.engine.monitor import Monitor


class StepRow(TypedDict):
    time: str
    device: str | None  # the one with the highest risk; None where none is scored
    risk: float
    cause: str | None
    total_risk: float
    expected_kwh: float
    expected_customer_minutes: float
    levels: dict[str, int]


class Timeline:
    """Steps go to `spool`, a private temporary file, so that a long replay takes no more memory."""

    def __init__(self, monitor: Monitor, spool: IO[bytes]) -> None:
        self._monitor = monitor
        self._spool = spool
        self._count = 0
        self._peak_risk = np.full(monitor.network.size, -1.0)  # -1: never scored
        self._peak_s = np.zeros(monitor.network.size)

    def watch(self, rescored: Ints | None) -> None:
        """Call after every scoring, so that no peak between two steps is missed."""
        scores = self._monitor.scores
        which = slice(None) if rescored is None else rescored
        higher = scores.scored[which] & (scores.risk[which] > self._peak_risk[which])
        devices = np.flatnonzero(higher) if rescored is None else rescored[higher]
        self._peak_risk[devices], self._peak_s[devices] = scores.risk[devices], self._monitor.now_s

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
        network = self._monitor.network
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
        scores = self._monitor.scores
        indicators = self._monitor.scorer.outage.indicators
        top = next(iter(self._monitor.ranking(1)), None)
        causes = cast(dict[str, float], top["causes"]) if top else {}
        normal, warning, critical = np.bincount(scores.level[scores.scored], minlength=3).tolist()
        kwh, customer_hours = (
            float((scores.probability * loss).sum())
            for loss in (indicators.lost_energy_kwh, indicators.customer_hours)
        )
        return {
            "time": format_time(self._monitor.now_s),
            "device": top["device"] if top else None,
            "risk": top["risk"] if top else 0.0,
            "cause": max(causes, key=causes.__getitem__) if any(causes.values()) else None,
            "total_risk": float(scores.risk.sum()),
            "expected_kwh": kwh,
            "expected_customer_minutes": 60 * customer_hours,
            "levels": {"normal": normal, "warning": warning, "critical": critical},
        }
