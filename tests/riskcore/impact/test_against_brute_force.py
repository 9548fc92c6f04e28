"""The fast traversal equals the oracle, and the oracle equals the reference figures."""

import csv
from collections import Counter
from contextlib import nullcontext
from functools import partial
from unittest.mock import patch

import pytest

from riskcore import compiled
from tests.support.brute_force import INDICATORS, Case, Oracle
from tests.support.random_networks import deep_case, fast_indicators, random_case

SEEDS = range(400)
RULES = [
    "source trips",
    "source zone spared",
    "manual upstream",
    "automated upstream",
    "blown fuse delays automation",
    "loop closer fails",
    "branch between dead zones",
    "capped at repair",
    "section too large",
    "earlier tie is full",
    "exact fit",
    "limited search crosses a tie",
    *(
        f"{kind} tie{what}"
        for kind in ("limited", "unlimited")
        for what in (
            ": automated",
            ": transfer",
            " from an island",
            " after isolation",
            " after transfer",
        )
    ),
]
SHAPES = {
    "several sources": lambda o: len(o.sources) > 1,
    "link": lambda o: any(d["kind"] == "link" for d in o.forest),
    "self-loop": lambda o: any(d["from_node"] == d["to_node"] for d in o.loop_closers),
    "parallel": lambda o: any(
        {a["from_node"], a["to_node"]} == {b["from_node"], b["to_node"]}
        for a in o.loop_closers
        for b in o.forest
    ),
    "line closes a loop": lambda o: any(d["kind"] == "overhead" for d in o.loop_closers),
    "loop closed live": lambda o: any(d["id"] in o.case.closed_at_s for d in o.loop_closers),
    "switch opened live": lambda o: any(
        o.case.states.get(d["id"]) == "open" and "normally_open" not in d for d in o.ties
    ),
    "out of service": lambda o: "out_of_service" in o.case.states.values(),
    "load on an island": lambda o: any(load["node"] not in o.energised for load in o.case.loads),
}


@pytest.fixture(scope="module")
def sample():
    oracles = [Oracle(random_case(seed)) for seed in SEEDS]
    return [(o, {device: o.indicators(device) for device in o.scored}) for o in oracles]


@pytest.mark.parametrize("model", ["hazard", "published"])
@pytest.mark.parametrize(
    "form",
    [nullcontext, partial(patch.object, compiled, "COMPILE_FROM_SIZE", 0)],
    ids=["plain", "compiled"],
)
def test_fast_traversal_equals_the_oracle(sample, form, model):
    with form():
        for seed, (oracle, expected) in zip(SEEDS, sample, strict=True):
            found = fast_indicators(oracle.case, model)
            assert found.keys() == expected.keys(), f"seed {seed}"
            for device, values in found.items():
                wanted = pytest.approx(expected[device][model], rel=1e-9, abs=1e-12)
                assert values == wanted, f"seed {seed}, device {device}"


def test_deep_feeders_with_limited_ties_equal_the_oracle():
    for seed in range(150):
        case = deep_case(seed)
        expected = _slow_indicators(case)
        for device, values in fast_indicators(case).items():
            assert values == pytest.approx(expected[device], abs=1e-9), f"seed {seed}, {device}"


def test_the_sample_covers_every_rule_and_shape(sample):
    networks = Counter()
    for oracle, _ in sample:
        networks.update(oracle.features)
        networks.update(name for name, has in SHAPES.items() if has(oracle))
    assert {name: networks[name] for name in [*RULES, *SHAPES] if networks[name] < 5} == {}


def test_oracle_gives_the_two_feeders_indicators(two_feeders):
    oracle = Oracle(Case.read(two_feeders))
    rows = list(csv.DictReader((two_feeders / "expected/impact.csv").read_text().splitlines()))
    assert set(oracle.scored) == {row["device"] for row in rows}
    for row in rows:
        found = oracle.indicators(row["device"])[row["model"]]
        for name in INDICATORS[:4]:
            assert found[name] == pytest.approx(float(row[name])), (row, name)


def _slow_indicators(case):
    oracle = Oracle(case)
    return {device: oracle.indicators(device)["hazard"] for device in oracle.scored}


@pytest.mark.parametrize("evaluate", [_slow_indicators, fast_indicators], ids=["oracle", "fast"])
@pytest.mark.parametrize(
    ("name", "saifi", "saidi_h", "ens_mwh"),
    [
        # Allan et al. (1991).
        ("rbts-bus2", "0.248", "3.61", "37.746"),
        # Billinton and Jonnavithula (1996) print 72.815 MWh; two other programs give this one.
        ("rbts-bus6", "1.00665", "6.6688", "72.641"),
    ],
)
def test_rbts_indices(shared_data, evaluate, name, saifi, saidi_h, ens_mwh):
    case = Case.read(shared_data / "networks" / name)
    rate = {device["id"]: float(device.get("failure_rate", 0)) for device in case.devices}
    customers = sum(int(load["customers"]) for load in case.loads)
    faults = evaluate(case)
    for printed, indicator, divisor in [
        (saifi, "customers_interrupted", customers),
        (saidi_h, "customer_hours", customers),
        (ens_mwh, "lost_energy_kwh", 1000),
    ]:
        index = sum(rate[device] * found[indicator] for device, found in faults.items()) / divisor
        assert round(index, len(printed.partition(".")[2])) == float(printed)
