"""The exact bid by chord bisection: slow and plain, as the reference and the fallback."""

import numpy as np

from gridseam.curves import SAME_MW, Curve
from gridseam_dso.market.solvers.highs import HighsSolver, Optimum

Point = tuple[float, float]


def bisect(solver: HighsSolver) -> Curve:
    """At a price equal to a chord's slope, the optimum is a breakpoint below it, if any is."""

    def point(optimum: Optimum) -> Point:
        return optimum.export_mw, float(solver.problem.blocks.price @ optimum.mw)

    points = [point(solver.at_end(-1)), point(solver.at_end(+1))]
    chords = [(points[0], points[1])]
    while chords:
        left, right = chords.pop()
        if right[0] - left[0] <= SAME_MW:
            continue
        slope = (right[1] - left[1]) / (right[0] - left[0])
        mw, cost = middle = point(solver.at_price(slope))
        below = left[1] + slope * (mw - left[0]) - cost
        if below > 1e-11 * max(1.0, abs(slope), abs(cost)) and left[0] < mw < right[0]:
            points.append(middle)
            chords += [(left, middle), (middle, right)]
    return Curve.below(*np.array(points).T)
