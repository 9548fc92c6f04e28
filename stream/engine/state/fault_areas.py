"""Which faults can affect each other, so that a new one need not have them all counted again."""

from collections.abc import Collection, Sequence

import numpy as np

from riskcore.network.connectivity import components
from riskcore.network.kinds import State
from riskcore.restoration.protection import Fault
from riskcore.restoration.switchgear import ZoneGraph


class FaultAreas:
    """An area is the zones that are or have been joined, other than through a source's zone.

    Unless a source is lost, a fault changes nothing outside its area.
    """

    def __init__(self, zones: ZoneGraph, switched: Collection[int]) -> None:
        joins = zones.state == State.CLOSED.value
        joins[list(switched)] = True
        ends = zones.ends[:, joins & (zones.ends[0] != zones.ends[1])]
        ends = ends[:, ~np.isin(ends, list(zones.sources)).any(axis=0)]
        self._zones, self._of_zone = zones, components(zones.count, ends)
        self._of_device: dict[int, frozenset[int]] = {}

    def near(self, changed: Collection[Fault], faults: Sequence[Fault]) -> Sequence[Fault]:
        """The faults that share an area with the changed ones. If one spans two areas, all."""
        areas = frozenset[int]().union(*map(self._areas_of, changed))
        near = [f for f in faults if f in changed or not areas.isdisjoint(self._areas_of(f))]
        return near if all(len(self._areas_of(fault)) == 1 for fault in near) else faults

    def _areas_of(self, fault: Fault) -> frozenset[int]:
        if fault.device not in self._of_device:
            areas = self._of_zone[self._zones.zones_of(fault.device)]
            self._of_device[fault.device] = frozenset(areas.tolist())
        return self._of_device[fault.device]
