"""Sequential linear programming in a trust region, with second-order corrections."""

from dataclasses import dataclass, replace

import numpy as np

from gridseam.arrays import Floats
from gridseam_dso.market.solvers.iterate import CONFIRMED, MOST_STEPS, ROUGH_PU, Point
from gridseam_dso.market.solvers.slp_format_1 import descend
from gridseam_dso.market.solvers.subproblem import Step, Subproblem
from gridseam_dso.network.physics.linearisation import EXPORT

MOST_CORRECTIONS = 12
MOST_RETREATS = 3
"""An export that is out of the linear model's reach more often lies at an end, or past it."""
PATIENCE = 20
"""Steps at a given export, after which the slower `descend` takes over."""


@dataclass(frozen=True)
class Precision:
    gap: float
    """The share of all the money on offer by which a point may miss the optimum."""
    eased: float
    """The share that a slow solve settles for, which it reaches within a few steps."""
    miss: float
    """How nearly, in its own unit, each binding limit is to be met."""


FINE = Precision(1e-5, 1e-5, CONFIRMED / 100)
COARSE = Precision(4e-5, 1.2e-4, CONFIRMED)


def optimise(
    start: Point,
    price: float,
    export_mw: float | None = None,
    precision: Precision = FINE,
) -> Point | None:
    """A local optimum of (4) at a price, or of (3) at an export. None if none was confirmed.

    Losses curve the problem, so the optimum need not be a vertex, and bare linear steps would
    hop across it. Each block therefore has its own trust radius, which shrinks when the block
    turns back and grows while it keeps on. The last step is the first that saves what its linear
    programme foretold, and that the radii hardly held back.
    """
    blocks = start.blocks
    sizes = blocks.upper - blocks.lower
    radius = sizes if start.radius is None else np.minimum(4 * start.radius, sizes)
    point, before, last_move = start, start, np.zeros_like(sizes)
    confirmed, retreats = [], 0

    def objective(of: Point) -> float:
        return of.cost - price * of.export_mw

    for count in range(MOST_STEPS):
        if point.meets(export_mw):
            confirmed.append(point)
        if export_mw is not None and count == PATIENCE:
            confirmed += filter(None, [descend(start, price, export_mw)])
            break
        subproblem = Subproblem(point, price, export_mw)
        step = subproblem.step(radius)
        if step is None:
            retreats += export_mw is not None
            if point is before or point.meets(export_mw) or retreats > MOST_RETREATS:
                break
            # The last step went too far for a linear model to find the way back.
            overshot = abs(point.mw - before.mw)
            point, last_move = before, np.zeros_like(sizes)
            radius = np.where(overshot > 0, np.minimum(radius, overshot) / 2, radius)
            continue
        trial, move = point.towards(step.mw, subproblem.flow, ROUGH_PU), step.mw - point.mw
        # The Lagrangian prices what a point misses of the limits, so points can be compared.
        foretold = (
            objective(point)
            + step.duals @ (step.values - point.values[step.limits])
            + step.reduced_costs @ move
        )
        curvature = objective(trial) + step.duals @ step.misses(trial) - foretold
        room = np.where(step.reduced_costs > 0, step.mw - blocks.lower, blocks.upper - step.mw)
        gap = abs(curvature) + abs(step.reduced_costs) @ np.minimum(room, radius)
        marginal_cost = price + float(step.duals[step.limits == EXPORT].sum())
        share = min(precision.gap * 1.4**count, precision.eased)
        allowed = share * (sizes @ (abs(blocks.price) + abs(marginal_cost) + 0.01))
        is_late = count >= MOST_STEPS // 2
        if is_late or gap <= allowed:
            trial = _corrected(subproblem, step, trial, radius, precision.miss)
            gap = max(gap, objective(trial) - foretold)
            if trial.meets(export_mw) and (is_late or gap <= 2 * allowed):
                trial = replace(trial, gap=float(gap), marginal_cost=marginal_cost)
                confirmed.append(replace(trial, basis=subproblem.basis, radius=radius))
                break
            radius = radius / 2
        radius = next_radius(radius, move, last_move)
        before, point = point, replace(trial, basis=subproblem.basis)
        last_move = np.where(abs(move) < 1e-12, last_move, move)
    # A copy lets go of the tangent, which is large.
    return replace(min(confirmed, key=objective)) if confirmed else None


def next_radius(radius: Floats, move: Floats, last_move: Floats) -> Floats:
    turned, held_back = move * last_move < 0, (move * last_move > 0) & (abs(move) >= 0.99 * radius)
    shorter = np.minimum(radius, abs(move) + abs(last_move)) / 2
    return np.select([turned, held_back], [shorter, 2 * radius], radius)


def _corrected(
    subproblem: Subproblem, step: Step, trial: Point, radius: Floats, aim: float
) -> Point:
    """The chord method on the binding limits: it needs power flows, but no new linearisation."""
    best, least, stalls = trial, np.inf, 0
    for _ in range(MOST_CORRECTIONS):
        if (corrected := subproblem.correction(step, trial, radius)) is None:
            break
        step, trial = corrected, trial.towards(corrected.mw, tolerance_pu=aim / 50)
        missed = max(abs(step.misses(trial)).max(initial=0.0), trial.excess(trial.values).max())
        stalls += missed > least / 2
        if missed < least:
            best, least = trial, missed
        if missed <= aim or stalls > (0 if least <= CONFIRMED else 2):
            break
    return best
