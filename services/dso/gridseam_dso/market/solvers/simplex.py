"""The parametric simplex method: a vertex, and the pivot to the next as the export's price rises.

The variables are the blocks and then one for each limit brought in, which is `rows @ blocks`.
"""

from dataclasses import dataclass
from itertools import islice
from typing import Self

import numpy as np
from scipy.linalg.blas import dger

from gridseam.arrays import Flags, Floats, Indices
from gridseam.errors import SolveError
from gridseam_dso.market.problem import FeederProblem

LEAST_GAIN = 1e-9
"""MW of export for each unit of a variable, below which moving it gains nothing."""
LEAST_PIVOT = 1e-9
GIVE = 1e-12
"""How far a variable may overshoot a bound, to let a steadier pivot go first."""
PRICE_GIVE = 1e-10


@dataclass(frozen=True, eq=False)
class Polytope:
    """The problem under the limits brought in so far. The first of them is the export."""

    problem: FeederProblem
    limits: list[int]
    rows: Floats
    lower: Floats
    """Of every variable."""
    upper: Floats

    @classmethod
    def of(cls, problem: FeederProblem, limits: list[int]) -> Self:
        least, most = problem.row_bounds(limits)
        lower, upper = np.append(problem.blocks.lower, least), np.append(problem.blocks.upper, most)
        return cls(problem, limits, problem.rows(limits), lower, upper)


@dataclass(frozen=True, eq=False)
class Vertex:
    values: Floats
    basis: Indices

    def with_limits(self, kept: Flags, added: Floats) -> "Vertex":
        """The same point under some of its limits, and new ones at these values.

        No limit that goes or comes may be binding.
        """
        stays = np.append(np.ones(len(self.values) - len(kept), bool), kept)
        is_basic = np.zeros(len(stays), bool)
        is_basic[self.basis] = True
        is_basic = np.append(is_basic[stays], np.ones(len(added), bool))
        return Vertex(np.append(self.values[stays], added), np.flatnonzero(is_basic))


@dataclass(frozen=True, eq=False)
class Edge:
    """A segment of the bid: every point of it is optimal at `price`, as the shadow prices show."""

    end: Vertex
    """With the values of only those variables that its tableau sees."""
    price: float
    shadow: Floats


@dataclass(frozen=True, eq=False)
class Run:
    """Successive edges. They move few blocks, so nothing here is kept for every edge and block."""

    start: Vertex
    seen: Indices
    edges: list[Edge]
    moved: Indices
    """The blocks that any edge moves."""
    moves: Floats
    """(edges, moved): the MW from the start to the end of each edge."""

    def after(self, edges: int) -> Vertex:
        if not edges:
            return self.start
        end, values = self.edges[edges - 1].end, self.start.values.copy()
        values[self.seen] = end.values
        return Vertex(values, end.basis)


class Tableau:
    """How the basic variables, the cost and the gain in export move with the other variables.

    It has a column for each binding limit and for the `width` blocks nearest to their margin;
    the other blocks stay where they are. Build a new one to shed its drift.
    """

    def __init__(self, polytope: Polytope, at: Vertex, direction: int, width: int) -> None:
        rows, self._lower, self._upper = polytope.rows, polytope.lower, polytope.upper
        self._count = count = rows.shape[1]
        self._direction = direction
        marginal, slack = at.basis[at.basis < count], at.basis[at.basis >= count] - count
        binding = np.setdiff1d(np.arange(len(rows)), slack, assume_unique=True)
        self._basis = np.append(marginal, count + slack)
        of_marginal = rows.take(marginal, axis=1)
        try:
            inverse = np.linalg.inv(of_marginal[binding])
        except np.linalg.LinAlgError as error:
            raise SolveError("pivoting met a singular basis") from error

        nearer_lower = at.values - self._lower <= self._upper - at.values
        self._values = values = np.where(nearer_lower, self._lower, self._upper)
        values[marginal] = 0.0
        held = rows @ values[:count]
        values[marginal] = inverse @ (values[count + binding] - held[binding])
        values[count + slack] = (held + of_marginal @ values[marginal])[slack]
        ways = np.where(nearer_lower, 1.0, -1.0) * (self._upper > self._lower)
        ways[self._basis] = 0.0

        aims = np.array([polytope.problem.blocks.price, direction * rows[0]])
        near = np.flatnonzero(ways[:count])
        if len(near) > width:
            duals = np.zeros((2, len(rows)))
            duals[:, binding] = aims[:, marginal] @ inverse
            distances = _distances(ways * np.hstack([aims - duals @ rows, duals]))
            near = near[np.argpartition(distances[near], width)[:width]]
        self._others = np.append(count + binding, near)
        self._seen = np.append(self._basis, self._others)
        # The way in which each of them can leave its bound; zero if it is fixed.
        self._ways = ways[self._others]

        of_near, size = rows.take(near, axis=1), len(binding)
        self._rates = rates = np.empty((len(rows) + 2, len(self._others)))
        rates[:size, :size], rates[:size, size:] = inverse, -inverse @ of_near[binding]
        np.matmul(np.vstack([of_marginal[slack], aims[:, marginal]]), rates[:size], rates[size:])
        rates[size:-2, size:] += of_near[slack]
        rates[-2:, size:] += aims[:, near]

    @property
    def shadow_at_end(self) -> Floats:
        """At the last vertex, these show that export can go no farther."""
        return self._by_limit(-self._rates[-1])

    def run(self, most_edges: int) -> Run:
        start, seen = Vertex(self._values.copy(), self._basis.copy()), self._seen
        edges = list(islice(iter(self.next_edge, None), most_edges))
        ends = np.array([edge.end.values for edge in edges]).reshape(-1, len(seen))
        moves = ends - start.values[seen]
        moved = moves.any(axis=0) & (seen < self._count)
        return Run(start, seen, edges, seen[moved], moves[:, moved])

    def next_edge(self) -> Edge | None:
        """Move along the edge that gains export most cheaply. None if no edge gains any."""
        for _ in range(50 + 20 * len(self._basis)):
            cost, gain = self._rates[-2:].copy()
            (gaining,) = (self._ways * gain > LEAST_GAIN).nonzero()
            if not len(gaining):
                return None
            # Of the prices that only rounding parts from the least, take the surest.
            prices, gains = cost[gaining] / gain[gaining], abs(gain[gaining])
            surest = (gains * (prices <= (prices + PRICE_GIVE / gains).min())).argmax()
            price = prices[surest]
            shadow = self._by_limit(cost - price * gain)
            if self._move(gaining[surest]) > 0:
                end = Vertex(self._values[self._seen], self._basis.copy())
                return Edge(end, price * self._direction, shadow)
        raise SolveError("pivoting cycled on a degenerate vertex")

    def _move(self, column: int) -> float:
        """Move a variable off its bound until it, or a basic one, meets a bound."""
        entering, way, values = self._others[column], self._ways[column], self._values
        rates = way * self._rates[:-2, column]
        (places,) = (abs(rates) > LEAST_PIVOT).nonzero()
        moving, speeds = self._basis[places], rates[places]
        bounds = np.where(speeds < 0, self._lower[moving], self._upper[moving])
        steps = (bounds - values[moving]) / speeds
        reach = max(0.0, (steps + GIVE / abs(speeds)).min(initial=np.inf))

        step = self._upper[entering] - self._lower[entering]
        if step == reach == np.inf:
            raise SolveError("pivoting met an edge without an end")
        if step <= reach:
            values[self._basis] += step * rates
            values[entering] = self._upper[entering] if way > 0 else self._lower[entering]
            self._ways[column] = -way
            return float(step)

        steadiest = (abs(speeds) * (steps <= reach)).argmax()
        leaving, step = moving[steadiest], max(0.0, steps[steadiest])
        values[self._basis] += step * rates
        values[entering] += way * step
        values[leaving] = bounds[steadiest]
        is_free = self._upper[leaving] > self._lower[leaving]
        self._ways[column] = is_free * (1.0 if speeds[steadiest] < 0 else -1.0)
        self._exchange(places[steadiest], column)
        return float(step)

    def _exchange(self, place: int, column: int) -> None:
        pivot = self._rates[place, column]
        row, leaving = self._rates[place].copy(), self._rates[:, column] / pivot
        self._rates = dger(-1.0, row, leaving, a=self._rates.T, overwrite_a=True).T
        self._rates[place], self._rates[:, column] = -row / pivot, leaving
        self._rates[place, column] = 1 / pivot
        self._basis[place], self._others[column] = self._others[column], self._basis[place]

    def _by_limit(self, by_column: Floats) -> Floats:
        (columns,) = (self._others >= self._count).nonzero()
        spread = np.zeros(len(self._basis))
        spread[self._others[columns] - self._count] = by_column[columns]
        return spread


def _distances(reduced: Floats) -> Floats:
    """Roughly how far the price must move before each variable would leave its bound."""
    cost, gain = reduced
    gaining = gain > LEAST_GAIN
    price = (cost[gaining] / gain[gaining]).min() if gaining.any() else 0.0
    distances: Floats = (cost - price * gain) / np.maximum(gain, 0.2) - 1e-12 * gain
    return distances
