"""A network made ready to simulate, and one block of years of it."""

from typing import NamedTuple

import numpy as np

from riskcore.arrays import Floats, Ints, filled
from riskcore.errors import InputError, Problem
from riskcore.failure.parameters import repair_h
from riskcore.impact import restoration as step
from riskcore.impact.traversal import Traversal, outcome_hours
from riskcore.network.model import Network
from riskcore.planning.analytic import MOMENTARY_H, protection_cases
from riskcore.planning.simulation import engine
from riskcore.planning.simulation.climate import Climate
from riskcore.planning.simulation.components import HOURS_A_YEAR, solar_output, wind_output
from riskcore.planning.simulation.engine import (
    AffectedLoads,
    IslandTable,
    SampledFaults,
    SiteOutput,
)
from riskcore.planning.simulation.islands import Island, IslandFinder
from riskcore.planning.simulation.shedding import LoadSets, best_choices, shedding_weights

MOST_LOADS, MOST_SITES = 50_000, 1000
_MOST_FAULTS_A_YEAR = 1_000_000
_WIND_SHEAR = 1 / 7  # speed grows with this power of the height above 10 m
_CELLS_A_BLOCK, _MOST_BLOCK_YEARS, _MOST_ISLAND_BLOCK_YEARS = 200_000, 5000, 500


class IslandPlans(NamedTuple):
    """The islands of every fault. They depend on where the sites are, but not on their sizes."""

    by_source: Ints  # -1 for a fault that leaves none
    islands: list[list[Island]]
    choices: dict[tuple[tuple[int, ...], float], LoadSets]


class Model:
    """The arrays that a simulation draws from. Loads are in zone order, so subtrees are ranges."""

    def __init__(
        self,
        network: Network,
        rates: Floats,
        climate: Climate,
        at_peak: bool,
        plans: IslandPlans | None = None,
    ) -> None:
        loads, self._sites, self._climate = network.loads, network.generators, climate
        _refuse_too_large(network, rates)
        load_zone = network.topology.node_zone[loads.node]
        self.order = np.argsort(load_zone, kind="stable")
        profile = climate.load_profile()
        self._cumulative = np.append(0, np.cumsum(profile / profile.mean()))
        self._lowest_share = float(profile.min() / profile.mean())
        from_peak_kw = filled(loads.peak_kw * profile.mean(), loads.average_kw)
        self.mean_kw = from_peak_kw if at_peak else loads.average_kw

        # A source of faults is a device in one protection case.
        cases = list(protection_cases(network.topology, network.settings))
        traversals = [traversal for traversal, _ in cases]
        self._affected, self._fault = _affected_loads(traversals, load_zone[self.order])
        rate = np.concatenate([rates * chance for _, chance in cases]) * (self._fault >= 0)
        self._rate_up_to, self.faults_a_year = np.cumsum(rate), float(rate.sum())
        self._repair_h = np.tile(repair_h(network), len(cases))
        self._outcome_h = outcome_hours(network.settings.restoration)
        self.plans = plans or _plan_islands(network, traversals, rate)
        self.exact_shedding = True
        self._table = self._island_table(shedding_weights(loads)) if self.plans.islands else None
        most = _MOST_ISLAND_BLOCK_YEARS if self._table else _MOST_BLOCK_YEARS
        cells = max(len(loads.ids), self.faults_a_year * max(len(self._sites.ids), 1), 1)
        self.block_years = int(np.clip(_CELLS_A_BLOCK // cells, 1, most))

    def run(self, seed: int, block: int, years: int, long_h: float, size: int) -> Floats:
        """Totals by year, load and column. `size` decides whether to compile.

        Each kind of draw has its own stream, so a change of site leaves the faults as they were.
        """
        streams = np.random.SeedSequence(seed, spawn_key=(block,)).spawn(4)
        for_faults, *for_sites = map(np.random.default_rng, streams)
        faults, source = self._draw_faults(years, for_faults)
        totals, islanded = np.zeros((years, len(self.order), 5)), np.empty((0, 4))
        if self._table:
            supply = self._draw_supply(faults, self.plans.by_source[source], *for_sites)
            islanded = engine.run_islands.sized(size)(
                faults, self._table, supply, self._cumulative, len(self.order)
            )
        engine.add_outages.sized(size)(
            faults, self._affected, islanded, self._cumulative, long_h, totals
        )
        return totals

    def _draw_faults(self, years: int, rng: np.random.Generator) -> tuple[SampledFaults, Ints]:
        # Exponential times between each device's failures merge into one Poisson process.
        count = rng.poisson(self.faults_a_year * years)
        year, part = np.divmod(np.sort(rng.random(count)) * years, 1)
        source = np.searchsorted(
            self._rate_up_to, rng.random(count) * self._rate_up_to[-1], "right"
        )
        switching, repairing = rng.standard_exponential((2, count, 1))
        mean_repair_h = self._repair_h[source, None]
        mean_h = np.minimum(self._outcome_h, mean_repair_h)
        duration_h = mean_h * np.where(mean_h < mean_repair_h, switching, repairing)
        when = year.astype(np.int64), part * HOURS_A_YEAR
        return SampledFaults(*when, self._fault[source], duration_h, mean_h > MOMENTARY_H), source

    def _draw_supply(
        self,
        faults: SampledFaults,
        plan: Ints,
        for_wind: np.random.Generator,
        for_sun: np.random.Generator,
        for_failures: np.random.Generator,
    ) -> SiteOutput:
        sites, event = self._sites, np.flatnonzero(plan >= 0)
        first_hour = faults.hour[event].astype(np.int64)
        lengths = faults.duration_h[event].max(axis=1, initial=0).astype(np.int64) + 3
        output_kw = np.tile(sites.firm_kw, (int(lengths.sum()), 1))
        if sites.wind_kw.any():
            wind_ms = self._climate.wind_ms(first_hour, lengths, for_wind)
            for site in np.flatnonzero(sites.wind_kw):
                at_hub_ms = wind_ms * (sites.hub_height_m[site] / 10) ** _WIND_SHEAR
                curve = sites.cut_in_ms[site], sites.rated_ms[site], sites.cut_out_ms[site]
                output_kw[:, site] += sites.wind_kw[site] * wind_output(at_hub_ms, *curve)
        if sites.solar_kw.any():
            light = self._climate.irradiance_w_m2(first_hour, lengths, for_sun)
            output_kw += np.outer(solar_output(light), sites.solar_kw)

        shape = len(event), len(sites.ids)
        per_h = np.maximum(sites.failure_rate, 1e-30) / HOURS_A_YEAR
        is_down = for_failures.random(shape) < per_h / (per_h + 1 / sites.repair_h)
        from_h = is_down * for_failures.standard_exponential(shape) * sites.repair_h
        working_h = np.dstack([from_h, from_h + for_failures.standard_exponential(shape) / per_h])
        starts = np.cumsum(lengths) - lengths
        return SiteOutput(event, plan[event], starts, output_kw, np.ascontiguousarray(working_h))

    def _island_table(self, weights: Floats) -> IslandTable:
        sites, place = self._sites, np.argsort(self.order)
        most_kw = sites.wind_kw + sites.solar_kw + sites.firm_kw + sites.battery_kw
        rows: list[list[int]] = []
        loads: list[int] = []
        members: list[int] = []
        used: dict[tuple[tuple[int, ...], float], tuple[int, int, int]] = {}
        choice_count = bit_count = 0
        for island in (island for islands in self.plans.islands for island in islands):
            kw = self.mean_kw[list(island.loads)]
            room_kw = most_kw[list(island.sites)].sum() / max(self._lowest_share, 1e-9)
            # Rounded up, so that a sweep can use the same choices again.
            key = island.loads, float(2 ** np.ceil(np.log2(min(room_kw, kw.sum()) + 1)))
            if key not in self.plans.choices:
                self.plans.choices[key] = best_choices(kw, weights[list(island.loads)], key[1])
            choices = self.plans.choices[key]
            if key not in used:
                used[key] = choice_count, choice_count + len(choices.total_kw), bit_count
                choice_count, bit_count = used[key][1], bit_count + choices.members.size
            self.exact_shedding &= choices.exact
            rows.append([island.begins, island.ends, sum(1 << kind for kind in island.outcomes)])
            for listed, more in (
                (loads, place[list(island.loads)].tolist()),
                (members, island.sites),
            ):
                rows[-1] += len(listed), len(listed) + len(more)
                listed += more
            rows[-1] += used[key]
        batteries = (
            *(sites.battery_kwh, sites.battery_kw, np.sqrt(sites.battery_efficiency)),
            *(sites.battery_min_charge, sites.battery_initial_charge),
            *(sites.battery_available_share, sites.battery_rate_per_h),
        )
        return IslandTable(
            start=np.append(0, np.cumsum(list(map(len, self.plans.islands)))),
            islands=np.array(rows),
            loads=np.array(loads),
            sites=np.array(members),
            choice_kw=np.concatenate([self.plans.choices[key].total_kw for key in used]),
            choice_bits=np.concatenate([self.plans.choices[key].members.ravel() for key in used]),
            batteries=np.column_stack(batteries),
        )


def _refuse_too_large(network: Network, rates: Floats) -> None:
    for count, most, what in (
        (len(network.loads.ids), MOST_LOADS, "loads"),
        (len(network.generators.ids), MOST_SITES, "generator sites"),
        (rates.sum(), _MOST_FAULTS_A_YEAR, "faults a year"),
    ):
        if count > most:
            message = f"The network has {count:,.0f} {what}, and a simulation takes {most:,}"
            raise InputError(Problem(message, "Simulate a part of it, or use plan indices"))


def _affected_loads(traversals: list[Traversal], load_zone: Ints) -> tuple[AffectedLoads, Ints]:
    """All cases' faults, numbered on from one case to the next; and each source's fault."""
    owners, runs, fault_of, earlier = [], [], [], 0
    for traversal in traversals:
        steps = traversal.steps
        steps = steps[np.lexsort((steps[:, step.ZONE], steps[:, step.FAULT]))]
        zones = steps[:, step.ZONE], traversal.topology.zone_end[steps[:, step.ZONE]]
        topmost = steps[:, step.BEFORE] == step.UNAFFECTED
        runs.append(
            np.column_stack([*np.searchsorted(load_zone, zones), steps[:, step.AFTER], topmost])
        )
        owners.append(steps[:, step.FAULT] + earlier)
        fault_of.append(np.where(traversal.device_fault >= 0, traversal.device_fault + earlier, -1))
        earlier += len(traversal.faults.dead)
    start = np.searchsorted(np.concatenate(owners), np.arange(earlier + 1))
    affected = AffectedLoads(start, np.ascontiguousarray(np.concatenate(runs)))
    return affected, np.concatenate(fault_of)


def _plan_islands(network: Network, traversals: list[Traversal], rate: Floats) -> IslandPlans:
    plans = IslandPlans(np.full(len(rate), -1), [], {})
    for case, traversal in enumerate(traversals if network.generators.ids else ()):
        finder, first = IslandFinder(network, traversal), case * network.size
        known: dict[tuple[int, ...], int] = {}
        for device in np.flatnonzero(
            finder.reaches_a_site() & (rate[first : first + network.size] > 0)
        ).tolist():
            key = int(traversal.device_fault[device]), *finder.dead_zones(device)
            if key not in known:
                islands = finder.islands(device)
                known[key] = len(plans.islands) if islands else -1
                plans.islands.extend([islands] if islands else [])
            plans.by_source[first + device] = known[key]
    return plans
