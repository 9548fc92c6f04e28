"""A stand-in for aviationweather.gov, api.weather.gov and Open-Meteo, on the loopback address.

with weather_services() as services:
    services.metars = [metar("EDTL", 7.83, 48.37, wspd=35, wgst=55, wxString="+TSRA")]
    config.write_text(services.feed("metar"))
"""

import json
import threading
import time
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple
from urllib.parse import parse_qsl, urlsplit

from riskcore import build_network
from stream.settings import ServiceSettings

RECORDED = {
    "/api/data/metar": "awc-metar.json",
    "/points/": "nws-points.json",
    "/gridpoints/": "nws-gridpoints.json",
    "/v1/forecast": "open-meteo-forecast-imperial.json",
}


class Request(NamedTuple):
    """What the server was asked."""

    path: str
    query: dict
    headers: dict


class Answer(NamedTuple):
    """A reply. A body that is not bytes is sent as JSON."""

    status: int = 200
    body: object = b""
    headers: dict | None = None


def metar(station, lon, lat, time_s=None, **fields):
    """A row of a METAR reply; wspd and wgst are in knots. By default it is a minute old."""
    time_s = int(time.time() - 60 if time_s is None else time_s)
    return {"icaoId": station, "obsTime": time_s, "lat": lat, "lon": lon, "wspd": 5} | fields


def network_at(places, columns=("lon", "lat"), **settings):
    """One short overhead line, L0, L1 and so on, with its own source, at each place."""
    devices, loads, sources, nodes = [], [], [], []
    for n, place in enumerate(places):
        ends = {"from_node": f"a{n}", "to_node": f"b{n}"}
        devices.append({"id": f"L{n}", "kind": "overhead", "length_km": 1, **ends})
        loads.append({"id": f"P{n}", "node": f"b{n}", "customers": 10, "average_kw": 50})
        sources.append({"id": f"S{n}", "node": f"a{n}"})
        if columns:
            nodes += [
                {"id": end, **dict(zip(columns, place, strict=True))} for end in ends.values()
            ]
    return build_network(devices, loads, sources, nodes or None, ServiceSettings(**settings))


class WeatherServices(ThreadingHTTPServer):
    """Answers from `metars` and `gust_ms`, unless `answer` has said otherwise for a path."""

    daemon_threads = True

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.requests = []
        self.metars = []
        self.gust_ms = 10.0  # in every forecast, for six hours from the start of this one
        self.issued_s = time.time() - 60
        self.headers = {}  # added to every reply
        self.answers = {}
        self.closing = threading.Event()
        self._cells = {}

    def feed(self, name, **keys):
        """The settings that point a poller at this server."""
        keys = {"poll": name, "url": self.url} | keys
        return "[[feeds]]\n" + "".join(f"{key} = {json.dumps(v)}\n" for key, v in keys.items())

    def answer(self, path, answer):
        """Paths that begin so get this Answer, or what this function of the Request returns."""
        self.answers[path] = answer

    def give_recorded(self, folder):
        for path, name in RECORDED.items():
            self.answer(path, Answer(200, (folder / name).read_bytes()))

    def asked(self, path):
        return [request for request in self.requests if request.path.startswith(path)]

    def reply_to(self, request):
        self.requests.append(request)
        if "User-Agent" not in request.headers:
            return Answer(403)
        for path, answer in list(self.answers.items()):
            if request.path.startswith(path):
                answer = answer(request) if callable(answer) else answer
                if answer:
                    return answer
        routes = self._metar, self._points, self._gridpoints, self._open_meteo
        for path, route in zip(RECORDED, routes, strict=True):
            if request.path.startswith(path):
                return route(request)
        return Answer(404)

    def _metar(self, request):
        if "ids" in request.query:
            rows = [row for row in self.metars if row["icaoId"] in request.query["ids"].split(",")]
        else:
            south, west, north, east = map(float, request.query["bbox"].split(","))
            if not (-90 <= south < north <= 90 and -180 <= west < east <= 180):
                return Answer(400)
            rows = [
                r for r in self.metars if south <= r["lat"] <= north and west <= r["lon"] <= east
            ]
        return Answer(200, rows[:400]) if rows else Answer(204)

    def _points(self, request):
        lat, lon = map(float, request.path.removeprefix("/points/").split(","))
        cell = f"/gridpoints/TST/{round((lon + 180) * 100)},{round((lat + 90) * 100)}"
        self._cells[cell] = lon, lat
        return Answer(200, {"properties": {"forecastGridData": f"https://nws.invalid{cell}"}})

    def _gridpoints(self, request):
        lon, lat = self._cells[request.path]
        corners = ((-1, 1), (-1, -1), (1, -1), (1, 1), (-1, 1))
        ring = [[lon + east / 100, lat + north / 100] for east, north in corners]
        period = f"{_iso(self.issued_s // 3600 * 3600)}/PT6H"

        def layer(unit, value):
            return {"uom": f"wmoUnit:{unit}", "values": [{"validTime": period, "value": value}]}

        properties = {
            "updateTime": _iso(self.issued_s),
            "windSpeed": layer("km_h-1", 18),
            "windGust": layer("km_h-1", self.gust_ms * 3.6),
            "quantitativePrecipitation": layer("mm", 0),
        }
        geometry = {"type": "Polygon", "coordinates": [ring]}
        return Answer(200, {"type": "Feature", "geometry": geometry, "properties": properties})

    def _open_meteo(self, request):
        start_s = int(self.issued_s // 3600 * 3600)
        columns = {
            "time": ("unixtime", [start_s + 3600 * hour for hour in range(7)]),
            "wind_speed_10m": ("m/s", [5.0] * 7),
            "wind_gusts_10m": ("m/s", [self.gust_ms] * 7),
            "precipitation": ("mm", [0.0] * 7),
            "weather_code": ("wmo code", [3] * 7),
        }
        lats, lons = (request.query[name].split(",") for name in ("latitude", "longitude"))
        places = [
            {
                "latitude": float(lat),
                "longitude": float(lon),
                "generationtime_ms": len(self.requests) / 7,
                "utc_offset_seconds": 0,
                "timezone": "GMT",
                "hourly_units": {name: unit for name, (unit, _) in columns.items()},
                "hourly": {name: values for name, (_, values) in columns.items()},
            }
            for lat, lon in zip(lats, lons, strict=True)
        ]
        return Answer(200, places if len(places) > 1 else places[0])


def _iso(time_s):
    return datetime.fromtimestamp(int(time_s), UTC).isoformat()


class _Handler(BaseHTTPRequestHandler):
    """Passes each request to the server."""

    def do_GET(self):
        url = urlsplit(self.path)
        request = Request(url.path, dict(parse_qsl(url.query)), dict(self.headers))
        status, body, headers = self.server.reply_to(request)
        body = body if isinstance(body, bytes) else json.dumps(body).encode()
        usual = {"Content-Type": "application/json", "Content-Length": len(body)}
        with suppress(ConnectionError):
            self.send_response(status)
            for name, value in (usual | self.server.headers | (headers or {})).items():
                self.send_header(name, str(value))
            self.end_headers()
            self.wfile.write(body)

    def do_CONNECT(self):
        """As a proxy that opens no tunnel."""
        self.server.requests.append(Request(self.path, {}, dict(self.headers)))
        self.send_error(407)

    def log_message(self, *_):
        pass


@contextmanager
def weather_services():
    with WeatherServices() as services:
        thread = threading.Thread(target=services.serve_forever, args=(0.01,), daemon=True)
        thread.start()
        try:
            yield services
        finally:
            services.closing.set()
            services.shutdown()
