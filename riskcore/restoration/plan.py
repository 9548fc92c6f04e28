"""A switching plan that restores supply after faults. It is advice, and switches nothing."""

import time
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from riskcore.arrays import Codes, Flags, Floats, Ints
from riskcore.network.allocation import LiveFlows
from riskcore.network.connectivity import components
from riskcore.network.kinds import State
from riskcore.network.topology import Feeding, build_topology
from riskcore.network.tree import SupplyTree
from riskcore.restoration.choice import choose
from riskcore.restoration.demand import KW, Demand
from riskcore.restoration.interruption import Interruption
from riskcore.restoration.meters import Meters
from riskcore.restoration.power_flow import FeederFlow, PowerFlows
from riskcore.restoration.routes import FROM_SOURCE, DeadArea, Route, find_routes

SEARCH_LIMIT_S = 2.0  # of processor time, for all the integer programs of a plan
# After a failed power flow, a tie may carry this share of what it did. In the end it is left out.
_RETRY_SHARES = (*[0.999] * 3, 0.9, 0.85, 0.8, 0.7, 0.5, 0.5)
_MOST_ADDITIONS_TRIED = 40


@dataclass(frozen=True, eq=False)
class Stage:
    """A switch state on the way to restoration."""

    state: Codes
    sources: Ints  # the nodes of those that supply
    flows: LiveFlows
    is_best: bool = True

    @cached_property
    def node_live(self) -> Flags:
        return self.flows.tree.place_of_node >= 0


@dataclass(frozen=True, eq=False)
class Plan:
    """The state now, once the normal feeds are closed again, and after the transfers."""

    interruption: Interruption
    demand: Demand
    now: Stage
    upstream: Stage
    final: Stage
    gains_load: Flags  # by device: it carries transferred load, and its limits apply
    power_flows: list[FeederFlow]
    refused_by_power_flow: list[int]  # ties that take less for that reason

    @property
    def failed_flows(self) -> list[FeederFlow]:
        return [flow for flow in self.power_flows if not flow.passes]

    @cached_property
    def is_within_reach(self) -> Flags:
        """By node: switching could give it supply if there were no limits."""
        now, graph = self.interruption, self.interruption.network.graph
        ends = np.stack([graph.from_node, graph.to_node])
        usable = (graph.can_tie | (self.now.state == State.CLOSED.value)) & ~now.unusable
        usable &= ~now.barred[now.zones.ends].any(axis=0)
        part = components(graph.node_count, ends[:, usable])
        return np.isin(part, part[self.final.node_live])


def plan_restoration(interruption: Interruption, meters: Meters) -> Plan:
    demand = Demand(interruption, meters)
    planner = _Planner(interruption, demand)
    now = Stage(interruption.state, demand.sources, demand.present)
    upstream = planner.close_upstream(now)
    whole_room, refused = demand.room(upstream.flows), list[int]()
    # A dead-end branch may carry its usual load, whatever feeds it.
    is_exempt = planner.is_dead_end & (upstream.flows.place_of_device < 0)
    whole_room = np.maximum(whole_room, demand.carried(demand.normal) * is_exempt)
    carried, power_flows = demand.carried(upstream.flows), PowerFlows(demand)

    def checked(final: Stage) -> tuple[Plan, Floats]:
        """Also how much more each device carries."""
        gain = demand.carried(final.flows) - carried
        gains_load = (gain[KW] > 1e-6) & ~is_exempt
        ties = np.flatnonzero((final.state < upstream.state) & (gain[KW] > 1e-6)).tolist()
        checks = power_flows.check(final.flows, ties, gains_load)
        return Plan(interruption, demand, now, upstream, final, gains_load, checks, refused), gain

    area, room = planner.dead_area(upstream), whole_room.copy()
    plan, gain = checked(planner.transfer(upstream, area, room))
    shares = iter(_RETRY_SHARES)
    while plan.failed_flows:
        share = next(shares, 0.0)
        for check in plan.failed_flows:
            # At first only the fullest tie sheds a section. Later, all on the feeder shed load.
            fullest = max(check.ties, key=gain[KW].__getitem__)
            for tie in [fullest] if share == _RETRY_SHARES[0] else check.ties:
                room[KW, tie] = min(share, check.most_share) * gain[KW, tie]
                refused += [tie] * (tie not in refused)
        plan, gain = checked(planner.transfer(upstream, area, room))

    # That may have shed too much, so sections are added again while the power flow passes.
    tried = set[tuple[int, ...]]()
    while refused and (more := planner.one_more(plan.final, whole_room - gain, tried)):
        if not (trial := checked(more))[0].failed_flows:
            plan, gain = trial
    return plan


class _Planner:
    """Takes a stage to the next."""

    def __init__(self, interruption: Interruption, demand: Demand) -> None:
        self._network, self._demand = interruption.network, demand
        self._allowed = ~interruption.barred[interruption.zones.of_node]
        self._usable = ~interruption.unusable
        self._until_s = time.thread_time() + SEARCH_LIMIT_S

    def close_upstream(self, now: Stage) -> Stage:
        """Gives load its normal feed again. That may carry as much as it normally does."""
        demand, normal_feed = self._demand, self._network.topology.node_feed
        tree = now.flows.tree
        is_abnormal = tree.most_above((normal_feed[tree.node] != tree.device).astype(float)) > 0
        has_other_feed = np.zeros(len(normal_feed), dtype=np.bool_)
        has_other_feed[tree.node] = is_abnormal

        def may_feed(switch: int, from_node: int, to_node: int) -> bool:
            is_normal = normal_feed[to_node] == switch and not has_other_feed[from_node]
            return bool(is_normal and self._usable[switch])

        missing = demand.carried(demand.normal) - demand.carried(now.flows)
        is_as_normal = now.flows.is_fed_as_normal | (now.flows.place_of_device < 0)
        room = np.maximum(demand.room(now.flows), missing * is_as_normal)
        lost = np.setdiff1d(self._network.sources.node, now.sources).tolist()
        area = self.dead_area(now)
        return self._after(now, area, find_routes(area, room, may_feed, lost), room)

    def dead_area(self, stage: Stage) -> DeadArea:
        return DeadArea(stage.flows, stage.state, self._allowed, self._demand.power)

    def transfer(self, upstream: Stage, area: DeadArea, room: Floats) -> Stage:
        return self._after(upstream, area, self._transfer_routes(area, room), room)

    def one_more(self, stage: Stage, room: Floats, tried: set[tuple[int, ...]]) -> Stage | None:
        """With one more section that has customers, by switches that have not been `tried`."""
        if len(tried) >= _MOST_ADDITIONS_TRIED or time.thread_time() > self._until_s:
            return None
        area, room = self.dead_area(stage), np.maximum(room, 0)
        counts, found = self._counts(area), []
        ways: dict[int, list[Route]] = {-1: []}  # by route: the way through sections with nobody
        for at, route in enumerate(self._transfer_routes(area, room)):
            if (before := ways.get(route.parent)) is not None:
                way = [*before, route._replace(parent=len(before) - 1)]
                switches = tuple(each.switch for each in way)
                if not counts[:, route.section].any():
                    ways[at] = way
                elif switches not in tried:
                    found.append(((*(-counts[:, route.section]), at), switches, way))
        if not found:
            return None
        _, switches, way = min(found)
        tried.add(switches)
        return self._after(stage, area, way, room)

    def _transfer_routes(self, area: DeadArea, room: Floats) -> list[Route]:
        return find_routes(area, room, lambda switch, *_: bool(self._usable[switch]), [])

    @property
    def is_dead_end(self) -> Flags:
        """By device: no loop passes through it, even with every tie closed."""
        graph = self._network.graph
        tree = SupplyTree(Feeding.of(build_topology(graph, np.zeros(graph.size, dtype=np.int8))))
        found = np.zeros(graph.size + 1, dtype=np.bool_)
        found[tree.device] = ~tree.on_loop
        return found[:-1]

    def _after(self, stage: Stage, area: DeadArea, routes: list[Route], room: Floats) -> Stage:
        chosen, is_best = choose(area, routes, room, self._counts(area), self._until_s)
        if not chosen:
            return Stage(stage.state, stage.sources, stage.flows, stage.is_best and is_best)
        state = stage.state.copy()
        borders = [switch for route in chosen for switch, *_ in area.borders[route.section]]
        state[borders] = np.maximum(state[borders], State.OPEN.value)
        state[[route.switch for route in chosen if route.switch != FROM_SOURCE]] = State.CLOSED
        nodes = self._network.sources.node
        is_back = np.isin(area.section_of[nodes], [route.section for route in chosen])
        sources = np.union1d(stage.sources, nodes[is_back])
        return Stage(state, sources, self._demand.flows(state, sources), stage.is_best and is_best)

    def _counts(self, area: DeadArea) -> Floats:
        """By section: critical customers, with class 1 counted double, and all customers."""
        network, loads = self._network, self._network.loads

        def by_section(by_load: Ints) -> Floats:
            by_node = np.bincount(loads.node, by_load, network.graph.node_count)
            return area.by_section(np.where(network.normally_energised, by_node, 0.0))

        customers = by_section(np.maximum(loads.customers, loads.average_kw > 0))
        critical = by_section(2 * loads.class1_customers + loads.class2_customers)
        return np.stack([critical, customers])
