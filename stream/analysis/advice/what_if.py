"""The change in risk from proposed events, worked out on a copy of the state."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from operator import attrgetter
from typing import Annotated, Any, NamedTuple, TypedDict, cast

import msgspec
import numpy as np

from riskcore.arrays import Flags, Floats
from riskcore.errors import InputError, Problem
from riskcore.impact.backup import has_backup, overloaded_ties
from riskcore.network.kinds import KIND_NAMES
from riskcore.network.model import Network
from riskcore.reports.study import Chart, Study
from riskcore.rows import Time
from riskcore.settings import Settings
from riskcore.times import format_time
from riskcore.weather import MEASUREMENTS, WEATHER_FIELDS
from riskcore.wording import listed
from stream.analysis.advice.moves import Move, propose_moves
from stream.analysis.advice.safety import Rehearsal
from stream.engine.monitor import Monitor
from stream.engine.view import View
from stream.events.batch import Batch, Outage, Switching
from stream.events.decoder import Decoder
from stream.settings import Events, Loading, ServiceSettings

MOST_CHANGES = 10_000
_KINDS = "switching", "weather", "construction", "loading", "outage"
_PLACE = "zone", "lon", "lat", "x", "y"
# Each change is dated this much after the last, so that it replaces what went before.
_TICK_S = 1e-5
_MOST_BARS = 15
# Besides the warnings, these findings bear on the answer.
_TOLD = "loop", "not_commissioned"
_TRIP = "trip_unexplained"

# An event without a time, as it came in JSON. The decoder checks it.
Change = Mapping[str, object]


class TotalChange(TypedDict):
    """One figure of the whole network, before and after the changes."""

    figure: str
    before: float
    after: float
    change: float


class FeederChange(TypedDict):
    """A feeder whose risk or expected loss would change."""

    feeder: str
    risk_before: float
    risk_after: float
    customer_minutes_before: float
    customer_minutes_after: float


class DeviceChange(TypedDict):
    """A device whose risk would change."""

    device: str
    kind: str
    feeder: str
    risk_before: float
    risk_after: float
    risk_change: float


class _Tables(TypedDict):
    """The results of a what-if study."""

    time: Time
    customers_off: int
    dangers: list[str]
    totals: list[TotalChange]
    feeders: list[FeederChange]
    devices: list[DeviceChange]
    moves: list[Move]


class WhatIfAnswer(_Tables):
    """What the proposed changes would do, and the moves of an open point that would help.

    `customers_off` allows for inferred trips. Each of `dangers` is among the `warnings` too.
    """

    warnings: list[str]
    assumptions: list[str]


class Situation(NamedTuple):
    """A monitor's state as plain data, for another process. It holds no secret."""

    network: Network
    limits: Events
    loading: Loading
    now_s: float
    events: Batch
    is_whole: bool

    @classmethod
    def of(cls, view: View, network: Network) -> "Situation":
        reports = [report for report in view.reports() if report.time_s <= view.now_s]
        events = Batch(view.readings(), reports)
        tables = view.settings.events, view.settings.loading
        return cls(network, *tables, view.now_s, events, bool(view.owned.all()))

    def monitor(self) -> Monitor:
        tables = {name: getattr(self.network.settings, name) for name in Settings.model_fields}
        settings = ServiceSettings(**tables, events=self.limits, loading=self.loading)
        monitor = Monitor(replace(self.network, settings=settings))
        monitor.jump(self.now_s)
        monitor.offer(self.events)
        monitor.jump(self.now_s)
        return monitor


class WhatIfRequest(msgspec.Struct, forbid_unknown_fields=True):
    """The changes to try, and how many devices and feeders to report on."""

    changes: list[dict[str, Any]] = []
    top: Annotated[int, msgspec.Meta(ge=0)] = 20
    feeders: Annotated[int, msgspec.Meta(ge=0, le=100)] = 3


def answer_request(body: bytes, situation: Situation) -> WhatIfAnswer:
    try:
        request = msgspec.json.decode(body.strip() or b"{}", type=WhatIfRequest)
    except (RecursionError, UnicodeDecodeError):
        raise msgspec.DecodeError("The JSON is not UTF-8, or is nested too deeply") from None
    study = what_if(situation.monitor(), request.changes, request.top, request.feeders)
    partial = [] if situation.is_whole else ["Only this worker's own readings are known."]
    notes = {"warnings": [*study.warnings, *partial], "assumptions": study.assumptions}
    return cast("WhatIfAnswer", study.results | notes)


class _Figures(NamedTuple):
    """What is compared before and after the changes: four arrays by device, three by load."""

    risk: Floats
    failures: Floats
    kwh: Floats
    customer_minutes: Floats
    supplied: Flags
    backed: Flags
    live: Flags  # supplied, and behind no inferred trip

    @classmethod
    def of(cls, view: View, node_live: Flags) -> "_Figures":
        network, failures = view.network, view.hazard() * view.indicators.scored
        chance = view.failure.probability(failures)
        return cls(
            chance * view.impact,
            failures,
            *view.indicators.expected_loss(chance),
            view.supply.feeding.node_energised[network.loads.node],
            has_backup(network, view.state, view.closed_at_s),
            node_live[network.loads.node],
        )


def what_if(monitor: Monitor, changes: Sequence[Change], top: int = 20, feeders: int = 3) -> Study:
    """Applies `changes` to the monitor for good, so never give it the live one."""
    view, network, time = monitor.view, monitor.network, format_time(monitor.now_s)
    before = _Figures.of(view, view.interruption.node_live)
    # An opening that is only proposed is no trip.
    trips = [str(each) for each in view.findings if each.code == _TRIP]
    rehearsal = assume_changes(monitor, changes)
    after, dangers = _Figures.of(view, rehearsal.node_live), rehearsal.dangers

    cut_off = before.live & ~after.supplied
    tripped = before.live & after.supplied & ~after.live
    unbacked = before.backed & after.live & ~after.backed
    if explained := listed(network.devices.ids, rehearsal.trips_explained):
        trips.append(f"Only an assumed outage explains the trip of {explained}. Confirm it first.")
    findings = (each for each in view.findings if each.code != _TRIP)
    warnings = [
        *dangers,
        *_name_loads(network, cut_off, "would be left without supply, and so drop out of the risk"),
        *_name_loads(network, tripped, "would lose supply when the protection trips"),
        *_name_loads(network, unbacked, "would have no back-up supply"),
        *(
            f"{network.devices.ids[tie]} would carry {kw:,.0f} kW, past its capacity of "
            f"{network.devices.transfer_kw[tie]:,.0f} kW."
            for tie, kw in overloaded_ties(network, view.state, view.closed_at_s).items()
        ),
        *trips,
        *(str(each) for each in findings if each.code in _TOLD or each.severity == "warning"),
    ]
    old, new = _totals(network, before), _totals(network, after)
    tables = _Tables(
        time=time,
        customers_off=int(new["customers_off"]),
        dangers=dangers,
        totals=[
            TotalChange(figure=name, before=was, after=new[name], change=new[name] - was)
            for name, was in old.items()
        ],
        feeders=_feeder_rows(network, before, after),
        devices=_device_rows(network, before, after, top),
        moves=[] if dangers else propose_moves(monitor, feeders, rehearsal.limits()),
    )
    drawn = tables["feeders"][:_MOST_BARS]
    chart = Chart(
        title="Expected loss by feeder",
        kind="grouped bars",
        x=[row["feeder"] for row in drawn],
        series={
            "before": [row["customer_minutes_before"] for row in drawn],
            "after": [row["customer_minutes_after"] for row in drawn],
        },
        value_label="Customer-minutes within the horizon",
    )
    return Study(
        title=f"What if: {network.name} at {time}",
        results=dict(tables),
        main_table="devices",
        inputs={
            f"Change {n}": msgspec.json.encode(c).decode() for n, c in enumerate(changes[:100], 1)
        },
        assumptions=[
            "This only advises. No power flow is run, so switching leaves the readings alone."
            + " Estimated loading moves with its loads." * view.settings.loading.allocate,
            "Each move is evaluated by itself, after the changes. The savings cannot be added.",
            "An optimistic move replaces a limited tie with a switch assumed to have no limit.",
        ],
        warnings=warnings,
        charts=[chart],
        untabled=["customers_off", "dangers"],
    )


def assume_changes(monitor: Monitor, changes: Sequence[Change]) -> Rehearsal:
    """Risk follows the switching alone. The result also has the outages, and what they trip."""
    batch, rehearsal = _decode(monitor, changes), Rehearsal(monitor.view.interruption)
    steps = [each for each in batch.reports if isinstance(each, Switching | Outage)]
    numbers = (n for n, each in enumerate(changes, 1) if each["type"] in ("switching", "outage"))
    for step in sorted(steps, key=attrgetter("time_s")):
        rehearsal.apply(next(numbers), step)
    monitor.assume(Batch(batch.readings, [r for r in batch.reports if not isinstance(r, Outage)]))
    return rehearsal


def _decode(monitor: Monitor, changes: Sequence[Change]) -> Batch:
    if len(changes) > MOST_CHANGES:
        raise InputError(Problem(f"There are over {MOST_CHANGES:,} changes", "Give fewer"))
    zones, problems = monitor.network.devices.weather_zone.names, []
    messages, numbers, time_s = [], [], monitor.now_s
    for number, change in enumerate(changes, 1):
        time_s += _TICK_S
        if change.get("type") not in _KINDS:
            mend = f"Give one of {', '.join(_KINDS)}"
            problems.append(Problem("It has no usable type", mend, "changes", number, "type"))
            continue
        change = _completed(change) if change["type"] == "weather" else change
        everywhere = change["type"] == "weather" and all(change.get(key) is None for key in _PLACE)
        for place in [{"zone": zone} for zone in zones] if everywhere else [{}]:
            # Unlike msgspec, json keeps a NaN for the decoder to refuse.
            messages.append(json.dumps({**change, **place, "time": time_s}).encode())
            numbers.append(number)
    batch = Decoder(monitor.network).decode(messages)
    problems += (Problem(why, file="changes", row=numbers[at]) for at, _, why in batch.rejections)
    if problems:
        raise InputError(dict.fromkeys(problems))
    return batch


def _completed(weather: Change) -> Change:
    """An assumed wind replaces the last gust too. Weather with no measurement at all is calm."""
    given = {name: value for name, value in weather.items() if value is not None}
    if given.keys() <= {"type", "station", *_PLACE}:
        return dict.fromkeys(WEATHER_FIELDS, 0) | given
    return {m.peak: 0 for m in MEASUREMENTS if m.peak and m.name in given} | given


def _name_loads(network: Network, which: Flags, fate: str) -> Iterator[str]:
    loads = network.loads
    if which.any():
        critical = loads.critical_customers[which].sum()
        names = listed(loads.ids, np.flatnonzero(which).tolist())
        yield f"{loads.customers[which].sum():,} customers ({critical:,} critical) {fate}: {names}."


def _totals(network: Network, figures: _Figures) -> dict[str, float]:
    customers = network.loads.customers
    is_off = network.normally_energised[network.loads.node] & ~figures.live
    return {
        "total_risk": float(figures.risk.sum()),
        "expected_failures": float(figures.failures.sum()),
        "expected_kwh": float(figures.kwh.sum()),
        "expected_customer_minutes": float(figures.customer_minutes.sum()),
        "unsupplied_customers": int(customers[~figures.supplied].sum()),
        "customers_without_backup": int(customers[figures.supplied & ~figures.backed].sum()),
        "customers_off": int(customers[is_off].sum()),
    }


def _moved(before: Floats, after: Floats) -> Flags:
    """Whether they differ by more than rounding."""
    moved: Flags = np.abs(after - before) > 1e-7 * np.maximum(before, after)
    return moved


def _feeder_rows(network: Network, before: _Figures, after: _Figures) -> list[FeederChange]:
    feeder = network.feeders.codes
    risk = before.risk, after.risk
    minutes = before.customer_minutes, after.customer_minutes
    codes = np.unique(feeder[_moved(*risk) | _moved(*minutes)])
    old_risk, new_risk, old_minutes, new_minutes = (np.bincount(feeder, v) for v in risk + minutes)
    order = np.argsort(-np.abs(new_minutes - old_minutes)[codes], kind="stable")
    return [
        {
            "feeder": network.feeders.names[code],
            "risk_before": float(old_risk[code]),
            "risk_after": float(new_risk[code]),
            "customer_minutes_before": float(old_minutes[code]),
            "customer_minutes_after": float(new_minutes[code]),
        }
        for code in codes[order].tolist()
    ]


def _device_rows(
    network: Network, before: _Figures, after: _Figures, top: int
) -> list[DeviceChange]:
    change = after.risk - before.risk
    devices = np.flatnonzero(_moved(before.risk, after.risk))
    order = np.lexsort((network.id_rank[devices], -np.abs(change[devices])))
    return [
        {
            "device": network.devices.ids[device],
            "kind": KIND_NAMES[network.devices.kind[device]],
            "feeder": network.feeders[device],
            "risk_before": float(before.risk[device]),
            "risk_after": float(after.risk[device]),
            "risk_change": float(change[device]),
        }
        for device in devices[order[: top or None]].tolist()
    ]
