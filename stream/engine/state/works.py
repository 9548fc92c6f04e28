"""Construction works by id, and how many are active on each device."""

import math
from collections import OrderedDict, deque
from collections.abc import Collection, Iterable

from msgspec.structs import replace

from riskcore.arrays import Floats
from riskcore.network.geometry import Locator
from riskcore.network.model import Network
from stream.engine.findings import Finding, named
from stream.events.batch import Work

# A finished work is remembered so that an older, delayed event cannot bring it back.
MOST_FINISHED_WORKS = 20_000
# The latest of them keep their place too, in case the clock was ahead and they are still on.
_MOST_PLACES_KEPT = 2000


class WorksState:
    """Keeps `active_counts` at the number of works under way near each device."""

    def __init__(self, network: Network, active_counts: Floats) -> None:
        self._network = network
        self._locator = Locator(network)
        self._counts = active_counts
        self.unfinished: dict[str, Work] = {}
        self._finished: OrderedDict[str, Work] = OrderedDict()
        self._placed: deque[str] = deque()
        self.active: dict[str, list[int]] = {}
        # Of the unfinished works: those near no device, and the ids that the network has lost.
        self._unplaced: set[str] = set()
        self._lost: dict[str, list[str]] = {}
        self.next_change_s = math.inf  # never later than the next start or end

    def apply(self, work: Work, now_s: float) -> list[int]:
        """Returns the devices whose count may have changed."""
        known = self.unfinished.get(work.id) or self._finished.get(work.id)
        if known is not None and work <= known:
            return []
        self._finished.pop(work.id, None)
        self.unfinished[work.id] = work
        self._forget_doubts(work.id)
        changed = self._deactivate(work.id) + self._settle(work, now_s)
        if work.id in self.unfinished:
            if lost := [name for name in work.devices if name not in self._network.device_index]:
                self._lost[work.id] = lost
            elif not (self.active.get(work.id) or self.devices_of(work)):
                self._unplaced.add(work.id)
        return changed

    def findings(self) -> list[Finding]:
        found = _unplaced(self._unplaced)
        if self._lost:
            names = named(f"{work} (on {named(lost)})" for work, lost in self._lost.items())
            message = f"The works {names} no longer count there: the network lacks those ids."
            mend = "Send each work again with its present devices, or cancel it."
            found.append(Finding("state_orphaned", message, mend, "construction"))
        return found

    def unplaced_among(self, works: Iterable[Work], now_s: float) -> list[Finding]:
        unfinished = (work for work in works if not work.cancelled and work.end_s > now_s)
        return _unplaced({work.id for work in unfinished if not self.devices_of(work)})

    def _forget_doubts(self, work_id: str) -> None:
        self._unplaced.discard(work_id)
        self._lost.pop(work_id, None)

    def advance(self, now_s: float) -> list[int]:
        """Starts and ends the works that are due. Returns their devices."""
        if now_s < self.next_change_s:
            return []
        self.next_change_s = math.inf
        works = list(self.unfinished.values())
        return [device for work in works for device in self._settle(work, now_s)]

    def contents(self) -> list[Work]:
        return [*self._finished.values(), *self.unfinished.values()]

    def _settle(self, work: Work, now_s: float) -> list[int]:
        if work.cancelled or work.end_s <= now_s:
            del self.unfinished[work.id]
            self._forget_doubts(work.id)
            self._finished[work.id] = work
            self._placed.append(work.id)
            if len(self._placed) > _MOST_PLACES_KEPT and (
                old := self._finished.get(self._placed.popleft())
            ):
                self._finished[old.id] = replace(old, devices=(), point=())
            if len(self._finished) > MOST_FINISHED_WORKS:
                self._finished.popitem(last=False)
            return self._deactivate(work.id)
        started = work.start_s <= now_s
        self.next_change_s = min(self.next_change_s, work.end_s if started else work.start_s)
        if not started or work.id in self.active:
            return []
        devices = self.active[work.id] = self.devices_of(work)
        self._counts[devices] += 1
        return devices

    def devices_of(self, work: Work) -> list[int]:
        index = self._network.device_index
        devices = {index[name] for name in work.devices if name in index}
        if work.point and work.geographic == self._network.nodes.geographic:
            x, y = work.point
            devices.update(self._locator.devices_near(x, y, work.radius_m).tolist())
        return list(devices)

    def _deactivate(self, work_id: str) -> list[int]:
        devices = self.active.pop(work_id, [])
        self._counts[devices] -= 1
        return devices


def _unplaced(work_ids: Collection[str]) -> list[Finding]:
    message = f"No device is near these works, so they add no risk: {named(work_ids)}."
    mend = "Check each one's point and radius_m and send it again, or cancel it."
    return [Finding("work_unplaced", message, mend)] if work_ids else []
