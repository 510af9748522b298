"""Local market power: the pivotal supplier test, on those who set a price far from the LMP."""

from collections.abc import Sequence

import numpy as np

from gridseam.arrays import Floats
from gridseam_dso.market.problem import FeederProblem
from gridseam_dso.market.resources.offers import Offer
from gridseam_dso.market.solvers.highs import HighsSolver

FAR = 100.0
"""$/MWh. A price is far from the LMP if they differ by more than this, and by more than the LMP."""


def pivotal_aggregators(
    problem: FeederProblem,
    offers: Sequence[Offer],
    mw: Floats,
    premiums: Floats,
    margins: Floats,
    lmp: float,
) -> tuple[str, ...]:
    """Those who set such a price in their own favour, and without whose relief no dispatch is left.

    For each block, `premiums` is its price less the LMP, and `margins` its price less its offer.
    """
    blocks = problem.blocks
    relieves = (mw - blocks.idle) * premiums > 1e-6
    is_marginal = (abs(margins) <= 1e-4 * abs(premiums)) & (blocks.upper > blocks.lower)
    sets_price = is_marginal & (abs(premiums) > max(FAR, abs(lmp)))
    setters = {offers[index].aggregator for index in blocks.offer[sets_price]} - {""}

    def is_pivotal(aggregator: str) -> bool:
        own = np.array([offer.aggregator == aggregator for offer in offers])[blocks.offer]
        if not (own & relieves).any():
            return False
        withheld = np.where(relieves, blocks.idle, mw)
        solver = HighsSolver(problem)
        solver.confine(np.where(own, withheld, blocks.lower), np.where(own, withheld, blocks.upper))
        return not solver.is_feasible()

    return tuple(filter(is_pivotal, sorted(setters)))
