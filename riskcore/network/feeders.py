"""Which feeder and area each device and load belongs to, in the normal switch state."""

import numpy as np

from riskcore.arrays import Ints, Labels, look_up
from riskcore.network.kinds import Kind
from riskcore.network.topology import Topology, head_is, nearest_marked

UNSUPPLIED = "unsupplied"
DEFAULT_AREA = "default"


def label_feeders(
    topology: Topology, device_ids: list[str], written: Labels, source_ids: list[str]
) -> tuple[Labels, Labels]:
    """The feeders of the devices and of the loads.

    A device with no `written` feeder takes that of the topmost breaker above, or the source's id.
    """
    graph = topology.graph
    breaker = head_is(topology, graph.kind == Kind.BREAKER.value)
    nearest = nearest_marked(topology, breaker)
    topmost = breaker & ~breaker[nearest[topology.zone_parent]]
    origin = nearest_marked(topology, topmost)[: topology.energised_zones]

    source_at: dict[int, str] = {}
    for source, node in sorted(zip(source_ids, graph.source_node, strict=True)):
        source_at.setdefault(int(topology.node_zone[node]), source)
    origins = np.flatnonzero(origin == np.arange(len(origin)))
    origin_names = [
        source_at[zone] if head < 0 else written[head] or device_ids[head]
        for zone, head in zip(origins.tolist(), topology.zone_head[origins].tolist(), strict=True)
    ]
    names = [*sorted({*origin_names, *written.names} - {"", UNSUPPLIED}), UNSUPPLIED]
    code_of = {name: code for code, name in enumerate(names)}

    zone_code = np.full(len(topology.zone_parent), code_of[UNSUPPLIED])
    zone_code[origins] = [code_of[name] for name in origin_names]
    zone_code[: len(origin)] = zone_code[origin]
    _label_islands(topology, zone_code)

    # An open device between two feeders belongs to the one that comes first by name.
    node_code = zone_code[topology.node_zone]
    codes = np.minimum(node_code[graph.from_node], node_code[graph.to_node])
    headed = topology.zone_head >= 0
    codes[topology.zone_head[headed]] = zone_code[headed]
    given = look_up(written.names, code_of)[written.codes]
    codes = np.where(given >= 0, given, codes)

    feed = topology.node_feed[graph.load_node]
    load_codes = node_code[graph.load_node]
    load_codes[feed >= 0] = codes[feed[feed >= 0]]

    used, renumbered = np.unique(np.concatenate([codes, load_codes]), return_inverse=True)
    names = [names[code] for code in used]
    return Labels(names, renumbered[: len(codes)]), Labels(names, renumbered[len(codes) :])


def _label_islands(topology: Topology, zone_code: Ints) -> None:
    """Give each de-energised island to a feeder that could supply it through a tie."""
    graph, first = topology.graph, topology.energised_zones
    one = topology.node_zone[graph.from_node[topology.ties]]
    other = topology.node_zone[graph.to_node[topology.ties]]
    near, far = np.concatenate([one, other]), np.concatenate([other, one])
    near, far = topology.zone_root[near[near >= first]], far[near >= first]
    far = np.where(far >= first, topology.zone_root[far], far)
    while (zone_code[far] < zone_code[near]).any():
        np.minimum.at(zone_code, near, zone_code[far])
    zone_code[first:] = zone_code[topology.zone_root[first:]]


def label_areas(feeders: Labels, areas: Labels) -> Labels:
    """Each feeder's area: the one that most of its devices name."""
    named = np.array([name != "" for name in areas.names], dtype=np.bool_)[areas.codes]
    pairs, counts = np.unique(
        feeders.codes[named] * len(areas.names) + areas.codes[named], return_counts=True
    )
    votes = sorted(
        (-count, areas.names[pair % len(areas.names)], pair // len(areas.names))
        for pair, count in zip(pairs.tolist(), counts.tolist(), strict=True)
    )
    area_of = {feeder: area for _, area, feeder in reversed(votes)}
    return Labels.of(area_of.get(feeder, DEFAULT_AREA) for feeder in range(len(feeders.names)))
