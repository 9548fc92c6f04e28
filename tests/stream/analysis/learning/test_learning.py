"""Calibration and backtests, on simulated failures."""

import csv
import json
import math
import shutil
import subprocess
import sys
from dataclasses import replace
from io import BytesIO
from pathlib import Path

import numpy as np
import pytest

import riskcore
from riskcore import InputError, Settings, build_network, read_network
from riskcore.hazards import HAZARDS, STORM
from stream.analysis.learning.backtest import Backtest
from stream.analysis.learning.calibration import calibrate
from stream.analysis.learning.counts import ratios_of_history, ratios_of_table
from stream.analysis.learning.exposure import ExposureCounter
from stream.analysis.replay.history import History
from stream.analysis.replay.run import Steps
from stream.engine.monitor import Monitor
from stream.events.batch import Outage
from stream.events.decoder import Decoder
from stream.settings import ServiceSettings
from tests.support.failures import HOUR_S, PLANTED, START_S, YEAR_S, World, weather_of
from tests.support.monitors import NOON_S, TWO_FEEDERS, encoded, switching, weather, work
from tests.support.processes import run_gridrisk


def history_of(network, events):
    batch, history = Decoder(network).decode(encoded(events)), History(BytesIO())
    assert batch.rejections == []
    history.add(batch)
    return history.blocks(), [report for report in batch.reports if isinstance(report, Outage)]


def record_of(network, events, start_s, end_s):
    return ExposureCounter(Monitor(network), start_s, end_s).run(
        history_of(network, events)[0], lambda _: None
    )


def backtest_of(network, events, start_s, end_s):
    blocks, outages = history_of(network, events)
    return Backtest(Monitor(network), outages).run(
        blocks, Steps(start_s, end_s, HOUR_S), lambda _: None
    )


def estimates(study, kind="overhead"):
    return {row["parameter"]: row for row in study["estimates"] if row["kind"] == kind}


def outage(at, device, cause="unknown"):
    return {"type": "outage", "time": NOON_S + at, "device": device, "cause": cause}


@pytest.fixture(scope="module")
def real_weather(shared_data):
    return weather_of(shared_data / "weather" / "jfk_2019-11_2020-12.csv")


def test_planted_parameters_lie_in_their_intervals_at_the_stated_rate(real_weather):
    world = World(real_weather, lines=300)
    network, histories = build_network(*world.tables()), world.histories(100)
    # Exposure does not depend on the outages, so one walk serves every history.
    events = [*world.events(), *(event for history in histories for event in history)]
    everything = record_of(network, events, world.start_s, world.end_s)
    by_time = {failure.outage.time_s: failure for failure in everything.failures}
    fits = []
    for history in histories:
        failures = [by_time[event["time"]] for event in history]
        fits.append(estimates(calibrate(replace(everything, failures=failures), Settings())))
    for key, planted in PLANTED.items():
        covered = sum(fit[key]["low"] <= planted <= fit[key]["high"] for fit in fits)
        mean = np.mean([fit[key]["value"] for fit in fits])
        print(key, covered, mean)
        assert 89 <= covered <= 99, key
        assert mean == pytest.approx(planted, rel=0.12), key


def test_the_weibull_fit_agrees_with_lifelines():
    from lifelines import WeibullFitter

    rng, years = np.random.default_rng(3), 6
    born_s = (START_S - rng.uniform(9, 60, 1500) * YEAR_S) // 86_400 * 86_400
    devices, events, spells = [], [], []
    for n, born in enumerate(born_s):
        dated = {"commissioned": str(np.datetime64(int(born), "s"))[:10]}
        devices.append(
            {"id": f"T{n}", "kind": "transformer", "from_node": "bus", "to_node": f"n{n}"} | dated
        )
        age = (START_S - born) / YEAR_S
        last = age + years
        # Shape 1.6 and scale 15 years. A repair leaves the device as old as it was.
        while (failed := 15 * ((age / 15) ** 1.6 + rng.exponential()) ** (1 / 1.6)) < last:
            events.append({"type": "outage", "time": born + failed * YEAR_S, "device": f"T{n}"})
            spells.append((age, failed, 1))
            age = failed
        spells.append((age, last, 0))
    entry, end, observed = np.array(spells).T
    theirs = WeibullFitter().fit(end, observed, entry=entry)

    network = build_network(devices, [], [{"id": "S", "node": "bus"}])
    record = record_of(network, events, START_S, START_S + years * YEAR_S)
    ours = estimates(calibrate(record, Settings()), "transformer")
    # Past the knee at 6 years, the hazard grows as age^(1 - beta): a Weibull of shape 2 - beta.
    beta = ours["beta"]
    assert 2 - (beta["low"] + beta["high"]) / 2 == pytest.approx(theirs.rho_, abs=1e-3)
    assert (beta["high"] - beta["low"]) / 3.92 == pytest.approx(
        theirs.summary.loc["rho_", "se(coef)"], rel=0.02
    )
    at_35 = ours["failure_rate"]["value"] * (35 / 6) ** (1 - beta["value"])
    assert at_35 == pytest.approx(theirs.hazard_at_times(35.0).item(), rel=0.02)


DAYS = NOON_S, NOON_S + 10 * 86_400
# 3.9 km of line in the north meet severity 1 for 6 h, then 3 h; L12 is out for the second storm.
STORMS = [
    *(weather(at, gust_ms=17.2) for at in (0, 10_800, 400_000)),
    switching(399_000, "L12", "out_of_service"),
    work(0, "dig", ["L11", "L21"], 1000, 1000 + 60 * HOUR_S),
]


def test_thin_data_stays_near_the_defaults_and_says_so():
    events = [
        *STORMS,
        outage(50, "L11", "storm"),
        outage(50, "L11"),
        outage(90_000, "L11", "lightning"),
    ]
    record = record_of(read_network(TWO_FEEDERS), events, *DAYS)
    study = calibrate(record, Settings())
    found = estimates(study)
    storm = found["storm_probability"]
    assert (storm["data"], storm["failures"]) == ("thin", 1)
    assert 0.004 < storm["value"] < 0.004 * 1.29
    # One failure in 3.9 + 1.2 km-storms; Garwood's interval for one is 0.0253 to 5.572.
    assert [storm["low"], storm["high"]] == pytest.approx(
        -np.expm1(-np.array([0.02532, 5.572]) / 5.1), rel=0.01
    )
    assert (found["failure_rate"]["failures"], found["failure_rate"]["low"]) == (0, 0)
    assert (
        found["lightning_probability"] | {"value": 0.002, "data": "none"}
        == found["lightning_probability"]
    )
    assert any("1 outages are left out" in warning for warning in study.warnings)

    ratios = estimates(ratios_of_history(replace(record, failures=record.failures[:1]), Settings()))
    assert ratios["storm_probability"]["value"] == pytest.approx(1 / (3.9 + 2.4))
    assert ratios["construction_probability"]["high"] == 1


def test_ratios_from_a_table(tmp_path):
    path = tmp_path / "counts.csv"
    path.write_text(
        "kind,cause,failures,devices,events\nfuse,storm,12,400,6\nfuse,construction,3,,150\n"
    )
    fuse = ratios_of_table(path, Settings())["classes"]["fuse"]
    assert (fuse["storm_probability"], fuse["construction_probability"], fuse["beta"]) == (
        0.005,
        0.02,
        0.69,
    )
    path.write_text("kind,cause,failures,events\nfuse,storm,12,6\n")
    with pytest.raises(InputError, match="row 2, devices"):
        ratios_of_table(path, Settings())


def test_a_backtest_by_hand_and_without_looking_ahead():
    lines = [
        {
            "id": f"L{n}",
            "kind": "overhead",
            "from_node": "bus",
            "to_node": f"n{n}",
            "length_km": 1 + (n == 0),
        }
        | {"weather_zone": "north" if n == 9 else "south"}
        for n in range(10)
    ]
    loads = [{"id": "P", "node": "n0", "customers": 10, "average_kw": 1}]
    network = build_network(lines, loads, [{"id": "S", "node": "bus"}])
    # The storm is reported a second after the first hour starts, so only the second hour knows.
    events = [weather(1, gust_ms=17.2), outage(1800, "L9", "storm"), outage(5400, "L9", "storm")]
    study = backtest_of(network, events, NOON_S, NOON_S + 7200)
    calm, storm = 0.15 / 8760, -math.log1p(-0.004) / 6
    expected = 22 * calm + storm
    assert study["summary"]["expected_failures"] == pytest.approx(expected)
    model, _, by_length = study["predictors"]
    assert model["log_score"] == pytest.approx(
        (math.log(calm) + math.log(calm + storm) - expected) / 2
    )
    assert by_length["log_score"] == pytest.approx(math.log(2 / 22) - 1)
    assert (
        model["failures_top_10"],
        model["minutes_top_5"],
        by_length["failures_top_10"],
    ) == pytest.approx((0.5, 0.25, 0))
    assert study["alerts"]["lead_p50_h"] == pytest.approx((3600 - 16) / 3600)
    assert (study["alerts"]["failures_warned_of"], study["alerts"]["followed_by_failure"]) == (2, 1)


def test_settings_from_one_half_of_a_history_predict_the_other(real_weather, tmp_path):
    world = World(real_weather[(real_weather[:, 0] - START_S) // 86_400 // 100 == 2], lines=1500)
    for name, rows in zip(("devices", "loads", "sources"), world.tables(), strict=True):
        with (tmp_path / f"{name}.csv").open("w") as file:
            writer = csv.DictWriter(file, rows[-1])
            writer.writeheader()
            writer.writerows(rows)
    events, fitted, middle = (
        tmp_path / "events.jsonl",
        tmp_path / "fitted.toml",
        (world.start_s + world.end_s) / 2,
    )
    events.write_bytes(b"\n".join(encoded([*world.events(), *world.histories(1)[0]])))
    done = run_gridrisk(
        "calibrate", tmp_path, events, "--until", middle, "--out", fitted, "--format=json"
    )
    assert ServiceSettings(classes=json.loads(done.stdout)["classes"]).classes.overhead.beta < 0.75

    flags = (
        "--since",
        middle,
        "--config",
        fitted,
        "--format=json",
        "--report",
        tmp_path / "report.html",
    )
    result = json.loads(run_gridrisk("backtest", tmp_path, events, *flags).stdout)
    assert result["summary"]["expected_failures"] == pytest.approx(
        result["summary"]["observed_failures"], rel=0.25
    )
    model, *baselines = result["predictors"]
    assert all(
        model[key] > other[key] for other in baselines for key in ("log_score", "failures_top_10")
    )
    assert (tmp_path / "report.html").read_text().count("<svg") == 3


def test_only_failures_count_and_each_once(tmp_path):
    events = [outage(60, "L11"), outage(60, "L11") | {"end": NOON_S + 900}]
    events += [outage(4000, "T11") | {"restored": NOON_S + 5000}]
    events += [outage(900, "L11") | {"restored": True}, outage(99, "L21") | {"planned": True}]
    record = record_of(read_network(TWO_FEEDERS), events, NOON_S, NOON_S + 2 * HOUR_S)
    assert sorted(failure.outage.device for failure in record.failures) == ["L11", "T11"]
    (tmp_path / "e.jsonl").write_bytes(b"\n".join(encoded(events)))
    flags = "--since=2025-07-15T12:00Z", "--until=2025-07-15T14:00Z", "--format=json"
    result = json.loads(run_gridrisk("backtest", TWO_FEEDERS, tmp_path / "e.jsonl", *flags).stdout)
    assert result["summary"]["observed_failures"] == 2


def test_an_outage_has_the_weather_of_its_instant_and_needs_a_live_device():
    events = [
        *(weather(100, gust_ms=40), outage(100, "L11"), switching(100, "B1", "open")),
        *(outage(130, "L12"), outage(5000, "T13"), outage(200, "TIE")),
    ]
    record = record_of(read_network(TWO_FEEDERS), events, *DAYS)
    assert [found.device for found in record.not_live] == ["TIE", "T13"]
    assert [failure.hazards[HAZARDS.index(STORM)] > 0 for failure in record.failures] == [
        True,
        True,
    ]


# Its probabilities start at 0, from which no multiple could be fitted.
DRIZZLE = """WEATHER_HAZARDS = (
    WeatherHazard(
        name="drizzle", colour="grey", fill="grey", probability=ByClass(0, 0, 0, 0, 0, 0),
        duration_h=3.0, measurements=("rain_mm_h",), occurs=lambda w, _: w["rain_mm_h"] == 1,
    ),
"""


def test_a_hazard_that_is_only_declared_is_fitted_counted_and_saved(tmp_path):
    shutil.copytree(Path(riskcore.__file__).parent, tmp_path / "riskcore")
    declarations = tmp_path / "riskcore" / "hazards.py"
    declarations.write_text(declarations.read_text().replace("WEATHER_HAZARDS = (\n", DRIZZLE))
    events = [weather(0, rain_mm_h=1), outage(50, "L11", "drizzle"), weather(86_400, gust_ms=17.2)]
    (tmp_path / "events.jsonl").write_bytes(b"\n".join(encoded(events)))

    def calibrated(*flags):
        # Python looks in the working folder first, and so finds the changed library.
        command = [sys.executable, "-m", "stream", "calibrate", TWO_FEEDERS, "events.jsonl", *flags]
        done = subprocess.run([*command, "--format=json"], cwd=tmp_path, capture_output=True)
        assert done.returncode == 0, done.stderr
        return estimates(json.loads(done.stdout))["drizzle_probability"]

    # One failure while 3.9 km of line meet one event, since a report holds for 3 h.
    fitted = calibrated("--out", "fitted.toml")
    assert [fitted["low"], fitted["high"]] == pytest.approx(
        -np.expm1(-np.array([0.02532, 5.572]) / 3.9), rel=0.01
    )
    counted = calibrated("--method", "counts", "--config", "fitted.toml")
    assert counted["value"] == pytest.approx(1 / 3.9)
    assert counted["before"] == fitted["value"] > 0
