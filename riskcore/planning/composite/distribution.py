"""The distribution networks at the buses: their ties, their own faults and their generation."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from riskcore.arrays import Floats
from riskcore.errors import InputError, Problem
from riskcore.failure.parameters import repair_h
from riskcore.impact.restoration import REPAIR, TRANSFER, UNAFFECTED
from riskcore.network.kinds import IS_SWITCHING, Kind
from riskcore.network.model import Network
from riskcore.network.reader import read_network
from riskcore.network.topology import LOAD, UNITS_PER_KW
from riskcore.planning import analytic
from riskcore.planning.analytic import MOMENTARY_H, Day, protection_cases, yearly_rates
from riskcore.planning.composite.case import Case
from riskcore.planning.composite.description import Description
from riskcore.planning.composite.operations import Switching
from riskcore.planning.composite.system import Component
from riskcore.planning.costs import DEFAULT_DAMAGE, load_costs, sector_key
from riskcore.planning.indices import unsupplied_warnings
from riskcore.planning.inputs import EXAMPLES
from riskcore.planning.summary import supplied_loads
from riskcore.planning.voltage.limits import TieLimit, limit_transfers
from riskcore.wording import suggestion


class DistributionFaults(NamedTuple):
    """A row for each way in which a network's own faults interrupt load, unscaled."""

    rate: Floats
    longest_h: Floats
    energy_kwh: Floats
    waiting_kw: Floats  # not restored by switching
    waiting_h: Floats


class Distribution:
    """One network, with or without its generation, whichever buses it stands at."""

    def __init__(self, given: Network, study: Description, date: Day, generating: bool) -> None:
        self.given, self._study, self._date = given, study, date
        self.kw = given.loads.average_kw * supplied_loads(given)
        self.assumptions: list[str] = []
        self.warnings = [*map(str, given.warnings), *unsupplied_warnings(given)]
        self.tie_rows: list[TieLimit] = []
        self._with_sops = _with_sops(given, study.ties.sop_kva)
        share = study.generation.share * generating
        self.network = self._limited(self._with_sops, share, report=True)
        # A feeder's generator helps a transfer only while it runs.
        out = Component("", study.generation.failure_rate, study.generation.repair_h).unavailability
        self._cases = [(self.network, 1.0)]
        if share:
            self._cases = [(self.network, 1 - out), (self._limited(self._with_sops, 0.0), out)]

        costs, hours = load_costs(given), study.interruption_h
        every = np.arange(len(self.kw))
        per_kw = costs._replace(peak_kw=np.ones(len(every))).of(every, np.full(len(every), hours))
        self.cost_per_kwh = per_kw / hours
        self.assumptions += costs.assumptions[1:]
        self.warnings += costs.warnings
        found = [
            (analytic.evaluate(network, yearly_rates(network, date), costs)[0], chance)
            for network, chance in self._cases
        ]
        self.rate: Floats = np.sum([loads.rate * chance for loads, chance in found], axis=0)
        self.outage_h: Floats = np.sum([loads.outage_h * chance for loads, chance in found], axis=0)

    @cached_property
    def switching(self) -> Switching:
        topology = self.network.topology
        if topology.device_live[topology.loop_closers].any():
            message = "The network has a closed loop, so a switch does not decide what is cut"
            raise InputError(Problem(message, "Open the loop, or use scheme 1", self.given.name))
        # Shedding transfers no more than the largest load that passed the power flow.
        devices, nodes = self.network.devices, self.network.nodes.ids
        limits_kw = np.column_stack([devices.transfer_kw] * 2)
        for row in self.tie_rows:
            tie = self.network.device_index[row["tie"]]
            side = int(row["picks_up"] == nodes[devices.to_node[tie]])
            limits_kw[tie, side] = row["largest_transfer_kw"]
        return Switching(self.network, self.cost_per_kwh, limits_kw)

    @cached_property
    def faults(self) -> DistributionFaults:
        return self._faults(self._cases)

    @property
    def has_sops(self) -> bool:
        return bool((self._with_sops.devices.kind == Kind.SOP.value).any())

    def ens_kwh_by_ties(self) -> dict[str, float]:
        """From the network's own faults, unscaled."""
        devices = self.given.devices
        kind = np.where(devices.kind == Kind.SOP.value, Kind.SWITCH.value, devices.kind)
        plain = replace(self.given, devices=replace(devices, kind=kind.astype(np.int8)))
        unused = replace(plain.devices, transfer_kw=np.zeros(plain.size))
        variants = {
            "no_ties": self._faults([(replace(plain, devices=unused), 1.0)]),
            "switches": self._faults([(self._limited(plain, 0.0), 1.0)]),
            "sops": self.faults,
        }
        return {name: float(found.rate @ found.energy_kwh) for name, found in variants.items()}

    def generators(self) -> list[Component]:
        """Unscaled: a share of each feeder's load, and the firm part of the network's own sites."""
        network, generation = self.given, self._study.generation
        feeders, sites = network.load_feeders, network.generators
        feeder_kw = np.bincount(feeders.codes, self.kw, len(feeders.names)) * generation.share
        firm_kw = sites.firm_kw * network.normally_energised[sites.node]
        found = [
            Component(f"DG {name}", generation.failure_rate, generation.repair_h, kw / 1000)
            for name, kw in zip(feeders.names, feeder_kw.tolist(), strict=True)
        ]
        columns = sites.failure_rate, sites.repair_h, firm_kw / 1000
        rows = zip(sites.ids, *(column.tolist() for column in columns), strict=True)
        found += [Component(name, rate, hours, mw) for name, rate, hours, mw in rows]
        return [component for component in found if component.capacity_mw > 0]

    def _limited(self, network: Network, share: float, report: bool = False) -> Network:
        devices = network.devices
        if not self._study.ties.voltage_check:
            rating_kw = np.where(devices.kind == Kind.SOP.value, devices.rating_kva, np.nan)
            limit_kw = np.fmin(devices.transfer_kw, rating_kw)
            return replace(network, devices=replace(devices, transfer_kw=limit_kw))
        limits = limit_transfers(network, generation_share=share)
        if report:
            self.assumptions += limits.assumptions
            self.warnings += limits.warnings
            self.tie_rows = list(limits.rows)
        return limits.network

    def _faults(self, cases: Sequence[tuple[Network, float]]) -> DistributionFaults:
        parts = []
        for network, chance in cases:
            rates = yearly_rates(network, self._date)
            hours = analytic.interruption_hours(network.settings, repair_h(network))
            for traversal, clears in protection_cases(network.topology, network.settings):
                totals = analytic.demand_by_outcome(traversal)
                kw = totals[traversal.device_fault, :, LOAD] / UNITS_PER_KW * (hours > MOMENTARY_H)
                kw[:, UNAFFECTED], kw[traversal.device_fault < 0] = 0.0, 0.0
                columns = (
                    rates * chance * clears,
                    (hours * (kw > 0)).max(axis=1),
                    (hours * kw).sum(axis=1),
                    kw[:, REPAIR],
                    hours[:, REPAIR] - hours[:, TRANSFER],
                )
                parts.append(np.array(columns)[:, kw.any(axis=1)])
        return DistributionFaults._make(np.hstack(parts))


@dataclass(frozen=True, eq=False)
class Attachment:
    """A network at a bus, with its average loads scaled so that they sum to the bus's load."""

    bus: int
    number: int
    distribution: Distribution
    mw_per_kw: float

    def generators(self) -> list[Component]:
        return [
            unit._replace(
                id=f"{unit.id} at bus {self.number}",
                capacity_mw=unit.capacity_mw * 1000 * self.mw_per_kw,
                bus=self.bus,
            )
            for unit in self.distribution.generators()
        ]


def read_placements(study: Description, path: Path, case: Case) -> list[tuple[Network, list[int]]]:
    """Each network, with the study's costs, and the numbers of its buses."""
    placements, problems, taken = [], [], set()

    def refuse(place: int, key: str, message: str, mend: str) -> None:
        problems.append(Problem(message, mend, str(path), field=f"distribution.{place}.{key}"))

    for place, placement in enumerate(study.distribution):
        for number in placement.buses:
            if (bus := case.bus_row.get(number)) is None:
                refuse(place, "buses", f"The case has no bus {number}", "Use the case's numbers")
            elif bus in taken:
                refuse(place, "buses", f"Bus {number} has a network already", "Name it once")
            elif not case.demand_mw[bus]:
                refuse(place, "buses", f"Bus {number} has no load", "Leave it out")
            taken.add(bus)
        try:
            network = read_network(_folder(path.parent, placement.network))
        except InputError as error:
            problems += error.problems
            continue
        if not (network.loads.average_kw * supplied_loads(network)).any():
            refuse(place, "network", "The network supplies no load", "Give average_kw in loads.csv")
        planning = network.settings.planning
        planning = planning.model_copy(update={"damage": planning.damage | study.costs})
        settings = network.settings.model_copy(update={"planning": planning})
        placements.append((replace(network, settings=settings), placement.buses))
    sectors = {sector_key(name) for network, _ in placements for name in network.loads.sector.names}
    sectors = (sectors | set(DEFAULT_DAMAGE)) - {""}
    for name in study.costs:
        if sector_key(name) not in sectors and not problems:
            mend = f"{suggestion(name, sorted(sectors))}Use a sector of the loads"
            problems.append(
                Problem("No load has this sector", mend, str(path), field=f"costs.{name}")
            )
    if problems:
        raise InputError(problems)
    return placements


def attach(
    placements: Sequence[tuple[Network, list[int]]],
    study: Description,
    case: Case,
    date: Day,
    generating: bool,
) -> list[Attachment]:
    attached = []
    for network, numbers in placements:
        distribution = Distribution(network, study, date, generating)
        for number in numbers:
            bus = case.bus_row[number]
            scale = float(case.demand_mw[bus] / distribution.kw.sum())
            attached.append(Attachment(bus, number, distribution, scale))
    return sorted(attached, key=lambda attachment: attachment.number)


def _folder(beside: Path, name: str) -> Path:
    """Beside the study, or else bundled; never whatever the working folder holds."""
    examples = {table.parent.name: table.parent for table in EXAMPLES.glob("*/devices.csv")}
    return examples[name] if name in examples and not (beside / name).exists() else beside / name


def _with_sops(network: Network, rating_kva: float | None) -> Network:
    if rating_kva is None:
        return network
    devices = network.devices
    ties = devices.normally_open & IS_SWITCHING[devices.kind] & (devices.kind != Kind.SOP.value)
    kind = np.where(ties, Kind.SOP.value, devices.kind).astype(np.int8)
    ratings = np.where(ties, rating_kva, devices.rating_kva)
    return replace(network, devices=replace(devices, kind=kind, rating_kva=ratings))
