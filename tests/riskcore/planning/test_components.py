"""The simulation's component models, against hand calculations and plain methods."""

import csv
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from riskcore import InputError, Settings
from riskcore.planning.simulation.climate import Climate, clear_sky_w_m2, read_climate
from riskcore.planning.simulation.components import rts_load_profile, solar_output, wind_output
from riskcore.planning.simulation.engine import battery_limits_kw, battery_step, energy_h
from riskcore.planning.simulation.shedding import best_choices


def test_the_wind_curve():
    # Midway it meets the cubic law: (7.5 / 12)^3.
    # At 10 m/s it is (9.84375 - 6.3515625 v + 1.0234375 v^2) / 81.
    speeds = np.array([2.9, 3, 3.1, 7.5, 10, 12, 25, 25.1])
    assert wind_output(speeds, 3, 12, 25) == pytest.approx(
        [0, 0, 0, 0.244140625, 0.600887, 1, 1, 0], abs=1e-6
    )


def test_the_solar_curve():
    assert solar_output(np.array([-3, 75, 150, 600, 1200])) == pytest.approx(
        [0, 0.0375, 0.15, 0.6, 1]
    )


def test_the_load_profile():
    profile = rts_load_profile()
    assert profile[0] == pytest.approx(0.862 * 0.93 * 0.67)
    # The peak is in week 51, on Tuesday from 17:00; the published load factor is 61.4%.
    assert (profile.argmax(), profile.max()) == (50 * 168 + 24 + 17, 1)
    assert profile[:8736].mean() == pytest.approx(0.614, abs=5e-4)
    assert energy_h(np.array([0, 0.5, 2.0]), 0.5, 4.25) == pytest.approx(0.25 + 1.5 + 2 + 0.125)


def test_the_clear_sky_follows_the_sun():
    north, south = (clear_sky_w_m2(latitude, 0).reshape(365, 24) for latitude in (40, -40))
    # At 40 degrees, midsummer has 14.8 hours of daylight and midwinter 9.2.
    assert [(sky[171] > 0).sum() for sky in (north, south)] == [14, 10]
    assert 900 < north[171].max() < 1050
    assert clear_sky_w_m2(40, 50).reshape(365, 24)[354, 11] > 1.7 * north[354, 11]


def battery(capacity=100, power=1e3, efficiency=1, floor=0, share=0.5, rate=1):
    return np.array([capacity, power, efficiency, floor, 1, share, rate], dtype=float)


def test_a_full_battery_gives_what_the_two_tank_formula_says():
    # k c Q / (1 - e^-k + c (k - 1 + e^-k)), with k = 1, c = 0.5 and Q = 100.
    assert battery_limits_kw(battery(), 50, 50, 1) == pytest.approx((50 / 0.8160603, 0), abs=1e-4)
    assert battery_limits_kw(battery(efficiency=0.9, floor=0.7), 50, 50, 1)[0] == pytest.approx(27)


@pytest.mark.parametrize("drawn_kw", [20, -15])
def test_a_step_solves_the_tanks_equations(drawn_kw):
    def slopes(_, tanks):
        flow = 1.3 * (0.3 * tanks[1] - 0.7 * tanks[0])
        return [flow - drawn_kw, -flow]

    expected = solve_ivp(slopes, (0, 0.7), [18, 50], rtol=1e-10, atol=1e-10).y[:, -1]
    assert battery_step(battery(share=0.3, rate=1.3), 18, 50, drawn_kw, 0.7) == pytest.approx(
        expected
    )


@given(
    st.builds(
        battery,
        power=st.floats(1, 300),
        efficiency=st.floats(0.5, 1),
        floor=st.floats(0, 0.9),
        share=st.floats(0.05, 1),
        rate=st.floats(0.01, 20),
    ),
    st.lists(
        st.tuples(st.floats(-1, 1) | st.sampled_from([-1, 1]), st.floats(1e-3, 1)), max_size=30
    ),
)
def test_a_battery_conserves_energy_within_its_limits(cells, steps):
    _, power, efficiency, floor, _, share, _ = cells
    ready, bound, given_kwh, taken_kwh = 100 * share, 100 * (1 - share), 0, 0
    for effort, hours in steps:
        kw = effort * battery_limits_kw(cells, ready, bound, hours)[effort < 0]
        ready, bound = battery_step(cells, ready, bound, kw, hours)
        given_kwh, taken_kwh = given_kwh + max(kw, 0) * hours, taken_kwh + max(-kw, 0) * hours
        assert abs(kw) <= power
        assert -1e-6 <= ready <= 100 * share + 1e-6
        assert -1e-6 <= bound <= 100 * (1 - share) + 1e-6
        assert ready + bound >= 100 * floor - 1e-6
        assert ready + bound == pytest.approx(
            100 + taken_kwh * efficiency - given_kwh / efficiency, abs=1e-6
        )


@given(
    st.lists(
        st.tuples(st.floats(1, 500), st.sampled_from([1, 1, 10, 35, 100])), min_size=1, max_size=10
    ),
    st.floats(0, 1500),
)
def test_shedding_equals_exhaustive_search(loads, supply_kw):
    kw, weight = np.array(loads).T
    kw, supply_kw = kw.round(2), round(supply_kw, 2) + 0.005
    choices = best_choices(kw, weight, 1501)
    chosen = np.searchsorted(choices.total_kw, supply_kw) - 1
    kept = np.unpackbits(choices.members[chosen], bitorder="little")[: len(kw)]
    sets = np.array(list(product((0, 1), repeat=len(kw))))
    assert kept @ kw <= supply_kw
    assert kept @ (kw * weight) == pytest.approx(
        (sets @ (kw * weight))[sets @ kw <= supply_kw].max()
    )


def test_the_synthetic_wind_is_like_the_record_that_it_was_fitted_to(shared_data):
    path = shared_data / "weather" / "jfk_2019-11_2020-12.csv"
    rows = csv.DictReader(path.read_text().splitlines())
    record = np.array([float(r["wind_ms"]) for r in rows if r["routine"] == "1" and r["wind_ms"]])
    windows = np.array([0]), np.array([200_000]), np.random.default_rng(0)

    def traits(wind):
        persistence = (np.corrcoef(wind[lag:], wind[:-lag])[0, 1] for lag in (1, 6))
        return [wind.mean(), wind.std(), np.percentile(wind, 90), *persistence]

    assert traits(Climate(Settings()).wind_ms(*windows)) == pytest.approx(traits(record), rel=0.08)
    assert read_climate(path, Settings()).wind_ms(*windows).mean() == pytest.approx(
        record.mean(), rel=0.03
    )


def test_a_measured_series_keeps_its_hours_of_the_day(tmp_path):
    path = tmp_path / "series.csv"
    rows = (f"2024-03-0{1 + h // 24}T{h % 24:02}:30,{h % 24}" for h in range(5, 60) if h != 9)
    path.write_text("time,wind_ms\n" + "\n".join(rows))
    climate = read_climate(path, Settings(timezone="Asia/Kolkata"))
    found = climate.wind_ms(
        np.array([24 * 200 + 22, 8]), np.array([100, 3]), np.random.default_rng(1)
    )
    assert found.tolist() == [*((22 + np.arange(100)) % 24), 8, 9, 10]
    assert "less than a year" in climate.warnings[0]
    path.write_text("time,wind_ms\n2024-03-01,-1")
    with pytest.raises(InputError, match="row 2, wind_ms"):
        read_climate(path, Settings())
