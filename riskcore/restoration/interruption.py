"""Who is without supply, why, and which zones must stay dead.

An island is a set of zones joined by closed devices. A dead island is *due to* a fault if it lost
supply while it was joined to that fault. Only such islands may be restored: any other was switched
off on purpose, or holds a fault that nobody has found. A part that has got supply back counts as an
island of its own, because what was split from it while it was dead lost supply when it did.
"""

import heapq
import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from riskcore.arrays import Codes, Flags, Ints
from riskcore.network.kinds import Kind, State
from riskcore.restoration.protection import SAME_EVENT_S, Fault, Protection, clearing_device
from riskcore.restoration.switchgear import NEVER_SWITCHED, Switched, ZoneGraph


class Loss(NamedTuple):
    """When an island lost supply, and the device whose opening took it: -1 for a lost source."""

    time_s: float
    device: int


class Trip(NamedTuple):
    """A protective device that opened and cut off supply, with no fault or work to explain it."""

    device: int
    start_s: float
    islands: list[int]


class Off(NamedTuple):
    """Those who have supply in the normal switch state, and none now."""

    customers: int
    critical_customers: int


class Interruption:
    """The effect of some faults and planned outages on a reported switch state.

    `faults` may hold repaired ones, which still explain why their zones are dead. The `lapsed`
    devices cut nobody off, but nobody has said that they are safe.
    """

    def __init__(
        self,
        zones: ZoneGraph,
        switched: Mapping[int, Switched],
        faults: Sequence[Fault],
        lapsed: Sequence[int] = (),
    ) -> None:
        self.lapsed = lapsed
        self.network, self.zones, self.faults = zones.network, zones, list(faults)
        self.protection = Protection(zones, switched, faults)
        self.switched = {**switched, **self.protection.reclosed}
        self.live = self.protection.live
        self._island, self._live_since_s = self._find_islands()
        self._openings: dict[int, list[tuple[int, int]]] = defaultdict(list)
        self._known_losses, at_the_latest = self._find_losses()
        self._losses = at_the_latest | self._known_losses
        self._due = {fault: self._islands_due_to(fault) for fault in faults}

    def with_fault(self, fault: Fault) -> "Interruption":
        return Interruption(self.zones, self.switched, [*self.faults, fault], self.lapsed)

    @property
    def state(self) -> Codes:
        """By device, with the inferred trips."""
        state = self.zones.state.copy()
        state[list(self.protection.inferred)] = State.OPEN
        return state

    @cached_property
    def node_live(self) -> Flags:
        live: Flags = self.live[self.zones.of_node]
        return live

    @cached_property
    def loads_off(self) -> Ints:
        node = self.network.loads.node
        return np.flatnonzero(self.network.normally_energised[node] & ~self.node_live[node])

    def off(self, islands: Collection[int] | None = None) -> Off:
        """In these islands; by default, in all."""
        return self._count(self.loads_off if islands is None else self._loads_off_in(islands))

    def off_for(self, *faults: Fault) -> Off:
        """For any of these. Customers behind two faults count for both."""
        islands = set[int]().union(*(self._due[fault] for fault in faults))
        islands.update(*(self._islands_at(f.device) for f in faults if not f.planned))
        which = self._loads_off_in(islands)
        # Planned work keeps its own zone off, whatever cut off the rest of its island.
        if worked_on := [z for f in faults if f.planned for z in self.zones.zones_of(f.device)]:
            zone = self.zones.of_node[self.network.loads.node[self.loads_off]]
            which = np.union1d(which, self.loads_off[np.isin(zone, worked_on)])
        return self._count(which)

    def _loads_off_in(self, islands: Collection[int]) -> Ints:
        which: Ints = self.loads_off[np.isin(self._island_of_loads_off, list(islands))]
        return which

    def _count(self, which: Ints) -> Off:
        loads = self.network.loads
        return Off(int(loads.customers[which].sum()), int(loads.critical_customers[which].sum()))

    def tripped_by(self, fault: Fault) -> int | None:
        """The protective device that is open because of a fault, if there is one."""
        if fault.device in self.protection.inferred_by:
            return self.protection.inferred_by[fault.device]
        causes = (self._losses[island].device for island in sorted(self._due[fault]))
        return next((d for d in causes if self._is_trip(d) and not self.zones.is_closed(d)), None)

    @cached_property
    def trips(self) -> list[Trip]:
        explained = set[int]().union(*self._due.values())
        for device in self._out_of_service:
            explained |= self._islands_due_to(Fault(device, self._opened_s(device), planned=True))
        # What is normally dead may have had no supply to lose when it was split.
        if unsure := self._losses.keys() - self._known_losses.keys():
            normally_live = self._island[self.zones.of_node[self.network.normally_energised]]
            explained |= unsure.difference(np.unique(normally_live).tolist())
        islands = defaultdict(list)
        for island, loss in sorted(self._losses.items()):
            is_dead = island not in self._live_since_s
            if is_dead and island not in explained and self._is_trip(loss.device):
                islands[loss].append(island)
        return [Trip(loss.device, loss.time_s, islands[loss]) for loss in sorted(islands)]

    def suspects(self, trip: Trip) -> Ints:
        """The devices still dead whose failure would have opened this device and no other."""
        zones = self.zones
        was_closed = zones.closed_before(trip.start_s, self.switched)
        stack = zones.zones_of(trip.device)
        reached = set(stack)
        while stack:
            for link, beyond in zones.links_of(stack.pop()):
                if beyond not in reached and was_closed(link) and not zones.is_protective(link):
                    reached.add(beyond)
                    stack.append(beyond)
        dead = [zone for zone in reached if self._island[zone] in trip.islands]
        touching = np.flatnonzero(np.isin(zones.ends, dead).any(axis=0))
        touching = touching[self.network.devices.kind[touching] != Kind.LINK.value]
        is_head = len(zones.zones_of(trip.device)) < 2
        found = [d for d in touching.tolist() if was_closed(d) and (is_head or d != trip.device)]
        return np.array(found, dtype=np.int64)

    @cached_property
    def held(self) -> Flags:
        """By zone: it lost supply, and not by a known fault."""
        due = (islands for fault, islands in self._due.items() if not fault.planned)
        held: Flags = np.isin(self._island, list(set(self._losses).difference(*due)))
        return held & ~self.live

    @cached_property
    def unusable(self) -> Flags:
        """By device: it is faulted, under a planned outage or out of service."""
        unusable: Flags = self.zones.state == State.OUT_OF_SERVICE.value
        unusable[self._unended] = True
        return unusable

    @cached_property
    def barred(self) -> Flags:
        """By zone: it is dead, and no advice may energise it."""
        zones, barred = self.zones, self.held.copy()
        for device in self._unended:
            barred[zones.zones_of(device)] = True
        for device in self._out_of_service:
            if not zones.is_open_point(device, bool(self.live[zones.ends[:, device]].any())):
                barred[zones.zones_of(device)] = True
        return barred & ~self.live

    @cached_property
    def _island_of_loads_off(self) -> Ints:
        islands: Ints = self._island[self.zones.of_node[self.network.loads.node[self.loads_off]]]
        return islands

    @property
    def _unended(self) -> list[int]:
        return [*(fault.device for fault in self.faults if fault.is_open), *self.lapsed]

    @property
    def _out_of_service(self) -> list[int]:
        return [d for d in self.switched if self.zones.state[d] == State.OUT_OF_SERVICE]

    def _is_trip(self, device: int) -> bool:
        is_protective = device >= 0 and self.zones.is_protective(device)
        return is_protective and self.zones.state[device] != State.OUT_OF_SERVICE

    def _opened_s(self, device: int) -> float:
        reported_s = self.switched.get(device, NEVER_SWITCHED).opened_s
        return self.protection.inferred.get(device, reported_s)

    def _islands_at(self, device: int) -> set[int]:
        """Those that are dead, or may have been."""
        islands = self._island[self.zones.zones_of(device)].tolist()
        return {island for island in islands if self._live_since_s.get(island) != -math.inf}

    def _find_islands(self) -> tuple[Ints, dict[int, float]]:
        """Each zone's island, and since when each live island has had its present supply."""
        zones, protection = self.zones, self.protection
        closings = {
            device: closed_s
            for device, (_, closed_s, *_) in self.switched.items()
            if closed_s > -math.inf
            and protection.is_closed(device)
            and self.live[zones.ends[0, device]]
        }
        island = zones.islands([*protection.inferred, *closings]) if closings else protection.island
        beside = defaultdict(list)
        for device, closed_s in closings.items():
            one, other = island[zones.ends[:, device]].tolist()
            beside[one].append((closed_s, other))
            beside[other].append((closed_s, one))
        since_s: dict[int, float] = {}
        label = np.arange(zones.count)
        back_s = {zone: times_s[1] for zone, times_s in protection.regained_sources.items()}
        heap = sorted(
            (back_s.get(zone, -math.inf), int(island[zone]), int(island[zone]))
            for zone in protection.sources
        )
        while heap:
            time_s, at, label_at = heapq.heappop(heap)
            if at not in since_s:
                since_s[at], label[at] = time_s, label_at
                for closed_s, beyond in beside[at]:
                    # What was joined before supply came back is one island.
                    joined = (time_s, beyond, label_at)
                    heapq.heappush(
                        heap, joined if closed_s < time_s else (closed_s, beyond, beyond)
                    )
        # A dead island keeps the number that the protection gives it, so callers may use either.
        numbers = np.where(self.live, zones.count + label[island], protection.island)
        return numbers, {zones.count + at: time_s for at, time_s in since_s.items()}

    def _find_losses(self) -> tuple[dict[int, Loss], dict[int, Loss]]:
        """An island had supply until the last of its paths to a source was broken.

        The second result is for those that were parted from a neighbour whose supply is newer.
        """
        protection, since_s = self.protection, self._live_since_s
        starts = [
            (int(self._island[zone]), Loss(time_s, -1))
            for zone, time_s in protection.lost_sources.items()
            if not self.live[zone]
        ]
        starts += [
            (int(self._island[zone]), Loss(time_s, -1))
            for zone, (time_s, _) in protection.regained_sources.items()
        ]
        at_the_latest = []
        for device in sorted({*self.switched, *protection.inferred}):
            loss = Loss(self._opened_s(device), device)
            one, other = self._island[self.zones.ends[:, device]].tolist()
            for near, far in (one, other), (other, one):
                if near == far or -math.inf in (loss.time_s, since_s.get(far)):
                    continue
                if since_s.get(near, math.inf) <= loss.time_s:
                    starts.append((far, loss))
                    continue
                self._openings[near].append((device, far))
                if near in since_s:
                    at_the_latest.append((far, loss))
        return self._spread(starts, 0.0), self._spread(at_the_latest, 0.0)

    def _spread(
        self, starts: Iterable[tuple[int, Loss]], inferred_delay_s: float
    ) -> dict[int, Loss]:
        """For each dead island, when its last path to one of the starts was broken, and by what."""
        found: dict[int, Loss] = {}
        heap = sorted(
            (-loss.time_s, not self._is_trip(loss.device), at, loss) for at, loss in starts
        )
        while heap:
            *_, island, loss = heapq.heappop(heap)
            if island in found:
                continue
            found[island] = loss
            for device, beyond in self._openings.get(island, ()):
                delay_s = inferred_delay_s if device in self.protection.inferred else 0.0
                opened_s = self._opened_s(device) + delay_s
                first = Loss(opened_s, device) if opened_s < loss.time_s else loss
                heapq.heappush(
                    heap, (-first.time_s, not self._is_trip(first.device), beyond, first)
                )
        return found

    def _islands_due_to(self, fault: Fault) -> set[int]:
        own = self._islands_at(fault.device)
        until_s = fault.repaired_s
        if not self.zones.is_closed(fault.device):
            until_s = min(until_s, max(self._opened_s(fault.device), fault.start_s + SAME_EVENT_S))
        joined = self._spread(((at, Loss(until_s, -1)) for at in own), SAME_EVENT_S)
        from_s = -math.inf if fault.planned else self._began_s(fault, own)
        return {
            island
            for island, parted in joined.items()
            if (loss := self._losses.get(island)) and from_s <= loss.time_s <= parted.time_s
            if not fault.planned or self._is_switching_for(fault, loss)
        }

    def _is_switching_for(self, work: Fault, loss: Loss) -> bool:
        """Work on one branch must not hide a trip of the whole feeder."""
        if loss.device < 0 or loss.device in self.protection.inferred:
            return False
        is_chosen = loss.device == work.device or not self._is_trip(loss.device)
        return is_chosen or self._protects(loss, work.device)

    def _protects(self, loss: Loss, device: int) -> bool:
        """Whether what opened was then the nearest protective device above this one."""
        zones = self.zones
        was_closed = zones.closed_before(loss.time_s, self.switched)
        way = zones.way_to_source(zones.zones_of(device), was_closed, zones.sources)
        return way is not None and clearing_device(zones, device, way) == loss.device

    def _began_s(self, fault: Fault, own: set[int]) -> float:
        """A fault is often found, and dated, long after the trip that it caused."""
        losses = (self._losses[island] for island in own if island in self._losses)
        trips_s = (
            loss.time_s
            for loss in losses
            if loss.time_s < fault.start_s and self._is_trip(loss.device)
            if fault.start_s - loss.time_s <= SAME_EVENT_S or self._protects(loss, fault.device)
        )
        return min(trips_s, default=fault.start_s)
