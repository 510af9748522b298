"""A day's best dispatch under AC physics: every interval ends on a power flow within its limits."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gridseam.arrays import Floats
from gridseam.errors import SolveError
from gridseam_dso.market.ac import CURRENT_ROOM
from gridseam_dso.market.day.lossless import Outcome, Stage, ladder, optima, relax
from gridseam_dso.market.day.programme import DayProgramme, Horizon
from gridseam_dso.market.problem import FeederProblem
from gridseam_dso.market.solvers.iterate import MOST_STEPS, Point
from gridseam_dso.market.solvers.slp import FINE, next_radius, optimise
from gridseam_dso.network.physics import powerflow

PATIENCE = 12
"""Steps of a day, after which every trust radius halves at each."""


def ac_day(
    idle: Sequence[Point], horizon: Horizon, overload_price: float | None = None
) -> list[Outcome]:
    """From each interval's power flow with only what must run. The optimum is local."""
    ladders = [ladder(point.problem, overload_price, CURRENT_ROOM) for point in idle]

    def firsts() -> list[Point]:
        return [under(point, rungs[0].problem) for point, rungs in zip(idle, ladders, strict=True)]

    if horizon.energy:
        for point, rungs in zip(idle, ladders, strict=True):
            if len(rungs) > 1:
                _alone(point, rungs, point.blocks.middle_price)
        while isinstance(points := together(firsts(), horizon), set):
            relax(ladders, points)
    else:
        points = list(map(_alone, idle, ladders, horizon.lmp.tolist()))
    solved = optima([loosened(point) for point in points], horizon)
    if isinstance(solved, set):
        raise SolveError("the solver found no prices for the dispatch")
    return [
        Outcome(point.mw, point.export_mw, rungs[0], problem, optimum)
        for point, rungs, (problem, optimum) in zip(points, ladders, solved, strict=True)
    ]


def under(idle: Point, problem: FeederProblem) -> Point:
    """With the limits and the prices of a problem that was linearised there."""
    point = replace(idle.under(problem), blocks=problem.blocks)
    vars(point)["tangent"] = idle.tangent
    return point


def _alone(idle: Point, rungs: list[Stage], lmp: float) -> Point:
    """One interval's optimum, as the market finds it. Drops the stages that cannot be met."""
    while True:
        start = under(idle, rungs[0].problem)
        if found := optimise(start, lmp):
            return found
        relax([rungs], {0})


def together(points: list[Point], horizon: Horizon) -> list[Point] | set[int]:
    """Sequential linear programming on the whole day, with a trust radius for each block.

    Gives the best day that the power flows confirmed, or else the intervals that they did not.
    """
    lower = np.array([point.blocks.lower for point in points])
    upper = np.array([point.blocks.upper for point in points])
    sizes = radius = upper - lower
    money = horizon.hours @ (sizes * (abs(points[0].blocks.price) + abs(horizon.lmp)[:, None]))
    best, last_move, last_cost = None, np.zeros_like(sizes), np.inf
    for count in range(MOST_STEPS):
        cost = horizon.hours @ [
            p.cost - lmp * p.export_mw for p, lmp in zip(points, horizon.lmp, strict=True)
        ]
        cost += horizon.penalty(points[0].blocks) @ horizon.misses([p.export_mw for p in points])
        missed = {at for at, point in enumerate(points) if not point.meets(None)}
        if not missed and (best is None or cost < best[0]):
            best = cost, points
        is_settled = abs(cost - last_cost) <= FINE.gap * money.sum()
        if is_settled and not missed:
            break
        mw = np.array([point.mw for point in points])
        problems = [p.problem if at in missed else loosened(p) for at, p in enumerate(points)]
        programme = DayProgramme(problems, horizon)
        while True:
            programme.confine(np.maximum(lower, mw - radius), np.minimum(upper, mw + radius))
            if (steps := programme.solve()) or (radius >= sizes).all():
                break
            radius = np.maximum(8 * radius, 1e-4 * sizes)
        if steps is None:
            missed = programme.conflict()
            break
        move = np.array([step.mw for step in steps]) - mw
        try:
            points = [_moved(point, step.mw) for point, step in zip(points, steps, strict=True)]
        except SolveError:  # The voltage collapses there.
            radius = np.minimum(radius, abs(move).max()) / 2
            continue
        radius = next_radius(radius, move, last_move) / (1 + (is_settled or count >= PATIENCE))
        last_move, last_cost = np.where(abs(move) < 1e-12, last_move, move), cost
    return best[1] if best else missed


def _moved(point: Point, mw: Floats) -> Point:
    """Not put in merit order, which would undo a battery's charging and discharging by turns."""
    if abs(mw - point.mw).max() < 1e-12:
        return point
    blocks, start = point.blocks, replace(point.flow, factors=point.tangent.response.factors)
    flow = powerflow.solve(start.feeder, blocks.ports, blocks.injections(mw), start)
    return replace(point, mw=mw, flow=flow)


def loosened(point: Point) -> FeederProblem:
    """The point may pass a limit by a hair, and (4) must still count it as feasible."""
    lower, upper = np.minimum(point.lower, point.values), np.maximum(point.upper, point.values)
    return replace(point.problem, lower=lower, upper=upper)
