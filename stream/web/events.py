"""The route that takes events in the embedded mode."""

import codecs
import time

import numpy as np
from aiohttp import web

from stream.web.access import require_write_access
from stream.web.answers import Receipt, RejectedLine
from stream.web.common import SERVICE, json_response
from stream.web.routing import Route

MAX_BODY_BYTES = 32 << 20
MOST_REJECTIONS_LISTED = 100


@Route(
    "/api/v1/events",
    "Take events, as JSON Lines",
    Receipt,
    (401, 403, 409, 413, 503),
    body=str,
    failures={400: "No line was usable"},
)
async def events(request: web.Request) -> web.Response:
    service = request.app[SERVICE]
    require_write_access(request)
    if service.settings.kafka.brokers:
        raise web.HTTPConflict(text="this worker reads its events from Kafka; send them there")
    body = (await request.read()).removeprefix(codecs.BOM_UTF8)
    received = time.perf_counter()
    numbered = [(number, line) for number, line in enumerate(body.split(b"\n"), 1) if line.strip()]
    batch = service.ingest([line for _, line in numbered])
    service.tick()
    if failure := await service.confirm_saved():
        raise web.HTTPServiceUnavailable(text=f"the events are not saved: {failure}; send again")
    service.counts.latency.observe(np.full(len(numbered), time.perf_counter() - received))
    listed = [
        RejectedLine(line=numbered[position][0], code=code, reason=reason)
        for position, code, reason in batch.rejections[:MOST_REJECTIONS_LISTED]
    ]
    rejected, readings = len(batch.rejections), len(batch.readings)
    accepted = len(numbered) - rejected
    answer = Receipt(accepted=accepted, rejected=rejected, readings=readings, rejections=listed)
    return json_response(answer, 200 if batch.readings or batch.reports else 400)
