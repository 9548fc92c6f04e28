"""The embedded mode, as a real process."""

import json

import pytest

from tests.support.monitors import TWO_FEEDERS
from tests.support.processes import run_gridrisk
from tests.support.workers import embedded, replayed

EVENTS = TWO_FEEDERS / "events.jsonl"
BEFORE_SWITCHING = EVENTS.read_text().splitlines()[:7]


@pytest.fixture(scope="module")
def api(tmp_path_factory):
    with embedded(TWO_FEEDERS, tmp_path_factory.mktemp("api"), "--clock", "event") as api:
        assert api.rows() == []
        assert api.post(*BEFORE_SWITCHING) == (
            200,
            {"accepted": 7, "rejected": 0, "readings": 4, "rejections": []},
        )
        yield api


def test_posted_events_give_the_replays_rows(api):
    expected = replayed(TWO_FEEDERS, [EVENTS], "2025-07-15T13:55:00Z")
    assert api.get("/api/v1/risk") == expected
    assert api.get("/api/v1/risk?limit=3") == expected[:3]
    assert api.get("/api/v1/risk?feeder=B2") == [row for row in expected if row["feeder"] == "B2"]
    headers = api.request("/api/v1/risk")[1]
    assert (headers["Gridrisk-Share"], headers["Gridrisk-Stale"]) == ("whole", "false")


def test_a_device_tells_who_loses_supply_and_how_it_comes_back(api):
    cable = api.get("/api/v1/devices/C11")
    assert cable["conditions"]["weather"]["wind_ms"] == 21
    # The tie's 500 kW takes P13 (270 kW) but not P12 (430 kW) as well.
    assert [
        (load["load"], load["outcome"], load["duration_h"], load["tie"])
        for load in cable["outage"]["loads"]
    ] == [("P12", "repair", 8, None), ("P13", "transfer", 1.5, "TIE"), ("P11", "repair", 8, None)]
    assert [group["customers"] for group in cable["outage"]["restoration"]] == [123, 85]
    assert (cable["outage"]["customers"], cable["outage"]["critical_customers"]) == (208, 3)
    assert api.get("/api/v1/devices/C21")["conditions"]["works"] == ["dig-1"]
    assert api.get("/api/v1/devices/T21")["conditions"]["loading"] is None
    tie = api.get("/api/v1/devices/TIE")
    assert (tie["scored"], tie["state"], "risk" in tie) == (False, "open", False)


def test_rejected_lines_are_named(api):
    status, answer = api.post(BEFORE_SWITCHING[0], "", "{oops")
    assert (status, answer["accepted"], answer["rejections"][0]["line"]) == (200, 1, 3)
    assert api.post("{oops")[0] == 400
    assert b'gridrisk_rejected_events_total{reason="bad_json"} 2' in api.request("/metrics")[2]


@pytest.mark.parametrize(
    ("path", "status"),
    [
        ("/api/v1/risk?limit=-1", 400),
        ("/api/v1/risk?feeder=none", 404),
        ("/api/v1/devices/none", 404),
        ("/none", 404),
    ],
)
def test_errors_are_json(api, path, status):
    found, _, body = api.request(path)
    assert (found, list(json.loads(body))) == (status, ["error"])


def test_a_port_in_use_is_a_clear_error(api):
    done = run_gridrisk("serve", TWO_FEEDERS, "--port", api.port)
    assert (done.returncode, "Choose another --port" in done.stderr) == (2, True)
