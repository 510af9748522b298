"""Equation (1): one operator who sees every offer and every network dispatches them together.

    minimise    sum of c_i(p_i) over generators and aggregators         (1a)
    subject to  p in S^Tra, p_j in S_j^Dis, and each p_i in its S_i     (1b)

It shares no solver code with the services, so that it can judge them.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from scipy import sparse

from gridseam.arrays import Floats
from gridseam_demo.ideal.distribution import Distribution
from gridseam_demo.ideal.resources import Resource
from gridseam_demo.ideal.solving import solve, within
from gridseam_demo.ideal.transmission import Transmission, at_buses
from gridseam_iso.network.grid import Grid

PULL = 1e-5
"""$/MWh: enough to settle a tie, and too little to outweigh a real difference in price."""


@dataclass(frozen=True, eq=False)
class IdealCase:
    """Arrays list the grid's generators, and then each feeder's resources."""

    cost: float
    mw: Floats
    prices: Floats
    lmp: Floats
    """By bus."""


def solve_ideal_case(
    grid: Grid, feeders: Sequence[tuple[int, Distribution]], near_mw: Floats | None = None
) -> IdealCase:
    """Each feeder comes with its bus. Of several optima, take one close to `near_mw`."""
    resources = [Resource.on_grid(offer) for offer in grid.generators]
    resources += [resource for _, feeder in feeders for resource in feeder.resources]
    mw = cp.Variable(len(resources))
    cost, delivered, constraints = _offers(resources, mw)

    start = len(grid.generators)
    injection = at_buses(grid, [offer.bus for offer in grid.generators]) @ mw[:start]
    for bus, feeder in feeders:
        own = mw[start : start + len(feeder.resources)] if feeder.resources else np.zeros(0)
        constraints += feeder.constraints(own) if feeder.resources else []
        injection += (grid.buses == bus) * feeder.export(own)
        start += len(feeder.resources)
    transmission = Transmission(grid, injection)

    pull = 0.0 if near_mw is None else PULL * cp.norm1(mw - near_mw)
    solve(cost + pull, [delivered, *constraints, *transmission.constraints])
    lmp = transmission.balance.dual_value
    return IdealCase(float(cost.value), mw.value, delivered.dual_value, lmp)


def _offers(
    resources: Sequence[Resource], mw: cp.Expression
) -> tuple[cp.Expression, cp.Constraint, list[cp.Constraint]]:
    """The cost (1a); the sum of each resource's blocks, whose dual is its price; and the S_i."""
    sizes = np.concatenate([np.diff(each.edges) for each in resources] + [[0.0]])
    prices = np.concatenate([each.prices for each in resources] + [[0.0]])
    owner = np.repeat(np.arange(len(resources)), [len(each.prices) for each in resources])
    owned = sparse.csr_array(
        (np.ones(len(owner)), (owner, np.arange(len(owner)))), shape=(len(resources), len(sizes))
    )
    first_mw, first_cost, least, most, quadratic = np.array(
        [
            (each.edges[0], each.first_cost, each.least, each.most, each.quadratic)
            for each in resources
        ]
    ).T

    blocks = cp.Variable(len(sizes), bounds=[np.zeros_like(sizes), sizes])
    offered = first_mw + owned @ blocks
    cost = first_cost.sum() + prices @ blocks
    if quadratic.any():
        cost += cp.sum_squares(cp.multiply(np.sqrt(quadratic), offered)[quadratic > 0])
    return cost, mw == offered, within(offered, least, most)
