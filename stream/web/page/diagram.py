"""An automatic one-line diagram of a forest, on a grid and with no crossings.

The forest is cut into runs: a run follows the largest subtree at each fork. A run is drawn
straight, with its branches at right angles on whichever side has room, and a very long one is
folded into rows. Runs are measured from the leaves up, then placed from the roots down.
Points are complex numbers, so a run's frame is an origin and two unit steps.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from riskcore.arrays import Ints
from stream.web.page.scene import top_down

Points = NDArray[np.complex128]

_ASPECT = 1.6
_LONGEST_UNFOLDED = 32
_MOST_FEEDERS_ON_ONE_SIDE = 6
_TREE_GAP = 2


class Diagram(NamedTuple):
    """A node is a bar from `start` to `end`; its feed runs from `tap`, on its parent's bar."""

    start: Points
    end: Points
    tap: Points


@dataclass(slots=True)
class _Row:
    """One straight part of a run, with the branches that leave it."""

    bars: list[tuple[int, int, int]] = field(default_factory=list)  # node, from, to
    branches: list[tuple[int, int, int]] = field(default_factory=list)  # node, place, side
    reach: list[int] = field(default_factory=lambda: [0, 0])  # of the branches on each side
    offset: int = 0


class _Run(NamedTuple):
    """A measured run: its rows, and the room that it takes with all its branches."""

    rows: list[_Row]
    length: int
    before: int  # its width on side 0
    after: int


def one_line_diagram(parent: Ints) -> Diagram:
    parents: list[int] = parent.tolist()
    order, children = top_down(parents)
    size, follower = [1] * len(parents), [-1] * len(parents)
    for node in reversed(order):
        if (above := parents[node]) >= 0:
            size[above] += size[node]
            # A root is a busbar: everything on it is a branch.
            if parents[above] >= 0 and (follower[above] < 0 or size[node] > size[follower[above]]):
                follower[above] = node

    runs: dict[int, _Run] = {}
    for head in reversed(order):
        above = parents[head]
        if above >= 0 and follower[above] == head:
            continue
        nodes = [head]
        while follower[nodes[-1]] >= 0:
            nodes.append(follower[nodes[-1]])
        forks = [(n, [child for child in children[n] if child != follower[n]]) for n in nodes]
        one_sided = above < 0 and len(children[head]) <= _MOST_FEEDERS_ON_ONE_SIDE
        run = _measure(forks, runs, one_sided, math.inf)
        breadth = run.before + run.after + 2
        if run.length > max(_LONGEST_UNFOLDED, 4 * breadth):
            run = _measure(forks, runs, one_sided, math.sqrt(_ASPECT * run.length * breadth))
        runs[head] = run
    return _place(runs, [node for node in order if parents[node] < 0], len(parents))


def _measure(
    forks: list[tuple[int, list[int]]], runs: dict[int, _Run], one_sided: bool, fold_at: float
) -> _Run:
    row = _Row()
    rows, place, taken, length = [row], 0, [0, 0], 0
    for node, branches in forks:
        if place >= fold_at:
            row, place, taken = _Row(), 0, [0, 0]
            rows.append(row)
        place += 1
        first = place
        for number, branch in enumerate(branches):
            run = runs[branch]
            free = [max(place, edge + 1 + run.before) for edge in taken]
            side = 1 if one_sided or free[1] <= free[0] else 0
            place = free[side]
            if number == 0:
                first = place
            taken[side] = place + run.after
            row.reach[side] = max(row.reach[side], run.length)
            row.branches.append((branch, place, side))
        row.bars.append((node, first, place))
        length = max(length, place, *taken)
    for number in range(1, len(rows)):
        above = rows[number - 1]
        rows[number].offset = above.offset + above.reach[1] + rows[number].reach[0] + 1
    return _Run(rows, length + 2 * (len(rows) > 1), rows[0].reach[0], row.offset + row.reach[1])


def _place(runs: dict[int, _Run], roots: list[int], count: int) -> Diagram:
    start, end, tap = [0j] * count, [0j] * count, [0j] * count
    waiting = [(root, origin, 1j, 1 + 0j) for root, origin in _pack_trees(runs, roots)]
    while waiting:
        head, origin, along, across = waiting.pop()
        run, last = runs[head], origin
        for number, row in enumerate(run.rows):
            step, base = along, origin + row.offset * across
            if number % 2:
                step, base = -along, base + run.length * along
            elif number:
                base += along  # the near margin stays clear of the parent's run
            for node, first, final in row.bars:
                tap[node], start[node] = last, base + first * step
                end[node] = last = base + final * step
            # The bars on either side of a fold reach out to the margin, clear of the branches.
            if number:
                start[row.bars[0][0]] = base
            if row is not run.rows[-1]:
                end[row.bars[-1][0]] = last = base + (run.length - (number > 0)) * step
            for branch, place, side in row.branches:
                waiting.append((branch, base + place * step, across if side else -across, step))
    return Diagram(*(np.array(points, dtype=np.complex128) for points in (start, end, tap)))


def _pack_trees(runs: dict[int, _Run], roots: list[int]) -> list[tuple[int, complex]]:
    """Stacks the trees in columns, widest first."""
    width = {root: runs[root].before + runs[root].after + _TREE_GAP for root in roots}
    area = sum(width[root] * (runs[root].length + _TREE_GAP) for root in roots)
    placed, left, top, column_width = [], 0, 0, 0
    for root in sorted(roots, key=lambda root: -width[root]):
        if top >= math.sqrt(area / _ASPECT):
            left, top, column_width = left + column_width, 0, 0
        placed.append((root, complex(left + runs[root].before, top)))
        top += runs[root].length + _TREE_GAP
        column_width = max(column_width, width[root])
    return placed
