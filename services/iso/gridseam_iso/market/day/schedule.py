"""What a day's commitment gives."""

from dataclasses import dataclass

from gridseam.arrays import Flags, Floats
from gridseam_iso.market.results import BindingLimit


@dataclass(frozen=True, eq=False)
class Schedule:
    """Dictionaries have one value an hour, by the name of a unit or bidder, or by bus number."""

    cost: float
    """$ for the day: offers, bids, starts, reserves and `penalty`."""
    bound: float
    """No schedule costs less. Where the commitments were given, none that keeps them."""
    penalty: float
    """The part of the cost that is shortage, surplus and overload at their prices."""
    on: dict[str, Flags]
    """Only the units that have a `Commitment`."""
    mw: dict[str, Floats]
    up_mw: dict[str, Floats]
    down_mw: dict[str, Floats]
    stored_mwh: dict[str, Floats]
    """By bidder, hour and store: at the hour's end, counted from the start of the day."""
    costs: dict[str, float]
    """$ for the day, at each one's own offers or bid, with its starts and reserves."""
    make_whole: dict[str, float]
    """$ by which a committed unit's costs exceed its pay for the day. Only those above zero."""
    lmp: dict[int, Floats]
    up_price: dict[int, Floats]
    """$/MW an hour: the sum of the prices of the requirements that have the bus."""
    down_price: dict[int, Floats]
    shortage_mw: dict[int, Floats]
    """Load that is not served. Only buses that have some."""
    surplus_mw: dict[int, Floats]
    reserve_shortage_mw: tuple[tuple[float, ...], ...]
    """By hour, for the day's requirements and then the rules'."""
    requirement_prices: tuple[tuple[float, ...], ...]
    """Likewise."""
    binding_limits: tuple[tuple[BindingLimit, ...], ...]
    """By hour, the dearest first."""
    notes: tuple[str, ...]

    @property
    def gap(self) -> float:
        return relative_gap(self.cost, self.bound)


def relative_gap(cost: float, bound: float) -> float:
    """The share of the cost that a better schedule might save. Costs under $1 count as $1."""
    return max(cost - bound, 0.0) / max(abs(cost), 1.0)
