"""D-LMPs: the duals of equation (4), in which export earns the wholesale price.

The price at a port is what one more MW there is worth: the LMP on the export that it adds, and
each binding limit's shadow price on the room that it makes.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gridseam.arrays import Complexes, Floats
from gridseam.projection import nearest_point
from gridseam_dso.market.limits.units import as_stated
from gridseam_dso.market.problem import FeederProblem
from gridseam_dso.market.results import BindingLimit
from gridseam_dso.market.solvers.highs import HighsSolver, Optimum
from gridseam_dso.network.physics.linearisation import EXPORT, LimitKind

AT_BOUND = 1e-8
MOST_TIGHT = 500
"""Past this many limits at their bounds, the price rule looks only at those that were broken."""
PART_OF = {LimitKind.SUBSTATION: 1, LimitKind.FLOW: 1, LimitKind.VOLTAGE: 2, LimitKind.BALANCE: 3}


@dataclass(frozen=True, eq=False)
class PortPrices:
    parts: Complexes
    """(4, ports), in $/MWh + j $/Mvarh: losses, congestion, voltage and balance."""
    binding_limits: tuple[BindingLimit, ...]


def price(solver: HighsSolver, lmp: float) -> PortPrices:
    """What each port's price adds to the LMP."""
    problem = solver.problem
    return port_prices(problem, *least_shadow_prices(problem, solver.at_price(lmp), lmp), lmp)


def port_prices(
    problem: FeederProblem, limits: list[int], shadow: Floats, lmp: float
) -> PortPrices:
    part_of = [PART_OF[kind] for kind in problem.network.limits.kinds[limits]]
    weights = sparse.csr_array(
        (np.append(lmp, shadow), ([0, *part_of], [EXPORT, *limits])), shape=(4, len(problem.lower))
    )
    parts = problem.network.sensitivities(weights)
    parts[0] -= lmp
    return PortPrices(parts, binding_limits(problem, limits, shadow))


def binding_limits(
    problem: FeederProblem, limits: list[int], shadow: Floats
) -> tuple[BindingLimit, ...]:
    """Those with a shadow price, the highest first."""
    binding = [
        _binding(problem, limit, value)
        for limit, value in zip(limits, shadow, strict=True)
        if abs(value) > 1e-7
    ]
    return tuple(sorted(binding, key=lambda limit: -round(limit.worth, 6)))


def least_shadow_prices(
    problem: FeederProblem, optimum: Optimum, lmp: float, weights: Floats | None = None
) -> tuple[list[int], Floats]:
    """Of all the duals of (4), those with the least sum of squares, under any `weights` by limit.

    Duals are optimal when only limits at their bounds have one (complementary slackness), and
    each block's reduced cost is on the side of zero that keeps the block where it is.
    """
    solved = np.zeros(len(problem.lower))
    solved[optimum.limits] = optimum.duals
    solved[EXPORT] -= lmp
    priced = abs(solved) > 1e-10
    if not priced.any():
        return [], np.zeros(0)

    values = problem.quantities(optimum.mw)
    at_lower = (values <= problem.lower + AT_BOUND) | (priced & (solved > 0))
    at_upper = (values >= problem.upper - AT_BOUND) | (priced & (solved < 0))
    tight = np.flatnonzero(at_lower | at_upper)
    if len(tight) > MOST_TIGHT:
        tight = np.intersect1d(tight, optimum.limits)
    limits: list[int] = tight.tolist()

    blocks, rows = problem.blocks, problem.rows(limits)
    can_rise, can_fall = optimum.mw < blocks.upper - 1e-10, optimum.mw > blocks.lower + 1e-10
    asked, added = blocks.price - lmp * problem.rows([EXPORT])[0], solved[tight] @ rows
    # The solver's own duals must stay among the candidates, whatever its rounding.
    asked = np.where(can_rise & can_fall, added, asked)
    least = nearest_point(
        np.ones(len(tight)) if weights is None else weights[tight],
        np.where(at_upper[tight], -np.inf, 0.0),
        np.where(at_lower[tight], np.inf, 0.0),
        rows.T,
        np.where(can_fall, np.minimum(asked, added), -np.inf),
        np.where(can_rise, np.maximum(asked, added), np.inf),
    )
    return limits, solved[tight] if least is None else least


def _binding(problem: FeederProblem, index: int, shadow: float) -> BindingLimit:
    limits = problem.network.limits
    bound = problem.lower[index] if shadow > 0 else problem.upper[index]
    limit, unit = as_stated(limits, index, bound)
    # The shadow price of a voltage is on its square.
    per_unit = 2 * limit if limits.kinds[index] == LimitKind.VOLTAGE else 1.0
    return BindingLimit(limits.names[index], limit, unit, float(abs(shadow) * per_unit))
