"""SASL and TLS against Apache Kafka."""

import pytest

from tests.support.kafka import kafka_env
from tests.support.processes import run_gridrisk, wait_until
from tests.support.workers import Cluster, replayed


@pytest.fixture
def logins(broker):
    user = {"sasl_username": broker.sasl_user, "sasl_password": broker.sasl_password}
    tls = {"tls": True, "tls_ca_file": broker.ca_file, "tls_cert_file": broker.cert_file}
    return {
        "plain": (broker.sasl_address, user | {"sasl_mechanism": "PLAIN"}),
        "tls": (broker.tls_address, user | tls | {"sasl_mechanism": "SCRAM-SHA-512"}),
    }


@pytest.mark.parametrize("kind", ["plain", "tls"])
def test_publish_and_serve_log_in(kind, logins, broker, two_feeders, tmp_path):
    (address, keys), events = logins[kind], two_feeders / "events.jsonl"
    with Cluster(broker, two_feeders, tmp_path, "--clock=event", env=kafka_env(**keys)) as cluster:
        cluster.kafka_flags = "--kafka", address, "--topic-prefix", cluster.prefix
        done = run_gridrisk("publish", two_feeders, events, *cluster.kafka_flags, env=cluster.env)
        assert done.returncode == 0, done.stderr
        worker = cluster.start().wait_ready()
        assert worker.rows() == replayed(two_feeders, [events], "2025-07-15T14:21:00Z")
        shown = [str(worker.request(path)[2]) for path in ("/metrics", "/api/v1/status")]
        assert broker.sasl_password not in "".join([worker.process.log, *shown])


def test_a_wrong_password_is_explained_and_never_shown(logins, broker, two_feeders, tmp_path):
    address, keys = logins["plain"]
    env = kafka_env(**keys | {"sasl_password": "not-the-password"})
    with Cluster(broker, two_feeders, tmp_path, "--kafka", address, env=env) as cluster:
        worker = cluster.start()
        wait_until(lambda: b"Authentication" in worker.request("/readyz")[2], what="the reason")
        assert "not-the-password" not in worker.process.log + str(worker.request("/readyz")[2])
        assert worker.process.stop(10) == 0


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"tls_ca_file": None}, "certificate verify failed"),
        ({"tls_ca_file": "absent.pem"}, "kafka.tls_ca_file"),
        ({"sasl_username": None}, "give all of"),
    ],
)
def test_faulty_security_settings_are_one_clear_error(change, words, logins, broker, two_feeders):
    address, keys = logins["tls"]
    env = kafka_env(**{key: value for key, value in (keys | change).items() if value})
    done = run_gridrisk("replay", two_feeders, "--kafka", address, env=env)
    assert (done.returncode, words in done.stderr) == (2, True), done.stderr
    assert broker.sasl_password not in done.stderr
