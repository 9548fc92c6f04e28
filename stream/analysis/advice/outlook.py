"""Risk by hour, from forecasts and scheduled works."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from riskcore.arrays import Floats
from riskcore.failure.model import ALL, Selection
from riskcore.failure.stress import Stress
from riskcore.network.kinds import KIND_NAMES
from riskcore.reports.study import Chart, Study
from riskcore.times import HOUR_S, format_time
from stream.engine.view import View

MOST_HOURS = 72
_MOST_DEVICE_HOURS = 2_000_000
_MOST_LINES = 5

Rows = list[dict[str, Any]]


class Outlook:
    """Hour 0 runs from now to the next whole hour. Run `steps` to its end before reading."""

    def __init__(self, view: View, hours: int = MOST_HOURS, top: int | None = None) -> None:
        """`top` asks for so many devices by hour; 0 for all."""
        self.network, self._failure, self._top = view.network, view.failure, top
        # Copies, since the monitor moves on between the steps.
        self._projection, self._owned_feeders = view.projection(), view.owned_feeders
        self._scored, self._impact = view.scored.copy(), view.impact.copy()
        self._minutes = view.indicators.expected_loss(np.ones(view.network.size)).customer_minutes
        network, now_s = view.network, view.now_s
        bounds_s = np.maximum((now_s // HOUR_S + np.arange(hours + 1)) * HOUR_S, now_s)
        self.times_s: list[float] = bounds_s[:-1].tolist()
        self._horizons = np.diff(bounds_s) / HOUR_S / network.settings.horizon_h
        self.risk, self.failures, self.customer_minutes = np.zeros(
            (3, hours, len(network.feeders.names))
        )
        self.unforecast_zones = np.zeros(hours, dtype=np.int64)
        self._devices: Rows = []
        self._device_hours: Rows = []
        self._warnings: list[str] = []

    def steps(self) -> Iterator[None]:
        """Pauses after each hour, so that a server can go on scoring."""
        feeder, count = self.network.feeders.codes, self.risk.shape[1]
        peak = np.zeros(len(feeder))
        for hour, time_s in enumerate(self.times_s):
            stress, known = self._projection.stress(time_s)
            hazard = self._hazard(time_s, stress)
            risk = self._failure.probability(hazard) * self._impact
            failures = hazard * self._horizons[hour]
            self.risk[hour] = np.bincount(feeder, risk, count)
            self.failures[hour] = np.bincount(feeder, failures, count)
            self.customer_minutes[hour] = np.bincount(feeder, failures * self._minutes, count)
            self.unforecast_zones[hour] = np.count_nonzero(~known)
            np.maximum(peak, risk, out=peak)
            yield
        if self._top is not None:
            yield from self._list_devices(peak, self._top)

    def worst_feeders(self) -> list[int]:
        owned = np.flatnonzero(self._owned_feeders)
        order: list[int] = owned[
            np.argsort(-self.customer_minutes.sum(axis=0)[owned], kind="stable")
        ].tolist()
        return order

    def study(self) -> Study:
        network, times = self.network, list(map(format_time, self.times_s))
        names, feeders = network.feeders.names, self.worst_feeders()
        columns = {
            "risk": self.risk,
            "expected_failures": self.failures,
            "expected_customer_minutes": self.customer_minutes,
        }
        totals = {name: values.sum(axis=1) for name, values in columns.items()}
        listed = feeders[: self._top or None]
        results = {
            "summary": {"time": times[0], "hours": len(times)}
            | _over_time(times, *totals.values()),
            "hours": [
                {"time": time}
                | {name: float(values[hour]) for name, values in totals.items()}
                | {"unforecast_zones": int(self.unforecast_zones[hour])}
                for hour, time in enumerate(times)
            ],
            "feeders": [
                {"feeder": names[f]} | _over_time(times, *(v[:, f] for v in columns.values()))
                for f in feeders
            ],
            "devices": self._devices,
            "feeder_hours": [
                {"feeder": names[f], "time": time}
                | {n: float(v[hour, f]) for n, v in columns.items()}
                for f in listed
                for hour, time in enumerate(times)
            ],
            "device_hours": self._device_hours,
        }
        ahead_h = [(time_s - self.times_s[0]) / HOUR_S for time_s in self.times_s]
        by_feeder = {names[f]: self.risk[:, f].tolist() for f in feeders[:_MOST_LINES]}
        return Study(
            title=f"Outlook for {network.name} from {times[0]}",
            results=results,
            main_table="device_hours",
            inputs={"Network": network.name, "Model": network.settings.model},
            assumptions=[
                "The switch state stays as it is, and forecasts are taken as certain.",
                "Each hour has the conditions of its first moment.",
            ],
            warnings=[*self._coverage(times), *self._warnings],
            charts=[
                Chart(
                    title=title,
                    kind="lines",
                    x=ahead_h,
                    series=series,
                    x_label="Hours ahead",
                    value_label="Risk",
                )
                for title, series in (
                    ("Total risk", {"risk": totals["risk"].tolist()}),
                    ("The feeders with most expected loss", by_feeder),
                )
            ],
        )

    def _hazard(self, time_s: float, stress: Stress, which: Selection = ALL) -> Floats:
        """The sum of the terms; 0 for a device that is not scored."""
        ageing = self._failure.ageing_term(time_s, which)
        total: Floats = self._failure.total(ageing, stress, which) * self._scored[which]
        return total

    def _coverage(self, times: list[str]) -> Iterator[str]:
        if len(gaps := np.flatnonzero(self.unforecast_zones)):
            yield (
                f"In {len(gaps)} of {len(times)} hours, the first at {times[gaps[0]]}, a zone "
                "has no forecast or report and is taken as calm."
            )
        if missed := self._projection.missed(
            self.times_s, (self.times_s[-1] // HOUR_S + 1) * HOUR_S
        ):
            yield (
                f"{missed:,} forecasts or works are not counted, since they cover no hour's start. "
                "Widen them to whole hours."
            )
        if not self._failure.is_hazard:
            yield "The published model gives scores, so the expected figures are only scores too."
        if not self._owned_feeders.all():
            yield "This covers only this worker's share of the network."

    def _list_devices(self, peak: Any, top: int) -> Iterator[None]:
        network = self.network
        devices, most = np.flatnonzero(self._scored), _MOST_DEVICE_HOURS // len(self.times_s)
        if min(top or len(devices), len(devices)) > most:
            self._warnings.append(f"Only the {most:,} devices with the highest peaks are listed.")
        top = min(top or most, most)
        if top < len(devices):
            devices = devices[peak[devices] >= np.partition(peak[devices], -top)[-top]]
        devices = devices[np.lexsort((network.id_rank[devices], -peak[devices]))][:top]
        hazard = np.zeros((len(devices), len(self.times_s)))
        for hour, time_s in enumerate(self.times_s):
            hazard[:, hour] = self._hazard(time_s, self._projection.stress(time_s)[0], devices)
            yield
        times = list(map(format_time, self.times_s))
        for device, hazards in zip(devices.tolist(), hazard, strict=True):
            name, probability = network.devices.ids[device], self._failure.probability(hazards)
            risk, failures = probability * self._impact[device], hazards * self._horizons
            about = {
                "kind": KIND_NAMES[network.devices.kind[device]],
                "feeder": network.feeders[device],
            }
            loss = failures * self._minutes[device]
            self._devices.append({"device": name} | about | _over_time(times, risk, failures, loss))
            self._device_hours += (
                {"device": name, "time": time, "probability": chance, "risk": value}
                for time, chance, value in zip(
                    times, probability.tolist(), risk.tolist(), strict=True
                )
            )


def _over_time(times: list[str], risk: Any, failures: Any, customer_minutes: Any) -> dict[str, Any]:
    return {
        "peak_risk": float(risk.max()),
        "peak_time": times[int(risk.argmax())],
        "expected_failures": float(failures.sum()),
        "expected_customer_minutes": float(customer_minutes.sum()),
    }


def look_ahead(view: View, hours: int = MOST_HOURS, top: int = 100) -> Study:
    outlook = Outlook(view, hours, top)
    for _ in outlook.steps():
        pass
    return outlook.study()
