"""Equation (2) in the space of blocks, with a row for a limit only once a dispatch has broken it.

    minimise    the cost of the blocks                                    (2a)
    subject to  each block within its bounds                              (2b: S_gen, S_dso)
                injections = load, in each island                         (2b: S_Tra)
                shift factors @ injections <= limit + overload            (2b: S_Tra)

Few limits ever bind, so the programme stays small however large the grid is.
"""

from collections import Counter
from dataclasses import replace

import numpy as np

from gridseam.arrays import Flags, Floats
from gridseam_iso.market.limits import Limits, Monitor
from gridseam_iso.market.solvers.newton import solve_quadratic
from gridseam_iso.market.solvers.programme import FAR_MW, Blocks, Programme, Solution
from gridseam_iso.market.solvers.simplex import solve_linear
from gridseam_iso.market.supply import Supply
from gridseam_iso.network.powerflow import PowerFlow

BROKEN_MW = 5e-8
AT_LIMIT_MW = 5e-7
_LIMITS_PER_ROUND = 60
_ROWS_WORTH_DROPPING = 40
_MOST_DROPS = 2
_CHORDS = 12


class Problem:
    """The rows are a balance for each of `islands`, and then one for each of `watched`."""

    def __init__(
        self, supply: Supply, flow: PowerFlow, monitor: Monitor, soft: Flags, overload_price: float
    ) -> None:
        """`soft` says which overloads, by `Limits.allowance`, may be bought at their price."""
        self.supply, self.flow, self.monitor, self._soft = supply, flow, monitor, soft
        self.islands = np.unique(flow.islands[supply.buses])
        self.watched = Limits.none()
        self._drops: Counter[tuple[int, int, float]] = Counter()

        member = flow.islands[supply.buses] == self.islands[:, None]
        self._rows = supply.by_site(member.astype(float))
        self._upper = np.bincount(flow.islands, supply.load_mw)[self.islands].astype(float)

        self.blocks, count = supply.blocks, int(soft.sum())
        if count:
            unused = np.full(count, supply.site_count)
            overloads = Blocks.linear(
                unused, np.zeros(count), np.full(count, FAR_MW), overload_price
            )
            self.blocks = Blocks.joined([supply.blocks, overloads])
        self._last: tuple[Floats, Floats] | None = None

    def solve(self) -> Solution:
        """Raises InfeasibleError if no dispatch meets the balances and the hard limits.

        Quadratic costs are first replaced by chords, which brings Newton's method close.
        """
        chords, owner = self.blocks.in_chords(_CHORDS)
        solution = None
        while True:
            programme = self.programme()
            if chords is not self.blocks:
                linear = replace(chords, site=programme.blocks.site[owner])
                programme = replace(programme, blocks=linear)
            start = solution.extended(programme) if solution else Solution.blank(programme)
            solution = solve_linear(programme, start) if len(programme.rows) else start
            mw = np.bincount(owner, solution.mw).astype(float, copy=False)
            if not len(broken := self.broken(mw)):
                break
            solution = solution.on_rows(self.drop_idle(solution.held))
            self.watch(broken, mw)

        solution = replace(solution, mw=mw)
        while chords is not self.blocks:
            programme = self.programme()
            solution = solve_quadratic(programme, solution.extended(programme))
            if not len(broken := self.broken(solution.mw)):
                break
            self.watch(broken, solution.mw)
        return solution

    def programme(self) -> Programme:
        balances = len(self.islands)
        lower = np.concatenate([self._upper[:balances], np.full(len(self.watched), -FAR_MW)])
        if len(self.blocks) == len(self.supply.blocks):
            return Programme(self.blocks, self._rows, lower, self._upper)
        # An overload gets a site of its own once a row needs it. The others share an empty one.
        soft_rows = np.flatnonzero(self._soft[self.watched.allowance])
        needed, column = np.unique(self.watched.allowance[soft_rows], return_inverse=True)
        relief = np.zeros((len(self._rows), 1 + len(needed)))
        relief[balances + soft_rows, 1 + column] = -1.0
        site = self.blocks.site.copy()
        site[len(self.supply.blocks) + np.cumsum(self._soft)[needed] - 1] += 1 + np.arange(
            len(needed)
        )
        rows = np.hstack([self._rows, relief])
        return Programme(replace(self.blocks, site=site), rows, lower, self._upper)

    def flows(self, mw: Floats) -> Floats:
        if self._last is None or self._last[0] is not mw:
            self._last = mw, self.flow.flows(self.supply.injections(mw) - self.supply.load_mw)
        return self._last[1]

    def overloads(self, mw: Floats) -> Floats:
        """By `Limits.allowance`."""
        allowed = np.zeros(len(self._soft))
        allowed[self._soft] = mw[len(self.supply.blocks) :]
        return allowed

    def broken(self, mw: Floats) -> Limits:
        """The limits without a row that this dispatch breaks worst."""
        flows, allowed = self.flows(mw), self.overloads(mw)
        found = self._unwatched(self.monitor.past(flows, allowed + BROKEN_MW, worst_only=True))
        if len(found) <= _LIMITS_PER_ROUND:
            return found
        share = (found.excess_mw(flows) - allowed[found.allowance]) / (1 + abs(found.bound_mw))
        return found.only(np.argsort(-share)[:_LIMITS_PER_ROUND])

    def watch_reached(self, mw: Floats) -> None:
        """Give a row to every limit that this dispatch reaches: each may bear a price."""
        reached = self.monitor.past(self.flows(mw), self.overloads(mw) - AT_LIMIT_MW)
        self.watch(self._unwatched(reached), mw)

    def watch(self, limits: Limits, mw: Floats) -> None:
        if not len(limits):
            return
        supply = self.supply
        rows = supply.by_site(limits.rows(self.flow, supply.buses))
        by_site = np.bincount(supply.blocks.site, mw[: len(supply.blocks)], supply.site_count)
        self._upper = np.concatenate(
            [self._upper, rows @ by_site - limits.excess_mw(self.flows(mw))]
        )
        self._rows = np.concatenate([self._rows, rows])
        self.watched = Limits.joined([self.watched, limits])

    def _unwatched(self, limits: Limits) -> Limits:
        if not (len(limits) and len(self.watched)):
            return limits
        watched = set(self.watched.keys)
        return limits.only(np.array([key not in watched for key in limits.keys]))

    def drop_idle(self, held: Flags) -> Flags:
        """Drop the rows that do not bind, though none so often that the search could go round."""
        kept, balances = np.ones(len(held), dtype=bool), len(self.islands)
        idle = np.flatnonzero(~held[balances:])
        if len(idle) < _ROWS_WORTH_DROPPING:
            return kept
        keys = self.watched.only(idle).keys
        self._drops.update(keys)
        kept[balances + idle] = [self._drops[key] > _MOST_DROPS for key in keys]
        self._rows, self._upper = self._rows[kept], self._upper[kept]
        self.watched = self.watched.only(kept[balances:])
        return kept
