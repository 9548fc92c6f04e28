"""Which risk rows differ from those last published, most urgent first."""

import numpy as np

from riskcore.arrays import Floats, Ints
from riskcore.network.kinds import Kind
from stream.monitor import Monitor

# Ageing moves every row all the time. Below this relative change, a row counts as the same.
_SAME_WITHIN = 2e-7


class RowChanges:
    def __init__(self, monitor: Monitor, *, topic_is_empty: bool) -> None:
        """Every row starts as unpublished. An earlier worker may have left one for any device."""
        self._monitor = monitor
        size = monitor.network.size
        self._risk, self._probability = np.zeros(size), np.zeros(size)
        self._level = np.zeros(size, dtype=np.int8)
        self._scored = np.zeros(size, dtype=np.bool_)
        scorable = monitor.owned & (monitor.network.devices.kind != Kind.LINK.value)
        self._outdated = scorable & (not topic_is_empty)
        self._losses = self._current_losses()
        self._revisions = -1, monitor.switch_revision
        self.backlog = 0  # changes that matter and have had to wait
        self._held_back = 0

    def take(self) -> Ints:
        """The devices to publish now. Those that are no longer scored need a tombstone."""
        monitor, board = self._monitor, self._monitor.board
        limits = monitor.settings.publish
        revisions = board.revision, monitor.switch_revision
        if revisions == self._revisions and not (self.backlog or self._held_back):
            return np.empty(0, dtype=np.int64)
        if revisions[1] != self._revisions[1]:
            before, self._losses = self._losses, self._current_losses()
            self._outdated |= (before != self._losses).any(axis=0) & self._scored
        self._revisions = revisions

        forced = self._outdated | (board.level != self._level) | (board.scored != self._scored)
        moved = np.flatnonzero(
            forced | (board.risk != self._risk) | (board.probability != self._probability)
        )
        change = np.maximum(
            _relative(board.risk[moved], self._risk[moved]),
            _relative(board.probability[moved], self._probability[moved]),
        )
        matters = forced[moved] | (change >= max(limits.min_change, _SAME_WITHIN))
        small = ~matters & (change >= _SAME_WITHIN) & (limits.small_changes_per_tick > 0)

        due = moved[matters]
        urgent = _highest(due, np.maximum(board.risk[due], self._risk[due]), limits.rows_per_tick)
        room = min(limits.small_changes_per_tick, limits.rows_per_tick - len(urgent))
        rest = _highest(moved[small], change[small], room)
        self.backlog, self._held_back = len(due) - len(urgent), int(small.sum()) - len(rest)

        devices = np.concatenate([urgent, rest])
        self._risk[devices] = board.risk[devices]
        self._probability[devices] = board.probability[devices]
        self._level[devices] = board.level[devices]
        self._scored[devices] = board.scored[devices]
        self._outdated[devices] = False
        return devices

    def _current_losses(self) -> Floats:
        """Switching can change these and leave the impact alone, since that is clipped."""
        indicators = self._monitor.scorer.outage.indicators
        return np.stack([indicators.lost_energy_kwh, indicators.customer_hours])


def _relative(now: Floats, before: Floats) -> Floats:
    return np.abs(now - before) / np.maximum(np.maximum(now, before), np.finfo(float).tiny)


def _highest(devices: Ints, values: Floats, count: int) -> Ints:
    if count < len(devices):
        chosen = np.argpartition(-values, count)[:count]
        devices, values = devices[chosen], values[chosen]
    return devices[np.argsort(-values, kind="stable")]
