"""What the ISO is offered: a generator's offer and a DSO's bid are both a convex cost at a bus."""

import math
from dataclasses import dataclass

import numpy as np

from gridseam.arrays import Floats
from gridseam.curves import Curve
from gridseam.errors import InputError
from gridseam.plans import Plan


@dataclass(frozen=True, slots=True)
class Quadratic:
    """A cost of `constant + linear * mw + quadratic * mw**2` in $/h, from `min_mw` to `max_mw`."""

    min_mw: float
    max_mw: float
    linear: float = 0.0
    quadratic: float = 0.0
    constant: float = 0.0

    def __post_init__(self) -> None:
        for name in ("min_mw", "max_mw", "linear", "quadratic", "constant"):
            if not math.isfinite(getattr(self, name)):
                raise InputError.at(name, "must be finite")
        if self.min_mw > self.max_mw:
            raise InputError.at("min_mw", f"{self.min_mw:g} is above the maximum, {self.max_mw:g}")
        if self.quadratic < 0:
            raise InputError.at("quadratic", "not convex: the quadratic term is negative")

    def at(self, mw: float) -> float:
        return self.constant + (self.linear + self.quadratic * mw) * mw


@dataclass(frozen=True, slots=True)
class Offer:
    """Injection at a bus. Negative MW is consumption: a pump, or a feeder that imports."""

    name: str
    bus: int
    cost: Curve | Quadratic
    min_mw: float = -math.inf
    """With `max_mw`, this interval's window: a must-run minimum, or what ramp limits allow."""
    max_mw: float = math.inf
    up_mw: float = 0.0
    """The most reserve that it holds, in the room between its dispatch and the end of its cost."""
    up_price: float = 0.0
    """$/MW an hour. The energy profit that it gives up is paid on top."""
    down_mw: float = 0.0
    down_price: float = 0.0
    plans: tuple[Plan, ...] = ()
    """A feeder's further plans, which hold reserve. `cost` is the plan that holds none."""

    @property
    def range_mw(self) -> tuple[float, float]:
        """The part of the cost's range that lies in the window.

        Where the two do not meet, the offer is held at its end nearest to the window. Where the
        window is empty, its maximum wins: a unit that must run cannot outrun its ramp.
        """
        if isinstance(self.cost, Quadratic):
            first, last = self.cost.min_mw, self.cost.max_mw
        else:
            first, last = float(self.cost.mw[0]), float(self.cost.mw[-1])
        most = max(first, min(last, self.max_mw))
        return min(most, max(first, self.min_mw)), most


def piecewise(points: Floats, min_mw: float, max_mw: float) -> tuple[Curve, bool]:
    """The cost through a file's points, cut at the limits or carried on to them.

    The flag says that a point was lowered, by no more than its rounding, to make it convex.
    """
    distinct = points[np.diff(points, axis=0, prepend=np.nan).any(axis=1)]
    if len(points) < 2 or (len(distinct) < 2 and min_mw < max_mw):
        raise InputError.at("", "a piecewise cost needs at least two different points")
    try:
        curve, rounded = Curve.from_points(distinct.tolist()), False
    except InputError:
        if (hull := _hull_within_rounding(distinct)) is None:
            raise
        curve, rounded = hull, True
    slopes = curve.slopes if len(curve.mw) > 1 else np.zeros(1)
    mw = np.array([min_mw, *curve.mw[(curve.mw > min_mw) & (curve.mw < max_mw)], max_mw])
    cost = np.interp(mw, curve.mw, curve.cost)
    cost += slopes[0] * np.minimum(mw - curve.mw[0], 0)
    cost += slopes[-1] * np.maximum(mw - curve.mw[-1], 0)
    return Curve.below(mw, cost), rounded


def rounding_notes(names: list[str]) -> tuple[str, ...]:
    """For the units whose points `piecewise` lowered."""
    more = f" and {len(names) - 20} more" if len(names) > 20 else ""
    note = "cost points that miss a convex curve only by their rounding were lowered onto it"
    return (f"{note}: {', '.join(names[:20])}{more}",) if names else ()


def _hull_within_rounding(points: Floats) -> Curve | None:
    """The convex hull, if the last digits of the points explain how far each lies above it."""
    mw, cost = points.T
    if not np.isfinite(points).all() or (np.diff(mw) < 0).any():
        return None
    hull, largest = Curve.below(mw, cost), abs(cost).max()
    # Whole MW are taken as exact. Many programs write six significant digits.
    by_mw = abs(hull.slopes).max(initial=0.0) * (_last_digit(mw) % 1)
    allowed = min(_last_digit(cost) + by_mw + 1e-5 * largest, max(0.01, 1e-3 * largest))
    return hull if (cost - np.interp(mw, hull.mw, hull.cost) <= allowed).all() else None


def _last_digit(values: Floats) -> float:
    """What one unit in the last decimal place of these numbers is worth: 0.01 for cents."""
    places = (n for n in range(7) if np.allclose(values, values.round(n), rtol=1e-12, atol=0))
    return 10.0 ** -next(places, 7)
