"""A scene's geometry and names. Events do not change these."""

from typing import Any

import numpy as np

from riskcore.network.kinds import KIND_NAMES
from riskcore.network.model import Network
from stream.web.page.diagram import Diagram, Points, one_line_diagram
from stream.web.page.geography import fill_gaps, project
from stream.web.page.scene import Scene

# Coordinates are sent as whole numbers from 0 to this.
_SPAN = 10_000_000
_ASPECT, _MOST_STRETCH = 1.75, 2.0


def draw(network: Network, scene: Scene, view: str) -> dict[str, Any]:
    """`view` is "map" or "diagram"; otherwise it is a map if half of the nodes are located."""
    (points, mercator), parent = project(network.nodes, scene.nodes), scene.parent
    known = points[~np.isnan(points)]
    can_map = bool((known != known[:1]).any())
    is_map = can_map and view != "diagram" and (view == "map" or 2 * len(known) >= len(points))
    if is_map:
        points = fill_gaps(points, parent)
        layout = Diagram(points, points, points[parent])
    else:
        layout = _widened(one_line_diagram(parent))

    one, other = layout.end[scene.from_node], layout.end[scene.to_node]
    fed = np.flatnonzero(scene.feed >= 0)
    one[scene.feed[fed]], other[scene.feed[fed]] = layout.tap[fed], layout.start[fed]
    closes_loop = np.ones(len(scene.devices), dtype=np.bool_)
    closes_loop[scene.feed[fed]] = False
    # The page takes a device's first end to be the one nearer the source.
    upper, lower = scene.from_node.copy(), scene.to_node.copy()
    upper[scene.feed[fed]], lower[scene.feed[fed]] = parent[fed], fed

    every = np.concatenate([layout.start, layout.end])
    corner = complex(every.real.min(), every.imag.min())
    unit = (max(np.ptp(every.real), np.ptp(every.imag)) or 1.0) / _SPAN

    def pairs(some: Points) -> list[int]:
        """x and y in turn."""
        whole: list[int] = np.rint((some - corner).view(np.float64) / unit).astype(int).tolist()
        return whole

    frame = {
        "mercator": mercator and mercator._asdict(),
        "corner": [corner.real, corner.imag],
        "unit": float(unit),
    }
    bars = np.flatnonzero(layout.start != layout.end)
    loads, sources, feeders = network.loads, network.sources, network.feeders
    shown_sources = np.flatnonzero(np.isin(sources.node, scene.nodes))
    source_nodes = np.searchsorted(scene.nodes, sources.node[shown_sources])
    beyond = np.flatnonzero(scene.beyond)
    return {
        "view": "map" if is_map else "diagram",
        "can_map": can_map,
        "km_per_unit": float(unit) if is_map and network.nodes.geographic else None,
        "frame": frame if is_map else None,
        "unlocated_nodes": len(points) - len(known) if is_map else 0,
        "kind_names": KIND_NAMES,
        "node_at": pairs(layout.end),
        "bars": {"node": bars.tolist(), "start": pairs(layout.start[bars])},
        "devices": {
            "id": [network.devices.ids[row] for row in scene.devices.tolist()],
            "kind": network.devices.kind[scene.devices].tolist(),
            "upper": upper.tolist(),
            "lower": lower.tolist(),
            "start": pairs(one),
            "end": pairs(other),
            "closes_loop": np.flatnonzero(closes_loop).tolist(),
        },
        "loads": {
            "id": [loads.ids[row] for row in scene.loads.tolist()],
            "node": np.searchsorted(scene.nodes, loads.node[scene.loads]).tolist(),
            "customers": loads.customers[scene.loads].tolist(),
            "critical": loads.critical_customers[scene.loads].tolist(),
        },
        "sources": {
            "id": [sources.ids[row] for row in shown_sources.tolist()],
            "at": pairs((layout.start[source_nodes] + layout.end[source_nodes]) / 2),
        },
        "neighbours": [
            {"node": node, "feeder": feeders[feed]}
            for node, feed in zip(
                beyond.tolist(),
                network.topology.node_feed[scene.nodes[beyond]].tolist(),
                strict=True,
            )
            if feed >= 0
        ],
    }


def _widened(diagram: Diagram) -> Diagram:
    """Stretches a tall diagram towards the shape of a screen."""
    width, height = np.ptp(diagram.end.real) or 1.0, np.ptp(diagram.end.imag)
    stretch = np.clip(_ASPECT * height / width, 1.0, _MOST_STRETCH)
    return Diagram(*(stretch * points.real + 1j * points.imag for points in diagram))
