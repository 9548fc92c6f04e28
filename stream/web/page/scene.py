"""The part of the network that one drawing shows: all of it, or a feeder with its ties."""

from dataclasses import dataclass

import numpy as np

from riskcore.arrays import Flags, Ints
from riskcore.network.model import Network


@dataclass(frozen=True, eq=False)
class Scene:
    """What one drawing shows. The first three fields are rows of the network's tables."""

    devices: Ints
    nodes: Ints
    loads: Ints
    from_node: Ints  # from here on, nodes and devices are positions in the lists above
    to_node: Ints
    feed: Ints  # the device that each node hangs from; -1 at a root
    beyond: Flags  # the nodes at the far ends of ties, which belong to other feeders

    @property
    def parent(self) -> Ints:
        """The node that each node hangs from; -1 at a root."""
        parent, fed = np.full(len(self.nodes), -1), np.flatnonzero(self.feed >= 0)
        parent[fed] = self.from_node[self.feed[fed]] + self.to_node[self.feed[fed]] - fed
        return parent


def scene_of(network: Network, feeder: int | None) -> Scene:
    topology, ends = network.topology, (network.devices.from_node, network.devices.to_node)
    ties, feed = topology.ties, topology.node_feed
    own = np.ones(len(feed), dtype=np.bool_)
    shown = np.ones(network.size, dtype=np.bool_)
    loads = np.arange(len(network.loads.ids))
    if feeder is not None:
        shown = network.feeders.codes == feeder
        loads = np.flatnonzero(network.load_feeders.codes == feeder)
        in_tree = shown.copy()
        in_tree[ties] = False
        fed = (feed >= 0) & shown[feed]
        shown[ties[fed[ends[0][ties]] | fed[ends[1][ties]]]] = True
        own[:] = False
        own[ends[0][in_tree]] = own[ends[1][in_tree]] = own[network.loads.node[loads]] = True

    devices = np.flatnonzero(shown)
    touched = own.copy()
    touched[ends[0][devices]] = touched[ends[1][devices]] = True
    nodes = np.flatnonzero(touched)
    node_place, device_place = np.cumsum(touched) - 1, np.cumsum(shown) - 1
    from_node, to_node = node_place[ends[0][devices]], node_place[ends[1][devices]]
    hung_from = np.where((feed[nodes] >= 0) & shown[feed[nodes]], device_place[feed[nodes]], -1)
    beyond = ~own[nodes]
    for near, far in ((from_node, to_node), (to_node, from_node)):
        stubs = np.flatnonzero(beyond[far] & ~beyond[near])
        hung_from[far[stubs]] = stubs
    return Scene(devices, nodes, loads, from_node, to_node, hung_from, beyond)


def top_down(parent: list[int]) -> tuple[list[int], list[list[int]]]:
    """A forest's nodes, each after its parent, and each node's children."""
    children: list[list[int]] = [[] for _ in parent]
    order: list[int] = []
    for node, above in enumerate(parent):
        (order if above < 0 else children[above]).append(node)
    for node in order:  # grows as it is read
        order.extend(children[node])
    return order, children
