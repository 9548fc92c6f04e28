"""Which routes to use: critical customers first, then all customers, then few operations.

Where the most direct routes pass a limit, this is an integer program, which HiGHS solves. It has
a 0 or 1 for each route, so every solution is radial. A greedy choice stands in where the program
is too large, or time runs out.
"""

import time
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import highspy
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve_triangular

from riskcore.arrays import Flags, Floats, Ints
from riskcore.network.connectivity import components
from riskcore.restoration.routes import FITS_WITHIN, DeadArea, Route

MOST_ROUTES_SEARCHED = 1000  # in one program; with more, it seldom beats the greedy choice in time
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


def choose(
    area: DeadArea, routes: list[Route], room: Floats, counts: Floats, until_s: float
) -> Choice:
    """`counts` has each section's critical customers, then its customers.

    The search stops at `until_s` on this thread's processor clock.
    """
    critical, customers = counts
    worth = customers + (customers.sum() + 1) * critical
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
    is_best, gain = True, worth[section]
    hard = np.union1d(part_of_route[is_orphan], part_of_limit[limits.passed(used)])
    greedy = _Greedy(routes, limits, critical[section])
    for among in sorted((np.flatnonzero(part_of_route == each) for each in hard), key=len):
        choices = [np.isin(among, each) for each in greedy.choices(among)]
        closes = np.array([routes[at].closes for at in among])
        best = max(choices, key=lambda each: (gain[among] @ each, -closes[each].sum()))
        is_proven = False
        if len(among) <= MOST_ROUTES_SEARCHED and time.thread_time() < until_s:
            rows = np.flatnonzero(part_of_limit == part_of_route[among[0]])
            program = _Program(area, routes, among, limits, rows)
            best, is_proven = program.improve(best, gain[among], until_s)
        used[among], is_best = best, is_best and is_proven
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


class _Greedy:
    """Takes each route that still fits, with the routes that lead to it."""

    def __init__(self, routes: list[Route], limits: _Limits, critical: Floats) -> None:
        self._routes, self._critical, self._room = routes, critical, limits.room
        in_kw, in_kva = limits.through[:, : len(routes)], limits.through[:, len(routes) :]
        self._through, self._inside = (in_kw + in_kva).tocsc(), limits.inside.tocsc()
        self._unit = (in_kva.sum(axis=1) > 0).astype(np.int64)  # by limit
        self._load = limits.own_load.sum(axis=1).reshape(2, -1)
        self._depth = np.zeros(len(routes), dtype=np.int64)
        for at, route in enumerate(routes):
            self._depth[at] = self._depth[route.parent] + 1 if route.parent >= 0 else 0

    def choices(self, among: Ints) -> list[Ints]:
        """One tie after another needs few operations. All ties in step leave few gaps."""
        in_step = among[np.argsort(self._depth[among], kind="stable")]
        critical = [at for at in in_step.tolist() if self._critical[at]]
        critical.sort(key=lambda at: -self._critical[at] / (self._depth[at] + 1))
        orders = among.tolist(), in_step.tolist()
        return [self._take([*critical, *order]) for order in orders]

    def _take(self, order: list[int]) -> Ints:
        routes, room = self._routes, self._room.copy()
        taken: dict[int, int] = {}  # by section: its route
        above = {-1: np.empty(0, dtype=np.int64)}  # by route: the limits that carry all its load
        refused = set[int]()
        for at in order:
            way = []
            while at not in above and at not in refused and routes[at].section not in taken:
                way.append(at)
                at = routes[at].parent
            if at not in above or not way:
                refused.update(way)
                continue
            rows, found, needs = above[at], {}, []
            for at in reversed(way):
                found[at] = rows = np.concatenate([rows, self._column(self._through, at)[0]])
                needs += [(rows, self._load[self._unit[rows], at]), self._column(self._inside, at)]
            for rows, load in needs:
                room[rows] -= load
            if any((room[rows] < 0).any() for rows, _ in needs):
                for rows, load in needs:
                    room[rows] += load
                refused.add(way[0])
                continue
            above |= found
            taken |= {routes[at].section: at for at in way}
        return np.array(sorted(taken.values()), dtype=np.int64)

    @staticmethod
    def _column(matrix: sparse.csc_array, at: int) -> tuple[Ints, Floats]:
        cells = slice(matrix.indptr[at], matrix.indptr[at + 1])
        return matrix.indices[cells], matrix.data[cells]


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

    def improve(self, used: Flags, worth: Floats, until_s: float) -> tuple[Flags, bool]:
        """A choice that is no worse, and whether it is proven to be the best."""
        matrix, count, size = self._matrix, self._count, len(self._operations)
        routes, columns = np.arange(count, dtype=np.int32), np.arange(size, dtype=np.int32)
        highs = highspy.Highs()  # type: ignore[no-untyped-call]
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("mip_rel_gap", 0.0)
        highs.addVars(size, np.zeros(size), np.where(columns < count, 1, np.inf))
        highs.changeColsIntegrality(count, routes, np.ones(count, dtype=np.uint8))
        cells = matrix.nnz, matrix.indptr, matrix.indices, matrix.data
        highs.addRows(len(self._most), self._least, self._most, *cells)
        is_proven = True
        for cost in np.append(-worth, np.zeros(size - count)), self._operations:
            highs.setOptionValue("time_limit", max(until_s - time.thread_time(), 0.01))
            highs.changeColsCost(size, columns, cost)
            highs.setSolution(count, routes, used.astype(float))
            highs.run()
            is_proven &= highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
            if (solution := highs.getSolution()).value_valid:
                found = np.array(solution.col_value[:count]) > 0.5
                if worth @ found >= worth @ used:
                    used = found
            highs.addRow(float(worth @ used) - 0.5, np.inf, count, routes, worth)
        return used, is_proven
