"""The worker's job as one would first write it in Faust: a Record and an agent.

It scores each reading and, like the worker, publishes the changed rows once a second.
Run as `python -m benchmarks.faust_peer NETWORK BROKER PREFIX`.
"""

import math
import sys
from collections.abc import AsyncIterable
from datetime import datetime
from typing import Any

import faust

from riskcore import read_network, score


class Loading(faust.Record, serializer="json"):  # type: ignore[misc,call-arg]
    time: str
    device: str = ""
    load_ratio: float = 0.0
    devices: list[str] = []  # noqa: RUF012
    load_ratios: list[float] = []  # noqa: RUF012


def main(folder: str, broker: str, prefix: str) -> None:
    app = faust.App(
        prefix,
        broker=f"kafka://{broker}",
        broker_session_timeout=300.0,
        broker_request_timeout=400.0,
        broker_rebalance_timeout=300.0,
    )
    readings = app.topic(f"{prefix}.loading", value_type=Loading)
    risks = app.topic(f"{prefix}.risk", key_serializer="raw")
    calm = {row["device"]: row for row in score(read_network(folder))}
    latest: dict[str, datetime] = {}
    published: dict[str, float] = {}
    changed: dict[str, dict[str, Any]] = {}

    def take(device: str, time: datetime, load_ratio: float) -> None:
        if device not in calm or latest.get(device, time) > time:
            return
        latest[device], row = time, calm[device]
        total = row["causes"]["ageing"] * math.exp(max(load_ratio - 0.8, 0))
        probability = -math.expm1(-total)
        risk = probability * row["impact"]
        if not math.isclose(risk, published.get(device, row["risk"]), rel_tol=0.01):
            published[device] = risk
            changed[device] = {**row, "probability": probability, "risk": risk}

    async def consume(stream: AsyncIterable[Loading]) -> None:
        async for event in stream:
            time = datetime.fromisoformat(event.time)
            ratios = event.load_ratios or [event.load_ratio]
            for device, ratio in zip(event.devices or [event.device], ratios, strict=True):
                take(device, time, ratio)

    async def publish() -> None:
        while changed:
            device, row = changed.popitem()
            await risks.send(key=device.encode(), value=row)

    app.agent(readings)(consume)
    app.timer(1.0)(publish)
    sys.argv[1:] = ["worker", "--without-web", "--loglevel", "error"]
    app.main()


if __name__ == "__main__":
    main(*sys.argv[1:])
