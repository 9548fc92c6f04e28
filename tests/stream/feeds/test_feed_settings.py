"""`[[feeds]]`, the schema registry's settings, and feeds that are refused. Nothing is polled."""

import json

import pytest

from riskcore import InputError
from riskcore.settings_files import load_settings
from stream.feeds.embedded import with_checked_polls
from stream.feeds.polling import Pollers, with_polls
from stream.settings import ServiceSettings
from tests.support.weather_services import network_at

HERE = [(7.8, 48.4), (7.9, 48.4)]
SECRET = "s3cret"


def read(folder, text):
    path = folder / "settings.toml"
    path.write_text(text)
    return load_settings(ServiceSettings, [path], {}, {})


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ('[feeds]\npoll = "metar"', "Begin each with [[feeds]]"),
        ('[[feeds]]\npoll = "metar"\ntopic = "a"', "either topic or poll"),
        ('[[feeds]]\npoll = "metar"\n[[feeds]]\npoll = "metar"', "make them one"),
        ('[[feeds]]\npoll = "metar"\nstation = ["KJFK"]', "Did you mean 'stations'"),
        ('[[feeds]]\npoll = "metar"\nstations = "KJFK"', "square brackets"),
        ('[[feeds]]\npoll = "metar"\nstations = ["K&a=b"]', "ICAO"),
        ('[[feeds]]\npoll = "metar"\nmapping = "nws"', "mapping does not go with poll"),
        ('[[feeds]]\npoll = "nws"\nstations = ["KJFK"]', "stations does not go with"),
        ('[[feeds]]\npoll = "nws"\n[[feeds]]\ntopic = "a"\ninterval_s = 5', "number 2: interval_s"),
        ('[[feeds]]\npoll = "nws"\ninterval_s = true', "valid number"),
        ('[[feeds]]\npoll = "nws"\ncontact = "a\\r\\nX: y"', "ASCII"),
        ('[[feeds]]\npoll = "nws"\nurl = "weather.test"', "https://HOST"),
        ('[[feeds]]\npoll = "nws"\nurl = "http://weather.test:99999"', "https://HOST"),
        (f'[[feeds]]\npoll = "nws"\nurl = "https://me:{SECRET}@weather.test"', "no credentials"),
        (f'[[feeds]]\npoll = "open-meteo"\nurl = "http://a.test"\napi_key = "{SECRET}"', "https"),
        (f'[kafka]\nschema_registry_password = "{SECRET}"', "give all of"),
        (
            '[kafka]\nschema_registry_url = "http://registry:8081"\n'
            f'schema_registry_username = "me"\nschema_registry_password = "{SECRET}"',
            "must begin with https://",
        ),
    ],
)
def test_a_wrong_entry_is_refused_with_its_place_and_no_secret(tmp_path, text, said):
    with pytest.raises(InputError) as refusal:
        read(tmp_path, text)
    assert said in str(refusal.value)
    assert "settings.toml" in str(refusal.value)
    assert SECRET not in str(refusal.value)


def test_a_registry_without_a_password_may_use_plain_http(tmp_path):
    settings = read(tmp_path, '[kafka]\nschema_registry_url = "http://registry:8081"')
    assert settings.kafka.schema_registry_url == "http://registry:8081"


def test_paths_start_from_the_file_that_names_them(tmp_path):
    elsewhere = tmp_path.parent / "tags.csv"
    own, bundled = read(
        tmp_path,
        '[[feeds]]\ntopic = "a"\nmapping = "maps/rtu.toml"\ntags = "tags.csv"\n'
        f'[[feeds]]\ntopic = "b"\nmapping = "telegraf"\ntags = {json.dumps(str(elsewhere))}',
    ).feeds
    assert (own.mapping, own.tags) == (str(tmp_path / "maps/rtu.toml"), str(tmp_path / "tags.csv"))
    assert (bundled.mapping, bundled.tags) == ("telegraf", str(elsewhere))


def test_a_flag_adds_a_feed_unless_the_settings_have_it():
    network = network_at(HERE, feeds=[{"poll": "metar", "url": "http://127.0.0.1:1"}])
    feeds = with_polls(network, ["metar", "nws", "nws"]).settings.feeds
    assert [(f.poll, f.url) for f in feeds] == [("metar", "http://127.0.0.1:1"), ("nws", None)]
    with pytest.raises(InputError, match="Did you mean 'open-meteo'"):
        with_polls(network, ["openmeteo"])


@pytest.mark.parametrize(
    ("feed", "said"),
    [
        ({"poll": "open-meteo"}, "non-commercial"),
        ({"poll": "metar", "interval_s": 59}, "60 or more"),
        ({"poll": "nws", "interval_s": 10, "url": "http://API.Weather.GOV.:80/"}, "300 or more"),
        ({"poll": "open-meteo", "interval_s": 60, "url": "https://api.open-meteo.com"}, "300 or"),
    ],
)
def test_a_feed_that_would_break_a_services_terms_is_refused(feed, said):
    with pytest.raises(InputError, match=said):
        Pollers(network_at(HERE, feeds=[feed]))


@pytest.mark.parametrize("columns", [None, ("x", "y")])
def test_a_network_without_degrees_is_refused(columns):
    with pytest.raises(InputError, match="columns lon and lat"):
        with_checked_polls(network_at(HERE, columns), ["metar"])


def test_a_worker_refuses_the_flag_and_ignores_the_settings():
    network = network_at(HERE, None, kafka={"brokers": "a:1"}, feeds=[{"poll": "open-meteo"}])
    assert with_checked_polls(network, []) is network
    with pytest.raises(InputError, match="gridrisk connect"):
        with_checked_polls(network, ["metar"])


def test_a_network_too_wide_for_the_forecast_points_is_refused():
    places = [(lon, 40) for lon in range(-120, -70)]  # 85 km apart
    with pytest.raises(InputError, match=r"Set events\.station_range_km to \d+"):
        Pollers(network_at(places, feeds=[{"poll": "nws"}]))
