"""Which plans each hour bids: those that lie nearest to the feeder's optima at likely prices.

A plan is here a *position* for each store, from -1 (giving all that it can) to 1 (taking all).
A blend of plans reaches a position between them at no loss, unless a limit starts to bind on the
way. So an optimum that no limit shapes counts as the corners that it blends, and any other as
itself.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from gridseam.arrays import Flags, Floats
from gridseam.errors import SolveError
from gridseam_dso.market.day.hours import TiedDay
from gridseam_dso.market.day.programme import DayProgramme, Horizon
from gridseam_dso.market.day.stores import Stores
from gridseam_dso.market.problem import FeederProblem

CUTS = 0.1, 0.5, 0.9
"""The corners of a position: each store is at its end if it goes farther than this, else idle."""
OTHER_HOURS = 0.1
"""What an optimum counts for in a distant hour of the day, against 1 in its own."""
NEAR_HOURS = 2.0
MOST_CANDIDATES = 200


def optima_at(day: TiedDay, lmp: Floats, reserve_prices: Floats) -> tuple[Floats, Flags]:
    """(days, hours, columns): the best dispatch at each day's prices, and what limits shape.

    The columns are the blocks, and then any reserves.
    """
    problems: Sequence[FeederProblem] = [day.linear(at) for at in range(len(day.hours))]
    problems = day.reserves.problems(problems) if day.reserves else problems
    programme = DayProgramme(problems, Horizon(day.lengths, lmp[0], (day.reserves or day).energy))
    columns, shaped = [], []
    for prices, of_reserves in zip(lmp, reserve_prices, strict=True):
        programme.reprice(prices, day.reserves.paid(of_reserves) if day.reserves else 0.0)
        if (optima := programme.solve()) is None:
            raise SolveError("the solver found no dispatch for the day")
        columns.append([optimum.mw for optimum in optima])
        for problem, optimum, price in zip(problems, optima, prices, strict=True):
            rows = problem.rows(optimum.limits)
            shaped.append(abs(optimum.duals @ rows - price * rows[0]) > 1e-6)
    return np.array(columns), np.reshape(shaped, np.shape(columns))


def ranked(
    stores: Stores, columns: Floats, shaped: Flags, weights: Floats
) -> list[Iterator[Floats]]:
    """For each hour, plans as the stores' MWh an hour and then the reserves, the best first."""
    day, hours = stores.day, range(len(stores.least))
    if not stores.bounds and not day.reserves:
        return [iter(()) for _ in hours]
    mw, held = np.split(columns, [len(day.energy.tied)], axis=2)
    shaped, count = shaped[..., : mw.shape[2]], len(stores.bounds)
    rest = np.zeros_like(stores.least).clip(stores.least, stores.most)
    down, up = rest - stores.least, stores.most - rest
    is_shared, of_blocks = (stores.shares > 0).sum(axis=0) > 1, stores.of_blocks

    def position(at: int, dispatch: Floats) -> Floats:
        move = stores.rates(at, dispatch) - rest[at]
        return np.asarray(move / np.where(move > 0, up[at], down[at]).clip(min=1e-9)).clip(-1, 1)

    corners = np.zeros((len(hours), len(CUTS), len(mw), count + held.shape[2]))
    for at in hours:
        blocks = day.posed[at].blocks
        move, is_free = mw[:, at] - blocks.idle, shaped[:, at] @ of_blocks == 0
        whole = np.where(move > 0, blocks.upper, blocks.lower) - blocks.idle
        exact = position(at, mw[:, at])
        for nth, cut in enumerate(CUTS):
            by_block = position(at, blocks.idle + whole * (abs(move) > cut * abs(whole)))
            by_store = np.sign(exact) * (abs(exact) > cut)
            corner = np.where(is_free, np.where(is_shared, by_store, by_block), exact)
            corners[at, nth] = np.hstack([corner.round(3), held[:, at].round(9)])
    found, which = np.unique(np.vstack([*np.vstack([*corners])]) + 0.0, axis=0, return_inverse=True)
    positions, reserves = np.split(found, [count], axis=1)
    tally = np.tile(weights, len(CUTS))
    counts = [np.bincount(own, tally, len(found)) for own in which.reshape(len(hours), -1)]
    clock = day.lengths.cumsum()

    def in_hour(at: int) -> Iterator[Floats]:
        nearness = OTHER_HOURS + np.exp(-abs(clock - clock[at]) / NEAR_HOURS)
        rates = rest[at] + positions * np.where(positions > 0, up[at], down[at])
        ends = [stores.rates(at, day.safe[at].mw), stores.least[at], stores.most[at], rest[at]]
        first = np.pad(ends, [(0, 0), (0, held.shape[2])])
        yield from first[1:]
        yield from _medoids(np.hstack([rates, reserves]), nearness @ counts, first)

    return [in_hour(at) for at in hours]


def _medoids(points: Floats, weights: Floats, chosen: Floats) -> Iterator[Floats]:
    """Again and again, the point that most shortens the way from all to their nearest chosen."""
    from scipy.spatial.distance import cdist

    left = cdist(points, chosen, "cityblock").min(axis=1)
    kept = np.argsort(-weights * left, kind="stable")[:MOST_CANDIDATES]
    points, weights, left = points[kept], weights[kept], left[kept]
    apart = cdist(points, points, "cityblock")
    while (gains := (left - apart).clip(min=0) @ weights).max() > 1e-9:
        yield points[best := gains.argmax()]
        left = np.minimum(left, apart[best])
