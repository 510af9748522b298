"""The paper's market on its linear model (9), where the theorems hold exactly."""

import logging
from collections.abc import Callable, Sequence

import numpy as np

from gridseam.arrays import Floats
from gridseam.curves import Curve
from gridseam.errors import SolveError
from gridseam_dso.market.limits.relaxation import stages
from gridseam_dso.market.problem import FeederProblem
from gridseam_dso.market.resources.blocks import Blocks
from gridseam_dso.market.resources.offers import FeederRules, Offer
from gridseam_dso.market.results import Method
from gridseam_dso.market.solvers.bisection import bisect
from gridseam_dso.market.solvers.highs import HighsSolver
from gridseam_dso.market.solvers.pivoting import sweep
from gridseam_dso.market.solvers.ties import share_ties
from gridseam_dso.network.feeder import Feeder
from gridseam_dso.network.physics.lindistflow import linearise

log = logging.getLogger(__name__)


def stated_problem(feeder: Feeder, rules: FeederRules, blocks: Blocks) -> FeederProblem:
    network = linearise(feeder, rules)
    return FeederProblem(blocks, network, network.limits.lower, network.limits.upper)


def exact_curve(
    solver: HighsSolver, progress: Callable[[float], object] = lambda share: None
) -> tuple[Curve, float, Method]:
    """The bid, its error bound and how it was found."""
    try:
        return sweep(solver, progress), 0.0, "pivoting"
    except SolveError as error:
        log.info("falling back on bisection: %s", error)
        return bisect(solver), 0.0, "bisection"


class LosslessMarket:
    def __init__(
        self,
        feeder: Feeder,
        offers: Sequence[Offer],
        rules: FeederRules,
        blocks: Blocks | None = None,
    ) -> None:
        """`blocks` are those of the offers, if their prices were changed."""
        blocks = blocks or Blocks.of(feeder, offers)
        for stage in stages(stated_problem(feeder, rules, blocks)):
            self.problem, self.solver = stage, HighsSolver(stage)
            if self.solver.is_feasible():
                return
        raise SolveError("the solver found no dispatch even under relaxed limits")

    def curve(self, progress: Callable[[float], object]) -> tuple[Curve, float, Method]:
        return exact_curve(self.solver, progress)

    def meet(self, export_mw: float) -> tuple[Floats, HighsSolver]:
        """The dispatch at the feasible export nearest to this, and the programme to price."""
        optimum = self.solver.at_export(export_mw)
        if optimum is None:
            ends = self.solver.at_end(-1), self.solver.at_end(+1)
            optimum = ends[np.argmin([abs(end.export_mw - export_mw) for end in ends])]
        return share_ties(self.problem, optimum), self.solver
