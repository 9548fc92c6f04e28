"""The embedded mode's way in for events."""

import codecs
import time

import numpy as np
from aiohttp import web

from stream.web.access import require_write_access
from stream.web.common import SERVICE, json_response

routes = web.RouteTableDef()

MAX_BODY_BYTES = 32 << 20
MOST_REJECTIONS_LISTED = 100


@routes.post("/api/v1/events")
async def post_events(request: web.Request) -> web.Response:
    service = request.app[SERVICE]
    require_write_access(request)
    if service.settings.kafka.brokers:
        raise web.HTTPConflict(text="this worker reads its events from Kafka; send them there")
    body = (await request.read()).removeprefix(codecs.BOM_UTF8)
    received = time.perf_counter()
    numbered = [(number, line) for number, line in enumerate(body.split(b"\n"), 1) if line.strip()]
    batch = service.ingest([line for _, line in numbered])
    service.tick()
    service.counts.latency.observe(np.full(len(numbered), time.perf_counter() - received))
    listed = [
        {"line": numbered[position][0], "code": code, "reason": reason}
        for position, code, reason in batch.rejections[:MOST_REJECTIONS_LISTED]
    ]
    rejected = len(batch.rejections)
    answer = {
        "accepted": len(numbered) - rejected,
        "rejected": rejected,
        "readings": len(batch.readings),
        "rejections": listed,
    }
    return json_response(answer, 200 if batch.readings or batch.reports else 400)
