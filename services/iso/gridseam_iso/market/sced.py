"""Equation (2), the security-constrained economic dispatch (SCED), in terms of PTDFs.

    minimise    the cost of the "blocks" and of any "overloads"                 (2a)
    subject to  each block within its bounds                                    (2b: S_gen, S_dso)
                "balances":  injections = load, in each island                  (2b: S_Tra)
                "limits":    PTDFs @ injections <= limit + overload             (2b: S_Tra)
                "reserves":  the requirements, and each offer's room            (`reserves.py`)

A limit is monitored, and so gets a row, only once a dispatch has broken it. Few ever bind, so the
programme stays small however large the grid is. Ramp limits come as bounds, from `store/supply.py`.
"""

from collections import Counter

import numpy as np

from gridseam.arrays import Flags, Floats
from gridseam.optimisation.programme import Programme
from gridseam_iso.market.blocks import FAR_MW, Blocks, DenseForm, Rows, Solution, stacked
from gridseam_iso.market.columns import TILT, Columns
from gridseam_iso.market.limits import Limits, Monitor
from gridseam_iso.market.quadratic import solve_quadratic
from gridseam_iso.market.stack import Stack
from gridseam_iso.network.powerflow import PowerFlow

FEASIBLE_MW = 1e-8
BROKEN_MW = 5e-8
AT_LIMIT_MW = 5e-7
_LIMITS_PER_ROUND = 60
_ROWS_WORTH_DROPPING = 40
_MOST_DROPS = 2
_LEVEL_ROUNDS = 5
_FAR_COST = 100
"""Times the most that a dispatch can cost. So far off, most clashes are first proved by a ray."""


class ClashError(Exception):
    """No dispatch meets these limits together."""

    def __init__(self, limits: Limits) -> None:
        self.limits = limits


class Sced:
    """In `form`, the rows are a balance for each of `islands`, the stack's, and the `monitored`.

    The blocks are the stack's, and then an overload for each soft limit that has had a row.
    """

    def __init__(
        self, stack: Stack, flow: PowerFlow, monitor: Monitor, soft: Flags, overload_price: float
    ) -> None:
        """`soft` says which overloads, by `Limits.allowance`, may be bought at their price."""
        self.stack, self.flow, self.monitor = stack, flow, monitor
        self._soft, self._overload_price = soft, overload_price
        self.islands = np.unique(flow.islands[stack.buses])
        self.monitored = Limits.none()
        self._overloads = np.zeros(0, dtype=np.intp)
        self._drops: Counter[tuple[int, int, float]] = Counter()
        self._last: tuple[Floats, Floats] | None = None

        member = flow.islands[stack.buses] == self.islands[:, None]
        load = np.bincount(flow.islands, stack.load_mw)[self.islands].astype(float)
        self._balances = DenseForm(stack.blocks, stack.by_site(member.astype(float)), load, load)
        self.form = self._balances
        self.reserves = slice(len(load), len(load) + len(stack.upper))
        self.limits = slice(self.reserves.stop, None)
        if stack.rows is not None:
            self._add_rows(stack.blocks, stack.rows, stack.upper)

    def solve(self) -> Solution:
        """Raises ClashError if no dispatch meets the balances and the hard limits."""
        solution = self._solve_linear()
        while self.stack.blocks.curvature.any():
            solution = solve_quadratic(self.form, solution.extended(self.form))
            if not len(broken := self.broken(solution.mw)):
                break
            self.add(broken, solution.mw)
        return solution

    def _solve_linear(self) -> Solution:
        """On HiGHS, with chords for quadratic costs, which brings Newton's method close."""
        columns, form = Columns(self._balances), self._balances
        # PTDFs need no scaling, and the many that are next to zero would mislead it.
        programme = Programme(
            primal_feasibility_tolerance=FEASIBLE_MW,
            simplex_scale_strategy=0,
            objective_bound=np.inf if self._soft.any() else _FAR_COST * (1 + columns.most_cost),
        )
        columns.add_blocks(programme)
        programme.add_rows("balances", columns.terms(form.rows), form.lower, form.upper)
        if self.stack.rows is not None:
            programme.add_rows("reserves", columns.terms(self.stack.rows), upper=self.stack.upper)

        costs: list[float] = []

        def is_level() -> bool:
            return len(costs) >= _LEVEL_ROUNDS and bool(np.ptp(costs[:_LEVEL_ROUNDS]) < 1e-6)

        def add_broken_limits() -> bool:
            if not len(broken := self.broken(mw := columns.dispatch(programme))):
                return False
            costs.append(programme.cost)
            if len(costs) == _LEVEL_ROUNDS and is_level():
                # Among tied blocks, each round would find a new dispatch that breaks new limits.
                columns.tilt(programme, TILT)
            kept = self.drop_idle(self.form.activity(mw) > self.form.upper - AT_LIMIT_MW)
            programme.keep_rows("limits", kept[self.limits])
            self.add(broken, mw)
            form, rows = self.form, slice(-len(broken), None)
            programme.add_columns("overloads", 0.0, np.inf, form.blocks.price[len(mw) :])
            programme.add_rows("limits", columns.terms(form.rows[rows]), upper=form.upper[rows])
            return True

        if not programme.solve(add_broken_limits):
            raise ClashError(self.monitored.only(programme.conflict("limits")))
        if is_level():
            columns.tilt(programme, 0.0)
            programme.solve(add_broken_limits)
        duals = [programme.duals(name) for name in ("balances", "reserves", "limits")]
        duals[0] += columns.base_price
        return Solution(columns.dispatch(programme), np.concatenate(duals))

    def flows(self, mw: Floats) -> Floats:
        if self._last is None or self._last[0] is not mw:
            self._last = mw, self.flow.flows(self.stack.injections(mw) - self.stack.load_mw)
        return self._last[1]

    def overloads(self, mw: Floats) -> Floats:
        """By `Limits.allowance`."""
        allowed, bought = np.zeros(len(self._soft)), mw[len(self.stack.blocks) :]
        allowed[self._overloads[: len(bought)]] = bought
        return allowed

    def broken(self, mw: Floats) -> Limits:
        """The limits without a row that this dispatch breaks worst."""
        flows, allowed = self.flows(mw), self.overloads(mw)
        found = self._unmonitored(self.monitor.past(flows, allowed + BROKEN_MW, worst_only=True))
        if len(found) <= _LIMITS_PER_ROUND:
            return found
        share = (found.excess_mw(flows) - allowed[found.allowance]) / (1 + abs(found.bound_mw))
        return found.only(np.argsort(-share)[:_LIMITS_PER_ROUND])

    def add_reached(self, mw: Floats) -> None:
        """Give a row to every limit that this dispatch reaches: each may bear a price."""
        reached = self.monitor.past(self.flows(mw), self.overloads(mw) - AT_LIMIT_MW)
        if len(new := self._unmonitored(reached)):
            self.add(new, mw)

    def add(self, limits: Limits, mw: Floats) -> None:
        """Give these limits rows, and any that are soft an overload at a site of its own."""
        stack, blocks = self.stack, self.form.blocks
        ptdfs = stack.by_site(limits.ptdfs(self.flow, stack.buses))
        by_site = np.bincount(stack.blocks.site, mw[: len(stack.blocks)], stack.site_count)
        upper = ptdfs @ by_site - limits.excess_mw(self.flows(mw))
        if self._soft.any():
            new = np.setdiff1d(limits.allowance[self._soft[limits.allowance]], self._overloads)
            self._overloads = np.concatenate([self._overloads, new])
            sites = self.form.rows.shape[1] + np.arange(len(new))
            blocks = Blocks.joined([blocks, Blocks.linear(sites, 0, FAR_MW, self._overload_price)])
            ptdfs = np.hstack([ptdfs, -1.0 * (limits.allowance[:, None] == self._overloads)])
        self._add_rows(blocks, ptdfs, upper)
        self.monitored = Limits.joined([self.monitored, limits])

    def drop_idle(self, binding: Flags) -> Flags:
        """Drop rows that do not bind, none so often as to cause a cycle. Says which stay."""
        kept, form = np.ones(len(binding), dtype=bool), self.form
        idle = np.flatnonzero(~binding[self.limits])
        if len(idle) < _ROWS_WORTH_DROPPING:
            return kept
        keys = self.monitored.only(idle).keys
        self._drops.update(keys)
        kept[self.limits][idle] = [self._drops[key] > _MOST_DROPS for key in keys]
        self.form = DenseForm(form.blocks, form.rows[kept], form.lower[kept], form.upper[kept])
        self.monitored = self.monitored.only(kept[self.limits])
        return kept

    def _add_rows(self, blocks: Blocks, rows: Rows, upper: Floats) -> None:
        form = self.form
        lower = np.append(form.lower, np.full(len(upper), -FAR_MW))
        self.form = DenseForm(blocks, stacked(form.rows, rows), lower, np.append(form.upper, upper))

    def _unmonitored(self, limits: Limits) -> Limits:
        if not (len(limits) and len(self.monitored)):
            return limits
        monitored = set(self.monitored.keys)
        return limits.only(np.array([key not in monitored for key in limits.keys]))
