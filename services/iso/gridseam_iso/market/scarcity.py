"""What gives way when no dispatch meets everything: first the balance, and then the limits."""

import numpy as np

from gridseam.arrays import Flags, Floats, Indices
from gridseam.errors import SolveError
from gridseam.optimisation.programme import Programme
from gridseam_iso.market.blocks import Solution
from gridseam_iso.market.limits import Monitor
from gridseam_iso.market.rules import Rules
from gridseam_iso.market.sced import FEASIBLE_MW, ClashError, Sced
from gridseam_iso.market.stack import Stack
from gridseam_iso.network.grid import Grid
from gridseam_iso.network.powerflow import PowerFlow


def solve_giving_way(
    grid: Grid, flow: PowerFlow, stack: Stack, rules: Rules
) -> tuple[Sced, Solution]:
    """Solve with every limit hard, and soften an island's limits only on proof that they clash.

    Limits after an outage give way before those of the intact grid do.
    """
    monitor = Monitor(grid.branches, flow, rules)
    soft = np.zeros((len(flow.closed), 2), dtype=bool)
    while True:
        sced = Sced(stack, flow, monitor, soft.flatten(), rules.overload_price)
        try:
            return sced, sced.solve()
        except ClashError as error:
            clash = error.limits
        hard = clash.only(~soft.ravel()[clash.allowance])
        if not len(hard):
            raise SolveError("no dispatch was found, even with overloads")
        island = flow.islands[grid.branches.start]
        after_outage = hard.allowance % 2 == 1
        if after_outage.any():
            soft[np.isin(island, island[hard.branch[after_outage]]), 1] = True
        else:
            soft[np.isin(island, island[hard.branch])] = True, rules.n_1


def with_imbalances(flow: PowerFlow, stack: Stack, rules: Rules) -> Stack:
    """A block of shortage or surplus for each island that needs one, as large as it needs.

    Shortage falls pro rata on all that must be withdrawn, and surplus on all that must be put in.
    """
    blocks, count = stack.blocks, len(stack.owners)
    if count == len(blocks):
        load = np.bincount(flow.islands, stack.load_mw)
        island = flow.islands[stack.buses[blocks.site]]
        least = np.bincount(island, blocks.lower, len(load))
        most = np.bincount(island, blocks.upper, len(load))
        gaps = load - load.clip(least, most)
    else:
        gaps = _gaps_across_dc_lines(flow, stack)
    needy = np.flatnonzero(abs(gaps) > FEASIBLE_MW / 10)
    if not len(needy):
        return stack
    withdrawn, put_in = _forced(stack, -1.0, blocks.upper), _forced(stack, 1.0, blocks.lower)
    for index, gap in zip(needy, gaps[needy].tolist(), strict=True):
        spread = _pro_rata(flow.islands == index, withdrawn if gap > 0 else put_in)
        price = rules.shortage_price if gap > 0 else rules.surplus_price
        stack = stack.with_spread(*spread, min(gap, 0.0), max(gap, 0.0), price)
    return stack


def _forced(stack: Stack, way: float, bounds: Floats) -> Floats:
    """By bus, the MW that go this way (1 for in) with every offer at these bounds."""
    count = len(stack.owners)
    by_offer = np.bincount(stack.owners, bounds[:count])
    bus = np.zeros(len(by_offer), dtype=np.intp)
    bus[stack.owners] = stack.buses[stack.blocks.site[:count]]
    offered = np.bincount(bus, np.maximum(way * by_offer, 0.0), len(stack.load_mw))
    return np.asarray(offered + np.maximum(-way * stack.load_mw, 0.0), dtype=float)


def _pro_rata(island: Flags, weights: Floats) -> tuple[Indices, Floats]:
    weights = weights * island if (weights * island).any() else island.astype(float)
    buses = np.flatnonzero(weights)
    return buses, weights[buses] / weights.sum()


def _gaps_across_dc_lines(flow: PowerFlow, stack: Stack) -> Floats:
    """The least shortage (positive) and surplus by island, where DC lines let islands help."""
    blocks, each = stack.blocks, np.eye(flow.island_count)
    injections = stack.by_site(each[:, flow.islands[stack.buses]])[:, blocks.site]
    load = np.bincount(flow.islands, stack.load_mw)
    programme = Programme(primal_feasibility_tolerance=FEASIBLE_MW)
    programme.add_columns("blocks", blocks.lower, blocks.upper)
    programme.add_columns("shortage", np.zeros(len(each)), np.inf, 1.0)
    programme.add_columns("surplus", np.zeros(len(each)), np.inf, 1.0)
    terms = {"blocks": injections, "shortage": each, "surplus": -each}
    programme.add_rows("balances", terms, load, load)
    programme.solve()
    return programme.values("shortage") - programme.values("surplus")
