"""Monitors and services in this process, fed with plain events."""

import json

from riskcore import read_network
from riskcore.times import parse_time
from stream.runtime.service import Service
from stream.settings import ServiceSettings
from tests.support.processes import ROOT

TWO_FEEDERS = ROOT / "tests" / "cases" / "two-feeders"
NOON_S = parse_time("2025-07-15T12:00:00Z", "UTC")


def service_of(folder=TWO_FEEDERS, **settings):
    settings.setdefault("server", {"clock": "event"})
    return Service(read_network(folder, ServiceSettings(**settings)))


def encoded(events):
    return [json.dumps(event).encode() for event in events]


def feed(service, *events, at=None):
    """Takes the events, all of which must be good, and scores `at` seconds after noon."""
    assert service.ingest(encoded(events)).rejections == []
    service.tick(None if at is None else NOON_S + at)


def row_of(service, device):
    return next((row for row in service.view.ranking() if row["device"] == device), None)


def loading(at, device, load_ratio):
    return {"type": "loading", "time": NOON_S + at, "device": device, "load_ratio": load_ratio}


def weather(at, zone="north", **measurements):
    return {"type": "weather", "time": NOON_S + at, "zone": zone, **measurements}


def switching(at, device, state):
    return {"type": "switching", "time": NOON_S + at, "device": device, "state": state}


def work(at, name, devices, start=None, end=None, **more):
    times = {key: NOON_S + s for key, s in (("start", start), ("end", end)) if s is not None}
    event = {"type": "construction", "time": NOON_S + at, "id": name, "devices": devices}
    return event | times | more


def outage(at, device, end=None, **more):
    ending = {} if end is None else {"end": NOON_S + end}
    return {"type": "outage", "time": NOON_S + at, "device": device} | ending | more
