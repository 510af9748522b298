"""Of the cheapest dispatches, the one in which tied blocks share pro rata.

It has the least sum of `width * (share of the block taken)**2`. That gives equal shares wherever
the grid allows them, and it is unique, so the order of the offers does not matter.
"""

from dataclasses import replace

import numpy as np

from gridseam.arrays import Flags
from gridseam_iso.market.blocks import Blocks, DenseForm, Solution, columns_of, null_space
from gridseam_iso.market.quadratic import solve_quadratic
from gridseam_iso.market.sced import Sced

SAME_PRICE = 1e-7
_SCALE = 1e3
"""The price of a full block in the sharing problem, which sets how many digits a share gets."""


def share_ties(sced: Sced, solution: Solution, dc_lines: slice) -> Solution:
    form, mw = sced.form, solution.mw
    blocks = form.blocks
    at_price = abs(blocks.price - form.worth(solution.duals)) <= SAME_PRICE
    tied = np.flatnonzero(at_price & (blocks.curvature == 0) & (blocks.upper > blocks.lower))
    pinned = _pinned(form, solution)
    if len(tied) <= pinned.sum():
        rows = form.at(blocks.site[tied])[pinned]
        if not null_space(rows).size:
            return solution

    # The unknowns are changes from `mw`. An offer's share counts from its minimum, and a DC
    # line's from rest.
    origin = blocks.lower.copy()
    origin[dc_lines] = 0.0
    lower, upper = blocks.lower[tied] - mw[tied], blocks.upper[tied] - mw[tied]
    curvature = _SCALE / (upper - lower)
    price = curvature * (mw - origin)[tied]
    changes = Solution(np.zeros(0), np.zeros(0))
    while True:
        sites, site = np.unique(form.blocks.site[tied], return_inverse=True)
        solution = solution.extended(form)
        mw, free = solution.mw, ~_pinned(form, solution)
        sharing = DenseForm(
            Blocks(site, lower, upper, price, curvature),
            columns_of(form.rows, sites),
            form.lower * free,
            np.maximum(form.upper - form.activity(mw), 0.0) * free,
        )
        changes = solve_quadratic(sharing, changes.extended(sharing))
        shared = mw.copy()
        shared[tied] = (mw[tied] + changes.mw).clip(blocks.lower[tied], blocks.upper[tied])
        broken = sced.broken(shared)
        if not len(broken):
            return replace(solution, mw=shared)
        kept = sced.drop_idle((changes.duals != 0) | ~free)
        solution, changes = solution.on_rows(kept), changes.on_rows(kept)
        sced.add(broken, shared)
        form = sced.form


def _pinned(form: DenseForm, solution: Solution) -> Flags:
    """The balances and the limits with a price, which every cheapest dispatch reaches."""
    pinned: Flags = (abs(solution.duals) > SAME_PRICE) | (form.lower == form.upper)
    return pinned
