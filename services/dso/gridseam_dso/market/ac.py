"""The market under AC physics: every point of the bid, and the dispatch, is a solved power flow."""

import heapq
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridseam.arrays import Floats
from gridseam.curves import Curve
from gridseam.errors import SolveError
from gridseam_dso.market.limits.relaxation import stages
from gridseam_dso.market.problem import FeederProblem
from gridseam_dso.market.resources.blocks import Blocks
from gridseam_dso.market.resources.offers import FeederRules, Offer
from gridseam_dso.market.results import Method
from gridseam_dso.market.solvers.highs import HighsSolver
from gridseam_dso.market.solvers.iterate import CONFIRMED, Point, between
from gridseam_dso.market.solvers.slp import COARSE, optimise
from gridseam_dso.market.solvers.slp_format_1 import descend
from gridseam_dso.network.feeder import Feeder

MOST_POINTS = 32
CLOSE_ENOUGH = 1e-4
"""The error at which the bid is refined no further, as a share of all the money on offer."""
CURRENT_ROOM = 2e-4
"""A load's current follows its voltage, so overloads that are held exactly would pin the feeder."""
END_PRICE = 100
"""The bid ends where a MW more would cost this many times the dearest offer."""
CONTINUATION = 15
"""The export end is approached from the optimum at its price over this."""


class _Anchor(NamedTuple):
    """A point of the bid, and a price at which it is the optimum."""

    export_mw: float
    cost: float
    price: float
    point: Point


class AcMarket:
    def __init__(
        self,
        feeder: Feeder,
        offers: Sequence[Offer],
        rules: FeederRules,
        blocks: Blocks | None = None,
        held: FeederProblem | None = None,
    ) -> None:
        """`blocks` are those of the offers, if they were changed. `held` is their problem, if its
        limits are already decided."""
        blocks = blocks or Blocks.of(feeder, offers)
        self._is_first_release = rules.first_release_ac
        self._solve = descend if self._is_first_release else optimise
        self._end_price = END_PRICE * max(10.0, abs(blocks.price).max(initial=0.0))
        money = float(abs(blocks.price) @ (blocks.upper - blocks.lower))
        self._close_enough = CLOSE_ENOUGH * money
        idle = Point.idle(feeder, rules, blocks, self._is_first_release)
        for stage in [held] if held else stages(idle.problem, CURRENT_ROOM):
            inside = idle.under(stage)
            if found := inside if inside.meets(None) else self._solve(inside, blocks.middle_price):
                self.problem, self.inside = (
                    stage,
                    found if found is inside else replace(found, radius=None),
                )
                return
        raise SolveError("no dispatch was confirmed by the power flow, even under relaxed limits")

    def curve(self, progress: Callable[[float], object]) -> tuple[Curve, float, Method]:
        """The convex hull of optima at several prices, refined where it may be farthest off."""
        anchors, settled = [], 0.0
        for price in -self._end_price, self._end_price:
            anchors.append(_anchor(self._optimum(price), price))
            progress(len(anchors) / MOST_POINTS)
        chords = [(-_doubt(*anchors), 0, 1)]
        while chords and -chords[0][0] > self._close_enough and len(anchors) < MOST_POINTS:
            _, *ends = heapq.heappop(chords)
            left, right = (anchors[end] for end in ends)
            middle, doubt = self._split(left, right)
            settled = max(settled, doubt)
            if middle is None:
                continue
            heapq.heappush(chords, (-_doubt(left, middle), ends[0], len(anchors)))
            heapq.heappush(chords, (-_doubt(middle, right), len(anchors), ends[1]))
            anchors.append(middle)
            progress(len(anchors) / MOST_POINTS)
        mw, cost = np.array([anchor[:2] for anchor in anchors]).T
        return Curve.below(mw, cost), max([settled, *(-chord[0] for chord in chords)]), "ac"

    def meet(self, export_mw: float) -> tuple[Floats, HighsSolver]:
        """The dispatch at the feasible export nearest to this, and the programme to price."""
        point = self._solve(self.inside, 0.0, export_mw)
        if not self._is_first_release and not self._is_set_by_offers(point):
            found = filter(None, [point, self._as_bid(export_mw)])
            point = min(found, key=lambda each: each.cost, default=None)
        if point is None:
            # Far from where it was taken, a linear model misjudges what can be reached.
            way = 1 if export_mw > self.inside.export_mw else -1
            point = self._optimum(way * self._end_price)
            if way * (point.export_mw - export_mw) > CONFIRMED:
                blend = between(self.inside, point, export_mw)
                point = self._solve(blend, 0.0, export_mw) or descend(blend, 0.0, export_mw)
        if point is None:
            raise SolveError(f"the power flow confirmed no dispatch at {export_mw:g} MW")
        # The point may pass a limit by a hair, and (4) must still count it as feasible.
        lower, upper = np.minimum(point.lower, point.values), np.maximum(point.upper, point.values)
        problem = replace(point.problem, lower=lower, upper=upper)
        return point.mw, HighsSolver(problem, point.basis.binding)

    def _is_set_by_offers(self, point: Point | None) -> bool:
        """Past the offers' prices, limits and losses set the cost, and local optima abound."""
        prices = self.problem.blocks.price
        least, most = prices.min(initial=np.inf), prices.max(initial=-np.inf)
        return point is not None and bool(least <= point.marginal_cost <= most)

    def _as_bid(self, export_mw: float) -> Point | None:
        """Retraces `curve` down to the points beside this export, and solves from between them."""
        prices = -self._end_price, self._end_price
        left, right = (_anchor(self._optimum(price), price) for price in prices)
        for _ in range(MOST_POINTS):
            near, far = sorted((left, right), key=lambda end: abs(end.export_mw - export_mw))
            if near.point.meets(export_mw):
                return optimise(near.point, 0.0, export_mw)
            if not left.export_mw < export_mw < right.export_mw:
                return None
            is_open = _doubt(left, right) > self._close_enough
            if not is_open or (middle := self._split(left, right)[0]) is None:
                break
            left, right = (middle, right) if middle.export_mw < export_mw else (left, middle)
        share = (export_mw - near.export_mw) / (far.export_mw - near.export_mw)
        return optimise(near.point.partway_to(far.point, share), 0.0, export_mw)

    def _split(self, left: _Anchor, right: _Anchor) -> tuple[_Anchor | None, float]:
        """The optimum at the chord's slope, if it is worth keeping, and the $/h left in doubt."""
        slope = (right.cost - left.cost) / (right.export_mw - left.export_mw)
        middle = _anchor(self._optimum_between(left.point, right.point, slope), slope)
        below = left.cost + slope * (middle.export_mw - left.export_mw) - middle.cost
        if below > self._close_enough / 4 and left.export_mw < middle.export_mw < right.export_mw:
            return middle, middle.point.gap
        return None, max(middle.point.gap, below)

    def _optimum(self, price: float) -> Point:
        start = self.inside
        if price > 0 and not self._is_first_release:
            # The most export has many local optima, and continuation leads to one of the better.
            start = optimise(start, price / CONTINUATION, None, COARSE) or start
        return self._solve(start, price) or start

    def _optimum_between(self, left: Point, right: Point, price: float) -> Point:
        if self._is_first_release:
            found = descend(self.inside.towards((left.mw + right.mw) / 2), price)
        else:
            found = optimise(left.partway_to(right), price, None, COARSE)
        return found or self._optimum(price)


def _anchor(point: Point, price: float) -> _Anchor:
    return _Anchor(point.export_mw, point.cost, price, point)


def _doubt(left: _Anchor, right: _Anchor) -> float:
    """How far below their chord a convex cost can lie, given its slope at both of its ends."""
    width = right.export_mw - left.export_mw
    if width <= CONFIRMED:
        return 0.0
    slope = (right.cost - left.cost) / width
    if not left.price < slope < right.price:
        return 0.0
    return width * (slope - left.price) * (right.price - slope) / (right.price - left.price)
