import pytest
from confluent_kafka.admin import AdminClient


@pytest.fixture
def admin(broker):
    return AdminClient({"bootstrap.servers": broker.address, "log_level": 0})
