"""Weak duality as proof of a bid, whatever rounding did to the pivots that found it.

For any shadow prices, no dispatch within the limits has `cost - price * export` below the
Lagrangian bound. A feasible dispatch that meets the bound is therefore optimal.
"""

import numpy as np

from gridseam.arrays import Floats, Indices
from gridseam_dso.market.solvers.simplex import Polytope, Run


def gaps_of_edges(polytope: Polytope, run: Run) -> Floats:
    """How far each edge lies above its bound at either end, as a share of the money at stake."""
    blocks = polytope.problem.blocks
    prices = np.array([edge.price for edge in run.edges])
    shadow = np.array([edge.shadow for edge in run.edges])
    moves = np.vstack([np.zeros(len(run.moved)), run.moves])
    ends = np.array([moves[:-1], moves[1:]])
    gaps = _gaps(polytope, blocks.price, prices, shadow, run.start.values, run.moved, ends)
    sizes = blocks.upper - blocks.lower
    shares: Floats = gaps.max(axis=0) / (1 + abs(blocks.price) @ sizes + abs(prices) * sizes.sum())
    return shares


def gap_at_end(polytope: Polytope, values: Floats, direction: int, shadow: Floats) -> float:
    """How much farther the export might go, as a share of the MW on offer."""
    blocks, price = polytope.problem.blocks, np.array([float(direction)])
    free, still = np.zeros_like(blocks.price), np.zeros(0, np.intp)
    gap = _gaps(polytope, free, price, shadow[None], values, still, np.zeros((1, 0)))[0]
    return float(gap / (1 + (blocks.upper - blocks.lower).sum()))


def _gaps(
    polytope: Polytope,
    costs: Floats,
    prices: Floats,
    shadow: Floats,
    values: Floats,
    moved: Indices,
    moves: Floats,
) -> Floats:
    """The duality gap at each price, of the dispatch that is `moves` away from `values`.

    It is the sum of what complementary slackness misses by, on each limit and each block.
    """
    blocks, mw = polytope.problem.blocks, values[: len(costs)]
    priced = np.union1d(0, np.flatnonzero(shadow.any(axis=0)))
    limits, rows = len(costs) + priced, polytope.rows[priced]
    faced = np.where(shadow[:, priced] > 0, polytope.lower[limits], polytope.upper[limits])
    # A shadow price on a side with no limit is rounding, and the bound holds without it.
    duals, faced = (np.where(np.isfinite(faced), each, 0.0) for each in (shadow[:, priced], faced))
    of_limits = (duals * (rows @ mw + moves @ rows[:, moved].T - faced)).sum(axis=-1)

    # A block at rest adds nothing if its reduced cost keeps its sign over the range of the duals.
    duals[:, 0] += prices
    least, most = duals.min(axis=0), duals.max(axis=0)
    middle, swing = costs - (least + most) / 2 @ rows, (most - least) / 2 @ abs(rows)
    doubtful = ((mw < blocks.upper) & (middle < swing)) | ((mw > blocks.lower) & (middle > -swing))
    doubtful[moved] = False
    counted = np.append(moved, np.flatnonzero(doubtful))
    reduced = costs[counted] - duals @ rows[:, counted]
    at_rest = reduced @ (mw - blocks.lower)[counted]
    at_rest -= np.minimum(reduced, 0.0) @ (blocks.upper - blocks.lower)[counted]
    gaps: Floats = of_limits + at_rest + (reduced[:, : len(moved)] * moves).sum(axis=-1)
    return gaps
