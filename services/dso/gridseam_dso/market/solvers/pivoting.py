"""The exact bid by parametric pivoting, with a certificate for every segment.

From one optimum, the price sweeps up and then down, and each pivot gives the next breakpoint.
The pivots see only the limits brought in so far and the blocks near their margin. Each run of
them is then held against the whole problem, and cut back to where it first went wrong.
"""

from collections.abc import Callable, Iterator
from itertools import compress

import numpy as np

from gridseam.curves import Curve
from gridseam.errors import SolveError
from gridseam_dso.market.problem import TOLERANCE
from gridseam_dso.market.solvers.certificate import gap_at_end, gaps_of_edges
from gridseam_dso.market.solvers.highs import HighsSolver
from gridseam_dso.market.solvers.simplex import Polytope, Run, Tableau, Vertex
from gridseam_dso.network.physics.linearisation import EXPORT

RUN = 96
"""The most pivots between two checks."""
WIDTH = 768
"""How many blocks a run of pivots sees at first."""
PATIENCE = 150
"""A limit that has not bound for this many breakpoints is set aside until it is broken again."""
MOST_EXCESS = 1e-7
MOST_GAP = 1e-9
"""Of a run that saw every block. One that saw only some is held to a hundredth of it."""


def sweep(solver: HighsSolver, progress: Callable[[float], object] = lambda share: None) -> Curve:
    """The curve of a feasible problem. SolveError if it cannot be certified.

    `progress` is told the share of the MW on offer that the curve spans so far.
    """
    problem = solver.problem
    optimum = solver.at_price(problem.blocks.middle_price)
    polytope = Polytope.of(problem, optimum.limits)
    values = np.append(optimum.mw, polytope.rows @ optimum.mw)
    start = Vertex(values, np.flatnonzero(solver.basic()))
    aims = np.array([polytope.rows[0], problem.blocks.price])
    points, spanned, offered = [], 0.0, (problem.blocks.upper - problem.blocks.lower).sum()
    for way in 1, -1:
        for run, sound in _walk(polytope, start, way):
            moves = aims[:, run.moved] @ run.moves[:sound].T
            points.append((aims @ run.start.values[: aims.shape[1]])[:, None] + moves)
            spanned += abs(moves[0]).max(initial=0.0)
            progress(min(1.0, float(spanned / max(offered, TOLERANCE))))
    export, cost = np.column_stack([aims @ optimum.mw, *points])
    return Curve.below(problem.base[EXPORT] + export, cost)


def _walk(polytope: Polytope, at: Vertex, direction: int) -> Iterator[tuple[Run, int]]:
    """Successive runs, each with the number of its edges that are certified."""
    problem, count, width = polytope.problem, polytope.rows.shape[1], WIDTH
    idle_for = np.zeros(len(polytope.limits))
    for _ in range(100 + 2 * count):
        tableau = Tableau(polytope, at, direction, width)
        run = tableau.run(RUN)
        most_gap = MOST_GAP if width >= count else MOST_GAP / 100
        if optimal := _optimal(polytope, run, most_gap):
            sound, broken = _check_limits(polytope, run, optimal)
            yield run, sound
            at, width = run.after(sound), WIDTH
            was_priced = np.any([edge.shadow for edge in run.edges], axis=0)
            idle_for = np.where(was_priced, 0, idle_for + sound)
            if broken:
                kept = idle_for < PATIENCE
                kept[np.setdiff1d(np.arange(len(kept)), at.basis - count)] = kept[0] = True
                at = at.with_limits(kept, problem.rows(broken) @ at.values[:count])
                polytope = Polytope.of(problem, [*compress(polytope.limits, kept), *broken])
                idle_for = np.append(idle_for[kept], np.zeros(len(broken)))
        elif gap_at_end(polytope, at.values, direction, tableau.shadow_at_end) <= most_gap:
            return
        elif width < count:
            width *= 4
        else:
            raise SolveError("a segment of the bid could not be shown to be optimal")
    raise SolveError("pivoting did not reach the end of the range")


def _optimal(polytope: Polytope, run: Run, most_gap: float) -> int:
    """How many edges come before the first that cannot be shown to be optimal."""
    if not run.edges:
        return 0
    return int(np.append(gaps_of_edges(polytope, run) <= most_gap, False).argmin())


def _check_limits(polytope: Polytope, run: Run, edges: int) -> tuple[int, list[int]]:
    """The number of edges before the first that breaks a limit, and the limits to bring in."""
    problem, known, blocks = polytope.problem, polytope.limits, polytope.problem.blocks
    injections = blocks.connection[:, run.moved] @ run.moves[:edges].T
    injections += blocks.injections(run.start.values[: len(blocks.price)])[:, None]
    values = problem.network.quantities(blocks.ports, injections)
    slack = np.full(len(values), TOLERANCE)
    slack[known] = MOST_EXCESS
    outside = values < (problem.lower - slack)[:, None]
    outside |= values > (problem.upper + slack)[:, None]
    broken = np.unique(np.flatnonzero(outside) // edges)
    if not len(broken):
        return edges, []
    if np.isin(broken, known).any():
        raise SolveError("pivoting drifted past a limit")
    # Neighbouring limits break together; the worst of those that break at one step speaks for all.
    first = outside[broken].argmax(axis=1)
    value = values[broken, first]
    excess = np.maximum(problem.lower[broken] - value, value - problem.upper[broken])
    order = np.lexsort((-excess, first))
    steps, worst = np.unique(first[order], return_index=True)
    return int(steps[0]), broken[order[worst]].tolist()
