"""The simulation's loops: who is out after each fault, and what the islands save them.

They are in one file because Numba's cache notices changes only in a kernel's own file.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from riskcore.arrays import Flags, Floats, Ints
from riskcore.compiled import kernel, lean_subroutine, subroutine
from riskcore.impact.restoration import AUTOMATED, ISOLATION, REPAIR, TRANSFER, UNAFFECTED

# Yearly totals kept for each load. ENERGY is in hours at the load's mean.
COUNT, HOURS, ENERGY, MOMENTARY, LONG = range(5)
# Columns of a battery.
CAPACITY, POWER, EFFICIENCY, FLOOR, INITIAL, SHARE, RATE = range(7)
# Columns of an island. LOADS and SITES start ranges that end at the next column.
BEGINS, ENDS, OUTCOMES, LOADS, LOADS_END, SITES, SITES_END, CHOICES, CHOICES_END, BITS = range(10)
_NOTHING_H = 1e-9


class SampledFaults(NamedTuple):
    """Some years' faults, in time order."""

    year: Ints
    hour: Floats  # of the year
    fault: Ints
    duration_h: Floats  # by outcome
    sustained: Flags  # by outcome


class AffectedLoads(NamedTuple):
    """By fault, the runs of loads that share an outcome; later runs override earlier ones."""

    start: Ints
    runs: Ints  # first load, end, outcome, and whether no earlier run covers it


class IslandTable(NamedTuple):
    """Every fault's islands, as flat arrays for the compiled loops."""

    start: Ints  # by plan, into `islands`
    islands: Ints
    loads: Ints
    sites: Ints
    choice_kw: Floats
    choice_bits: NDArray[np.uint8]
    batteries: Floats  # by site; efficiency is one way


class SiteOutput(NamedTuple):
    """For each fault that leaves islands: the sites' output by hour, from the fault's own hour."""

    event: Ints
    plan: Ints
    first_hour: Ints  # into `output_kw`
    output_kw: Floats  # by hour and site
    working_h: Floats  # by event and site: from and until when, after the fault


@lean_subroutine
def energy_h(cumulative: Floats, start: float, end: float) -> float:
    """The load profile's integral, in hours at its mean."""
    hours, total = len(cumulative) - 1, 0.0
    for time, sign in ((end, 1.0), (start, -1.0)):
        years, hour = math.floor(time) // hours, math.floor(time) % hours
        part = (time - math.floor(time)) * (cumulative[hour + 1] - cumulative[hour])
        total += sign * (years * cumulative[hours] + cumulative[hour] + part)
    return total


@lean_subroutine
def battery_limits_kw(
    battery: Floats, available: float, bound: float, hours: float
) -> tuple[float, float]:
    """The most that can be drawn and stored, at the terminals, for a step (Manwell and McGowan)."""
    share, rate, efficiency = battery[SHARE], battery[RATE], battery[EFFICIENCY]
    gone = -math.expm1(-rate * hours)
    divisor = gone + share * (rate * hours - gone)
    outflow = rate * (available * (1 - gone) + (available + bound) * share * gone) / divisor
    inflow = rate * share * battery[CAPACITY] / divisor - outflow
    outflow = min(outflow, (available + bound - battery[FLOOR] * battery[CAPACITY]) / hours)
    return (
        max(min(outflow * efficiency, battery[POWER]), 0.0),
        max(min(inflow / efficiency, battery[POWER]), 0.0),
    )


@lean_subroutine
def battery_step(
    battery: Floats, available: float, bound: float, drawn_kw: float, hours: float
) -> tuple[float, float]:
    """The two tanks' energy after a step at constant power; negative power charges."""
    share, rate = battery[SHARE], battery[RATE]
    inner_kw = drawn_kw / battery[EFFICIENCY] if drawn_kw > 0 else drawn_kw * battery[EFFICIENCY]
    gone, total = -math.expm1(-rate * hours), available + bound
    available = (
        available * (1 - gone)
        + (total * rate * share - inner_kw) * gone / rate
        - inner_kw * share * (rate * hours - gone) / rate
    )
    return available, total - inner_kw * hours - available


@lean_subroutine
def _carries(
    load_kw: float,
    span: tuple[float, float, float],
    sites: Ints,
    batteries: Floats,
    cumulative: Floats,
    output_kw: Floats,
    working_h: Floats,
    charge: Floats,
    work: Floats,
) -> bool:
    """Runs an island hour by hour from `charge`, leaving the batteries' tanks in `work`."""
    fault_hour, now, end = span
    for site in sites:
        work[site, 0], work[site, 1] = charge[site, 0], charge[site, 1]
    while now < end - _NOTHING_H:
        hour = math.floor(fault_hour + now + _NOTHING_H)
        until = min(hour + 1 - fault_hour, end)
        of_year = hour % (len(cumulative) - 1)
        short_kw = load_kw * (cumulative[of_year + 1] - cumulative[of_year])
        can_draw = can_store = 0.0
        for site in sites:
            work[site, 2] = work[site, 3] = 0.0
            if working_h[site, 0] <= now and until <= working_h[site, 1]:
                short_kw -= output_kw[hour - math.floor(fault_hour), site]
                if batteries[site, CAPACITY] > 0:
                    limits = battery_limits_kw(
                        batteries[site], work[site, 0], work[site, 1], until - now
                    )
                    work[site, 2], work[site, 3] = limits
                    can_draw, can_store = can_draw + limits[0], can_store + limits[1]
        if short_kw > can_draw + 1e-9:
            return False
        # Batteries share the work in proportion to what each can do.
        column, able_kw = (2, can_draw) if short_kw > 0 else (3, can_store)
        used = max(-1.0, min(1.0, short_kw / able_kw)) if able_kw > 0 else 0.0
        for site in sites:
            if batteries[site, CAPACITY] > 0:
                work[site, 0], work[site, 1] = battery_step(
                    batteries[site],
                    work[site, 0],
                    work[site, 1],
                    used * work[site, column],
                    until - now,
                )
        now = until
    return True


@subroutine
def _run_islands(
    table: IslandTable,
    supply: SiteOutput,
    item: int,
    fault_hour: float,
    duration_h: Floats,
    cumulative: Floats,
    served: Floats,
) -> None:
    """Adds to `served`, by load, the hours and the energy that this fault's islands supply."""
    batteries, plan = table.batteries, supply.plan[item]
    charge, work = np.empty((len(batteries), 2)), np.empty((len(batteries), 4))
    for site in range(len(batteries)):
        stored = batteries[site, CAPACITY] * batteries[site, INITIAL]
        charge[site, 0] = stored * batteries[site, SHARE]
        charge[site, 1] = stored - charge[site, 0]
    isolated = duration_h[ISOLATION]
    moments = (
        *(0.0, min(duration_h[AUTOMATED], isolated), isolated),
        *(max(duration_h[TRANSFER], isolated), max(duration_h[REPAIR], isolated)),
    )
    output_kw, working_h = supply.output_kw[supply.first_hour[item] :], supply.working_h[item]
    for island in table.islands[table.start[plan] : table.start[plan + 1]]:
        begin, end = moments[island[BEGINS]], moments[island[ENDS]]
        for outcome in range(AUTOMATED, REPAIR + 1):
            if island[OUTCOMES] >> outcome & 1:
                end = min(end, duration_h[outcome])
        if end <= begin:
            continue
        sites, span = table.sites[island[SITES] : island[SITES_END]], (fault_hour, begin, end)
        choices = table.choice_kw[island[CHOICES] : island[CHOICES_END]]
        low, high, settled = 0, len(choices), False
        while not settled:
            # The last run repeats the best choice, to leave the batteries as it does.
            settled = high - low == 1
            middle = (low + high) // 2
            if _carries(
                choices[middle],
                span,
                sites,
                batteries,
                cumulative,
                output_kw,
                working_h,
                charge,
                work,
            ):
                low = middle
            else:
                high = middle
        for site in sites:
            charge[site, 0], charge[site, 1] = work[site, 0], work[site, 1]
        count, energy = (
            island[LOADS_END] - island[LOADS],
            energy_h(cumulative, fault_hour + begin, fault_hour + end),
        )
        row = island[BITS] + low * ((count + 7) // 8)
        for member in range(count):
            if table.choice_bits[row + member // 8] >> member % 8 & 1:
                served[table.loads[island[LOADS] + member], 0] += end - begin
                served[table.loads[island[LOADS] + member], 1] += energy


@kernel
def run_islands(
    faults: SampledFaults,
    table: IslandTable,
    supply: SiteOutput,
    cumulative: Floats,
    load_count: int,
) -> Floats:
    """Rows of event, load, hours served and energy served, in order of event."""
    rows = [(0.0, 0.0, 0.0, 0.0) for _ in range(0)]
    served = np.zeros((load_count, 2))
    for item in range(len(supply.event)):
        event, plan = supply.event[item], supply.plan[item]
        _run_islands(
            table, supply, item, faults.hour[event], faults.duration_h[event], cumulative, served
        )
        for island in table.islands[table.start[plan] : table.start[plan + 1]]:
            for load in table.loads[island[LOADS] : island[LOADS_END]]:
                if served[load, 0] > 0:
                    rows.append((float(event), float(load), served[load, 0], served[load, 1]))
                    served[load, 0] = served[load, 1] = 0.0
    found = np.empty((len(rows), 4))
    for number, row in enumerate(rows):
        for column in range(4):
            found[number, column] = row[column]
    return found


@kernel
def add_outages(
    faults: SampledFaults,
    affected: AffectedLoads,
    islanded: Floats,
    cumulative: Floats,
    long_h: float,
    totals: Floats,
) -> None:
    """Adds every fault to `totals`, by year, load and column."""
    outcome, energies = np.zeros(totals.shape[1], dtype=np.int64), np.zeros(REPAIR + 1)
    served, row = np.zeros((totals.shape[1], 2)), 0
    for event in range(len(faults.year)):
        while row < len(islanded) and islanded[row, 0] == event:
            served[int(islanded[row, 1]), 0] = islanded[row, 2]
            served[int(islanded[row, 1]), 1] = islanded[row, 3]
            row += 1
        year, hour, fault = faults.year[event], faults.hour[event], faults.fault[event]
        for kind in range(UNAFFECTED + 1, REPAIR + 1):
            energies[kind] = energy_h(cumulative, hour, hour + faults.duration_h[event, kind])
        for run in range(affected.start[fault], affected.start[fault + 1]):
            for load in range(affected.runs[run, 0], affected.runs[run, 1]):
                outcome[load] = affected.runs[run, 2]
        for run in range(affected.start[fault], affected.start[fault + 1]):
            for load in range(affected.runs[run, 0], affected.runs[run, 1] * affected.runs[run, 3]):
                kind, saved_h = outcome[load], served[load, 0]
                out_h, out_energy = (
                    faults.duration_h[event, kind] - saved_h,
                    energies[kind] - served[load, 1],
                )
                served[load, 0] = served[load, 1] = 0.0
                if saved_h > 0 and out_h < _NOTHING_H:
                    continue
                # If an island supplies the load at once, the load waits only for switching.
                for sooner in (ISOLATION, AUTOMATED):
                    if saved_h > 0 and out_h < faults.duration_h[event, sooner] + _NOTHING_H:
                        kind = min(kind, sooner)
                if faults.sustained[event, kind]:
                    totals[year, load, COUNT] += 1
                    totals[year, load, HOURS] += out_h
                    totals[year, load, ENERGY] += out_energy
                    if out_h > long_h:
                        totals[year, load, LONG] = 1
                else:
                    totals[year, load, MOMENTARY] += 1
