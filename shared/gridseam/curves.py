"""Convex piecewise-linear cost curves: a DSO's bid, or a generator's offer."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from gridseam.arrays import Floats
from gridseam.errors import InputError

SAME_SLOPE = 5e-7
"""$/MWh. Neighbouring segments whose slopes differ by less are one segment."""
SAME_MW = 1e-9
ROUNDING = 1e-6
"""The share of its cost by which a typed point may lie above the convex curve."""


@dataclass(frozen=True, eq=False)
class Curve:
    """Cost in $/h at ascending MW. No point is collinear; a single point is a fixed quantity."""

    mw: Floats
    cost: Floats

    @classmethod
    def from_points(cls, points: Sequence[Sequence[float]], place: str = "points") -> Self:
        """The curve through someone's (MW, $/h) points, refused unless they are convex."""
        if len(points) == 0:
            raise InputError.at(place, "a curve needs at least one point")
        mw, cost = np.array(points, dtype=float).T
        for index in np.flatnonzero(~(np.isfinite(mw) & np.isfinite(cost))):
            raise InputError.at(f"{place}/{index}", "MW and cost must be finite")
        for index in np.flatnonzero(np.diff(mw) <= 0):
            cause = f"MW must ascend, but {mw[index + 1]:g} follows {mw[index]:g}"
            raise InputError.at(f"{place}/{index + 1}", cause)
        curve = cls.below(mw, cost)
        above = cost - np.interp(mw, curve.mw, curve.cost) > ROUNDING * np.maximum(1, abs(cost))
        if above.any():
            raise _not_convex(mw, cost, place)
        return curve

    @classmethod
    def below(cls, mw: Floats, cost: Floats) -> Self:
        """The lower convex hull of points that come in any order."""
        order = np.lexsort((cost, mw))
        kept: list[tuple[float, float]] = []
        for point in zip(mw[order].tolist(), cost[order].tolist(), strict=True):
            if kept and point[0] - kept[-1][0] <= SAME_MW:
                if point[1] >= kept[-1][1]:
                    continue
                kept.pop()
            while len(kept) > 1 and not _bends_up(kept[-2], kept[-1], point):
                kept.pop()
            kept.append(point)
        return cls(*np.array(kept).T.copy())

    @property
    def points(self) -> list[tuple[float, float]]:
        return list(zip(self.mw.tolist(), self.cost.tolist(), strict=True))

    @property
    def slopes(self) -> Floats:
        """The marginal cost of each segment, in $/MWh."""
        return np.diff(self.cost) / np.diff(self.mw)

    def at(self, mw: float) -> float:
        """The cost of a quantity within the curve's range."""
        return float(np.interp(mw, self.mw, self.cost))


def _bends_up(
    left: tuple[float, float], middle: tuple[float, float], right: tuple[float, float]
) -> bool:
    before, after = middle[0] - left[0], right[0] - middle[0]
    rise = (right[1] - middle[1]) / after - (middle[1] - left[1]) / before
    # Over a short segment, the last digits of the costs alone can tilt the slope.
    noise = 1e-14 * max(1.0, abs(middle[1])) / min(before, after)
    return rise > SAME_SLOPE + noise


def _not_convex(mw: Floats, cost: Floats, place: str) -> InputError:
    slopes = np.diff(cost) / np.diff(mw)
    worst = int(np.argmin(np.diff(slopes))) if len(slopes) > 1 else None
    if worst is None:
        return InputError.at(place, "not convex: two costs are given for the same MW")
    fall = f"from {slopes[worst]:.9g} to {slopes[worst + 1]:.9g} $/MWh at {mw[worst + 1]:g} MW"
    return InputError.at(f"{place}/{worst + 1}", f"not convex: the slope falls {fall}")
