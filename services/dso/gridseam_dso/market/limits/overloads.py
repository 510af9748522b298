"""The operator's price for relieving an overload that the offers cannot end.

Such a flow stays on one side of its rating under every dispatch, so its penalty is linear in the
injections: it adds to each port's price, and comes off each offer's.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse

from gridseam.arrays import Complexes
from gridseam_dso.market.limits.relaxation import beyond_mending
from gridseam_dso.market.problem import FeederProblem
from gridseam_dso.market.resources.blocks import Blocks
from gridseam_dso.network.physics.linearisation import LimitKind


@dataclass(frozen=True, eq=False)
class Relief:
    at_ports: Complexes
    """$/MWh + j $/Mvarh of penalty that an injection saves."""
    idle_penalty: float
    """$/h when only what must run does."""

    @classmethod
    def of(cls, problem: FeederProblem, price: float) -> Self | None:
        """None if there is no such overload. Under `ac` the slopes are those at idle."""
        stated = problem.network.limits
        outward = 1.0 * (problem.upper > stated.upper) - (problem.lower < stated.lower)
        is_flow = np.isin(stated.kinds, [LimitKind.FLOW, LimitKind.SUBSTATION])
        unrelaxed = replace(problem, lower=stated.lower, upper=stated.upper)
        limits = beyond_mending(unrelaxed, np.flatnonzero(is_flow & (outward != 0)))
        if not len(limits):
            return None
        weights = np.zeros((1, len(outward)))
        weights[0, limits] = -price * outward[limits]
        overloads = unrelaxed.excess(problem.quantities(problem.blocks.idle))[limits]
        at_ports = problem.network.sensitivities(sparse.csr_array(weights))[0]
        return cls(at_ports, price * float(overloads.sum()))

    def credited(self, blocks: Blocks) -> Blocks:
        """The blocks, with the penalty that each MW or Mvar saves taken off its price."""
        savings = blocks.per_mw(self.at_ports[None, blocks.ports])[0]
        return replace(blocks, price=blocks.price - savings)
