"""Messages to a batch of events checked against the network. No message can make it raise."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate, pairwise
from typing import Any, assert_never

import numpy as np

from riskcore.arrays import Floats, Ints
from riskcore.network.kinds import STATE_NAMES
from riskcore.network.model import Network
from riskcore.times import format_time
from riskcore.weather import WEATHER_FIELDS, measurements_of
from stream.events.batch import (
    ON_CHANGE,
    Batch,
    Forecast,
    Outage,
    Part,
    Readings,
    Rejection,
    Report,
    StationWeather,
    Strike,
    Switching,
    Weather,
    Work,
)
from stream.events.loading import PART_OF_PHASE, LoadingReader, Values
from stream.events.schemas import (
    AnyEvent,
    ConstructionEvent,
    ForecastEvent,
    LoadingEvent,
    OutageEvent,
    SwitchingEvent,
    WeatherEvent,
)
from stream.events.validation import Rejected, ignored_of_outage, listed, shown, validate
from stream.settings import service_settings

REJECTION_CODES = (
    "bad_json",
    "not_object",
    "too_large",
    "bad_type",
    "unknown_field",
    "bad_field",
    "bad_time",
    "future_time",
    "unknown_device",
    "unknown_zone",
    "no_rating",
    "no_coordinates",
    "implausible_load",
    "bad_quality",
)


class Decoder:
    """Turns messages into a batch for one network."""

    def __init__(self, network: Network) -> None:
        limits = service_settings(network.settings).events
        self._network = network
        self._max_load_ratio = limits.max_load_ratio
        self._loading = LoadingReader(network, limits.max_load_ratio)
        self._zones = frozenset(network.devices.weather_zone.names)
        self._has_coordinates = bool(np.isfinite(network.nodes.x).any())

    def decode(
        self, messages: Sequence[bytes], event_type: str | None = None, latest_s: float = math.inf
    ) -> Batch:
        """Decode each message alone; a message has at most one rejection.

        `event_type` is the topic's, or None where each message must state its own. An event
        after `latest_s` is rejected. Readings do not keep the order of their messages.
        """
        parts = [Readings.none()]
        others: Sequence[int] = range(len(messages))
        if event_type in (None, "loading"):
            parts, others = self._loading.read(messages, event_type is None, latest_s)
        batch = Batch()
        for position in others:
            try:
                message = messages[position]
                event = self._take_message(message, event_type, latest_s, parts, batch.reports)
                if isinstance(event, OutageEvent):
                    batch.ignored += [(position, why) for why in ignored_of_outage(message, event)]
            except Rejected as fault:
                batch.rejections.append(Rejection(position, fault.code, fault.reason))
        batch.readings = Readings.join(parts)
        ends = list(accumulate(map(len, parts)))
        batch.frames = [range(start, end) for start, end in pairwise(ends) if end - start > 1]
        return batch

    def _take_message(
        self,
        message: bytes,
        event_type: str | None,
        latest_s: float,
        parts: list[Readings],
        reports: list[Report],
    ) -> AnyEvent:
        try:
            event = validate(message, event_type, self._network.settings.timezone)
        except Rejected as fault:
            if fault.rest:
                self._take(fault.rest, latest_s, parts, reports)
            raise
        self._take(event, latest_s, parts, reports)
        return event

    def _take(
        self, event: AnyEvent, latest_s: float, parts: list[Readings], reports: list[Report]
    ) -> None:
        """Add what is usable of an event, and then raise `Rejected` for the rest, if any."""
        if event.time > latest_s:
            raise Rejected(
                "future_time",
                f"time {format_time(event.time)} is too far in the future; "
                "check the sender's clock, or raise events.max_future_h",
            )
        match event:
            case LoadingEvent():
                self._take_loading(event, parts)
            case ConstructionEvent():
                self._take_work(event, reports)
            case WeatherEvent():
                _require_quality(event)
                reports.append(self._weather(event))
            case ForecastEvent():
                self._take_forecast(event, reports)
            case SwitchingEvent():
                _require_quality(event)
                self._require_devices([event.device])
                row, state = (
                    self._network.device_index[event.device],
                    STATE_NAMES.index(event.state),
                )
                is_tie = bool(self._network.devices.normally_open[row])
                reports.append(Switching(event.time, event.device, state, is_tie))
            case OutageEvent():
                self._require_devices([event.device])
                reports.append(_outage(event))
            case _:
                assert_never(event)

    def _require_devices(self, ids: Sequence[str]) -> None:
        if unknown := [device for device in ids if device not in self._network.device_index]:
            raise _unknown_devices(unknown)

    def _weather(self, event: WeatherEvent) -> Weather | StationWeather | Strike:
        given: Any = {
            name: measured.type(value)
            for name, measured in WEATHER_FIELDS.items()
            if (value := getattr(event, name)) is not None
        }
        if event.zone is not None:
            return Weather(event.time, self._zone(event.zone), **given)
        place = self._point(event), event.lon is not None
        if event.station is None and given == {"lightning": True}:
            return Strike(event.time, *place)
        name = event.station or ", ".join(f"{value:.10g}" for value in event.point)
        return StationWeather(event.time, name, *place, **given)

    def _take_forecast(self, event: ForecastEvent, reports: list[Report]) -> None:
        period = event.time, event.start, event.end
        if event.device is None and event.devices is None:
            fields: Any = measurements_of(vars(event))
            if event.zone is None:
                fields |= {"point": self._point(event), "geographic": event.lon is not None}
            reports.append(
                Forecast(*period, self._zone(event.zone) if event.zone else "", **fields)
            )
            return
        ids, ratios = (
            event.devices or [event.device or ""],
            event.load_ratios or [event.load_ratio or 0.0],
        )
        rows, values = self._network.rows_of(ids), np.array(ratios, dtype=float)
        good = self._loading.usable(rows, values)
        if good.any():
            devices = tuple(self._network.ids_of(rows[good]))
            reports.append(
                Forecast(*period, load_ratios=tuple(values[good].tolist()), devices=devices)
            )
        if not good.all():
            raise self._loading_fault(ids, rows, values, [ratios])

    def _zone(self, name: str) -> str:
        if name not in self._zones:
            raise Rejected(
                "unknown_zone",
                f"no device is in zone {shown(name)}; "
                f"use a weather_zone of devices.csv: {listed(sorted(self._zones))}",
            )
        return name

    def _take_work(self, event: ConstructionEvent, reports: list[Report]) -> None:
        if event.cancelled:
            reports.append(Work(event.time, event.id, cancelled=True))
            return
        ids = event.devices or []
        known = sorted({device for device in ids if device in self._network.device_index})
        point = self._point(event)
        if known or point:
            end_s = math.inf if event.end is None else event.end
            start_s = min(event.time, end_s) if event.start is None else event.start
            place = tuple(known), point, event.lon is not None, event.radius_m or 0.0
            reports.append(Work(event.time, event.id, False, end_s, start_s, *place))
        self._require_devices(ids)

    def _point(self, event: ConstructionEvent | WeatherEvent | ForecastEvent) -> tuple[float, ...]:
        point = event.point
        if point and not self._has_coordinates:
            instead = "list the devices" if isinstance(event, ConstructionEvent) else "give a zone"
            reason = f"the network has no coordinates; add nodes.csv, or {instead}"
            raise Rejected("no_coordinates", reason)
        geographic = self._network.nodes.geographic
        if point and geographic != (event.lon is not None):
            wanted = "lon and lat" if geographic else "x and y"
            raise Rejected("no_coordinates", f"nodes.csv has {wanted}; give the point in those")
        return point

    def _take_loading(self, event: LoadingEvent, parts: list[Readings]) -> None:
        ids = event.devices or [event.device or ""]
        rows, steady = self._network.rows_of(ids), ON_CHANGE * bool(event.on_change)
        columns: tuple[Values, Values, Values]
        if event.devices is None:
            columns = ([event.load_ratio], [event.current_a], [event.apparent_kva])
        else:
            columns = (event.load_ratios, event.currents_a, event.apparent_kvas)
        ratios, times_s = self._loading.ratios(rows, *columns), np.full(len(rows), event.time)
        if event.is_bad and steady:
            marks = np.full(len(rows), Part.BAD_QUALITY | steady, dtype=np.int8)
            parts.append(Readings(rows, times_s, np.zeros(len(rows)), marks)[rows >= 0])
        _require_quality(event)
        whole = Readings(rows, times_s, ratios)
        if event.devices is None:
            readings, _, good = self._loading.in_parts([event], whole)
        else:
            good, part = self._loading.usable(rows, ratios), PART_OF_PHASE[event.phase] | steady
            readings = replace(whole, part=np.full(len(rows), part, dtype=np.int8))[good]
        parts.append(readings)
        if good.all():
            return
        power = [value for value in (event.active_kw, event.reactive_kvar) if value is not None]
        if power and event.device and math.isnan(ratios[0]):
            if event.phase:
                reason = (
                    "active_kw and reactive_kvar are for all phases; send their sum, or current_a"
                )
                raise Rejected("bad_field", reason)
            columns = None, None, [math.hypot(*power)]
            ratios = self._loading.ratios(rows, *columns)
        raise self._loading_fault(ids, rows, ratios, columns)

    def _loading_fault(
        self, ids: list[str], rows: Ints, ratios: Floats, columns: Sequence[Values]
    ) -> Rejected:
        unknown, unrated, valueless, excessive = [], [], [], []
        peak = 0.0
        for item in np.flatnonzero(~self._loading.usable(rows, ratios)).tolist():
            values = [column[item] for column in columns if column is not None]
            if rows[item] < 0:
                unknown.append(ids[item])
            elif ratios[item] > self._max_load_ratio:
                excessive.append(ids[item])
                peak = max(peak, ratios[item])
            elif math.isnan(ratios[item]) and any(v is not None and v >= 0 for v in values):
                unrated.append(ids[item])
            else:
                valueless.append(ids[item])

        faults = [_unknown_devices(unknown)] if unknown else []
        if unrated:
            reason = (
                f"no rating for {listed(unrated)}: current_a needs rating_a in devices.csv "
                "and a power needs rating_kva, or rating_a and voltage_kv; "
                "add it, or send load_ratio"
            )
            faults.append(Rejected("no_rating", reason))
        if excessive:
            reason = (
                f"load ratio {peak:g} for {listed(excessive)} is above events.max_load_ratio "
                f"({self._max_load_ratio:g}); write 120% as 1.2, and check units and rating"
            )
            faults.append(Rejected("implausible_load", reason))
        if valueless:
            reason = f"the value for {listed(valueless)} is null, NaN or negative; send 0 or more"
            faults.append(Rejected("bad_field", reason))
        return Rejected(faults[0].code, "; ".join(fault.reason for fault in faults))


def _outage(event: OutageEvent) -> Outage:
    given_s = (each for each in (event.restored, event.end) if isinstance(each, float))
    end_s = next((each for each in given_s if each >= event.time), math.inf)
    # With a later end, `restored` tells of a whole outage, which is over.
    restored = event.restored is True and not event.time < end_s < math.inf
    end_s = math.inf if restored else end_s
    cause, planned = event.cause or "unknown", bool(event.planned)
    return Outage(event.time, event.device, cause, restored, planned, end_s)


def _require_quality(event: LoadingEvent | WeatherEvent | SwitchingEvent) -> None:
    if event.is_bad:
        reason = (
            f"the quality is {shown(event.quality)}, so the value is not used; check its source"
        )
        raise Rejected("bad_quality", reason)


def _unknown_devices(ids: Sequence[str]) -> Rejected:
    noun = "device" if len(ids) == 1 else "devices"
    return Rejected("unknown_device", f"unknown {noun} {listed(ids)}; use an id from devices.csv")
