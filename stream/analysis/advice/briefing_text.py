"""The faults and their plan as text for an operator."""

import textwrap
from collections.abc import Iterator

from riskcore.reports.cells import printable
from stream.analysis.advice.restoration import Restoration, Step
from stream.views.faults import OpenFault, UnexplainedTrip

_COLUMNS = 100
_PURPOSES = {
    "isolate": "to isolate",
    "close_upstream": "to restore the normal feed",
    "split": "to split the load",
    "transfer": "to transfer load",
}
_MADE = {"yes": "checked", "partly": "partly checked", "no": "NOT checked"}


def briefing_lines(answer: Restoration, most_suspects: int | None) -> Iterator[str]:
    """The plan's warnings are left to the caller."""
    for lead, text in _paragraphs(answer, most_suspects):
        wrapper = textwrap.TextWrapper(_COLUMNS, lead, " " * len(lead), break_on_hyphens=False)
        yield from wrapper.wrap(printable(text)) or [""]


def _paragraphs(answer: Restoration, most_suspects: int | None) -> Iterator[tuple[str, str]]:
    """Each with what goes before its first line."""
    off = _customers(answer["customers_off_now"], answer["critical_customers_off_now"])
    yield "", f"Without supply at {answer['time']}: {off}."
    if not answer["faults"]:
        yield "", "No fault is open."
    yield from _section("Faults", [("  ", _fault(fault)) for fault in answer["faults"]])
    planned = [
        f"{each['device']} ({each['kind']}, feeder {each['feeder']}), since {each['since']}. "
        f"Off: {_customers(each['customers_off'], each['critical_customers_off'])}."
        for each in answer["planned_outages"]
    ]
    yield from _section("Planned outages", [("  ", text) for text in planned])
    steps = [(f"{n:3}. ", step_words(step)) for n, step in enumerate(answer["steps"], 1)]
    if steps:
        left = _customers(answer["customers_off_after"], answer["critical_customers_off_after"])
        steps.append(("  ", f"Still off after these steps: {left}."))
    elif answer["customers_off_now"]:
        steps.append(("  ", "No safe step restores anyone."))
    yield from _section("Steps (advice only: your own switching rules still apply)", steps)
    checks = [f"{c['check']}: {_MADE[c['made']]}. {c['detail']}" for c in answer["checks"]]
    yield from _section("Checks of the transfers", [("  ", text) for text in checks])
    for trip in answer["trips"]:
        title = f"Unexplained trip of {trip['device']} at {trip['since']}"
        yield from _section(title, list(_patrol(trip, most_suspects)))


def _section(title: str, paragraphs: list[tuple[str, str]]) -> list[tuple[str, str]]:
    return [("", ""), ("", title), *paragraphs] if paragraphs else []


def _customers(count: int, critical: int) -> str:
    return f"{count:,} customer{'s' * (count != 1)} ({critical:,} critical)"


def _fault(fault: OpenFault) -> str:
    if (tripped := fault["tripped"]) is None:
        trip = "No protective device is open for it."
    elif fault["trip_inferred"]:
        trip = f"The trip of {tripped} is inferred, not reported."
    else:
        trip = f"The trip of {tripped} is reported."
    return (
        f"{fault['device']} ({fault['kind']}, feeder {fault['feeder']}) failed at "
        f"{fault['since']}, cause {fault['cause']}. {trip} "
        f"Off: {_customers(fault['customers_off'], fault['critical_customers_off'])}."
    )


def step_words(step: Step) -> str:
    how = "remote" if step["remote"] else "on site"
    text = f"{step['action'].capitalize()} {step['device']} ({step['kind']}, {how}) "
    text += f"{_PURPOSES[step['purpose']]}."
    if loads := step["loads"]:
        back = _customers(step["customers_restored"], step["critical_customers_restored"])
        text += f" Back: {back}, {step['load_kw']:,.0f} kW: {', '.join(loads[:8])}"
        text += " and more." if len(loads) > 8 else "."
    if (ratio := step["fullest_load_ratio"]) is not None:
        text += f" The fullest device is {step['fullest_device']}, at {ratio:.0%} of its rating."
    if (voltage_pu := step["lowest_voltage_pu"]) is not None:
        text += f" The lowest voltage is {voltage_pu:.3f} pu."
    return text


def _patrol(trip: UnexplainedTrip, most: int | None) -> Iterator[tuple[str, str]]:
    shown = trip["patrol"][:most]
    yield "  ", f"Off: {_customers(trip['customers_off'], trip['critical_customers_off'])}."
    yield (
        "  ",
        f"Patrol in this order, by the hazards at {trip['hazards_time']} "
        f"({len(shown):,} of {trip['suspect_count']:,} possible causes):",
    )
    for number, each in enumerate(shown, 1):
        yield f"{number:3}. ", f"{each['likelihood']:6.1%}  {each['device']} ({each['kind']})"
