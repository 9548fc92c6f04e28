"""A state file's events, as the messages that would have the same effect."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from itertools import chain, islice
from pathlib import Path
from typing import assert_never

import msgspec
import numpy as np

from riskcore.arrays import Floats
from riskcore.errors import Problem
from riskcore.network.kinds import STATE_NAMES
from riskcore.network.model import Network
from riskcore.network.ratings import ratings_of
from riskcore.times import format_time
from riskcore.weather import MEASUREMENTS, WEATHER_FIELDS
from stream.events.batch import (
    ON_CHANGE,
    PHASE_PARTS,
    Forecast,
    OrphanedReading,
    Outage,
    Part,
    Patrol,
    StationWeather,
    Strike,
    Switching,
    Weather,
    Work,
    ZoneSizes,
    event_type_of,
    moved_back_s,
    redated,
)
from stream.events.field_types import PHASES
from stream.events.files.chunks import RawChunk
from stream.events.files.state_file import StoredEvents, reading, unpack
from stream.events.schemas import POWER_FIELDS

_CHUNK_MESSAGES = 4096

Event = dict[str, object]


def state_chunks(path: Path, network: Network) -> Iterator[RawChunk]:
    """The state that the dropped events left, and then every event that is kept."""
    with reading(path) as database:
        origin, done, rated_kva = str(path), 0, cache(lambda: ratings_of(network).kva)
        steps = database.execute("SELECT last_event, from_s, to_s FROM clock_steps ORDER BY id")
        steps_back = steps.fetchall()
        for (saved_s,) in database.execute("SELECT saved_s FROM snapshots WHERE is_base"):
            message = (
                f"Of the events received before {format_time(saved_s)}, only the last state is "
                "kept, so results for earlier times are incomplete"
            )
            mend = "Start from that time, or raise state.retention_h and state.max_size_mb"
            yield RawChunk([], None, origin, [], notes=[Problem(message, mend, origin)])
        records = chain(
            database.execute("SELECT last_event, data FROM snapshots WHERE is_base"),
            database.execute("SELECT id, data FROM events ORDER BY id"),
        )
        events = chain.from_iterable(
            _events(
                unpack(data, StoredEvents),
                network,
                rated_kva,
                [s[1:] for s in steps_back if s[0] >= at],
            )
            for at, data in records
        )
        while messages := list(map(msgspec.json.encode, islice(events, _CHUNK_MESSAGES))):
            yield RawChunk(messages, None, origin, range(done + 1, done + 1 + len(messages)))
            done += len(messages)


def _events(
    stored: StoredEvents,
    network: Network,
    rated_kva: Callable[[], Floats],
    steps_back: Sequence[tuple[float, float]],
) -> Iterator[Event]:
    readings = stored.columns(network)
    times_s = np.append(readings.time_s, [report.time_s for report in stored.reports])
    for from_s, to_s in steps_back:
        times_s = moved_back_s(times_s, from_s, to_s)
    parts = readings.part.tolist()
    is_power = np.isin(readings.part % ON_CHANGE, (Part.ACTIVE, Part.REACTIVE))
    values = readings.load_ratio
    if is_power.any():
        values = np.where(is_power, values * np.nan_to_num(rated_kva()[readings.device]), values)
    for device, time_s, value, part in zip(
        stored.devices, times_s.tolist(), values.tolist(), parts, strict=False
    ):
        yield {"type": "loading", "time": time_s, "device": device, **_reading(part, value)}
    for report, time_s in zip(stored.reports, times_s[len(readings) :].tolist(), strict=True):
        if isinstance(report, OrphanedReading):
            reading = {"device": report.device, "load_ratio": report.load_ratio}
            yield {"type": "loading", "time": time_s, **reading}
        if isinstance(report, OrphanedReading | ZoneSizes | Patrol):
            continue
        fields = _fields(redated(report, time_s))
        given = {name: value for name, value in fields.items() if value is not None}
        yield {"type": event_type_of(report), "time": time_s, **given}


def _reading(code: int, value: float) -> Event:
    part, fields = Part(code % ON_CHANGE), {"on_change": True} if code & ON_CHANGE else {}
    if part == Part.BAD_QUALITY:
        return {"quality": "bad", **fields}
    if part in PHASE_PARTS:
        return {"load_ratio": value, "phase": PHASES[PHASE_PARTS.index(part)], **fields}
    name = POWER_FIELDS[part - Part.ACTIVE] if part else "load_ratio"
    return {name: value, **fields}


def _fields(
    report: Weather | StationWeather | Strike | Work | Switching | Outage | Forecast,
) -> Event:
    match report:
        case Weather():
            return {"zone": report.zone} | {name: getattr(report, name) for name in WEATHER_FIELDS}
        case StationWeather():
            measured = {name: getattr(report, name) for name in WEATHER_FIELDS}
            return {"station": report.station} | _point(report) | measured
        case Strike():
            return _point(report) | {"lightning": True}
        case Switching():
            return {"device": report.device, "state": STATE_NAMES[report.state]}
        case Outage():
            return {
                "device": report.device,
                "cause": report.cause,
                "restored": report.restored or None,
                "planned": report.planned or None,
                "end": report.end_s if math.isfinite(report.end_s) else None,
            }
        case Work():
            if not report.is_placed:
                return {"id": report.id, "cancelled": True}
            return {
                "id": report.id,
                "start": report.start_s,
                "end": report.end_s if math.isfinite(report.end_s) else None,
                "devices": report.devices or None,
                "radius_m": report.radius_m or None,
                **_point(report),
            }
        case Forecast():
            period: Event = {"start": report.start_s, "end": report.end_s}
            if report.devices:
                return period | {"devices": report.devices, "load_ratios": report.load_ratios}
            measured = {each.name: getattr(report, each.name) for each in MEASUREMENTS}
            return period | {"zone": report.zone or None} | _point(report) | measured
    assert_never(report)


def _point(report: StationWeather | Strike | Work | Forecast) -> Event:
    return dict(
        zip(("lon", "lat") if report.geographic else ("x", "y"), report.point, strict=False)
    )
