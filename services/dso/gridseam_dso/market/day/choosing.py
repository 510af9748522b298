"""Which plans each hour bids: those that lie nearest to the feeder's optima at likely prices.

A plan is here a *position* for each store, from -1 (giving all that it can) to 1 (taking all).
A blend of plans reaches a position between them at no loss, unless a limit starts to bind on the
way. So an optimum that no limit shapes counts as the corners that it blends, and any other as
itself.
"""

from collections.abc import Iterator
from dataclasses import replace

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


def linear(day: TiedDay, at: int) -> FeederProblem:
    """An hour's problem. Under `ac`, the one that is exact at the safe dispatch."""
    return replace(day.safe[at].priced, blocks=day.posed[at].problem.blocks)


def optima_at(day: TiedDay, lmp: Floats) -> tuple[Floats, Flags]:
    """(days, hours, blocks): the best dispatch at each day's prices, and what limits shape."""
    problems = [linear(day, at) for at in range(len(day.hours))]
    programme = DayProgramme(problems, Horizon(day.lengths, lmp[0], day.energy))
    mw, shaped = [], []
    for prices in lmp:
        programme.reprice(prices)
        if (optima := programme.solve()) is None:
            raise SolveError("the solver found no dispatch for the day")
        mw.append([optimum.mw for optimum in optima])
        for problem, optimum, price in zip(problems, optima, prices, strict=True):
            rows = problem.rows(optimum.limits)
            shaped.append(abs(optimum.duals @ rows - price * rows[0]) > 1e-6)
    return np.array(mw), np.reshape(shaped, np.shape(mw))


def ranked(stores: Stores, mw: Floats, shaped: Flags, weights: Floats) -> list[Iterator[Floats]]:
    """For each hour, the stores' MWh an hour in one plan after another, the most useful first."""
    day, hours = stores.day, range(len(stores.least))
    rest = np.zeros_like(stores.least).clip(stores.least, stores.most)
    down, up = rest - stores.least, stores.most - rest
    is_shared, of_blocks = (stores.shares > 0).sum(axis=0) > 1, stores.of_blocks

    def position(at: int, dispatch: Floats) -> Floats:
        move = stores.rates(at, dispatch) - rest[at]
        return (move / np.where(move > 0, up[at], down[at]).clip(min=1e-9)).clip(-1, 1)

    corners = np.zeros((len(hours), len(CUTS), len(mw), len(stores.bounds)))
    for at in hours:
        blocks = day.posed[at].blocks
        move, is_free = mw[:, at] - blocks.idle, shaped[:, at] @ of_blocks == 0
        whole = np.where(move > 0, blocks.upper, blocks.lower) - blocks.idle
        exact = position(at, mw[:, at])
        for nth, cut in enumerate(CUTS):
            by_block = position(at, blocks.idle + whole * (abs(move) > cut * abs(whole)))
            by_store = np.sign(exact) * (abs(exact) > cut)
            corners[at, nth] = np.where(is_free, np.where(is_shared, by_store, by_block), exact)
    found, which = np.unique(
        corners.reshape(-1, corners.shape[3]).round(3) + 0.0, axis=0, return_inverse=True
    )
    tally = np.tile(weights, len(CUTS))
    counts = [np.bincount(own, tally, len(found)) for own in which.reshape(len(hours), -1)]
    clock = day.lengths.cumsum()

    def in_hour(at: int) -> Iterator[Floats]:
        nearness = OTHER_HOURS + np.exp(-abs(clock - clock[at]) / NEAR_HOURS)
        rates = rest[at] + found * np.where(found > 0, up[at], down[at])
        first = [stores.rates(at, day.safe[at].mw), stores.least[at], stores.most[at], rest[at]]
        yield from first[1:]
        yield from _medoids(rates, nearness @ counts, np.array(first))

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
