"""A day's bid: for each hour a few plans, each with the exact curve of everything else."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np
from scipy import sparse

from gridseam.arrays import Floats
from gridseam.contracts.exchange import MAX_PLANS
from gridseam.curves import Curve
from gridseam.errors import InputError, SolveError
from gridseam.files.prices import Prices
from gridseam.plans import DayBid, Plan
from gridseam.shortening import shorten
from gridseam_dso.market.ac import AcMarket
from gridseam_dso.market.bidding import bid
from gridseam_dso.market.day.choosing import linear, optima_at, ranked
from gridseam_dso.market.day.hours import Hour, TiedDay
from gridseam_dso.market.day.scenarios import scenarios
from gridseam_dso.market.day.stores import Stores
from gridseam_dso.market.limits.relaxation import relaxed_limits
from gridseam_dso.market.lossless import LosslessMarket
from gridseam_dso.market.problem import FeederProblem
from gridseam_dso.market.results import RelaxedLimit
from gridseam_dso.market.solvers.highs import HighsSolver

PLANS = 16
RETREATS = 1 - 1e-6, 0.97, 0.85, 0.5
"""The shares of the way to a limit that are tried. Under `ac` that limit is only an estimate."""


@dataclass(frozen=True, eq=False)
class FeederDayBid(DayBid):
    relaxed_limits: tuple[tuple[RelaxedLimit, ...], ...]
    """For each hour. They stay with the DSO."""


def bid_day(
    hours: Sequence[Hour],
    prices: Prices | None = None,
    plans: int = PLANS,
    *,
    progress: Callable[[float], object] | None = None,
) -> FeederDayBid:
    """The feeder's one bid for a day, with at most `plans` plans in each hour.

    The plans are chosen from those `prices` that end before the day starts, and from the spread
    of the offers' own. With no managed battery or daily limit, each hour has its ordinary bid.
    `progress` is called with the share of the work that is done, which rises to 1.
    """
    if not 1 <= plans <= MAX_PLANS:
        raise InputError.at("plans", f"must lie between 1 and {MAX_PLANS}, not {plans}")
    report, made = progress or (lambda share: None), []
    if (day := TiedDay.of(hours)) is None:
        return _untied(hours, report)

    lmp, weights = scenarios(hours, prices)
    mw, shaped = optima_at(day, lmp)
    stores = Stores.of(day, mw)
    curves: dict[object, dict[bytes, tuple[Floats, Curve] | None]] = {}
    for at, wanted in enumerate(ranked(stores, mw, shaped, weights)):
        key = hours[at].inputs, day.safe[at].mw.tobytes(), day.posed[at].problem.lower.tobytes()
        found = _plans(stores, at, islice(wanted, 2 * plans), curves.setdefault(key, {}))
        made.append(tuple(islice(found, plans)))
        report(len(made) / len(hours))
    relaxed = tuple(relaxed_limits(posed.problem) for posed in day.posed)
    return FeederDayBid(stores.bounds, tuple(made), relaxed)


def _untied(hours: Sequence[Hour], report: Callable[[float], object]) -> FeederDayBid:
    distinct, known = {hour.inputs: hour for hour in hours}, {}
    for key, hour in distinct.items():
        known[key] = bid(hour.feeder, hour.offers, hour.rules)
        report(len(known) / len(distinct))
    bids = [known[hour.inputs] for hour in hours]
    plans = tuple((Plan(each.curve),) for each in bids)
    return FeederDayBid((), plans, tuple(each.relaxed_limits for each in bids))


def _plans(
    stores: Stores,
    at: int,
    wanted: Iterator[Floats],
    known: dict[bytes, tuple[Floats, Curve] | None],
) -> Iterator[Plan]:
    """The safe plan, and then each wanted one that differs. `known` serves hours that are alike."""
    day, seen = stores.day, set()
    safe, posed = day.safe[at], day.posed[at]
    if b"" not in known:
        cost = posed.problem.blocks.price @ safe.mw + posed.fixed_cost
        alone = Curve(np.array([safe.export_mw]), np.array([cost]))
        known[b""] = safe.mw, _curve(day, at, safe.mw) or alone

    def solved() -> Iterator[tuple[Floats, Curve] | None]:
        yield known[b""]
        for rates in wanted:
            if (key := rates.round(9).tobytes()) not in known:
                known[key] = _within_limits(stores, at, stores.dispatch(at, rates))
            yield known[key]

    for mw, curve in filter(None, solved()):
        stored = stores.rates(at, mw) * day.hours[at].hours
        if (name := (stored.round(6) + 0.0).tobytes()) not in seen:
            seen.add(name)
            yield Plan(curve, tuple((stored.round(12) + 0.0).tolist()))


def _within_limits(stores: Stores, at: int, mw: Floats) -> tuple[Floats, Curve] | None:
    """The plan with its curve. Where the feeder cannot carry it, stores go as far as they can."""
    day, safe = stores.day, stores.day.safe[at].mw
    if abs(mw - safe).max() < 1e-9:
        return None
    if not day.idle and (curve := _curve(day, at, mw)):
        return mw, curve
    moves = stores.of_blocks * (mw - safe)[:, None]
    reach = _reach(_pinned(linear(day, at), day, safe), moves)
    for retreat in RETREATS:
        is_whole = (reach > 1 - 1e-9) & (reach.min() > 1 - 1e-9) & (retreat == RETREATS[0])
        nearer = safe + moves @ np.where(is_whole, 1.0, retreat * reach)
        if curve := _curve(day, at, nearer):
            return nearer, curve
    return None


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
    found = solver.solve(wider.price, 0.0)
    return found.mw[-count:] if found else np.zeros(count)


def _pinned(problem: FeederProblem, day: TiedDay, mw: Floats) -> FeederProblem:
    blocks = problem.blocks
    lower, upper = np.where(day.energy.tied, mw, [blocks.lower, blocks.upper])
    return replace(problem, blocks=replace(blocks, lower=lower, upper=upper))


def _curve(day: TiedDay, at: int, mw: Floats) -> Curve | None:
    """With the tied blocks at these MW. None if no dispatch then keeps the limits."""
    hour, posed = day.hours[at], day.posed[at]
    problem, kind = _pinned(posed.problem, day, mw), AcMarket if day.idle else LosslessMarket
    try:
        market = kind(hour.feeder, (), hour.rules, problem.blocks, problem)
        curve = market.curve(lambda share: None)[0]
    except SolveError:
        return None
    curve = Curve(curve.mw, curve.cost + posed.fixed_cost)
    return shorten(curve, most)[0] if (most := hour.rules.max_segments) else curve
