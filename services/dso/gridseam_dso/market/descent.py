"""Successive linearisation: solve the linear problem about an AC power flow, move, and repeat."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from gridseam.arrays import Floats
from gridseam.errors import SolveError
from gridseam_dso.market.blocks import Blocks
from gridseam_dso.market.problem import Problem
from gridseam_dso.market.program import Optimum, Program
from gridseam_dso.network import powerflow
from gridseam_dso.network.ac import clear_of_jumps, linearise_about
from gridseam_dso.network.feeder import Feeder
from gridseam_dso.network.linearisation import EXPORT, FeederLimits

CONFIRMED = 5e-7
"""By how much, in its own unit, a quantity may miss its limit or target in the AC power flow."""
SETTLED = 1e-5
"""The share of all the money on offer that a further step must promise to save."""
MOST_STEPS = 60


@dataclass(frozen=True, eq=False)
class Point:
    """A dispatch, its AC power flow, and the linear problem that is exact there."""

    feeder: Feeder
    limits: FeederLimits
    mw: Floats
    flow: powerflow.PowerFlow
    problem: Problem

    @classmethod
    def idle(cls, feeder: Feeder, limits: FeederLimits, blocks: Blocks) -> Self:
        flow = powerflow.solve(feeder, blocks.ports, blocks.injections(blocks.idle))
        network = linearise_about(feeder, limits, flow)
        problem = Problem(blocks, network, *clear_of_jumps(feeder, limits, flow))
        return cls(feeder, limits, blocks.idle, flow, problem)

    @cached_property
    def values(self) -> Floats:
        return self.problem.quantities(self.mw)

    @property
    def export_mw(self) -> float:
        return float(self.values[EXPORT])

    @property
    def cost(self) -> float:
        return float(self.problem.blocks.price @ self.mw)

    def meets(self, export_mw: float | None) -> bool:
        """Whether it is within every limit, and at this export if one is given."""
        missed = 0.0 if export_mw is None else abs(self.export_mw - export_mw)
        return bool(max(missed, self.problem.excess(self.values).max()) <= CONFIRMED)

    def towards(self, mw: Floats) -> "Point":
        """The point at this dispatch, or as far towards it as a power flow still has a solution."""
        blocks, lower, upper = self.problem.blocks, self.problem.lower, self.problem.upper
        for _ in range(12):
            mw = blocks.in_merit_order(mw)
            try:
                flow = powerflow.solve(self.feeder, blocks.ports, blocks.injections(mw), self.flow)
            except SolveError:
                mw = (mw + self.mw) / 2
                continue
            network = linearise_about(self.feeder, self.limits, flow)
            return Point(self.feeder, self.limits, mw, flow, Problem(blocks, network, lower, upper))
        return self


def between(one: Point, other: Point, export_mw: float) -> Point:
    """The blend of two dispatches, one on each side of this export, that gives it."""
    for _ in range(MOST_STEPS):
        share = (export_mw - one.export_mw) / (other.export_mw - one.export_mw)
        blend = one.towards(one.mw + share * (other.mw - one.mw))
        if abs(blend.export_mw - export_mw) <= CONFIRMED:
            break
        is_past = (blend.export_mw > export_mw) == (other.export_mw > export_mw)
        one, other = (one, blend) if is_past else (blend, other)
    return blend


def descend(start: Point, price: float, export_mw: float | None = None) -> Point | None:
    """A local optimum of (4) at a price, or of (3) at an export. None if none was confirmed.

    Losses curve the problem, so the optimum need not be a vertex, and bare linear steps would
    hop across it. Each block therefore has a stride, which shrinks when the block turns back and
    grows while it keeps on.
    """
    blocks = start.problem.blocks
    sizes = blocks.upper - blocks.lower
    worthwhile = SETTLED * float(sizes @ (abs(blocks.price) + abs(price)))
    point, before, best, binding = start, start, None, list[int]()
    strides, last_move = sizes.copy(), np.zeros_like(sizes)

    def objective(of: Point) -> float:
        return of.cost - price * of.export_mw

    for step in range(MOST_STEPS):
        confirmed = point.meets(export_mw)
        if confirmed and (best is None or objective(point) < objective(best)):
            best = point
        optimum = _linear_step(point, binding, strides, price, export_mw)
        if optimum is None:
            if confirmed or point is before:
                break
            # The last step went too far for a linear model to find the way back.
            overshot = abs(point.mw - before.mw)
            point, last_move = before, np.zeros_like(sizes)
            strides = np.where(overshot > 0, np.minimum(strides, overshot) / 2, strides)
            continue
        saving = objective(point) - (blocks.price @ optimum.mw - price * optimum.export_mw)
        if confirmed and saving <= worthwhile:
            if saving <= worthwhile / 1000:
                break
            worthwhile *= 1000  # One more step is cheap, and against a limit it doubles the digits.
        binding = np.array(optimum.limits)[optimum.duals != 0].tolist()
        move = optimum.mw - point.mw
        turned = move * last_move < 0
        strides[turned] = np.minimum(strides, abs(move) + abs(last_move))[turned] / 2
        strides[(move * last_move > 0) & (abs(move) >= 0.99 * strides)] *= 1.5
        if abs(saving) <= worthwhile or step >= MOST_STEPS // 2:
            strides /= 3
        before, point = point, point.towards(optimum.mw)
        last_move = np.where(move == 0, last_move, move)
    return best


def _linear_step(
    point: Point, binding: list[int], strides: Floats, price: float, export_mw: float | None
) -> Optimum | None:
    """The linear optimum within the strides, lengthened as far as it takes to meet the limits."""
    program, blocks = Program(point.problem, binding), point.problem.blocks
    sizes = blocks.upper - blocks.lower
    while True:
        program.confine(
            np.maximum(blocks.lower, point.mw - strides),
            np.minimum(blocks.upper, point.mw + strides),
        )
        if export_mw is None:
            optimum = program.solve(blocks.price, price)
        else:
            optimum = program.at_export(export_mw)
        if optimum or (strides >= sizes).all():
            return optimum
        strides = np.maximum(4 * strides, 1e-6 * sizes)
