"""Large, junk and damaged request bodies."""

import asyncio
import gzip
import io
import resource
import urllib.error
import urllib.request
import zlib

import pytest
from aiohttp.test_utils import TestClient, TestServer

from stream.web.routing import ROUTES
from stream.web.server import build_app
from tests.support.monitors import encoded, feed, loading, service_of, switching, weather
from tests.support.processes import free_port, is_listening, running_gridrisk

EVENT = encoded([loading(0, "T11", 1)])[0] + b"\n"
POSTED = [route.path for route in ROUTES if route.method == "post"]


def with_client(service, talk):
    async def run():
        async with TestClient(TestServer(build_app(service), host="127.0.0.1")) as client:
            return await talk(client)

    return asyncio.run(run())


def post(service, body, encoding="identity", path="/api/v1/events"):
    async def talk(client):
        headers = {"Content-Encoding": encoding}
        response = await client.post(path, data=io.BytesIO(body), headers=headers)
        return response.status, await response.json()

    return with_client(service, talk)


@pytest.mark.parametrize(
    ("encoding", "body"),
    [
        ("gzip", gzip.compress(EVENT * 2)),
        ("gzip", gzip.compress(EVENT) * 2),
        ("deflate", zlib.compress(EVENT * 2)),
        ("deflate", zlib.compress(EVENT * 2, wbits=-15)),
    ],
    ids=["gzip", "two members", "deflate", "no header"],
)
def test_a_compressed_body_is_taken(encoding, body):
    status, receipt = post(service_of(), body, encoding)
    assert (status, receipt["accepted"]) == (200, 2)


@pytest.mark.parametrize(
    ("encoding", "body", "status"),
    [
        ("gzip", EVENT, 400),
        ("gzip", gzip.compress(EVENT)[:-4], 400),
        ("gzip", gzip.compress(EVENT)[:-8] + bytes(8), 400),
        ("deflate", zlib.compress(EVENT)[:-2], 400),
        ("gzip", gzip.compress(EVENT + bytes(1 << 20)) * 40, 413),
    ],
    ids=["plain", "cut short", "wrong checksum", "deflate cut short", "too large"],
)
def test_every_route_refuses_a_damaged_body(encoding, body, status):
    service = service_of()
    feed(service, weather(0, gust_ms=3), at=0)
    for path in POSTED:
        found, answer = post(service, body, encoding, path)
        assert found == status, path
        assert answer["error"].startswith("the body")
    assert service.counts.events["loading"] == 0


def test_junk_is_refused_before_anything_is_taken():
    service = service_of()
    status, answer = post(service, EVENT + b"x\n" * 100_001)
    assert (status, service.counts.events["loading"]) == (413, 0)
    assert "nothing was taken" in answer["error"]


def test_json_that_is_no_event_is_refused_early_and_holds_up_no_other_body():
    service = service_of()
    junk = b'{"level":"info","msg":"hello there"}\n' * 800_000

    async def talk(client):
        posting = asyncio.ensure_future(client.post("/api/v1/events", data=io.BytesIO(junk)))
        while not (service.counts.rejected.total() or posting.done()):
            await client.get("/healthz")
        small = await client.post("/api/v1/events", data=encoded([switching(0, "B1", "open")])[0])
        device = await (await client.get("/api/v1/devices/B1")).json()
        assert (small.status, device["state"], posting.done()) == (200, "open", False)
        return (await posting).status, await posting.result().json()

    status, answer = with_client(service, talk)
    assert status == 413
    assert "nothing was taken; line 1: type is missing" in answer["error"]
    assert service.counts.rejected.total() < 110_000


def test_a_large_body_is_taken_whole_while_health_checks_are_answered():
    # The earliest event comes last, so the clock must wait for it.
    events = [loading(n // 100, "T11", 1 + n // 100 / 1000) for n in range(30_000)]
    events += [switching(-7200, "K12", "open"), weather(-7200, gust_ms=30)]
    service, at_once, seen = service_of(), service_of(), set()
    feed(at_once, *events)

    async def talk(client):
        body = io.BytesIO(b"\n\n".join([*encoded(events), b"junk"]))
        posting = asyncio.ensure_future(client.post("/api/v1/events", data=body))
        while not posting.done():
            assert (await client.get("/healthz")).status == 200
            seen.add(service.counts.events["loading"])
            # The end of another body must not let the clock go.
            assert (await client.post("/api/v1/events", data=b"")).status == 400
            service.tick()
        return await posting.result().json()

    receipt = with_client(service, talk)
    assert (receipt["accepted"], receipt["rejected"]) == (30_002, 1)
    assert receipt["rejections"][0]["line"] == 60_005
    assert seen - {0, 30_000}
    assert service.view.ranking() == at_once.view.ranking()
    assert service.trend.points() == at_once.trend.points()


def test_31_mib_of_junk_fits_in_2_gb(tmp_path, two_feeders):
    port = free_port()
    with running_gridrisk("serve", two_feeders, "--port", port, log=tmp_path / "log") as server:
        server.wait_for(lambda: is_listening(port))
        resource.prlimit(server.pid, resource.RLIMIT_AS, (2 << 30, 2 << 30))
        for line, status in ((b"x\n", 413), (b"{}\n", 413), (b"\n", 400), (b"x", 400)):
            body = line * ((31 << 20) // len(line))
            with pytest.raises(urllib.error.HTTPError) as refusal:
                urllib.request.urlopen(f"http://127.0.0.1:{port}/api/v1/events", body)
            with refusal.value as answer:
                assert answer.status == status
