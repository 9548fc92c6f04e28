"""What the soak test does to workers and brokers. The seed fixes the order, targets and pauses."""

import random
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

from tests.support.processes import is_listening

KILL, REBALANCE = "worker kill", "rebalance"
BROKER_KILL, BROKER_STOP = "broker restart after SIGKILL", "broker restart after SIGTERM"
# Of every 20: 8 worker kills, 10 rebalances and 2 broker restarts.
ROUND = [KILL, REBALANCE] * 8 + [REBALANCE, REBALANCE, BROKER_KILL, BROKER_STOP]
FEWEST_WORKERS, MOST_WORKERS = 2, 4
LONGEST_PAUSE_S = 1.5


class Disruptor:
    """Keeps some workers running during a `with` block, and disrupts them and their brokers."""

    def __init__(self, cluster, seed):
        self._cluster, self._chance = cluster, random.Random(seed)
        self._thread, self._restart = ThreadPoolExecutor(1), None
        self.workers, self.counts = [], Counter()

    def __enter__(self):
        for _ in range(FEWEST_WORKERS + 1):
            self._start_worker()
        self._cluster.wait_shared(self.workers)
        return self

    def __exit__(self, *_):
        # A node that is still starting would outlive the cluster.
        self._thread.shutdown()

    def run(self, count):
        """Yields each disruption's name once it is done."""
        chance, kinds = self._chance, []
        while len(kinds) < count:
            kinds += chance.sample(ROUND, len(ROUND))
        for kind in kinds[:count]:
            # Half of them strike workers that are scoring. The others may strike a recovery.
            if chance.random() < 0.5:
                self._cluster.wait_shared(self.workers)
            time.sleep(chance.uniform(0, LONGEST_PAUSE_S))
            name = self._disrupt(kind)
            self.counts[name] += 1
            yield name

    def settle(self):
        self._wait_for_brokers()
        self._cluster.wait_shared(self.workers)

    def _disrupt(self, kind):
        if kind == KILL:
            self._take_worker().kill()
            self._start_worker()
        elif kind == REBALANCE:
            if len(self.workers) <= self._chance.randrange(FEWEST_WORKERS, MOST_WORKERS):
                self._start_worker()
                return "worker join"
            process = self._take_worker()
            assert process.stop() == 0, f"a worker did not leave in good order:\n{process.log}"
            return "worker leave"
        else:
            self._wait_for_brokers()
            node = self._chance.choice(self._cluster.broker.nodes)
            node.kill() if kind == BROKER_KILL else node.stop()
            # Workers are disrupted meanwhile.
            self._restart = self._thread.submit(node.start)
        return kind

    def _wait_for_brokers(self):
        """With two nodes away, Kafka itself takes no events."""
        if self._restart:
            self._restart.result()
        self._cluster.broker.wait_in_sync()

    def _start_worker(self):
        # With rare saves, a kill falls between alerts being sent and their state being saved.
        saves = {"GRIDRISK_KAFKA__SAVE_INTERVAL_S": self._chance.choice(["0.2", "2", "600"])}
        self.workers.append(self._cluster.start(env=saves))

    def _take_worker(self):
        """It has begun to serve: to end a process that is still loading would test nothing."""
        worker = self.workers.pop(self._chance.randrange(len(self.workers)))
        worker.process.wait_for(lambda: is_listening(worker.port), 120, "a worker's start")
        return worker.process
