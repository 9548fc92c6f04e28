"""Switching, unusual topologies and works placed by a point."""

import pytest

from riskcore import build_network
from stream.runtime.service import Service
from stream.runtime.status import describe_service
from stream.settings import ServiceSettings
from tests.support.monitors import encoded, feed, row_of, service_of, switching, work


def lost_kwh(service, device):
    row = row_of(service, device)
    return row["expected_kwh"] / row["probability"]


def test_a_tie_out_of_service_raises_the_trunks_that_relied_on_it():
    service = service_of()
    feed(service, at=0)
    impacts = {device: row_of(service, device)["impact"] for device in ("C11", "C21", "T11")}
    assert lost_kwh(service, "C21") == pytest.approx(540 * 8 + 170 * 1.5)
    feed(service, switching(1, "TIE", "out_of_service"), at=1)
    assert lost_kwh(service, "C21") == pytest.approx((540 + 170) * 8)
    assert row_of(service, "C11")["impact"] > impacts["C11"]
    assert row_of(service, "C21")["impact"] > impacts["C21"]
    assert row_of(service, "T11")["impact"] == impacts["T11"]


def test_a_planned_outage_reports_the_customers_cut_off_until_they_are_fed_again():
    service = service_of()
    feed(service, switching(0, "L11", "out_of_service"), at=0)
    status = describe_service(service)
    assert status["unsupplied_customers"] == 3 + 85
    assert all(words in " ".join(status["warnings"]) for words in ("L11", "P12, P13", "T13"))
    assert row_of(service, "T13") is None
    feed(service, switching(1, "TIE", "closed"), at=1)
    assert (describe_service(service)["unsupplied_customers"], service.view.supply.findings) == (
        0,
        [],
    )
    assert lost_kwh(service, "T13") == pytest.approx(270 * 5.5)


def two_sources(*more, nodes=None):
    def device(name, kind, one, other, normally_open=False):
        ends = {"from_node": one, "to_node": other, "normally_open": normally_open}
        return {"id": name, "kind": kind, "length_km": 1} | ends

    devices = [
        ("BA", "breaker", "s1", "a"),
        ("CA", "cable", "a", "b"),
        ("TIE", "switch", "b", "c", True),
        ("CB", "cable", "c", "d"),
        ("BB", "breaker", "d", "s2"),
    ]
    network = build_network(
        [device(*row) for row in (*devices, *more)],
        [{"id": "P", "node": "b", "customers": 10, "average_kw": 100}],
        [{"id": "S1", "node": "s1"}, {"id": "S2", "node": "s2"}],
        nodes=nodes,
        settings=ServiceSettings(),
    )
    return Service(network)


@pytest.mark.parametrize(
    ("extra", "closed", "words"),
    [
        ([], "TIE", "TIE joins two sources (BA, CA, TIE, CB, BB)"),
        ([("C2", "cable", "a", "b", True)], "C2", "C2 closes a loop (C2, CA)"),
        ([("T2", "transformer", "b", "a", True)], "T2", "T2 closes a loop (CA, T2)"),
        ([("X", "cable", "b", "b", True)], "X", "X closes a loop (X)"),
    ],
)
def test_a_loop_is_named_and_every_device_in_it_stays_scored(extra, closed, words):
    service = two_sources(*extra)
    feed(service, switching(0, closed, "closed"), at=0)
    assert service.findings[0].message.startswith(words)
    assert {row["device"] for row in service.view.ranking()} == {"BA", "CA", "CB", "BB", closed}
    assert lost_kwh(service, "CA") == pytest.approx(100 * 8)


def near_works(service):
    return {row["device"] for row in service.view.ranking() if row["causes"]["construction"]}


def test_a_point_reaches_the_middle_of_a_cable_and_can_move_away():
    service = two_sources(nodes=[{"id": "a", "x": 0, "y": 0}, {"id": "b", "x": 1000, "y": 0}])
    feed(service, work(0, "dig", None, x=500, y=30, radius_m=31), at=0)
    assert near_works(service) == {"CA"}
    feed(service, work(1, "dig", ["CB"], x=-30, y=40, radius_m=50), at=1)
    assert near_works(service) == {"CA", "BA", "CB"}
    feed(service, work(2, "dig", None, x=500, y=30, radius_m=29), at=2)
    assert near_works(service) == set()


@pytest.mark.parametrize(("radius_m", "found"), [(55, set()), (56, {"CA"})])
def test_degrees_become_metres(radius_m, found):
    # At 60 degrees north, a thousandth of a degree of longitude is 55.6 m.
    ends = [{"id": "a", "lon": 180, "lat": 59.99}, {"id": "b", "lon": 180, "lat": 60.01}]
    service = two_sources(nodes=ends)
    feed(service, work(0, "dig", None, lon=-179.999, lat=60, radius_m=radius_m), at=0)
    assert near_works(service) == found


def test_a_point_that_cannot_be_placed_is_rejected():
    planar = two_sources(nodes=[{"id": "a", "x": 0, "y": 0}])
    in_degrees = encoded([work(0, "dig", None, lon=1, lat=1, radius_m=5)])
    for service in (two_sources(), planar):
        assert service.ingest(in_degrees).rejections[0].code == "no_coordinates"
    assert (
        "radius_m" in planar.ingest(encoded([work(0, "dig", None, x=1, y=1)])).rejections[0].reason
    )
