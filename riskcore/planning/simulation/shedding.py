"""Which loads an island should keep: an exact 0/1 knapsack, solved once for every level of supply.

All loads follow one profile, so whether an island can carry a set depends only on its total. The
useful sets are those worth more than every set of less power (Nemhauser and Ullmann, 1969).
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from riskcore.arrays import Floats, filled
from riskcore.network.model import Loads

MOST_CHOICES = 1 << 16
CLASS1_WEIGHT, CLASS2_WEIGHT = 35.0, 10.0


class LoadSets(NamedTuple):
    """Sets of loads by rising total and value; the first is empty."""

    total_kw: Floats
    members: NDArray[np.uint8]  # a row of bits for each set, lowest bit first
    exact: bool


def shedding_weights(loads: Loads) -> Floats:
    by_class = np.select(
        [loads.class1_customers > 0, loads.class2_customers > 0],
        [CLASS1_WEIGHT, CLASS2_WEIGHT],
        1.0,
    )
    return filled(loads.shedding_weight, by_class)


def best_choices(kw: Floats, weight: Floats, most_kw: float) -> LoadSets:
    """Past `MOST_CHOICES` sets, only the smallest of each narrow band of value is kept."""
    total, value, exact = np.zeros(1), np.zeros(1), True
    members = np.zeros((1, -(-len(kw) // 8)), dtype=np.uint8)
    # Every load is worth something, so that one with no weight is still kept if there is room.
    kw = np.maximum(kw, 1e-3)
    worth = np.maximum(weight, 1e-6) * kw
    for load in np.argsort(-worth, kind="stable").tolist():
        before = len(total)
        room = int(np.searchsorted(total, most_kw - kw[load], side="right"))
        total = np.append(total, np.round(total[:room] + kw[load], 6))
        value = np.append(value, value[:room] + worth[load])
        order = np.lexsort((-value, total))
        best_so_far = np.maximum.accumulate(value[order])
        order = order[np.append(True, np.diff(best_so_far) > 1e-12 * best_so_far[-1])]
        if len(order) > MOST_CHOICES:
            band = np.ceil(value[order] / value.max() * MOST_CHOICES)
            order, exact = order[np.diff(band, prepend=-1) > 0], False
        total, value, members = total[order], value[order], members[order % before]
        members[order >= before, load // 8] |= 1 << load % 8
    return LoadSets(total, members, exact)
