"""`serve --poll` as a real process, and the loop that feeds the embedded server."""

import asyncio
import json
import time
import urllib.request
from contextlib import contextmanager

import pytest

from stream.feeds.embedded import keep_polling
from stream.feeds.polling import Pollers
from stream.runtime.service import Service
from tests.support.processes import free_port, running_gridrisk
from tests.support.weather_services import Answer, metar, network_at

TABLES = {
    "devices": "id,kind,from_node,to_node,length_km\nL1,overhead,a,b,2",
    "loads": "id,node,customers,average_kw\nP1,b,40,120",
    "sources": "id,node\nS1,a",
    "nodes": "id,lon,lat\na,7.80,48.40\nb,7.82,48.40",
}
FAST = "[server]\ntick_s = 0.1\nreload_check_s = 0.1\n"


@contextmanager
def server(folder, *args):
    port = free_port()

    def get(route):
        with urllib.request.urlopen(f"http://127.0.0.1:{port}/{route}", timeout=60) as answer:
            text = answer.read().decode()
        return text if route == "metrics" else json.loads(text)

    with running_gridrisk("serve", folder, *args, "--port", port, log=folder / "log") as process:
        process.wait_for(lambda: get("api/v1/status"))
        yield process, get


def codes(get):
    return {finding["code"] for finding in get("api/v1/status")["findings"]}


def probability(get):
    return get("api/v1/risk")[0]["probability"]


def test_a_polled_storm_raises_the_risk_follows_a_reload_and_is_stored(tmp_path, services):
    for name, text in TABLES.items():
        (tmp_path / f"{name}.csv").write_text(text)
    settings, state = tmp_path / "settings.toml", tmp_path / "state.db"
    settings.write_text(FAST + services.feed("metar", interval_s=0.2))
    now_s = time.time()
    services.metars = [metar("NEAR", 7.8, 48.4, now_s - s) for s in (600, 5 * 3600)]
    with server(tmp_path, "--poll", "metar", "--state", state) as (process, get):
        process.wait_for(lambda: 'polled_events_total{feed="metar"} 1.0' in get("metrics"))
        assert not codes(get) & {"expired_events", "feed_down", "weather_out_of_range"}
        calm = probability(get)
        services.metars.append(metar("NEAR", 7.8, 48.4, wspd=40, wgst=65))
        process.wait_for(lambda: probability(get) > 10 * calm)
        assert 'gridrisk_polled_events_total{feed="metar"} 2.0' in get("metrics")

        # Another place, with no station, and another feed.
        with settings.open("a") as file:
            file.write(services.feed("nws"))
        (tmp_path / "nodes.csv").write_text(TABLES["nodes"].replace("48.", "38."))
        process.wait_for(lambda: "feed_down" in codes(get) and services.asked("/gridpoints"))
        (tmp_path / "nodes.csv").write_text(TABLES["nodes"].replace("lon,lat", "x,y"))
        process.wait_for(lambda: "reload_refused" in codes(get))
        (tmp_path / "nodes.csv").write_text(TABLES["nodes"])
        process.wait_for(lambda: not codes(get) & {"feed_down", "reload_refused"})

        # It stops while a request is hanging, and well before that times out.
        asked = len(services.requests)
        services.answer("/", lambda _: services.closing.wait() and Answer(500))
        process.wait_for(lambda: len(services.requests) > asked)
        assert process.stop(timeout_s=15) == 0
        assert "Traceback" not in process.log
        assert "Unclosed" not in process.log

    settings.write_text(FAST + '[[feeds]]\ntopic = "scada"')
    asked = len(services.requests)
    with server(tmp_path, "--state", state) as (process, get):
        assert probability(get) > 10 * calm
        process.wait_for(lambda: "are not read: scada" in json.dumps(get("api/v1/status")))
    assert len(services.requests) == asked


def test_a_crashed_loop_is_a_finding_and_starts_again(services, monkeypatch):
    monkeypatch.setattr("stream.feeds.embedded._RESTART_AFTER_S", 0.01)
    services.metars = [metar("NEAR", 7.8, 48.4)]
    service = Service(network_at([(7.8, 48.4)], feeds=[{"poll": "metar", "url": services.url}]))

    async def until(condition):
        async with asyncio.timeout(60):
            while not condition():  # noqa: ASYNC110
                await asyncio.sleep(0.003)

    def is_down():
        return any(finding.code == "feed_down" for finding in service.findings)

    async def run():
        with pytest.MonkeyPatch.context() as planted:
            planted.setattr(Pollers, "poll_due", None)
            polling = asyncio.ensure_future(keep_polling(service))
            await until(is_down)
        await until(lambda: service.counts.events["weather"] and not is_down())
        polling.cancel()

    asyncio.run(run())
