"""Weak duality as proof of a bid, whatever rounding did to the pivots that found it.

For any shadow prices, no dispatch within the limits has `cost - price * export` below the
Lagrangian bound. A feasible dispatch that meets the bound is therefore optimal.
"""

import numpy as np

from gridseam.arrays import Floats
from gridseam_dso.market.simplex import Edge, Polytope


def gaps_of_edges(polytope: Polytope, edges: list[Edge]) -> Floats:
    """How far each edge lies above its bound at either end, as a share of the money at stake."""
    blocks, export = polytope.problem.blocks, polytope.rows[0]
    prices = np.array([edge.price for edge in edges])
    net_costs = blocks.price - np.outer(prices, export)
    bounds = _bounds(polytope, net_costs, np.array([edge.shadow for edge in edges]))
    reached = [
        max(net @ edge.start.values[: len(net)], net @ edge.end.values[: len(net)])
        for net, edge in zip(net_costs, edges, strict=True)
    ]
    sizes = blocks.upper - blocks.lower
    gaps: Floats = (reached - bounds) / (1 + abs(blocks.price) @ sizes + abs(prices) * sizes.sum())
    return gaps


def gap_at_end(polytope: Polytope, values: Floats, direction: int, shadow: Floats) -> float:
    """How much farther the export might go, as a share of the MW on offer."""
    blocks, loss = polytope.problem.blocks, -direction * polytope.rows[0]
    gap = loss @ values[: len(loss)] - _bounds(polytope, loss[None], shadow[None])[0]
    return float(gap / (1 + (blocks.upper - blocks.lower).sum()))


def _bounds(polytope: Polytope, net_costs: Floats, shadow: Floats) -> Floats:
    blocks, priced = polytope.problem.blocks, np.flatnonzero(shadow.any(axis=0))
    limits = len(blocks.price) + priced
    faced = np.where(shadow[:, priced] > 0, polytope.lower[limits], polytope.upper[limits])
    # A shadow price on a side with no limit is rounding, and the bound holds without it.
    shadow, faced = (np.where(np.isfinite(faced), each, 0.0) for each in (shadow[:, priced], faced))
    margins = net_costs - shadow @ polytope.rows[priced]
    of_blocks = margins @ blocks.lower + np.minimum(margins, 0.0) @ (blocks.upper - blocks.lower)
    bounds: Floats = of_blocks + (shadow * faced).sum(axis=1)
    return bounds
