"""Who is without supply and why, kept in step with the faults and the switch state."""

import math
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from riskcore.arrays import Codes, Floats, Ints
from riskcore.network.kinds import IS_PROTECTIVE
from riskcore.network.model import Network
from riskcore.restoration.interruption import Interruption, Off, Trip
from riskcore.restoration.protection import Fault
from riskcore.restoration.switchgear import NEVER_SWITCHED, Switched, ZoneGraph
from riskcore.wording import listed
from stream.engine.findings import Finding
from stream.engine.state.faults import FaultState
from stream.engine.state.switching import SwitchingState
from stream.events.batch import Patrol

MOST_PATROLLED = 100


class Interruptions:
    """While nothing has failed or tripped, this costs no pass over the network."""

    def __init__(self, network: Network, faults: FaultState, switching: SwitchingState) -> None:
        self._network, self._faults, self._switching = network, faults, switching
        self._state: Codes = network.normal_state.copy()
        self._switched: dict[int, Switched] = {}
        self._opened_protection: set[int] = set()  # at any time
        self._zones: ZoneGraph | None = None
        self._has_moved = False
        self._known: list[Fault] = []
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
            if self._zones is None:
                self._zones = ZoneGraph(self._network, self._state)
            elif self._has_moved:
                self._zones = self._zones.in_state(self._state)
            self._has_moved = False
            self._now = Interruption(self._zones, dict(self._switched), self._known)
        return self._now

    @property
    def trips(self) -> list[Trip]:
        return self.now.trips if self._opened_protection else []

    def update(
        self, now_s: float, switched: Iterable[str], hazard: Callable[[Ints], Floats]
    ) -> list[int]:
        """Returns the devices whose fault may have changed."""
        changed, before = [name for name in switched if self._note(name)], self._known
        if self.is_behind:
            self._seen_revision, self._known = self._faults.revision, self._list_faults(now_s)
        if not changed and self._known == before:
            return []
        self._now, touched = None, list(self.off)
        burning = [fault for fault in self._known if fault.is_open and not fault.planned]
        self.alert_level[list(self.off)] = 0
        self.off = {fault.device: self.now.off_for(fault) for fault in burning}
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

    def keep_patrol(self, patrol: Patrol) -> None:
        """For a device's last trip, the list that was made soonest after it."""
        known = self.patrols.get(patrol.device)
        if known is None or (-patrol.tripped_s, patrol) < (-known.tripped_s, known):
            self.patrols[patrol.device] = patrol

    def contents(self) -> list[Patrol]:
        tripped = {self._network.devices.ids[trip.device] for trip in self.trips if self.patrols}
        return [patrol for name, patrol in self.patrols.items() if name in tripped]

    def findings(self) -> Iterator[Finding]:
        ids = self._network.devices.ids
        if self.off:
            off, inferred = self.now.off(), list(self.now.protection.inferred)
            message = (
                f"Failed: {listed(ids, list(self.off))}. {off.customers:,} customers "
                f"({off.critical_customers:,} critical) are without supply."
            )
            if inferred:
                message += (
                    f" No trip is known, so these are taken as open: {listed(ids, inferred)}."
                )
            yield Finding("fault", message)
        if trips := self.trips:
            off = self.now.off([island for trip in trips for island in trip.islands])
            message = (
                f"No fault explains the opening of {listed(ids, [trip.device for trip in trips])}, "
                f"which left {off.customers:,} customers ({off.critical_customers:,} critical) "
                "without supply."
            )
            mend = 'Find the fault and send its outage event, or send one with "planned": true.'
            yield Finding("trip_unexplained", message, mend)

    def _note(self, name: str) -> bool:
        """Takes a device's reports. Returns whether they say anything new."""
        device, switched = self._network.device_index[name], self._switching.history(name)
        before, state = self._switched.get(device, NEVER_SWITCHED), self._switching.state(name)
        self._switched[device] = switched
        has_moved = state != self._state[device]
        is_inferred = self._now is not None and device in self._now.protection.inferred
        self._state[device] = state
        self._has_moved |= bool(has_moved)
        if switched.opened_s > -math.inf and IS_PROTECTIVE[self._network.devices.kind[device]]:
            self._opened_protection.add(device)
        return bool(has_moved or is_inferred or switched[:2] != before[:2])

    def _list_faults(self, now_s: float) -> list[Fault]:
        index = self._network.device_index
        return [
            Fault(index[name], start_s, planned, until_s if until_s <= now_s else math.inf)
            for name, (start_s, until_s, lapses, planned, _) in sorted(
                self._faults.episodes.items()
            )
            if name in index and not (lapses and until_s <= now_s)
        ]
