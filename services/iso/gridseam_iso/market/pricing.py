"""Of the duals that support a dispatch, the ones that are published.

First the shadow prices of limits and of reserves' rows take the least sum of squares. Then each
island's price level is the lowest that supports the dispatch, which is the price of the last MW
taken. If there is no lowest it is the highest, and if nothing in the island can move it is zero.
"""

import numpy as np
from scipy.linalg import solve_triangular

from gridseam.arrays import Floats
from gridseam.errors import SolveError
from gridseam.projection import nearest_point
from gridseam_iso.market.blocks import DenseForm, Solution, null_space
from gridseam_iso.market.sced import AT_LIMIT_MW, Sced

AT_BOUND_MW = 1e-7
_LEVEL_WEIGHT = 1e-3
_NO_EFFECT = 1e-9


def choose_duals(sced: Sced, solution: Solution) -> Floats:
    """A dual for each of the SCED's rows, given any duals that support the dispatch."""
    sced.add_reached(solution.mw)
    form, balances = sced.form, len(sced.islands)
    solution = solution.extended(form)
    mw = solution.mw
    reached = form.activity(mw) >= form.upper - AT_LIMIT_MW
    reached[:balances] = True
    duals = solution.duals * reached

    blocks = form.blocks
    between = (mw > blocks.lower + AT_BOUND_MW) & (mw < blocks.upper - AT_BOUND_MW)
    # The duals may move only in ways that keep the marginal blocks' reduced costs at zero.
    freedom = null_space(form.at(np.unique(blocks.site[between]))[reached].T)
    if freedom.size:
        directions = np.zeros((len(reached), freedom.shape[1]))
        directions[reached] = freedom
        # The level's small weight only keeps a step unique; a second step undoes its pull.
        for _ in range(2 if abs(freedom[:balances]).max() > _NO_EFFECT else 1):
            duals = duals + _least_squares_step(form, mw, duals, directions, balances)
        duals[:balances] += _level_step(form, mw, duals, balances)
    duals[balances:] = np.minimum(duals[balances:], 0.0)
    return duals


def _least_squares_step(
    form: DenseForm, mw: Floats, duals: Floats, directions: Floats, balances: int
) -> Floats:
    if not duals[balances:].any():
        return np.zeros(len(duals))
    weights = np.where(np.arange(len(duals)) < balances, _LEVEL_WEIGHT, 1.0)
    orthonormal, triangle = np.linalg.qr(weights[:, None] * directions)
    directions = solve_triangular(triangle, directions.T, trans="T").T
    rows, room = _room(form, mw, duals, directions)
    rows = np.vstack([rows, directions[balances:]])
    room = np.concatenate([room, np.maximum(-duals[balances:], 0.0)])
    return directions @ _nearest(-duals[balances:] @ orthonormal[balances:], rows, room)


def _level_step(form: DenseForm, mw: Floats, duals: Floats, balances: int) -> Floats:
    rows, room = _room(form, mw, duals, np.eye(len(duals), balances))
    # A DC line ties two islands' levels together. Each aims for what its own offers ask.
    own = (abs(rows) > _NO_EFFECT).sum(axis=1) == 1
    level = abs(rows[own]).argmax(axis=1)
    effect = rows[own, level]
    lowest, highest = np.full(balances, -np.inf), np.full(balances, np.inf)
    np.maximum.at(lowest, level[effect < 0], (room[own] / effect)[effect < 0])
    np.minimum.at(highest, level[effect > 0], (room[own] / effect)[effect > 0])
    otherwise = np.where(np.isfinite(highest), highest, -duals[:balances])
    return _nearest(np.where(np.isfinite(lowest), lowest, otherwise), rows, room)


def _room(form: DenseForm, mw: Floats, duals: Floats, directions: Floats) -> tuple[Floats, Floats]:
    """Bounds `rows @ step <= room` that keep each reduced cost on the right side of zero."""
    blocks = form.blocks
    reduced_cost = blocks.marginal_cost(mw) - form.worth(duals)
    can_rise, can_fall = mw < blocks.upper - AT_BOUND_MW, mw > blocks.lower + AT_BOUND_MW
    room = np.full((2, form.rows.shape[1]), np.inf)
    np.minimum.at(room[0], blocks.site[can_rise], reduced_cost[can_rise])
    np.minimum.at(room[1], blocks.site[can_fall], -reduced_cost[can_fall])
    way, site = np.nonzero(np.isfinite(room))
    rows: Floats = (directions.T @ form.rows).T[site] * (1 - 2 * way)[:, None]
    return rows, np.maximum(room[way, site], 0.0)


def _nearest(aim: Floats, rows: Floats, room: Floats) -> Floats:
    """The step nearest to `aim` with `rows @ step <= room`. A step of zero always has room."""
    felt = abs(rows).max(axis=1) > _NO_EFFECT
    rows, room = rows[felt], room[felt]
    step, used = aim, np.zeros(len(rows), dtype=bool)
    size, free = max(1.0, abs(aim).max()), np.full(len(aim), np.inf)
    while len(blocking := np.flatnonzero((rows @ step > room + 1e-9) & ~used)):
        # Those met first on the way from zero are the likeliest to hold.
        used[blocking[np.argsort(room[blocking] / (rows[blocking] @ step))[: 10 + len(aim)]]] = True
        upper = (room[used] - rows[used] @ aim) / size
        change = nearest_point(np.ones(len(aim)), -free, free, rows[used], upper - np.inf, upper)
        if change is None:
            raise SolveError("no prices were found that support the dispatch")
        step = aim + size * change
    return step
