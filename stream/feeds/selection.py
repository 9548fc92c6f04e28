"""Which of a service's reports are worth delivering."""

import math
from typing import Annotated, NamedTuple

import msgspec

from riskcore.network.model import Network
from riskcore.times import DAY_S, HOUR_S, LATEST_UNIX_S, format_time
from stream.engine.findings import named
from stream.events.files.mapper import Mapper
from stream.feeds.area import Point
from stream.feeds.client import PollError
from stream.feeds.sources import Reply, Source
from stream.settings import service_settings

# So that an observation does not expire on its way to the worker.
_USEFUL_SHARE_OF_HOLD = 0.95
_AHEAD_S = 300.0

_Time = Annotated[float, msgspec.Meta(ge=0, lt=LATEST_UNIX_S)]


class _Event(msgspec.Struct):
    """The fields that say when, where and whether an event counts."""

    type: str
    time: _Time
    end: _Time = 0.0
    station: str | None = None
    lon: float | None = None
    lat: float | None = None
    wind_ms: object = None


class Selected(NamedTuple):
    """What came of one poll."""

    messages: dict[bytes, float]  # events, and until when each is of use
    errors: list[PollError]
    rejections: list[str]


class Selector:
    """Turns replies into events, and leaves out those that are too old or too far away."""

    def __init__(self, network: Network, source: Source) -> None:
        settings = service_settings(network.settings)
        self._source = source
        self._mapper = Mapper(network, source.feed.poll, None)
        self._hold_s = settings.events.weather_hold_h * HOUR_S * _USEFUL_SHARE_OF_HOLD
        self._uses_event_clock = settings.server.clock == "event"
        self._is_near: dict[Point, bool] = {}

    def select(self, replies: list[Reply], now_s: float) -> Selected:
        selected = Selected({}, [], [])
        observations: dict[bytes, _Event] = {}
        for reply in replies:
            mapped = self._mapper.map([reply.document], issued_s=reply.issued_s)
            reasons = [rejection.reason for rejection in mapped.rejections]
            events = {}
            for message in mapped.messages:
                try:
                    event = msgspec.json.decode(message, type=_Event)
                except msgspec.ValidationError as error:
                    reasons.append(str(error))
                    continue
                if event.type == self._source.event_type:
                    events[message] = event
            if not events:
                reason = f"its reply holds no {self._source.event_type}"
                selected.errors.append(PollError(": ".join([reason, *reasons])))
                continue
            selected.rejections.extend(reasons)
            if self._source.event_type == "forecast":
                self._add_forecasts(selected, events, now_s)
            else:
                observations |= events
        if self._source.event_type == "weather" and (observations or not selected.errors):
            self._add_observations(selected, observations, now_s)
        return selected

    def _add_forecasts(self, selected: Selected, events: dict[bytes, _Event], now_s: float) -> None:
        ends_s = {message: event.end for message, event in events.items()}
        issued_s = max(event.time for event in events.values())
        if issued_s < now_s - DAY_S or max(ends_s.values()) <= now_s:
            reason = f"its forecast, issued at {format_time(issued_s)}, is out of date"
            selected.errors.append(PollError(reason))
        for message, end_s in ends_s.items():
            if end_s > now_s or self._uses_event_clock:
                selected.messages[message] = max(end_s, now_s + HOUR_S)

    def _add_observations(
        self, selected: Selected, events: dict[bytes, _Event], now_s: float
    ) -> None:
        stations = self._source.feed.stations
        times_s = {
            message: event.time
            for message, event in events.items()
            if stations or self._reaches_a_device(event)
        }
        if not times_s:
            selected.errors.append(self._no_station())
            return
        past_s = (time_s for time_s in times_s.values() if time_s <= now_s + _AHEAD_S)
        newest_s = max(past_s, default=-math.inf)
        if math.isinf(newest_s):
            mend = "Check this machine's clock."
            selected.errors.append(PollError("its reports are dated ahead of now", mend))
        elif newest_s <= now_s - self._hold_s:
            selected.errors.append(PollError(f"its newest report is of {format_time(newest_s)}"))
        # An event clock will stand at the newest report, however old that is.
        behind_s = now_s - newest_s if self._uses_event_clock else 0.0
        for message in sorted(times_s, key=times_s.__getitem__):
            until_s = times_s[message] + self._hold_s + behind_s
            if until_s > now_s and times_s[message] <= now_s + _AHEAD_S:
                selected.messages[message] = until_s
        silent = {*stations} - {events[message].station for message in selected.messages}
        if silent and not selected.errors:
            reason = f"it has no recent report of {named(silent)}"
            selected.errors.append(PollError(reason, "Check the feed's stations."))
        if all(events[message].wind_ms is None for message in selected.messages):
            selected.errors.append(PollError("none of its stations reports wind"))

    def _no_station(self) -> PollError:
        if stations := self._source.feed.stations:
            reason = f"it has no recent report of {named(stations)}"
            return PollError(reason, "Check the feed's stations.")
        return PollError(
            f"no station within {self._source.area.range_km:g} km of the network is reporting",
            "Check the network's coordinates, or raise events.station_range_km.",
        )

    def _reaches_a_device(self, event: _Event) -> bool:
        """The corners of a box hold stations that do not."""
        if event.lon is None or event.lat is None:
            return False
        if (point := (event.lon, event.lat)) not in self._is_near:
            self._is_near[point] = self._source.area.reaches(point)
        return self._is_near[point]
