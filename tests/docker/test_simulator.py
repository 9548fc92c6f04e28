import json
from itertools import islice

import pytest

from riskcore.network.reader import read_network
from riskcore.times import parse_time
from stream.demo.live import live_steps
from stream.demo.storm import Storm
from tests.support.processes import free_port, run_gridrisk

START_S = parse_time("2025-10-21T09:17:03Z", "UTC")


def test_the_script_is_sped_up_and_dated_from_its_start():
    steps = list(islice(live_steps(Storm(read_network("demo")), START_S, 60), 16))
    assert [due_s - START_S for due_s, _ in steps] == list(range(0, 80, 5))
    for due_s, messages in steps:
        assert {parse_time(json.loads(message)["time"], "UTC") for message in messages} == {due_s}
    events = [json.loads(message) for _, messages in steps for message in messages]
    # The first works last from hour 0.25 to hour 2.
    [works] = [event for event in events if event["type"] == "construction"]
    assert (works["start"], works["end"]) == ("2025-10-21T09:17:18Z", "2025-10-21T09:19:03Z")


def test_the_broker_is_never_taken_from_the_settings():
    done = run_gridrisk(
        "storm", "demo", env={"GRIDRISK_KAFKA__BROKERS": f"127.0.0.1:{free_port()}"}
    )
    assert done.returncode == 2
    assert "Missing option '--kafka'" in done.stderr


@pytest.mark.parametrize(
    ("flag", "value"), [("--speed", 0), ("--speed", "nan"), ("--duration", -1)]
)
def test_bad_numbers_are_refused(flag, value):
    done = run_gridrisk("storm", "demo", "--kafka", f"127.0.0.1:{free_port()}", flag, value)
    assert done.returncode == 2
    assert f"Invalid value for {flag}" in done.stderr
