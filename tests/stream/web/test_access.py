"""Who may post events."""

import asyncio

import pytest
from aiohttp.test_utils import TestClient, TestServer

from stream.web.server import build_app
from tests.support.monitors import NOON_S, encoded, loading, service_of


def post(headers, **server):
    """The status, and whether the event was taken. It listens on loopback whatever `host` says."""
    service = service_of(server=server)

    async def send():
        async with TestClient(TestServer(build_app(service), host="127.0.0.1")) as client:
            own = {name: text.format(port=client.port) for name, text in headers.items()}
            body = encoded([loading(0, "T11", 1)])[0]
            assert (await client.get("/api/v1/risk")).status == 200
            return (await client.post("/api/v1/events", data=body, headers=own)).status

    return asyncio.run(send()), service.counts.events["loading"] == 1


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({}, 200),
        ({"Origin": "http://127.0.0.1:{port}", "Sec-Fetch-Site": "same-origin"}, 200),
        ({"Host": "localhost:{port}"}, 200),
        ({"Origin": "https://site.example"}, 403),
        ({"Origin": "http://127.0.0.1:1"}, 403),
        ({"Origin": "null"}, 403),
        ({"Sec-Fetch-Site": "cross-site"}, 403),
        ({"Host": "site.example:{port}", "Origin": "http://site.example:{port}"}, 403),
        ({"X-Forwarded-For": "192.0.2.1"}, 403),
    ],
)
def test_without_a_token_only_this_machine_writes(headers, status):
    assert post(headers) == (status, status == 200)


def test_without_a_token_a_server_open_to_the_network_takes_no_writes():
    assert post({}, host="0.0.0.0") == (403, False)


@pytest.mark.parametrize(
    ("authorization", "status"),
    [
        ("Bearer s3cret", 200),
        ("Bearer s3cre", 401),
        ("Basic s3cret", 401),
        ("Bearer é", 401),
        ("", 401),
    ],
)
def test_a_token_guards_writes_on_any_address(authorization, status):
    for host in ("127.0.0.1", "0.0.0.0"):
        found = post({"Authorization": authorization}, host=host, token="s3cret")
        assert found == (status, status == 200)


def statuses(service, headers, *paths):
    async def ask():
        async with TestClient(TestServer(build_app(service), host="127.0.0.1")) as client:
            return [(await client.get(path, headers=headers)).status for path in paths]

    return asyncio.run(ask())


@pytest.mark.parametrize(("token", "status"), [("r", 200), ("w", 200), ("x", 401), ("", 401)])
def test_a_read_token_guards_all_but_health_and_the_pages_files(token, status):
    service = service_of(server={"token": "w", "read_token": "r"})
    headers = {"Authorization": f"Bearer {token}"}
    guarded = "/metrics", "/api/v1/status", "/api/v1/risk", "/page/state", "/api/v1/openapi.json"
    service.tick(NOON_S)
    guarded += "/api/v1/faults", "/page/failure?device=L11"
    assert set(statuses(service, headers, *guarded)) == {status}
    assert set(statuses(service, headers, "/healthz", "/readyz", "/", "/page/static/main.js")) == {
        200
    }


@pytest.mark.parametrize("path", ["/api/v1/events", "/api/v1/what-if", "/page/relief?device=L11"])
def test_the_read_token_does_not_write_or_run_a_study(path):
    service = service_of(server={"token": "w", "read_token": "r"})

    async def send():
        async with TestClient(TestServer(build_app(service), host="127.0.0.1")) as client:
            return (await client.post(path, headers={"Authorization": "Bearer r"})).status

    assert asyncio.run(send()) == 401


@pytest.mark.parametrize(
    ("host", "status"),
    [
        ("Risk.Example:80", 200),
        ("localhost", 200),
        ("[::1]:6066", 200),
        ("risk.example.site.example", 403),
    ],
)
def test_allowed_hosts_apply_once_they_are_loaded(host, status):
    service = service_of(server={})
    assert statuses(service, {"Host": host}, "/api/v1/risk") == [200]
    service.offer_reload(service_of(server={"allowed_hosts": ["risk.example"]}).monitor)
    assert statuses(service, {"Host": host}, "/api/v1/risk", "/healthz") == [status, 200]
