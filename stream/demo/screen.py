"""What the demo shows in the terminal."""

from collections.abc import Iterator
from datetime import UTC, datetime

import numpy as np
from rich.console import Console, Group
from rich.table import Table
from rich.text import Text

from stream.analysis.advice.restoration import Restoration
from stream.demo.storm import Report, Storm
from stream.engine.view import View
from stream.views.ranking_table import risk_table
from stream.views.totals import count_levels

RANKED = 15
PATROLLED, STEPS_SHOWN = 3, 5
LINES_AROUND_RANKING = 10
FULL_WIDTH = 100
BAR_MS = 1.5  # of gust for each block


def screen(
    view: View, storm: Storm, plan: Restoration, console: Console, url: str | None = None
) -> Group:
    """The time, the weather, the faults and as much of the ranking as fits the console."""
    faults = list(_fault_lines(plan))
    count = min(RANKED, max(3, console.height - LINES_AROUND_RANKING - len(faults)))
    ranking = risk_table(view.ranking(count))
    if console.width < FULL_WIDTH:
        ranking.columns = [c for c in ranking.columns if c.header not in ("kind", "impact")]
    levels = count_levels(view)
    warning, critical = levels["warning"], levels["critical"]
    heading = Text.assemble(
        (f"Simulated storm  {datetime.fromtimestamp(view.now_s, UTC):%a %H:%M} UTC", "bold"),
        f"   {np.count_nonzero(view.scored)} devices: ",
        (f"{critical} critical", "bold red" if critical else "dim"),
        ", ",
        (f"{warning} warning", "yellow" if warning else "dim"),
    )
    weather = _weather_table(storm.weather(view.now_s), view)
    footer = [Text.assemble("Open ", (url, "cyan"), "   Ctrl-C ends the demo")] if url else []
    return Group(heading, "", weather, "", *faults, ranking, *footer)


def _fault_lines(now: Restoration) -> Iterator[Text]:
    if not (now["faults"] or now["trips"] or now["customers_off_now"]):
        return
    causes = [f"{fault['device']} has failed" for fault in now["faults"]]
    causes += [f"{trip['device']} has tripped" for trip in now["trips"]]
    yield Text(
        f"{', '.join(causes) or 'No fault is open'}: {now['customers_off_now']:,} customers off "
        f"({now['critical_customers_off_now']:,} critical)",
        "bold red",
    )
    for trip in now["trips"]:
        patrol = (f"{s['device']} {s['likelihood']:.0%}" for s in trip["patrol"][:PATROLLED])
        yield Text(f"  Patrol first: {', '.join(patrol)}")
    for number, step in enumerate(now["steps"][:STEPS_SHOWN], 1):
        how, back = "remote" if step["remote"] else "crew", step["customers_restored"]
        yield Text(
            f"  {number}. {step['action'].title()} {step['device']} ({how}): "
            + (f"{back:,} customers come back" if back else step["purpose"])
        )
    if more := len(now["steps"][STEPS_SHOWN:]):
        yield Text(f"  and {more} more on the page")
    if now["faults"] and now["customers_off_after"]:
        yield Text(f"  {now['customers_off_after']:,} customers must wait for the repair")
    yield Text()


def _weather_table(reports: dict[str, Report], view: View) -> Table:
    limits = view.settings.environment
    table = Table.grid(padding=(0, 2))
    for zone, report in reports.items():
        gust_ms, strikes = report["gust_ms"], report["lightning"]
        colour = "yellow" if gust_ms > limits.wind_onset_ms else "green"
        table.add_row(
            Text(zone),
            f"gusts {gust_ms:2.0f} m/s",
            Text(
                f"{'█' * round(gust_ms / BAR_MS):21}",
                "red" if gust_ms >= limits.wind_storm_ms else colour,
            ),
            f"rain {report['rain_mm_h']:2.0f} mm/h",
            Text(f"lightning {strikes}" if strikes else "", "magenta"),
        )
    return table
