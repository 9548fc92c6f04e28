"""Three Apache Kafka nodes on the loopback interface, which keep three copies of every topic."""

import secrets
from concurrent.futures import ThreadPoolExecutor

from confluent_kafka import KafkaException
from confluent_kafka.admin import AdminClient

from tests.support.kafka import JAVA, Broker, _fetch_jars, _run
from tests.support.processes import free_port, wait_until

NODES = 3
PROPERTIES = """\
process.roles=broker,controller
node.id={number}
log.dirs={data}
listeners=PLAINTEXT://{address},CONTROLLER://{controller}
advertised.listeners=PLAINTEXT://{address}
controller.listener.names=CONTROLLER
controller.quorum.voters={voters}
auto.create.topics.enable=false
default.replication.factor=3
min.insync.replicas=2
offsets.topic.num.partitions=1
group.initial.rebalance.delay.ms=0
group.min.session.timeout.ms=500
log.cleaner.dedupe.buffer.size=8388608
# A killed node keeps its partitions, and cannot register again, until its session has run out.
broker.session.timeout.ms=4000
broker.heartbeat.interval.ms=500
"""


class _Node(Broker):
    """A broker that is also one of the cluster's controllers."""

    def __init__(self, folder, number, controllers, cluster_id):
        super().__init__(folder)
        self._number, self._controllers, self._cluster_id = number, controllers, cluster_id

    def _command(self):
        java = [*JAVA, "-cp", _fetch_jars() / "*"]
        properties = self.folder / "server.properties"
        if not properties.exists():
            properties.write_text(
                PROPERTIES.format(
                    number=self._number,
                    data=(self.folder / "data").as_posix(),
                    address=self.address,
                    controller=self._controllers[self._number],
                    voters=",".join(f"{n}@{at}" for n, at in enumerate(self._controllers)),
                )
            )
            storage_tool = [*java, "kafka.tools.StorageTool"]
            _run([*storage_tool, "format", "--cluster-id", self._cluster_id, "-c", properties])
        return [*java, "kafka.Kafka", properties]


class BrokerCluster:
    """Stands in for a `Broker` during a `with` block. `nodes` is indexed by Kafka's node id."""

    def __init__(self, folder):
        controllers = [f"127.0.0.1:{free_port()}" for _ in range(NODES)]
        cluster_id = secrets.token_hex(11)
        self.nodes = [_Node(folder / f"node-{n}", n, controllers, cluster_id) for n in range(NODES)]
        self.address = ",".join(node.address for node in self.nodes)

    def __enter__(self):
        _fetch_jars()
        try:
            # No node answers until most of them run.
            with ThreadPoolExecutor(NODES) as threads:
                list(threads.map(_Node.start, self.nodes))
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        for node in self.nodes:
            node.kill()

    def partitions(self):
        """Each partition's leader, replicas and in-sync replicas, by topic and number."""
        admin = AdminClient({"bootstrap.servers": self.address, "log_level": 0})

        def topics():
            try:
                return admin.list_topics(timeout=5).topics
            except KafkaException:
                return None

        return {
            (name, number): partition
            for name, topic in wait_until(topics, 60, "the list of topics").items()
            for number, partition in topic.partitions.items()
        }

    def wait_in_sync(self):
        """After this, any one node may be lost."""

        def is_in_sync():
            return all(len(partition.isrs) == NODES for partition in self.partitions().values())

        wait_until(is_in_sync, 120, "three copies of every partition")
