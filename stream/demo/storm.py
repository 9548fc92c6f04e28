"""Invented events for any network: every twelve hours a front crosses it and breaks a line."""

import json
import math
from collections.abc import Iterable, Iterator
from typing import TypedDict

import numpy as np

from riskcore.arrays import Floats
from riskcore.network.allocation import LiveFlows
from riskcore.network.kinds import IS_LINE, Kind
from riskcore.network.model import Network
from riskcore.network.ratings import KVA, ratings_of
from riskcore.network.topology import UNITS_PER_KW, Feeding
from riskcore.times import HOUR_S, format_time
from stream.demo.fault import Move, advised_moves, after, choose_failure, flows_in, way_back
from stream.settings import service_settings

STEP_S = 300  # between reports
CYCLE_S = 12 * HOUR_S  # a cycle starts at noon and at midnight, UTC

# The script, in hours from the start of a cycle.
FIRST_PEAK_H, LAST_PEAK_H = 3.5, 7.0
HEIGHT_H = (FIRST_PEAK_H + LAST_PEAK_H) / 2
WORKS_H = ((0.25, 2.0), (9.5, 11.5))
OVERLOADS_H = ((0.0, 4.0), (4.0, 9.0), (7.5, 12.0))
TRANSFER_H, RETURN_H = 1.25, 9.5
TRIP_H, FOUND_H, REPAIR_H = 5.75, 6.5, 8.5
MOVE_STEPS = 2  # reports between one switching operation and the next, if there is time

PEAK_OVER_AVERAGE = 1.4
FRAME_READINGS = 1000

Event = dict[str, object]
Script = dict[int, list[Move]]  # by step of the cycle


class Report(TypedDict):
    """The measurements of one zone's weather event."""

    wind_ms: float
    gust_ms: float
    rain_mm_h: float
    lightning: int


class Storm:
    """Invents a storm. The events of an instant depend only on it, the network and the seed."""

    def __init__(self, network: Network, seed: int = 0) -> None:
        devices = network.devices
        rng = np.random.default_rng(seed)
        self._network, self._seed = network, seed
        self._ids = devices.ids
        self._zones = _zones_from_west(network)
        in_use = ~devices.normally_open & network.normally_energised[devices.from_node]
        transformers = np.flatnonzero(in_use & (devices.kind == Kind.TRANSFORMER))
        lines = np.flatnonzero(in_use & IS_LINE[devices.kind])
        cables = lines[devices.kind[lines] == Kind.CABLE]
        self._metered = np.concatenate([transformers, lines])
        self._peak_ratio = rng.uniform(0.45, 0.75, len(self._metered))
        # Places in `_metered`, where transformers come first. The largest show most in a ranking.
        by_size = np.argsort(-np.nan_to_num(devices.rating_kva[transformers]), kind="stable")
        self._overloaded = by_size[: len(OVERLOADS_H)]
        if service_settings(network.settings).loading.allocate:
            self._meter_only_heads(network)
        self._dug_near = rng.permutation(cables if len(cables) else lines)[: len(WORKS_H)]
        self._script: Script = {}
        if transfer := _find_transfer(network):
            for hour, (closed, opened) in (TRANSFER_H, transfer), (RETURN_H, transfer[::-1]):
                self._script[_step(hour)] = [Move(closed, True), Move(opened, False)]
        self._before_trip = after(network.normal_state, self._script.get(_step(TRANSFER_H), []))
        zones, reports = devices.weather_zone, self.weather(TRIP_H * HOUR_S)
        gust_ms = np.array([reports[zone]["gust_ms"] for zone in zones.names])[zones.codes]
        self._failure = choose_failure(network, self._before_trip, gust_ms)
        if self._failure:
            self._script[_step(TRIP_H)] = [Move(self._failure.breaker, False)]
        self._planned: tuple[int, Script] | None = None
        self._load_before_trip = self._load_after([])

    def _meter_only_heads(self, network: Network) -> None:
        """As at most utilities, with the rest left to allocation. The overloads stay metered."""
        flows = LiveFlows(network, ratings_of(network), Feeding.of(network.topology))
        average_kw = flows.load_below / UNITS_PER_KW
        ratios = PEAK_OVER_AVERAGE * flows.by_device(
            np.where(flows.unit == KVA, average_kw / flows.rating, np.nan)
        )
        heads = np.flatnonzero((network.devices.kind == Kind.BREAKER) & (ratios > 0))
        if len(heads):
            kept = self._overloaded
            self._metered = np.concatenate([self._metered[kept], heads])
            self._peak_ratio = np.concatenate(
                [self._peak_ratio[kept], np.minimum(ratios[heads], 2)]
            )
            self._overloaded = np.arange(len(kept))

    def events(self, start_s: float, end_s: float) -> Iterator[bytes]:
        """The JSON events with start_s <= time < end_s, in order of time."""
        for step in range(math.ceil(start_s / STEP_S), math.ceil(end_s / STEP_S)):
            time_s = step * STEP_S
            for source in self._weather, self._outage, self._switching, self._loading, self._works:
                yield from _encoded(time_s, source(time_s))

    def weather(self, time_s: float) -> dict[str, Report]:
        """Each zone's latest report, from west to east."""
        step = math.floor(time_s / STEP_S)
        hour = _hour_of_cycle(step * STEP_S)
        rng = np.random.default_rng([self._seed, step, 0])
        count = len(self._zones)
        peaks_h = np.linspace(FIRST_PEAK_H, LAST_PEAK_H, count) if count > 1 else [HEIGHT_H]
        reports = {}
        for zone, peak_h in zip(self._zones, peaks_h, strict=True):
            # The wind rises long before the front; rain and lightning come just after it.
            wind_ms = (3 + 16 * _bell(hour - peak_h, 2.2)) * rng.uniform(0.96, 1.04)
            reports[zone] = Report(
                wind_ms=round(wind_ms, 1),
                gust_ms=round(wind_ms * rng.uniform(1.42, 1.55), 1),
                rain_mm_h=round(26 * _bell(hour - peak_h - 0.4, 1.1) * rng.uniform(0.85, 1.15), 1),
                lightning=int(9 * _bell(hour - peak_h - 0.2, 0.6) * rng.uniform(0.6, 1.4)),
            )
        return reports

    def _weather(self, time_s: int) -> Iterator[Event]:
        for zone, report in self.weather(time_s).items():
            yield {"type": "weather", "zone": zone, **report}

    def _loading(self, time_s: int) -> Iterator[Event]:
        rng = np.random.default_rng([self._seed, time_s // STEP_S, 1])
        of_day_h = time_s / HOUR_S % 24
        demand = 0.5 + 0.3 * _bell(of_day_h - 10, 4) + 0.5 * _bell(of_day_h - 18.5, 2.8)
        ratios = self._peak_ratio * demand
        hour = _hour_of_cycle(time_s)
        for place, (start_h, end_h) in zip(self._overloaded, OVERLOADS_H, strict=False):
            ramp = np.clip(min(hour - start_h, end_h - hour) / 0.5, 0, 1)
            ratios[place] += ramp * (1.4 - ratios[place])
        # A restoration moves load, but the invented readings must not make an overload of it.
        ratios = np.minimum(ratios * self._share_of_load(time_s), np.maximum(ratios, 0.97))
        ratios = np.round(ratios * rng.uniform(0.98, 1.02, len(ratios)), 3)
        for first in range(0, len(ratios), FRAME_READINGS):
            frame = slice(first, first + FRAME_READINGS)
            yield {
                "type": "loading",
                "devices": [self._ids[device] for device in self._metered[frame]],
                "load_ratios": ratios[frame].tolist(),
            }

    def _works(self, time_s: int) -> Iterator[Event]:
        for device, (start_h, end_h) in zip(self._dug_near, WORKS_H, strict=False):
            if _hour_of_cycle(time_s) == start_h:
                yield {
                    "type": "construction",
                    "id": f"roadworks-{device}",
                    "devices": [self._ids[device]],
                    "start": format_time(time_s),
                    "end": format_time(time_s + (end_h - start_h) * HOUR_S),
                }

    def _switching(self, time_s: int) -> Iterator[Event]:
        for device, closes in self._script_at(time_s).get(_step(_hour_of_cycle(time_s)), []):
            state = "closed" if closes else "open"
            yield {"type": "switching", "device": self._ids[device], "state": state}

    def _outage(self, time_s: int) -> Iterator[Event]:
        hour = _hour_of_cycle(time_s)
        if self._failure and hour in (FOUND_H, REPAIR_H):
            fields: Event = {"cause": "storm"} if hour == FOUND_H else {"restored": True}
            yield {"type": "outage", "device": self._ids[self._failure.line], **fields}

    def _script_at(self, time_s: int) -> Script:
        """Each cycle has a plan of its own, because the load differs between day and night."""
        if not (self._failure and FOUND_H < _hour_of_cycle(time_s) < RETURN_H):
            return self._script
        start_s = int(time_s - time_s % CYCLE_S)
        if self._planned is None or self._planned[0] != start_s:
            found_s = start_s + _step(FOUND_H) * STEP_S
            known = [*_encoded(found_s, [*self._outage(found_s), *self._loading(found_s)])]
            for at_s in range(start_s, found_s, STEP_S):
                known += _encoded(at_s, self._switching(at_s))
            plan = advised_moves(self._network, known, found_s)
            state = after(self._before_trip, [*self._script[_step(TRIP_H)], *plan])
            back = way_back(self._network, state, self._before_trip)
            restoration = _spread([[move] for move in plan], FOUND_H, REPAIR_H)
            self._planned = start_s, self._script | restoration | _spread(back, REPAIR_H, RETURN_H)
        return self._planned[1]

    def _share_of_load(self, time_s: int) -> Floats | float:
        """By meter: its load as a multiple of that without the fault. A dead device reads 0."""
        if not (self._failure and TRIP_H <= (hour := _hour_of_cycle(time_s)) < RETURN_H):
            return 1.0
        script, steps = self._script_at(time_s), range(_step(TRIP_H), _step(hour) + 1)
        load = self._load_after([move for step in steps for move in script.get(step, [])])
        before, share = self._load_before_trip, np.ones(len(load))
        np.divide(load, before, out=share, where=before > 0)
        share[np.isnan(load)] = 0
        return share

    def _load_after(self, moves: list[Move]) -> Floats:
        """By meter: the average load below it, or NaN if it is dead."""
        flows = flows_in(self._network, after(self._before_trip, moves))
        devices, is_live = self._network.devices, flows.tree.place_of_node >= 0
        load: Floats = np.nan_to_num(flows.by_device(flows.load_below.astype(float)))
        load[~(is_live[devices.from_node] & is_live[devices.to_node])] = np.nan
        return load.take(self._metered)


def _encoded(time_s: int, events: Iterable[Event]) -> Iterator[bytes]:
    time = format_time(time_s)
    return (json.dumps({"time": time, **event}).encode() for event in events)


def _step(hour: float) -> int:
    return round(hour * HOUR_S / STEP_S)


def _spread(groups: list[list[Move]], after_h: float, before_h: float) -> Script:
    """One group after another, between two hours. If they are many, some share a step."""
    gap = min(MOVE_STEPS, (_step(before_h) - _step(after_h) - 1) / max(len(groups), 1))
    script: Script = {}
    for number, group in enumerate(groups, 1):
        script.setdefault(_step(after_h) + math.ceil(number * gap - 1e-9), []).extend(group)
    return script


def _hour_of_cycle(time_s: int) -> float:
    return time_s % CYCLE_S / HOUR_S


def _bell(offset_h: float, width_h: float) -> float:
    return math.exp(-((offset_h / width_h) ** 2))


def _zones_from_west(network: Network) -> list[str]:
    zones = network.devices.weather_zone
    x = network.nodes.x[network.devices.from_node]
    placed = np.isfinite(x)
    total = np.bincount(zones.codes[placed], x[placed], len(zones.names))
    count = np.bincount(zones.codes[placed], minlength=len(zones.names))
    return [name for _, name in sorted(zip(total / np.maximum(count, 1), zones.names, strict=True))]


def _find_transfer(network: Network) -> tuple[int, int] | None:
    """A tie to close and a switch to open that move one section and leave nothing dead."""
    devices, feeding = network.devices, Feeding.of(network.topology)
    is_switch, live = devices.kind == Kind.SWITCH, feeding.node_energised
    both_live = live[devices.from_node] & live[devices.to_node]
    ties = np.flatnonzero(devices.normally_open & is_switch & both_live)
    # The tie with most capacity comes first.
    for tie in ties[np.argsort(-np.nan_to_num(devices.transfer_kw[ties], nan=np.inf))].tolist():
        loop = feeding.loop_through(tie)
        for device in reversed(loop[: loop.index(tie)]):
            if is_switch[device]:
                return tie, device
    return None
