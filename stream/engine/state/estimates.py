"""The loading of unmetered devices, kept in step with the readings and the switch state."""

from collections.abc import Iterator
from copy import copy

import numpy as np

from riskcore.arrays import Flags, Floats, Ints
from riskcore.network.allocation import Allocation, Demand, LiveFlows, Metering
from riskcore.network.model import Network
from riskcore.network.ratings import ratings_of
from riskcore.network.topology import Feeding
from riskcore.wording import listed
from stream.engine.findings import Finding
from stream.engine.state.loading import LoadingState
from stream.engine.state.switching import SwitchingState


class Estimates:
    """Keeps `in_force` at the allocated load ratio of each device that has no reading."""

    def __init__(self, network: Network, in_force: Floats, loading: LoadingState) -> None:
        self._network, self._in_force, self._loading = network, in_force, loading
        self._ratings = ratings_of(network)
        self._feeding: Feeding | None = None
        self._seen: object = None
        self._last: tuple[Metering, Allocation] | None = None
        self._outdated = np.empty(0, dtype=np.int64)
        self._kept_demand: Demand | None = None
        self.is_estimated = np.zeros(network.size, dtype=np.bool_)
        # By device: the last estimate that ended with nothing in its place, and when.
        self._lost_ratio, self._lost_s = np.zeros(network.size), np.zeros(network.size)

    def on(self, loading: LoadingState) -> "Estimates":
        """A copy for `allocated`, which later switching does not change."""
        other = copy(self)
        other._loading = loading
        return other

    def update(self, now_s: float, feeding: Feeding, switching: SwitchingState) -> Ints:
        """Returns the devices whose estimate has changed."""
        seen, loading = (feeding, switching.revision, self._loading.revision), self._loading
        if seen == self._seen:
            return np.empty(0, dtype=np.int64)
        if feeding is not self._feeding:
            self._feeding, self._flows = feeding, LiveFlows(self._network, self._ratings, feeding)
        if not isinstance(self._seen, tuple) or seen[:2] != self._seen[:2]:
            self._switched_s = self._flows.last_switched_s(*switching.changes())
        self._seen, has_reading = seen, loading.has_reading()
        metered = np.flatnonzero(has_reading)
        held = loading.at(now_s, metered, self._switched_s[metered])
        current = np.isfinite(held.time_s)
        if self._kept_demand:  # even a feed of changes knows nothing of an assumed switching
            current &= ~(held.time_s < self._switched_s[metered])
        metering, self._outdated = self._metering(metered[current]), metered[~current]
        self._last = (
            metering,
            metering.allocate(self._flows.downstream(held.value, metered)[current]),
        )
        ratios = self._last[1].load_ratio
        if self._kept_demand:
            ratios = np.where(np.isnan(ratios), self._flows.load_ratios(self._kept_demand), ratios)
        estimated = np.isfinite(ratios) & ~has_reading
        values = np.where(estimated, self._limited(ratios), self._in_force * has_reading)
        changed = np.flatnonzero((values != self._in_force) | (estimated != self.is_estimated))
        lost = changed[self.is_estimated[changed] & ~estimated[changed] & ~has_reading[changed]]
        self._lost_ratio[lost], self._lost_s[lost] = self._in_force[lost], now_s
        self._in_force[changed], self.is_estimated[changed] = values[changed], estimated[changed]
        return changed

    def keep_demand(self) -> None:
        """For switching that is only assumed: no reading will follow, so the loads move with it."""
        self._kept_demand = self._kept_demand or self.demand

    @property
    def demand(self) -> Demand | None:
        return self._last[0].demand(self._last[1]) if self._last else None

    def allocated(self, at_s: float, assumed: Floats | None = None) -> Floats:
        """The estimates, or NaN, from the readings that hold at a time and from assumed ratios."""
        held = self._loading.at(at_s, since_s=None if assumed is None else self._switched_s)
        devices = np.arange(self._network.size)
        ratios = np.where(
            np.isfinite(held.time_s), self._flows.downstream(held.value, devices), np.nan
        )
        if assumed is not None:
            ratios = np.where(np.isnan(assumed), ratios, assumed)
        metered = np.flatnonzero(np.isfinite(ratios))
        return self._limited(self._metering(metered).allocate(ratios[metered]).load_ratio)

    def but_for_expiry(self, devices: Ints, since_s: Floats, held_s: float) -> Floats:
        """From the readings that still held at `held_s`, or as it was if lost after `since_s`."""
        is_lost = ~self.is_estimated[devices] & (self._lost_s[devices] >= since_s)
        return np.fmax(self.allocated(held_s)[devices], self._lost_ratio[devices] * is_lost)

    def raises_no_overload(self, devices: Ints) -> Flags:
        """One distribution transformer's share is too uncertain to send a crew for."""
        uncertain = self.is_estimated[devices] & self._flows.is_last_transformer[devices]
        if self._last:
            uncertain &= ~self._last[0].is_sum[self._flows.place_of_device[devices]]
        return uncertain

    def meter_of(self, device: int) -> int | None:
        """The device from whose reading this one's estimate comes."""
        if not (self._last and self.is_estimated[device]):
            return None
        return self._last[0].nearest_meter(self._flows.place_of_device[device])

    def shared_meters(self, owned: Flags) -> Ints:
        """The owned meters that border on devices of other workers, whose estimates need them."""
        if self._last is None:
            return np.empty(0, dtype=np.int64)
        metering, tree = self._last[0], self._flows.tree
        foreign = ~owned[tree.device] & (tree.device >= 0)
        is_mixed = np.bincount(metering.meter_of[foreign], minlength=len(metering.meters) + 1) > 0
        is_mixed[metering.meter_above[~owned[metering.meters]]] = True
        meters = metering.meters[is_mixed[:-1] | is_mixed[metering.meter_above]]
        return meters[owned[meters]]

    def findings(self) -> Iterator[Finding]:
        if self._last is None:
            return
        metering, allocation = self._last
        live = self._flows.place_of_device >= 0
        unusable = metering.metered[~metering.usable]
        for subject, devices, message, mend in (
            (
                "switching",
                self._outdated[live[self._outdated]],
                "The readings of {} are older than a switching, so they are not shared out.",
                "Estimates return with the next readings.",
            ),
            (
                "meters",
                unusable[live[unusable]],
                "The readings of {} are not shared out: each has no rating, or is on a loop.",
                "Give rating_a or rating_kva in devices.csv.",
            ),
            (
                "devices",
                metering.left_out,
                "The loading of {} is not estimated from the meter above.",
                "Give voltage_kv in devices.csv, and average_kw in loads.csv.",
            ),
        ):
            if len(devices):
                yield Finding(
                    "loading_not_allocated", message.format(self._named(devices)), mend, subject
                )
        if len(allocation.reversed_meters):
            message = (
                f"Below {self._named(allocation.reversed_meters)}, more power is generated than "
                "used, or the meters disagree. The estimates there are uncertain."
            )
            yield Finding("reverse_flow", message, "If there is no generation, check the meters.")

    def _named(self, devices: Ints) -> str:
        return listed(self._network.devices.ids, devices.tolist())

    def _metering(self, metered: Ints) -> Metering:
        known = self._last[0] if self._last else None
        if known and known.flows is self._flows and np.array_equal(known.metered, metered):
            return known
        return Metering(self._flows, metered)

    def _limited(self, ratios: Floats) -> Floats:
        return np.minimum(ratios, self._loading.max_load_ratio)
