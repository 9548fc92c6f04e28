"""What to ask each weather service, and how often it may be asked."""

import math
import re
from collections import deque
from collections.abc import AsyncIterator
from typing import ClassVar, NamedTuple
from urllib.parse import urlencode, urlsplit

from riskcore.errors import InputError, Problem
from riskcore.times import DAY_S
from stream.feeds.area import Area, Box, Point
from stream.feeds.client import Client, PollError
from stream.settings import Feed, PollName

# METAR gives at most 400 rows, and takes 100 requests a minute.
MOST_ROWS = 400
MOST_REQUESTS = 60
# With the least interval, this makes at most 7,200 of Open-Meteo's 10,000 calls a day.
MOST_POINTS = 25
_WANTED_SPACING_KM = 25.0
_SMALLEST_BOX_DEGREES = 0.2

Query = Box | tuple[str, ...]


class Reply(NamedTuple):
    """A document for the service's mapping."""

    document: object
    issued_s: float | None = None  # for a forecast that does not state it


class Source:
    """The requests that one feed makes of its service."""

    title: ClassVar[str]
    credit: ClassVar[str] = ""
    event_type: ClassVar[str] = "forecast"
    domain: ClassVar[str]
    default_url: ClassVar[str | None]
    path: ClassVar[str]
    default_interval_s: ClassVar[float] = 1800.0
    public_least_interval_s: ClassVar[float] = 300.0

    def __init__(self, feed: Feed, area: Area) -> None:
        self.feed, self.area = feed, area
        url = feed.url or self.default_url
        if url is None:
            raise self.refusal(
                "Open-Meteo's free host is for non-commercial use only, so it is not a default",
                'In the settings, add [[feeds]] with poll = "open-meteo" and a url: your own '
                "server, https://customer-api.open-meteo.com with an api_key, or, if its terms "
                "allow your use, https://api.open-meteo.com",
            )
        self.base_url = url.rstrip("/").removesuffix(self.path)
        self.host = (urlsplit(url).hostname or "").rstrip(".")
        is_public = f".{self.host}".endswith(f".{self.domain}")
        self.least_interval_s = self.public_least_interval_s if is_public else 0.0
        self.interval_s = feed.interval_s or self.default_interval_s
        if self.interval_s < self.least_interval_s:
            mend = f"Set interval_s to {self.least_interval_s:g} or more"
            raise self.refusal(f"{self.host} may not be polled so often", mend)

    def refusal(self, message: str, mend: str) -> InputError:
        return InputError(Problem(message, mend, field=f"poll {self.feed.poll}"))

    def continue_from(self, before: "Source") -> None:
        """Keeps what the source for the network before a reload had found out."""

    def replies(self, client: Client, now_s: float) -> AsyncIterator[Reply | PollError]:
        """Makes one poll's requests. One that fails does not stop the others."""
        raise NotImplementedError


class Metar(Source):
    """Airports' observations, of named stations or of all that are near the network."""

    title = "METAR"
    event_type = "weather"
    domain = "aviationweather.gov"
    default_url = "https://aviationweather.gov"
    path = "/api/data/metar"
    default_interval_s = 120.0
    public_least_interval_s = 60.0

    def __init__(self, feed: Feed, area: Area) -> None:
        super().__init__(feed, area)
        self._queries: list[Query] = [feed.stations] if feed.stations else [*area.boxes()]

    async def replies(self, client: Client, now_s: float) -> AsyncIterator[Reply | PollError]:
        waiting = deque(self._queries)
        planned = len(waiting)
        while waiting:
            query = waiting.popleft()
            try:
                rows = await client.get(f"{self.path}?{_selector(query)}&format=json&hours=2")
            except PollError as error:
                yield error
                continue
            if rows is not None and rows != []:
                yield Reply(rows)
            if isinstance(rows, list) and len(rows) >= MOST_ROWS:
                if planned + 2 <= MOST_REQUESTS and (halves := self._halves(query)):
                    self._queries.remove(query)
                    self._queries += halves
                    waiting += halves
                    planned += len(halves)
                else:
                    mend = "List the stations that matter in the feed's stations."
                    yield PollError("there are too many stations, so some are left out", mend)

    def _halves(self, query: Query) -> list[Query]:
        if isinstance(query, Box):
            if max(query.north - query.south, query.east - query.west) < _SMALLEST_BOX_DEGREES:
                return []
            return [half for half in query.halves() if self.area.touches(half)]
        return [query[::2], query[1::2]] if len(query) > 1 else []


def _selector(query: Query) -> str:
    if isinstance(query, Box):
        return "bbox=" + ",".join(f"{degrees:.4f}" for degrees in query)
    return "ids=" + ",".join(query)


class _AtPoints(Source):
    """Forecasts for a few points that cover the network."""

    def __init__(self, feed: Feed, area: Area) -> None:
        super().__init__(feed, area)
        # A service answers for the middle of its own cell, so the full range would leave gaps.
        self._spacing_km = min(area.range_km / 2, _WANTED_SPACING_KM)
        self.points, furthest_km = area.cover(self._spacing_km, MOST_POINTS, ())
        if furthest_km > area.range_km:
            raise self.refusal(
                f"{MOST_POINTS} forecast points cannot cover this network",
                f"Set events.station_range_km to {math.ceil(furthest_km * 1.1)} or more",
            )

    def continue_from(self, before: Source) -> None:
        # The forecasts of a point that is no longer asked for would go on counting near it.
        if isinstance(before, _AtPoints):
            points, furthest_km = self.area.cover(self._spacing_km, MOST_POINTS, before.points)
            if furthest_km <= self.area.range_km:
                self.points = points


class Nws(_AtPoints):
    """The gridded forecasts of the US National Weather Service."""

    title = "NWS"
    domain = "weather.gov"
    default_url = "https://api.weather.gov"
    path = "/points"

    def __init__(self, feed: Feed, area: Area) -> None:
        super().__init__(feed, area)
        self._cells: dict[Point, tuple[str, float]] = {}  # its path, and until when

    async def replies(self, client: Client, now_s: float) -> AsyncIterator[Reply | PollError]:
        asked = set()
        for point in self.points:
            try:
                if (cell := await self._cell(client, point, now_s)) not in asked:
                    asked.add(cell)
                    yield Reply(await client.get(cell))
            except PollError as error:
                if error.status == 404:  # the service redraws its grids now and then
                    self._cells.pop(point, None)
                reason = f"{error} for lat {point[1]}, lon {point[0]}"
                yield PollError(reason, error.mend, error.wait_s)

    async def _cell(self, client: Client, point: Point, now_s: float) -> str:
        if point not in self._cells or self._cells[point][1] <= now_s:
            lon, lat = (f"{degrees:.4f}".rstrip("0").rstrip(".") for degrees in point)
            link = _field(await client.get(f"{self.path}/{lat},{lon}"), "properties")
            link = _field(link, "forecastGridData")
            # Only the path is taken, so a reply cannot send a request to another host.
            if not (cell := re.search(r"/gridpoints/[A-Za-z]+/[0-9]+,[0-9]+$", str(link))):
                raise PollError("it has no forecast grid", "NWS covers only the United States.")
            self._cells[point] = cell[0], now_s + DAY_S
        return self._cells[point][0]


class OpenMeteo(_AtPoints):
    """Hourly forecasts for anywhere, from a host that the user names."""

    title = "Open-Meteo"
    credit = " Weather data by Open-Meteo.com, under CC BY 4.0."
    domain = "open-meteo.com"
    default_url = None
    path = "/v1/forecast"

    def __init__(self, feed: Feed, area: Area) -> None:
        super().__init__(feed, area)
        self._issued: dict[Point, tuple[object, float]] = {}  # its hours, and when first seen

    async def replies(self, client: Client, now_s: float) -> AsyncIterator[Reply | PollError]:
        query = {
            "latitude": ",".join(f"{lat:.4f}" for _, lat in self.points),
            "longitude": ",".join(f"{lon:.4f}" for lon, _ in self.points),
            "hourly": "wind_speed_10m,wind_gusts_10m,precipitation,weather_code",
            "wind_speed_unit": "ms",
            "timeformat": "unixtime",
            "forecast_days": "4",
        }
        if self.feed.api_key:
            query["apikey"] = self.feed.api_key.get_secret_value()
        try:
            reply = await client.get(f"{self.path}?{urlencode(query, safe=',')}")
        except PollError as error:
            yield error
            return
        places = reply if isinstance(reply, list) else [reply]
        if len(places) != len(self.points):
            yield PollError(f"it answered for {len(places)} of {len(self.points)} places")
        for point, place in zip(self.points, places, strict=False):
            hours = _field(place, "hourly")
            if point not in self._issued or self._issued[point][0] != hours:
                self._issued[point] = hours, now_s
            yield Reply(place, self._issued[point][1])


def _field(document: object, name: str) -> object:
    return document.get(name) if isinstance(document, dict) else None


SOURCES: dict[PollName, type[Source]] = {"metar": Metar, "nws": Nws, "open-meteo": OpenMeteo}
