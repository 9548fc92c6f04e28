"""Least load shedding under DC flow. The programmes are built once; a state changes only bounds."""

from itertools import pairwise

import highspy
import numpy as np
from scipy import sparse

from riskcore.arrays import Floats
from riskcore.planning.composite.case import Case
from riskcore.planning.composite.system import Grid, Shedding

_SLACK_MW = 1e-7


class _Programme:
    """A linear programme with `matrix @ x = right`, whose bounds change between solves."""

    def __init__(self, matrix: sparse.csc_array, right: Floats, cost: Floats) -> None:
        model = highspy.HighsLp()
        model.num_row_, model.num_col_ = matrix.shape
        model.col_cost_, model.row_lower_, model.row_upper_ = cost, right, right
        self.lower, self.upper = np.zeros(len(cost)), np.zeros(len(cost))
        model.col_lower_, model.col_upper_ = self.lower, self.upper
        model.a_matrix_.start_, model.a_matrix_.index_ = matrix.indptr, matrix.indices
        model.a_matrix_.value_ = matrix.data
        self.highs = highspy.Highs()  # type: ignore[no-untyped-call]
        self.highs.setOptionValue("output_flag", False)
        self.highs.setOptionValue("presolve", "off")
        self.highs.passModel(model)
        self._columns = np.arange(len(cost), dtype=np.int32)

    def solve(self) -> float | None:
        self.highs.changeColsBounds(len(self._columns), self._columns, self.lower, self.upper)
        for _ in range(2):
            self.highs.run()
            if self.highs.getModelStatus() == highspy.HighsModelStatus.kOptimal:
                return float(self.highs.getObjectiveValue())
            self.highs.clearSolver()  # the last state's basis may be at fault
        return None


class DcShedder:
    """A `Shedder` with DC flow, as linear programmes."""

    tolerance_mw = 1e-4

    def __init__(self, case: Case) -> None:
        branches, self._demand_mw = case.branches, case.demand_mw
        buses, count = len(self._demand_mw), len(branches.elements)
        self._rating_mva = branches.rating_mva
        # A branch that is out carries nothing, and its `gap` frees the angles at its ends.
        edges = np.cumsum([0, buses, count, count, buses, buses, buses, buses, 1, 1]).tolist()
        parts = [slice(*pair) for pair in pairwise(edges)]
        angle, self._flow, self._gap, self._output, self._load, self._shed = parts[:6]
        self._room, highest_share, self._total = parts[6:]

        ends = np.concatenate([branches.from_bus, branches.to_bus])
        leaving = sparse.csr_array(
            (np.repeat([1.0, -1.0], count), (np.tile(np.arange(count), 2), ends)), (count, buses)
        )
        # Angles are in radians times the base, which keeps the coefficients near 1.
        susceptance = 1 / (branches.x_pu * branches.tap)
        each, every = sparse.eye_array(buses), sparse.eye_array(count)
        weights = sparse.csr_array(self._demand_mw[:, None] / self._demand_mw.mean())
        ones, one = sparse.csr_array(np.ones((1, buses))), sparse.eye_array(1)
        matrix = sparse.block_array(
            [
                [None, -leaving.T, None, each, -each, each, None, None, None],
                [leaving.multiply(-susceptance[:, None]), every, every, *[None] * 6],
                [*[None] * 5, each, each, -weights, None],
                [*[None] * 5, ones, None, None, -one],
            ],
            format="csc",
        )
        right = np.zeros(matrix.shape[0])
        right[buses : buses + count] = -susceptance * branches.shift_rad * case.base_mva
        rows, columns = buses + count, self._shed.stop
        shed_cost, share_cost = np.zeros(columns), np.zeros(edges[-1])
        shed_cost[self._shed], share_cost[highest_share] = 1.0, 1.0
        self._least = _Programme(matrix[:rows, :columns], right[:rows], shed_cost)
        self._fairest = _Programme(matrix, right, share_cost)
        self._least.lower[angle], self._least.upper[angle] = -np.inf, np.inf
        self._fairest.upper[self._room], self._fairest.upper[highest_share] = np.inf, np.inf

    def least_mw(self, grid: Grid, served: Floats) -> float | None:
        lower, upper = self._least.lower, self._least.upper
        upper[self._flow] = np.where(grid.branch_up, self._rating_mva, 0.0)
        upper[self._gap] = np.where(grid.branch_up, 0.0, np.inf)
        lower[self._flow], lower[self._gap] = -upper[self._flow], -upper[self._gap]
        upper[self._output] = grid.most_mw
        lower[self._load] = upper[self._load] = upper[self._shed] = self._demand_mw * served
        total_mw = self._least.solve()
        return 0.0 if total_mw is not None and total_mw < self.tolerance_mw else total_mw

    def shed(self, grid: Grid, served: Floats) -> Shedding | None:
        """Of all least sheddings, the one nearest to equal shares of each bus's load.

        It has the lowest highest share, then the lowest next highest, and so on, which is unique.
        """
        total_mw = self.least_mw(grid, served)
        if total_mw is None:
            return None
        shed_mw, fairest = np.zeros(len(served)), self._fairest
        if total_mw:
            fairest.lower[: self._shed.stop] = self._least.lower
            fairest.upper[: self._shed.stop] = self._least.upper
            fairest.upper[self._total], fairest.lower[self._room] = total_mw + _SLACK_MW, 0.0
        unsettled = np.full(len(served), total_mw > 0) & (self._demand_mw > 0)
        while unsettled.any():
            if fairest.solve() is None:
                return None
            solution = fairest.highs.getSolution()
            shed_mw = np.array(solution.col_value[self._shed])
            # A bus with a price on its share is at the highest share in every optimum.
            held = unsettled & (np.abs(solution.col_dual[self._room]) > 1e-9)
            unsettled &= ~held
            if not held.any() or shed_mw[unsettled].sum() < self.tolerance_mw:
                break
            fairest.upper[self._shed][held] = shed_mw[held].clip(min=0.0) + _SLACK_MW
            fairest.lower[self._room][held] = -np.inf
        shed_mw = np.minimum(shed_mw.round(6), self._demand_mw * served)
        shed_mw[shed_mw < min(self.tolerance_mw, total_mw / 100) / 2] = 0.0
        return Shedding(shed_mw, shed_mw > 0)
