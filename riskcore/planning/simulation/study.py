"""A simulation as a study."""

import os
from dataclasses import fields
from typing import Any

import numpy as np

from riskcore.errors import InputError, Problem
from riskcore.network.model import Network
from riskcore.planning.analytic import Day, LoadIndices, yearly_rates
from riskcore.planning.indices import MOST_BARS, describe_inputs, unsupplied_warnings
from riskcore.planning.simulation.climate import Climate, read_climate
from riskcore.planning.simulation.engine import COUNT, ENERGY, HOURS, LONG, MOMENTARY
from riskcore.planning.simulation.model import Model
from riskcore.planning.simulation.run import Progress, Run, relative_error, run_years
from riskcore.planning.simulation.statistics import Statistics
from riskcore.planning.summary import Rows, summarise, supplied_loads
from riskcore.reports.study import Chart, Study
from riskcore.wording import listed, suggestion

Series = str | os.PathLike[str] | None

PERCENTILES = (10, 50, 90, 99)
DEFAULT_YEARS, MOST_YEARS_FOR_PRECISION = 10_000, 1_000_000
Z_95 = 1.96


def simulate(
    network: Network,
    *,
    years: int | None = None,
    seed: int = 0,
    precision: float | None = None,
    load: str | None = None,
    long_outage_h: float = 4.0,
    date: Day = None,
    series: Series = None,
    at_peak: bool = False,
    jobs: int | None = None,
    on_progress: Progress | None = None,
) -> Study:
    """Yearly indices by sequential Monte Carlo simulation, with the network's generators.

    Args:
        years: 10,000 by default. With `precision` it is the most, 1,000,000 by default.
        precision: stop once the standard error of SAIDI is this share of it.
        load: apply `precision` to this load's outage hours instead.
        long_outage_h: what counts as long in `long_outage_chance`.
        series: a table of measured wind, irradiance or load.
        at_peak: scale the load profile to `peak_kw`, not to `average_kw`.
        jobs: threads; all cores by default. It does not change the result.
        on_progress: is told each time how many more years are done.
    """
    if years is None:
        years = MOST_YEARS_FOR_PRECISION if precision else DEFAULT_YEARS
    run = Run(years, seed, precision, long_outage_h, jobs, on_progress)
    watched = None if load is None else find_load(network, load)
    climate = read_climate(series, network.settings)
    model = Model(network, yearly_rates(network, date), climate, at_peak)
    statistics = run_years(network, model, run, watched)
    results: dict[str, Any] = _results(network, model, statistics) | {
        "years": statistics.years,
        "seed": seed,
    }
    warnings = notices(network, model, climate)
    if precision and (reached := relative_error(statistics, model, watched)) > precision:
        found = f"only {reached:.2%}" if np.isfinite(reached) else "unknown, for lack of outages"
        warnings.append(
            f"After {statistics.years:,} years the precision is {found}. Raise the years."
        )
    return Study(
        title=f"Simulated reliability of {network.name}",
        results=results,
        main_table="loads",
        inputs=inputs_of(network, date, series) | {"A long outage is over (h)": long_outage_h},
        assumptions=assumptions(network, climate, at_peak),
        warnings=warnings,
        charts=_charts(results["loads"], statistics),
    )


def find_load(network: Network, name: str) -> int:
    if name not in network.loads.ids:
        mend = f"{suggestion(name, network.loads.ids)}Use an id from loads.csv"
        raise InputError(Problem(f"There is no load {name!r}", mend, field="load"))
    if not supplied_loads(network)[row := network.loads.ids.index(name)]:
        raise InputError(Problem(f"{name!r} has no supply to lose", "Connect it", field="load"))
    return row


def inputs_of(network: Network, date: Day, series: Series) -> dict[str, Any]:
    inputs, sites = describe_inputs(network, date), network.generators
    for site, name in enumerate(sites.ids[:100]):
        figures = (f"{f.name} {getattr(sites, f.name)[site]:g}" for f in fields(sites)[2:])
        inputs[f"Site {name}"] = f"at {network.nodes.ids[sites.node[site]]}: {', '.join(figures)}"
    return inputs | ({"Measured series": os.path.basename(series)} if series else {})  # noqa: PTH119


def notices(network: Network, model: Model, climate: Climate) -> list[str]:
    warnings = [*unsupplied_warnings(network), *climate.warnings]
    sites = network.generators
    used = {site for islands in model.plans.islands for island in islands for site in island.sites}
    if idle := sorted(set(range(len(sites.ids))) - used):
        names = listed(sites.ids, idle)
        warnings.append(
            f"No fault leaves these sites on an island with a load, so they are idle: {names}."
        )
    if not model.exact_shedding:
        warnings.append(
            "An island has too many loads to shed exactly; its choice is nearly optimal."
        )
    return warnings


def assumptions(network: Network, climate: Climate, at_peak: bool) -> list[str]:
    planning, sites = network.settings.planning, network.generators
    profile = "the measured" if "load_kw" in climate.measured else "the IEEE RTS-79"
    basis = "peak" if at_peak else "average"
    texts = [
        "Times to fail, to switch and to repair are exponential. Faults are taken one at a time.",
        f"Every load follows {profile} hourly profile, scaled to its {basis}.",
        "An interruption whose mean time is five minutes or less counts only in MAIFI.",
    ]
    if sites.ids:
        texts.append(
            "Sites run only in islands, and always manage to form them. An island keeps the loads "
            "of most weighted energy that it can carry in every hour, knowing its weather and "
            "length beforehand. Line ratings and voltage are not checked."
        )
    synthetic = {
        "wind_ms": f"Wind is an ARMA process fitted to New York JFK, scaled to a mean of "
        f"{planning.mean_wind_ms:g} m/s at 10 m, with no seasons.",
        "irradiance_w_m2": f"Sunlight is that of a clear sky at latitude "
        f"{planning.latitude_deg:g}° on a tilt of {planning.tilt_deg:g}°, "
        "times an assumed random clearness.",
    }
    for (name, text), capacity in zip(
        synthetic.items(), (sites.wind_kw, sites.solar_kw), strict=True
    ):
        if capacity.any():
            texts.append(
                f"{name} is from the measured series." if name in climate.measured else text
            )
    return texts


def _results(network: Network, model: Model, statistics: Statistics) -> dict[str, Any]:
    place, scale = np.argsort(model.order), np.ones((len(model.order), 5))
    scale[:, ENERGY] = model.mean_kw
    mean, error = (column[place] * scale for column in statistics.by_load())
    columns = (mean[:, column] for column in (COUNT, HOURS, MOMENTARY, ENERGY))
    summary: dict[str, Any] = {**summarise(network, LoadIndices._make([*columns, 0.0 * place]))}
    for row in (summary["system"], *summary["areas"], *summary["feeders"], *summary["loads"]):
        del row["cost"]
    summary["system"]["long_outage_chance"] = float(statistics.of_system()[0][LONG])

    names = {COUNT: "failure_rate", HOURS: "outage_h", ENERGY: "ens_kwh"}
    within = {p: statistics.load_percentile(p)[place] * scale[:, : ENERGY + 1] for p in PERCENTILES}
    for row, load in zip(summary["loads"], np.flatnonzero(supplied_loads(network)), strict=True):
        row["long_outage_chance"] = float(mean[load, LONG])
        row["standard_error"] = {
            name: float(error[load, column])
            for column, name in (names | {LONG: "long_outage_chance"}).items()
        }
        row |= {
            f"p{p}": dict(zip(names.values(), v[load].tolist(), strict=True))
            for p, v in within.items()
        }

    indices = {"saifi": COUNT, "saidi_h": HOURS, "ens_kwh": ENERGY}
    yearly = {n: statistics.system_percentiles(c, PERCENTILES) for n, c in indices.items()}
    return {
        "system": summary.pop("system"),
        "standard_error": statistics.system_errors(
            int(network.loads.customers[supplied_loads(network)].sum())
        ),
        "percentiles": [
            {"percentile": p} | {name: float(values[item]) for name, values in yearly.items()}
            for item, p in enumerate(PERCENTILES)
        ],
        **summary,
    }


def _charts(loads: Rows, statistics: Statistics) -> list[Chart]:
    worst = sorted(loads, key=lambda row: -row["outage_h"])[:MOST_BARS]
    percents = np.arange(0.5, 100)
    return [
        Chart(
            title="Loads longest without supply, with 95% intervals",
            kind="bars",
            x=[row["load"] for row in worst],
            series={"hours": [row["outage_h"] for row in worst]},
            errors={"hours": [Z_95 * row["standard_error"]["outage_h"] for row in worst]},
            value_label="Hours a year",
        ),
        Chart(
            title="How bad a year can be",
            kind="lines",
            x=(100 - percents).tolist(),
            series={"SAIDI": statistics.system_percentiles(HOURS, percents.tolist())},
            x_label="Share of years that are worse (%)",
            value_label="SAIDI (h)",
        ),
    ]
