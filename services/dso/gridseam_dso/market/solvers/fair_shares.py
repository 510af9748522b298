"""Proportional fairness (Kelly, 1997): the shares with the greatest sum of logarithms.

Nobody can then gain some percent without the others losing as many percent in all.
"""

import numpy as np
from scipy import linalg

from gridseam.arrays import Floats
from gridseam.errors import SolveError

NEGLIGIBLE = 1e-10
"""A claim that would use less of a row than this, in the row's unit, does not use it."""
GAP = 1e-9
MOST_STEPS = 100


def fair_shares(uses: Floats, room: Floats, claims: Floats) -> Floats:
    """Maximise `sum(log(x))` with `uses @ x <= room` and `0 <= x <= claims`.

    No use is negative. A claim on a row with no room gets nothing, and leaves the sum.
    """
    uses = uses * claims
    uses[uses < NEGLIGIBLE] = 0.0
    is_full = room < NEGLIGIBLE
    shares = np.where(uses[is_full].any(axis=0), 0.0, 1.0)
    is_short = ~is_full & (uses @ shares > room)
    if is_short.any():
        rivals = (shares > 0) & uses[is_short].any(axis=0)
        shares[rivals] = _interior_point(uses[np.ix_(is_short, rivals)] / room[is_short, None])
    return shares * claims


def _interior_point(uses: Floats) -> Floats:
    """For `uses @ x <= 1` and `x <= 1`, by a primal-dual method.

    The rows are few and dense, so each step is one Cholesky factorisation of their order. On the
    IEEE 8500 feeder that is many times quicker than a sparse conic solver.
    """
    rows = len(uses)
    x = 0.5 / np.maximum((uses * (uses > 0).sum(axis=1, keepdims=True)).max(axis=0), 1)
    slack = np.append(1 - uses @ x, 1 - x)
    duals, centring = 1 / slack, 0.3
    for _ in range(MOST_STEPS):
        worth = duals[:rows] @ uses + duals[rows:]
        gap = float(duals @ slack) / len(slack)
        if gap < GAP and abs(x * worth - 1).max() < 1e-6:
            break
        # Newton's step towards x * worth == 1 and duals * slack == centring * gap.
        aim = centring * gap / duals - slack
        give = 1 / (worth / x + duals[rows:] / slack[rows:])
        pull = 1 / x - worth - aim[rows:] * duals[rows:] / slack[rows:]
        scaled = uses * np.sqrt(give)
        normal = scaled @ scaled.T
        normal[np.diag_indices(rows)] *= 1 + 1e-13
        normal[np.diag_indices(rows)] += slack[:rows] / duals[:rows]
        on_rows = linalg.cho_solve(linalg.cho_factor(normal), uses @ (give * pull) + aim[:rows])
        step = give * (pull - on_rows @ uses)
        on_slack = -np.append(uses @ step, step)
        on_duals = np.append(on_rows, (aim[rows:] + step) * duals[rows:] / slack[rows:])
        shrinking = -min((step / x).min(), (on_slack / slack).min(), (on_duals / duals).min())
        length = 0.99 / max(shrinking, 0.99)
        x, slack, duals = x + length * step, slack + length * on_slack, duals + length * on_duals
        centring = max(0.03, (1 - length) ** 2)
    else:
        raise SolveError("the sharing of the feeder's room did not converge")
    shares: Floats = np.where(x > 1 - 1e-7, 1.0, x)
    return shares
