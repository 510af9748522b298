"""The cost (1a) and each participant's range S_i in CVXPY, with any reserves that it offers."""

from collections.abc import Sequence

import cvxpy as cp
import numpy as np
from scipy import sparse

from gridseam.arrays import Floats
from gridseam_demo.ideal.resources import Resource
from gridseam_demo.ideal.solving import within


class Offered:
    """`mw` has each one's injection. `held` has its reserve, up and down, or None if none may."""

    def __init__(self, resources: Sequence[Resource], with_reserves: bool = False) -> None:
        self._resources, count = resources, len(resources)
        sizes = np.concatenate([np.diff(each.edges) for each in resources] + [[0.0]])
        prices = np.concatenate([each.prices for each in resources] + [[0.0]])
        owner = np.repeat(np.arange(count), [len(each.prices) for each in resources])
        owned = sparse.csr_array(
            (np.ones(len(owner)), (owner, np.arange(len(owner)))), shape=(count, len(sizes))
        )
        first_mw, first_cost, least, most, quadratic = np.array(
            [(r.edges[0], r.first_cost, r.least, r.most, r.quadratic) for r in resources]
        ).T

        self.mw, blocks = cp.Variable(count), cp.Variable(len(sizes), bounds=[0 * sizes, sizes])
        self._offered = first_mw + owned @ blocks
        self.cost = first_cost.sum() + prices @ blocks
        if quadratic.any():
            squared = cp.multiply(np.sqrt(quadratic), self._offered)[quadratic > 0]
            self.cost += cp.sum_squares(squared)
        self.constraints: list[cp.Constraint] = []
        self.held = self._reserves(least, most) if with_reserves else None
        self.delivered = self.mw == self._offered
        """Its dual is each one's price."""
        self.constraints += [self.delivered, *within(self._offered, least, most)]

    def pay(self, prices: Floats) -> cp.Expression:
        """At three rows of prices: for energy, up and down."""
        return prices[0] @ self.mw + cp.sum(cp.multiply(prices[1:], self.held))

    def _reserves(self, least: Floats, most: Floats) -> cp.Variable:
        resources = self._resources
        sizes, prices, mwh = np.transpose([r.reserves for r in resources], (1, 2, 0))
        held = cp.Variable(sizes.shape, bounds=[0 * sizes, np.minimum(sizes, mwh)])
        self.cost += cp.sum(cp.multiply(prices, held))
        for index, each in enumerate(resources):
            if each.plans:
                self._blend(index, each, held[:, index])
        own, hours = (
            np.array([not r.plans for r in resources]),
            np.array([r.hours for r in resources]),
        )
        for row, way, end in (0, 1, most), (1, -1, least):
            self.constraints.append((held[row] + way * self.mw)[own] <= way * end[own])
            # A battery must still hold an hour's energy for its reserve when the interval ends.
            drawn, stored = held[row] + cp.multiply(way * hours, self.mw), hours > 0
            self.constraints.append(
                drawn[stored] <= np.maximum(mwh[row], way * hours * end)[stored]
            )
        return held

    def _blend(self, index: int, bid: Resource, held: cp.Expression) -> None:
        """Any mean of the points of its plans."""
        points = np.array(
            [
                (*point, plan.up_mw, plan.down_mw)
                for plan in bid.plans
                for point in plan.curve.points
            ]
        )
        weights = cp.Variable(len(points), nonneg=True)
        self._offered += (np.arange(len(self._resources)) == index) * (points[:, 0] @ weights)
        self.cost += points[:, 1] @ weights
        self.constraints += [cp.sum(weights) == 1, held <= points[:, 2:].T @ weights]
