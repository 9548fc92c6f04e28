"""Which risk rows differ from those last published, most urgent first."""

import numpy as np

from riskcore.arrays import Codes, Flags, Floats, Ints
from riskcore.compiled import kernel
from stream.engine.view import View

# Ageing moves every row all the time. Below this relative change, a row counts as the same.
_SAME_WITHIN = 2e-7
# A row that is only being sent again, by a new worker, gives way to any that has changed.
_REPEAT_PRIORITY = 1e-9


class RowChanges:
    """Remembers each row as it was last sent, to choose those to send next."""

    def __init__(self, view: View, *, topic_is_empty: bool) -> None:
        """Every row starts as unpublished. An earlier worker may have left one for any device."""
        self._view, self._topic_is_empty = view, topic_is_empty
        size = view.network.size
        # As last sent: risk, probability, lost energy and customer hours.
        self._sent = np.zeros((size, 4))
        self._level = np.zeros(size, dtype=np.int8)
        self._scored = np.zeros(size, dtype=np.bool_)
        self._unsent: Flags = np.zeros(size, dtype=np.bool_)
        self._revision: int | None = None
        self.backlog = 0  # rows that are due and have had to wait
        self._held_back = 0

    def take(self) -> Ints:
        """The devices to publish now. Those that are no longer scored need a tombstone."""
        view = self._view
        limits, indicators = view.settings.publish, view.indicators
        if self._revision is None:
            self.mark_sent(slice(None))
            self._unsent = (view.scored if self._topic_is_empty else view.owned).copy()
        elif view.revisions.scores == self._revision and not (self.backlog or self._held_back):
            return np.empty(0, dtype=np.int64)
        self._revision = view.revisions.scores

        devices, priority, due = _compare.sized(len(view.risk))(
            (
                view.risk,
                view.probability,
                indicators.lost_energy_kwh,
                indicators.customer_hours,
            ),
            self._sent,
            (view.level != self._level) | (view.scored != self._scored),
            view.level,
            self._unsent,
            max(limits.min_change, _SAME_WITHIN),
        )
        urgent = _highest(devices[:due], priority[:due], limits.rows_per_tick)
        room = min(limits.small_changes_per_tick, limits.rows_per_tick - len(urgent))
        rest = _highest(devices[due:], priority[due:], room)
        self.backlog = due - len(urgent)
        self._held_back = len(devices) - due - len(rest) if limits.small_changes_per_tick else 0
        return np.concatenate([urgent, rest])

    def mark_sent(self, devices: Ints | slice) -> None:
        """Call this when the rows are built, because scores may have changed since `take`."""
        view, indicators = self._view, self._view.indicators
        now = view.risk, view.probability, indicators.lost_energy_kwh, indicators.customer_hours
        for column, values in enumerate(now):
            self._sent[devices, column] = values[devices]
        self._level[devices], self._scored[devices] = view.level[devices], view.scored[devices]
        self._unsent[devices] = False


@kernel
def _compare(
    now: tuple[Floats, Floats, Floats, Floats],
    sent: Floats,
    restated: Flags,
    level: Codes,
    unsent: Flags,
    min_change: float,
) -> tuple[Ints, Floats, int]:
    """The devices that are due and then those that have moved a little, and how many are due."""
    risk, probability, energy, hours = now
    size = len(risk)
    devices, priority = np.empty(size, dtype=np.int64), np.empty(size)
    due, small = 0, size
    for device in range(size):
        higher = max(risk[device], sent[device, 0])
        change = max(
            abs(risk[device] - sent[device, 0]) / max(higher, 1e-300),
            abs(probability[device] - sent[device, 1])
            / max(probability[device], sent[device, 1], 1e-300),
        )
        # Switching can change the losses and leave the impact alone, since that is clipped.
        switched = energy[device] != sent[device, 2] or hours[device] != sent[device, 3]
        moved = restated[device] or change >= min_change or (switched and probability[device] > 0)
        if moved or unsent[device]:
            devices[due] = device
            priority[due] = higher if moved or level[device] else higher * _REPEAT_PRIORITY
            due += 1
        elif change >= _SAME_WITHIN:
            small -= 1
            devices[small], priority[small] = device, change
    count = due + size - small
    devices[due:count], priority[due:count] = devices[small:].copy(), priority[small:].copy()
    return devices[:count], priority[:count], due


def _highest(devices: Ints, values: Floats, count: int) -> Ints:
    if count <= 0:
        return devices[:0]
    if count < len(devices):
        chosen = np.argpartition(values, -count)[-count:]
        devices, values = devices[chosen], values[chosen]
    return devices[np.argsort(-values, kind="stable")]
