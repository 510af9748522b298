"""What a day's commitment is given. Every period is one hour, so MW and MWh are alike."""

import math
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from gridseam.arrays import Floats
from gridseam.curves import Curve
from gridseam.errors import Fault, InputError
from gridseam.plans import DayBid
from gridseam_iso.market.rules import Requirement
from gridseam_iso.network.grid import Grid
from gridseam_iso.network.offers import Offer

_CHORDS = 12


@dataclass(frozen=True)
class Commitment:
    """What ties a thermal unit's hours together. While it is off, it makes and costs nothing."""

    start_costs: tuple[tuple[int, float], ...] = ()
    """(hours off, $): a start after at least so long costs so much. Hottest first."""
    min_up_hours: int = 1
    min_down_hours: int = 1
    ramp_up_mw: float = math.inf
    """From one hour to the next, reserve included."""
    ramp_down_mw: float = math.inf
    start_mw: float = math.inf
    """The most in its first hour on. Its minimum is always allowed."""
    stop_mw: float = math.inf
    """The most in its last hour on, likewise."""
    must_run: bool = False
    """On in every hour that its minimum down time allows."""
    initially_on: bool | None = None
    """In the hour before the day. With None, it begins on or off as suits the day, for nothing."""
    initial_hours: int = 10_000
    """How long it had been on, or off, by then."""
    initial_mw: float | None = None
    """What it made then. With None, no ramp limit binds the first hour."""

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if name.endswith(("_hours", "_mw")) and name != "initial_mw" and not value >= 0:
                raise InputError.at(name, "must not be negative")
        if not all(hours >= 0 and 0 <= cost < math.inf for hours, cost in self.start_costs):
            raise InputError.at("start_costs", "hours and costs must be finite, and not negative")
        if any(a[0] >= b[0] or a[1] > b[1] for a, b in pairwise(self.start_costs)):
            raise InputError.at("start_costs", "hours must ascend, and costs must not fall")

    def start_cost(self, hours_off: int) -> float:
        reached = [cost for hours, cost in self.start_costs if hours <= hours_off]
        return reached[-1] if reached else self.start_costs[0][1] if self.start_costs else 0.0


@dataclass(frozen=True, eq=False)
class Unit:
    """A generator, with an offer for each hour. The first gives its name and its bus."""

    offers: tuple[Offer, ...]
    """An offer's cost at its least MW is the cost of being on."""
    commitment: Commitment | None = None
    """Without one it is always on, and its hours are independent."""

    @property
    def name(self) -> str:
        return self.offers[0].name

    @property
    def bus(self) -> int:
        return self.offers[0].bus


@dataclass(frozen=True, eq=False)
class Bidder:
    """A bid of plans at a bus: a feeder's, or what `storage` makes of a plant."""

    name: str
    bus: int
    bid: DayBid


@dataclass(frozen=True, eq=False)
class Day:
    grid: Grid
    """Its branches, shunts and DC lines count. `load_mw` and `units` replace the rest."""
    load_mw: Floats
    """By hour, and by bus in the grid's order."""
    units: tuple[Unit, ...]
    bidders: tuple[Bidder, ...] = ()
    requirements: tuple[tuple[Requirement, ...], ...] = ()
    """For each hour, or empty for none. Those of the rules hold in every hour as well."""
    firm_reserves: bool = False
    """Reserve goes short only where no schedule holds it, however dear that schedule is."""
    notes: tuple[str, ...] = ()
    """What the day's files hold that is not modelled."""

    def __post_init__(self) -> None:
        lengths = {f"unit {unit.name!r}": len(unit.offers) for unit in self.units}
        lengths |= {f"bid {one.name!r}": len(one.bid.plans) for one in self.bidders}
        lengths["requirements"] = len(self.requirements) or self.hours
        faults = [
            Fault(place, f"has {count} hours, and the day has {self.hours}")
            for place, count in lengths.items()
            if count != self.hours
        ]
        names = Counter(self.names)
        faults += [Fault(repr(name), "is named twice") for name, n in names.items() if n > 1]
        shape = max(self.hours, 1), len(self.grid.buses)
        if self.load_mw.shape != shape or not np.isfinite(self.load_mw).all():
            faults.append(Fault("load_mw", "needs a finite number for each hour and bus"))
        if faults:
            raise InputError(faults)
        self.grid.positions(self.buses)

    @property
    def hours(self) -> int:
        return len(self.load_mw)

    @property
    def names(self) -> list[str]:
        """Of the units and then the bidders, as in the rows of a schedule."""
        return [unit.name for unit in self.units] + [one.name for one in self.bidders]

    @property
    def buses(self) -> list[int]:
        return [unit.bus for unit in self.units] + [one.bus for one in self.bidders]


def curve_of(offer: Offer) -> Curve:
    """The cost over the offer's range. A quadratic cost is replaced by its chords."""
    cost, (least, most) = offer.cost, offer.range_mw
    if isinstance(cost, Curve):
        if (least, most) == (cost.mw[0], cost.mw[-1]):
            return cost
        mw = cost.mw.clip(least, most)
    else:
        mw = np.linspace(least, most, _CHORDS + 1 if cost.quadratic else 2)
    return Curve.below(mw, np.array([cost.at(each) for each in mw.tolist()]))
