"""Risk by hour, from forecasts and scheduled works."""

from collections.abc import Iterator
from typing import TypedDict

import numpy as np

from riskcore.arrays import Floats
from riskcore.failure.model import ALL, Selection
from riskcore.failure.stress import Stress
from riskcore.network.kinds import KIND_NAMES
from riskcore.reports.study import Chart, Study
from riskcore.rows import Time
from riskcore.times import HOUR_S, format_time
from stream.engine.view import View

MOST_HOURS = 72
_MOST_DEVICE_HOURS = 2_000_000
_MOST_LINES = 5


class _Expected(TypedDict):
    """The failures and the loss to expect over a period."""

    expected_failures: float
    expected_customer_minutes: float


class _Peak(_Expected):
    """The hour of highest risk, and what to expect over all the hours."""

    peak_risk: float
    peak_time: Time


class OutlookSummary(_Peak):
    """The whole network over all the hours."""

    time: Time
    hours: int


class OutlookHour(_Expected):
    """The whole network in one hour. A zone with no forecast is taken as calm."""

    time: Time
    risk: float
    unforecast_zones: int


class FeederPeak(_Peak):
    """One feeder over all the hours."""

    feeder: str


class DevicePeak(FeederPeak):
    """One device over all the hours."""

    device: str
    kind: str


class FeederHour(_Expected):
    """One feeder in one hour."""

    feeder: str
    time: Time
    risk: float


class DeviceHour(TypedDict):
    """One device in one hour."""

    device: str
    time: Time
    probability: float
    risk: float


class OutlookAnswer(TypedDict):
    """Risk by hour, from forecasts and scheduled works."""

    summary: OutlookSummary
    hours: list[OutlookHour]
    feeders: list[FeederPeak]
    devices: list[DevicePeak]
    feeder_hours: list[FeederHour]
    device_hours: list[DeviceHour]
    warnings: list[str]
    assumptions: list[str]


class Outlook:
    """Works out risk by hour and feeder. Run `steps` to its end before reading the results.

    Hour 0 runs from now to the next whole hour.
    """

    def __init__(self, view: View, hours: int = MOST_HOURS, top: int | None = None) -> None:
        """`top` is the number of devices to list by hour: 0 for all, and None for none."""
        self.network, self._failure, self._top = view.network, view.failure, top
        # Copies, since the monitor moves on between the steps.
        self._projection, self._owned_feeders = view.projection(), view.owned_feeders
        self._scored, self._impact = view.scored.copy(), view.impact.copy()
        self._minutes = view.indicators.expected_loss(np.ones(view.network.size)).customer_minutes
        network, now_s = view.network, view.now_s
        bounds_s = np.maximum((now_s // HOUR_S + np.arange(hours + 1)) * HOUR_S, now_s)
        self.times_s: list[float] = bounds_s[:-1].tolist()
        self._times = list(map(format_time, self.times_s))
        self._horizons = np.diff(bounds_s) / HOUR_S / network.settings.horizon_h
        shape = hours, len(network.feeders.names)
        self.risk, self.failures, self.customer_minutes = np.zeros((3, *shape))
        self.unforecast_zones = np.zeros(hours, dtype=np.int64)
        self._devices: list[DevicePeak] = []
        self._device_hours: list[DeviceHour] = []
        # These findings say that something is missing from every hour, or is assumed in it.
        told = "state_orphaned", "work_unplaced", "not_commissioned"
        self._warnings = [
            str(finding)
            for finding in view.findings
            if finding.code in told
            or (finding.code, finding.subject) == ("weather_out_of_range", "forecasts")
        ]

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
            minutes = self._failure.probability(failures) * self._minutes
            self.customer_minutes[hour] = np.bincount(feeder, minutes, count)
            self.unforecast_zones[hour] = np.count_nonzero(~known)
            np.maximum(peak, risk, out=peak)
            yield
        if self._top is not None:
            yield from self._list_devices(peak, self._top)

    def worst_feeders(self) -> list[int]:
        owned = np.flatnonzero(self._owned_feeders)
        order = np.argsort(-self.customer_minutes.sum(axis=0)[owned], kind="stable")
        return [int(feeder) for feeder in owned[order]]

    def answer(self) -> OutlookAnswer:
        names, feeders = self.network.feeders.names, self.worst_feeders()
        by_feeder = np.stack([self.risk, self.failures, self.customer_minutes])
        totals = by_feeder.sum(axis=2)
        return OutlookAnswer(
            summary={"time": self._times[0], "hours": len(self._times), **self._peak(*totals)},
            hours=[
                {"time": time, "risk": risk, **_expected(*loss), "unforecast_zones": zones}
                for time, (risk, *loss), zones in zip(
                    self._times, totals.T.tolist(), self.unforecast_zones.tolist(), strict=True
                )
            ],
            feeders=[{"feeder": names[f], **self._peak(*by_feeder[:, :, f])} for f in feeders],
            devices=self._devices,
            feeder_hours=[
                {"feeder": names[f], "time": time, "risk": risk, **_expected(*loss)}
                for f in feeders[: self._top or None]
                for time, risk, *loss in zip(self._times, *by_feeder[:, :, f].tolist(), strict=True)
            ],
            device_hours=self._device_hours,
            warnings=[*self._coverage(), *self._warnings],
            assumptions=[
                "The switch state stays as it is, and forecasts are taken as certain.",
                "Each hour has the conditions of its first moment.",
            ],
        )

    def study(self) -> Study:
        network, answer = self.network, self.answer()
        ahead_h = [(time_s - self.times_s[0]) / HOUR_S for time_s in self.times_s]
        worst = self.worst_feeders()[:_MOST_LINES]
        by_feeder = {network.feeders.names[f]: self.risk[:, f].tolist() for f in worst}
        return Study(
            title=f"Outlook for {network.name} from {self._times[0]}",
            results={k: v for k, v in answer.items() if k not in ("warnings", "assumptions")},
            main_table="device_hours",
            inputs={"Network": network.name, "Model": network.settings.model},
            assumptions=answer["assumptions"],
            warnings=answer["warnings"],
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
                    ("Total risk", {"risk": self.risk.sum(axis=1).tolist()}),
                    ("The feeders with most expected loss", by_feeder),
                )
            ],
        )

    def _hazard(self, time_s: float, stress: Stress, which: Selection = ALL) -> Floats:
        """The sum of the terms; 0 for a device that is not scored."""
        ageing = self._failure.ageing_term(time_s, which)
        total: Floats = self._failure.total(ageing, stress, which) * self._scored[which]
        return total

    def _coverage(self) -> Iterator[str]:
        times = self._times
        if len(gaps := np.flatnonzero(self.unforecast_zones)):
            yield (
                f"In {len(gaps)} of {len(times)} hours, the first at {times[gaps[0]]}, a zone "
                "has no forecast or report and is taken as calm."
            )
        end_s = (self.times_s[-1] // HOUR_S + 1) * HOUR_S
        if missed := self._projection.missed(self.times_s, end_s):
            yield (
                f"{missed:,} forecasts or works are not counted, since they cover no hour's start. "
                "Widen them to whole hours."
            )
        if not self._failure.is_hazard:
            yield "The published model gives scores, so the expected figures are only scores too."
        if not self._owned_feeders.all():
            yield "This covers only this worker's part of the network."

    def _list_devices(self, peak: Floats, top: int) -> Iterator[None]:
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
        for device, hazards in zip(devices.tolist(), hazard, strict=True):
            name, probability = network.devices.ids[device], self._failure.probability(hazards)
            risk, failures = probability * self._impact[device], hazards * self._horizons
            kind, feeder = KIND_NAMES[network.devices.kind[device]], network.feeders[device]
            minutes = self._failure.probability(failures) * self._minutes[device]
            figures = self._peak(risk, failures, minutes)
            self._devices.append({"device": name, "kind": kind, "feeder": feeder, **figures})
            hours = zip(self._times, probability.tolist(), risk.tolist(), strict=True)
            self._device_hours += (
                {"device": name, "time": time, "probability": chance, "risk": value}
                for time, chance, value in hours
            )

    def _peak(self, risk: Floats, failures: Floats, customer_minutes: Floats) -> _Peak:
        return {
            "peak_risk": float(risk.max()),
            "peak_time": self._times[int(risk.argmax())],
            **_expected(float(failures.sum()), float(customer_minutes.sum())),
        }


def _expected(failures: float, customer_minutes: float) -> _Expected:
    return {"expected_failures": failures, "expected_customer_minutes": customer_minutes}


def look_ahead(view: View, hours: int = MOST_HOURS, top: int = 100) -> Study:
    outlook = Outlook(view, hours, top)
    for _ in outlook.steps():
        pass
    return outlook.study()
