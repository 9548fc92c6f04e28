"""`serve --state` as a real process: killed, doubled, and short of disk."""

import json
import resource
import shutil
import time
import urllib.error
import urllib.request
from contextlib import contextmanager

import pytest

from tests.support.monitors import TWO_FEEDERS
from tests.support.processes import free_port, run_gridrisk, running_gridrisk

pytestmark = pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux")


@contextmanager
def server(tmp_path, *args):
    port = free_port()

    def ask(route, *events):
        body = "\n".join(json.dumps({"time": time.time() - 2} | event) for event in events)
        url = f"http://127.0.0.1:{port}/api/v1/{route}"
        with urllib.request.urlopen(url, body.encode() or None, timeout=60) as answer:
            return json.load(answer)

    env = {"GRIDRISK_ALERTS__ON_DELAY_S": "0"}
    with running_gridrisk("serve", *args, "--port", port, log=tmp_path / "log", env=env) as process:
        process.wait_for(lambda: ask("status"))
        yield process, ask


def codes(ask):
    return {finding["code"] for finding in ask("status")["findings"]}


def opened(device):
    return {"type": "switching", "device": device, "state": "open"}


def test_a_killed_server_loses_nothing_and_leaves_no_lock(tmp_path):
    folder = shutil.copytree(TWO_FEEDERS, tmp_path / "grid")
    state = folder / "devices.db"
    with server(tmp_path, folder, "--state", state) as (process, ask):
        assert "state_in_memory" not in codes(ask)
        second = run_gridrisk("serve", folder, "--state", state, "--port", free_port())
        assert second.returncode == 2
        assert "Another server" in second.stderr

        ask("events", {"type": "weather", "zone": "north", "gust_ms": 30})
        alerts = process.wait_for(lambda: ask("alerts"))
        ask("events", opened("R22"))
        process.kill()
    with server(tmp_path, folder, "--state", state) as (process, ask):
        assert {each["id"] for each in ask("alerts")} >= {each["id"] for each in alerts}
        assert "unsupplied" in codes(ask)
        replay = run_gridrisk("replay", folder, state, "--at", time.time(), "--format", "csv")
        assert "T21" in replay.stdout
        assert "T22" not in replay.stdout
        assert "Reloaded" not in process.log


def test_a_failed_write_is_not_answered_200(tmp_path):
    args = TWO_FEEDERS, "--state", tmp_path / "state.db"
    with server(tmp_path, *args) as (process, ask):
        limits = resource.prlimit(process.pid, resource.RLIMIT_FSIZE)
        resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (4096, limits[1]))
        with pytest.raises(urllib.error.HTTPError, match="503") as refusal:
            ask("events", opened("R22"))
        refusal.value.close()
        assert "state_not_saved" in codes(ask)
        resource.prlimit(process.pid, resource.RLIMIT_FSIZE, limits)
        ask("events", {"type": "loading", "device": "T13", "load_ratio": 0.5})
        assert "state_not_saved" not in codes(ask)
        process.kill()
    with server(tmp_path, *args) as (_, ask):
        assert "unsupplied" in codes(ask)


def test_without_a_file_a_finding_says_so(tmp_path):
    with server(tmp_path, TWO_FEEDERS) as (_, ask):
        assert "state_in_memory" in codes(ask)


@pytest.mark.parametrize(
    ("name", "with_kafka", "words"),
    [("state.db", True, "embedded mode"), ("nodes.csv", False, "taken for a table")],
)
def test_refusals(tmp_path, name, with_kafka, words):
    kafka = ["--kafka", f"127.0.0.1:{free_port()}"] if with_kafka else []
    result = run_gridrisk("serve", TWO_FEEDERS, "--state", tmp_path / name, *kafka)
    assert result.returncode == 2
    assert words in " ".join(result.stderr.split())
    assert not list(tmp_path.iterdir())
