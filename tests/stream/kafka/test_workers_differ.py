"""What every worker of a group must know: that they differ, and that an event was rejected."""

import shutil
import signal
import time

import pytest

from riskcore import Settings, read_network
from stream.kafka.fingerprint import fingerprint
from stream.settings import ServiceSettings
from tests.stream.kafka.test_scale_out import OVERLOADED, load_all, shares, write_grid
from tests.support.kafka import findings
from tests.support.processes import wait_until
from tests.support.workers import Cluster, assert_same_rows, eventually

ENV = {"GRIDRISK_ALERTS__OVERLOAD_ON_DELAY_S": "1", "GRIDRISK_SERVER__RELOAD_CHECK_S": "0"}


def wait_for_even_shares(*workers):
    wait_until(lambda: all(shares(worker) == 3 for worker in workers), 60, "even shares")


@pytest.mark.usefixtures("admin")
def test_rows_and_alerts_stay_until_the_workers_agree(broker, tmp_path):
    old = write_grid(tmp_path / "old", lines=3)
    new = shutil.copytree(old, tmp_path / "new")
    (new / "devices.csv").write_text((old / "devices.csv").read_text().replace("-0,o", "-new,o"))
    with Cluster(broker, old, tmp_path, env=ENV) as cluster:
        first = cluster.start().wait_ready()
        load_all(cluster, 1.2)
        wait_until(lambda: len(cluster.alerts()) == 8, what="the alerts")
        raised = cluster.alerts()

        def join_with_the_new_network():
            cluster.network = new
            worker = cluster.start()
            wait_for_even_shares(first, worker)
            wait_until(
                lambda: all(
                    "another network" in findings(w, "workers_differ") for w in (first, worker)
                )
            )
            wait_until(lambda: any("new" in row["device"] for row in cluster.topic_rows()))
            return worker

        second = join_with_the_new_network()
        assert "-0" in findings(second, "network_shrank")
        assert 0 < len(first.get("/api/v1/alerts")) < 8
        assert second.process.stop(10) == 0
        wait_until(lambda: shares(first) == 6 and not findings(first, "workers_differ"))
        assert {a["id"] for a in first.get("/api/v1/alerts")} == {a["id"] for a in raised}
        assert first.get("/api/v1/devices/L0-0")["conditions"]["loading"]["load_ratio"] == 1.2
        assert cluster.alerts() == raised
        assert not [key for key, row in cluster.messages("risk") if key in OVERLOADED and not row]
        eventually(lambda: assert_same_rows(cluster.topic_rows(), first.rows(), rel=1e-6))

        second = join_with_the_new_network()
        shutil.copy(new / "devices.csv", old)
        first.process.send_signal(signal.SIGHUP)
        wait_until(lambda: not any(findings(w, "workers_differ") for w in (first, second)))
        wait_until(lambda: len(cluster.alerts()) == 16, what="the alerts' end")
        assert {(a["id"], a["reason"]) for a in cluster.alerts()[8:]} == {
            (a["id"], "not_scored") for a in raised
        }
        eventually(
            lambda: assert_same_rows(cluster.topic_rows(), first.rows() + second.rows(), rel=1e-6)
        )


@pytest.mark.usefixtures("admin")
def test_a_rejected_switching_event_shows_in_every_worker_and_after_a_restart(broker, tmp_path):
    with Cluster(broker, write_grid(tmp_path / "grid", lines=3), tmp_path, env=ENV) as cluster:
        workers = cluster.start(), cluster.start(env={"GRIDRISK_HORIZON_H": "2"})
        wait_for_even_shares(*workers)
        cluster.produce("switching", [{"time": time.time(), "device": "B99", "state": "open"}])
        wait_until(lambda: all("B99" in findings(w, "rejected_switching") for w in workers))
        wait_until(
            lambda: all("with other settings" in findings(w, "workers_differ") for w in workers)
        )
        for worker in workers:
            assert worker.process.stop(10) == 0
        for server in (cluster.start(), cluster.start("--read-only")):
            assert "B99" in findings(server.wait_ready(), "rejected_switching")
            wait_until(lambda s=server: not findings(s, "workers_differ"))
        assert len(cluster.messages("dead-letter")) == 1  # so it was restored, and not read again


def test_a_fingerprint_follows_only_what_changes_the_results(two_feeders, tmp_path):
    folder = shutil.copytree(two_feeders, tmp_path / "another-name")
    original = fingerprint(read_network(two_feeders, Settings()))
    for table in ("devices", "loads"):
        header, *rows = (folder / f"{table}.csv").read_text().splitlines()
        (folder / f"{table}.csv").write_text("\n".join([header, *reversed(rows)]))
    local = ServiceSettings(server={"port": 1}, kafka={"save_interval_s": 1})
    assert fingerprint(read_network(folder, local)) == original
    assert fingerprint(read_network(folder, ServiceSettings(alerts={"deadband": 0.1}))) != original
    (folder / "loads.csv").write_text("\n".join([header, *rows[1:]]))
    assert fingerprint(read_network(folder, Settings())) != original
