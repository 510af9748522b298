"""What gives way when no dispatch meets everything: first the balance, and then the limits."""

from dataclasses import replace

import numpy as np

from gridseam.arrays import Flags, Floats, Indices
from gridseam.errors import SolveError
from gridseam_iso.market.limits import Monitor
from gridseam_iso.market.problem import Problem
from gridseam_iso.market.rules import Rules
from gridseam_iso.market.solvers.programme import FAR_MW, InfeasibleError, Solution
from gridseam_iso.market.solvers.simplex import FEASIBLE_MW, solve_linear
from gridseam_iso.market.supply import Supply
from gridseam_iso.network.grid import Grid
from gridseam_iso.network.powerflow import PowerFlow


def solve_giving_way(
    grid: Grid, flow: PowerFlow, supply: Supply, rules: Rules
) -> tuple[Problem, Solution]:
    """Solve with every limit hard, and soften an island's limits only on proof that they clash.

    Limits after an outage give way before those of the intact grid do.
    """
    monitor = Monitor(grid.branches, flow, rules)
    soft = np.zeros((len(flow.closed), 2), dtype=bool)
    supply = _with_imbalances(flow, supply, monitor, rules)
    while True:
        problem = Problem(supply, flow, monitor, soft.flatten(), rules.overload_price)
        try:
            return problem, problem.solve()
        except InfeasibleError as proof:
            clash = problem.watched.only(proof.rows[len(problem.islands) :])
        hard = clash.only(~soft.ravel()[clash.allowance])
        if not len(hard):
            raise SolveError("no dispatch was found, even with overloads")
        island = flow.islands[grid.branches.start]
        after_outage = hard.allowance % 2 == 1
        if after_outage.any():
            soft[np.isin(island, island[hard.branch[after_outage]]), 1] = True
        else:
            soft[np.isin(island, island[hard.branch])] = True, rules.n_1


def _with_imbalances(flow: PowerFlow, supply: Supply, monitor: Monitor, rules: Rules) -> Supply:
    """A block of shortage or surplus for each island that needs one, as large as it needs.

    Shortage falls pro rata on all that must be withdrawn, and surplus on all that must be put in.
    """
    blocks, count = supply.blocks, len(supply.owners)
    if count == len(blocks):
        load = np.bincount(flow.islands, supply.load_mw)
        island = flow.islands[supply.buses[blocks.site]]
        least = np.bincount(island, blocks.lower, len(load))
        most = np.bincount(island, blocks.upper, len(load))
        gaps = load - load.clip(least, most)
    else:
        gaps = _gaps_across_dc_lines(flow, supply, monitor)
    needy = np.flatnonzero(abs(gaps) > FEASIBLE_MW / 10)
    if not len(needy):
        return supply
    withdrawn, put_in = _forced(supply, -1.0, blocks.upper), _forced(supply, 1.0, blocks.lower)
    for index, gap in zip(needy, gaps[needy].tolist(), strict=True):
        spread = _pro_rata(flow.islands == index, withdrawn if gap > 0 else put_in)
        price = rules.shortage_price if gap > 0 else rules.surplus_price
        supply = supply.with_spread(*spread, min(gap, 0.0), max(gap, 0.0), price)
    return supply


def _forced(supply: Supply, way: float, bounds: Floats) -> Floats:
    """By bus, the MW that go this way (1 for in) with every offer at these bounds."""
    count = len(supply.owners)
    by_offer = np.bincount(supply.owners, bounds[:count])
    bus = np.zeros(len(by_offer), dtype=np.intp)
    bus[supply.owners] = supply.buses[supply.blocks.site[:count]]
    offered = np.bincount(bus, np.maximum(way * by_offer, 0.0), len(supply.load_mw))
    return np.asarray(offered + np.maximum(-way * supply.load_mw, 0.0), dtype=float)


def _pro_rata(island: Flags, weights: Floats) -> tuple[Indices, Floats]:
    weights = weights * island if (weights * island).any() else island.astype(float)
    buses = np.flatnonzero(weights)
    return buses, weights[buses] / weights.sum()


def _gaps_across_dc_lines(flow: PowerFlow, supply: Supply, monitor: Monitor) -> Floats:
    """The least shortage (positive) and surplus by island, where DC lines let islands help."""
    nothing = np.zeros(len(supply.blocks))
    trial = replace(supply, blocks=replace(supply.blocks, price=nothing, curvature=nothing))
    for bus in np.unique(flow.islands, return_index=True)[1]:
        trial = trial.with_spread(np.array([bus]), np.ones(1), 0.0, FAR_MW, 1.0)
        trial = trial.with_spread(np.array([bus]), np.ones(1), -FAR_MW, 0.0, -1.0)
    programme = Problem(trial, flow, monitor, np.zeros(0, dtype=bool), 0.0).programme()
    mw = solve_linear(programme, Solution.blank(programme)).mw
    gaps: Floats = mw[len(nothing) :].reshape(-1, 2).sum(axis=1)
    return gaps
