"""Newton's method on the duals, for quadratic costs.

At given duals, a block with curvature has one best quantity, so the rows' residuals are a
piecewise-linear function of the duals, and Newton's method finds its zero exactly. A block with no
curvature is lent a little about its last quantity (the proximal point method), less each time.
"""

import numpy as np
from scipy.linalg.lapack import dposv

from gridseam.arrays import Floats
from gridseam_iso.market.solvers.programme import Programme, Solution

_FEASIBLE_MW = 2e-8
_SAME_PRICE = 1e-9
_LEAST_LENT = 1e-9
_MOST_STEPS = 3000
_HOPELESS_PRICE = 1e9


def solve_quadratic(programme: Programme, start: Solution, lent: float = 1e-2) -> Solution | None:
    """The optimum, or None if none was found, which suggests that no dispatch meets the rows."""
    blocks = programme.with_slacks
    values = np.concatenate([start.mw, programme.activity(start.mw)])
    values, duals, steps = values.clip(blocks.lower, blocks.upper), start.duals.copy(), 0
    while True:
        borrowed, centre = np.maximum(lent - blocks.curvature, 0.0), values
        slope = 1 / (blocks.curvature + borrowed)
        gain = programme.worth_with_slacks(duals) - blocks.marginal_cost(centre)
        # The quantity that each block would choose if it had no bounds.
        wish = centre + slope * gain
        while True:
            values = wish.clip(blocks.lower, blocks.upper)
            residual = programme.residual(values)
            steps += 1
            if steps > _MOST_STEPS or abs(duals).max() > _HOPELESS_PRICE:
                return None
            if abs(residual).max() <= _FEASIBLE_MW:
                break
            direction = _direction(programme, slope * (values == wish), residual)
            rise = programme.worth_with_slacks(direction)
            length = _length(programme, wish, slope, rise, -direction @ residual)
            if length is None:
                return None
            duals += length * direction
            wish += length * slope * rise
        if abs(borrowed * (values - centre)).max() <= _SAME_PRICE:
            count = len(programme.blocks)
            held = (values != wish)[count:] | (programme.lower == programme.upper)
            return Solution(values[:count], duals * held, start.marginal[:0], held)
        lent = max(lent / 30, _LEAST_LENT)


def _direction(programme: Programme, slope: Floats, residual: Floats) -> Floats:
    count = len(programme.blocks)
    by_site = np.bincount(programme.blocks.site, slope[:count], programme.rows.shape[1])
    sites = by_site.nonzero()[0]
    scaled = programme.rows.take(sites, axis=1) * np.sqrt(by_site[sites])
    hessian = scaled @ scaled.T
    # Rows may depend on one another, and a row may have no block within its bounds.
    diagonal = hessian.diagonal() + slope[count:]
    np.fill_diagonal(hessian, diagonal * (1 + 1e-12) + 1e-9)
    direction: Floats = dposv(hessian.T, -residual, overwrite_a=True)[1]
    return direction


def _length(
    programme: Programme, wish: Floats, slope: Floats, rise: Floats, needed: float
) -> float | None:
    """The step at which the blocks have answered the rise in their prices by `needed`."""
    blocks, speed = programme.with_slacks, slope * rise
    moving = np.where(rise > 0, wish < blocks.upper, (rise < 0) & (wish > blocks.lower))
    lower, upper, wish, speed, rise = (
        values[moving] for values in (blocks.lower, blocks.upper, wish, speed, rise)
    )
    before = wish.clip(lower, upper)

    def answer(length: float) -> float:
        return float(rise @ (np.minimum(np.maximum(wish + length * speed, lower), upper) - before))

    whole = answer(1.0)
    if abs(whole - needed) <= 1e-4 * needed:
        return 1.0
    kinks = np.concatenate([(lower - wish) / speed, (upper - wish) / speed, [0.0]])
    kinks = np.sort(kinks[kinks >= 0])
    low, high = 0, len(kinks) - 1
    at_low, at_high = 0.0, answer(kinks[high])
    if at_high < needed:
        # Even with every block at its bound the rows are not met, unless rounding is to blame.
        return float(kinks[high]) if at_high > needed * (1 - 1e-6) else None
    while high - low > 1:
        middle = (low + high) // 2
        if (found := answer(kinks[middle])) < needed:
            low, at_low = middle, found
        else:
            high, at_high = middle, found
    return float(kinks[low] + (kinks[high] - kinks[low]) * (needed - at_low) / (at_high - at_low))
