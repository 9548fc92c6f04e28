"""With three brokers, the loss of one changes no result."""

from riskcore.times import parse_time
from tests.support.cluster import BrokerCluster
from tests.support.storm_feed import StormFeed, assert_equal_to_replay
from tests.support.workers import LONG_SESSION, Cluster


def test_killing_a_leader_changes_neither_the_rows_nor_the_alerts(broker, tmp_path):
    with (
        BrokerCluster(tmp_path) as brokers,
        Cluster(brokers, "demo", tmp_path, "--clock=event", env=LONG_SESSION) as cluster,
    ):
        worker = cluster.start().wait_ready()
        with StormFeed(cluster, pause_s=0.02) as feed:
            feed.flow_for(hours=2)
            brokers.wait_in_sync()
            before, alerts_topic = brokers.partitions(), (f"{cluster.prefix}.alerts", 0)
            leader = before[alerts_topic].leader
            led = {topic for (topic, _), part in before.items() if part.leader == leader}
            assert {f"{cluster.prefix}.{n}" for n in ("loading", "risk", "internal.state")} <= led
            brokers.nodes[leader].kill()
            killed_at_s = feed.sent[-1]["time"]
            feed.flow_for(hours=4)
            rows, alerts = feed.finish()

        assert_equal_to_replay(cluster, [worker], rows, alerts)
        assert brokers.partitions()[alerts_topic].leader != leader
        times_s = [parse_time(alert["time"]) for alert in alerts]
        assert min(times_s) < killed_at_s < max(times_s)
        assert "Traceback" not in worker.process.log
        assert cluster.logged_faults() == {}
