"""Proposed switching and outages, one after another: who is off, and what must stay dead."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from riskcore.arrays import Flags, Ints
from riskcore.network.connectivity import components
from riskcore.network.kinds import State
from riskcore.restoration.interruption import Interruption
from riskcore.restoration.protection import Fault, Protection
from riskcore.restoration.switchgear import ZoneGraph
from riskcore.wording import listed
from stream.events.batch import Outage, Switching

_FAILED, _PLANNED, _OUT = "has failed", "is under a planned outage", "is out of service"
_TRIPPED = "has tripped with no known cause"
_LAPSED = "had an outage that nobody has ended"


class _Bar(NamedTuple):
    """A device, why nothing near it may be energised, and the nodes that this covers."""

    device: int
    reason: str
    nodes: Ints


class Rehearsal:
    """Follows changes from the real state. A trip that is inferred holds until it is switched.

    Switching never lifts a real bar, since it could make a suspect area look live. Only an
    assumed outage or repair does.
    """

    def __init__(self, real: Interruption) -> None:
        self._network, self._real = real.network, real
        graph = real.network.graph
        self._ends = np.stack([graph.from_node, graph.to_node])
        self._faults, self._lapsed = list(real.faults), list(real.lapsed)
        self._zones, self._has_switched = real.zones, False
        self._real_bars = list(_bars_of(real))
        self._start_from(real)
        self.dangers: list[str] = []

    def _start_from(self, now: Interruption) -> None:
        self._state, self._tripped = now.state, set(now.protection.inferred)
        self._settled: Flags | None = now.node_live

    @property
    def node_live(self) -> Flags:
        """After the changes so far, and the trips that they would cause."""
        if self._settled is None:
            self._zones = self._zones.in_state(self._state)
            protection = Protection(self._zones, {}, self._faults)
            self._tripped.update(protection.inferred)
            self._state[list(protection.inferred)] = State.OPEN
            self._settled = protection.live[self._zones.of_node]
        return self._settled

    @property
    def trips_explained(self) -> list[int]:
        """The devices whose real trip has no cause but an assumed outage."""
        left = {bar.device for bar in self._real_bars if bar.reason == _TRIPPED}
        return [trip.device for trip in self._real.trips if trip.device not in left]

    def apply(self, number: int, change: Switching | Outage) -> None:
        device = self._network.device_index[change.device]
        if isinstance(change, Outage):
            self._assume_outage(device, change)
        else:
            if change.state == State.CLOSED and self._state[device] != State.CLOSED:
                self._judge_closing(number, device)
            self._state[device], self._settled = change.state, None
            self._has_switched = True
            self._tripped.discard(device)
        if any(fault.is_open for fault in self._faults):
            _ = self.node_live  # protection acts before the next change

    def limits(self) -> "MoveLimits":
        """For moves that follow the changes."""
        unsafe = ~self.node_live | self._real.barred[self._real.zones.of_node]
        unusable = self._real.unusable.copy()
        for bar in self._bars():
            unsafe[bar.nodes] = unusable[bar.device] = True
        unusable[list(self._tripped)] = True
        return MoveLimits(
            self._ends, self._network.sources.node, self._maybe_closed(), unsafe, unusable
        )

    def _assume_outage(self, device: int, outage: Outage) -> None:
        known = next((f for f in self._faults if f.device == device and f.is_open), None)
        self._faults = [fault for fault in self._faults if fault != known]
        self._lapsed = [each for each in self._lapsed if each != device]
        if outage.restored:
            self._faults += [known._replace(repaired_s=outage.time_s)] if known else []
        elif known:
            self._faults.append(known._replace(planned=known.planned and outage.planned))
        else:
            self._faults.append(Fault(device, outage.time_s, outage.planned))
        assumed = Interruption(self._real.zones, self._real.switched, self._faults, self._lapsed)
        self._real_bars, self._settled = list(_bars_of(assumed)), None
        if not self._has_switched:
            self._start_from(assumed)
        elif outage.restored:  # as in the service, an inferred trip ends with its fault
            ended = self._tripped.difference(assumed.protection.inferred)
            self._state[list(ended)] = State.CLOSED
            self._tripped -= ended

    def _bars(self) -> list[_Bar]:
        live = self.node_live
        self._zones = self._zones.in_state(self._state)
        return [*self._real_bars, *_work_sites(self._zones, self._faults, live)]

    def _maybe_closed(self) -> Flags:
        """An inferred trip may not have happened, so it isolates nothing."""
        closed: Flags = self._state == State.CLOSED.value
        closed[list(self._tripped)] = True
        return closed

    def _judge_closing(self, number: int, device: int) -> None:
        if not (self._real_bars or self._faults or State.OUT_OF_SERVICE.value in self._state):
            return
        live, ends, ids = self.node_live, self._ends, self._network.devices.ids
        if not live[ends[:, device]].any():
            return

        def reached(closed: Flags) -> Flags:
            part = components(len(live), ends[:, closed & ~live[ends].any(axis=0)])
            return np.isin(part, part[ends[:, device]]) & ~live

        surely, maybe = reached(self._state == State.CLOSED.value), reached(self._maybe_closed())
        doubted = sorted(d for d in self._tripped if d != device and maybe[ends[:, d]].all())
        for bar in self._bars():
            is_itself = bar.device == device and bar.reason != _TRIPPED
            if not (is_itself or maybe[bar.nodes].any()):
                continue
            area = "the area behind" if bar.reason == _TRIPPED else "the zone of"
            what = ids[bar.device] if is_itself else f"{area} {ids[bar.device]}"
            danger = (
                f"DANGER: change {number} closes {ids[device]}. "
                f"This would energise {what}, which {bar.reason}."
            )
            if not (is_itself or surely[bar.nodes].any()):
                danger += (
                    f" Only an inferred trip is in the way: open {listed(ids, doubted)} first."
                )
            if danger not in self.dangers:
                self.dangers.append(danger)


class MoveLimits(NamedTuple):
    """Where an open point may be moved: among nodes that are live, and were never barred."""

    ends: Ints  # by device
    sources: Ints
    closed: Flags
    unsafe: Flags  # by node
    unusable: Flags

    def allows_path(self, devices: list[int]) -> bool:
        """For a tie and the devices between its ends and their sources."""
        return not (self.unusable[devices].any() or self.unsafe[self.ends[:, devices]].any())

    def allows_move(self, tie: int, switch: int) -> bool:
        """Whether all that the tie would feed is safe, even if no inferred trip has happened."""
        closed = self.closed.copy()
        closed[switch] = False
        part = components(len(self.unsafe), self.ends[:, closed])
        moved = np.setdiff1d(part[self.ends[:, tie]], part[self.sources])
        # With none, the switch lies on another loop too, and the move would leave a loop closed.
        return len(moved) == 1 and not self.unsafe[part == moved[0]].any()


def _bars_of(now: Interruption) -> Iterator[_Bar]:
    yield from _work_sites(now.zones, now.faults, now.node_live)
    for device in now.lapsed:
        yield _Bar(device, _LAPSED, _zone_nodes(now.zones, device))
    for trip in now.trips:
        is_behind = np.isin(now.protection.island, trip.islands)[now.zones.of_node]
        yield _Bar(trip.device, _TRIPPED, np.flatnonzero(is_behind))


def _zone_nodes(zones: ZoneGraph, device: int) -> Ints:
    return np.flatnonzero(np.isin(zones.of_node, zones.zones_of(device)))


def _work_sites(zones: ZoneGraph, faults: list[Fault], node_live: Flags) -> Iterator[_Bar]:
    """Live ones too: a planned outage may be reported before its zone is switched off."""
    devices = zones.network.devices
    for fault in faults:
        if fault.is_open:
            reason = _PLANNED if fault.planned else _FAILED
            yield _Bar(fault.device, reason, _zone_nodes(zones, fault.device))
    for device in np.flatnonzero(zones.state == State.OUT_OF_SERVICE.value).tolist():
        is_live = node_live[devices.from_node[device]] or node_live[devices.to_node[device]]
        is_open_point = zones.is_open_point(device, bool(is_live))
        nodes = np.empty(0, dtype=np.int64) if is_open_point else _zone_nodes(zones, device)
        yield _Bar(device, _OUT, nodes)
