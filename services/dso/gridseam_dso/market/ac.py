"""The market under AC physics: every point of the bid, and the dispatch, is a solved power flow."""

import heapq
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridseam.arrays import Floats
from gridseam.curves import Curve
from gridseam.errors import SolveError
from gridseam_dso.market.blocks import Blocks
from gridseam_dso.market.descent import CONFIRMED, Point, between, descend
from gridseam_dso.market.offers import FeederRules, Offer
from gridseam_dso.market.program import Program
from gridseam_dso.market.relaxation import stages
from gridseam_dso.market.results import Method
from gridseam_dso.network.feeder import Feeder

MOST_POINTS = 32
CLOSE_ENOUGH = 1e-4
"""The error at which the bid is refined no further, as a share of all the money on offer."""
CURRENT_ROOM = 2e-4
"""A load's current follows its voltage, so overloads that are held exactly would pin the feeder."""
END_PRICE = 100
"""The bid ends where a MW more would cost this many times the dearest offer."""


class _Anchor(NamedTuple):
    """A point of the bid, and a price at which it is the optimum."""

    export_mw: float
    cost: float
    price: float
    mw: Floats


class AcMarket:
    def __init__(self, feeder: Feeder, offers: Sequence[Offer], rules: FeederRules) -> None:
        blocks = Blocks.of(feeder, offers)
        idle = Point.idle(feeder, rules, blocks)
        for stage in stages(idle.problem, CURRENT_ROOM):
            inside = replace(idle, problem=stage)
            found = inside if inside.meets(None) else descend(inside, blocks.middle_price)
            if found:
                self.problem, self._inside = stage, found
                self._end_price = END_PRICE * max(10.0, abs(blocks.price).max(initial=0.0))
                return
        raise SolveError("no dispatch was confirmed by the power flow, even under relaxed limits")

    def curve(self) -> tuple[Curve, float, Method]:
        """The convex hull of optima at several prices, refined where it may be farthest off."""
        blocks = self.problem.blocks
        close_enough = CLOSE_ENOUGH * float(abs(blocks.price) @ (blocks.upper - blocks.lower))
        least, most = (self._anchor(self._inside, way * self._end_price) for way in (-1, 1))
        anchors, settled = [least, most], 0.0
        chords = [(-_doubt(least, most), 0, 1)]
        while chords and -chords[0][0] > close_enough and len(anchors) < MOST_POINTS:
            _, *ends = heapq.heappop(chords)
            left, right = (anchors[end] for end in ends)
            slope = (right.cost - left.cost) / (right.export_mw - left.export_mw)
            middle = self._anchor(self._inside.towards((left.mw + right.mw) / 2), slope)
            below = left.cost + slope * (middle.export_mw - left.export_mw) - middle.cost
            if below <= close_enough / 4 or not left.export_mw < middle.export_mw < right.export_mw:
                settled = max(settled, below)
                continue
            heapq.heappush(chords, (-_doubt(left, middle), ends[0], len(anchors)))
            heapq.heappush(chords, (-_doubt(middle, right), len(anchors), ends[1]))
            anchors.append(middle)
        mw, cost = np.array([anchor[:2] for anchor in anchors]).T
        return Curve.below(mw, cost), max([settled, *(-chord[0] for chord in chords)]), "ac"

    def meet(self, export_mw: float) -> tuple[Floats, Program]:
        """The dispatch at the feasible export nearest to this, and the program to price."""
        point = descend(self._inside, 0.0, export_mw)
        if point is None:
            # Far from where it was taken, a linear model misjudges what can be reached.
            way = 1 if export_mw > self._inside.export_mw else -1
            point = self._optimum(self._inside, way * self._end_price)
            if way * (point.export_mw - export_mw) > CONFIRMED:
                point = descend(between(self._inside, point, export_mw), 0.0, export_mw)
        if point is None:
            raise SolveError(f"the power flow confirmed no dispatch at {export_mw:g} MW")
        # The point may pass a limit by a hair, and (4) must still count it as feasible.
        lower = np.minimum(point.problem.lower, point.values)
        upper = np.maximum(point.problem.upper, point.values)
        return point.mw, Program(replace(point.problem, lower=lower, upper=upper))

    def _optimum(self, start: Point, price: float) -> Point:
        return descend(start, price) or descend(self._inside, price) or self._inside

    def _anchor(self, start: Point, price: float) -> _Anchor:
        point = self._optimum(start, price)
        return _Anchor(point.export_mw, point.cost, price, point.mw)


def _doubt(left: _Anchor, right: _Anchor) -> float:
    """How far below their chord a convex cost can lie, given its slope at both of its ends."""
    width = right.export_mw - left.export_mw
    if width <= CONFIRMED:
        return 0.0
    slope = (right.cost - left.cost) / width
    if not left.price < slope < right.price:
        return 0.0
    return width * (slope - left.price) * (right.price - slope) / (right.price - left.price)
