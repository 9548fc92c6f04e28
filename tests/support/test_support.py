"""The test rig's own promises."""

import os
import shutil
import subprocess
import sys

import pytest
from confluent_kafka import OFFSET_BEGINNING, Consumer, Producer, TopicPartition
from confluent_kafka.admin import AdminClient, NewTopic

from tests.support.processes import ROOT

SKIPS = {
    "in a test": "def test_it(): needs(False, 'no such part')",
    "by a mark": "@pytest.mark.skip(reason='no such part')\ndef test_it(): pass",
    "in a module": "needs(False, 'no such part')",
}


@pytest.mark.parametrize(("ci", "outcome"), [("true", "2 error"), ("", "3 skipped")])
def test_a_skip_fails_only_in_ci(ci, outcome, tmp_path):
    shutil.copy(ROOT / "tests" / "conftest.py", tmp_path)
    imports = "import pytest\nfrom tests.support.requirements import needs\n"
    for number, body in enumerate(SKIPS.values()):
        (tmp_path / f"test_{number}.py").write_text(imports + body)
    done = subprocess.run(
        [sys.executable, "-m", "pytest", "-rsfE", "--continue-on-collection-errors"],
        cwd=tmp_path,
        env=os.environ | {"CI": ci, "PYTHONPATH": str(ROOT)},
        capture_output=True,
        text=True,
    )
    assert outcome in done.stdout
    assert "no such part" in done.stdout
    assert done.returncode == (1 if ci else 0)


def round_trip(client, topic):
    admin = AdminClient(client)
    admin.create_topics([NewTopic(topic, 1, 1)])[topic].result(30)
    producer = Producer(client)
    producer.produce(topic, b"hello")
    assert producer.flush(30) == 0
    consumer = Consumer(client | {"group.id": topic, "enable.auto.commit": False})
    try:
        consumer.assign([TopicPartition(topic, 0, OFFSET_BEGINNING)])
        return consumer.poll(30).value()
    finally:
        consumer.close()


def test_the_sasl_listener_takes_the_generated_password(broker):
    client = {
        "bootstrap.servers": broker.sasl_address,
        "security.protocol": "SASL_PLAINTEXT",
        "sasl.mechanism": "PLAIN",
        "sasl.username": broker.sasl_user,
        "sasl.password": broker.sasl_password,
    }
    assert round_trip(client, "rig-sasl") == b"hello"
