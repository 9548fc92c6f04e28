"""Remakes page.png. From the repository's root: python -m docs.images.make_screenshot"""

from pathlib import Path

from riskcore.times import HOUR_S
from stream.demo.show import START_S
from stream.demo.storm import STEP_S, Storm
from stream.views.device import describe_device
from tests.support.browser import Served, chromium, tab
from tests.support.monitors import service_of
from tests.support.processes import ROOT, free_port

STORM_H = 5  # before the storm's fault


def play(service, start_s, end_s):
    storm = Storm(service.monitor.network)
    for time_s in range(int(start_s), int(end_s), STEP_S):
        service.ingest(list(storm.events(time_s, time_s + STEP_S)))
        for minute_s in range(time_s, time_s + STEP_S, 60):
            service.tick(minute_s)


def main():
    server = {"clock": "event", "port": free_port()}
    service = service_of(ROOT / "riskcore" / "examples" / "demo", server=server)
    end_s = START_S + STORM_H * HOUR_S
    play(service, START_S, end_s)
    view = service.view
    worst = next(
        device["device"]
        for device in (describe_device(view, row) for row in view.ranked())
        if any(group["tie"] for group in device["outage"]["restoration"])
    )
    with Served(service) as served, chromium() as browser, tab(browser, 1600, 900) as page:
        page.goto(f"{served.url}/#device={worst}")
        page.wait_for_selector("#canvas[data-drawn^=map]")
        served.do(lambda service: service.tick(end_s - 30))
        page.wait_for_selector(".pill.live")
        page.wait_for_selector("[data-advice=relief] [data-key=answer]")
        page.screenshot(path=Path(__file__).with_name("page.png"))


if __name__ == "__main__":
    main()
