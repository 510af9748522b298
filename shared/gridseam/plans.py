"""A bid of plans: what a feeder offers when storage or reserves tie its offers together.

A plan fixes what is tied, and carries the exact curve of everything else. The ISO blends an
interval's plans with weights that sum to one. The feeder's problem is convex, so it can deliver
every blend that the stores allow, at no more than the blend's cost.
"""

from dataclasses import dataclass

from gridseam.curves import Curve


@dataclass(frozen=True)
class Store:
    """Nameless energy that ties a day's intervals. MWh count from the start of the day."""

    min_mwh: float
    max_mwh: float
    final_mwh: float
    """The least at the end of the day."""


@dataclass(frozen=True, eq=False)
class Plan:
    curve: Curve
    """MW exported and $/h, with the cost of wear and of reserves included."""
    stored_mwh: tuple[float, ...] = ()
    """What it adds to each store over the interval."""
    up_mw: float = 0.0
    """Reserve that can be delivered at every point of the curve."""
    down_mw: float = 0.0
    up_mwh: tuple[float, ...] = ()
    """What each store must hold above its least, at both ends of the interval, for that reserve.
    Empty for none."""
    down_mwh: tuple[float, ...] = ()
    """The room that each store must keep below its most, likewise."""


@dataclass(frozen=True, eq=False)
class DayBid:
    stores: tuple[Store, ...]
    plans: tuple[tuple[Plan, ...], ...]
    """For each interval of the day. Taking each interval's first plan keeps every store's bounds,
    and holds no reserve."""
