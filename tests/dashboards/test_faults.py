"""A trip and then its fault, in the dashboards and the rules of a real Prometheus."""

import json
import time
from functools import partial

import pytest

from tests.dashboards.test_live import shipped, targets
from tests.support.browser import Served
from tests.support.grafana import View, dashboards
from tests.support.monitors import NOON_S, feed, loading, service_of, switching, weather
from tests.support.prometheus import running_prometheus
from tests.support.workers import Api, eventually

ALERTS = "GridriskFeederTrip", "GridriskFeederFault"


def test_a_fault_ranks_first_and_fires_with_its_customers(built, tmp_path):
    service, start_s = service_of(server={"clock": "wall", "port": 0}), time.time()
    now = start_s - NOON_S - 5
    gales = [weather(now, z, wind_ms=25, rain_mm_h=0, lightning=0) for z in ("north", "south")]
    feed(service, *gales, loading(now, "T11", 0.5))
    config = shipped("prometheus")
    del config["alerting"]
    config["global"] = {"scrape_interval": "250ms", "evaluation_interval": "250ms"}
    config["rule_files"] = [str(built / "*.yml")]

    with Served(service) as served:
        config["scrape_configs"][0]["static_configs"] = targets(Api(int(served.url.split(":")[2])))
        with running_prometheus(tmp_path, config) as prometheus:

            def view(name, **chosen):
                served.do(feed)
                return View(prometheus, dashboards()[name], start_s, time.time(), 0.25, **chosen)

            def send(event):
                served.do(lambda service: service.ingest([json.dumps(event).encode()]))

            def shows(banner, state, alert, interruption):
                overview = view("overview")
                assert overview.stat("Data").startswith(banner)
                first = overview.table("Feeders")[0]
                assert (first["Feeder"], first["Customers off"], first["Of them critical"]) == state
                assert view("feeder", feeder=state[0]).stat("State") == "CUSTOMERS OFF"
                assert overview.stat("Customers off supply") == state[1]
                rows = overview.table("Faults and trips")
                assert [(r["Device"], r["State"], r["Customers off"]) for r in rows] == [
                    interruption
                ]
                words = {
                    each["labels"]["alertname"]: each["annotations"]["description"]
                    for each in prometheus.ask("alerts")["alerts"]
                }
                assert words.keys() & {"GridriskFinding", *ALERTS} == {alert}
                assert f"on this feeder: {state[1]} ({state[2]} critical)" in words[alert]

            def hides_the_failed_device():
                overview, feeder = view("overview"), view("feeder", feeder="B1", device="L11")
                assert (overview.stat("Open faults"), feeder.stat("Level")) == (1, "FAILED")
                assert "L11" not in [row["Device"] for row in overview.table("Riskiest devices")]
                minutes = {
                    row["device"]: row["expected_customer_minutes"]
                    for row in served.do(lambda service: service.view.ranking())
                }
                del minutes["L11"]
                shown = [row["Customer-minutes"] for row in overview.table("Costliest devices")]
                assert shown == pytest.approx(sorted(minutes.values(), reverse=True), rel=1e-4)

            # B1 has far more risk than B2.
            send(switching(now, "R22", "open"))
            eventually(partial(shows, "TRIP", ("B2", 40, 0), ALERTS[0], ("R22", "trip", 40)))
            send(switching(now + 1, "R22", "closed"))
            send({"type": "outage", "time": NOON_S + now + 2, "device": "L11"})
            eventually(partial(shows, "FAULT", ("B1", 208, 3), ALERTS[1], ("L11", "fault", 208)))
            eventually(hides_the_failed_device)
