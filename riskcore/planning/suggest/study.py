"""The search for projects as a study: a ranking, and a sequence."""

from collections.abc import Sequence

from riskcore.errors import InputError, Problem
from riskcore.network.model import Network
from riskcore.planning.analytic import Day, yearly_rates
from riskcore.planning.charts import MOST_BARS, bars
from riskcore.planning.indices import ASSUMPTIONS, describe_inputs, unsupplied_warnings
from riskcore.planning.inputs import TableSource
from riskcore.planning.results import (
    SearchSummary,
    SequenceStep,
    SuggestedProject,
    SuggestionTables,
)
from riskcore.planning.suggest.model import ADD_SWITCH, AUTOMATE, HOURS
from riskcore.planning.suggest.search import Search
from riskcore.planning.suggest.tables import read_prices
from riskcore.planning.summary import supplied_loads
from riskcore.reports.study import Chart, Study

MOST_STEPS = 100

_ASSUMPTIONS = (
    "Each project's gain is for that project alone, and gains on one feeder do not add up. Those "
    "of the sequence do: each step is the best after the steps before it, which need not make "
    "the best set.",
    "An added switch is manual, and fails at its class's rate in useful life. Automation never "
    "fails and leaves a device's rate as it is.",
    "A reinforced tie can carry the average load of the larger feeder that it joins. No power "
    "flow checks that the feeder behind it can.",
    "Local generators and batteries are left out.",
)


def suggest_projects(
    network: Network,
    *,
    date: Day = None,
    costs: TableSource | None = None,
    top: int = 20,
    steps: int = 5,
    candidates: int | None = None,
) -> Study:
    """Projects ranked by the customer-hours that they save in a year, and a sequence of them.

    Args:
        network: the network to improve. It is not changed.
        date: the day that sets the devices' ages, such as "2030-01-01"; today by default.
        costs: a file or records of `action`, `cost` (in any one currency) and optionally `device`.
            With them, the ranking is per unit of cost, and a project with no cost is left out.
        top: how many projects to list; 0 for all that save something.
        steps: the most projects in the sequence.
        candidates: how many of each sort of project to evaluate; 0 for all. By default 200, and
            fewer on large feeders.

    >>> from riskcore import read_network
    >>> costs = [{"action": "automate", "cost": 15_000}]
    >>> study = suggest_projects(read_network("rbts-bus2"), costs=costs, steps=2)
    >>> [step["action"] for step in study["sequence"]]
    ['automate', 'automate']
    """
    _check_counts(top=top, steps=steps, candidates=candidates or 0)
    prices = None if costs is None else read_prices(costs, network)
    search = Search(network, yearly_rates(network, date), prices, candidates)
    customers = int(network.loads.customers[supplied_loads(network)].sum())
    first = search.rank()
    projects = [search.describe(each, customers) for each in first.best_first[: top or None]]

    sequence: list[SequenceStep] = []
    before_h, saved_h = float(search.losses[HOURS]), 0.0
    while len(sequence) < steps and (ranked := (search.rank() if sequence else first).best_first):
        saved_h += float(ranked[0].saved[HOURS])
        row = search.describe(ranked[0], customers)
        sequence.append({**row, "saidi_after_h": max(before_h - saved_h, 0.0) / customers})
        search.build(ranked[0].project)

    warnings = [*unsupplied_warnings(network), *(prices.warnings if prices else [])]
    if first.evaluated < first.possible:
        warnings.append(
            f"Of {first.possible:,} possible projects, the {first.evaluated:,} that a rough "
            "estimate favours were evaluated. Their gains are exact, but a better project may "
            "have been missed. Set candidates to 0 to evaluate all."
        )
    if not projects:
        warnings.append("No project that was evaluated saves any customer-hours.")
    system: SearchSummary = {
        "customers": customers,
        "customer_hours": before_h,
        "saidi_h": before_h / max(customers, 1),
        "possible_projects": first.possible,
        "evaluated_projects": first.evaluated,
    }
    return Study(
        title=f"Projects for {network.name}",
        results={**SuggestionTables(system=system, projects=projects, sequence=sequence)},
        main_table="projects",
        inputs=describe_inputs(network, date),
        assumptions=[*_ASSUMPTIONS, *(prices.assumptions() if prices else []), *ASSUMPTIONS],
        warnings=warnings,
        charts=[
            _bars("The best projects, each alone", projects, priced=prices is not None),
            _bars("The sequence, each step after those above", sequence, priced=False),
        ],
    )


def _check_counts(**counts: int) -> None:
    problems = [
        Problem(f"{count!r} is not a count", "Give a whole number, 0 or more", field=name)
        for name, count in counts.items()
        if not isinstance(count, int) or count < 0
    ]
    if not problems and counts["steps"] > MOST_STEPS:
        problems.append(Problem("Too many steps", f"Ask for {MOST_STEPS} at most", field="steps"))
    if problems:
        raise InputError(problems)


def _bars(title: str, rows: Sequence[SuggestedProject], priced: bool) -> Chart:
    column = "customer_hours_per_cost" if priced else "customer_hours_saved"
    named = [{"project": _label(row), **row} for row in rows[:MOST_BARS]]
    return bars(title, named, column, "Customer-hours saved a year" + ", per unit of cost" * priced)


def _label(row: SuggestedProject) -> str:
    if row["action"] == AUTOMATE:
        return "Automate " + " and ".join(filter(None, (row["device"], row["tie"])))
    if row["action"] == ADD_SWITCH:
        return f"Switch on {row['device']} at {row['node']}"
    return f"Reinforce {row['device']}"
