"""What lowers one device's risk is true, safe and within the limits."""

import pytest

from riskcore import InputError
from stream.analysis.advice.relief import relief_for
from stream.analysis.advice.what_if import Situation
from tests.support.monitors import NOON_S, feed, loading, row_of, service_of, switching, work

MOVE = "Close TIE, then open K12."


def reliefs(device, *events, **settings):
    service = service_of(**settings)
    feed(service, *events, at=60)
    return relief_for(Situation.of(service.view, service.monitor.network), device)


def actions(device, *events):
    return [relief["action"] for relief in reliefs(device, *events)]


@pytest.mark.parametrize("allocate", [False, True])
def test_each_relief_gives_what_its_events_would(allocate):
    events, settings = (loading(0, "C11", 1.2), work(0, "dig", ["C11"])), {"allocate": allocate}
    found = reliefs("C11", *events, loading=settings)
    assert [relief["action"][:5] for relief in found] == ["Pause", "Close", "Bring"]
    for relief in found:
        service = service_of(loading=settings)
        feed(service, *events, at=60)
        before = row_of(service, "C11")["risk"]
        feed(service, *(change | {"time": NOON_S + 60} for change in relief["changes"]), at=60)
        row = row_of(service, "C11")
        assert before > row["risk"] == pytest.approx(relief["risk_after"])
        assert row["expected_customer_minutes"] == pytest.approx(relief["customer_minutes_after"])


def test_a_move_stays_within_the_tie_and_the_ratings():
    # Opening K11 would help more, but would put 700 kW on a tie of 500 kW.
    [move] = [r for r in reliefs("C11", loading(0, "C11", 1.2)) if r["action"].startswith(MOVE)]
    assert move["changes"][2]["load_ratio"] == pytest.approx(1.2 * 770 / 1040, abs=1e-3)
    # C21 carries 710 kW and would gain 270 kW: from 70% to 97%, or from 75% to 104%.
    for ratio, is_advised in (0.7, True), (0.75, False):
        found = actions("C11", loading(0, "C11", 1.2), loading(0, "C21", ratio))
        assert any(text.startswith(MOVE) for text in found) == is_advised


@pytest.mark.parametrize(
    "trouble",
    [
        {"device": "L21"},
        {"device": "T13"},
        {"device": "TIE"},
        {"device": "L21", "planned": True},
        {"device": "L12", "planned": True},
    ],
)
def test_no_move_touches_a_fault_or_planned_work(trouble):
    found = actions("C11", loading(0, "C11", 1.2), {"type": "outage", "time": NOON_S, **trouble})
    assert found == ["Bring the load of C11 down from 120% to 80% of its rating."]


def test_often_nothing_helps():
    overload = loading(0, "T11", 1.2)
    assert actions("T11") == actions("TIE") == []
    assert actions("T11", overload, switching(0, "B1", "open")) == []
    assert actions("T11", overload, {"type": "outage", "time": NOON_S, "device": "L11"}) == []
    with pytest.raises(InputError, match="no device 'X'"):
        actions("X")
