"""The route that takes events in the embedded mode."""

import asyncio
import codecs
import math
import time
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import contextmanager

import numpy as np
from aiohttp import web

from riskcore.arrays import Floats
from stream.runtime.service import Service
from stream.web.access import require_write_access
from stream.web.answers import Receipt, RejectedLine
from stream.web.bodies import MAX_BODY_BYTES, read_body
from stream.web.common import SERVICE, json_response
from stream.web.routing import Route

MOST_REJECTIONS_LISTED = 100
MOST_JUNK_LINES = 100_000
_SHORTEST_EVENT_BYTES = 30
# Other requests are answered between two blocks, and between two steps of the clock.
_BLOCK_BYTES = 1 << 16
_STEP_S = 0.05
_HOLDS = web.AppKey("clock_holds", dict[object, float])

Hold = Callable[[float], None]


def add_clock_holds(app: web.Application) -> None:
    app[_HOLDS] = {}


@Route(
    "/api/v1/events",
    "Take events, as JSON Lines",
    Receipt,
    (401, 403, 409, 413, 503),
    body=str,
    failures={400: "No line was usable, or the body is damaged"},
)
async def events(request: web.Request) -> web.Response:
    service = request.app[SERVICE]
    require_write_access(request)
    if service.settings.kafka.brokers:
        raise web.HTTPConflict(text="this worker reads its events from Kafka; send them there")
    receipt = Receipt(accepted=0, rejected=0, readings=0, rejections=[])
    try:
        body = (await read_body(request)).removeprefix(codecs.BOM_UTF8)
    except web.HTTPBadRequest as error:
        receipt["error"] = error.text or error.reason
        return json_response(receipt, 400)
    received = time.perf_counter()
    await _refuse_junk(body)
    with _clock_hold(request.app) as hold:
        times_s = await _take(service, body, receipt, hold)
        await _follow(service, times_s, hold)
    service.tick()
    if failure := await service.confirm_saved():
        raise web.HTTPServiceUnavailable(text=f"the events are not saved: {failure}; send again")
    lines = receipt["accepted"] + receipt["rejected"]
    service.counts.latency.observe(np.full(lines, time.perf_counter() - received))
    return json_response(receipt, 200 if len(times_s) else 400)


@contextmanager
def _clock_hold(app: web.Application) -> Iterator[Hold]:
    """Bodies are taken side by side. An event clock goes only as far as all of them allow."""
    holds, key = app[_HOLDS], object()

    def hold(time_s: float) -> None:
        holds[key] = time_s
        app[SERVICE].hold_clock(min(holds.values()))

    try:
        yield hold
    finally:
        hold(math.inf)
        del holds[key]


async def _blocks(body: bytes) -> AsyncIterator[list[tuple[int, bytes]]]:
    """The lines that are not blank, with their numbers, a few at a time."""
    start, first = 0, 1
    while start < len(body):
        if start:
            await asyncio.sleep(0)
        end = body.find(b"\n", start + _BLOCK_BYTES) + 1 or len(body)
        block = body[start:end]
        if not block.isspace():
            yield [(n, line) for n, line in enumerate(block.split(b"\n"), first) if line.strip()]
        start, first = end, first + block.count(b"\n")


async def _refuse_junk(body: bytes) -> None:
    """Explaining millions of lines would take minutes, so they are refused before any is taken."""
    junk = 0
    async for numbered in _blocks(body):
        lines = (line.removeprefix(codecs.BOM_UTF8).strip() for _, line in numbered)
        junk += sum(len(s) < _SHORTEST_EVENT_BYTES or s[:1] + s[-1:] != b"{}" for s in lines)
        if junk > MOST_JUNK_LINES:
            raise _too_much_junk(body, "send one JSON object on each line")


def _too_much_junk(body: bytes, mend: str) -> web.HTTPException:
    reason = f"over {MOST_JUNK_LINES:,} lines are not usable events, so nothing was taken; {mend}"
    return web.HTTPRequestEntityTooLarge(MAX_BODY_BYTES, len(body), text=reason)


async def _take(service: Service, body: bytes, receipt: Receipt, hold: Hold) -> Floats:
    """Takes the events and fills in the receipt. Returns the events' times, in order."""
    times_s, is_usable = [np.empty(0)], False
    async for numbered in _blocks(body):
        # An event clock waits for the whole body, whose last lines may be its earliest.
        hold(-math.inf)
        batch = service.ingest([line for _, line in numbered])
        receipt["accepted"] += len(numbered) - len(batch.rejections)
        receipt["rejected"] += len(batch.rejections)
        receipt["readings"] += len(batch.readings)
        room = MOST_REJECTIONS_LISTED - len(receipt["rejections"])
        receipt["rejections"] += [
            RejectedLine(line=numbered[position][0], code=code, reason=reason)
            for position, code, reason in batch.rejections[:room]
        ]
        room = max(MOST_REJECTIONS_LISTED - len(receipt.get("warnings", ())), 0)
        ignored = [f"Line {numbered[at][0]}: {reason}." for at, reason in batch.ignored[:room]]
        if warnings := [*ignored, *service.view.warnings_about(batch)]:
            receipt.setdefault("warnings", []).extend(warnings)
        times_s += np.unique(batch.readings.time_s), np.array([r.time_s for r in batch.reports])
        is_usable = is_usable or bool(len(batch.readings) or batch.reports)
        if not is_usable:
            hold(math.inf)
            if receipt["rejected"] > MOST_JUNK_LINES:
                first = receipt["rejections"][0]
                raise _too_much_junk(body, f"line {first['line']}: {first['reason']}")
    return np.unique(np.concatenate(times_s))


async def _follow(service: Service, times_s: Floats, hold: Hold) -> None:
    """Moves an event clock through a long history in short steps."""
    done, stride = 0, 16
    while service.uses_event_clock and (done := done + stride) < len(times_s):
        began = time.perf_counter()
        hold(float(times_s[done]))
        service.tick()
        is_quick = time.perf_counter() - began < _STEP_S
        stride = min(2 * stride, 1024) if is_quick else max(1, stride // 2)
        await asyncio.sleep(0)
