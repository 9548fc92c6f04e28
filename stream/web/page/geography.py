"""Nodes on a map, with y downwards as on a screen."""

from typing import NamedTuple

import numpy as np

from riskcore.arrays import Ints
from riskcore.network.model import Nodes
from riskcore.network.sites import EARTH_RADIUS_M, is_located
from stream.web.page.diagram import Points, one_line_diagram
from stream.web.page.scene import top_down

_MERCATOR_LIMIT_DEG = 89.0


class Mercator(NamedTuple):
    """Turns degrees into km. static/weather.js does the same for stations and strikes."""

    west_deg: float  # the longitude of x = 0
    radius_km: float


def project(nodes: Nodes, rows: Ints) -> tuple[Points, Mercator | None]:
    """NaN without coordinates. Degrees become km, by a Mercator true at the middle latitude."""
    located, mercator = is_located(nodes)[rows], None
    points = np.full(len(rows), np.nan, dtype=np.complex128)
    x, y = nodes.x[rows[located]], nodes.y[rows[located]]
    if nodes.geographic and len(x):
        latitude = np.radians(np.clip(y, -_MERCATOR_LIMIT_DEG, _MERCATOR_LIMIT_DEG))
        radius_km = float(EARTH_RADIUS_M / 1000 * np.cos(np.median(latitude)))
        mercator = Mercator(float(x[0]), radius_km)
        east_deg = (x - x[0] + 180) % 360 - 180  # the short way, also across the date line
        x, y = radius_km * np.radians(east_deg), radius_km * np.arcsinh(np.tan(latitude))
    points[located] = x - 1j * y
    return points, mercator


def fill_gaps(points: Points, parent: Ints) -> Points:
    """Spaces unlocated nodes evenly between located ones; the rest hang off as in the diagram."""
    located = ~np.isnan(points)
    if located.all():
        return points
    parents: list[int] = parent.tolist()
    order, _ = top_down(parents)
    # The nearest located node at or below each node, and the devices between them.
    placed: list[complex] = points.tolist()
    target, hops = list(placed), np.where(located, 0, np.inf).tolist()
    for node in reversed(order):
        if (above := parents[node]) >= 0 and hops[node] + 1 < hops[above]:
            target[above], hops[above] = target[node], hops[node] + 1

    known = points[located]
    step = max(np.ptp(known.real), np.ptp(known.imag)) / max(30, 3 * np.sqrt(len(points)))
    diagram: list[complex] = (one_line_diagram(parent).start * step).tolist()
    below_map = complex(known.real.min(), known.imag.max() + 2 * step)
    for node in order:
        above = parents[node]
        if not hops[node]:
            continue
        if hops[node] == np.inf and above < 0:
            placed[node] = below_map + diagram[node]
        elif hops[node] == np.inf:
            placed[node] = placed[above] + diagram[node] - diagram[above]
        elif above < 0:
            placed[node] = target[node] - step
        else:
            placed[node] = placed[above] + (target[node] - placed[above]) / (hops[node] + 1)
    return np.array(placed, dtype=np.complex128)
