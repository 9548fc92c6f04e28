"""Risk rows as GeoJSON (RFC 7946), for a GIS."""

import json
import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from riskcore.network.model import Network, Nodes
from riskcore.rows import RiskRow

MEDIA_TYPE = "application/geo+json"


def feature_collection(network: Network, blocks: Iterable[Sequence[RiskRow]]) -> Iterator[str]:
    """One FeatureCollection, in a piece of text for each block of rows."""
    encode = json.JSONEncoder(allow_nan=False).encode
    geographic = encode(network.nodes.geographic)
    yield f'{{"type": "FeatureCollection", "geographic": {geographic}, "features": ['
    separator = "\n"
    for rows in filter(None, blocks):
        yield separator + ",\n".join(encode(_feature(network, row)) for row in rows)
        separator = ",\n"
    yield "\n]}\n"


def placement_warning(nodes: Nodes) -> str | None:
    """Why the features will not lie on a world map, if they will not."""
    if nodes.geographic:
        return None
    if np.isnan(nodes.x).all():
        return "No node has coordinates, so no feature has a geometry. Add nodes.csv."
    return "The nodes have x and y, not lon and lat: tell your GIS their coordinate system."


def _feature(network: Network, row: RiskRow) -> dict[str, object]:
    # A GIS styles by flat attributes.
    properties = {key: value for key, value in row.items() if key != "causes"}
    properties |= {f"causes_{cause}": share for cause, share in row["causes"].items()}
    geometry = _geometry(network, network.device_index[row["device"]])
    return {"type": "Feature", "id": row["device"], "geometry": geometry, "properties": properties}


def _geometry(network: Network, device: int) -> dict[str, object] | None:
    nodes, devices = network.nodes, network.devices
    places: list[list[float]] = []
    for node in (devices.from_node[device], devices.to_node[device]):
        place = [float(nodes.x[node]), float(nodes.y[node])]
        is_unknown = math.isnan(sum(place)) or (nodes.geographic and place == [0, 0])
        if not is_unknown and place not in places:
            places.append(place)
    if len(places) == 2:
        return {"type": "LineString", "coordinates": places}
    return {"type": "Point", "coordinates": places[0]} if places else None
