"""Copies of connect are killed under load, and every event and dead letter still arrives."""

import itertools
import json
import os
import random
import threading
import time

import pytest

from riskcore.times import parse_time
from tests.support.connect import ConnectedCluster, telegraf
from tests.support.processes import wait_until

KILLS = int(os.environ.get("CONNECT_KILLS", "2"))  # raise it for a longer run
FIRST_S = 1_750_000_000
TAGS = "tag,device,quantity\nB1.I,B1,current_a\nB2.I,B2,current_a\nK11.POS,K11,state\n"
LARGEST = "max.message.bytes"


def message(number):
    """Its value, the device of its event if it has one, and whether it is dead-lettered."""
    time_s, amperes = FIRST_S + number, number % 600
    match number % 51:  # odd, so that every partition gets every kind
        case 7:
            return b'{"fields": {"B1.I": ', None, True
        case 13:
            return None, None, True
        case 19:
            return telegraf(time_s, "Bad (0x80000000)", **{"B1.I": amperes}), None, True
        case 23:
            return telegraf(time_s, **{"B1.I": "I/O Timeout", "B2.I": amperes}), "B2", True
        case 31:
            return telegraf(time_s, **{"K11.POS": 2}), "K11", False
        case 37:
            return telegraf(time_s, **{"not.listed": 1}), None, False
    device = f"B{1 + number % 2}"
    return telegraf(time_s, **{f"{device}.I": amperes}), device, False


class Load(threading.Thread):
    """Message n goes to partition n % 4, so its offset is n // 4."""

    def __init__(self, cluster):
        super().__init__(daemon=True)
        self.cluster, self.sent, self.ending = cluster, 0, threading.Event()

    def run(self):
        while not self.ending.wait(0.05):
            for partition in range(4):
                values = (message(self.sent + n)[0] for n in range(partition, 200, 4))
                self.cluster.produce("scada", values, partition=partition, flush=partition == 3)
            self.sent += 200


def seconds(time):
    return parse_time(time, "UTC") if isinstance(time, str) else time


@pytest.mark.timeout(300 + 30 * KILLS)
def test_no_event_or_dead_letter_is_lost_when_copies_are_killed(broker, two_feeders, tmp_path):
    (tmp_path / "tags.csv").write_text(TAGS)
    rng = random.Random(15)
    with ConnectedCluster(broker, two_feeders, tmp_path) as cluster:
        cluster.create("scada", 4)
        topic, load = cluster.topic("scada"), Load(cluster)
        flags = "--from", topic, "--mapping", "telegraf", "--tags", tmp_path / "tags.csv"
        copies = [cluster.connect(*flags), cluster.connect(*flags)]
        copies[0].wait_ready()
        load.start()
        # Half of the kills come while a topic refuses messages, so that some are surely unsent.
        for _, refusing in zip(
            range(KILLS), itertools.cycle(["loading", None, "dead-letter", None])
        ):
            victim = copies.pop(0)
            victim.process.wait_for(lambda v=victim: v.metric("connect_messages_total"), 120)
            if refusing:
                cluster.configure(refusing, LARGEST, 64)
                victim.process.wait_for(lambda v=victim: v.status("/readyz") == 503)
                time.sleep(0.7)  # longer than the interval between commits
            time.sleep(rng.uniform(0, 0.7))
            victim.process.kill()
            if refusing:
                cluster.configure(refusing, LARGEST, 1 << 20)
            copies.append(cluster.connect(*flags))
        load.ending.set()
        load.join()
        group = f"{topic}.telegraf.tags.csv"
        wait_until(lambda: cluster.uncommitted("scada", group) == 0, 120, "the last commit")
        events = [e for name in ("loading", "switching") for _, e in cluster.messages(name)]
        letters = [letter for _, letter in cluster.messages("dead-letter")]

    sent = [message(number) for number in range(load.sent)]
    wanted = {(FIRST_S + n, device) for n, (_, device, _) in enumerate(sent) if device}
    wanted_letters = {n for n, (*_, is_dead) in enumerate(sent) if is_dead}
    got = {(seconds(event["time"]), event["device"]) for event in events}
    got_letters = {4 * letter["offset"] + letter["partition"] for letter in letters}
    counts = {
        "kills": KILLS,
        "messages": load.sent,
        "events": (len(wanted), f"{len(events) - len(got)} repeated"),
        "dead letters": (len(wanted_letters), f"{len(letters) - len(got_letters)} repeated"),
    }
    print(json.dumps(counts))
    assert load.sent > 1000
    assert (len(wanted - got), len(wanted_letters - got_letters)) == (0, 0), "lost"
    assert (len(got - wanted), len(got_letters - wanted_letters)) == (0, 0), "invented"
    amperes = ((seconds(e["time"]), e["current_a"]) for e in events if e["type"] == "loading")
    assert all(value == (time_s - FIRST_S) % 600 for time_s, value in amperes)
