"""Equation (1): one operator who sees every offer and every network dispatches them together.

    minimise    sum of c_i(p_i) over generators and aggregators         (1a)
    subject to  p in S^Tra, p_j in S_j^Dis, and each p_i in its S_i     (1b)

With requirements, each also holds reserve, and a feeder's limits hold whoever is called.

It shares no solver code with the services, so that it can judge them.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from gridseam.arrays import Floats
from gridseam_demo.ideal.distribution import Distribution
from gridseam_demo.ideal.offered import Offered
from gridseam_demo.ideal.reserves import counted
from gridseam_demo.ideal.resources import Resource
from gridseam_demo.ideal.solving import solve
from gridseam_demo.ideal.transmission import Transmission, at_buses
from gridseam_iso.market.rules import Requirement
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


@dataclass(frozen=True, eq=False)
class Stated:
    """One interval's part of a problem."""

    mw: cp.Expression
    cost: cp.Expression
    constraints: list[cp.Constraint]
    delivered: cp.Constraint
    """Its duals are the resources' prices."""
    balance: cp.Constraint


def solve_ideal_case(
    grid: Grid,
    feeders: Sequence[tuple[int, Distribution]],
    near_mw: Floats | None = None,
    requirements: Sequence[Requirement] = (),
) -> IdealCase:
    """Each feeder comes with its bus. Of several optima, take one close to `near_mw`."""
    case = state_interval(grid, feeders, requirements)
    pull = 0.0 if near_mw is None else PULL * cp.norm1(case.mw - near_mw)
    solve(case.cost + pull, case.constraints)
    duals = case.delivered.dual_value, case.balance.dual_value
    return IdealCase(float(case.cost.value), case.mw.value, *duals)


def state_interval(
    grid: Grid,
    feeders: Sequence[tuple[int, Distribution]],
    requirements: Sequence[Requirement] = (),
) -> Stated:
    resources = [Resource.on_grid(offer) for offer in grid.generators]
    resources += [resource for _, feeder in feeders for resource in feeder.resources]
    offered = Offered(resources, bool(requirements))
    mw, held, cost, constraints = offered.mw, offered.held, offered.cost, offered.constraints

    start = len(grid.generators)
    buses = [offer.bus for offer in grid.generators]
    injection = at_buses(grid, buses) @ mw[:start]
    for bus, feeder in feeders:
        span = slice(start, start + len(feeder.resources))
        own = mw[span] if feeder.resources else np.zeros(0)
        if feeder.resources:
            constraints += feeder.constraints(own, None if held is None else held[:, span])
        injection += (grid.buses == bus) * feeder.export(own)
        start, buses = span.stop, buses + [bus] * len(feeder.resources)
    for one in requirements:
        short = cp.pos(one.mw - cp.sum(cp.multiply(counted(one, buses), held)))
        cost += one.shortage_price * short
    transmission = Transmission(grid, injection)
    constraints = [*constraints, *transmission.constraints]
    return Stated(mw, cost, constraints, offered.delivered, transmission.balance)
