"""A vertex of the problem, and the pivot to the next one as the price of export moves.

The variables are the blocks and then one for each limit brought in, tied by
`rows @ blocks - limits == 0`. The first limit is the export.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.blas import dger

from gridseam.arrays import Floats, Indices
from gridseam.errors import SolveError
from gridseam_dso.market.problem import Problem

LEAST_GAIN = 1e-9
"""MW of export for each unit of a variable, below which moving it gains nothing."""
LEAST_PIVOT = 1e-9
GIVE = 1e-12
"""How far a variable may overshoot a bound, to let a steadier pivot go first."""


@dataclass(frozen=True, eq=False)
class Vertex:
    values: Floats
    basis: Indices

    def with_limits(self, values: Floats) -> "Vertex":
        """The same point with more limits, none of them binding, at these values."""
        added = len(self.values) + np.arange(len(values))
        return Vertex(np.append(self.values, values), np.append(self.basis, added))


@dataclass(frozen=True, eq=False)
class Edge:
    """A segment of the bid: every point of it is optimal at `price`, as the duals show."""

    start: Vertex
    end: Vertex
    price: float
    duals: Floats


class Simplex:
    """The revised simplex method with an explicit inverse. Build a new one to shed its drift."""

    def __init__(self, problem: Problem, limits: list[int], at: Vertex, direction: int) -> None:
        blocks = problem.blocks
        self._count = count = len(blocks.price)
        self._rows = problem.rows(limits)
        least, most = problem.row_bounds(limits)
        self._lower, self._upper = np.append(blocks.lower, least), np.append(blocks.upper, most)
        self._direction = direction
        self._basis = at.basis.copy()
        self._inverse = self._invert()

        nearer_lower = at.values - self._lower <= self._upper - at.values
        self._values = np.where(nearer_lower, self._lower, self._upper)
        self._values[self._basis] = 0.0
        unbalance = self._rows @ self._values[:count] - self._values[count:]
        self._values[self._basis] = -self._inverse @ unbalance
        # The way in which each variable can leave its bound; zero if it is basic or fixed.
        self._free = np.where(nearer_lower, 1.0, -1.0) * (self._upper > self._lower)
        self._free[self._basis] = 0.0

        # What a unit of each variable costs and exports, once the basic ones have followed it.
        self._reduced = np.zeros((2, len(self._values)))
        self._reduced[0, :count], self._reduced[1, count] = blocks.price, direction
        self._reduced -= self._times_columns(self._reduced[:, self._basis] @ self._inverse)

    @property
    def vertex(self) -> Vertex:
        return Vertex(self._values.copy(), self._basis.copy())

    @property
    def export_duals(self) -> Floats:
        """At the last vertex, these show that export can go no farther."""
        duals: Floats = -self._reduced[1, self._count :]
        duals[0] += self._direction
        return duals

    def next_edge(self) -> Edge | None:
        """Move along the edge that adds export most cheaply. None at the end of the range."""
        start = self.vertex
        for _ in range(50 + 20 * len(self._basis)):
            cost, gain = self._reduced
            gaining = np.flatnonzero(self._free * gain > LEAST_GAIN)
            if not len(gaining):
                return None
            prices = cost[gaining] / gain[gaining]
            price = prices.min()
            tied = gaining[prices <= price + 1e-13 * abs(price)]
            entering = tied[abs(gain[tied]).argmax()]
            duals = cost[self._count :] - price * gain[self._count :]
            duals[0] += price * self._direction
            if self._move(entering) > 0:
                return Edge(start, self.vertex, price * self._direction, duals)
        raise SolveError("pivoting cycled on a degenerate vertex")

    def _move(self, entering: int) -> float:
        """Move a variable off its bound until it, or a basic one, meets a bound."""
        way, basis, values = self._free[entering], self._basis, self._values
        if entering < self._count:
            column = self._inverse @ self._rows[:, entering]
        else:
            column = -self._inverse[:, entering - self._count]
        speed = abs(column)
        falling = way * column > 0
        bounds = np.where(falling, self._lower[basis], self._upper[basis])
        room = np.maximum(np.where(falling, 1, -1) * (values[basis] - bounds), 0.0)
        moving = np.flatnonzero(speed > LEAST_PIVOT)
        reach = ((room[moving] + GIVE) / speed[moving]).min(initial=np.inf)

        step: float = self._upper[entering] - self._lower[entering]
        if not np.isfinite(min(step, reach)):
            raise SolveError("pivoting met an edge without an end")
        if step <= reach:
            values[basis] -= way * step * column
            values[entering] = self._upper[entering] if way > 0 else self._lower[entering]
            self._free[entering] = -way
            return step

        blocking = moving[room[moving] <= reach * speed[moving]]
        place = blocking[speed[blocking].argmax()]
        leaving, step = basis[place], room[place] / speed[place]
        values[basis] -= way * step * column
        values[entering] += way * step
        values[leaving] = bounds[place]
        if self._upper[leaving] > self._lower[leaving]:
            self._free[leaving] = 1.0 if falling[place] else -1.0
        self._exchange(place, entering, column)
        return float(step)

    def _exchange(self, place: int, entering: int, column: Floats) -> None:
        row = self._inverse[place] / column[place]
        self._reduced -= self._reduced[:, [entering]] * self._times_columns(row)
        self._inverse = dger(-1.0, column, row, a=self._inverse, overwrite_a=True)
        self._inverse[place] = row
        self._basis[place] = entering
        self._free[entering] = 0.0

    def _times_columns(self, weights: Floats) -> Floats:
        return np.concatenate([weights @ self._rows, -weights], axis=-1)

    def _invert(self) -> Floats:
        """Only the binding limits against the basic blocks need a real inversion."""
        size, is_block = len(self._basis), self._basis < self._count
        slack = self._basis[~is_block] - self._count
        binding = np.setdiff1d(np.arange(size), slack, assume_unique=True)
        columns = self._rows[:, self._basis[is_block]]
        try:
            core = np.linalg.inv(columns[binding])
        except np.linalg.LinAlgError as error:
            raise SolveError("pivoting met a singular basis") from error
        inverse = np.zeros((size, size), order="F")
        inverse[np.ix_(is_block, binding)] = core
        inverse[np.ix_(~is_block, binding)] = columns[slack] @ core
        inverse[~is_block, slack] = -1.0
        return inverse
