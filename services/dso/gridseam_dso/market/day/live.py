"""An interval of a day's dispatch, found again with the controls live."""

from dataclasses import replace

import numpy as np

from gridseam.arrays import Flags
from gridseam_dso.market.day.lossless import Outcome, Stage
from gridseam_dso.market.live.market import LiveMarket
from gridseam_dso.market.resources.offers import FeederRules
from gridseam_dso.network.feeder import Feeder
from gridseam_dso.network.physics.linearisation import EXPORT


def with_live_controls(
    held: Outcome, feeder: Feeder, rules: FeederRules, tied: Flags, lmp: float
) -> Outcome:
    """The `tied` blocks keep the day's plan, as must-run does. The others answer the price."""
    blocks = held.priced.blocks
    lower, upper = (np.where(tied, held.mw, bound) for bound in (blocks.lower, blocks.upper))
    market = LiveMarket(feeder, (), rules, replace(blocks, lower=lower, upper=upper))
    mw, solver = market.at_price(lmp)
    export_mw = float(solver.problem.quantities(mw)[EXPORT])
    stage, optimum = Stage(market.problem, held.stage.relief), solver.at_price(lmp)
    return Outcome(mw, export_mw, stage, replace(solver.problem, blocks=blocks), optimum)
