"""The dual simplex method with long steps, for linear costs.

Shift-factor rows are dense, and a general solver spends most of its time looking for their zeros.
Here a pivot is a few dense products with the explicit inverse of the basis. Every block has two
finite bounds, so any basis is a valid start: each block just goes to the bound that pays best.
"""

from collections.abc import Iterator

import numpy as np
from scipy.linalg.blas import dger

from gridseam.arrays import Flags, Floats, Indices
from gridseam.errors import SolveError
from gridseam_iso.market.solvers.programme import InfeasibleError, Programme, Solution

FEASIBLE_MW = 1e-8
_SAME_PRICE = 1e-9
_SMALLEST_PIVOT = 1e-9
_PIVOTS_PER_INVERSION = 150
_MOST_INVERSIONS = 200
_ROUNDING = 1e-13
_FEW = 64
_SMALL = 30_000
"""With fewer entries than this, a product is quicker than a search for its zeros."""
_GOLDEN_RATIO = (1 + 5**0.5) / 2


def solve_linear(programme: Programme, start: Solution) -> Solution:
    """The optimum, ignoring curvature. Raises InfeasibleError if there is none."""
    basis = _Basis(programme, start)
    prices = basis.blocks.price
    # Pivots among equal prices could go round in circles, so first set the prices slightly apart.
    # The rows' slacks are left alone: rows come and go, and each change would move the optimum.
    count = len(programme.blocks)
    apart = prices.copy()
    apart[:count] += 1e-6 * (1 + np.arange(count) * _GOLDEN_RATIO % 1)
    basis.improve(apart)
    basis.optimise(prices)
    marginal, held = basis.basic < count, basis.held()
    mw = basis.values[:count].clip(programme.blocks.lower, programme.blocks.upper)
    inverse = basis.inverse[marginal].compress(held, axis=1)
    return Solution(mw, basis.duals * held, basis.basic[marginal], held, inverse, basis.pivots)


class _Basis:
    def __init__(self, programme: Programme, start: Solution) -> None:
        self.programme, self.blocks = programme, programme.with_slacks
        self.count = len(programme.blocks)
        self.width = self.blocks.upper - self.blocks.lower
        self.basic = np.concatenate([start.marginal, self.count + np.flatnonzero(~start.held)])
        self.values = np.concatenate([start.mw, programme.upper])
        at_upper = self.values >= self.blocks.upper
        self.move = np.where(at_upper, -1.0, 1.0) * (self.width > 0)
        """The way in which each block can leave its bound; zero if it is basic or fixed."""
        self.move[self.basic] = 0.0
        self.pivots = start.pivots
        self._invert(start.inverse)

    def held(self) -> Flags:
        held = np.ones(len(self.basic), dtype=bool)
        held[self.basic[self.basic >= self.count] - self.count] = False
        return held

    def optimise(self, prices: Floats) -> None:
        """Improve until quantities computed from scratch need no pivot."""
        for _ in range(_MOST_INVERSIONS):
            if not self.improve(prices):
                return
        raise SolveError("the simplex method did not finish")

    def improve(self, prices: Floats) -> bool:
        """Pivot until every basic block is within its bounds, and say whether any was not."""
        for inversions in range(_MOST_INVERSIONS):
            self._recompute(prices)
            if (leaving := self._most_out_of_bounds()) is None:
                return inversions > 0
            while self.pivots < _PIVOTS_PER_INVERSION + len(self.basic) and self._pivot(leaving):
                if (leaving := self._most_out_of_bounds()) is None:
                    return True
            # Only a fresh inverse is trusted to prove that there is no dispatch.
            if not self.pivots:
                proof = abs(self.inverse[leaving])
                raise InfeasibleError(proof > _SMALLEST_PIVOT * proof.max())
            self._invert()
        raise SolveError("the simplex method did not finish")

    def _invert(self, core: Floats | None = None) -> None:
        """Only the core needs inverting: the held rows in the columns of the basic blocks."""
        held, marginal = self.held(), self.basic[self.basic < self.count]
        idle, count = (~held).nonzero()[0], len(marginal)
        columns = self.programme.rows.take(self.blocks.site[marginal], axis=1)
        if core is None:
            try:
                core, self.pivots = np.linalg.inv(columns[held]), 0
            except np.linalg.LinAlgError:
                raise SolveError("the simplex basis is singular") from None
        self.basic = np.concatenate([marginal, self.count + idle])
        self.inverse = np.zeros((len(held), len(held)))
        self.inverse[:, held] = np.concatenate([core, columns[idle] @ core])
        self.inverse[np.arange(count, len(held)), idle] = -1.0

    def _columns(self, picked: Indices) -> Floats:
        slack = picked >= self.count
        columns = self.programme.rows.take(self.blocks.site[picked], axis=1, mode="clip")
        if np.count_nonzero(slack):
            columns[:, slack] = 0.0
            columns[picked[slack] - self.count, slack] = -1.0
        return columns

    def _recompute(self, prices: Floats) -> None:
        """Prices and quantities from scratch; the second pass removes the inverse's error."""
        self.duals, self.reduced = np.zeros(len(self.basic)), prices
        for _ in range(2):
            self.duals = self.duals + self.reduced[self.basic] @ self.inverse
            self.reduced = prices - self.programme.worth_with_slacks(self.duals)
        self.move[self.reduced * self.move < -_SAME_PRICE] *= -1
        self.values = np.where(self.move < 0, self.blocks.upper, self.blocks.lower)
        self.values[self.basic] = 0.0
        for _ in range(2):
            self.values[self.basic] -= self.inverse @ self.programme.residual(self.values)

    def _most_out_of_bounds(self) -> int | None:
        """The position in the basis to mend next, by the steepest-edge rule."""
        values = self.values[self.basic]
        excess = np.maximum(
            self.blocks.lower[self.basic] - values, values - self.blocks.upper[self.basic]
        )
        out = (excess > FEASIBLE_MW).nonzero()[0]
        if len(out) < 2:
            return int(out[0]) if len(out) else None
        edges = self.inverse[out]
        return int(out[(excess[out] ** 2 / np.vecdot(edges, edges)).argmax()])

    def _pivot(self, position: int) -> bool:
        """Swap a basic block for the one that brings it to its bound most cheaply, if any can."""
        leaving, edge = self.basic[position], self.inverse[position].copy()
        way = 1.0 if self.values[leaving] < self.blocks.lower[leaving] else -1.0
        bound = (self.blocks.lower if way > 0 else self.blocks.upper)[leaving]
        effect = self._effect(-way * edge)
        chosen = self._merit_order(effect, abs(bound - self.values[leaving]))
        if not len(chosen):
            return False
        entering, flipped = chosen[-1], chosen[:-1]
        self.reduced -= self.reduced[entering] / effect[entering] * effect

        if len(flipped):
            change = self.move[flipped] * self.width[flipped]
            self.values[flipped] += change
            self.move[flipped] *= -1
            self.values[self.basic] -= self.inverse @ (self._columns(flipped) @ change)
        if entering < self.count:
            response = self.inverse @ self.programme.rows[:, self.blocks.site[entering]]
        else:
            response = -self.inverse[:, entering - self.count]
        step = (self.values[leaving] - bound) / response[position]
        self.values[self.basic] -= step * response
        self.values[entering] += step

        self.basic[position], self.move[entering] = entering, 0.0
        self.move[leaving] = way if self.width[leaving] > 0 else 0.0
        pivot = response[position]
        response[position] -= 1.0
        self.inverse = dger(-1 / pivot, edge, response, a=self.inverse.T, overwrite_a=True).T
        self.pivots += 1
        return True

    def _effect(self, edge: Floats) -> Floats:
        rows, by_row = self.programme.rows, edge
        if rows.size > _SMALL and 2 * len(used := (abs(edge) > _ROUNDING).nonzero()[0]) < len(edge):
            rows, by_row = rows[used], edge[used]
        by_site = by_row @ rows
        return np.concatenate([by_site.take(self.programme.blocks.site), -edge])

    def _merit_order(self, effect: Floats, needed: float) -> Indices:
        """The blocks that relieve `needed` MW most cheaply. The last is only partly used."""
        relief = effect * self.move
        able: Indices = (relief > _SMALLEST_PIVOT).nonzero()[0]
        if not len(able):
            return able
        cost = self.reduced[able] / effect[able]
        cheapest = cost.argmin()
        if relief[able[cheapest]] * self.width[able[cheapest]] >= needed:
            return able[cheapest : cheapest + 1]
        for first in _cheapest_first(cost):
            order: Indices = able[first]
            offered = (relief[order] * self.width[order]).cumsum()
            if (last := offered.searchsorted(needed - FEASIBLE_MW / 2)) < len(order):
                break
        else:
            return able[:0]
        # A shorter step is better than a pivot so small that it would spoil the inverse.
        sizes = relief[order[: last + 1]]
        return order[: (sizes >= 1e-3 * sizes.max()).nonzero()[0][-1] + 1]


def _cheapest_first(cost: Floats) -> Iterator[Indices]:
    """The cheapest few in order, which usually suffice, and then all of them."""
    if len(cost) > 8 * _FEW:
        few = cost.argpartition(_FEW)[:_FEW]
        yield few[cost[few].argsort()]
    yield cost.argsort()
