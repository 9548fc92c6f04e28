"""The readings that a plan is made from."""

from typing import NamedTuple

from riskcore.arrays import Floats, Ints

IDLE_LOAD_RATIO = 0.01  # a meter with no supply seldom reads exactly 0


class Meters(NamedTuple):
    """The readings in force. A load ratio is negative where power flows towards the source."""

    device: Ints
    time_s: Floats
    load_ratio: Floats
    # For every device: its last recent reading that was not idle, dated -inf with none.
    loaded_s: Floats
    loaded_ratio: Floats
