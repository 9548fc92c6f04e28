"""Impact as closeness to the worst outage, by TOPSIS (Hwang and Yoon, 1981)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from riskcore.arrays import Flags, Floats


@dataclass(frozen=True, eq=False)
class TopsisScale:
    """Norms and reference points. They are fitted once, so that later scores stay comparable.

    `criteria` holds one array for each criterion, in any unit, with one value for each device.

    >>> criteria = [np.array([10.0, 20.0, 40.0]), np.array([1.0, 2.0, 4.0])]
    >>> scale = TopsisScale.fit(criteria, np.full(3, True), np.array([0.5, 0.5]), from_zero=True)
    >>> scale.closeness(criteria).round(2).tolist()
    [0.25, 0.5, 1.0]
    """

    factor: Floats  # weight / norm, by criterion
    ideal: Floats
    anti_ideal: Floats

    @classmethod
    def fit(
        cls, criteria: Sequence[Floats], among: Flags, weights: Floats, *, from_zero: bool
    ) -> "TopsisScale":
        """Fit to the devices flagged in `among`. `from_zero` puts the anti-ideal at no outage."""
        norm, ideal, anti_ideal = np.zeros((3, len(criteria)))
        for index, criterion in enumerate(criteria if among.any() else ()):
            values = criterion[among]
            norm[index], ideal[index] = np.sqrt(np.square(values).sum()), values.max()
            anti_ideal[index] = 0.0 if from_zero else values.min()
        factor = np.divide(weights, norm, out=np.zeros_like(norm), where=norm > 0)
        return cls(factor, ideal, anti_ideal)

    def closeness(self, criteria: Sequence[Floats]) -> Floats:
        """0 at the anti-ideal to 1 at the ideal. Values outside the fitted range are clipped."""
        to_ideal, to_anti = np.zeros((2, len(criteria[0])))
        for values, factor, high, low in zip(
            criteria, self.factor, self.ideal, self.anti_ideal, strict=True
        ):
            clipped = np.clip(values, low, high)
            to_ideal += np.square((high - clipped) * factor)
            to_anti += np.square((clipped - low) * factor)
        np.sqrt(to_ideal, out=to_ideal)
        np.sqrt(to_anti, out=to_anti)
        closeness: Floats = np.divide(
            to_anti, to_anti + to_ideal, out=np.zeros_like(to_anti), where=to_anti > 0
        )
        return closeness
