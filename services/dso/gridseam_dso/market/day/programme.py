"""Problem (4) for several intervals at once, with each interval's limits brought in lazily.

minimise    sum of hours[t] * (price @ mw[t] - lmp[t] * export[t])
subject to  each interval's own `FeederProblem`, and the day's `EnergyLimits`

Under an award each export is fixed too. If that cannot be met, the MW that miss it are minimised.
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
from gridseam_dso.market.resources.blocks import Blocks
from gridseam_dso.market.solvers.highs import Optimum
from gridseam_dso.market.solvers.iterate import CONFIRMED
from gridseam_dso.network.physics.linearisation import EXPORT

MISS_PRICE = 1e3
"""In times the dearest offer."""
CYCLING_PRICE = 1e-6
"""$/MWh. Under an award, a battery that costs nothing to use is still not used without need."""


@dataclass(frozen=True, eq=False)
class Horizon:
    """Intervals in order, with the price that export earns in each."""

    hours: Floats
    lmp: Floats
    energy: EnergyLimits
    export_mw: Floats | None = None
    """The award, if there is one."""

    def penalty(self, blocks: Blocks) -> Floats:
        """$ for each MW that misses the award. It falls, so that a miss shows late in the day."""
        dearest = max(10.0, abs(blocks.price).max(initial=0.0))
        return MISS_PRICE * dearest * self.hours * np.linspace(2, 1, len(self.hours))

    def misses(self, export_mw: Sequence[float]) -> Floats:
        """The MW by which each export misses the award, beyond what a power flow confirms."""
        if self.export_mw is None:
            return 0 * self.hours
        return np.maximum(abs(self.export_mw - export_mw) - CONFIRMED, 0.0)


class DayProgramme:
    """Its columns "blocks" are those of the first interval, then of the second, and so on."""

    def __init__(self, problems: Sequence[FeederProblem], horizon: Horizon) -> None:
        self._problems, self._horizon = problems, horizon
        self._lower = np.array([each.blocks.lower for each in problems])
        self._upper = np.array([each.blocks.upper for each in problems])
        self._exports = np.array([each.rows([EXPORT])[0] for each in problems])
        self._prices = np.array([each.blocks.price for each in problems])
        self._programme = programme = Programme()
        programme.add_columns("blocks", self._lower.ravel(), self._upper.ravel())
        sizes = np.where(self._lower < 0, self._lower, self._upper)
        self._ties = horizon.energy.add_to(programme, horizon.hours, sizes)
        self._limits: list[list[int]] = [[] for _ in problems]
        self._interval_of_row: list[int] = []
        self._checked = np.full_like(sizes, np.nan)
        if horizon.export_mw is not None:
            self._prices += CYCLING_PRICE * np.sign(sizes) * horizon.energy.tied
            self._add_award(horizon.export_mw)
        self.reprice(horizon.lmp)

    def reprice(self, lmp: Floats, paid: Floats | float = 0.0) -> None:
        """`paid` is what else each column earns, by interval."""
        self._horizon = horizon = replace(self._horizon, lmp=lmp)
        costs = horizon.hours[:, None] * (self._prices - paid - lmp[:, None] * self._exports)
        self._programme.set_costs("blocks", costs.ravel())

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
        is_awarded = self._horizon.export_mw is not None
        for most_miss in (0.0, np.inf)[: 1 + is_awarded]:
            programme.set_bounds("misses", 0.0, most_miss)
            if programme.solve(lambda: self._add_broken_limits(next(batches))):
                break
        else:
            return None
        worth = programme.duals("award") / self._horizon.hours if is_awarded else self._horizon.lmp
        interval_of_row, optima = np.array(self._interval_of_row), []
        duals = programme.duals("limits")
        for at, (problem, mw) in enumerate(zip(self._problems, self._dispatch(), strict=True)):
            own = duals[interval_of_row == at] / self._horizon.hours[at]
            shadow = {EXPORT: 0.0} | dict(zip(self._limits[at], own.tolist(), strict=True))
            shadow[EXPORT] += worth[at]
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

    def _add_award(self, export_mw: Floats) -> None:
        penalty, each = self._horizon.penalty(self._problems[0].blocks), np.eye(len(export_mw))
        self._programme.add_columns("misses", 0.0, 0.0, np.tile(penalty, 2))
        exports = sparse.block_diag(list(self._exports[:, None]))
        wanted = export_mw - [problem.base[EXPORT] for problem in self._problems]
        terms = {"blocks": exports, "misses": np.hstack([each, -each])}
        self._programme.add_rows("award", terms, wanted, wanted)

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
