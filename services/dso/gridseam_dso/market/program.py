"""One point of the problem at a time, on HiGHS, bringing in limits as they are broken."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import highspy
import numpy as np
from scipy import sparse

from gridseam.arrays import Flags, Floats
from gridseam.errors import SolveError
from gridseam_dso.market.problem import Problem
from gridseam_dso.network.linearisation import EXPORT

Status = highspy.HighsModelStatus
OPTIONS = {
    "output_flag": False,
    "presolve": "off",
    "solver": "simplex",
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
    "small_matrix_value": 1e-12,
}
SECOND_TRIES: tuple[Mapping[str, object], ...] = (
    {"presolve": "on"},
    {"primal_feasibility_tolerance": 1e-8, "dual_feasibility_tolerance": 1e-8},
    {"solver": "ipm", "primal_feasibility_tolerance": 1e-7, "dual_feasibility_tolerance": 1e-7},
)
"""Voltage limits along one line are nearly parallel, and can stall the simplex method."""
DECIDED = Status.kOptimal, Status.kInfeasible, Status.kUnboundedOrInfeasible


@dataclass(frozen=True, eq=False)
class Optimum:
    mw: Floats
    export_mw: float
    limits: list[int]
    """The limits that were brought in. EXPORT is the first."""
    duals: Floats
    """$/MWh for each unit of those quantities: positive on a lower limit, negative on an upper.

    The first is the value of export, so `duals @ rows(limits)` is the price of each block.
    """


class Program:
    """Its columns are the blocks and then the export. Each solve starts from the last one."""

    def __init__(self, problem: Problem, limits: Sequence[int] = ()) -> None:
        self.problem = problem
        self.limits: list[int] = []
        self._export = len(problem.blocks.price)
        self._highs = highspy.Highs()
        self._set(OPTIONS)
        blocks = problem.blocks
        self._highs.addVars(
            self._export + 1, np.append(blocks.lower, 0), np.append(blocks.upper, 0)
        )
        self._bring_in([EXPORT, *(limit for limit in limits if limit != EXPORT)])
        self._highs.changeCoeff(0, self._export, -1.0)
        self._highs.changeRowBounds(0, -problem.base[EXPORT], -problem.base[EXPORT])

    def is_feasible(self) -> bool:
        """A problem so near to infeasible that HiGHS cannot tell counts as infeasible."""
        try:
            self.at_price(self.problem.blocks.middle_price)
        except SolveError:
            return False
        return True

    def at_price(self, price: float) -> Optimum:
        """Problem (4), for a feasible problem: the export is free and earns the price."""
        optimum = self.solve(self.problem.blocks.price, price)
        if optimum is None:
            raise SolveError(f"the solver found no feasible dispatch at {price:g} $/MWh")
        return optimum

    def at_export(self, export_mw: float) -> Optimum | None:
        """Problem (3) at one value of its parameter. None if no dispatch gives that export."""
        if not self.problem.lower[EXPORT] <= export_mw <= self.problem.upper[EXPORT]:
            return None
        return self.solve(self.problem.blocks.price, 0.0, (export_mw, export_mw))

    def at_end(self, direction: float) -> Optimum:
        """The cheapest dispatch at the most (+1) or least (-1) export of a feasible problem."""
        end = self.solve(np.zeros(self._export), direction)
        # The feasible set at an end is so thin that rounding can empty it.
        for inward in 0.0, 1e-9, 1e-8, 1e-7:
            if end and (cheapest := self.at_export(end.export_mw - direction * inward)):
                return cheapest
        raise SolveError("the solver found no dispatch at the end of the feeder's range")

    def solve(
        self, costs: Floats, price: float, export_mw: tuple[float, float] = (-math.inf, math.inf)
    ) -> Optimum | None:
        highs, problem, count = self._highs, self.problem, self._export + 1
        highs.changeColsCost(count, np.arange(count, dtype=np.int32), np.append(costs, -price))
        least, most = np.clip(export_mw, problem.lower[EXPORT], problem.upper[EXPORT])
        highs.changeColBounds(self._export, least, most)
        batch = 4
        while self._run():
            solution = highs.getSolution()
            *mw, export = solution.col_value
            within = np.clip(mw, problem.blocks.lower, problem.blocks.upper)
            broken = problem.worst_broken(within, self.limits, batch)
            if not broken:
                return Optimum(within, export, list(self.limits), np.array(solution.row_dual))
            self._bring_in(broken)
            batch = min(2 * batch, 64)
        return None

    def confine(self, lower: Floats, upper: Floats) -> None:
        """Replace the bounds of the blocks."""
        columns = np.arange(self._export, dtype=np.int32)
        self._highs.changeColsBounds(self._export, columns, lower, upper)

    def basic(self) -> Flags:
        """Which blocks, and then which quantities in `limits`, are in the last solve's basis."""
        basis = self._highs.getBasis()
        columns, rows = (
            np.array([status == highspy.HighsBasisStatus.kBasic for status in statuses])
            for statuses in (basis.col_status, basis.row_status)
        )
        rows[0] |= columns[-1]
        return np.append(columns[:-1], rows)

    def _bring_in(self, limits: list[int]) -> None:
        rows = sparse.csr_array(self.problem.rows(limits))
        least, most = self.problem.row_bounds(limits)
        self._highs.addRows(
            len(limits), least, most, rows.nnz, rows.indptr, rows.indices, rows.data
        )
        self.limits += limits

    def _run(self) -> bool:
        """Whether there is a solution."""
        self._highs.run()
        status = self._highs.getModelStatus()
        if status not in DECIDED:
            status = self._try_again()
        if status not in DECIDED:
            raise SolveError(f"HiGHS stopped with '{self._highs.modelStatusToString(status)}'")
        return bool(status == Status.kOptimal)

    def _try_again(self) -> highspy.HighsModelStatus:
        """Under ever looser options, which hold for this solve alone."""
        for options in SECOND_TRIES:
            self._highs.clearSolver()
            self._set(options)
            self._highs.run()
            if (status := self._highs.getModelStatus()) in DECIDED:
                break
        self._set(OPTIONS)
        return status

    def _set(self, options: Mapping[str, object]) -> None:
        for option, value in options.items():
            self._highs.setOptionValue(option, value)
