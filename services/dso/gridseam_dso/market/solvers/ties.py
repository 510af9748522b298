"""Tied blocks share pro rata, as nearly as the network allows."""

import numpy as np

from gridseam.arrays import Floats
from gridseam.projection import nearest_point
from gridseam_dso.market.problem import FeederProblem
from gridseam_dso.market.solvers.highs import Optimum

TIED = 1e-8
"""$/MWh. A block whose offer is this near to its price is indifferent."""
CRUMB_MW = 1e-9
"""A smaller block stays where it is: its weight would drown the others in rounding."""


def share_ties(problem: FeederProblem, optimum: Optimum) -> Floats:
    """Of all dispatches as cheap as this one, that with the least `sum(mw**2 / size)`.

    With no limit in the way, every tied block then goes the same share of the way through its
    range. The cheapest dispatches are those that move only indifferent blocks, and keep the
    export and each limit with a shadow price where they are. Mvar count from zero, so none
    are taken without need.
    """
    blocks, limits = problem.blocks, list(optimum.limits)
    sizes = blocks.upper - blocks.lower
    margins = blocks.price - optimum.duals @ problem.rows(limits)
    tied = (abs(margins) <= TIED) & (sizes > CRUMB_MW)
    kept = np.union1d(0, np.flatnonzero(abs(optimum.duals) > TIED))
    if tied.sum() <= np.linalg.matrix_rank(problem.rows(limits)[np.ix_(kept, tied)]):
        return optimum.mw

    floor = np.where(tied, blocks.lower * ~blocks.is_mvar, optimum.mw)
    while True:
        rows = problem.rows(limits)
        now = rows @ optimum.mw
        least, most = problem.row_bounds(limits)
        least, most = np.minimum(least, now), np.maximum(most, now)
        least[kept] = most[kept] = now[kept]
        taken = nearest_point(
            1 / sizes[tied],
            (blocks.lower - floor)[tied],
            (blocks.upper - floor)[tied],
            rows[:, tied],
            least - rows @ floor,
            most - rows @ floor,
        )
        if taken is None:  # Rounding left no room around the optimum, so it stands alone.
            return optimum.mw
        shared = floor.copy()
        shared[tied] += taken
        broken = problem.worst_broken(shared, limits, max(16, len(limits)))
        if not broken:
            return np.minimum(shared, blocks.upper)
        limits += broken
