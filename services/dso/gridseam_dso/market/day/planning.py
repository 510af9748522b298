"""One hour's plans: what is wanted of stores and reserves, cut back to what can be delivered."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse

from gridseam.arrays import Floats
from gridseam.curves import Curve
from gridseam.errors import SolveError
from gridseam.plans import Plan
from gridseam.shortening import shorten
from gridseam_dso.market.ac import AcMarket
from gridseam_dso.market.day.stores import Stores
from gridseam_dso.market.lossless import exact_curve
from gridseam_dso.market.problem import FeederProblem
from gridseam_dso.market.reserves.plans import plan_at
from gridseam_dso.market.reserves.problem import ReserveProblem
from gridseam_dso.market.solvers.highs import HighsSolver

RETREATS = 1 - 1e-6, 0.97, 0.85, 0.5
"""The shares of the way to a limit that are tried. Under `ac` that limit is only an estimate."""
MOST_RECALLED = 100
"""A sweep starts with up to this many of the limits that the hour's other plans have met."""


class Planner:
    """It remembers its plans, so hours that are alike share one and solve each plan once."""

    def __init__(self, stores: Stores, at: int) -> None:
        self._stores, self._day, self._at = stores, stores.day, at
        self._posed, safe = stores.day.posed[at], stores.day.safe[at]
        self._safe = safe.mw
        alone = Curve(
            np.array([safe.export_mw]), self._posed.problem.blocks.price @ safe.mw[:, None]
        )
        self._first = self._finished(safe.mw, Plan(self._curve(safe.mw) or alone))
        self._known: dict[bytes, Plan | None] = {}

    def plans(self, wanted: Iterable[Floats]) -> Iterator[Plan]:
        """The safe plan, and then each that differs. A row has the stores' rates, then reserves."""
        yield self._first
        seen = {_name(self._first)}
        for row in wanted:
            if (key := row.round(9).tobytes()) not in self._known:
                self._known[key] = self._plan(*np.split(row, [len(self._stores.bounds)]))
            if (plan := self._known[key]) and _name(plan) not in seen:
                seen.add(_name(plan))
                yield plan

    def _plan(self, rates: Floats, held: Floats) -> Plan | None:
        for mw in self._within_limits(self._stores.dispatch(self._at, rates)):
            if held.any():
                plan = self._holding(mw, held)
            elif abs(mw - self._safe).max() < 1e-9:
                break
            else:
                plan = Plan(curve) if (curve := self._curve(mw)) else None
            if plan:
                return self._finished(mw, plan)
        return None

    def _within_limits(self, mw: Floats) -> Iterator[Floats]:
        """The dispatches to try. Where the feeder cannot carry it, stores go as far as they can."""
        if not self._day.idle:
            yield mw
        moves = self._stores.of_blocks * (mw - self._safe)[:, None]
        reach = _reach(self._pinned(self._day.linear(self._at), self._safe), moves)
        if self._day.idle and reach.min(initial=1.0) > 1 - 1e-9:
            yield mw
        yield from (self._safe + moves @ (retreat * reach) for retreat in RETREATS)

    def _pinned(self, problem: FeederProblem, mw: Floats) -> FeederProblem:
        blocks = problem.blocks
        lower, upper = np.where(self._day.energy.tied, mw, [blocks.lower, blocks.upper])
        return replace(problem, blocks=replace(blocks, lower=lower, upper=upper))

    def _curve(self, mw: Floats) -> Curve | None:
        """With the tied blocks at these MW. None if no dispatch then keeps the limits."""
        hour, problem = self._day.hours[self._at], self._pinned(self._posed.problem, mw)
        try:
            if self._day.idle:
                market = AcMarket(hour.feeder, (), hour.rules, problem.blocks, problem)
                return market.curve(lambda share: None)[0]
            solver = HighsSolver(problem, problem.known_limits[:MOST_RECALLED])
            return exact_curve(solver)[0] if solver.is_feasible() else None
        except SolveError:
            return None

    def _holding(self, mw: Floats, wanted: Floats) -> Plan | None:
        """With as much of these reserves as can be delivered."""
        assert self._day.reserves is not None
        reserves = self._day.reserves.by_hour[self._at]
        reserves = replace(reserves, most=np.minimum(reserves.most, wanted))
        problem = ReserveProblem.of(self._pinned(self._posed.problem, mw), reserves)
        try:
            most = HighsSolver(problem).solve(np.append(0 * mw, -np.ones(len(wanted))), 0.0)
            if most is None:
                return None
            plan = plan_at(problem, most.mw)
        except SolveError:
            return None
        needs = np.array([each @ most.mw for each in self._day.reserves.energy.needs])
        up_mwh, down_mwh = map(tuple, self._stores.covering(needs).round(12).tolist())
        return replace(plan, up_mwh=up_mwh, down_mwh=down_mwh)

    def _finished(self, mw: Floats, plan: Plan) -> Plan:
        hour = self._day.hours[self._at]
        curve = Curve(plan.curve.mw, plan.curve.cost + self._posed.fixed_cost)
        if hour.rules.max_segments is not None:
            curve, _ = shorten(curve, hour.rules.max_segments)
        stored = (self._stores.rates(self._at, mw) * hour.hours).round(12) + 0.0
        return replace(plan, curve=curve, stored_mwh=tuple(stored.tolist()))


def _name(plan: Plan) -> tuple[float, ...]:
    return tuple(round(each, 5) for each in (*plan.stored_mwh, plan.up_mw, plan.down_mw))


def _reach(problem: FeederProblem, moves: Floats) -> Floats:
    """The share of each of these moves, (blocks, stores), that together come to the most MW."""
    blocks, count = problem.blocks, moves.shape[1]
    wider = replace(
        blocks,
        price=np.append(0 * blocks.price, -abs(moves).sum(axis=0)),
        lower=np.append(blocks.lower, np.zeros(count)),
        upper=np.append(blocks.upper, np.ones(count)),
        connection=sparse.hstack([blocks.connection, blocks.connection @ moves], "csr"),
    )
    solver = HighsSolver(FeederProblem(wider, problem.network, problem.lower, problem.upper))
    try:
        found = solver.solve(wider.price, 0.0)
    except SolveError:
        found = None
    return found.mw[len(blocks.price) :] if found else np.zeros(count)
