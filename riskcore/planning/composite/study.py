"""A composite study from its file to its results."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from riskcore.errors import InputError, Problem
from riskcore.planning.analytic import Day
from riskcore.planning.composite import corrections, notes, tables
from riskcore.planning.composite.adequacy import LoadCurve, generation_only
from riskcore.planning.composite.case import Case
from riskcore.planning.composite.case_file import read_case
from riskcore.planning.composite.contingencies import Contingencies, PeakScreen
from riskcore.planning.composite.description import Description, locate_study, read_description
from riskcore.planning.composite.distribution import Attachment, attach, read_placements
from riskcore.planning.composite.findings import charts, findings
from riskcore.planning.composite.schemes import SwitchingOptimiser
from riskcore.planning.composite.states import check_state_count, list_states
from riskcore.planning.composite.system import Shedder, System, read_outages
from riskcore.planning.summary import ratio
from riskcore.reports.study import Study
from riskcore.settings import Settings

_BOTH_LEVELS = "The transmission indices include distribution faults; transmission_alone does not."


def evaluate_composite(
    study: str | os.PathLike[str],
    *,
    flow: str | None = None,
    load: str | None = None,
    scheme: int | None = None,
    order: int | None = None,
    samples: int | None = None,
    seed: int | None = None,
    date: Day = None,
    top: int = 20,
    on_progress: Callable[[float], None] | None = None,
) -> Study:
    """Yearly indices of a transmission grid and the distribution networks at its buses.

    LOLE is in hours a year, LOLF in events a year, EDNS in MW and EENS in MWh a year.

    Args:
        study: a study file, or `rts24` or `rts24-rbts`. The next six arguments override it.
        flow: `dc` or `ac`.
        load: `peak` or `curve`.
        scheme: 1 sheds continuously; 2 and 3 open switches, for the least load or cost.
        order: enumerate the states with up to this many outages.
        samples: how many of the other states to draw; 0 leaves them out.
        seed: the same seed gives the same result.
        date: the day that sets the distribution devices' ages; today by default.
        top: how many of the worst outages to list; 0 for all.
        on_progress: is called with the share done, from 0 to 1.

    >>> study = evaluate_composite("rts24", load="curve", order=0, samples=0)
    >>> round(study["generation_only"]["lole_h"], 2)
    9.39
    """
    if top < 0:
        raise InputError(Problem("It is negative", "Give a count, or 0 for all", field="top"))
    path = locate_study(study)
    options = {"flow": flow, "load": load, "scheme": scheme, "order": order, "samples": samples}
    described = read_description(path, options | {"seed": seed})
    case = read_case(path.parent / described.case)
    components, warnings = read_outages(
        path.parent / described.outages, case, Settings(tables=described.tables)
    )
    curve = _load_curve(described, path)
    placements = read_placements(described, path, case)

    attached = attach(placements, described, case, date, generating=False)
    variants = [(System(case, components), attached)]
    if generators := [unit for attachment in attached for unit in attachment.generators()]:
        generating = attach(placements, described, case, date, generating=True)
        variants.append((System(case, components + generators), generating))
    check_state_count(variants[-1][0], described.order)
    screen = PeakScreen(_shedder(case, described.flow), curve)
    highest = np.full(len(case.demand_mw), curve.levels[-1])
    if screen.shedder.least_mw(variants[0][0].grid(()), highest) is None:
        message = "The grid does not solve with nothing out, whatever is shed"
        mend = "Check its voltage limits, reactive limits and ratings"
        raise InputError(Problem(message, mend, str(path.parent / described.case)))

    run = _Run(described, screen, top, len(variants), on_progress or (lambda _: None))
    results = run.evaluate(*variants[0])
    warnings += notes.result_warnings(results)
    if attached:
        results["ens_by_ties"] = _ens_by_ties(attached, float(curve.hourly.mean()))
    if generators:
        results["with_generation"] = local = run.evaluate(*variants[1])
        warnings += notes.result_warnings(local, "With local generation: ")
    if attached:
        results["findings"] = findings(results)
    every = [attachment for _, some in variants for attachment in some]
    return Study(
        title=f"Composite reliability of {path.stem}",
        results=results,
        main_table="distribution" if attached else "buses",
        inputs=notes.inputs(described, case, attached),
        assumptions=[
            *notes.assumptions(described, case, every, bool(generators)),
            *[_BOTH_LEVELS] * bool(attached),
        ],
        warnings=list(dict.fromkeys(warnings + notes.network_warnings(described, every))),
        charts=charts(results),
        leading=["findings", "transmission", "transmission_alone"],
    )


@dataclass
class _Run:
    """What the evaluations with and without local generation share."""

    study: Description
    screen: PeakScreen
    top: int
    evaluations: int
    on_progress: Callable[[float], None]
    done: int = 0

    def evaluate(self, system: System, attached: Sequence[Attachment]) -> dict[str, Any]:
        study, case, curve = self.study, system.case, self.screen.curve
        scheme, optimiser = study.chosen_scheme, self._optimiser(case, attached)
        states = list_states(system, curve, study.order, study.sample_count, study.seed)
        found = Contingencies.assess(system, states, self.screen, optimiser, self._report)
        self.done += 1

        added, both = tables.NOTHING, {}
        if attached:
            added = corrections.faults_into_transmission(system, attached, self.screen)
            both = {
                "transmission_alone": tables.indices(found, scheme),
                "distribution_faults": added._asdict(),
            }
        total = tables.indices(found, scheme, added)
        by_load = corrections.transmission_into_loads(found, attached, optimiser, scheme)
        networks, loads = tables.distribution_rows(attached, by_load, float(curve.hourly.mean()))
        worst, operations = tables.contingency_rows(found, attached, scheme, self.top)
        schemes: tables.Rows = []
        if optimiser:
            costs = corrections.bus_costs_per_mwh(case, attached)
            schemes = tables.scheme_rows(found, costs, study.margin)
        return {
            "transmission": total,
            "standard_error": tables.standard_errors(found, scheme, total),
            **both,
            "generation_only": generation_only(system, curve),
            "coverage": tables.coverage(found, study.order),
            "classes": tables.class_rows(found, scheme),
            "schemes": schemes,
            "distribution": networks,
            "buses": tables.bus_rows(found, scheme),
            "contingencies": worst,
            "operations": operations,
            "unsolved": tables.unsolved_rows(found),
            "loads": loads,
            "ties": [
                {"network": own.given.name, **row}
                for own in dict.fromkeys(attachment.distribution for attachment in attached)
                for row in own.tie_rows
            ],
        }

    def _optimiser(self, case: Case, attached: Sequence[Attachment]) -> SwitchingOptimiser | None:
        if self.study.chosen_scheme == 1:
            return None
        mvar_per_mw = ratio(case.buses.load_mvar, case.demand_mw) * (self.study.flow == "ac")
        groups = corrections.shedding_groups(case, attached)
        return SwitchingOptimiser(groups, self.screen.shedder, mvar_per_mw, self.study.margin)

    def _report(self, share: float) -> None:
        self.on_progress((self.done + share) / self.evaluations)


def _load_curve(study: Description, path: Path) -> LoadCurve:
    if study.load == "peak":
        return LoadCurve.peak()
    if study.load_curve:
        return LoadCurve.read(path.parent / study.load_curve, Settings(tables=study.tables))
    return LoadCurve.rts()


def _shedder(case: Case, flow: str) -> Shedder:
    if flow == "ac":
        from riskcore.planning.composite.ac import AcShedder

        return AcShedder(case)
    from riskcore.planning.composite.dc import DcShedder

    return DcShedder(case)


def _ens_by_ties(attached: Sequence[Attachment], mean_level: float) -> tables.Rows:
    """For each network with soft open points, over all of its buses."""
    rows = []
    for own in dict.fromkeys(attachment.distribution for attachment in attached):
        if own.has_sops:
            scale = mean_level * sum(a.mw_per_kw for a in attached if a.distribution is own)
            figures = {f"{name}_mwh": kwh * scale for name, kwh in own.ens_kwh_by_ties().items()}
            rows.append({"network": own.given.name} | figures)
    return rows
