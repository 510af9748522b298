"""What the ISO is offered: a generator's offer and a DSO's bid are both a convex cost at a bus."""

import math
from dataclasses import dataclass

import numpy as np

from gridseam.arrays import Floats
from gridseam.curves import Curve
from gridseam.errors import InputError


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


def piecewise(points: Floats, min_mw: float, max_mw: float) -> Curve:
    """The cost through the points, cut at the limits or carried on to them."""
    if len(points) < 2:
        raise InputError.at("", "a piecewise cost needs at least two points")
    curve = Curve.from_points(points.tolist())
    slopes = curve.slopes if len(curve.mw) > 1 else np.zeros(1)
    mw = np.array([min_mw, *curve.mw[(curve.mw > min_mw) & (curve.mw < max_mw)], max_mw])
    cost = np.interp(mw, curve.mw, curve.cost)
    cost += slopes[0] * np.minimum(mw - curve.mw[0], 0)
    cost += slopes[-1] * np.maximum(mw - curve.mw[-1], 0)
    return Curve.below(mw, cost)
