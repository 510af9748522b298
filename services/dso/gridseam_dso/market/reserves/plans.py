"""A bid's plans: each fixes every resource's reserves, and has the exact curve of the rest.

Candidates are the feeder's own optima at likely prices, each taken where those before it lose
most. Of them, the few that together earn most at those prices are kept. As in k-means, the optimum
at the mean of the prices at which each is the best is then a candidate too.
"""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from gridseam.arrays import Floats
from gridseam.curves import Curve
from gridseam.errors import InputError, SolveError
from gridseam.plans import Plan
from gridseam_dso.market.ac import AcMarket
from gridseam_dso.market.live.market import LiveMarket
from gridseam_dso.market.lossless import exact_curve
from gridseam_dso.market.opening import Opened
from gridseam_dso.market.reserves.columns import Reserves
from gridseam_dso.market.reserves.problem import TOTALS, ReserveProblem
from gridseam_dso.market.reserves.solving import Aim, Confirmed, ac_curve, confirm
from gridseam_dso.market.resources.offers import LARGEST, Offer
from gridseam_dso.market.solvers.highs import HighsSolver

log = logging.getLogger(__name__)

NOT_LIVE = "under ac, reserves can be shown to be deliverable only with the controls held"
MOST_PLANS = 64
MOST_PRICES = 200
"""How many of the prices are solved for. All of them judge the candidates."""
REFINEMENTS = 3
LOWERED_AT = 14
TANGENT_SLACK = 1.25
"""The true feeder may hold this many times what the linear model proposes."""
OWN_SHARE = 1e-4
"""The weight of the offers' own prices beside a history, which may have paid nothing so far."""


def as_history(prices: ArrayLike, plans: int) -> Floats:
    """A caller's rows of an LMP, a price for up and a price for down."""
    if not 1 <= plans <= MOST_PLANS:
        raise InputError.at("plans", f"must lie between 1 and {MOST_PLANS}")
    history = np.asarray(prices, float)
    if history.size and (history.shape[1:] != (3,) or not (abs(history) <= LARGEST["price"]).all()):
        raise InputError.at("reserve_prices", "each row needs its lmp, up_price and down_price")
    return history.reshape(-1, 3).clip(min=[-np.inf, 0, 0])


def reserve_plans(
    opened: Opened,
    offers: Sequence[Offer],
    history: Floats,
    count: int,
    progress: Callable[[float], object],
) -> list[Plan]:
    """Up to `count` plans that hold reserve. Under `ac` a linear model proposes them."""
    market, reserves = opened.market, Reserves.of(offers, opened.blocks, alone=True)
    if isinstance(market, LiveMarket):
        log.warning("no reserve is bid: %s", NOT_LIVE)
        return []
    if not isinstance(market, AcMarket):
        problem = ReserveProblem.of(opened.problem, reserves)
        chosen = _choose(problem, history, count, progress)
        return sorted((_cheapened(problem, plan) for plan, *_ in chosen), key=_size)
    none, plans = np.zeros(len(reserves)), {}
    linear = Confirmed(market.inside, none, []).problem(reserves)
    chosen = _choose(linear, history, count, lambda share: None)
    for done, (_, prices, held) in enumerate(chosen, 1):
        proposed = replace(reserves, most=np.minimum(reserves.most, TANGENT_SLACK * held))
        found = confirm(market.inside, proposed, none, Aim(tuple(prices)))
        if found and found.held.any():
            blocks = reserves.narrowed(found.point.blocks, found.held)
            start = replace(found, point=replace(found.point, blocks=blocks))
            curve, held = ac_curve(market, reserves, start)
            plans[tuple(held.round(6))] = _plan(reserves, held, curve)
        progress(done / len(chosen))
    return sorted(plans.values(), key=_size)


def _size(plan: Plan) -> tuple[float, float]:
    return plan.up_mw, plan.down_mw


def _choose(
    problem: ReserveProblem, history: Floats, count: int, progress: Callable[[float], object]
) -> list[tuple[Plan, Floats, Floats]]:
    """Each plan with the prices that gave it, and its reserves."""
    prices, weights = _likely(problem, history)
    solver, tried = HighsSolver(problem), _spread(prices, weights)

    def optimum(row: Floats, extra: Floats | float = 0.0) -> tuple[Floats, float]:
        costs = problem.costs(*row[1:]) + extra
        if (found := solver.solve(costs, row[0])) is None:
            raise SolveError("the solver found no dispatch with reserves")
        return found.mw, row[0] * found.export_mw - costs @ found.mw

    def add(columns: Floats, row: Floats) -> None:
        if (key := problem.split(columns)[1].round(9).tobytes()) not in seen:
            seen.add(key)
            candidates.append((plan := plan_at(problem, columns), row, problem.split(columns)[1]))
            earned.append(_earned(plan, prices))
            progress(min(1.0, len(seen) / (1 + (2 + REFINEMENTS) * count)))

    seen: set[bytes] = set()
    candidates: list[tuple[Plan, Floats, Floats]] = []
    earned: list[Floats] = []
    add(np.zeros_like(problem.blocks.price), prices[0])
    optima = [optimum(row) for row in prices[tried]]
    ideal = np.array([surplus for _, surplus in optima])
    for _ in range(2 * count):
        loss = ideal - np.max(earned, axis=0)[tried]
        if loss.max() <= 1e-7:
            break
        at = int(np.argmax(loss * weights[tried]))
        add(optima[at][0], prices[tried[at]])
        ideal[at] = -np.inf
    chosen = _best(np.array(earned), weights, count)
    for _ in range(REFINEMENTS):
        winners = np.array(earned)[[0, *chosen]].argmax(axis=0)
        for winner in np.unique(winners[winners > 0]):
            rows, shares = prices[winners == winner], weights[winners == winner]
            middle = np.average(rows, axis=0, weights=shares)
            add(optimum(middle, _option_values(problem, rows[:, 0], shares))[0], middle)
        chosen = _best(np.array(earned), weights, count, chosen)
    return [candidates[at] for at in chosen]


def plan_at(problem: ReserveProblem, columns: Floats) -> Plan:
    """The plan that holds the reserves of these columns."""
    # At an optimum, the reserves can leave the dispatch so little room that rounding empties it.
    for share in 1.0, 1 - 1e-9, 1 - 1e-7, 1 - 1e-5:
        held = share * problem.split(columns)[1].round(12)
        if (solver := HighsSolver(problem.holding(held))).is_feasible():
            return _plan(problem.reserves, held, exact_curve(solver)[0])
    raise SolveError("the solver found no dispatch that holds a plan's reserves")


def _cheapened(problem: ReserveProblem, plan: Plan) -> Plan:
    """The same totals may cost less from other resources, and the dispatch would choose those.

    So the curve is lowered to such optima, at some of the offers' prices. Their blends are safe.
    """
    blocks, totals = problem.feeder.blocks, np.array([plan.up_mw, plan.down_mw])
    problem = ReserveProblem.of(problem.feeder, problem.reserves, problem.corners.cuts)
    problem.lower[TOTALS] = problem.upper[TOTALS] = totals
    solver, costs = HighsSolver(problem, TOTALS), problem.blocks.price
    lmps = np.quantile(blocks.price, np.linspace(0, 1, LOWERED_AT))
    lmps = np.unique([lmps[0] - 1e3, *lmps, lmps[-1] + 1e3])
    optima = filter(None, (solver.solve(costs, lmp) for lmp in lmps.tolist()))
    points = [*plan.curve.points, *((each.export_mw, costs @ each.mw) for each in optima)]
    return replace(plan, curve=Curve.below(*np.array(points).T))


def _plan(reserves: Reserves, held: Floats, curve: Curve) -> Plan:
    up_mw, down_mw = (reserves.by_way @ held).tolist()
    return Plan(Curve(curve.mw, curve.cost + reserves.price @ held), (), up_mw, down_mw)


def _option_values(problem: ReserveProblem, lmps: Floats, weights: Floats) -> Floats:
    """By column, what a MW of reserve gives up at these LMPs beyond what it does at their mean.

    A block that is free to follow the LMP earns `mean(max(lmp - price, 0))`, which is the more.
    """
    blocks, weights = problem.feeder.blocks, weights / weights.sum()
    margins = lmps[:, None] - blocks.price
    extra = weights @ margins.clip(min=0) - (weights @ margins).clip(min=0)
    sizes = blocks.upper - blocks.lower
    by_offer = blocks.totals(sizes * extra)[0] / (blocks.totals(sizes)[0] + 1e-12)
    return np.append(0 * extra, by_offer[problem.reserves.offer])


def _likely(problem: ReserveProblem, history: Floats) -> tuple[Floats, Floats]:
    """Prices and their weights: the history, and a grid over what the offers themselves ask."""
    blocks, reserves = problem.feeder.blocks, problem.reserves
    asked = blocks.price[~blocks.is_mvar & (blocks.upper > blocks.lower)]
    lmps = np.quantile(asked if len(asked) else [0.0], [0, 0.25, 0.5, 0.75, 1])
    spread = max(1.0, float(np.ptp(lmps)))
    lmps += spread * np.array([-0.1, 0, 0, 0, 0.1])
    levels = []
    for is_way in reserves.by_way > 0:
        low, high = np.quantile(reserves.price[is_way], [0.5, 1]) if is_way.any() else (0, 0)
        levels.append(np.array([0, low + spread / 50, high + spread / 5, high + 2 * spread]))
    own = np.array(list(product(lmps, *levels)))
    weights = 1 / (own[:, 1:].sum(axis=1) + spread / 5)  # The dearer, the rarer.
    weights *= OWN_SHARE / weights.sum()
    seen = np.ones(len(history)) / max(1, len(history))
    return np.vstack([history, own]), np.append(seen, weights)


def _spread(prices: Floats, weights: Floats) -> list[int]:
    """A systematic sample, in which a row's chance goes with what reserves could earn there."""
    if len(prices) <= MOST_PRICES:
        return list(range(len(prices)))
    order = np.argsort(prices[:, 0], kind="stable")
    stake = np.sqrt(weights * prices[:, 1:].sum(axis=1))[order].cumsum()
    marks = (np.arange(MOST_PRICES) + 0.5) / MOST_PRICES * stake[-1]
    return sorted(set(order[np.searchsorted(stake, marks)].tolist()))


def _earned(plan: Plan, prices: Floats) -> Floats:
    """$/h at each row of prices, at the best point of the plan's curve."""
    curve = plan.curve
    best = np.searchsorted(curve.slopes, prices[:, 0])
    reserve = prices[:, 1:] @ [plan.up_mw, plan.down_mw]
    return np.asarray(prices[:, 0] * curve.mw[best] - curve.cost[best] + reserve)


def _best(earned: Floats, weights: Floats, count: int, start: Sequence[int] = ()) -> list[int]:
    """The rows that add most to the first: chosen greedily, and then swapped while that gains."""
    chosen = list(start)
    for _ in range(4 * count):
        chosen = chosen[1:] if len(chosen) == count else chosen
        gains = (earned - earned[[0, *chosen]].max(axis=0)).clip(min=0) @ weights
        if gains.max() <= 1e-12:
            break
        chosen.append(int(gains.argmax()))
    return sorted(chosen)
