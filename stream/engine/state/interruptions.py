"""Who is without supply and why, kept in step with the faults and the switch state."""

import math
from collections.abc import Callable, Collection, Iterator, Sequence

import numpy as np

from riskcore.arrays import Codes, Floats, Ints
from riskcore.network.kinds import IS_PROTECTIVE
from riskcore.network.model import Network
from riskcore.restoration.interruption import Interruption, Off, Trip
from riskcore.restoration.protection import Fault
from riskcore.restoration.switchgear import NEVER_SWITCHED, Switched, ZoneGraph
from riskcore.wording import listed
from stream.engine.findings import Finding
from stream.engine.state.fault_areas import FaultAreas
from stream.engine.state.faults import FaultState
from stream.engine.state.switching import SwitchingState
from stream.events.batch import Patrol

MOST_PATROLLED = 100


def _burning(faults: list[Fault]) -> list[Fault]:
    return [fault for fault in faults if fault.is_open and not fault.planned]


class Interruptions:
    """While nothing has failed or tripped, this costs no pass over the network."""

    def __init__(self, network: Network, faults: FaultState, switching: SwitchingState) -> None:
        self._network, self._faults, self._switching = network, faults, switching
        self._state: Codes = network.normal_state.copy()
        self._switched: dict[int, Switched] = {}
        self._opened_protection: set[int] = set()  # at any time
        self._zones: ZoneGraph | None = None
        self._has_moved = False
        self._areas: FaultAreas | None = None
        self._has_lost_source = False
        self._known: list[Fault] = []
        self._lapsed: list[int] = []
        self._seen_revision = 0
        self._now: Interruption | None = None
        self.off: dict[int, Off] = {}  # by device with an open fault
        self.alert_level = np.zeros(network.size, dtype=np.int8)
        self.patrols: dict[str, Patrol] = {}  # by tripped device

    @property
    def is_behind(self) -> bool:
        return self._seen_revision != self._faults.revision

    @property
    def now(self) -> Interruption:
        """A new object after each change. It never changes itself, so a thread may read it."""
        if self._now is None:
            zones, switched = self._zone_graph(), dict(self._switched)
            self._now = Interruption(zones, switched, self._known, self._lapsed)
        return self._now

    @property
    def trips(self) -> list[Trip]:
        return self.now.trips if self._opened_protection else []

    def update(
        self, now_s: float, switched: Sequence[str], hazard: Callable[[Ints], Floats]
    ) -> list[int]:
        """Returns the devices whose fault may have changed."""
        inferred = self.now.protection.inferred if switched and self.off else ()
        changed, before = [name for name in switched if self._note(name, inferred)], self._known
        if self.is_behind:
            self._seen_revision, self._known = self._faults.revision, self._list_faults(now_s)
            if (lapsed := self._list_lapsed(now_s)) != self._lapsed:
                self._lapsed, self._now = lapsed, None
        if not changed and self._known == before:
            return []
        self._now, touched = None, list(self.off)
        self._areas = None if changed else self._areas
        self.alert_level[touched] = 0
        self.off = self._count_off(_burning(self._known), None if changed else _burning(before))
        for device, off in self.off.items():
            self.alert_level[device] = 2 if off.customers else 1
        opened = self._opened_protection.intersection(self._network.rows_of(changed).tolist())
        for trip in self.trips if opened else ():
            if trip.device in opened:
                self.keep_patrol(self.patrol(trip, now_s, hazard))
        return [*touched, *self.off]

    def patrol(self, trip: Trip, now_s: float, hazard: Callable[[Ints], Floats]) -> Patrol:
        """The likeliest suspects by the hazards in force."""
        network, suspects = self._network, self.now.suspects(trip)
        hazards = hazard(suspects)
        order = np.lexsort((network.id_rank[suspects], -hazards))[:MOST_PATROLLED]
        shares = tuple((hazards[order] / (hazards.sum() or 1.0)).tolist())
        ids = tuple(network.ids_of(suspects[order]))
        return Patrol(now_s, network.devices.ids[trip.device], trip.start_s, ids, shares)

    def patrol_of(self, trip: Trip, now_s: float, hazard: Callable[[Ints], Floats]) -> Patrol:
        """The list from the moment of the trip, if that was seen and it still names a suspect."""
        kept = self.patrols.get(self._network.devices.ids[trip.device])
        if kept and kept.tripped_s <= trip.start_s <= kept.time_s:
            listed_rows = self._network.rows_of(kept.devices)
            if np.isin(listed_rows, self.now.suspects(trip)).any():
                return kept
        return self.patrol(trip, now_s, hazard)

    def keep_patrol(self, patrol: Patrol) -> None:
        """For a device's last trip, the list that was made soonest after it."""
        known = self.patrols.get(patrol.device)
        if known is None or (-patrol.tripped_s, patrol) < (-known.tripped_s, known):
            self.patrols[patrol.device] = patrol

    def contents(self) -> list[Patrol]:
        tripped = {self._network.devices.ids[trip.device] for trip in self.trips if self.patrols}
        return [patrol for name, patrol in self.patrols.items() if name in tripped]

    def fault_findings(self) -> Iterator[Finding]:
        ids = self._network.devices.ids
        if self.off:
            off, inferred = (
                self.now.off_for(*_burning(self._known)),
                list(self.now.protection.inferred),
            )
            message = (
                f"Failed: {listed(ids, list(self.off))}. {off.customers:,} customers "
                f"({off.critical_customers:,} critical) are without supply as a result."
            )
            if inferred:
                message += (
                    f" No trip is known, so these are taken as open: {listed(ids, inferred)}."
                )
            yield Finding("fault", message)

    def trip_findings(self) -> Iterator[Finding]:
        ids = self._network.devices.ids
        if trips := self.trips:
            off = self.now.off([island for trip in trips for island in trip.islands])
            message = (
                f"No fault explains the opening of {listed(ids, [trip.device for trip in trips])}, "
                f"which left {off.customers:,} customers ({off.critical_customers:,} critical) "
                "without supply."
            )
            mend = 'Find the fault and send its outage event, or send one with "planned": true.'
            yield Finding("trip_unexplained", message, mend)

    def _zone_graph(self) -> ZoneGraph:
        if self._zones is None:
            self._zones = ZoneGraph(self._network, self._state)
        elif self._has_moved:
            self._zones = self._zones.in_state(self._state)
        self._has_moved = False
        return self._zones

    def _count_off(self, faults: list[Fault], before: list[Fault] | None) -> dict[int, Off]:
        """`before` has the faults of the last count, if that was in the same switch state."""
        if faults and before and not self._has_lost_source:
            zones = self._zone_graph()
            self._areas = self._areas or FaultAreas(zones, self._switched)
            if not (near := self._areas.near({*before} ^ {*faults}, faults)):
                return {fault.device: self.off[fault.device] for fault in faults}
            if len(near) < len(faults):
                part = Interruption(zones, self._switched, near)
                if not part.protection.lost_sources:
                    off = self.off | {fault.device: part.off_for(fault) for fault in near}
                    return {fault.device: off[fault.device] for fault in faults}
        self._has_lost_source = bool(faults and self.now.protection.lost_sources)
        return {fault.device: self.now.off_for(fault) for fault in faults}

    def _note(self, name: str, inferred: Collection[int]) -> bool:
        """Takes a device's reports. Returns whether they say anything new."""
        device, switched = self._network.device_index[name], self._switching.history(name)
        before, state = self._switched.get(device, NEVER_SWITCHED), self._switching.state(name)
        self._switched[device] = switched
        has_moved = state != self._state[device]
        self._state[device] = state
        self._has_moved |= bool(has_moved)
        if switched.opened_s > -math.inf and IS_PROTECTIVE[self._network.devices.kind[device]]:
            self._opened_protection.add(device)
        if self._known and switched.first_reported_s != before.first_reported_s:
            return True
        return bool(has_moved or device in inferred or switched[:2] != before[:2])

    def _list_lapsed(self, now_s: float) -> list[int]:
        index, episodes = self._network.device_index, self._faults.episodes
        names = (name for name, each in episodes.items() if each.lapses and each.until_s <= now_s)
        return sorted(index[name] for name in names if name in index)

    def _list_faults(self, now_s: float) -> list[Fault]:
        index = self._network.device_index
        return [
            Fault(index[name], start_s, planned, until_s if until_s <= now_s else math.inf)
            for name, (start_s, until_s, lapses, planned, _) in sorted(
                self._faults.episodes.items()
            )
            if name in index and not (lapses and until_s <= now_s)
        ]
