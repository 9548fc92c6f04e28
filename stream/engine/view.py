"""The one way to read a monitor. Nothing here changes it, and the arrays refuse to be written."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Final, Literal, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from riskcore.arrays import Flags, Floats, Ints
from riskcore.failure.model import ALL, Selection, Terms
from riskcore.failure.stress import Stress
from riskcore.impact.indicators import Indicators
from riskcore.levels import Thresholds
from riskcore.restoration.interruption import Interruption, Off, Trip
from riskcore.restoration.meters import Meters
from riskcore.rows import RiskRow
from riskcore.scoring import Scorer
from riskcore.times import DAY_S
from stream.engine.alerts.engine import Alerts
from stream.engine.alerts.rows import AlertFacts, AlertState
from stream.engine.commissioning import Commissioning
from stream.engine.findings import Finding
from stream.engine.projection import Projection
from stream.engine.scores import Scores
from stream.engine.state.conditions import Conditions
from stream.engine.state.faults import Episode
from stream.engine.supply import Supply, assess_supply
from stream.engine.weather_view import WeatherView
from stream.events.batch import Batch, Patrol, Readings, Report, Strike, WeatherReport, Work
from stream.settings import service_settings

Array = TypeVar("Array", bound=NDArray[Any])
Ranking = Literal["risk", "customer_minutes"]


def _read_only(array: Array) -> Array:
    """A read-only view that shares the array's memory."""
    view = array.view()
    view.flags.writeable = False
    return view


class Revisions(NamedTuple):
    """Each count grows whenever that part of the state changes."""

    scores: int  # also with the switch state
    alerts: int
    forecasts: int


class View:
    """A monitor's live state, until the monitor is reset. Arrays are by device unless noted."""

    def __init__(
        self,
        scorer: Scorer,
        conditions: Conditions,
        scores: Scores,
        alerts: Alerts,
        owned_feeders: Flags,
    ) -> None:
        self._scorer, self._conditions = scorer, conditions
        self._scores, self._alerts = scores, alerts
        self._supply: tuple[object, Supply] | None = None
        self._commissioning = Commissioning(scorer.network)
        outage = scorer.outage
        self.network: Final = scorer.network
        self.settings: Final = service_settings(scorer.network.settings)
        self.failure: Final = scorer.failure
        # This worker's part of the network.
        self.owned_feeders: Final = _read_only(owned_feeders)
        self.owned: Final = _read_only(scores.owned)
        # Scores, with ageing as at the start of the minute.
        self.scored: Final = _read_only(scores.scored)
        self.probability: Final = _read_only(scores.probability)
        self.risk: Final = _read_only(scores.risk)
        self.level: Final = _read_only(scores.level)
        # The switch state, and what a failure would cost in it.
        self.state: Final = _read_only(outage.state)
        self.closed_at_s: Final = _read_only(outage.closed_at_s)
        self.impact: Final = _read_only(outage.impact)
        self.indicators: Final = Indicators._make(map(_read_only, outage.indicators))
        self.repair_h: Final = _read_only(outage.repair_h)

    @property
    def stress(self) -> Stress:
        """The conditions in force."""
        stress = self._conditions.stress
        weather = {name: _read_only(values) for name, values in stress.weather.items()}
        load_ratio, works = _read_only(stress.load_ratio), _read_only(stress.works)
        return Stress(load_ratio, works, weather, _read_only(stress.cell))

    @property
    def weather(self) -> WeatherView:
        return WeatherView(self._conditions)

    @property
    def now_s(self) -> float:
        """-inf until the clock is first moved."""
        return self._conditions.now_s

    @property
    def next_change_s(self) -> float:
        """No later than the next moment at which the conditions change without a new event."""
        return self._conditions.next_change_s

    @property
    def revisions(self) -> Revisions:
        forecasts = self._conditions.forecasts
        return Revisions(self._scores.revision, self._alerts.revision, forecasts.revision)

    @property
    def findings(self) -> list[Finding]:
        return [*self._conditions.interruptions.fault_findings(), *self.findings_but_faults]

    @property
    def findings_but_faults(self) -> list[Finding]:
        """Without the summary of the open faults, which takes a pass over them all."""
        unbuilt = self._commissioning.findings(self.now_s)
        trips = self._conditions.interruptions.trip_findings() if self.supply.findings else ()
        return [*trips, *self.supply.findings, *self._conditions.findings(), *unbuilt]

    def warnings_about(self, batch: Batch) -> list[str]:
        """For a batch's sender: what was accepted, but counts for nothing."""
        works = [report for report in batch.reports if isinstance(report, Work)]
        unplaced = self._conditions.works.unplaced_among(works, self.now_s)
        far = self._conditions.weather_gaps.out_of_range_among(batch.reports)
        return [str(finding) for finding in (*unplaced, *far)]

    # Risk

    @property
    def thresholds(self) -> Thresholds:
        """On the scale of `risk`. They are NaN where the levels do not follow from it."""
        borrowed = self._scorer.borrows_levels
        return Thresholds(math.nan, math.nan) if borrowed else self._scores.thresholds

    def nears_warning(self, which: Selection) -> Flags:
        """Whether each device is more than halfway to the warning level."""
        return self._scores.level_risk[which] > self._scores.thresholds.warning / 2

    def terms(self, which: Selection = ALL) -> Terms:
        """Each cause's term of the probability."""
        return self.failure.terms(self._scores.ageing[which], self.stress, which)

    def hazard(self, which: Selection = ALL) -> Floats:
        """Each device's expected failures, scored or not, with its age at this very moment."""
        failure = self.failure
        return failure.total(failure.ageing_term(self.now_s, which), self.stress, which)

    def top(self, limit: int) -> Ints:
        """The scored devices of highest risk, in no order."""
        return self._scores.top(limit)

    def ranked(
        self, limit: int | None = None, among: Flags | None = None, by: Ranking = "risk"
    ) -> Ints:
        """The scored devices, with the highest risk or expected customer-minutes first."""
        top = self._scores.top if by == "risk" else self._scores.top_by_loss
        # The scores' ageing is up to a minute old, so some spare devices are ranked exactly too.
        devices = top(None if limit is None else 2 * limit + 16, among)
        if not len(devices):
            return devices
        if by == "risk":
            values = self._scorer.risk(self.now_s, self.stress, devices)
        else:
            chance = self.failure.probability(self.hazard(devices))
            values = self.indicators.expected_loss(chance, devices).customer_minutes
        return self._scorer.ranked(devices, values)[:limit]

    def row_blocks(self, devices: Ints) -> Iterator[list[RiskRow]]:
        if not len(devices):
            return iter(())
        return self._scorer.risk_blocks(self.now_s, self.stress, devices)

    def rows(self, devices: Ints) -> list[RiskRow]:
        return [row for block in self.row_blocks(devices) for row in block]

    def ranking(self, limit: int | None = None) -> list[RiskRow]:
        return self.rows(self.ranked(limit))

    # Supply

    @property
    def supply(self) -> Supply:
        """A new object after each change of the switch state."""
        feeding = self._scorer.outage.feeding
        if self._supply is None or self._supply[0] is not feeding:
            energised, feed = _read_only(feeding.node_energised), _read_only(feeding.node_feed)
            guarded = replace(feeding, node_energised=energised, node_feed=feed)
            self._supply = feeding, assess_supply(self.network, guarded)
        return self._supply[1]

    def node_outcomes(self, device: int, nodes: Ints) -> tuple[Ints, Ints]:
        """Each node's outcome if a scored device fails, and the tie that restores it or -1."""
        return self._scorer.outage.node_outcomes(device, nodes)

    # Faults

    @property
    def interruption(self) -> Interruption:
        """A new object after each change of the faults or the switch state."""
        return self._conditions.interruptions.now

    @property
    def faulted(self) -> list[int]:
        """The devices with an open fault."""
        return list(self._conditions.interruptions.off)

    def off_for(self, faulted: int) -> Off:
        return self._conditions.interruptions.off[faulted]

    @property
    def loads_off(self) -> Ints:
        """The unsupplied loads, and those behind an inferred trip."""
        return self.interruption.loads_off if self.faulted else self.supply.unsupplied_loads

    def episode(self, device: int) -> Episode:
        """For a device in `interruption.faults`."""
        return self._conditions.faults.episodes[self.network.devices.ids[device]]

    def patrol(self, trip: Trip) -> Patrol:
        """From the moment of the trip if that was seen, and else from now."""
        return self._conditions.interruptions.patrol_of(trip, self.now_s, self.hazard)

    def meters(self) -> Meters:
        devices = np.flatnonzero(self.has_reading())
        held = self._conditions.loading.at(self.now_s, devices)
        loaded = self._conditions.loading.last_loaded(self.now_s - DAY_S)
        return Meters(devices, held.time_s, held.value, loaded.time_s, loaded.value)

    # Conditions

    @property
    def reading_time_s(self) -> Floats:
        """Of each device's last reading; -inf with none."""
        return _read_only(self._conditions.loading.time_s)

    def has_reading(self, which: Selection = ALL) -> Flags:
        return self._conditions.loading.has_reading(which)

    def is_estimated(self, which: Selection = ALL) -> Flags:
        """Whether each device's load ratio is allocated from the readings of others."""
        return self._conditions.is_estimated(which)

    def meter_of(self, device: int) -> int | None:
        """The device from whose reading this one's loading is estimated."""
        estimates = self._conditions.estimates
        return estimates.meter_of(device) if estimates else None

    def shared_readings(self) -> Readings:
        """This worker's readings that the estimates of other workers depend on."""
        if not (estimates := self._conditions.estimates) or self.owned_feeders.all():
            return Readings.none()
        readings = self.readings(estimates.shared_meters(self.owned))
        return readings[self.is_current(readings)]

    @property
    def longest_loading_hold_s(self) -> float:
        return self._conditions.loading.longest_hold_s

    def known_weather(self) -> dict[str, Flags]:
        """By measurement and cell. The stress has 0 for what is not known."""
        return {name: _read_only(each) for name, each in self._conditions.weather.now.known.items()}

    def feeds(self) -> dict[str, tuple[float | None, bool]]:
        """The age of each feed's newest event, or None before its first, and whether it holds."""
        loading, weather = self._conditions.loading, self._conditions.weather
        return {
            name: (self.now_s - at_s, self.now_s < state.expiry_s(at_s))
            if math.isfinite(at_s)
            else (None, False)
            for name, state, at_s in (
                ("loading", loading, loading.newest_s),
                ("weather", weather.zones, weather.newest_s),
            )
        }

    def is_current(self, readings: Readings) -> Flags:
        """Whether these readings would still hold."""
        return self._conditions.loading.would_hold(readings, self.now_s)

    def count_expired(self, batch: Batch) -> int:
        """How many of a batch's readings and weather reports are already too old to count."""
        weather = self._conditions.weather
        ends_s = [
            each.time_s + (weather.strikes if isinstance(each, Strike) else weather.zones).hold_s
            for each in batch.reports
            if isinstance(each, WeatherReport)
        ]
        reports = np.array(ends_s) < self.now_s
        return int(reports.sum() + np.count_nonzero(~self.is_current(batch.readings)))

    def active_works(self, near: int | None = None) -> list[str]:
        """The ids of all works under way, or of those near one device."""
        active = self._conditions.works.active
        return [name for name, devices in active.items() if near is None or near in devices]

    def projection(self) -> Projection:
        return Projection(self.network, self._conditions)

    # What is needed to rebuild the state

    def readings(self, devices: Ints | None = None) -> Readings:
        """These devices' last readings, dated -inf if none. By default, all that there are."""
        return self._conditions.loading.contents(devices)

    def reports(self) -> list[Report]:
        """Those in force, and those dated after now."""
        return self._conditions.reports()

    def waiting_readings(self) -> Readings:
        """Those dated after now."""
        return self._conditions.waiting.contents().readings

    def all_readings(self) -> Readings:
        """Each device's last reading, and those dated after now."""
        return Readings.join([self.readings(), self.waiting_readings()])

    def waiting_counts(self) -> tuple[int, int]:
        """How many readings and how many reports are dated after now."""
        return self._conditions.waiting.readings, self._conditions.waiting.reports

    # Alerts

    def open_alerts(self, limit: int | None = None, among: Flags | None = None) -> AlertFacts:
        """Worst first."""
        return self._alerts.open(limit, among)

    def alert_counts(self) -> Ints:
        """Open alerts by type and level, warning first."""
        return self._alerts.counts()

    def feeder_alert_levels(self) -> Ints:
        """The worst open level, by type and feeder."""
        return self._alerts.feeder_levels()

    def alert_since_s(self, devices: Ints) -> Floats:
        """When each open alert was raised, by type and device; NaN with none."""
        return self._alerts.open_since_s(devices)

    def alert_state(self, among: Flags) -> AlertState:
        return self._alerts.state(among)

    def alerts_time_s(self, device: int) -> float:
        """The time that a device's alerts stand at: now, or later while they are frozen."""
        return max(self.now_s, self._alerts.frozen_until_s(device))
