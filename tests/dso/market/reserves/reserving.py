"""Energy and reserves together in CVXPY, on the ideal case's own model of the feeder."""

from dataclasses import replace

import cvxpy as cp
import numpy as np

from gridseam_demo.ideal.distribution import Distribution
from gridseam_dso.market.resources.windows import window_of


def with_reserves(offers, seed, share=0.6):
    random = np.random.default_rng(seed)

    def offering(offer):
        mw = sum(block.mw for block in offer.blocks)
        up, down = (mw * share * random.uniform(0.3, 1.5, 2)).tolist()
        asks = random.uniform(0.5, 6, 2).tolist()
        return replace(offer, up_mw=up, up_price=asks[0], down_mw=down, down_price=asks[1])

    return [offering(offer) for offer in offers]


class Ideal:
    """Every limit is written out on both sides, with all of its harmful moves."""

    def __init__(self, feeder, offers, rules, relaxed=()):
        self.network = network = Distribution(feeder, offers, rules, relaxed)
        self.mw, self.up, self.down = mw, up, down = [cp.Variable(len(offers)) for _ in range(3)]
        rows, cost = [up >= 0, down >= 0], 0
        for at, offer in enumerate(offers):
            sign, window = -1 if offer.kind == "demand" else 1, window_of(offer)
            taken = cp.Variable(len(offer.blocks), nonneg=True)
            cost += sign * np.array([block.price or 0 for block in offer.blocks]) @ taken
            cost += offer.up_price * up[at] + offer.down_price * down[at]
            rows += [taken <= [b.mw for b in offer.blocks], mw[at] == sign * cp.sum(taken)]
            rows += [up[at] <= offer.up_mw, mw[at] + up[at] <= window.high]
            rows += [down[at] <= offer.down_mw, mw[at] - down[at] >= window.low]
        reach = abs(network.response) @ [sum(b.mw for b in offer.blocks) for offer in offers]
        self.sides = []
        for side, bound in (1, network.upper), (-1, network.lower):
            room = side * (bound - network.base)
            slopes = side * network.response[room < reach]
            worst = slopes @ mw + slopes.clip(min=0) @ up + (-slopes).clip(min=0) @ down
            if len(slopes):
                self.sides.append((slopes, worst <= room[room < reach]))
        self.rows, self.cost = rows + [row for _, row in self.sides], cost
        self.sold = cp.hstack([network.export(mw), cp.sum(up), cp.sum(down)])
        self._prices = cp.Parameter(3)
        self._problem = cp.Problem(cp.Minimize(cost - self._prices @ self.sold), self.rows)

    def surplus(self, prices):
        self._prices.value = np.array(prices, float)
        return -self._problem.solve(cp.SCIPY)

    def resource_prices(self, prices):
        """Of energy, up and down, once `surplus` has been solved at these."""
        local = np.outer(prices, np.ones(self.mw.size))
        for slopes, row in self.sides:
            local -= row.dual_value @ np.array([slopes, slopes.clip(min=0), (-slopes).clip(min=0)])
        return local

    def least_cost(self, sold):
        near = cp.abs(self.sold - sold) <= 1e-8
        return cp.Problem(cp.Minimize(self.cost), [*self.rows, near]).solve(cp.SCIPY)


def earned(plans, prices):
    """By whoever takes the best point of the best plan."""
    lmp, up, down = prices
    return max(
        (lmp * plan.curve.mw - plan.curve.cost).max() + up * plan.up_mw + down * plan.down_mw
        for plan in plans
    )
