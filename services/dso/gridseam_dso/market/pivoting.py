"""The exact bid by parametric pivoting, with a certificate for every segment.

From one optimum, the price sweeps up and then down, and each pivot gives the next breakpoint.
The pivots see only the limits brought in so far. Each run of them is then checked against the
whole network, and cut back to where it first broke another limit.
"""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from gridseam.arrays import Floats
from gridseam.curves import Curve
from gridseam.errors import SolveError
from gridseam_dso.market.problem import BATCH, TOLERANCE, Problem
from gridseam_dso.market.program import Program
from gridseam_dso.market.simplex import Edge, Simplex, Vertex
from gridseam_dso.network.linearisation import EXPORT

CERTAIN = 1e-7
"""The largest excess over a limit, and relative duality gap, that a certified point may have."""


def sweep(program: Program) -> Curve:
    """The curve of a feasible problem. SolveError if it cannot be certified."""
    problem = program.problem
    optimum = program.at_price(problem.blocks.middle_price)
    values = np.append(optimum.mw, problem.rows(optimum.limits) @ optimum.mw)
    start = Vertex(values, np.flatnonzero(program.basic()))
    points = [_points(problem, optimum.mw[None])]
    for direction in 1, -1:
        points += _walk(problem, list(optimum.limits), start, direction)
    return Curve.below(*np.concatenate(points, axis=1))


def _walk(problem: Problem, limits: list[int], at: Vertex, direction: int) -> Iterator[Floats]:
    count = len(problem.blocks.price)
    for _ in range(100 + 2 * count):
        simplex = Simplex(problem, limits, at, direction)
        edges = list(islice(iter(simplex.next_edge, None), BATCH))
        ends = np.array([edge.end.values[:count] for edge in edges]).reshape(len(edges), count)
        sound, broken = _check_limits(problem, limits, ends)
        if sound:
            _certify(problem, limits, edges[:sound])
            yield _points(problem, ends[:sound])
        if broken:
            at = edges[sound].start
            at = at.with_limits(problem.rows(broken) @ at.values[:count])
            limits += broken
        elif len(edges) == BATCH:
            at = edges[-1].end
        else:
            _certify_end(problem, limits, simplex, direction)
            return
    raise SolveError("pivoting did not reach the end of the range")


def _points(problem: Problem, dispatches: Floats) -> Floats:
    export = problem.base[EXPORT] + dispatches @ problem.rows([EXPORT])[0]
    return np.array([export, dispatches @ problem.blocks.price])


def _check_limits(problem: Problem, limits: list[int], ends: Floats) -> tuple[int, list[int]]:
    """How many of the dispatches come before the first to break a limit, and limits to add."""
    if not len(ends):
        return 0, []
    values = problem.quantities(ends.T)
    excess = np.maximum(problem.lower - values.min(axis=1), values.max(axis=1) - problem.upper)
    if not excess[limits].max() <= CERTAIN:
        raise SolveError("pivoting drifted past a limit")
    excess[limits] = 0.0
    broken = np.flatnonzero(excess > TOLERANCE)
    if not len(broken):
        return len(ends), []
    values = values[broken]
    past = np.maximum(problem.lower[broken, None] - values, values - problem.upper[broken, None])
    # Neighbouring limits break together; the worst of those that break at one step speaks for all.
    first = (past > TOLERANCE).argmax(axis=1)
    order = np.lexsort((-past[np.arange(len(broken)), first], first))
    steps, worst = np.unique(first[order], return_index=True)
    return int(steps[0]), broken[order[worst]].tolist()


def _certify(problem: Problem, limits: list[int], edges: list[Edge]) -> None:
    """Both ends of each edge cost no more than the duals' lower bound on (4) at its price."""
    count = len(problem.blocks.price)
    prices = np.array([edge.price for edge in edges])
    duals = np.array([edge.duals for edge in edges])
    bounds = _lower_bounds(problem, limits, problem.blocks.price, prices, duals)
    for vertices in [edge.start for edge in edges], [edge.end for edge in edges]:
        export, cost = _points(problem, np.array([vertex.values[:count] for vertex in vertices]))
        gap = cost - prices * (export - problem.base[EXPORT]) - bounds
        if not (gap <= CERTAIN * (1 + abs(cost)) + TOLERANCE * abs(prices)).all():
            raise SolveError("a segment of the bid could not be shown to be optimal")


def _certify_end(problem: Problem, limits: list[int], simplex: Simplex, direction: int) -> None:
    free = np.zeros_like(problem.blocks.price)
    export = problem.rows([EXPORT])[0] @ simplex.vertex.values[: len(free)]
    bound = _lower_bounds(problem, limits, free, np.array([direction]), simplex.export_duals[None])
    if not -direction * export - bound[0] <= CERTAIN:
        raise SolveError("the end of the bid could not be shown to be the farthest")


def _lower_bounds(
    problem: Problem, limits: list[int], costs: Floats, prices: Floats, duals: Floats
) -> Floats:
    """Weak duality: for any duals, no feasible dispatch has `cost - price * export` below this."""
    least, most = problem.row_bounds(limits)
    shadow = duals.copy()
    shadow[:, 0] -= prices
    shadow = np.clip(
        shadow, np.where(most < np.inf, -np.inf, 0), np.where(least > -np.inf, np.inf, 0)
    )
    least, most = (np.where(np.isfinite(bound), bound, 0.0) for bound in (least, most))
    rows, blocks = problem.rows(limits), problem.blocks
    reduced = costs - np.outer(prices, rows[0]) - shadow @ rows
    of_blocks = np.minimum(reduced * blocks.lower, reduced * blocks.upper).sum(axis=1)
    bounds: Floats = of_blocks + np.minimum(shadow * least, shadow * most).sum(axis=1)
    return bounds
