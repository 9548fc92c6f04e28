"""Each cause of failure, at points worked out by hand on a network of one device."""

from datetime import UTC, datetime, timedelta
from math import exp, expm1, log, log1p

import pytest

import riskcore
from riskcore import Weather
from riskcore.network.builder import build_network
from riskcore.settings import Settings

COMMISSIONED = datetime(2000, 1, 1, tzinfo=UTC)
CAUSES = ["ageing", "overload", "storm", "lightning", "construction"]
# The device is a 2 km overhead line in useful life unless a test says otherwise.
RATE = 0.3
STORM_PER_H = 2 * -log(1 - 0.004) / 6
LIGHTNING_PER_H = 2 * -log(1 - 0.002) / 2
WORK_PER_H = -log(1 - 0.002) / 120


def row(model, *, age_years=4.0, device=None, settings=None, weather=None, ratio=None, works=0):
    line = {"id": "D", "kind": "overhead", "from_node": "a", "to_node": "b", "length_km": 2}
    line |= {"commissioned": "2000-01-01"} | (device or {})
    network = build_network(
        devices=[{column: value for column, value in line.items() if value is not None}],
        loads=[{"id": "P", "node": "b", "customers": 1, "average_kw": 1}],
        sources=[{"id": "S", "node": "a"}],
        settings=Settings(model=model, **(settings or {})),
    )
    (only,) = riskcore.score(
        network,
        COMMISSIONED + timedelta(days=365.25 * age_years),
        weather={"default": weather} if weather else {},
        load_ratios={} if ratio is None else {"D": ratio},
        works=["D"] * works,
    )
    return only


def published(**conditions):
    return row("published", **conditions)["causes"]


def hazard_per_h(**conditions):
    found = row("hazard", **conditions)
    scale = -log1p(-found["probability"]) / found["probability"]
    return {cause: share * scale for cause, share in found["causes"].items()}


@pytest.mark.parametrize(
    ("age_years", "as_printed", "joined"),
    [
        (-1, 1, 1),
        (0, 365.25**0.18, 73.05**0.18),
        (0.1, 10**0.18, 2**0.18),
        (0.2001, 1, 1),
        (8, 1, 1),
        (8.0008, 8.0008**0.18, 1.0001**0.18),
        (32, 32**0.18, 4**0.18),
    ],
)
def test_bathtub(age_years, as_printed, joined):
    assert published(age_years=age_years)["ageing"] == pytest.approx(RATE * as_printed)
    assert hazard_per_h(age_years=age_years)["ageing"] == pytest.approx(RATE * joined / 8760)


@pytest.mark.parametrize(
    ("kind", "young", "old", "storm", "lightning", "construction"),
    [
        ("breaker", 0.006 * 3**0.12, 0.006 * (20 / 8) ** 0.12, 0.00005, 0.0001, 0.0002),
        ("recloser", 0.006 * 3**0.12, 0.006 * (20 / 8) ** 0.12, 0.00005, 0.0001, 0.0002),
        ("cable", 0.04 * 5**0.26, 0.04 * (20 / 7) ** 0.26, 0.0004, 0.0002, 0.01),
        ("overhead", 0.3 * 2**0.18, 0.3 * (20 / 8) ** 0.18, 0.008, 0.004, 0.002),
        ("switch", 0.005 * 4**0.3, 0.005 * (20 / 7) ** 0.3, 0.0001, 0.0001, 0.0002),
        ("sop", 0.005 * 4**0.3, 0.005 * (20 / 7) ** 0.3, 0.0001, 0.0001, 0.0002),
        ("fuse", 0.08 * 6**0.31, 0.08 * (20 / 5) ** 0.31, 0.001, 0.001, 0.0002),
        ("transformer", 0.05 * 10**0.29, 0.05 * (20 / 6) ** 0.29, 0.0005, 0.001, 0.0005),
    ],
)
def test_class_constants_and_only_lines_scale_with_length(
    kind, young, old, storm, lightning, construction
):
    device = {"kind": kind}
    ageing = [hazard_per_h(device=device, age_years=age)["ageing"] * 8760 for age in (0.1, 20)]
    assert ageing == pytest.approx([young, old])
    found = published(device=device, weather=Weather(wind_ms=20, lightning=True), works=1)
    assert [found[cause] for cause in CAUSES[2:]] == pytest.approx([storm, lightning, construction])


def test_a_device_without_a_date_is_in_useful_life():
    assert published(age_years=40, device={"commissioned": None})["ageing"] == pytest.approx(RATE)


def test_a_given_rate_is_for_the_whole_device_and_still_ages():
    found = published(age_years=32, device={"failure_rate": 0.07})
    assert found["ageing"] == pytest.approx(0.07 * 32**0.18)


def test_a_zero_rate_keeps_the_weather_terms():
    device = {"failure_rate": 0}
    assert row("hazard", device=device, ratio=2)["causes"] == dict.fromkeys(CAUSES, 0)
    stormy = row("hazard", device=device, weather=Weather(wind_ms=17.2))
    assert stormy["probability"] == pytest.approx(1 - 0.996 ** (2 / 6))


@pytest.mark.parametrize(("ratio", "extra"), [(0, 0), (0.8, 0), (1.3, 0.6487213), (1.8, 1.7182818)])
def test_overload_multiplies_the_aged_rate(ratio, extra):
    given = {"ratio": ratio, "age_years": 32}
    assert published(**given)["overload"] == pytest.approx(RATE * 32**0.18 * extra)
    assert hazard_per_h(**given)["overload"] == pytest.approx(RATE * 4**0.18 * extra / 8760)


@pytest.mark.parametrize(
    ("weather", "is_storm", "severity"),
    [
        ({"wind_ms": 10.8, "rain_mm_h": 8}, False, 0),
        ({"wind_ms": 14}, False, 0.25),
        ({"wind_ms": 17.2}, True, 1),
        ({"wind_ms": 5, "gust_ms": 23.6}, True, 4),
        ({"wind_ms": 23.6, "gust_ms": 5}, True, 4),
        ({"rain_mm_h": 16}, True, 1),
        ({"wind_ms": 14, "rain_mm_h": 12}, False, 0.5),
        ({"wind_ms": 23.6, "rain_mm_h": 32}, True, 4),
    ],
)
def test_storm(weather, is_storm, severity):
    given = {"weather": Weather(**weather)}
    assert published(**given)["storm"] == pytest.approx(0.008 * is_storm)
    assert hazard_per_h(**given)["storm"] == pytest.approx(severity * STORM_PER_H)


@pytest.mark.parametrize(("lightning", "present"), [(0, 0), (True, 1), (7, 1)])
def test_lightning_counts_once(lightning, present):
    given = {"weather": Weather(lightning=lightning)}
    assert published(**given)["lightning"] == pytest.approx(0.004 * present)
    assert hazard_per_h(**given)["lightning"] == pytest.approx(LIGHTNING_PER_H * present)


@pytest.mark.parametrize("works", [0, 1, 3])
def test_works_add_up_whatever_the_length(works):
    assert published(works=works)["construction"] == pytest.approx(0.002 * works)
    assert hazard_per_h(works=works)["construction"] == pytest.approx(WORK_PER_H * works)


def test_all_causes_together():
    given = {"weather": Weather(gust_ms=23.6, lightning=1), "ratio": 2.8, "works": 1}
    score = RATE * exp(2) + 0.008 + 0.004 + 0.002
    assert row("published", **given)["probability"] == pytest.approx(score)
    per_h = [RATE / 8760, RATE * expm1(2) / 8760, 4 * STORM_PER_H, LIGHTNING_PER_H, WORK_PER_H]
    probability = 1 - exp(-24 * sum(per_h))
    found = row("hazard", settings={"horizon_h": 24}, **given)
    assert found["probability"] == pytest.approx(probability)
    shares = [probability * term / sum(per_h) for term in per_h]
    assert [found["causes"][cause] for cause in CAUSES] == pytest.approx(shares)


def test_the_constants_are_settings():
    settings = {
        "overload": {"onset_ratio": 1},
        "classes": {"overhead": {"failure_rate": 0.5, "storm_probability": 0.1}},
        "environment": {
            "wind_onset_ms": 20,
            "wind_storm_ms": 30,
            "storm_duration_h": 3,
            "lightning_duration_h": 4,
            "construction_duration_h": 12,
        },
    }
    weather = Weather(wind_ms=25, lightning=1)
    found = hazard_per_h(settings=settings, weather=weather, ratio=2, works=1)
    storm = 2 * 0.25 * -log(0.9) / 3
    expected = [1 / 8760, expm1(1) / 8760, storm, LIGHTNING_PER_H / 2, WORK_PER_H * 10]
    assert [found[cause] for cause in CAUSES] == pytest.approx(expected)
