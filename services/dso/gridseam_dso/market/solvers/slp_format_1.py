"""The first release's sequential linear programming: exact rows and HiGHS at every step.

Where a local method stops depends on its path. Intervals that were solved this way replay by it,
so its results must not change. It is also the fallback of `slp`, which is many times faster.
"""

import numpy as np

from gridseam.arrays import Floats
from gridseam_dso.market.solvers.highs import HighsSolver, Optimum
from gridseam_dso.market.solvers.iterate import MOST_STEPS, Point

SETTLED = 1e-5
"""The share of all the money on offer that a further step must promise to save."""


def descend(start: Point, price: float, export_mw: float | None = None) -> Point | None:
    """A local optimum of (4) at a price, or of (3) at an export. None if none was confirmed.

    Losses curve the problem, so the optimum need not be a vertex, and bare linear steps would
    hop across it. Each block therefore has a stride, which shrinks when the block turns back and
    grows while it keeps on.
    """
    blocks = start.blocks
    sizes = blocks.upper - blocks.lower
    worthwhile = SETTLED * float(sizes @ (abs(blocks.price) + abs(price)))
    point, before, best, binding = start, start, None, list[int]()
    strides, last_move = sizes.copy(), np.zeros_like(sizes)

    def objective(of: Point) -> float:
        return of.cost - price * of.export_mw

    for step in range(MOST_STEPS):
        confirmed = point.meets(export_mw)
        if confirmed and (best is None or objective(point) < objective(best)):
            best = point
        optimum = _linear_step(point, binding, strides, price, export_mw)
        if optimum is None:
            if confirmed or point is before:
                break
            # The last step went too far for a linear model to find the way back.
            overshot = abs(point.mw - before.mw)
            point, last_move = before, np.zeros_like(sizes)
            strides = np.where(overshot > 0, np.minimum(strides, overshot) / 2, strides)
            continue
        saving = objective(point) - (blocks.price @ optimum.mw - price * optimum.export_mw)
        if confirmed and saving <= worthwhile:
            if saving <= worthwhile / 1000:
                break
            worthwhile *= 1000  # One more step is cheap, and against a limit it doubles the digits.
        binding = np.array(optimum.limits)[optimum.duals != 0].tolist()
        move = optimum.mw - point.mw
        turned = move * last_move < 0
        strides[turned] = np.minimum(strides, abs(move) + abs(last_move))[turned] / 2
        strides[(move * last_move > 0) & (abs(move) >= 0.99 * strides)] *= 1.5
        if abs(saving) <= worthwhile or step >= MOST_STEPS // 2:
            strides /= 3
        before, point = point, point.towards(optimum.mw)
        last_move = np.where(move == 0, last_move, move)
    return best


def _linear_step(
    point: Point, binding: list[int], strides: Floats, price: float, export_mw: float | None
) -> Optimum | None:
    """The linear optimum within the strides, lengthened as far as it takes to meet the limits."""
    solver, blocks = HighsSolver(point.problem, binding), point.blocks
    sizes = blocks.upper - blocks.lower
    while True:
        solver.confine(
            np.maximum(blocks.lower, point.mw - strides),
            np.minimum(blocks.upper, point.mw + strides),
        )
        if export_mw is None:
            optimum = solver.solve(blocks.price, price)
        else:
            optimum = solver.at_export(export_mw)
        if optimum or (strides >= sizes).all():
            return optimum
        strides = np.maximum(4 * strides, 1e-6 * sizes)
