"""The linear programme of one step from a power flow, with limits brought in as they are broken."""

from dataclasses import dataclass, replace

import numpy as np

from gridseam.arrays import Floats, Indices
from gridseam_dso.market.solvers.dual_simplex import ROW_GIVE, DualSimplex
from gridseam_dso.market.solvers.iterate import Basis, Point
from gridseam_dso.network.physics.ac import first_current
from gridseam_dso.network.physics.linearisation import EXPORT

BATCH = 16
"""How many broken limits of each kind come in at first."""
MVAR_NUDGE = 1e-6
"""$/Mvarh on top of the offer, so that free Mvar are taken only where they are of use."""


@dataclass(frozen=True, eq=False)
class Step:
    mw: Floats
    reduced_costs: Floats
    limits: Indices
    """Those that bind."""
    duals: Floats
    """As in `Optimum`: positive on a lower limit, negative on an upper."""
    values: Floats
    """The bounds at which they bind."""
    reversed: Indices
    """The currents that the step turns round, which the tangent counts as negative."""

    def signed(self, point: Point) -> Floats:
        """A point's true quantities, as the tangent counts them."""
        values = point.values.copy()
        values[self.reversed] *= -1
        return values

    def misses(self, point: Point) -> Floats:
        """How far a point's true quantities lie below the limits that bind."""
        return self.values - self.signed(point)[self.limits]


class Subproblem:
    def __init__(self, point: Point, price: float, export_mw: float | None) -> None:
        self._point, basis = point, point.basis
        self._lower, self._upper = point.lower.copy(), point.upper.copy()
        if export_mw is not None:
            self._lower[EXPORT] = max(export_mw, point.lower[EXPORT])
            self._upper[EXPORT] = min(export_mw, point.upper[EXPORT])
        limits = list(dict.fromkeys([*basis.binding, EXPORT, *basis.nearby]))
        self._limits, self._rows = np.array(limits), point.problem.fresh_rows(limits)
        self._cost = point.blocks.price - price * self._rows[limits.index(EXPORT)]
        blocks = point.blocks
        self._cost += MVAR_NUDGE * blocks.is_mvar * np.sign(blocks.lower + blocks.upper)
        marginal = np.array(basis.marginal, np.intp)
        self._simplex = DualSimplex(self._rows, marginal, np.arange(len(marginal)))
        self.flow = replace(point.flow, factors=point.tangent.response.factors)
        """The point's power flow with the newest factors, from which to solve the next."""

    @property
    def basis(self) -> Basis:
        binding = self._limits[self._simplex.binding]
        marginal = self._simplex.marginal
        return Basis(tuple(marginal.tolist()), tuple(binding.tolist()), self._point.basis.binding)

    def step(self, radius: Floats) -> Step | None:
        """The optimum in the trust region, under every limit as the tangent has it."""
        batch = BATCH
        while step := self._solve(self._point.mw, self._point.values, radius):
            if not self._bring_in(self._point.problem.quantities(step.mw), batch):
                break
            batch = min(2 * batch, 8 * BATCH)
        return step

    def correction(self, step: Step, trial: Point, radius: Floats) -> Step | None:
        """The optimum with each row moved to pass through its true value where a step led."""
        self._bring_in(trial.values, BATCH)
        return self._solve(trial.mw, step.signed(trial), radius)

    def _solve(self, mw: Floats, values: Floats, radius: Floats) -> Step | None:
        """The trust region grows as far as it takes to meet the limits."""
        point, limits, blocks = self._point, self._limits, self._point.blocks
        sizes, offset = blocks.upper - blocks.lower, values[limits] - self._rows @ mw
        while True:
            solved = self._simplex.solve(
                self._cost,
                np.append(
                    np.maximum(blocks.lower, point.mw - radius), self._lower[limits] - offset
                ),
                np.append(
                    np.minimum(blocks.upper, point.mw + radius), self._upper[limits] - offset
                ),
            )
            if solved:
                break
            if (radius >= sizes).all():
                return None
            radius = np.maximum(8 * radius, 1e-4 * sizes)
        mw, reduced = solved
        values, binding = offset + self._rows @ mw, self._simplex.binding
        is_reversed = (values < 0) & (limits >= first_current(point.flow.feeder, point.limits))
        by_block, by_limit = reduced[: len(mw)], reduced[len(mw) :]
        return Step(
            mw, by_block, limits[binding], by_limit[binding], values[binding], limits[is_reversed]
        )

    def _bring_in(self, values: Floats, batch: int) -> bool:
        """Adds the worst of each kind of limit that these values break."""
        excess = self._point.excess(values)
        excess[self._limits] = 0.0
        broken = np.flatnonzero(excess > ROW_GIVE)
        if not len(broken):
            return False
        broken = broken[np.argsort(-excess[broken], kind="stable")]
        kinds = self._point.tangent.limits.kinds[broken]
        limits = np.concatenate([broken[kinds == kind][:batch] for kind in np.unique(kinds)])
        rows = self._point.problem.fresh_rows(limits)
        self._simplex.add(rows)
        self._limits, self._rows = np.append(self._limits, limits), np.vstack([self._rows, rows])
        return True
