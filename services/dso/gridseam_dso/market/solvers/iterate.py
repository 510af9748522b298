"""A dispatch with its AC power flow: what the solvers of the `ac` model step between."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from gridseam.arrays import Floats
from gridseam.errors import SolveError
from gridseam_dso.market.problem import FeederProblem
from gridseam_dso.market.resources.blocks import Blocks
from gridseam_dso.network.feeder import Feeder
from gridseam_dso.network.physics import powerflow
from gridseam_dso.network.physics.ac import clear_of_jumps, linearise_about, quantities_at
from gridseam_dso.network.physics.affine import Affine
from gridseam_dso.network.physics.linearisation import EXPORT, FeederLimits
from gridseam_dso.network.physics.refactoring import refactorised

CONFIRMED = 5e-7
"""By how much, in its own unit, a quantity may miss its limit or target in the AC power flow."""
MOST_STEPS = 60
ROUGH_PU = 1e-5
"""The tolerance of a power flow that only guides the next step, and confirms nothing."""


@dataclass(frozen=True)
class Basis:
    """What the linear programme that led to a point leaves as a warm start for the next."""

    marginal: tuple[int, ...] = ()
    """The blocks that the `binding` limits set."""
    binding: tuple[int, ...] = ()
    nearby: tuple[int, ...] = ()
    """Other limits that are likely to matter."""


@dataclass(frozen=True, eq=False)
class Point:
    limits: FeederLimits
    blocks: Blocks
    lower: Floats
    """The limits as enforced; likewise `upper`."""
    upper: Floats
    mw: Floats
    flow: powerflow.PowerFlow
    is_rough: bool = False
    basis: Basis = field(default_factory=Basis)
    radius: Floats | None = None
    """Each block's trust radius when a solver ended here."""
    gap: float = 0.0
    """An estimate, in $/h, of how far the solver that ended here fell short of the optimum."""
    marginal_cost: float = np.inf
    """Of the export, in $/MWh, if the solver that ended here tells it."""

    @classmethod
    def idle(
        cls, feeder: Feeder, limits: FeederLimits, blocks: Blocks, first_release: bool = False
    ) -> Self:
        """The points that follow from it factorise as the first release did, if so told."""
        flow = powerflow.solve(feeder, blocks.ports, blocks.injections(blocks.idle))
        flow = flow if first_release else replace(flow, factoriser=refactorised)
        return cls(limits, blocks, *clear_of_jumps(feeder, limits, flow), blocks.idle, flow)

    def under(self, problem: FeederProblem) -> Self:
        """The same point under the limits of this problem, which was linearised here."""
        point = replace(self, lower=problem.lower, upper=problem.upper)
        vars(point)["tangent"] = self.tangent
        return point

    @cached_property
    def tangent(self) -> Affine:
        """It costs a factorisation."""
        return linearise_about(self.flow.feeder, self.limits, self.flow)

    @cached_property
    def problem(self) -> FeederProblem:
        """The linear problem that is exact here."""
        return FeederProblem(self.blocks, self.tangent, self.lower, self.upper)

    @cached_property
    def values(self) -> Floats:
        return quantities_at(self.flow.feeder, self.limits, self.flow)

    @property
    def export_mw(self) -> float:
        return float(self.values[EXPORT])

    @property
    def cost(self) -> float:
        return float(self.blocks.price @ self.mw)

    def excess(self, values: Floats) -> Floats:
        """How far each quantity lies past its limits; negative within them."""
        return np.maximum(self.lower - values, values - self.upper)

    def meets(self, export_mw: float | None) -> bool:
        """Whether it is within every limit, and at this export if one is given."""
        missed = 0.0 if export_mw is None else abs(self.export_mw - export_mw)
        return not self.is_rough and max(missed, float(self.excess(self.values).max())) <= CONFIRMED

    def towards(
        self,
        mw: Floats,
        start: powerflow.PowerFlow | None = None,
        tolerance_pu: float = powerflow.TOLERANCE_PU,
    ) -> Self:
        """The point at this dispatch, or as far towards it as a power flow still has a solution."""
        blocks, start = self.blocks, start or self.flow
        is_rough = tolerance_pu >= ROUGH_PU
        for _ in range(12):
            mw = blocks.in_merit_order(mw)
            injections = blocks.injections(mw)
            try:
                flow = powerflow.solve(start.feeder, blocks.ports, injections, start, tolerance_pu)
            except SolveError:
                mw = (mw + self.mw) / 2
                continue
            return replace(
                self, mw=mw, flow=flow, is_rough=is_rough, radius=None, marginal_cost=np.inf
            )
        return self

    def partway_to(self, other: Self, share: float = 0.5) -> Self:
        guess = replace(self.flow, state=(1 - share) * self.flow.state + share * other.flow.state)
        middle = self.towards((1 - share) * self.mw + share * other.mw, guess, ROUGH_PU)
        basis, radius = replace(self.basis, nearby=other.basis.binding), None
        if self.radius is not None and other.radius is not None:
            # A block that hopped about on both sides will do so here too.
            radius = abs(self.mw - other.mw) * share * (1 - share)
            radius += np.maximum(self.radius, other.radius)
        return replace(middle, basis=basis, radius=radius)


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
