"""How one customer's outages depend on the sites' sizes. Every trial has the same faults."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from riskcore.errors import InputError, Problem
from riskcore.network import generators
from riskcore.network.generators import BATTERY_HOURS, GENERATOR_COLUMNS, Generators
from riskcore.network.model import Network
from riskcore.planning.analytic import Day, yearly_rates
from riskcore.planning.simulation import study
from riskcore.planning.simulation.climate import read_climate
from riskcore.planning.simulation.engine import COUNT, ENERGY, HOURS
from riskcore.planning.simulation.model import Model
from riskcore.planning.simulation.run import Progress, Run, run_years
from riskcore.planning.simulation.study import DEFAULT_YEARS, Z_95, Series, find_load
from riskcore.reports.study import Chart, Study
from riskcore.tables import table_from_records
from riskcore.times import HOURS_PER_YEAR

DEFAULT_FACTORS = (0.0, 0.5, 1.0, 2.0, 4.0)
_SCALED = ("wind", "solar", "battery", "all")
_AS_ONE_KIND = {"only wind": 1.0, "only solar": 0.0, "half and half": 0.5}
SWEEP_CURVES = len(_SCALED) + len(_AS_ONE_KIND)
_MOST_FACTORS = 50
# The battery search covers these hours of the load, and ends within this ratio.
_SMALLEST_H, _LARGEST_H, _RESOLUTION = 0.25, 8192, 1.01


class _Trials:
    """Simulates one load with different sizes of the sites."""

    def __init__(self, network: Network, load: str, run: Run, date: Day, series: Series) -> None:
        self._network, self._run, self.load = network, run, find_load(network, load)
        self._rates = yearly_rates(network, date)
        self._climate = read_climate(series, network.settings)
        self._model = Model(network, self._rates, self._climate, at_peak=False)
        self.study = partial(
            Study,
            inputs=study.inputs_of(network, date, series) | {"Years": run.years, "Seed": run.seed},
            assumptions=study.assumptions(network, self._climate, at_peak=False),
        )
        self.warnings = study.model_warnings(network, self._model, self._climate)

    def outcome(self, sites: Generators) -> dict[str, float]:
        network = replace(self._network, generators=sites)
        model = Model(network, self._rates, self._climate, False, self._model.plans)
        model.block_years = self._model.block_years
        place = np.argmax(model.order == self.load)
        mean, error = (column[place] for column in run_years(network, model, self._run).by_load())
        return {
            "outage_h": float(mean[HOURS]),
            "standard_error_h": float(error[HOURS]),
            "failure_rate": float(mean[COUNT]),
            "ens_kwh": float(mean[ENERGY] * model.mean_kw[self.load]),
        }


def sweep_capacity(
    network: Network,
    load: str,
    *,
    factors: Sequence[float] = DEFAULT_FACTORS,
    years: int = DEFAULT_YEARS,
    seed: int = 0,
    date: Day = None,
    series: Series = None,
    jobs: int | None = None,
    on_progress: Progress | None = None,
) -> Study:
    """A load's outage hours a year as the sites' wind, solar and batteries are scaled.

    Args:
        network: a network with generator sites.
        load: the id of the load.
        factors: the multiples of the present capacities to try.
        years, seed, date, series, jobs, on_progress: as in `simulate`, for each size.

    >>> from riskcore import read_network
    >>> study = sweep_capacity(read_network("rbts-bus6-dg"), "LP38", factors=[0, 2], years=20)
    >>> [(row["varied"], row["factor"]) for row in study["sweep"][:3]]
    [('wind', 0.0), ('wind', 2.0), ('solar', 0.0)]
    """
    sites = network.generators
    if not sites.ids:
        raise InputError(Problem("The network has no sites to scale", "Add generators.csv"))
    if not 0 < len(factors) <= _MOST_FACTORS or not all(0 <= factor <= 1000 for factor in factors):
        mend = f"Give up to {_MOST_FACTORS} numbers from 0 to 1,000"
        raise InputError(Problem("They cannot be used", mend, field="factors"))
    run = Run(years, seed, jobs=jobs, on_progress=on_progress)
    trials = _Trials(network, load, run, date, series)
    factors = sorted(map(float, set(factors)))

    def trial(curve: str, factor: float) -> dict[str, float]:
        sized, names = _resized(sites, curve, factor), ("wind_kw", "solar_kw", "battery_kwh")
        sizes = {name: float(getattr(sized, name).sum()) for name in names}
        return {"factor": factor} | sizes | trials.outcome(sized)

    found = {curve: [trial(curve, f) for f in factors] for curve in (*_SCALED, *_AS_ONE_KIND)}
    rows = [{"varied": curve, **row} for curve, some in found.items() for row in some]

    def chart(title: str, curves: Sequence[str]) -> Chart:
        return Chart(
            title=title,
            kind="lines",
            x=factors,
            series={curve: [row["outage_h"] for row in found[curve]] for curve in curves},
            errors={c: [Z_95 * row["standard_error_h"] for row in found[c]] for c in curves},
            x_label="Times the present capacity",
            value_label="Hours without supply a year",
        )

    return trials.study(
        title=f"Capacity sweep for {load} in {network.name}",
        results={"load": load, "sweep": rows},
        main_table="sweep",
        charts=[
            chart("Scaling one kind of capacity, or all", _SCALED),
            chart("The same generating capacity, by kind", list(_AS_ONE_KIND)),
        ],
        warnings=trials.warnings,
    )


def _resized(sites: Generators, curve: str, factor: float) -> Generators:
    if curve in _AS_ONE_KIND:
        total_kw, share = (sites.wind_kw + sites.solar_kw) * factor, _AS_ONE_KIND[curve]
        return replace(sites, wind_kw=total_kw * share, solar_kw=total_kw * (1 - share))
    names = "wind_kw", "solar_kw", "firm_kw", "battery_kwh", "battery_kw"
    scaled = (name for name in names if curve == "all" or name.startswith(curve))
    return replace(sites, **{name: getattr(sites, name) * factor for name in scaled})


def size_battery(
    network: Network,
    load: str,
    target_h: float,
    *,
    site: str | None = None,
    years: int = DEFAULT_YEARS,
    seed: int = 0,
    date: Day = None,
    series: Series = None,
    jobs: int | None = None,
    on_progress: Progress | None = None,
) -> Study:
    """The smallest battery, in kWh and kW, that meets a load's target for outage hours.

    Args:
        network: the network to study.
        load: the id of the load.
        target_h: the most hours without supply a year, on average.
        site: the id of the site whose battery is sized. By default, a new one is put at the load.
        years, seed, date, series, jobs, on_progress: as in `simulate`, for each size.

    >>> from riskcore import read_network
    >>> study = size_battery(read_network("rbts-bus6-dg"), "LP38", 10.0, site="DG3", years=20)
    >>> study["battery"]["met"]
    True
    """
    if not 0 <= target_h <= HOURS_PER_YEAR:
        raise InputError(
            Problem("It cannot be used", "Give hours a year, from 0", field="target_h")
        )
    network, place = _with_site(network, find_load(network, load), site)
    run = Run(years, seed, jobs=jobs, on_progress=on_progress)
    trials = _Trials(network, load, run, date, series)
    sites, tried = network.generators, dict[float, dict[str, float]]()
    has_one = sites.battery_kwh[place] > 0
    kw_per_kwh = (
        sites.battery_kw[place] / sites.battery_kwh[place] if has_one else 1 / BATTERY_HOURS
    )

    def meets(kwh: float) -> bool:
        energy, power = sites.battery_kwh.copy(), sites.battery_kw.copy()
        energy[place], power[place] = kwh, kwh * kw_per_kwh
        sizes = {"battery_kwh": kwh, "battery_kw": float(power[place])}
        tried[kwh] = sizes | trials.outcome(replace(sites, battery_kwh=energy, battery_kw=power))
        return tried[kwh]["outage_h"] <= target_h

    load_kw = max(float(network.loads.average_kw[trials.load]), 0.1)
    low = high = 0.0
    while not (met := meets(high)) and high < _LARGEST_H * load_kw:
        low, high = high, 2 * high or _SMALLEST_H * load_kw
    while met and high > max(low * _RESOLUTION, 0.01 * load_kw):
        middle = (low + high) / 2
        low, high = (low, middle) if meets(middle) else (middle, high)

    rows = [tried[kwh] for kwh in sorted(tried)]
    chosen = tried[high] if met else dict.fromkeys(tried[high])
    if met and high:
        trials.warnings.append(
            "This size is overestimated: an outage that outlasts the battery is counted in full."
        )
    if not met:
        best_h = min(row["outage_h"] for row in rows)
        trials.warnings.append(
            f"No battery there meets the target: the best gives {best_h:.3g} h a year. "
            "A battery cannot act before a fault is isolated, unless a breaker or a remote "
            "switch parts it from the fault, nor when the fault is in the load's own zone."
        )
    about = {"load": load, "site": sites.ids[place], "target_h": target_h, "met": met}
    drawn = [row for row in rows if row["battery_kwh"] <= 64 * load_kw or met]
    chart = Chart(
        title="Outage hours by battery size",
        kind="lines",
        x=[row["battery_kwh"] for row in drawn],
        series={load: [row["outage_h"] for row in drawn], "target": [target_h] * len(drawn)},
        x_label="Battery (kWh)",
        value_label="Hours without supply a year",
    )
    return trials.study(
        title=f"Battery for {load} in {network.name}",
        results={"battery": {**about, **chosen}, "trials": rows},
        main_table="trials",
        charts=[chart],
        warnings=trials.warnings,
    )


def _with_site(network: Network, load: int, site: str | None) -> tuple[Network, int]:
    sites = network.generators
    if site is None:
        node = int(network.loads.node[load])
        table = table_from_records("generators", [{"id": "new", "node": "-"}], GENERATOR_COLUMNS)
        joined = sites.joined(generators.generators_from(table, {"-": node}))
        return replace(network, generators=joined), len(sites.ids)
    if site not in sites.ids:
        raise InputError(
            Problem(f"There is no site {site!r}", "Use an id from generators.csv", field="site")
        )
    return network, sites.ids.index(site)
