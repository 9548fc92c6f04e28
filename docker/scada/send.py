"""Sends invented currents for the tags in tags.csv, as Telegraf would: send.py BROKER TOPIC."""

import asyncio
import csv
import json
import math
import sys
import time
from pathlib import Path

from aiokafka import AIOKafkaProducer
from aiokafka.admin import AIOKafkaAdminClient, NewTopic

EVERY_S = 10


async def send(broker: str, topic: str) -> None:
    table = Path(__file__).with_name("tags.csv").read_text().splitlines()
    tags = [row["tag"] for row in csv.DictReader(table)]
    admin = AIOKafkaAdminClient(bootstrap_servers=broker)
    await admin.start()
    await admin.create_topics([NewTopic(topic, 1, 1)])  # one that exists stays as it is
    await admin.close()
    print(f"Sending invented currents to {topic}.", flush=True)
    async with AIOKafkaProducer(bootstrap_servers=broker) as producer:
        while True:
            now_s = int(time.time())
            for number, tag in enumerate(tags):
                current_a = round(200 + 50 * math.sin(now_s / 600 + number / 5), 1)
                fields = {tag: current_a, "Quality": "OK (0x0)"}
                metric = {"name": "opcua", "tags": {}, "fields": fields, "timestamp": now_s}
                await producer.send_and_wait(topic, json.dumps(metric).encode(), tag.encode())
            await asyncio.sleep(EVERY_S)


if __name__ == "__main__":
    asyncio.run(send(*sys.argv[1:]))
