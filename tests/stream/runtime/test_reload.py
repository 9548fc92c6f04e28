"""Changed files are taken up with the state intact, by both modes; bad ones are refused."""

import shutil
import signal
from contextlib import ExitStack

import pytest

from tests.support.processes import wait_until
from tests.support.workers import Cluster, assert_same_rows, embedded, eventually, replayed

LAST = "2025-07-15T14:21:00Z"
QUICK = {"GRIDRISK_SERVER__RELOAD_CHECK_S": "0.1"}


@pytest.mark.parametrize("on_kafka", [False, True])
def test_reloading(on_kafka, two_feeders, tmp_path, request):
    grid = shutil.copytree(two_feeders, tmp_path / "grid")
    events, devices = grid / "events.jsonl", grid / "devices.csv"
    with ExitStack() as stack:
        if on_kafka:
            broker = request.getfixturevalue("broker")
            cluster = stack.enter_context(
                Cluster(broker, grid, tmp_path, "--clock=event", env=QUICK)
            )
            cluster.publish(events)
            api = cluster.start().wait_ready()
        else:
            api = stack.enter_context(embedded(grid, tmp_path, "--clock=event", env=QUICK))
            api.post(*events.read_text().splitlines())
        before, alerts = api.rows(), {alert["id"] for alert in api.get("/api/v1/alerts")}
        header, *rows = devices.read_text().splitlines()

        def warnings():
            return " ".join(api.get("/api/v1/status")["warnings"])

        devices.write_text("\n".join([header, *rows, "X,teapot,a0,x,,,,,,,north"]))
        wait_until(lambda: "teapot" in warnings(), what="the refusal")
        assert (api.rows(), api.status("/readyz")) == (before, 200)
        assert b"gridrisk_reload_refused 1" in api.request("/metrics")[2]

        # Other row numbers, a device with an alert renamed, and other settings.
        devices.write_text("\n".join([header, *reversed(rows)]).replace("L12,", "L99,"))
        (grid / "settings.toml").write_text("horizon_h = 2")
        expected = replayed(grid, [events], LAST)
        assert expected != before
        wait_until(lambda: api.rows() == expected, what="the new network's rows")
        # A worker cannot tell a renamed device from one that only another worker knows.
        assert "L12" in warnings() if on_kafka else warnings() == ""
        removed = {name for name in alerts if ":L12:" in name}
        assert len(removed) == 1
        assert {alert["id"] for alert in api.get("/api/v1/alerts")} == alerts - removed
        if on_kafka:
            eventually(lambda: assert_same_rows(cluster.topic_rows(), expected, rel=1e-6))
            last = cluster.alerts()[-1]
            assert ({last["id"]}, last["action"], last["reason"]) == (
                removed,
                "clear",
                "not_scored",
            )


def test_sighup_reloads_and_a_setting_that_needs_a_restart_is_refused(two_feeders, tmp_path):
    config = tmp_path / "site.toml"
    config.write_text("[server]\nreload_check_s = 0")
    with embedded(two_feeders, tmp_path, "--config", config) as api:
        config.write_text("horizon_h = 3\n[server]\nreload_check_s = 0")
        api.process.send_signal(signal.SIGHUP)
        wait_until(lambda: api.get("/api/v1/status")["horizon_h"] == 3)
        config.write_text('[server]\nclock = "event"')
        api.process.send_signal(signal.SIGHUP)
        wait_until(lambda: "server.clock" in str(api.get("/api/v1/status")["warnings"]))
        assert api.get("/api/v1/status")["horizon_h"] == 3
