"""Of the cheapest dispatches, the one in which tied blocks share pro rata.

It has the least sum of `width * (share of the block taken)**2`. That gives equal shares wherever
the grid allows them, and it is unique, so the order of the offers does not matter.
"""

from dataclasses import replace

import numpy as np

from gridseam.arrays import Flags
from gridseam_iso.market.problem import Problem
from gridseam_iso.market.solvers.newton import solve_quadratic
from gridseam_iso.market.solvers.programme import Blocks, Programme, Solution, null_space

SAME_PRICE = 1e-7
_SCALE = 1e3
"""The price of a full block in the sharing problem, which sets how many digits a share gets."""


def share_ties(problem: Problem, solution: Solution, dc_lines: slice) -> Solution:
    programme, mw = problem.programme(), solution.mw
    blocks = programme.blocks
    at_price = abs(blocks.price - programme.worth(solution.duals)) <= SAME_PRICE
    tied = np.flatnonzero(at_price & (blocks.curvature == 0) & (blocks.upper > blocks.lower))
    pinned = _pinned(programme, solution)
    if len(tied) == len(solution.marginal) == pinned.sum():
        return solution
    if len(tied) <= pinned.sum():
        rows = programme.rows[np.ix_(pinned, blocks.site[tied])]
        if not null_space(rows).size:
            return solution

    # The unknowns are changes from `mw`. An offer's share counts from its minimum, and a DC
    # line's from rest.
    origin = blocks.lower.copy()
    origin[dc_lines] = 0.0
    lower, upper = blocks.lower[tied] - mw[tied], blocks.upper[tied] - mw[tied]
    curvature = _SCALE / (upper - lower)
    price = curvature * (mw - origin)[tied]
    changes = None
    while True:
        sites, site = np.unique(programme.blocks.site[tied], return_inverse=True)
        solution = solution.extended(programme)
        free = ~_pinned(programme, solution)
        sharing = Programme(
            Blocks(site, lower, upper, price, curvature),
            programme.rows.take(sites, axis=1),
            programme.lower * free,
            np.maximum(programme.upper - programme.activity(mw), 0.0) * free,
        )
        start = changes.extended(sharing) if changes else Solution.blank(sharing)
        changes = solve_quadratic(sharing, start)
        shared = mw.copy()
        shared[tied] = (mw[tied] + changes.mw).clip(blocks.lower[tied], blocks.upper[tied])
        broken = problem.broken(shared)
        if not len(broken):
            return replace(solution, mw=shared)
        kept = problem.drop_idle(changes.held | ~free)
        solution, changes = solution.on_rows(kept), changes.on_rows(kept)
        problem.watch(broken, shared)
        programme = problem.programme()


def _pinned(programme: Programme, solution: Solution) -> Flags:
    """The balances and the limits with a price, which every cheapest dispatch reaches."""
    pinned: Flags = (abs(solution.duals) > SAME_PRICE) | (programme.lower == programme.upper)
    return pinned
