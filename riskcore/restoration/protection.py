"""Which protective devices the open faults must have tripped, where no report says so."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from riskcore.arrays import Flags, Ints
from riskcore.network.kinds import Kind
from riskcore.restoration.switchgear import NEVER_SWITCHED, Switched, Way, ZoneGraph

# A trip and the report of its fault come from different systems, whose times may differ this much.
SAME_EVENT_S = 300.0


class Fault(NamedTuple):
    """A device that has failed, or that is under a planned outage."""

    device: int
    start_s: float
    planned: bool = False
    repaired_s: float = math.inf

    @property
    def is_open(self) -> bool:
        return self.repaired_s == math.inf


def clearing_device(zones: ZoneGraph, faulted: int, way: Way) -> int | None:
    """The nearest protective device upstream. With none, the source itself is lost."""
    for device in way.devices:
        if device != faulted and zones.is_protective(device):
            return device
    return faulted if way.devices[-1:] == [faulted] else None


class Protection:
    """The reported switch state, with the trips that follow from the open faults."""

    def __init__(
        self, zones: ZoneGraph, switched: Mapping[int, Switched], faults: Sequence[Fault]
    ) -> None:
        self._zones, self._switched = zones, switched
        self.inferred: dict[int, float] = {}  # by device: when it tripped
        self.lost_sources: dict[int, float] = {}  # by zone: since when
        self.keeping_sources_off = set[int]()  # the devices between those and their faults
        self.regained_sources: dict[int, tuple[float, float]] = {}  # by zone: lost, and isolated
        self.inferred_by: dict[int, int] = {}  # by faulted device: the first device it tripped
        self.reclosed: dict[int, Switched] = {}  # those whose trip only their closing shows
        failures = [fault for fault in faults if not fault.planned]
        for fault in failures:
            self._trip_at_its_time(fault)
        burning = [fault for fault in failures if fault.is_open]
        # Switching since then, or a loop, may have joined a fault to another supply.
        self._find_islands()
        while [fault for fault in burning if self._trip_now(fault)]:
            self._find_islands()

    def is_closed(self, device: int) -> bool:
        return self._zones.is_closed(device) and device not in self.inferred

    @property
    def sources(self) -> frozenset[int]:
        return self._zones.sources.difference(self.lost_sources)

    def _find_islands(self) -> None:
        self.island: Ints = self._zones.islands(self.inferred)
        self.live: Flags = np.isin(self.island, self.island[list(self.sources)])

    def _trip_at_its_time(self, fault: Fault) -> None:
        """Such a trip lasts until the device reports, even after the fault has been isolated."""
        zones, start_s = self._zones, fault.start_s
        before = zones.closed_before(start_s, self._switched)

        def tripped_with_it(device: int) -> bool:
            opened_s = self._switched.get(device, NEVER_SWITCHED).opened_s
            return abs(opened_s - start_s) <= SAME_EVENT_S and zones.is_protective(device)

        def was_closed(device: int) -> bool:
            return before(device) or tripped_with_it(device)

        if not was_closed(fault.device):
            return
        way = zones.way_to_source(zones.zones_of(fault.device), was_closed, zones.sources)
        if way is None:
            return
        if (device := clearing_device(zones, fault.device, way)) is None:
            opened = [self._switched[d].opened_s for d in way.devices if not zones.is_closed(d)]
            if opened and fault.is_open:
                self.regained_sources.setdefault(way.source, (start_s, max(min(opened), start_s)))
            return
        # Fuses do not report, so one may have blown even if a breaker has tripped too.
        is_fuse = zones.network.devices.kind[device] == Kind.FUSE
        if not zones.is_closed(device) or (not is_fuse and any(map(tripped_with_it, way.devices))):
            return
        past = self._switched.get(device, NEVER_SWITCHED)
        if past.reported_s <= start_s and fault.is_open:
            self._infer(fault, device, start_s)
        elif past.closed_s == -math.inf and start_s < past.first_reported_s <= fault.repaired_s:
            reclosed = past._replace(opened_s=start_s, closed_s=past.first_reported_s)
            self.reclosed[device] = min(reclosed, self.reclosed.get(device, reclosed))

    def _trip_now(self, fault: Fault) -> bool:
        zones = self._zones
        fed = [zone for zone in zones.zones_of(fault.device) if self.live[zone]]
        if not (fed and zones.is_closed(fault.device)):
            return False
        if (way := zones.way_to_source(fed, self.is_closed, self.sources)) is None:
            return False
        closings_s = (self._switched.get(each, NEVER_SWITCHED).closed_s for each in way.devices)
        time_s = max([fault.start_s, *closings_s])
        if (device := clearing_device(zones, fault.device, way)) is None:
            self.lost_sources[way.source] = time_s
            self.keeping_sources_off.update(way.devices)
        else:
            self._infer(fault, device, time_s)
        return True

    def _infer(self, fault: Fault, device: int, time_s: float) -> None:
        self.inferred[device] = min(time_s, self.inferred.get(device, math.inf))
        self.inferred_by.setdefault(fault.device, device)
