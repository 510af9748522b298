"""A bid as a table of price and MW steps, for an ISO that does not run gridseam.

Each step is a chord of the convex bid between two multiples of the resolution. So every MW in it
can be delivered, prices never fall, and whatever is taken costs no more than the steps ask.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from gridseam.arrays import Floats
from gridseam.contracts.outside import OutsideTerms, Step, StepTable
from gridseam.curves import SAME_MW, SAME_SLOPE, Curve
from gridseam.files.prices import Prices
from gridseam.shortening import shorten
from gridseam_dso.market.results import Bid


def step_table(
    bid: Bid, terms: OutsideTerms, *, prices: Prices | ArrayLike | None = None
) -> StepTable:
    """The bid within an outside market's terms, with what they made it give up.

    Where there are too many steps, those kept lose least at `prices`, or else err least.
    """
    curve = bid.curve
    least, most = float(curve.mw[0]), float(curve.mw[-1])
    on_grid = _multiples_near_breakpoints(curve, terms.resolution_mw)
    if len(on_grid) < 2:
        cause = f"its range, {least:g} to {most:g} MW, holds no step of {terms.resolution_mw:g} MW"
        return _not_offered(bid, cause)
    mw = on_grid[: 1 + np.count_nonzero(_prices(curve, on_grid, terms) <= terms.price_cap)]
    above_cap = on_grid[-1] - mw[-1]
    capped = f"{above_cap:g} MW cost more than the cap of {terms.price_cap:g} $/MWh"
    if len(mw) < 2:
        return _not_offered(bid, capped)
    if (size := mw[-1] - mw[0]) < (needed := max(terms.min_bid_mw, terms.min_step_mw)) - SAME_MW:
        cause = f"it can offer {size:g} MW, and the minimum is {needed:g} MW"
        return _not_offered(bid, f"{cause}; {capped}" if above_cap else cause)

    mw = _wide_enough(_distinct(curve, mw, terms), terms.min_step_mw)
    sample = (prices.lmp, prices.hours) if isinstance(prices, Prices) else (prices, None)
    mw = shorten(_asked(curve, mw, terms), terms.max_segments, *sample)[0].mw
    mw = _distinct(curve, mw, terms)
    asked, inside = _asked(curve, mw, terms), np.clip(curve.mw, mw[0], mw[-1])
    overstated = np.interp(inside, mw, asked.cost) - np.interp(inside, curve.mw, curve.cost)
    notes = {
        f"rounding fixes {mw[0] - least:g} MW more of export at any price": mw[0] - least,
        f"rounding leaves out the last {most - on_grid[-1]:g} MW": most - on_grid[-1],
        f"{capped}, and are left out": above_cap,
    }
    return StepTable(
        fixed_mw=mw[0],
        steps=[
            Step(from_mw=start, to_mw=end, mw=round(end - start, 9), price=price)
            for start, end, price in zip(mw, mw[1:], _prices(curve, mw, terms), strict=False)
        ],
        given_up_mw=max(0.0, round(most - least - size, 9)),
        error_bound=bid.error_bound + max(0.0, round(overstated.max(), 9)),
        notes=[note for note, lost_mw in notes.items() if lost_mw > SAME_MW],
    )


def _not_offered(bid: Bid, cause: str) -> StepTable:
    return StepTable(
        fixed_mw=round(bid.idle_mw, 9) + 0.0,
        steps=[],
        given_up_mw=round(bid.curve.mw[-1] - bid.curve.mw[0], 9),
        error_bound=0.0,
        notes=[f"nothing is offered: {cause}"],
    )


def _multiples_near_breakpoints(curve: Curve, resolution: float) -> Floats:
    """Those within the curve's range. Between them it is straight, so no other is needed."""
    below = np.floor((curve.mw + SAME_MW) / resolution)
    above = np.ceil((curve.mw - SAME_MW) / resolution)
    counts = np.union1d(below, above)
    inside: Floats = counts[(counts >= above[0]) & (counts <= below[-1])]
    return (inside * resolution).round(9) + 0.0


def _prices(curve: Curve, mw: Floats, terms: OutsideTerms) -> Floats:
    """The mean cost of each step between these MW, raised to a whole cent and to the floor."""
    slopes = np.diff(np.interp(mw, curve.mw, curve.cost)) / np.diff(mw)
    cents = np.ceil((slopes - SAME_SLOPE) * 100)
    return np.maximum.accumulate(np.maximum(cents / 100, terms.price_floor)) + 0.0


def _asked(curve: Curve, mw: Floats, terms: OutsideTerms) -> Curve:
    """What the steps between these MW ask in all, in $/h."""
    each = _prices(curve, mw, terms) * np.diff(mw)
    return Curve(mw, curve.at(mw[0]) + np.append(0.0, each.cumsum()))


def _distinct(curve: Curve, mw: Floats, terms: OutsideTerms) -> Floats:
    """Neighbouring steps at one price become one step."""
    rises = np.diff(_prices(curve, mw, terms), prepend=-math.inf, append=math.inf)
    return mw[rises > 0]


def _wide_enough(mw: Floats, least: float) -> Floats:
    """A step that is too small joins the next, and the last joins the one before it."""
    kept = [mw[0]]
    for end in mw[1:-1]:
        if min(end - kept[-1], mw[-1] - end) >= least - SAME_MW:
            kept.append(end)
    return np.array([*kept, mw[-1]])
