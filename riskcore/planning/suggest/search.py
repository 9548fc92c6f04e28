"""The exact gains of projects, each from the feeders that it can affect."""

from bisect import bisect_left
from collections.abc import Iterator
from itertools import count
from typing import NamedTuple

import numpy as np

from riskcore.arrays import Floats, Ints
from riskcore.failure.parameters import repair_h
from riskcore.impact.regions import Regions, Subnetwork
from riskcore.network.kinds import Kind
from riskcore.network.model import Network
from riskcore.planning.results import SuggestedProject
from riskcore.planning.suggest.model import (
    ADD_SWITCH,
    AUTOMATE,
    ENERGY,
    HOURS,
    INTERRUPTIONS,
    Model,
    Project,
)
from riskcore.planning.suggest.screen import Candidates, Screening, feeder_tops
from riskcore.planning.suggest.tables import Prices

# By default, each sort of project is evaluated for this many candidates, or for fewer once their
# feeders add up to this many devices.
MOST_CANDIDATES, LEAST_CANDIDATES, MOST_DEVICES_TRAVERSED = 200, 10, 200_000
# A smaller share of its feeders' customer-hours is rounding, not a gain.
_NOISE = 1e-10


class _Scope(NamedTuple):
    """The part of the network that decides a project's gain, and its present losses."""

    patch: Subnetwork | None  # None for the whole
    model: Model
    losses: Floats


class Appraisal(NamedTuple):
    """A project with its exact yearly savings and its cost."""

    project: Project
    saved: Floats
    cost: float | None

    @property
    def benefit_per_cost(self) -> float:
        return float(self.saved[HOURS]) / (self.cost or 1.0)


class Ranking(NamedTuple):
    """The useful projects, best first, and how many were evaluated."""

    best_first: list[Appraisal]
    evaluated: int
    possible: int


class Search:
    """Evaluates projects on a network, and builds the chosen ones in turn."""

    def __init__(
        self, network: Network, rates: Floats, prices: Prices | None, candidates: int | None
    ) -> None:
        self._prices, self._candidates = prices, candidates
        self._ids, self._nodes = list(network.devices.ids), list(network.nodes.ids)
        self._feeders = [network.feeders.names[code] for code in network.feeders.codes.tolist()]
        self._sorted_ids, self._taken = sorted(self._ids), {*self._ids, *self._nodes}
        # Each gain is kept until a project changes one of the devices that it depends on.
        self._known: dict[Project, tuple[Floats, Ints | None]] = {}
        columns = network.normal_state, rates, repair_h(network)
        self._set_model(Model(network.graph, *columns, network.settings))
        self.losses = self._whole().losses

    def _set_model(self, model: Model) -> None:
        self._model, self._topology = model, model.topology()
        self._regions, self._energised = Regions(self._topology), self._topology.node_energised
        self._node_feeder = feeder_tops(self._topology)[self._topology.node_zone]
        self._scopes: dict[frozenset[int], _Scope] = {}

    def rank(self) -> Ranking:
        """The projects that save customer-hours, best first."""
        appraisals, evaluated, possible = [], 0, 0
        for group in Screening(self._model, self._topology).candidates():
            costs = self._costs(group)
            possible += int(np.isfinite(costs).sum())
            for row in self._shortlist(group, costs):
                evaluated += 1
                project = group.project(row)
                saved = self._saved(project)
                if saved[HOURS] > 0 and (project.tie < 0 or self._gains_more_together(project)):
                    cost = float(costs[row]) if self._prices else None
                    appraisals.append(Appraisal(project, saved, cost))
        # Rounded, so that equal gains go by id and not by their last bits.
        appraisals.sort(key=lambda a: (-float(f"{a.benefit_per_cost:.9g}"), self._names(a.project)))
        return Ranking(appraisals, evaluated, possible)

    def build(self, project: Project) -> None:
        model = self._model.changed(project, self._new_rank(project))
        if project.action == ADD_SWITCH:
            name = self._new_name(project)
            self._sorted_ids.insert(self._new_rank(project), name)
            self._ids.append(name)
            self._nodes.append(name)
            self._taken.add(name)
            self._feeders.append(self._feeders[project.device])
        self._known = {
            other: (saved, devices)
            for other, (saved, devices) in self._known.items()
            if devices is not None and not any(row in devices for row in project.devices)
        }
        self._set_model(model)

    def describe(self, appraisal: Appraisal, customers: int) -> SuggestedProject:
        project, saved = appraisal.project, appraisal.saved.tolist()
        adds = project.action == ADD_SWITCH
        row: SuggestedProject = {
            "action": project.action,
            "device": self._ids[project.device],
            "feeder": self._feeders[project.device],
            "tie": self._ids[project.tie] if project.tie >= 0 else None,
            "node": self._nodes[project.node] if adds else None,
            "new_switch": self._new_name(project) if adds else None,
            "transfer_kw": project.transfer_kw or None,
            "customer_hours_saved": saved[HOURS],
            "saidi_saved_h": saved[HOURS] / customers,
            "saifi_saved": saved[INTERRUPTIONS] / customers,
            "ens_saved_kwh": saved[ENERGY],
        }
        if appraisal.cost is not None:
            row["cost"] = appraisal.cost
            row["customer_hours_per_cost"] = appraisal.benefit_per_cost
        return row

    def _names(self, project: Project) -> list[str]:
        node = self._nodes[project.node] if project.node >= 0 else ""
        return [project.action, node, *(self._ids[row] for row in project.devices)]

    def _costs(self, group: Candidates) -> Floats:
        """NaN for a project that has no price."""
        if self._prices is None:
            return np.ones(len(group.device))
        by_device = self._prices.by_device(group.action, len(self._ids))
        return by_device[group.device] + np.where(group.tie >= 0, by_device[group.tie], 0.0)

    def _shortlist(self, group: Candidates, costs: Floats) -> Iterator[int]:
        order = np.lexsort((self._model.graph.id_rank[group.device], -group.rough_gain / costs))
        order = order[np.isfinite(costs[order])]
        if self._candidates is not None:
            yield from order[: self._candidates or None].tolist()
            return
        traversed = 0
        for number, row in enumerate(order[:MOST_CANDIDATES].tolist()):
            traversed += self._scope(group.project(row)).model.graph.size
            if traversed > MOST_DEVICES_TRAVERSED and number >= LEAST_CANDIDATES:
                return
            yield row

    def _gains_more_together(self, pair: Project) -> bool:
        apart = sum(self._saved(Project(AUTOMATE, row))[HOURS] for row in pair.devices)
        return bool(self._saved(pair)[HOURS] - apart > _NOISE * self._scope(pair).losses[HOURS])

    def _saved(self, project: Project) -> Floats:
        if project not in self._known:
            patch, model, before = self._scope(project)
            local = project.within(patch) if patch else project
            saved = before - model.changed(local, self._new_rank(project)).losses()
            saved[np.abs(saved) <= _NOISE * before] = 0.0
            self._known[project] = saved, patch.devices if patch else None
        return self._known[project][0]

    def _scope(self, project: Project) -> _Scope:
        model, graph, rows = self._model, self._model.graph, np.array(project.devices)
        key = frozenset(self._node_feeder[[*graph.from_node[rows], *graph.to_node[rows]]].tolist())
        if key not in self._scopes:
            patch = self._regions.around(rows, model.state, self._energised, spread=False)
            if patch is None or self._may_trip_a_busbar(patch):
                self._scopes[key] = self._whole()
            else:
                part = model.cut_to(patch)
                self._scopes[key] = _Scope(patch, part, part.losses())
        return self._scopes[key]

    def _whole(self) -> _Scope:
        if frozenset() not in self._scopes:
            self._scopes[frozenset()] = _Scope(None, self._model, self._model.losses())
        return self._scopes[frozenset()]

    def _may_trip_a_busbar(self, patch: Subnetwork) -> bool:
        """A head fuse that fails to clear drops feeders outside the patch."""
        graph = patch.graph
        on_edge = ~(patch.inside[graph.from_node] & patch.inside[graph.to_node])
        unsure = self._model.settings.planning.fuse_clearing_probability < 1
        return unsure and bool((graph.kind[on_edge] == Kind.FUSE.value).any())

    def _new_name(self, project: Project) -> str:
        """The id of an added switch, and of the node between it and its line."""
        stem = f"{self._ids[project.device][:180]}-switch"
        names = (stem if number == 1 else f"{stem}{number}" for number in count(1))
        return next(name for name in names if name not in self._taken)

    def _new_rank(self, project: Project) -> int:
        return bisect_left(self._sorted_ids, self._new_name(project))
