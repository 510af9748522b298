"""Solves (3) at one export or (4) at one price, on HiGHS. A limit gets a row once it is broken."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain, repeat

import numpy as np

from gridseam.arrays import Flags, Floats
from gridseam.errors import SolveError
from gridseam.optimisation.programme import Programme
from gridseam_dso.market.problem import FeederProblem
from gridseam_dso.network.physics.linearisation import EXPORT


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


class HighsSolver:
    """Its columns are the blocks and then the export. Each solve starts from the last one."""

    def __init__(self, problem: FeederProblem, limits: Sequence[int] = ()) -> None:
        self.problem = problem
        self.limits = [EXPORT]
        self._programme = programme = Programme()
        programme.add_columns("blocks", problem.blocks.lower, problem.blocks.upper)
        programme.add_columns("export", 0.0, 0.0)
        balance = {"blocks": problem.rows([EXPORT]), "export": -np.ones((1, 1))}
        programme.add_rows("limits", balance, -problem.base[EXPORT], -problem.base[EXPORT])
        self._bring_in([limit for limit in limits if limit != EXPORT])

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
        end = self.solve(np.zeros(len(self.problem.blocks.price)), direction)
        # The feasible set at an end is so thin that rounding can empty it.
        for inward in 0.0, 1e-9, 1e-8, 1e-7:
            if end and (cheapest := self.at_export(end.export_mw - direction * inward)):
                return cheapest
        raise SolveError("the solver found no dispatch at the end of the feeder's range")

    def solve(
        self, costs: Floats, price: float, export_mw: tuple[float, float] = (-math.inf, math.inf)
    ) -> Optimum | None:
        programme, problem = self._programme, self.problem
        programme.set_costs("blocks", costs)
        programme.set_costs("export", -price)
        programme.set_bounds(
            "export", *np.clip(export_mw, problem.lower[EXPORT], problem.upper[EXPORT])
        )
        batches = chain([4, 8, 16, 32], repeat(64))

        def dispatch() -> Floats:
            return programme.values("blocks").clip(problem.blocks.lower, problem.blocks.upper)

        def add_broken_limits() -> bool:
            return self._bring_in(problem.worst_broken(dispatch(), self.limits, next(batches)))

        if not programme.solve(add_broken_limits):
            return None
        export = programme.values("export").item()
        return Optimum(dispatch(), export, list(self.limits), programme.duals("limits"))

    def confine(self, lower: Floats, upper: Floats) -> None:
        """Replace the bounds of the blocks."""
        self._programme.set_bounds("blocks", lower, upper)

    def basic(self) -> Flags:
        """Which blocks, and then which quantities in `limits`, are in the last solve's basis."""
        blocks, export, limits = map(self._programme.basic, ["blocks", "export", "limits"])
        limits[0] |= export[0]
        return np.append(blocks, limits)

    def _bring_in(self, limits: list[int]) -> bool:
        if limits:
            terms = {"blocks": self.problem.rows(limits)}
            self._programme.add_rows("limits", terms, *self.problem.row_bounds(limits))
            self.limits += limits
        return bool(limits)
