import json
import time

import pytest
from pytest import approx  # noqa: PT013

from riskcore.errors import InputError
from riskcore.times import parse_time
from tests.support.mapped import pick

T = 1752588000  # 2025-07-15T14:00Z
HOUR = 3600
MEASURED = ("wind_ms", "gust_ms", "rain_mm_h", "lightning")


@pytest.fixture
def feeds(shared_data):
    return shared_data / "feeds"


@pytest.fixture
def north(bench):
    """The weather that a download gives one zone of a network without coordinates."""

    def read(content, mapping, name="download"):
        return [e for e in bench.files({name: content}, mapping) if e["zone"] == "north"]

    return read


def near(rows):
    return [approx(row, abs=1e-4) for row in rows]


def metar(time_s, station="KJFK", **fields):
    return {"icaoId": station, "obsTime": time_s, "lon": -73.76, "lat": 40.64, **fields}


def test_recorded_metars_count_at_their_stations(bench, feeds):
    bench.place(-73.8, 40.7)
    events = bench.files({"m": feeds / "awc-metar.json"}, "metar")
    assert events[1] == {
        **{"type": "weather", "time": parse_time("2026-07-29T13:51Z"), "station": "KJFK"},
        **{"lon": -73.7639, "lat": 40.6392, "wind_ms": approx(7 * 0.514444, abs=1e-4)},
        **{"rain_mm_h": 0, "lightning": False},
    }
    assert "'KLAX', 'KORD' is not used: no device is within 50 km. Use" in bench.said


def test_a_stormy_metar(bench, north):
    reports = [
        metar(T + 1200, metarType="SPECI", wspd=36, wgst=54, precip=0.5, wxString="+TSRA BR"),
        metar(T, metarType="METAR", wspd=18, precip=0.1, wxString="VCTS -RA"),
        metar(T - HOUR, wspd="lost", wgst=27, wxString="RA"),
    ]
    expected = [(18.52, 27.78, 38.1, True), (9.26, None, 2.54, True), (None, 13.89, 2.794, False)]
    assert pick(north(reports, "metar"), *MEASURED) == near(expected)
    assert bench.skipped == {"bad_field": 1}
    assert "'KJFK' is used for every zone, as the network has no lon and lat" in bench.said
    bench.place(-73.8, 40.7)
    assert pick(bench.topic([reports, []], "metar"), *MEASURED) == near(expected)


def test_stations_never_take_turns_as_a_zones_weather(bench):
    one, other = [metar(T, wspd=36)], [metar(T + 60, "KLGA", wspd=0)]
    bench.place(1000, 2000, "x,y")
    for files in ({"both.json": one + other}, {"a.json": one, "b.json": other}):
        with pytest.raises(
            InputError, match=r"json: The stations 'KJFK' and 'KLGA'.*keep\.station"
        ):
            bench.files(files, "metar")
    assert (bench.topic([one], "metar"), bench.codes) == ([], {0: "no_coordinates"})
    picked = 'base = "metar"\nkeep.station = "KJFK"\nconstants.zone = "south"'
    assert pick(bench.files({"both.json": one + other}, picked), "zone", "time") == [("south", T)]
    assert pick(bench.topic([one, other], picked), "zone", "time") == [("south", T)]


def test_weather_out_of_range_is_not_silently_calm(bench, feeds):
    bench.place(8, 48)
    bench.files({"isd": feeds / "noaa-isd.csv"}, "noaa-isd")
    assert "No station is in range" in bench.said


def test_a_download_goes_with_own_files_but_not_under_another_name(bench, feeds):
    files = {"m.json": [metar(T, wspd=5)], "l.csv": f"time,device,load_ratio\n{T},T13,1"}
    files["o.jsonl"] = {"type": "outage", "time": T, "device": "L11"}
    kinds = [event["type"] for event in bench.files(files, "metar")]
    assert kinds == ["weather", "weather", "loading", "outage"]
    with pytest.raises(InputError, match="not a METAR report"):
        bench.files({"n": feeds / "nws-gridpoints.json"}, "metar")
    with pytest.raises(InputError, match="the mapping noaa-lcd fits"):
        bench.files({"n": feeds / "noaa-isd.csv"}, "noaa-lcd")
    with pytest.raises(InputError, match="not in the form of noaa-isd"):
        bench.files({"n": feeds / "noaa-lcd.csv"}, "noaa-isd")


def test_the_recorded_gridpoint_forecast(bench, feeds):
    events = bench.files({"g": feeds / "nws-gridpoints.json"}, "nws")
    first, at = events[0], parse_time("2022-02-04T07:30Z")
    assert pick([first], "time", "start", "end") == [
        tuple(map(parse_time, ("2022-02-04T03:15:41Z", "2022-02-03T21:00Z", "2022-02-03T23:00Z")))
    ]
    assert pick([first], *MEASURED) == near([(20.372 / 3.6, 29.632 / 3.6, 0, False)])
    showers = [e for e in events if e["start"] <= at < e["end"] and e["zone"] == "north"]
    assert pick(showers, "rain_mm_h", "lightning") == near([(2.032 / 6, True)])
    bench.place(-85, 30)
    [event, *_] = bench.topic([json.loads((feeds / "nws-gridpoints.json").read_text())], "nws")
    assert (event["lon"], event["lat"]) == approx((-84.980305, 30.019382))


def test_layers_of_different_periods_and_nulls(north):
    def layer(uom, *spans):
        values = [
            {"validTime": f"2025-07-15T{at}:00:00+00:00/{n}", "value": v} for at, n, v in spans
        ]
        return {"uom": f"wmoUnit:{uom}", "values": values}

    properties = {
        "updateTime": "2025-07-15T12:00:00+00:00",
        "windSpeed": layer("km_h-1", (14, "PT2H", 18), (16, "P1DT1H", 72)),
        "windGust": layer("m_s-1", (14, "PT1H", 9), (15, "PT2H", None)),
        "quantitativePrecipitation": layer("mm", (14, "PT3H", 30)),
    }
    assert pick(north({"properties": properties}, "nws"), "start", "end", *MEASURED[:3]) == [
        (T, T + HOUR, 5, 9, 10),
        # The next hour would be calm only for want of its gust.
        (T + 2 * HOUR, T + 3 * HOUR, 20, None, 10),
        (T + 3 * HOUR, T + 27 * HOUR, 20, None, None),
    ]


def test_observations_of_nws(bench, north, feeds):
    fair = json.loads((feeds / "nws-observation-latest.json").read_text())
    assert pick(north(fair, "nws"), "time", *MEASURED) == [
        (parse_time("2022-03-02T23:53Z"), 2.1, None, None, False)
    ]
    stormy = fair["properties"] | {
        "rawMessage": "KFLL 022353Z 02036G54KT 1SM +TSRA",
        "windSpeed": {"unitCode": "wmoUnit:km_h-1", "value": 0, "qualityControl": "X"},
        "precipitationLastHour": {"unitCode": "wmoUnit:m", "value": 0.012},
        "presentWeather": [{"weather": "thunderstorms"}],
    }
    reply = {"type": "FeatureCollection", "features": [fair | {"properties": stormy}]}
    assert pick(north(reply, "nws"), *MEASURED) == near([(None, 27.78, 12, True)])
    assert bench.skipped == {"bad_quality": 1}


def test_recorded_replies_of_open_meteo(north, feeds):
    # 2025-01-10T00:00 at +9:30. The rain of that row fell in the hour before.
    archive = north(feeds / "open-meteo-archive.json", "open-meteo")
    assert pick(archive[:2], "type", "time", *MEASURED) == [
        ("weather", parse_time("2025-01-09T13:30Z"), None, None, 0, None),
        ("weather", parse_time("2025-01-09T14:30Z"), 1.27, None, 0, None),
    ]
    events = north(feeds / "open-meteo-forecast-imperial.json", "open-meteo")
    assert events[1]["time"] == parse_time("2026-03-04T05:00Z")
    assert pick(events[1:2], "wind_ms", "gust_ms") == near([(4.0 * 0.44704, 8.7 * 0.44704)])
    forecast = next(event for event in events if event["type"] == "forecast")
    assert forecast["time"] == forecast["start"] == parse_time("2026-03-06T02:00Z")


def meteo(start_s, latitude=48.0):
    units = {"wind_speed_10m": "km/h", "wind_gusts_10m": "kn", "precipitation": "inch"}
    hourly = {
        "time": [start_s + hour * HOUR for hour in range(4)],
        "wind_speed_10m": [18, 36, 18, 18],
        "wind_gusts_10m": [18, 54, None, 18],
        "precipitation": [0, 0.5, 0, 0],
        "weather_code": [3, 95, 3, 3],
    }
    place = {"latitude": latitude, "longitude": 8.0, "utc_offset_seconds": 7200}
    return place | {"hourly_units": units, "hourly": hourly}


def test_past_hours_are_reports_and_the_rest_forecasts(north, monkeypatch):
    monkeypatch.setattr(time, "time", lambda: T + HOUR + 60)
    events = north(meteo(T), "open-meteo")
    assert pick(events, "type", "time", "start") == [
        *(("weather", T + hour * HOUR, None) for hour in (-1, 0, 1)),
        ("forecast", T + HOUR, T + 2 * HOUR),
    ]
    assert pick(events[1:3], *MEASURED) == near([(5, 27.78, 12.7, False), (10, None, 0, True)])


def test_a_poller_gets_only_forecasts(bench):
    bench.place(8, 48)
    events = bench.topic([[meteo(T), meteo(T, 48.1)]], "open-meteo", issued_s=T + 60)
    assert pick(events, "type", "time", "lat", "end") == [
        ("forecast", T + 60, lat, T + hour * HOUR) for lat in (48, 48.1) for hour in (0, 1, 3)
    ]
    assert pick(events[1:2], *MEASURED) == near([(10, 27.78, 12.7, True)])


METEO_CSV = """location_id,latitude,longitude,elevation,utc_offset_seconds,timezone
0,48.0,8.0,38.0,7200,Europe/Berlin
1,48.1,8.0,38.0,0,GMT

location_id,time,wind_speed_10m (km/h)
0,2025-07-15T16:15,99.0
0,2025-07-15T16:30,99.0

location_id,time,temperature_2m (°C),wind_speed_10m (km/h),wind_gusts_10m (mp/h)
0,2025-07-15T16:00,20.0,36.0,NaN
0,2025-07-15T17:00,20.0,72.0,50.0
1,2025-07-15T14:00,20.0,18.0,
1,2025-07-15T15:00,20.0,,

location_id,time,wind_speed_10m_max (km/h)
0,2025-07-15,72.0
"""


@pytest.mark.parametrize("text", [METEO_CSV, METEO_CSV.replace(",", ";").replace(".", ",")])
def test_open_meteos_csv(bench, text):
    bench.place(8, 48)
    assert pick(bench.files({"e.csv": text}, "open-meteo"), "lat", "time", *MEASURED[:2]) == [
        (48, T, 10, 22.352),
        (48, T + HOUR, 20, None),
        (48.1, T, 5, None),
    ]


def test_the_recorded_lcd_shows_its_own_time_zone(bench, north, feeds):
    bench.settings = {"timezone": "Asia/Shanghai"}
    events = north(feeds / "noaa-lcd.csv", "noaa-lcd")
    minutes = [(event["time"] - parse_time("2020-02-13T11:00Z")) / 60 for event in events]
    assert minutes == [37, 52, 55, 57, 60, 63]
    mph = 0.44704
    assert pick(events, *MEASURED) == near(
        [
            (11 * mph, 21 * mph, 0.762 * 60 / 45, True),
            (24 * mph, 41 * mph, None, True),
            (29 * mph, 43 * mph, 0.254 * 60 / 3, True),
            (25 * mph, 43 * mph, 0.508 * 60 / 5, True),
            (24 * mph, None, None, None),
            (17 * mph, 37 * mph, 9.398 * 60 / 11, True),
        ]
    )
    assert bench.skipped == {"bad_quality": 1}


@pytest.mark.parametrize(("pressure", "wind_ms", "rain_mm"), [(29.8, 8.9408, 50.8), (1009, 20, 2)])
def test_lcd_in_summer_in_either_version(bench, north, pressure, wind_ms, rain_mm):
    rows = f"""STATION,DATE,REPORT_TYPE,HourlyAltimeterSetting,HourlyPrecipitation,HourlyWindSpeed
    1,2025-07-15T09:00:00,FM-15,{pressure},2,20
    1,2025-07-15T10:00:00,FM-15,,T,*
    1,2025-07-15T23:59:00,SOD  ,,9,9"""
    expected = near([(T, wind_ms, rain_mm), (T + HOUR, None, 0)])
    mapping = 'base = "noaa-lcd"\ntimezone = "America/New_York"'
    assert [(e["time"] - T) for e in north(rows, mapping)] == [0, HOUR]
    bench.settings = {"timezone": "America/New_York"}
    assert pick(north(rows, "noaa-lcd"), "time", "wind_ms", "rain_mm_h") == expected
    assert bench.said.count("standard time in America/New_York") == 1


def test_isd(bench, north, feeds):
    bench.settings = {"timezone": "Australia/Sydney"}
    assert pick(north(feeds / "noaa-isd.csv", "noaa-isd"), "time", *MEASURED) == [
        (parse_time("2019-01-03T22:00Z"), 1, None, 0, None),
        (parse_time("2019-01-04T22:00Z"), 5.7, None, 0, None),
    ]
    rows = """STATION,DATE,REPORT_TYPE,WND,OC1,AA1,AA2,MW1,AW1,AU1
    1,2025-07-15T14:00:00,FM-15,"290,5,N,0154,5","0257,5","06,0600,9,1","01,0127,9,5","95,5",,
    1,2025-07-15T14:15:00,FM-16,"999,9,9,9999,9","0900,3","01,0050,9,5",,,,"2,7,02,0,0,1,5"
    1,2025-07-15T15:00:00,FM-12,"999,9,C,0000,1",,"06,0600,9,1",,,"91,1",
    1,2025-07-15T16:00:00,FM-15,"290,5,N,0020,5",,"01,9999,9,9",,"29,5",,
    1,2025-07-16T04:59:00,SOD  ,"999,9,9,9999,9",,"24,0900,9,5",,,,"""
    assert pick(north(rows, "noaa-isd"), *MEASURED) == [
        (15.4, 25.7, 12.7, True),
        (None, None, 20, True),
        (0, None, None, True),
        (2, None, None, False),
    ]
    assert bench.skipped == {"bad_quality": 1}
    six_hourly = 'STATION,DATE,WND,AA1\n1,2025-07-15T18:00:00,"290,1,N,0020,1","06,0600,9,1"'
    assert pick(north(six_hourly, "noaa-isd"), "rain_mm_h") == [(10,)]


@pytest.mark.parametrize(
    ("text", "decoded", "expected"),
    [
        ("NIL", {}, []),
        ("AUTO /////KT //// // ///// Q////", {}, []),
        ("AUTO 27036KT //// // 20/19", {"wspd": 36}, [(18.52, None, None, None)]),
        ("AUTO 27036KT 9SM RMK AO2 PWINO", {"wspd": 36}, [(18.52, None, None, None)]),
        ("AUTO 27036KT 9SM RMK AO2 TSNO", {"wspd": 36}, [(18.52, None, 0, None)]),
        ("27036KT 9999 RETSRA TEMPO 27040G60KT TSRA", {"wspd": 36}, [(18.52, None, 0, False)]),
        ("27015G25MPS 2000 +TSRA", {}, [(15, 25, 7.62, True)]),
    ],
)
def test_a_metar_is_calm_only_in_what_it_observed(north, text, decoded, expected):
    report = metar(T, rawOb=f"METAR KJFK 151400Z {text}", **decoded)
    assert pick(north([report], "metar"), *MEASURED) == near(expected)


@pytest.mark.parametrize(
    ("weather", "depth_in", "rain_mm_h"),
    [
        ("+RA", None, 0.30 * 25.4),
        ("+TSGRRA BR", None, 0.30 * 25.4),
        ("VCTS SHRA", None, 0.11 * 25.4),
        ("+TSRA", 0.02, 0.30 * 25.4),
        ("+TSRA", 1, 25.4),
        ("-RA", 0.02, 0.508),
        ("-SHRA", None, None),
        ("+SN", None, None),
        ("RERA TEMPO +RA", 0, 0),
        ("RMK RAB05E30", 0, 0),
    ],
)
def test_rain_is_at_least_its_reported_intensity(north, weather, depth_in, rain_mm_h):
    text = f"KJFK 151400Z 27036KT {weather}"
    depth = {"unitCode": "wmoUnit:mm", "value": depth_in and depth_in * 25.4}
    observed = {"station": "KJFK", "timestamp": "2025-07-15T14:00Z", "rawMessage": text}
    for mapping, reply in (
        ("metar", metar(T, rawOb=text, precip=depth_in)),
        ("nws", {"properties": observed | {"precipitationLastHour": depth}}),
    ):
        assert pick(north([reply], mapping), "rain_mm_h") == near([(rain_mm_h,)])


def test_an_observation_of_nws_is_calm_only_in_what_it_observed(north):
    empty = {"station": "KJFK", "timestamp": "2025-07-15T14:00Z", "presentWeather": []}
    texts = ["", "KJFK 151400Z 27036KT +TSRA", "KJFK 151400Z 27036KT 9SM RMK TSE50"]
    replies = [{"properties": empty | {"rawMessage": text}} for text in texts]
    expected = [(18.52, True), (18.52, False)]
    assert pick(north(replies, "nws"), "wind_ms", "lightning") == near(expected)


def test_noaas_rows_are_calm_only_in_what_they_observed(north):
    isd = """STATION,DATE,REPORT_TYPE,WND,MW1,REM
    1,2025-07-15T13:51,FM-15,"999,9,9,9999,9",,
    1,2025-07-15T14:51,FM-15,"270,5,N,0150,5","95,6",
    1,2025-07-15T15:51,FM-15,"270,5,N,0160,5",,METAR KJFK 151551Z 27031KT RMK TSNO
    1,2025-07-15T16:51,FM-15,"270,5,N,0170,5",,"""
    expected = [(15, None), (16, None), (17, False)]
    assert pick(north(isd, "noaa-isd", "i.csv"), "wind_ms", "lightning") == expected
    lcd = """STATION,DATE,REPORT_TYPE,HourlyWindSpeed,HourlyPrecipitation,HourlyPresentWeatherType
    USW1,2025-07-15T12:51,FM-15,,,
    USW1,2025-07-15T13:30,FM-12,5,2,
    USW1,2025-07-15T13:51,FM-15,5,3,"""
    expected = [(2, None), (3, False)]
    assert pick(north(lcd, "noaa-lcd", "l.csv"), "rain_mm_h", "lightning") == expected


def test_open_meteos_showers_add_to_its_rain(north):
    hourly = {"time": [T], "wind_speed_10m": [5], "rain": [1], "showers": [24]}
    units = {"wind_speed_10m": "m/s", "rain": "mm", "showers": "mm"}
    reply = {"latitude": 48, "longitude": 8, "hourly": hourly, "hourly_units": units}
    assert pick(north(reply, "open-meteo"), "time", "rain_mm_h") == [(T - HOUR, 25), (T, None)]
