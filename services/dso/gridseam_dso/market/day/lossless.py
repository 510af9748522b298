"""A day's best dispatch on the linear model, when the feeder takes each price as given."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gridseam.arrays import Complexes, Flags, Floats
from gridseam.errors import SolveError
from gridseam_dso.market.day.programme import DayProgramme, Horizon, optimum_at
from gridseam_dso.market.limits.overloads import Relief
from gridseam_dso.market.limits.relaxation import stages
from gridseam_dso.market.problem import FeederProblem
from gridseam_dso.market.solvers.highs import HighsSolver, Optimum
from gridseam_dso.market.solvers.ties import TIED, share_ties
from gridseam_dso.network.physics.linearisation import EXPORT


@dataclass(frozen=True, eq=False)
class Stage:
    """An interval's problem under one set of limits, with any credit for relieving an overload."""

    problem: FeederProblem
    relief: Complexes | None = None
    """What that credit adds to each port's price."""


@dataclass(frozen=True, eq=False)
class Outcome:
    """One interval's dispatch, and the problem and optimum that its prices come from."""

    mw: Floats
    export_mw: float
    stage: Stage
    priced: FeederProblem
    optimum: Optimum


def lossless_day(
    problems: Sequence[FeederProblem], horizon: Horizon, overload_price: float | None = None
) -> list[Outcome]:
    """Limits are relaxed as in the market, and further where a day's energy cannot hold them."""
    ladders = [ladder(problem, overload_price) for problem in problems]
    for rungs in ladders:
        if len(rungs) > 1 and not HighsSolver(rungs[0].problem).is_feasible():
            del rungs[0]
    while isinstance(solved := optima([rungs[0].problem for rungs in ladders], horizon), set):
        relax(ladders, solved)
    tied = horizon.energy.tied
    return [
        Outcome(shared(problem, found, tied), found.export_mw, rungs[0], problem, found)
        for (problem, found), rungs in zip(solved, ladders, strict=True)
    ]


def ladder(
    problem: FeederProblem, overload_price: float | None, flow_room: float = 0.0
) -> list[Stage]:
    """The problem under ever looser limits."""
    rungs = []
    for stage in stages(problem, flow_room):
        is_relaxed = stage is not problem
        relief = Relief.of(stage, overload_price) if overload_price and is_relaxed else None
        if relief is None:
            rungs.append(Stage(stage))
        else:
            credited = replace(stage, blocks=relief.credited(stage.blocks))
            rungs.append(Stage(credited, relief.at_ports))
    return rungs


def relax(ladders: Sequence[list[Stage]], conflict: set[int]) -> None:
    """Takes the intervals in conflict to their next stage, or else all that have one."""
    able = {at for at, rungs in enumerate(ladders) if len(rungs) > 1}
    if not able:
        raise SolveError("the solver found no dispatch even under relaxed limits")
    for at in able & conflict or able:
        del ladders[at][0]


def optima(
    problems: Sequence[FeederProblem], horizon: Horizon
) -> list[tuple[FeederProblem, Optimum]] | set[int]:
    """Each interval untied, with its optimum; or the intervals whose limits cannot all be met."""
    solved, broken = {}, {}
    for at, problem in enumerate([] if horizon.energy else problems):
        mw = _in_merit_order(problem, lmp := float(horizon.lmp[at]))
        broken[at] = problem.worst_broken(mw, (), 16)
        if not broken[at]:
            solved[at] = problem, optimum_at(problem, mw, {EXPORT: lmp})
    if rest := [at for at in range(len(problems)) if at not in solved]:
        part = replace(horizon, hours=horizon.hours[rest], lmp=horizon.lmp[rest])
        programme = DayProgramme([problems[at] for at in rest], part)
        programme.bring_in({nth: broken.get(at, []) for nth, at in enumerate(rest)})
        if (others := programme.solve()) is None:
            return {rest[at] for at in programme.conflict()}
        solved |= zip(rest, zip(programme.untied(), others, strict=True), strict=True)
    return [solved[at] for at in range(len(problems))]


def _in_merit_order(problem: FeederProblem, lmp: float) -> Floats:
    """The optimum on a feeder with no limits."""
    blocks = problem.blocks
    margins = lmp * problem.rows([EXPORT])[0] - blocks.price
    at_no_margin = np.where(blocks.is_mvar, 0.0, blocks.upper)
    return np.select([margins < -TIED, margins > TIED], [blocks.lower, blocks.upper], at_no_margin)


def shared(problem: FeederProblem, optimum: Optimum, tied: Flags) -> Floats:
    """Equal offers behind a limit share pro rata. The day's energy stays where it was put."""
    blocks = problem.blocks
    margins = blocks.price - optimum.duals @ problem.rows(optimum.limits)
    is_indifferent = (abs(margins) <= TIED) & ~tied & (blocks.upper > blocks.lower)
    if np.count_nonzero(is_indifferent) < 2:
        return optimum.mw
    lower, upper = np.where(tied, optimum.mw, [blocks.lower, blocks.upper])
    return share_ties(replace(problem, blocks=replace(blocks, lower=lower, upper=upper)), optimum)
