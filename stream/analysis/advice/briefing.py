"""The faults and their plan as one answer, for the command and the routes."""

from collections.abc import Iterable
from typing import NamedTuple

from riskcore.reports.study import Study
from stream.analysis.advice.briefing_text import step_words
from stream.analysis.advice.restoration import Circumstances, Restoration, Steps, advise
from stream.engine.findings import Finding
from stream.engine.view import View
from stream.views.faults import Faults, describe_faults

# These findings say that the faults or the switch state may not be what they seem.
_DOUBTS = "fault_lapsed", "state_orphaned", "loop", "rejected_switching", "future_events"
_REJECTED_OUTAGE = "rejected_reports", "outage"


class Briefing(NamedTuple):
    """The faults, and what their plan is made from. Both are of the same moment."""

    faults: Faults
    circumstances: Circumstances

    @classmethod
    def of(cls, view: View) -> "Briefing":
        return cls(describe_faults(view), Circumstances.of(view))

    def answer(self, plan: Steps | None = None) -> Restoration:
        """`plan` is one that was made for the same faults and switch state."""
        return {**self.faults, **(plan or advise(self.circumstances))}


def with_doubts(answer: Restoration, findings: Iterable[Finding]) -> Restoration:
    doubts = (
        str(f) for f in findings if f.code in _DOUBTS or (f.code, f.subject) == _REJECTED_OUTAGE
    )
    return {**answer, "warnings": [*doubts, *answer["warnings"]]}


def as_study(answer: Restoration, network_name: str, *, in_words: bool = False) -> Study:
    """For files and reports. Its tables are flat, so the patrol lists get one of their own."""
    trips = [{k: v for k, v in trip.items() if k != "patrol"} for trip in answer["trips"]]
    patrol = [{"trip": t["device"], **each} for t in answer["trips"] for each in t["patrol"]]
    steps = [
        {"step": number, "action": step_words(step)}
        if in_words
        else {"step": number, **step, "loads": ", ".join(step["loads"])}
        for number, step in enumerate(answer["steps"], 1)
    ]
    return Study(
        title=f"Faults and restoration: {network_name} at {answer['time']}",
        results={**answer, "trips": trips, "patrol": patrol, "steps": steps},
        main_table="steps",
        leading=["summary", "faults", "steps", "checks"],
        inputs={"Network": network_name},
        assumptions=["This only advises. Your own switching rules still apply."],
        warnings=answer["warnings"],
        untabled=["warnings"],
    )
