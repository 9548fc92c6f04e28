"""Events through a real broker and a real worker give what a replay gives."""

import json
import time

import pytest
from confluent_kafka import TopicPartition
from confluent_kafka.admin import AdminClient, ConfigResource

from tests.support.processes import free_port, run_gridrisk, wait_until
from tests.support.workers import (
    Cluster,
    assert_same_alerts,
    assert_same_rows,
    eventually,
    replayed,
    replayed_alerts,
)

# The last event before 17:35, the time of the reference figure; nothing changes in between.
PEAK = "2020-08-04T17:31:00Z"


def test_isaias_gives_the_replays_rows_on_the_api_and_the_topic(broker, shared_data, tmp_path):
    network = shared_data / "networks" / "rbts-bus6"
    storm = shared_data / "events" / "isaias-rbts-bus6.jsonl"
    lines = storm.read_text().splitlines()
    times = [json.loads(line)["time"] for line in lines]
    rise, fall = tmp_path / "rise.jsonl", tmp_path / "fall.jsonl"
    rise.write_text("\n".join(line for line, at in zip(lines, times, strict=True) if at <= PEAK))
    fall.write_text("\n".join(line for line, at in zip(lines, times, strict=True) if at > PEAK))

    with Cluster(broker, network, tmp_path, "--clock", "event") as cluster:
        cluster.publish(rise)
        worker = cluster.start().wait_ready()
        at_peak = replayed(network, [storm], PEAK)
        assert worker.rows() == at_peak
        assert (at_peak[0]["device"], at_peak[0]["level"]) == ("L35", "critical")
        assert at_peak[0]["risk"] == pytest.approx(0.012307, abs=5e-7)
        eventually(lambda: assert_same_rows(cluster.topic_rows(), at_peak, rel=1e-6))

        cluster.publish(fall)
        at_end = replayed(network, [storm], max(times))
        wait_until(lambda: worker.rows() == at_end, what="the last rows")
        eventually(lambda: assert_same_rows(cluster.topic_rows(), at_end, rel=1e-6))
        assert cluster.messages("dead-letter") == []
        alerts = replayed_alerts(network, storm)
        eventually(lambda: assert_same_alerts(cluster.alerts(), alerts))
        assert worker.process.stop(10) == 0

        group = cluster.consumer(f"{cluster.prefix}.workers")
        loading = [TopicPartition(f"{cluster.prefix}.loading", number) for number in range(6)]

        def committed():
            return sum(max(part.offset, 0) for part in group.committed(loading, 20))

        assert committed() == sum('"loading"' in line for line in lines)
        assert replayed(network, [], PEAK, *cluster.kafka_flags) == at_peak
        assert committed() == sum('"loading"' in line for line in lines)
        group.close()


def test_bad_events_are_dead_lettered_and_switching_leaves_tombstones(
    broker, two_feeders, tmp_path
):
    events = two_feeders / "events.jsonl"
    reading = {"time": "2025-07-15T13:00:00Z", "device": "nobody", "load_ratio": 1}
    with Cluster(broker, two_feeders, tmp_path, "--clock", "event") as cluster:
        worker = cluster.start().wait_ready()
        assert worker.rows() == []
        cluster.produce("loading", [b"\xff{", None, reading])
        cluster.produce("weather", [{"time": "2025-07-15T13:00:00Z", "zone": "x", "wind_ms": 3}])
        cluster.produce("loading", [reading | {"device": "T11", "load_ratio": 0.1}])
        wait_until(worker.rows, what="the first rows")
        eventually(lambda: assert_same_rows(cluster.topic_rows(), worker.rows()))
        assert "K12" in dict(cluster.messages("risk"))

        cluster.publish(events)
        expected = replayed(two_feeders, [events], "2025-07-15T14:21:00Z")
        wait_until(lambda: worker.rows() == expected, what="the replay's rows")
        eventually(lambda: assert_same_rows(cluster.topic_rows(), expected, rel=1e-6))
        assert dict(cluster.messages("risk"))["K12"] is None

        letters = [letter for _, letter in cluster.messages("dead-letter")]
        assert sorted((letter["code"], letter["value"][:5]) for letter in letters) == [
            ("bad_json", ""),
            ("bad_json", "\\xff{"),
            ("unknown_device", '{"tim'),
            ("unknown_zone", '{"tim'),
        ]
        assert any("'nobody'" in letter["reason"] for letter in letters)
        assert list(tmp_path.glob("worker-*/*")) == []

        admin = AdminClient({"bootstrap.servers": broker.address})
        resource = ConfigResource("topic", f"{cluster.prefix}.risk")
        configs = admin.describe_configs([resource])[resource].result(20)
        assert configs["cleanup.policy"].value == "compact"


def test_the_wall_clock_expires_a_report_with_no_further_event(broker, two_feeders, tmp_path):
    with Cluster(broker, two_feeders, tmp_path) as cluster:
        worker = cluster.start().wait_ready()

        def storm_shares():
            rows = [row for key, row in cluster.messages("risk") if key == "L11"]
            return [row["causes"]["storm"] > 0 for row in rows]

        wait_until(storm_shares, what="the first row")
        nearly_expired_s = time.time() - 3 * 3600 + 4
        cluster.produce("weather", [{"time": nearly_expired_s, "zone": "north", "wind_ms": 30}])
        wait_until(lambda: storm_shares() == [False, True, False], what="a rise and a fall")
        assert worker.status("/healthz") == 200


@pytest.mark.parametrize("command", ["publish", "replay"])
def test_a_broker_that_is_away_is_one_clear_error(command, two_feeders):
    events = [two_feeders / "events.jsonl"] if command == "publish" else []
    done = run_gridrisk(command, two_feeders, *events, "--kafka", f"127.0.0.1:{free_port()}")
    assert done.returncode == 2
    assert "that the broker is running" in done.stderr
    assert len(done.stderr.splitlines()) == 1


def test_history_read_on_the_wall_clock_is_there_on_the_event_clock(broker, two_feeders, tmp_path):
    events = two_feeders / "events.jsonl"
    with Cluster(broker, two_feeders, tmp_path) as cluster:
        cluster.publish(events)
        assert cluster.start().wait_ready().process.stop() == 0
        worker = cluster.start("--clock", "event").wait_ready()
        assert worker.rows() == replayed(two_feeders, [events], "2025-07-15T14:21:00Z")
