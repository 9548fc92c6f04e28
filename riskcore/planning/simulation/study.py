"""A simulation as a study."""

import os
from dataclasses import fields, replace
from typing import Any

import numpy as np

from riskcore.errors import InputError, Problem
from riskcore.network.model import Network
from riskcore.planning.analytic import Day, LoadIndices, yearly_rates
from riskcore.planning.charts import HOURS_UNIT, bars, worst
from riskcore.planning.indices import describe_inputs, unsupplied_warnings
from riskcore.planning.simulation.climate import Climate, read_climate
from riskcore.planning.simulation.engine import COUNT, ENERGY, HOURS, LONG, MOMENTARY
from riskcore.planning.simulation.model import Model
from riskcore.planning.simulation.run import Progress, Run, relative_error, run_years
from riskcore.planning.simulation.statistics import Statistics
from riskcore.planning.summary import summarise, supplied_loads
from riskcore.reports.cells import Row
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
    """Yearly indices by sequential Monte Carlo simulation, in the units of `compute_indices`.

    Args:
        network: the network to study, with its generators and batteries.
        years: 10,000 by default. With `precision` it is the most, 1,000,000 by default.
        seed: the same seed gives the same result.
        precision: stop once the standard error of SAIDI is this share of it.
        load: the id of a load, to apply `precision` to its outage hours instead.
        long_outage_h: the hours above which an outage counts in `long_outage_chance`.
        date: the day that sets the devices' ages, such as "2030-01-01"; today by default.
        series: the path of a table of measured `wind_ms`, `irradiance_w_m2` or `load_kw`.
        at_peak: scale the load profile to `peak_kw`, not to `average_kw`.
        jobs: threads; all cores by default. It does not change the result.
        on_progress: is called with the number of years done since its last call.

    >>> from riskcore import read_network
    >>> round(simulate(read_network("rbts-bus2"), years=1000)["system"]["saifi"], 1)
    0.2
    """
    if years is None:
        years = MOST_YEARS_FOR_PRECISION if precision else DEFAULT_YEARS
    run = Run(years, seed, precision, long_outage_h, jobs, on_progress)
    watched = None if load is None else find_load(network, load)
    climate = read_climate(series, network.settings)
    model = Model(network, yearly_rates(network, date), climate, at_peak)
    statistics = run_years(network, model, run, watched)
    results = _results(network, model, statistics)
    warnings = model_warnings(network, model, climate)
    if precision and (reached := relative_error(statistics, model, watched)) > precision:
        found = f"only {reached:.2%}" if np.isfinite(reached) else "unknown, for lack of outages"
        warnings.append(
            f"After {statistics.years:,} years the precision is {found}. Raise the years."
        )
    return Study(
        title=f"Simulated reliability of {network.name}",
        results=results | {"years": statistics.years, "seed": seed},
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


def inputs_of(network: Network, date: Day, series: Series) -> dict[str, object]:
    inputs, sites = describe_inputs(network, date), network.generators
    for site, name in enumerate(sites.ids[:100]):
        figures = (f"{f.name} {getattr(sites, f.name)[site]:g}" for f in fields(sites)[2:])
        inputs[f"Site {name}"] = f"at {network.nodes.ids[sites.node[site]]}: {', '.join(figures)}"
    return inputs | ({"Measured series": os.path.basename(series)} if series else {})  # noqa: PTH119


def model_warnings(network: Network, model: Model, climate: Climate) -> list[str]:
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

    customers = summary["system"]["customers"]
    indices = {"saifi": COUNT, "saidi_h": HOURS, "ens_kwh": ENERGY}
    yearly = {n: statistics.system_percentiles(c, PERCENTILES) for n, c in indices.items()}
    return {
        "system": summary.pop("system"),
        "standard_error": statistics.system_errors(customers),
        "percentiles": [
            {"percentile": p} | {name: float(values[item]) for name, values in yearly.items()}
            for item, p in enumerate(PERCENTILES)
        ],
        **summary,
    }


def _charts(loads: list[Row], statistics: Statistics) -> list[Chart]:
    longest, percents = worst(loads, "outage_h"), np.arange(0.5, 100)
    title = "Loads longest without supply, with 95% intervals"
    errors = {"hours": [Z_95 * row["standard_error"]["outage_h"] for row in longest]}
    return [
        replace(bars(title, longest, {"hours": "outage_h"}, HOURS_UNIT), errors=errors),
        Chart(
            title="How bad a year can be",
            kind="lines",
            x=(100 - percents).tolist(),
            series={"SAIDI": statistics.system_percentiles(HOURS, percents.tolist())},
            x_label="Share of years that are worse (%)",
            value_label="SAIDI (h)",
        ),
    ]
