"""The one rule for expiry: an observation holds for a fixed time after it was made."""

import math

import numpy as np

from riskcore.arrays import Flags, Floats
from riskcore.failure.model import ALL, Selection


class Observed:
    """When each device or zone was last observed: -inf if never."""

    def __init__(self, count: int, hold_s: float) -> None:
        self.time_s = np.full(count, -np.inf)
        self.hold_s = hold_s

    def would_hold(self, observed_s: Floats, at_s: Floats | float) -> Flags:
        held: Flags = observed_s + self.hold_s >= at_s
        return held

    def holds(self, at_s: Floats | float, which: Selection = ALL) -> Flags:
        """Whether their last observations are in force at that time."""
        return self.would_hold(self.time_s[which], at_s)

    def expiry_s(self, observed_s: float) -> float:
        """The first moment at which an observation no longer holds."""
        return math.nextafter(observed_s + self.hold_s, math.inf)
