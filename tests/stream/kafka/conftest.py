import pytest
from confluent_kafka.admin import AdminClient

from tests.support.requirements import needs


@pytest.fixture
def admin(broker):
    needs(broker.is_apache, "Tansu lacks transactions, ACLs or the deletion of records")
    return AdminClient({"bootstrap.servers": broker.address, "log_level": 0})
