"""What a table says about its own values: a device's quality, and a legend's zone and unit."""

import pytest

from riskcore.tables.zones import zones_above
from stream.events.files.units import UNITS, stated_unit
from tests.support.mapped import pick

T = 1752588000  # 2025-07-15T14:00Z
WIDE = 'wide = { field = "load_ratio", unit = "%%", heading = "%s", ids = { Trafo = "T13" } }\n'


@pytest.mark.parametrize(
    ("pattern", "value", "quality", "good", "bad"),
    [
        ("{}", "T13", "T13 quality", "Good", "Bad"),
        ("{}", "T13", "T13_Status", "closed", "Comm Fail"),
        ("{}", "T13", "Quality (T13)", "", "Uncertain"),
        ("{} load", "T13 load", "T13 load.valid", "1", "0"),
        ("{} load", "Trafo load", "TrafoQuality", "OK", "Bad"),
    ],
)
def test_a_wide_quality_costs_only_its_own_value(bench, pattern, value, quality, good, bad):
    table = f"time,{pattern.format('T11')},{value},{quality}\n"
    table += f"{T},50,60,{good}\n{T + 60},70,5,{bad}"
    events = bench.files({"w.csv": table}, WIDE % pattern)
    assert pick(events, "devices", "load_ratios") == [
        (["T11", "T13"], [0.5, 0.6]),
        (["T11"], [0.7]),
    ]
    assert bench.skipped == {"bad_quality": 1}
    assert "no device" not in bench.said


def test_a_wide_quality_withdraws_a_held_reading_and_doubts_are_told(bench):
    table = f"time,T13,T13 quality\n{T},60,192\n{T + 60},,Bad"
    events = bench.files({"w.csv": table}, WIDE % "{}" + "on_change = true")
    assert pick(events, "load_ratios", "quality") == [([0.6], None), (None, "bad")]
    assert "not understood" in bench.said


@pytest.mark.parametrize("unit", ["", ', unit = "0.1 m/s"'])
@pytest.mark.parametrize(
    "hours",
    ["HH = tijd (HH=uur, UT.12 UT=13 MET, 14 MEZT;", "HH : time (HH uur/hour, UT. 12 UT=13"],
)
def test_knmis_hours_are_utc_and_its_wind_is_in_tenths(bench, hours, unit):
    table = f"""# BRON: KNMI
# {hours}
# FX       = Hoogste windstoot (in 0.1 m/s);
#
# STN,YYYYMMDD,   HH,   FX
#
  260,20250715,    9,   90
  260,20250715,   14,  250
  260,20250715,   24,  110
"""
    mapping = f"""timezone = "Europe/Amsterdam"
time_format = "%Y%m%d %H"
constants.zone = "north"
columns = {{ time = ["YYYYMMDD", "HH"], gust_ms = {{ column = "FX"{unit} }} }}"""
    events = bench.files({"k.csv": table}, mapping)
    assert pick(events, "time", "gust_ms") == [(T - 5 * 3600, 9), (T, 25), (T + 10 * 3600, 11)]


def test_utah_is_no_zone_and_a_sensors_number_is_no_tenth():
    assert zones_above([["Hourly wind", " Salt Lake City", " UT"], ["Provo (UT)"]]) == ([], "")
    speeds = UNITS["gust_ms"]
    assert [speeds[stated_unit(h, speeds)] for h in ("FX (0.1 m/s)", "Mast 01 (m/s)")] == [0.1, 1]
