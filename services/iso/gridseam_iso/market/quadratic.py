"""A semismooth Newton method on the duals, for quadratic costs.

At given duals, a block with curvature has one best quantity, so the rows' residuals are a
piecewise-linear function of the duals, and Newton's method finds its zero exactly. A linear cost
has no such answer, so the proximal point method adds a small quadratic term about the last one.

HiGHS and Clarabel are too slow on dense PTDF rows: `docs/clearing.md` has the measurement.
"""

import numpy as np
from scipy.linalg.lapack import dposv

from gridseam.arrays import Floats
from gridseam.errors import SolveError
from gridseam_iso.market.blocks import Blocks, DenseForm, Solution

_FEASIBLE_MW = 2e-8
_SAME_PRICE = 1e-9
_FIRST_LENT = 1e-4
_LEAST_LENT = 1e-9
_MOST_STEPS = 20_000


def solve_quadratic(form: DenseForm, start: Solution) -> Solution:
    """The optimum of a programme that is known to have one."""
    # Each row gets a slack: a block that costs nothing and equals the row's activity.
    count, free = len(form.blocks), np.zeros(len(form.upper))
    slacks = Blocks(np.arange(len(free)), form.lower, form.upper, free, free)
    blocks = Blocks.joined([form.blocks, slacks])

    def worth(duals: Floats) -> Floats:
        return np.concatenate([form.worth(duals), -duals])

    def chosen(wish: Floats) -> tuple[Floats, Floats]:
        """The wished quantities within their bounds, and the rows' residuals."""
        values = np.minimum(np.maximum(wish, blocks.lower), blocks.upper)
        return values, form.activity(values[:count]) - values[count:]

    values = np.concatenate([start.mw, form.activity(start.mw)])
    values, duals = values.clip(blocks.lower, blocks.upper), start.duals
    lent, steps = _FIRST_LENT, iter(range(_MOST_STEPS))
    for _ in steps:
        borrowed, centre = np.maximum(lent - blocks.curvature, 0.0), values
        slope = 1 / (blocks.curvature + borrowed)
        # The quantity that each block would choose if it had no bounds.
        wish = centre + slope * (worth(duals) - blocks.marginal_cost(centre))
        values, residual = chosen(wish)
        while abs(residual).max() > _FEASIBLE_MW and next(steps, None):
            direction = _direction(form, slope * (values == wish), residual)
            rise = worth(direction)
            speed, needed, length = slope * rise, -float(direction @ residual), 1.0
            after, left = chosen(wish + speed)
            if abs(left).max() > abs(residual).max() / 4 or rise @ (after - values) > 1.5 * needed:
                length = _best_length(blocks, wish, speed, rise, needed)
                after, left = chosen(wish + length * speed)
            duals, wish = duals + length * direction, wish + length * speed
            values, residual = after, left
        if (
            abs(residual).max() <= _FEASIBLE_MW
            and abs(borrowed * (values - centre)).max() <= _SAME_PRICE
        ):
            held = (values != wish)[count:] | (form.lower == form.upper)
            return Solution(values[:count], duals * held)
        lent = max(lent / 10, _LEAST_LENT)
    raise SolveError("Newton's method did not converge")


def _direction(form: DenseForm, slope: Floats, residual: Floats) -> Floats:
    count = len(form.blocks)
    by_site = np.bincount(form.blocks.site, slope[:count], form.rows.shape[1])
    sites = by_site.nonzero()[0]
    scaled = form.at(sites) * np.sqrt(by_site[sites])
    hessian = scaled @ scaled.T
    # Rows may depend on one another, and a row may have no block within its bounds.
    diagonal = hessian.diagonal() + slope[count:]
    np.fill_diagonal(hessian, diagonal * (1 + 1e-12) + 1e-9)
    direction: Floats = dposv(hessian.T, -residual, overwrite_a=True)[1]
    return direction


def _best_length(blocks: Blocks, wish: Floats, speed: Floats, rise: Floats, needed: float) -> float:
    """Exact line search: the step at which `rise @ (change in MW)` comes to `needed`."""
    moving = np.where(rise > 0, wish < blocks.upper, (rise < 0) & (wish > blocks.lower))
    lower, upper, wish, speed, rise = (
        values[moving] for values in (blocks.lower, blocks.upper, wish, speed, rise)
    )
    before = wish.clip(lower, upper)

    def answer(length: float) -> float:
        return float(rise @ (np.minimum(np.maximum(wish + length * speed, lower), upper) - before))

    kinks = np.concatenate([(lower - wish) / speed, (upper - wish) / speed, [0.0]])
    kinks = np.sort(kinks[kinks >= 0])
    low, high = 0, len(kinks) - 1
    at_low, at_high = 0.0, answer(kinks[high])
    if not 0 < needed < at_high:
        return float(kinks[high]) if needed > 0 else 0.0
    while high - low > 1:
        middle = (low + high) // 2
        if (found := answer(kinks[middle])) < needed:
            low, at_low = middle, found
        else:
            high, at_high = middle, found
    return float(kinks[low] + (kinks[high] - kinks[low]) * (needed - at_low) / (at_high - at_low))
