"""Criterion weights by the analytic hierarchy process (Saaty, 1980)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from riskcore.arrays import Floats

# Reproduces the weights and consistency index that Zhao et al. print.
DEFAULT_JUDGEMENTS = (
    (1.0, 2.0, 3.0, 2.0),
    (1 / 2, 1.0, 2.0, 1.0),
    (1 / 3, 1 / 2, 1.0, 1 / 2),
    (1 / 2, 1.0, 2.0, 1.0),
)
RANDOM_INDEX = {3: 0.58, 4: 0.90, 5: 1.12, 6: 1.24, 7: 1.32, 8: 1.41, 9: 1.45}
MAX_CONSISTENCY_RATIO = 0.1
# Lets a settings file write 1/3 as 0.33.
RECIPROCAL_TOLERANCE = 0.025


class AhpWeights(NamedTuple):
    """The weights of the criteria, and how consistent the judgements are (0 is perfect)."""

    weights: Floats
    consistency_index: float
    consistency_ratio: float


def ahp_weights(judgements: Sequence[Sequence[float]]) -> AhpWeights:
    """The principal eigenvector, summing to 1, of a pairwise comparison matrix.

    Entry (i, j) says how many times criterion i outweighs criterion j. Raises `ValueError` for
    a matrix that is not reciprocal or whose consistency ratio is above 0.1.

    >>> ahp_weights([[1, 2, 2], [1 / 2, 1, 1], [1 / 2, 1, 1]]).weights.round(2).tolist()
    [0.5, 0.25, 0.25]
    """
    matrix = np.array(judgements, dtype=np.float64)
    size = len(matrix)
    if matrix.shape != (size, size) or size not in RANDOM_INDEX:
        raise ValueError("the judgement matrix must be square, with 3 to 9 rows")
    reciprocal = (matrix > 0) & (np.abs(matrix * matrix.T - 1) <= RECIPROCAL_TOLERANCE)
    if not reciprocal.all():
        row, column = np.argwhere(~reciprocal)[0] + 1
        raise ValueError(
            f"judgement ({row}, {column}) must be positive and 1 / judgement ({column}, {row})"
        )
    values, vectors = np.linalg.eig(matrix)
    principal = np.argmax(values.real)
    index = max(float(values.real[principal] - size) / (size - 1), 0.0)
    ratio = index / RANDOM_INDEX[size]
    if ratio > MAX_CONSISTENCY_RATIO:
        raise ValueError(
            f"the judgements contradict each other (consistency ratio {ratio:.3f}, at most "
            f"{MAX_CONSISTENCY_RATIO}); make entry (i, k) close to (i, j) times (j, k)"
        )
    vector = np.abs(vectors[:, principal].real)
    return AhpWeights(vector / vector.sum(), index, ratio)
