"""One rule at a time, on networks small enough to work out by hand.

Default hours: automated 0.05, isolation 1, transfer 1.5; repair of a switch 6.5, a line 7.
"""

import random
from dataclasses import replace

import pytest

from tests.support.brute_force import Case, Oracle
from tests.support.random_networks import fast_indicators, random_case

_OPTIONS = {"open": "normally_open", "auto": "automated"}


def sketch(devices, loads_kw, **live):
    """Devices as "ID KIND FROM TO [open] [auto] [column=number]; ...", fed from node `bus`."""
    records = []
    for line in devices.split(";"):
        device, kind, from_node, to_node, *options = line.split()
        record = {"id": device, "kind": kind, "from_node": from_node, "to_node": to_node}
        if kind == "overhead":
            record["length_km"] = 1.0
        for option in options:
            column, _, value = option.partition("=")
            record[_OPTIONS.get(column, column)] = float(value) if value else True
        records.append(record)
    loads = [
        {"id": node, "node": node, "average_kw": kw, "customers": 10**place}
        for place, (node, kw) in enumerate(loads_kw.items())
    ]
    return Case(records, loads, [{"id": "S", "node": "bus"}], **live)


def assert_hours(case, device, **hours):
    """Loads that are not named stay on. Customers are powers of ten, so sums tell loads apart."""
    oracle = Oracle(case)
    slow = {load: oracle.hours_out(device, how) for load, how in oracle.outcomes(device).items()}
    assert {load: out_h for load, out_h in slow.items() if out_h} == hours
    found = fast_indicators(case)[device]
    out = [(load, hours[load["id"]]) for load in case.loads if load["id"] in hours]
    assert found["customers_interrupted"] == sum(load["customers"] for load, _ in out)
    for indicator, column in [("customer_hours", "customers"), ("lost_energy_kwh", "average_kw")]:
        assert found[indicator] == pytest.approx(sum(load[column] * h for load, h in out))


def feeder(*, automated=(), line="", tie="", **live):
    """bus -B- a -K1- b -L- b2 -K2- c -K3- d -K4- e, with tie T from e back to the bus."""
    case = sketch(
        f"B breaker bus a; K1 switch a b; L overhead b b2 {line}; K2 switch b2 c;"
        f"K3 switch c d; K4 switch d e; T switch e bus open {tie}",
        {"a": 10, "b": 20, "c": 30, "d": 400, "e": 50},
        **live,
    )
    for device in case.devices:
        device["automated"] = device["id"] in automated
    return case


@pytest.mark.parametrize(
    ("automated", "upstream_h", "downstream_h"),
    [
        ([], 1, 1.5),
        (["K1"], 0.05, 1.5),
        (["T"], 1, 1.5),
        (["K2"], 1, 1.5),
        (["K2", "T"], 1, 0.05),
        (["K1", "K2", "T"], 0.05, 0.05),
    ],
)
def test_automation_needs_every_switch_that_moves(automated, upstream_h, downstream_h):
    beyond = dict.fromkeys("cde", downstream_h)
    assert_hours(feeder(automated=automated), "L", a=upstream_h, b=7, **beyond)


@pytest.mark.parametrize(("fuse", "hours"), [("", 1), ("auto", 0.05)])
def test_a_blown_fuse_needs_a_visit(fuse, hours):
    case = sketch(f"F fuse bus a {fuse}; K switch a b auto; L overhead b c", {"a": 10, "c": 20})
    assert_hours(case, "L", a=hours, c=7)


@pytest.mark.parametrize(("head", "hours"), [("", (1, 1.5)), ("auto", (0.05, 0.05))])
def test_a_transfer_is_no_more_automated_than_its_supply(head, hours):
    case = sketch(
        f"B breaker bus a; K1 switch a b {head}; L overhead b c; K2 switch c d auto;"
        "T switch d a open auto",
        {"a": 10, "d": 20},
    )
    assert_hours(case, "L", a=hours[0], d=hours[1])


@pytest.mark.parametrize(
    ("automated", "hours"), [(["T", "K2"], 1.5), (["T", "K4"], 0.05), (["K4"], 1.5)]
)
def test_a_partial_transfer_opens_the_switch_at_its_edge(automated, hours):
    case = feeder(automated=automated, tie="transfer_kw=100")
    assert_hours(case, "L", a=1, b=7, c=7, d=7, e=hours)


@pytest.mark.parametrize(
    ("limit_kw", "moved"),
    [(49, ""), (50, "e"), (449, "e"), (450, "de"), (479, "de"), (480, "cde")],
)
def test_a_section_that_does_not_fit_blocks_those_behind_it(limit_kw, moved):
    beyond = {load: 1.5 if load in moved else 7 for load in "cde"}
    assert_hours(feeder(tie=f"transfer_kw={limit_kw}"), "L", a=1, b=7, **beyond)


@pytest.mark.parametrize(("kind", "hours"), [("fuse", 7), ("switch", 1.5)])
def test_a_fused_lateral_goes_with_its_section(kind, hours):
    case = sketch(
        f"B breaker bus a; L overhead a b; K switch b c; X {kind} c d;"
        "T switch c bus open transfer_kw=50",
        {"c": 30, "d": 40},
    )
    assert_hours(case, "L", c=hours, d=7)


def test_rounding_does_not_spoil_an_exact_fit():
    case = sketch(
        "B breaker bus a; L overhead a b; K1 switch b c; K2 switch c d;"
        "T switch d bus open transfer_kw=0.3",
        {"c": 0.2, "d": 0.1},
    )
    assert_hours(case, "L", c=1.5, d=1.5)


@pytest.mark.parametrize(
    ("first", "second", "d_h"),
    [
        ("", "", 1.5),
        ("transfer_kw=70", "", 1.5),
        ("transfer_kw=69", "", 7),
        ("", "transfer_kw=39", 7),
        ("transfer_kw=70", "transfer_kw=40", 1.5),
        ("transfer_kw=69", "transfer_kw=1000", 7),
    ],
)
def test_every_tie_of_a_chain_must_fit(first, second, d_h):
    case = sketch(
        "B breaker bus a; L overhead a b; K1 switch b c; K2 switch b d;"
        f"T2 switch bus c open {first}; T1 switch c d open {second}",
        {"c": 30, "d": 40},
    )
    assert_hours(case, "L", c=1.5, d=d_h)


@pytest.mark.parametrize(("limit_kw", "hours"), [(55, 1.5), (54, 7)])
def test_an_island_uses_capacity_but_is_not_interrupted(limit_kw, hours):
    case = sketch(
        "B breaker bus a; L overhead a b; K switch b c; T1 switch c island open;"
        f"T2 switch island bus open transfer_kw={limit_kw}",
        {"c": 30, "island": 25},
    )
    assert_hours(case, "L", c=hours)


@pytest.mark.parametrize(("repair_h", "upstream_h"), [(1.2, 1), (0.5, 0.5)])
def test_repair_caps_the_hours_but_not_who_waits(repair_h, upstream_h):
    case = feeder(line=f"repair_h={repair_h}")
    assert_hours(case, "L", a=upstream_h, **dict.fromkeys("bcde", repair_h))
    assert fast_indicators(case)["L"]["lost_load_kw"] == 20


def test_a_failed_switch_kills_both_sides():
    assert_hours(feeder(), "K2", a=1, b=6.5, c=6.5, d=1.5, e=1.5)


@pytest.mark.parametrize(("device", "hours"), [("B1", {"a": 9}), ("L", {"a": 7, "b": 7})])
def test_only_a_switching_device_spares_the_source_zone(device, hours):
    case = sketch("L overhead bus x; B1 breaker x a; B2 breaker bus b", {"a": 10, "b": 20})
    assert_hours(case, device, **hours)


def test_a_tie_out_of_service_carries_nothing():
    case = feeder(states={"T": "out_of_service"})
    assert_hours(case, "L", a=1, b=7, c=7, d=7, e=7)


@pytest.mark.parametrize(("state", "hours"), [("open", 1.5), ("out_of_service", 9)])
def test_a_switch_opened_live_is_a_tie(state, hours):
    case = sketch(
        "B breaker bus a; K1 switch a b; K2 switch b c; T breaker c bus open",
        {"b": 10},
        states={"K2": state, "T": "closed"},
    )
    assert_hours(case, "B", b=hours)
    assert fast_indicators(case).keys() == {"B", "K1", "T"}


def test_dead_devices_are_not_scored():
    assert fast_indicators(feeder(states={"K1": "open"})).keys() == {"B"}


def test_the_device_closed_last_is_the_loop_closer():
    states = {"T": "closed", "K3": "closed"}
    tie_last = feeder(states=states, closed_at_s={"K3": 1.0, "T": 2.0})
    assert_hours(tie_last, "L", a=1, b=7, c=1.5, d=1.5, e=1.5)
    assert_hours(tie_last, "T", a=1, b=1, c=1, d=1, e=6.5)
    switch_last = feeder(states=states, closed_at_s={"K3": 2.0, "T": 1.0})
    assert_hours(switch_last, "L", a=1, b=7, c=1.5)
    # No breaker stands between the bus and d, so the whole source trips.
    assert_hours(switch_last, "K3", a=1, b=1, c=6.5, d=6.5, e=1)


def test_a_failed_loop_closer_trips_both_feeders():
    case = sketch(
        "B1 breaker bus a; K1 switch a b; B2 breaker bus c; K2 switch c d; X switch b d",
        {"a": 10, "b": 20, "c": 30, "d": 40},
    )
    assert_hours(case, "X", a=1, b=6.5, c=1, d=6.5)


def test_a_fuse_that_blew_has_already_isolated_its_zone():
    case = sketch(
        "B breaker bus a; F fuse a b; K switch a c auto; X switch b c", {"a": 10, "b": 20, "c": 30}
    )
    assert_hours(case, "X", a=0.05, b=6.5, c=6.5)


def test_the_branch_between_two_dead_zones_waits():
    case = sketch(
        "B breaker bus a; K1 switch a b; K2 switch b c; K3 switch c d; X switch a c;"
        "T1 switch b bus open; T2 switch d bus open",
        {"a": 10, "b": 20, "c": 30, "d": 40},
    )
    assert_hours(case, "X", a=6.5, b=6.5, c=6.5, d=1.5)


def test_a_feeder_50_000_devices_deep():
    depth = 50_000
    chain = ";".join(f"K{n} switch n{n} n{n + 1}" for n in range(depth))
    case = sketch(f"B breaker bus n0; {chain}; T switch n{depth} bus open", {})
    case.loads = [
        {"id": f"p{n}", "node": f"n{n}", "average_kw": 2, "customers": 1} for n in range(depth + 1)
    ]
    found = fast_indicators(case)
    for n in (0, 1, 31_415, depth - 1):
        # n loads are upstream, the two beside the switch wait, and the rest are transferred.
        assert found[f"K{n}"]["lost_load_kw"] == 4
        assert found[f"K{n}"]["customer_hours"] == n + 2 * 6.5 + (depth - 1 - n) * 1.5


@pytest.mark.parametrize("seed", range(1000, 1020))
def test_row_order_and_the_order_of_ends_do_not_matter(seed):
    case, rng = random_case(seed), random.Random(seed)
    turned = [d | {"from_node": d["to_node"], "to_node": d["from_node"]} for d in case.devices]
    rng.shuffle(turned)
    other = replace(case, devices=turned, loads=case.loads[::-1], sources=case.sources[::-1])
    expected = {device: pytest.approx(row) for device, row in fast_indicators(case).items()}
    assert fast_indicators(other) == expected
