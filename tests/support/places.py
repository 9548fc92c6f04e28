"""Small networks with coordinates, and weather events by place."""

from riskcore import build_network
from stream.runtime.service import Service
from stream.settings import ServiceSettings
from tests.support.monitors import NOON_S


def chain(points, zones=None, axes=("x", "y"), **settings):
    """Lines L1, L2... through these points. None is a node without coordinates."""
    count = len(points) - 1
    devices = [
        {"id": f"L{n}", "kind": "overhead", "from_node": f"n{n - 1}", "to_node": f"n{n}"}
        | {"length_km": 1, "weather_zone": zone}
        for n, zone in enumerate(zones or ["all"] * count, 1)
    ]
    nodes = [
        {"id": f"n{n}", **dict(zip(axes, at, strict=True))} for n, at in enumerate(points) if at
    ]
    loads = [{"id": "P", "node": f"n{count}", "customers": 10, "average_kw": 20}]
    given = ServiceSettings(server={"clock": "event", "port": 0}, **settings)
    return Service(build_network(devices, loads, [{"id": "S", "node": "n0"}], nodes, given))


def at_point(at, point, station=None, axes=("x", "y"), **fields):
    event = {"type": "weather", "time": NOON_S + at, **dict(zip(axes, point, strict=True))}
    return event | ({"station": station} if station else {}) | fields


def strike(at, point, axes=("x", "y")):
    return at_point(at, point, axes=axes, lightning=1)


def forecast(hours, place, issued=0, **fields):
    """`hours` is the start and the end after noon, and `place` is a zone, or x and y."""
    start, end = (NOON_S + 3600 * hour for hour in hours)
    where = {"zone": place} if isinstance(place, str) else {"x": place[0], "y": place[1]}
    return (
        {"type": "forecast", "time": NOON_S + issued, "start": start, "end": end} | where | fields
    )
