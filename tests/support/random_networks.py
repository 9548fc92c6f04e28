"""Small seeded networks that are awkward on purpose, and the way to hand one to riskcore."""

import random

import numpy as np

from riskcore.failure.parameters import repair_h
from riskcore.impact.indicators import indicators_of
from riskcore.impact.traversal import traverse
from riskcore.network.builder import build_network
from riskcore.network.kinds import State
from riskcore.network.topology import build_topology
from riskcore.settings import Settings
from tests.support.brute_force import INDICATORS, SWITCHING, Case

_KINDS = ["switch"] * 7 + ["overhead"] * 3 + ["fuse"] * 2
_KINDS += ["breaker", "recloser", "cable", "transformer", "link", "sop"]
_STATES = ["open", "open", "closed", "closed", "out_of_service"]


def random_case(seed):
    rng = random.Random(seed)
    # Shares differ from one network to the next, so that rare combinations come up.
    automated_share = rng.choice([0, 0.5, 0.85, 1])
    limited_share = rng.choice([0, 0.5, 0.8, 1])
    island_share = rng.choice([0, 0.1, 0.25])
    source_count = rng.randint(1, 3)
    nodes = [f"n{number}" for number in range(source_count + rng.randint(3, 18))]
    ids = [f"d{number}" for number in rng.sample(range(200), 60)]
    loads = [_load(rng, f"p{n}", rng.choice(nodes)) for n in range(rng.randint(1, 2 * len(nodes)))]
    devices = []

    def add(kind, a, b, normally_open=False):
        a, b = rng.sample([a, b], 2)
        device = {"id": ids.pop(), "kind": kind, "from_node": a, "to_node": b}
        if kind in ("overhead", "cable"):
            device["length_km"] = rng.randint(1, 30) / 10
        if normally_open:
            device["normally_open"] = True
        if rng.random() < (min(automated_share, 0.5) if kind == "fuse" else automated_share):
            device["automated"] = True
        if (normally_open or kind in SWITCHING) and rng.random() < limited_share:
            some = rng.sample(loads, min(len(loads), rng.randint(1, 6)))
            device["transfer_kw"] = round(sum(load["average_kw"] for load in some), 1)
        if kind != "link" and rng.random() < 0.2:
            device["repair_h"] = rng.choice([0.02, 0.5, 1.2, 30.0])
        devices.append(device)

    for number in range(source_count, len(nodes)):
        if number < 2 * source_count:  # every source feeds something
            parent = number - source_count
        else:
            parent = rng.randrange(rng.choice([0, max(0, number - 3)]), number)
        is_head = parent < source_count and rng.random() < 0.6
        kind = "breaker" if is_head else rng.choice(_KINDS)
        cut_off = number >= 2 * source_count and rng.random() < island_share
        add(kind, nodes[parent], nodes[number], normally_open=cut_off)
    for _ in range(rng.randint(0, 7)):
        kind = rng.choice(["switch", "switch", "sop", rng.choice(_KINDS)])
        add(kind, *rng.sample(nodes, 2), normally_open=True)
    for _ in range(rng.choice([0, 0, 1, 3])):
        twin = rng.choice(devices)
        parallel = twin["from_node"], twin["to_node"]
        ends = rng.choices([rng.sample(nodes, 2), parallel, [rng.choice(nodes)] * 2], [5, 2, 1])
        add(rng.choice(_KINDS), *ends[0])

    switched = rng.sample(devices, min(len(devices), rng.choice([0, 0, 2, 5])))
    states = {device["id"]: rng.choice(_STATES) for device in switched}
    closed_at_s = {
        device: float(rng.randint(1, 3)) for device, state in states.items() if state == "closed"
    }
    sources = [{"id": f"s{number}", "node": nodes[number]} for number in range(source_count)]
    for table in (devices, loads, sources):
        rng.shuffle(table)
    restoration = rng.choice([{}, {"isolation_h": 0.75, "transfer_h": 2.25, "automated_h": 0.1}])
    return Case(devices, loads, sources, restoration, states, closed_at_s)


def deep_case(seed):
    """A long trunk with spurs, and limited ties from a second feeder near its end."""
    rng = random.Random(seed)
    automated_share = rng.choice([0, 0.9, 1])
    devices, loads = [], []

    def add(kind, a, b, **more):
        ends = {"from_node": a, "to_node": b, "automated": rng.random() < automated_share}
        devices.append({"id": f"d{rng.random():.6f}", "kind": kind, "length_km": 1} | ends | more)

    add("breaker", "bus", "t0")
    add("breaker", "bus", "other")
    for n in range(14):
        add(rng.choice(["switch"] * 8 + ["overhead", "fuse", "recloser"]), f"t{n}", f"t{n + 1}")
        loads.append(_load(rng, f"p{n}", f"t{n + 1}"))
        if rng.random() < 0.3:
            add(rng.choice(["switch", "fuse"]), f"t{n + 1}", f"spur{n}")
            loads.append(_load(rng, f"q{n}", f"spur{n}"))
    for _ in range(rng.randint(1, 3)):
        near = rng.choice(loads[-rng.choice([4, 4, 12]) :])["node"]
        far = rng.choice(["other", "other", "other", "t1", "t9"])
        add("switch", near, far, normally_open=True, transfer_kw=rng.randint(5, 40) / 10)
    return Case(devices, loads, [{"id": "s", "node": "bus"}], {}, {}, {})


def _load(rng, load_id, node):
    customers = rng.randint(0, 200)
    class1 = rng.randint(0, min(customers, 2))
    return {
        "id": load_id,
        "node": node,
        "customers": customers,
        "class1_customers": class1,
        "class2_customers": rng.randint(0, min(customers - class1, 3)),
        "average_kw": rng.choice([0.1, 0.2, 0.3, 0.7, 1.1, rng.randint(0, 40) / 10]),
    }


def fast_indicators(case, model="hazard"):
    """{device id: {indicator: value}} for the devices that riskcore scores."""
    settings = Settings(model=model, restoration=case.restoration)
    network = build_network(
        devices=case.devices, loads=case.loads, sources=case.sources, settings=settings
    )
    state = network.normal_state.copy()
    closed_at_s = np.full(network.size, -np.inf)
    for device, name in case.states.items():
        state[network.device_index[device]] = State[name.upper()]
    for device, time_s in case.closed_at_s.items():
        closed_at_s[network.device_index[device]] = time_s
    found = device_indicators(network, *((state, closed_at_s) if case.states else ()))
    return {
        network.devices.ids[row]: {name: float(getattr(found, name)[row]) for name in INDICATORS}
        for row in np.flatnonzero(found.scored)
    }


def device_indicators(network, state=None, closed_at_s=None):
    """The indicators of the whole network, traversed afresh in a switch state."""
    topology = (
        network.topology if state is None else build_topology(network.graph, state, closed_at_s)
    )
    return indicators_of(traverse(topology), repair_h(network), network.settings)
