"""The metrics' names are a promise, their values add up, and their number is bounded."""

import math
import shutil
import subprocess

import pytest
from prometheus_client.parser import text_string_to_metric_families

from riskcore import build_network
from stream.engine.findings import SEVERITIES
from stream.metrics.scrape import Scrape
from stream.runtime.service import Service
from stream.settings import ServiceSettings
from tests.support.monitors import (
    NOON_S,
    TWO_FEEDERS,
    encoded,
    feed,
    service_of,
    switching,
    weather,
)
from tests.support.processes import ROOT
from tests.support.requirements import needs

GOLDEN = TWO_FEEDERS / "expected" / "metrics.txt"
# These depend on the machine or the release.
VARYING = ("gridrisk_process_", "gridrisk_tick_duration", "gridrisk_info")
# Its series follow the list of codes, and have tests of their own.
FINDINGS = "gridrisk_findings"


def samples(text):
    return {
        (sample.name, *sorted(sample.labels.items())): sample.value
        for family in text_string_to_metric_families(text)
        for sample in family.samples
        if not sample.name.startswith(VARYING)
    }


def scraped(service):
    return samples(Scrape(service).render().decode())


def outage(at, device, **more):
    return {"type": "outage", "time": NOON_S + at, "device": device, **more}


def in_the_storm():
    service = service_of(metrics={"top_devices": 3})
    service.ingest((TWO_FEEDERS / "events.jsonl").read_bytes().splitlines())
    service.tick(NOON_S + 7200)
    service.report_progress({"loading": 0})
    return service


def test_the_text_is_the_golden_one():
    """It pins names, labels and units. The other tests are what vouch for the values."""
    found = {key: value for key, value in scraped(in_the_storm()).items() if key[0] != FINDINGS}
    assert found == pytest.approx(samples(GOLDEN.read_text()))


def test_promtool_accepts_it():
    needs(shutil.which("promtool"), "promtool is not installed")
    for text in (GOLDEN.read_bytes(), Scrape(in_the_storm()).render()):
        done = subprocess.run(["promtool", "check", "metrics"], input=text, capture_output=True)
        assert (done.returncode, done.stderr) == (0, b"")


def test_every_metric_is_in_the_manual():
    manual = (ROOT / "docs" / "metrics.md").read_text()
    for family in Scrape(in_the_storm()).collect():
        name = family.name.removeprefix("gridrisk_")
        total = "`*_" + name.partition("_")[2]
        assert f"`{name}" in manual or total in manual or name.startswith("process_")


def test_totals_are_the_sums_of_the_rows():
    service = in_the_storm()
    feed(service, switching(7200, "R22", "open"), at=7200)
    found, rows = scraped(service), service.view.ranking()
    area = ("area", "default")
    for scope, labels in {
        "network": (),
        "area": (area,),
        "feeder": (area, ("feeder", "B2")),
    }.items():
        own = [row for row in rows if scope != "feeder" or row["feeder"] == "B2"]
        expected = {
            ("risk",): sum(row["risk"] for row in own),
            ("expected_energy_joules",): sum(row["expected_kwh"] for row in own) * 3.6e6,
            ("expected_customer_seconds",): sum(r["expected_customer_minutes"] for r in own) * 60,
            ("expected_failures", ("cause", "storm")): sum(
                row["causes"]["storm"] / row["probability"] * -math.log1p(-row["probability"])
                for row in own
            ),
            ("devices", ("level", "warning")): sum(row["level"] == "warning" for row in own),
            ("unsupplied_customers",): 40,
        }
        for (name, *more), value in expected.items():
            assert found[f"gridrisk_{scope}_{name}", *sorted([*labels, *more])] == pytest.approx(
                value
            )


@pytest.mark.parametrize(
    ("events", "interruptions"),
    [
        ([outage(0, "L21")], {("L21", "fault"): 250}),
        ([switching(0, "B2", "open")], {("B2", "trip"): 250}),
        ([switching(0, "B2", "open"), outage(0, "C21", planned=True)], {}),
    ],
)
def test_a_feeder_with_customers_off_is_listed_before_a_riskier_one(events, interruptions):
    service = service_of(metrics={"top_feeders": 1})
    feed(service, weather(-600, gust_ms=30), at=-600)
    feed(service, *events, at=60)
    found = scraped(service)
    for scope, labels in ("network", ()), ("feeder", (("area", "default"), ("feeder", "B2"))):
        assert found[f"gridrisk_{scope}_customers_off", *labels] == 210 + 40
        assert found[f"gridrisk_{scope}_critical_customers_off", *labels] == 1
    assert interruptions == {
        (key[1][1], key[4][1]): customers
        for key, customers in found.items()
        if key[0] == "gridrisk_interruption_customers"
    }


def test_the_costliest_device_is_exported_also_if_it_is_not_among_the_riskiest():
    devices = [
        {"id": f"B{name}", "kind": "breaker", "from_node": "bus", "to_node": name} for name in "abc"
    ]
    loads = [
        {"id": "a", "node": "a", "customers": 10, "class1_customers": 10, "average_kw": 9000},
        {"id": "b", "node": "b", "customers": 11, "average_kw": 1},
        {"id": "c", "node": "c", "customers": 9, "class1_customers": 9, "average_kw": 8000},
    ]
    settings = ServiceSettings(metrics={"top_devices": 1})
    service = Service(
        build_network(devices, loads, [{"id": "S", "node": "bus"}], settings=settings)
    )
    feed(service, at=0)
    name = "gridrisk_device_expected_customer_seconds"
    found = {key[1][1]: seconds for key, seconds in scraped(service).items() if key[0] == name}
    assert found.keys() == {"Ba", "Bb"}
    assert found["Bb"] == pytest.approx(found["Ba"] * 11 / 10)


def test_no_risk_is_exported_from_a_half_read_state():
    service = in_the_storm()
    service.suspend("catching up")
    found = scraped(service)
    assert found["gridrisk_ready",] == 0
    assert not [key for key in found if "_risk" in key[0]]


def test_every_finding_has_a_series_also_before_there_are_results():
    service = service_of()
    service.suspend("catching up")
    service.ingest(encoded([switching(0, "NOPE", "open")]))
    found = {key[1:]: value for key, value in scraped(service).items() if key[0] == FINDINGS}
    assert found.keys() == {(("code", c), ("severity", s)) for c, s in SEVERITIES.items()}
    warnings = {key[0][1]: n for key, n in found.items() if n and key[1][1] == "warning"}
    assert warnings == {"rejected_switching": 1}


@pytest.mark.parametrize(
    ("later", "exported"),
    [
        ({"rain_mm_h": 0}, {"rain"}),
        ({"lightning": 0}, {"lightning"}),
        ({"gust_ms": 3}, {"wind"}),
        ({"gust_ms": 30}, {"wind", "severity"}),  # a storm, whatever the rain
        ({"gust_ms": 3, "rain_mm_h": 0}, {"wind", "rain", "severity"}),
    ],
)
def test_unknown_weather_has_no_series(later, exported):
    service = service_of()
    feed(service, weather(0, gust_ms=30, rain_mm_h=5, lightning=2), at=0)
    feed(service, weather(7200, **later), at=7200)
    names = {key[0].split("_")[2] for key in scraped(service) if ("zone", "north") in key}
    assert names == {"age", *exported}


def test_series_are_bounded_and_labels_stay_text():
    names = [f'f"{number}\\' for number in range(1300)]
    devices = [
        {"id": f"{name}{kind}", "kind": kind, "from_node": one, "to_node": other}
        | {"length_km": 1, "area": name, "weather_zone": name}
        for name in names
        for kind, one, other in (("breaker", "bus", name), ("overhead", name, name + "end"))
    ]
    loads = [{"id": n, "node": n + "end", "customers": 9, "average_kw": 9} for n in names]
    sources = [{"id": "S", "node": "bus"}]
    service = Service(build_network(devices, loads, sources, settings=ServiceSettings()))
    feed(service, *(weather(0, name, gust_ms=20) for name in names), at=60)
    found = scraped(service)
    assert 15_000 < len(found) < 20_000
    assert found["gridrisk_unlisted_feeders",] == 500
    # Severity 2.07 x 0.004 / 6 h is 81 times a line's 0.15 a year; a breaker's is just 1 time.
    assert found["gridrisk_network_devices", ("level", "warning")] == 1300
    assert ("gridrisk_weather_severity", ("zone", names[0])) in found

    feed(service, *(outage(61, f"{name}overhead") for name in names[300:]), at=61)
    found = scraped(service)
    assert len(found) < 20_000
    assert found["gridrisk_network_customers_off",] == 9000
    assert found["gridrisk_open_alerts", ("level", "critical"), ("type", "fault")] == 1000
    # 800 feeders' room holds 800 / 1.2 interrupted ones, and they come before all the others.
    assert found["gridrisk_unlisted_feeders",] == 1300 - 667
    assert [n for key, n in found.items() if key[0] == "gridrisk_feeder_customers_off"] == [9] * 667
