"""The dual simplex method on a dense tableau, with the bound-flipping ratio test.

    minimise  cost @ x  subject to  lower <= [x, rows @ x] <= upper

The rows of a feeder's limits are few and dense, and change a little from one step to the next.
Every variable has two bounds, so any basis is dual feasible once each nonbasic variable sits at
the bound that its reduced cost favours. The last basis is therefore always a warm start.
"""

import numpy as np
from scipy.linalg.blas import dger

from gridseam.arrays import Floats, Indices

LEAST_PIVOT = 1e-9
LEAST_COST = 1e-9
BLOCK_GIVE = 1e-10
ROW_GIVE = 1e-8
"""How far a row may pass its bounds, in its own unit."""
LARGEST_INVERSE = 1e9
PIVOTS_PER_TABLEAU = 200
CANDIDATES = 6
"""How many rows have their edge weights brought up to date for one pivot."""


class DualSimplex:
    """The variables are the columns and then the rows. `basic = tableau @ nonbasic`."""

    _basic: Indices
    _nonbasic: Indices
    _tableau: Floats

    def __init__(self, rows: Floats, marginal: Indices, binding: Indices) -> None:
        """Starts from the basis in which the `binding` rows set the `marginal` columns."""
        self._count = rows.shape[1]
        self._scale = _scale(rows)
        self._rows = rows / self._scale[:, None]
        self._factorise(marginal, binding)

    @property
    def marginal(self) -> Indices:
        return np.extract(self._basic < self._count, self._basic)

    @property
    def binding(self) -> Indices:
        return np.extract(self._nonbasic >= self._count, self._nonbasic - self._count)

    def add(self, rows: Floats) -> None:
        scale, known = _scale(rows), self._count + len(self._rows)
        rows = rows / scale[:, None]
        spread = np.hstack([rows, np.zeros((len(rows), len(self._rows)))])
        added = spread[:, self._nonbasic] + spread[:, self._basic] @ self._tableau
        self._tableau = np.vstack([self._tableau, added])
        self._basic = np.append(self._basic, known + np.arange(len(rows)))
        self._rows, self._scale = np.vstack([self._rows, rows]), np.append(self._scale, scale)

    def solve(self, cost: Floats, lower: Floats, upper: Floats) -> tuple[Floats, Floats] | None:
        """The optimal x and every variable's reduced cost. None if no feasible x was found."""
        count = self._count
        scale = np.append(np.ones(count), self._scale)
        give = np.append(np.full(count, BLOCK_GIVE), ROW_GIVE / self._scale)
        # A bound beyond the reach of the columns stands in for a missing one.
        reach = 1 + np.maximum(abs(lower[:count]), abs(upper[:count])).sum()
        lower, upper = np.maximum(lower / scale, -reach), np.minimum(upper / scale, reach)
        if (lower > upper + give).any():
            return None
        # Perturbed costs keep equal offers from stalling the method.
        cost = cost + 10 * LEAST_COST * (1 + np.arange(count) * 0.618034 % 1)
        cost = np.append(cost, np.zeros(len(self._rows)))
        for _ in range(5 + len(cost) // 20):
            reduced = cost[self._nonbasic] + cost[self._basic] @ self._tableau
            values = np.empty(len(cost))
            pivots = self._pivot(reduced, lower, upper, give, values)
            if pivots is None:
                return None
            drift = abs(self._rows @ values[:count] - values[count:]) > 10 * give[count:]
            if pivots < PIVOTS_PER_TABLEAU and not drift.any():
                by_variable = np.zeros(len(cost))
                by_variable[self._nonbasic] = reduced
                return values[:count].clip(lower[:count], upper[:count]), by_variable / scale
            self._factorise(self.marginal, self.binding)
        return None

    def _factorise(self, marginal: Indices, binding: Indices) -> None:
        rows, count = self._rows, self._count
        try:
            inverse = np.linalg.inv(rows[np.ix_(binding, marginal)])
        except np.linalg.LinAlgError:
            inverse = np.full((1, 1), np.inf)
        if not abs(inverse).max(initial=0) < LARGEST_INVERSE:
            marginal, binding, inverse = marginal[:0], binding[:0], np.zeros((0, 0))
        is_slack = np.ones(len(rows), bool)
        is_slack[binding] = False
        self._basic = np.append(marginal, count + np.flatnonzero(is_slack))
        # Each binding row takes the place of one marginal column.
        self._nonbasic = np.arange(count)
        self._nonbasic[marginal] = count + binding
        of_marginal, of_slack = -inverse @ rows[binding], rows[is_slack]
        of_marginal[:, marginal] = inverse
        through_marginal = of_slack[:, marginal] @ of_marginal
        of_slack[:, marginal] = 0.0
        self._tableau = np.vstack([of_marginal, of_slack + through_marginal])

    def _pivot(
        self, reduced: Floats, lower: Floats, upper: Floats, give: Floats, values: Floats
    ) -> int | None:
        """Fills in `values` and updates `reduced`. The number of pivots, or None if infeasible."""
        basic, nonbasic, tableau = self._basic, self._nonbasic, self._tableau
        at = np.where(reduced < 0, upper[nonbasic], lower[nonbasic])
        ways = np.where(reduced < 0, -1.0, 1.0)
        widths = upper[nonbasic] - lower[nonbasic]
        now, weights = tableau @ at, np.ones(len(basic))
        for pivots in range(PIVOTS_PER_TABLEAU + 1):
            past = now - now.clip(lower[basic], upper[basic])
            (outside,) = (abs(past) > give[basic]).nonzero()
            if not len(outside) or pivots == PIVOTS_PER_TABLEAU:
                break
            # Dual steepest edge: the bound that is farthest away in the nonbasic variables.
            if pivots:
                outside = outside[(past[outside] ** 2 / weights[outside]).argsort()[-CANDIDATES:]]
            some = tableau[outside]
            weights[outside] = 1 + np.vecdot(some, some)
            place = outside[(past[outside] ** 2 / weights[outside]).argmax()]
            leaving, way = basic[place], 1.0 if past[place] < 0 else -1.0
            row = tableau[place].copy()
            needed = abs(past[place]) - give[leaving] / 2
            chosen = _ratio_test(way * ways * row, ways * reduced, widths, needed)
            if chosen is None:
                return None
            column, flipped = chosen
            if len(flipped):
                moves = ways[flipped] * widths[flipped]
                now += tableau[:, flipped] @ moves
                at[flipped] += moves
                ways[flipped] *= -1
            pivot = row[column]
            rates, step = tableau[:, column] / pivot, reduced[column] / pivot
            dger(-1.0, row, rates, a=tableau.T, overwrite_a=True)
            tableau[place], tableau[:, column] = -row / pivot, rates
            tableau[place, column] = 1 / pivot
            reduced -= step * row
            reduced[column], ways[column] = step, way
            bound = lower[leaving] if way > 0 else upper[leaving]
            short = bound - now[place]
            now += short * rates
            now[place], at[column] = at[column] + short / pivot, bound
            weights[place] /= pivot**2
            widths[column] = upper[leaving] - lower[leaving]
            basic[place], nonbasic[column] = nonbasic[column], leaving
        values[basic], values[nonbasic] = now, at
        return pivots


def _ratio_test(
    gains: Floats, costs: Floats, widths: Floats, needed: float
) -> tuple[int, Indices] | None:
    """The entering column, and the cheaper ones that go to their other bound on the way to it."""
    (helping,) = ((gains > LEAST_PIVOT) & (widths > 0)).nonzero()
    ratios = np.maximum(costs[helping], 0) / gains[helping]
    order = ratios.argsort()
    helping, ratios = helping[order], ratios[order]
    gains = gains[helping]
    last = int((gains * widths[helping]).cumsum().searchsorted(needed))
    if last == len(helping):
        return None
    # Of the ratios that only rounding parts from this one, take the steadiest pivot.
    tied = ratios[last:] <= (ratios[last:] + LEAST_COST / gains[last:]).min()
    return int(helping[last + (gains[last:] * tied).argmax()]), helping[:last]


def _scale(rows: Floats) -> Floats:
    scale: Floats = abs(rows).max(axis=1, initial=1e-6)
    return scale
