"""What an audit measures where reserve is required. Each function gives gaps, which should be 0.

A bid has only a few plans, so the run need not be an optimum of (1). It must be one of (2) given
those plans, and on each feeder the cheapest way to deliver the award. What the plans lose is then
at most what the feeders forgo at the ISO's prices.
"""

import math
from collections.abc import Sequence
from contextlib import suppress

import cvxpy as cp
import numpy as np

from gridseam.arrays import Floats
from gridseam.errors import SolveError
from gridseam_demo.ideal.distribution import Distribution
from gridseam_demo.ideal.offered import Offered
from gridseam_demo.ideal.records import Paid
from gridseam_demo.ideal.resources import Resource
from gridseam_demo.ideal.solving import InfeasibleError, solve
from gridseam_iso.market.results import ClearedRequirement
from gridseam_iso.market.rules import PRODUCTS, Requirement

_NEAR_MW = 0.0, 2e-7
"""An award on the very end of a range may lie past it by a solver's last digits."""


def counted(requirement: Requirement, buses: Sequence[int]) -> Floats:
    """Two rows, up and down, with ones for the reserve at these buses that counts for it."""
    inside = [requirement.buses is None or bus in requirement.buses for bus in buses]
    return np.outer([requirement.product == way for way in PRODUCTS], inside).astype(float)


def figures(awards: Sequence[Paid]) -> tuple[Floats, Floats]:
    """Three rows of MW, for energy, up and down; and their prices."""
    rows = [(a.injection_mw, a.up_mw, a.down_mw, a.price, a.up_price, a.down_price) for a in awards]
    table = np.reshape(rows, (-1, 6)).T
    return table[:3], table[3:]


def requirement_gaps(
    results: Sequence[ClearedRequirement], buses: Sequence[int], awards: Sequence[Paid]
) -> tuple[float, float]:
    """In MW, and in $/MW. A price is 0 where more is held, and the shortage price where less."""
    (mw, prices), missed_mw, price_gaps = figures(awards), [0.0], []
    for one in results:
        asked, counts = one.requirement, counted(one.requirement, buses)
        spare = float((counts * mw[1:]).sum()) + one.shortage_mw - asked.mw
        least = asked.shortage_price if one.shortage_mw else 0.0
        most = 0.0 if spare > 1e-6 else asked.shortage_price
        missed_mw.append(-spare)
        price_gaps += [least - one.price, one.price - most]
        prices[1:] -= one.price * counts
    return max(missed_mw), max([float(abs(prices[1:]).max(initial=0)), *price_gaps])


def cost_of(resources: Sequence[Resource], awards: Sequence[Paid]) -> float:
    """The least at which these awards can be met, and infinite if they lie outside the offers."""
    offered = Offered(resources, True)
    return _least(offered, [], offered.mw, offered.held, figures(awards)[0])


def forgone(resources: Sequence[Resource], awards: Sequence[Paid]) -> float:
    """$/h by which their best choices, at their own prices, beat these awards."""
    offered, (mw, prices) = Offered(resources, True), figures(awards)
    best = -solve(offered.cost - offered.pay(prices), offered.constraints)
    return best - float((mw * prices).sum()) + cost_of(resources, awards)


def cheapest(network: Distribution, award: Paid) -> float:
    """The least cost at which a feeder can deliver this award."""
    offered = Offered(network.resources, True)
    limits = network.constraints(offered.mw, offered.held)
    totals = network.export(offered.mw), cp.sum(offered.held, axis=1)
    return _least(offered, limits, *totals, figures([award])[0][:, 0])


def duality_gaps(network: Distribution, award: Paid, awards: Sequence[Paid]) -> tuple[float, float]:
    """What the feeder forgoes at the ISO's prices, and how far its own prices are from duals.

    They are duals if the feeder's best profit is the resources' best at those prices, plus the
    most that the network could earn by buying at them and selling to the ISO.
    """
    offered, (mw, prices) = Offered(network.resources, True), figures(awards)
    sold, wholesale = (each[:, 0] for each in figures([award]))
    pay = wholesale[0] * network.export(offered.mw) + wholesale[1:] @ cp.sum(offered.held, axis=1)
    limits = [*offered.constraints, *network.constraints(offered.mw, offered.held)]
    best, rent = (-solve(less - pay, limits) for less in (offered.cost, offered.pay(prices)))
    cost = cost_of(network.resources, awards)
    own_best = forgone(network.resources, awards) + float((mw * prices).sum()) - cost
    return best - (float(sold @ wholesale) - cost), abs(own_best + rent - best)


def _least(
    offered: Offered,
    limits: list[cp.Constraint],
    mw: cp.Expression,
    held: cp.Expression,
    award: Floats,
) -> float:
    for near in _NEAR_MW:
        met = [mw >= award[0] - near, mw <= award[0] + near, held >= award[1:] - near]
        with suppress(InfeasibleError if near else SolveError):
            return solve(offered.cost, [*offered.constraints, *limits, *met])
    return math.inf
