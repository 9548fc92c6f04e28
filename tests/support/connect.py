"""Copies of `gridrisk connect` beside a cluster's workers, and the topics that they read."""

import re

from confluent_kafka import KafkaException, TopicPartition
from confluent_kafka.admin import (
    AdminClient,
    AlterConfigOpType,
    ConfigEntry,
    ConfigResource,
    NewTopic,
)
from prometheus_client.parser import text_string_to_metric_families

from tests.support.processes import free_port, running_gridrisk, wait_until
from tests.support.workers import Api, Cluster


def telegraf(time_s, quality="OK (0x0)", **fields):
    """As Telegraf writes what its OPC UA input has read."""
    fields |= {"Quality": quality}
    return {"fields": fields, "name": "opcua", "tags": {"host": "gateway"}, "timestamp": time_s}


class Connector(Api):
    """One running copy."""

    def metric(self, name, **labels):
        """The sum of the samples that have these labels."""
        families = text_string_to_metric_families(self.request("/metrics")[2].decode())
        return sum(
            sample.value
            for family in families
            for sample in family.samples
            if sample.name == f"gridrisk_{name}" and labels.items() <= sample.labels.items()
        )

    def wait_logged(self, pattern):
        return self.process.wait_for(lambda: re.search(pattern, self.process.log), 90, pattern)


class ConnectedCluster(Cluster):
    """Source topics are named like the others, so `produce` and `messages` serve for them too."""

    def __enter__(self):
        self.admin = AdminClient({"bootstrap.servers": self.broker.address, "log_level": 0})
        return super().__enter__()

    def topic(self, name):
        return f"{self.prefix}.{name}"

    def create(self, name, partitions=1, **config):
        topic = NewTopic(self.topic(name), partitions, config=config)
        self.admin.create_topics([topic])[topic.topic].result(60)
        wait_until(lambda: topic.topic in self.admin.list_topics(timeout=30).topics)

    def configure(self, name, setting, value):
        entry = ConfigEntry(setting, str(value), incremental_operation=AlterConfigOpType.SET)
        resource = ConfigResource("topic", self.topic(name), incremental_configs=[entry])
        self.admin.incremental_alter_configs([resource])[resource].result(60)

    def connect(self, *flags, env=None, port=None):
        """A copy in an empty folder of its own. It may not be ready yet."""
        number = free_port()
        home = self.folder / f"connect-{number}"
        home.mkdir()
        listening = ("--port", number) if port is None else port
        command = "connect", self.network, *self.kafka_flags, *listening, *flags
        log = self.folder / f"connect-{number}.log"
        running = running_gridrisk(*command, log=log, env=self.env | (env or {}), cwd=home)
        return Connector(number, self.enter_context(running))

    def uncommitted(self, name, group):
        """How many offsets of a source topic lie beyond what a feed's group has committed."""
        topic, consumer = self.topic(name), self.consumer(f"{self.prefix}.connect.{group}")
        try:
            numbers = consumer.list_topics(topic, timeout=20).topics[topic].partitions
            parts = consumer.committed([TopicPartition(topic, n) for n in numbers], 20)
            return sum(consumer.get_watermark_offsets(p, 20)[1] - max(p.offset, 0) for p in parts)
        except KafkaException as error:
            raise OSError(error) from None
        finally:
            consumer.close()
