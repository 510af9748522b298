"""Problem (4) for several intervals at once, with each interval's limits brought in lazily.

minimise    sum of hours[t] * (price @ mw[t] - lmp[t] * export[t])
subject to  each interval's own `FeederProblem`, and the day's `EnergyLimits`
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain, repeat

import numpy as np
from scipy import sparse

from gridseam.arrays import Floats
from gridseam.optimisation.programme import Programme
from gridseam_dso.market.day.energy import EnergyLimits
from gridseam_dso.market.problem import FeederProblem
from gridseam_dso.market.solvers.highs import Optimum
from gridseam_dso.network.physics.linearisation import EXPORT


@dataclass(frozen=True, eq=False)
class Horizon:
    """Intervals in order, with the price that export earns in each."""

    hours: Floats
    lmp: Floats
    energy: EnergyLimits


class DayProgramme:
    """Its columns "blocks" are those of the first interval, then of the second, and so on."""

    def __init__(self, problems: Sequence[FeederProblem], horizon: Horizon) -> None:
        self._problems, self._horizon = problems, horizon
        self._lower = np.array([each.blocks.lower for each in problems])
        self._upper = np.array([each.blocks.upper for each in problems])
        exports = np.array([each.rows([EXPORT])[0] for each in problems])
        costs = np.array([each.blocks.price for each in problems]) - horizon.lmp[:, None] * exports
        self._programme = programme = Programme()
        programme.add_columns(
            "blocks",
            self._lower.ravel(),
            self._upper.ravel(),
            (horizon.hours[:, None] * costs).ravel(),
        )
        sizes = np.where(self._lower < 0, self._lower, self._upper)
        self._ties = horizon.energy.add_to(programme, horizon.hours, sizes)
        self._limits: list[list[int]] = [[] for _ in problems]
        self._interval_of_row: list[int] = []
        self._checked = np.full_like(costs, np.nan)

    def confine(self, lower: Floats, upper: Floats) -> None:
        """Replace the bounds of the blocks, as (intervals, blocks)."""
        self._programme.set_bounds("blocks", lower.ravel(), upper.ravel())

    def bring_in(self, limits: Mapping[int, list[int]]) -> bool:
        """Adds these limits of these intervals, and says whether there were any."""
        if not (intervals := [at for at, each in limits.items() for _ in each]):
            return False
        rows = np.vstack([self._problems[at].rows(each) for at, each in limits.items()])
        bounds = np.hstack([self._problems[at].row_bounds(each) for at, each in limits.items()])
        row, block = rows.nonzero()
        places = row, block + rows.shape[1] * np.array(intervals)[row]
        terms = sparse.coo_array((rows[row, block], places), shape=(len(rows), self._lower.size))
        self._programme.add_rows("limits", {"blocks": terms}, *bounds)
        self._interval_of_row += intervals
        for at, each in limits.items():
            self._limits[at] += each
        return True

    def solve(self) -> list[Optimum] | None:
        """None if no dispatch meets every limit."""
        programme, batches = self._programme, chain([16, 32], repeat(64))
        if not programme.solve(lambda: self._add_broken_limits(next(batches))):
            return None
        interval_of_row, optima = np.array(self._interval_of_row), []
        duals = programme.duals("limits")
        for at, (problem, mw) in enumerate(zip(self._problems, self._dispatch(), strict=True)):
            own = duals[interval_of_row == at] / self._horizon.hours[at]
            shadow = {EXPORT: 0.0} | dict(zip(self._limits[at], own.tolist(), strict=True))
            shadow[EXPORT] += self._horizon.lmp[at]
            optima.append(optimum_at(problem, mw, shadow))
        return optima

    def untied(self) -> list[FeederProblem]:
        """After a solve, each interval alone, with what energy is worth added to its offer prices.

        The day's optimum is an optimum of each of these, so each can be priced as the market's is.
        """
        if not self._ties:
            return list(self._problems)
        worth = sum(self._programme.duals(name) @ terms for name, terms in self._ties.items())
        premiums = -np.reshape(worth, self._lower.shape) / self._horizon.hours[:, None]
        return [
            replace(each, blocks=replace(each.blocks, price=each.blocks.price + premium))
            for each, premium in zip(self._problems, premiums, strict=True)
        ]

    def conflict(self) -> set[int]:
        """With no solution, the intervals whose limits cannot all be met."""
        return set(np.array(self._interval_of_row)[self._programme.conflict("limits")].tolist())

    def _dispatch(self) -> Floats:
        mw = self._programme.values("blocks").reshape(self._lower.shape)
        return mw.clip(self._lower, self._upper)

    def _add_broken_limits(self, batch: int) -> bool:
        """Only an interval whose dispatch has moved since it last passed is looked at again."""
        mw, broken = self._dispatch(), {}
        for at in np.flatnonzero(~(abs(mw - self._checked) <= 1e-13).all(axis=1)).tolist():
            broken[at] = self._problems[at].worst_broken(mw[at], self._limits[at], batch)
            self._checked[at] = np.nan if broken[at] else mw[at]
        return self.bring_in(broken)


def optimum_at(problem: FeederProblem, mw: Floats, duals: dict[int, float]) -> Optimum:
    """`duals` is by limit, with the value of export first."""
    export_mw = problem.base[EXPORT] + problem.rows([EXPORT])[0] @ mw
    return Optimum(mw, float(export_mw), list(duals), np.array(list(duals.values())))
