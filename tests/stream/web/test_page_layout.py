"""The page's layouts, checked against plain geometry."""

import math
import random
from collections import Counter

import numpy as np
import pytest

from riskcore import build_network, read_network
from riskcore.network.model import Nodes
from stream.web.page.diagram import one_line_diagram
from stream.web.page.drawing import draw
from stream.web.page.geography import fill_gaps, project
from stream.web.page.network_cache import NetworkCache
from stream.web.page.scene import scene_of
from stream.web.page.snapshot import snapshot
from tests.support.monitors import feed, service_of, weather
from tests.support.random_networks import random_case


def random_forest(seed):
    rng = random.Random(seed)
    fork = rng.choice([0, 0.02, 0.1, 0.5, 1])
    parent = [-1]
    for node in range(1, rng.choice([2, 30, 600])):
        above = rng.randrange(rng.choice([1, node])) if rng.random() < fork else node - 1
        parent.append(-1 if rng.random() < 0.003 else above)
    return np.array(parent)


def grid_points(start, end):
    """The whole points after `start` up to `end`, along a line that must be square to the grid."""
    assert start.real == end.real or start.imag == end.imag
    steps = int(abs(end - start))
    return [start + (end - start) / steps * step for step in range(1, steps + 1)]


@pytest.mark.parametrize("seed", range(80))
def test_a_diagram_is_connected_and_square_and_has_no_crossing(seed):
    parent = random_forest(seed)
    start, end, tap = (points.tolist() for points in one_line_diagram(parent))
    bars = [[start[node], *grid_points(start[node], end[node])] for node in range(len(parent))]
    used = Counter(point for bar in bars for point in bar)
    for node in np.flatnonzero(parent >= 0):
        assert tap[node] in bars[parent[node]]
        assert tap[node] != start[node]
        used.update(grid_points(tap[node], start[node])[:-1])
    assert max(used.values()) == 1


def test_a_feeder_thousands_deep_is_folded_to_the_shape_of_a_screen():
    end = one_line_diagram(np.arange(-1, 20_000)).end
    assert 1 < np.ptp(end.real) / np.ptp(end.imag) < 4


def located(*lon_lat):
    x, y = np.array(lon_lat, dtype=float).T
    return project(Nodes([""] * len(x), x, y, geographic=True), np.arange(len(x)))[0]


@pytest.mark.parametrize("lon", [10, 179.995])
def test_degrees_become_km_with_north_up(lon):
    here, east, north = located((lon, 60), ((lon + 180.01) % 360 - 180, 60), (lon, 60.01))
    km_per_degree = 2 * math.pi * 6371 / 360
    assert east - here == pytest.approx(0.01 * km_per_degree / 2, rel=1e-3)
    assert north - here == pytest.approx(-0.01j * km_per_degree, rel=1e-3)


def test_zero_degrees_by_zero_counts_as_unknown():
    assert np.isnan(located((0, 51), (0, 0), (math.nan, 3))).tolist() == [False, True, True]


def test_unlocated_nodes_are_spaced_between_located_ones():
    points = np.array([0, np.nan, np.nan, 9 + 3j, np.nan, np.nan], dtype=complex)
    filled = fill_gaps(points, np.array([-1, 0, 1, 2, 3, -1]))
    assert filled[:4] == pytest.approx([0, 3 + 1j, 6 + 2j, 9 + 3j])
    assert 0 < abs(filled[4] - filled[3]) < 1
    assert np.isfinite(filled[5])


@pytest.mark.parametrize("seed", range(40))
def test_every_device_and_load_is_drawn_with_its_feeder(seed):
    case = random_case(seed)
    devices, loads, sources = case.devices, case.loads, case.sources
    rng = random.Random(seed)
    for device in devices:
        device["feeder"] = rng.choice([None] * 6 + ["named"])
    names = sorted({device[end] for device in devices for end in ("from_node", "to_node")})
    nodes = [{"id": name, "x": rng.random(), "y": rng.random()} for name in names[:: 1 + seed % 3]]
    network = build_network(devices=devices, loads=loads, sources=sources, nodes=nodes)
    for view in ("map", "diagram"):
        drawn_loads = []
        for code in range(len(network.feeders.names)):
            drawn = draw(network, scene_of(network, code), view)
            own = {
                network.devices.ids[row] for row in np.flatnonzero(network.feeders.codes == code)
            }
            assert own <= set(drawn["devices"]["id"])
            points = drawn["node_at"] + drawn["devices"]["start"] + drawn["devices"]["end"]
            assert 0 <= min(points) <= max(points) <= 10_000_000
            drawn_loads += drawn["loads"]["id"]
        assert sorted(drawn_loads) == sorted(load["id"] for load in loads)


def test_both_feeders_show_their_tie_and_where_it_leads(two_feeders):
    network = read_network(two_feeders)
    for feeder, other, count in (("B1", "B2", 13), ("B2", "B1", 9)):
        drawn = draw(network, scene_of(network, network.feeders.names.index(feeder)), "auto")
        assert (drawn["view"], len(drawn["devices"]["id"])) == ("diagram", count)
        assert "TIE" in drawn["devices"]["id"]
        assert [neighbour["feeder"] for neighbour in drawn["neighbours"]] == [other]


def test_search_puts_exact_matches_first_then_beginnings():
    names = ["XL1", "L10", "l1", "Straße"]
    devices = [
        {"id": name, "kind": "switch", "from_node": str(place), "to_node": str(place + 1)}
        for place, name in enumerate(names)
    ]
    loads = [{"id": "P", "node": "4", "customers": 1, "average_kw": 1}]
    cache = NetworkCache(
        build_network(devices=devices, loads=loads, sources=[{"id": "SUB", "node": "0"}])
    )
    assert [match["device"] for match in cache.search(" L1")] == ["l1", "L10", "XL1"]
    assert [match["device"] for match in cache.search("STRASSE")] == ["Straße"]
    assert cache.search("sub") == [{"feeder": "SUB"}]
    assert cache.search("") == cache.search("1\nl") == cache.search("none") == []


def test_the_headline_is_critical_in_a_storm_under_the_published_model():
    service = service_of("demo", model="published")
    feed(service, weather(0, "town", gust_ms=60, lightning=1))
    shown = snapshot(service, NetworkCache(service.view.network), None, None)
    assert (shown["ranking"][0]["level"], shown["worst"]["level"]) == ("normal", "critical")
