"""Which routes to use: critical customers first, then all customers, then few operations.

Where the most direct routes pass a limit, this is an integer program, which HiGHS solves. It has
a 0 or 1 for each route, so every solution is radial.
"""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve_triangular

from riskcore.arrays import Flags, Floats, Ints
from riskcore.restoration.routes import FITS_WITHIN, DeadArea, Route
from riskcore.restoration.switchgear import components

SEARCH_LIMIT_S = 5.0  # for each search
_REMOTE_COST = 0.99  # of an operation, where one by hand costs 1


class Choice(NamedTuple):
    """The routes to use, parents first, and whether no better choice among them exists."""

    routes: list[Route]
    is_best: bool


def _matrix(cells: Iterable[tuple[int, int, float]], shape: tuple[int, int]) -> sparse.csr_array:
    rows, columns, values = np.array(list(cells), dtype=np.float64).reshape(-1, 3).T
    return sparse.csr_array((values, (rows.astype(np.int64), columns.astype(np.int64))), shape)


class _Limits:
    """The limits that some choice of routes would pass, as linear functions of that choice.

    A route's *flow* is the load of its section and of those that it feeds. Flows are by route for
    kW, and then again for kVA.
    """

    def __init__(self, area: DeadArea, routes: list[Route], room: Floats) -> None:
        count, size = len(routes), room.shape[1]
        feeds = ((route.parent, at, 1) for at, route in enumerate(routes) if route.parent >= 0)
        own = sparse.eye_array(count) - _matrix(feeds, (count, count))
        self.own_flow = sparse.block_diag([own, own], format="csr")  # of flows: each one's own part
        loads = area.load[:, [route.section for route in routes]]
        self.own_load = sparse.vstack([sparse.diags_array(row) for row in loads], format="csr")
        has_limit = np.isfinite(room)
        through, inside = [], []
        for at, route in enumerate(routes):
            for unit, limited in enumerate(has_limit):
                through += [
                    (unit * size + d, unit * count + at, 1) for d in route.through if limited[d]
                ]
                within = area.inside(route.entry).load
                inside += [(unit * size + d, at, within[d][unit]) for d in within if limited[d]]
        self.through = _matrix(through, (2 * size, 2 * count))
        self.inside = _matrix(inside, (2 * size, count))
        self.room = room.ravel() + FITS_WITHIN
        tight = np.flatnonzero(self.passed(np.ones(count, dtype=np.bool_)))
        self.through, self.inside = self.through[tight], self.inside[tight]
        self.room = self.room[tight]

    def passed(self, used: Flags) -> Flags:
        flow = spsolve_triangular(self.own_flow, self.own_load @ used.astype(float), lower=False)
        passed: Flags = self.through @ flow + self.inside @ used.astype(float) > self.room
        return passed


def choose(area: DeadArea, routes: list[Route], room: Floats, worth: Floats) -> Choice:
    """`worth` is by section, and in whole numbers."""
    if not routes:
        return Choice([], True)
    count, limits = len(routes), _Limits(area, routes, room)
    section, parent = np.array([(route.section, route.parent) for route in routes]).T
    used = np.zeros(count, dtype=np.bool_)
    used[np.unique(section, return_index=True)[1]] = True
    is_orphan = used & (parent >= 0) & ~used[parent]
    used = _without_needless(routes, used, worth[section])

    # Routes that share no section and no tight limit are chosen apart.
    rows, columns = sparse.hstack([limits.through, limits.inside]).tocoo().coords
    children = np.flatnonzero(parent >= 0)
    edges = [
        (np.arange(count), count + section),
        (children, parent[children]),
        (columns % count, count + area.size + rows),
    ]
    part = components(count + area.size + len(limits.room), np.hstack(edges))
    part_of_route, part_of_limit = part[:count], part[count + area.size :]
    is_best = True
    for each in {*part_of_route[is_orphan], *part_of_limit[limits.passed(used)]}:
        among = np.flatnonzero(part_of_route == each)
        program = _Program(area, routes, among, limits, np.flatnonzero(part_of_limit == each))
        used[among], is_proven = program.solve(worth[section[among]])
        is_best &= is_proven
    used = _without_needless(routes, used, worth[section])
    return Choice([routes[at] for at in np.flatnonzero(used)], is_best)


def _without_needless(routes: list[Route], used: Flags, worth: Floats) -> Flags:
    """Drops each closing that brings nobody back."""
    gain, used = worth * used, used.copy()
    for at in range(len(routes) - 1, -1, -1):
        if routes[at].parent >= 0:
            gain[routes[at].parent] += gain[at]
    for at, route in enumerate(routes):
        if (route.closes and not gain[at]) or (route.parent >= 0 and not used[route.parent]):
            used[at] = False
    return used


class _Program:
    """Its columns are the routes, their flows in kW and kVA, and each closed switch's opening."""

    def __init__(
        self, area: DeadArea, all_routes: list[Route], among: Ints, limits: _Limits, rows: Ints
    ) -> None:
        self._count = count = len(among)
        place = {at: column for column, at in enumerate(among.tolist())}
        routes = [all_routes[at] for at in among]
        into, by_way_of = defaultdict(list), defaultdict(list)
        for column, route in enumerate(routes):
            into[route.section].append(column)
            by_way_of[route.switch].append(column)
        borders = [(s, d) for s in into for d, *_ in area.borders[s] if area.is_closed(d)]
        opening = {d: at for at, d in enumerate(dict.fromkeys(d for _, d in borders))}

        fed_once = _matrix(
            ((row, column, 1) for row, each in enumerate(into.values()) for column in each),
            (len(into), count),
        )
        needs_parent = _matrix(
            (
                cell
                for at, route in enumerate(routes)
                if route.parent >= 0
                for cell in ((at, at, 1), (at, place[route.parent], -1))
            ),
            (count, count),
        )
        # A closed switch at a fed section either carries a route or is opened.
        unused = _matrix(
            (
                (row, column, sign)
                for row, (section, switch) in enumerate(borders)
                for sign, columns in ((1, into[section]), (-1, by_way_of[switch]))
                for column in columns
            ),
            (len(borders), count),
        )
        opened = ((row, opening[switch], -1) for row, (_, switch) in enumerate(borders))
        flows = np.concatenate([among, among + len(all_routes)])
        self._matrix = sparse.block_array(
            [
                [-limits.own_load[flows][:, among], limits.own_flow[flows][:, flows], None],
                [limits.inside[rows][:, among], limits.through[rows][:, flows], None],
                [fed_once, None, None],
                [needs_parent, None, None],
                [unused, None, _matrix(opened, (len(borders), len(opening)))],
            ],
            format="csr",
        )
        most = np.zeros(2 * count), limits.room[rows], np.ones(len(into))
        self._most = np.concatenate([*most, np.zeros(count + len(borders))])
        self._least = np.where(np.arange(len(self._most)) < 2 * count, 0, -np.inf)
        cost = np.where(area.network.devices.automated, _REMOTE_COST, 1.0)
        closings = [cost[route.switch] * route.closes for route in routes]
        self._operations = np.concatenate([closings, np.zeros(2 * count), cost[list(opening)]])

    def solve(self, worth: Floats) -> tuple[Flags, bool]:
        """The routes to use, and whether they are proven to be the best."""
        # Importing this takes longer than most plans, which never need it.
        from scipy.optimize import Bounds, LinearConstraint, milp

        is_route = np.arange(len(self._operations)) < self._count
        gain = np.zeros(len(is_route))
        gain[is_route] = worth
        rules = [LinearConstraint(self._matrix, self._least, self._most)]
        used, is_proven = np.zeros(self._count, dtype=np.bool_), True
        for cost in -gain, self._operations:
            result = milp(
                cost,
                constraints=rules,
                integrality=is_route,
                bounds=Bounds(0, np.where(is_route, 1, np.inf)),
                options={"time_limit": SEARCH_LIMIT_S, "mip_rel_gap": 0},
            )
            is_proven &= result.status == 0
            if result.x is None:
                break
            used = result.x[: self._count] > 0.5
            rules.append(LinearConstraint(gain, worth[used].sum() - 0.5))
        return used, is_proven
