"""The energised nodes of a switch state as one tree, for sums along its paths."""

from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from riskcore.arrays import Flags, Floats, Ints
from riskcore.compiled import kernel
from riskcore.network.topology import Feeding

Values = TypeVar("Values", bound=NDArray[Any])


class SupplyTree:
    """Arrays are by place in depth-first order. Places `p` to `end[p]` are at or below `p`.

    A place stands for a node and for the device that feeds it.
    """

    def __init__(self, feeding: Feeding) -> None:
        self._graph = graph = feeding.graph
        self._closers = feeding.loop_closers
        feed, nodes = feeding.node_feed, np.arange(graph.node_count)
        above = np.where(feed >= 0, (graph.from_node + graph.to_node)[feed] - nodes, -1)
        roots = np.flatnonzero(feeding.node_energised & (feed < 0))
        self.node = _depth_first.sized(graph.whole_size)(above, roots)
        self.device = feed[self.node]  # -1 at a source
        self.place_of_node = np.full(graph.node_count, -1)  # -1 without supply
        self.place_of_node[self.node] = places = np.arange(len(self.node))
        self.parent = np.where(self.device >= 0, self.place_of_node[above[self.node]], -1)
        self.end = self.most_below(places.astype(float) + 1).astype(np.int64)

    def at_nodes(self, nodes: Ints, values: Values, combine: np.ufunc, start: float) -> Values:
        """By place, the values of the energised ones among these nodes."""
        result: Any = np.full(len(self.node) + 1, start, dtype=values.dtype)
        combine.at(result, self.place_of_node[nodes], values)
        return result[:-1]  # type: ignore[no-any-return]

    def sum_below(self, values: Ints | Flags) -> Ints:
        """Whole numbers, so that one feeder's sum does not depend on the rounding of another's."""
        running = np.concatenate([[0], np.cumsum(values)])
        sums: Ints = running[self.end] - running[:-1]
        return sums

    def most_below(self, values: Floats) -> Floats:
        return _most_below.sized(self._graph.whole_size)(self.parent, values)

    def most_above(self, values: Floats) -> Floats:
        return _most_above.sized(self._graph.whole_size)(self.parent, values)

    @cached_property
    def on_loop(self) -> Flags:
        """Whether some flow can bypass each place's device, through a device that closes a loop."""
        ends = np.stack([self._graph.from_node[self._closers], self._graph.to_node[self._closers]])
        far = self.place_of_node[ends[::-1].ravel()].astype(float)
        last, first = (
            sign * self.most_below(self.at_nodes(ends.ravel(), sign * far, np.maximum, -np.inf))
            for sign in (1, -1)
        )
        bypassed: Flags = (last >= self.end) | (first < np.arange(len(self.node)))
        return bypassed


@kernel
def _depth_first(above: Ints, roots: Ints) -> Ints:
    first, following = np.full(len(above), -1), np.full(len(above), -1)
    for node in range(len(above)):
        if above[node] >= 0:
            following[node], first[above[node]] = first[above[node]], node
    order, stack = np.empty(len(above), dtype=np.int64), np.empty(len(above), dtype=np.int64)
    stack[: len(roots)], depth, count = roots, len(roots), 0
    while depth:
        depth -= 1
        order[count], child = stack[depth], first[stack[depth]]
        count += 1
        while child >= 0:
            stack[depth], child = child, following[child]
            depth += 1
    return order[:count]


@kernel
def _most_below(parent: Ints, values: Floats) -> Floats:
    most = values.copy()
    for place in range(len(parent) - 1, -1, -1):
        if parent[place] >= 0:
            most[parent[place]] = max(most[parent[place]], most[place])
    return most


@kernel
def _most_above(parent: Ints, values: Floats) -> Floats:
    most = values.copy()
    for place in range(len(parent)):
        if parent[place] >= 0:
            most[place] = max(most[place], most[parent[place]])
    return most
