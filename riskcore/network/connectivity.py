"""Connected components of any graph."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from riskcore.arrays import Ints


def components(count: int, ends: Ints) -> Ints:
    """Each vertex's connected component. `ends` has a column for each edge."""
    edges = coo_array((np.ones(ends.shape[1]), (ends[0], ends[1])), shape=(count, count))
    labels: Ints = connected_components(edges, directed=False)[1].astype(np.int64)
    return labels
