"""Recomputing only around a switch gives what recomputing everything does."""

import random

import numpy as np

from riskcore import build_network
from riskcore.impact.live import LiveImpact
from riskcore.impact.traversal import traverse
from riskcore.network.topology import build_topology
from tests.support.random_networks import device_indicators, random_case


def joined_cases(seed):
    """Several awkward networks, most behind breakers from two shared busbars, with ties between."""
    rng = random.Random(seed)
    devices = [{"id": "bar", "kind": "link", "from_node": "bus0", "to_node": "bus1"}]
    loads, sources, nodes = [], [{"id": f"S{n}", "node": f"bus{n}"} for n in (0, 2)], []

    def add(kind, a, b, **more):
        devices.append(
            {"id": f"x{len(devices)}", "kind": kind, "from_node": a, "to_node": b} | more
        )

    add("breaker", "bus1", "bus2", normally_open=True)
    for part in range(7):
        case = random_case(seed * 7 + part)

        def renamed(row, part=part):
            keys = {"id", "node", "from_node", "to_node"} & row.keys()
            return row | {key: f"{part}{row[key]}" for key in keys}

        devices += map(renamed, case.devices)
        loads += map(renamed, case.loads)
        nodes += [renamed(device)["to_node"] for device in case.devices]
        for source in map(renamed, case.sources):
            if rng.random() < 0.7:
                add("breaker", f"bus{rng.randrange(3)}", source["node"])
            else:
                sources.append(source)
    for _ in range(7):
        limit = rng.choice([None, 2.0])
        add("switch", *rng.sample(nodes, 2), normally_open=True, transfer_kw=limit)
    return build_network(devices, loads, sources)


def test_switching_one_after_another_equals_starting_afresh():
    partial = 0
    for seed in range(40):
        network, rng = joined_cases(seed), random.Random(seed)
        live, closed_at_s = LiveImpact(network), np.full(network.size, -np.inf)
        favourites = np.flatnonzero(network.devices.normally_open).tolist()
        nodes = np.arange(len(network.nodes.ids))
        for step in range(15):
            pool = rng.choice([favourites, range(network.size)])
            devices = np.array(rng.sample(pool, rng.choice([1, 1, 3])))
            states = np.array([rng.choice([0, 0, 1, 1, 2]) for _ in devices], dtype=np.int8)
            closed_at_s[devices] = np.where(states == 0, step, -np.inf)
            patch = live.regions.around(devices, live.state, live.feeding.node_energised, True)
            partial += patch is not None and len(patch.devices) < network.size * 0.7
            live.switch(devices, states, closed_at_s[devices])

            where = f"seed {seed}, step {step}"
            expected = device_indicators(network, live.state, closed_at_s)
            assert np.array_equal(live.indicators, expected), where
            topology = build_topology(network.graph, live.state, closed_at_s)
            energised = topology.node_energised
            assert np.array_equal(live.feeding.node_energised, energised), where
            assert np.array_equal(live.feeding.node_feed[energised], topology.node_feed[energised])
            assert np.array_equal(live.feeding.loop_closers, topology.loop_closers), where
            for failed in rng.sample(np.flatnonzero(expected.scored).tolist(), 2):
                outcomes = traverse(topology).zone_outcomes(failed)[0][topology.node_zone]
                assert np.array_equal(live.node_outcomes(failed, nodes)[0], outcomes), where
        live.reset()
        assert np.array_equal(live.impact, live.normal_impact)
    assert partial > 100
