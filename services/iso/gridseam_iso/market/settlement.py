"""Who pays whom: every MW served at its bus's LMP, and the congestion rent to an account.

Amounts are exact. The ledger rounds them to cents, and carries the remainders.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from typing import NamedTuple, Self

import numpy as np

from gridseam.arrays import Floats
from gridseam.money import Entry, accrued, dollars, total
from gridseam_iso.market.results import ClearedOffer, Clearing

LOAD = "@load"
FILE_GENERATORS = "@generators"
"""Holds for the grid file's generators that nobody has registered."""
CONGESTION = "@congestion"
IMBALANCE = "@imbalance"
"""The other side of metered deviations, of injection that no load took, and the reverse."""

MAKE_WHOLE = "make-whole"
RESERVE = "reserve"
"""The kind of a line that pays for holding reserve. Load pays for all of it."""

FIRST_RULES, RULES = 1, 2
"""Under the first, each line is rounded by itself and all of a shortage is credited to load."""


@dataclass(frozen=True, slots=True)
class Position:
    """An award in its owner's account."""

    account: str
    award: ClearedOffer
    carried: bool
    """If not, each line is rounded by itself, as a DSO does that is not told the amount."""
    named: bool = False
    """The award tells the DSO its amount."""
    shortage_mw: float = 0.0
    """What it had to withdraw and is not served. The award's MW leave this out."""
    ahead_mw: float = 0.0
    """What it sold a day ahead. Only the difference from this is left to settle."""
    ahead_reserve_mw: tuple[float, float] = (0.0, 0.0)
    """Likewise up and down."""
    is_feeder: bool = False

    def after(self, sold: "Sold | None") -> Self:
        return replace(self, ahead_mw=sold.mw, ahead_reserve_mw=sold.reserve_mw) if sold else self

    @property
    def open_mw(self) -> float:
        return round(self.award.mw - self.ahead_mw, 9) + 0.0 if self.ahead_mw else self.award.mw


class Guarantee(NamedTuple):
    """An hour's share of a make-whole payment, which is for running at `least_mw` or more."""

    account: str
    per_hour: float
    least_mw: float

    def settle(self, name: str, mw: float, booked_mw: float, seconds: int) -> list[Entry]:
        """Bring what the unit keeps of it from `booked_mw` to `mw`."""
        now, before = (min(max(each / self.least_mw, 0), 1) for each in (mw, booked_mw))
        amount = accrued(now * self.per_hour, seconds) - accrued(before * self.per_hour, seconds)
        note = f"it was made whole for at least {self.least_mw:g} MW, and has {mw:g}"
        own = Entry(self.account, MAKE_WHOLE, amount, name, note=note)
        return [own, Entry(LOAD, MAKE_WHOLE, -amount)] if amount else []


class Sold(NamedTuple):
    is_feeder: bool
    bus: int
    mw: float
    reserve_mw: tuple[float, float] = (0.0, 0.0)


@dataclass(frozen=True)
class Ahead:
    """What the day-ahead market has settled for the hour."""

    sold: Mapping[tuple[str, str], Sold] = field(default_factory=dict)
    """By account and name."""
    withdrawn: Mapping[str, Mapping[int, float]] = field(default_factory=dict)
    """The MW of the market's own accounts, by bus."""
    guarantees: Mapping[str, Guarantee] = field(default_factory=dict)
    """By unit."""


def share_shortage(
    clearing: Clearing, positions: Sequence[Position]
) -> tuple[list[Position], Floats]:
    """The positions cut to what they are served, and by bus the load's share of the shortage.

    At each bus, load and every offer or bid that must withdraw go short by the same fraction.
    `positions` follow the clearing's offers and then its bids.
    """
    grid = clearing.grid
    if not clearing.shortage_mw.any():
        return list(positions), clearing.shortage_mw
    buses = grid.positions([one.award.bus for one in positions])
    forced = np.array([max(-one.range_mw[1], 0.0) for one in clearing.offers + clearing.bids])
    load = np.maximum(grid.load_mw + grid.shunt_mw, 0.0)
    # A DC line's fixed draw can leave a bus short of more than these withdraw.
    whole = np.maximum(load + np.bincount(buses, forced, len(load)), clearing.shortage_mw)
    fraction = np.divide(clearing.shortage_mw, whole, out=np.zeros(len(whole)), where=whole > 0)
    served = [
        replace(one, award=replace(one.award, mw=one.award.mw + short), shortage_mw=short)
        for one, short in zip(positions, (forced * fraction[buses]).tolist(), strict=True)
    ]
    return served, load * fraction


def settle(
    clearing: Clearing,
    positions: Sequence[Position],
    unserved_mw: Floats,
    seconds: int,
    rules: int,
    ahead: Ahead | None = None,
) -> list[Entry]:
    """Entries that sum to zero. `unserved_mw` is the load that goes short, by bus."""
    entries = [
        Entry(
            one.account,
            "energy",
            _amount(mw * one.award.lmp, seconds, one.carried),
            one.award.name,
            mw,
            one.award.lmp,
            note=f"{one.shortage_mw:g} MW more were not served" if one.shortage_mw else "",
            named=one.named,
        )
        for one in positions
        if (mw := one.open_mw)
    ]
    for account, taken_mw in withdrawals(clearing, positions, unserved_mw).items():
        if earlier := ahead and ahead.withdrawn.get(account):
            buses = clearing.grid.buses.tolist()
            taken_mw = (taken_mw - [earlier.get(bus, 0.0) for bus in buses]).round(9)
        if taken_mw.any():
            mw, per_hour = -float(taken_mw.sum()), -float(taken_mw @ clearing.lmp)
            amount = _amount(per_hour, seconds, rules != FIRST_RULES)
            entries.append(Entry(account, "energy", amount, "", mw, per_hour / mw if mw else None))
    if held := [line for one in positions for line in _capacity(one, seconds)]:
        entries += [*held, Entry(LOAD, RESERVE, -total(held))]
    run_mw = {(one.account, one.award.name): one.award.mw for one in positions}
    for name, owed in sorted(ahead.guarantees.items() if ahead else ()):
        entries += owed.settle(name, run_mw[owed.account, name], owed.least_mw, seconds)
    if rent := -total(entries):
        entries.append(Entry(CONGESTION, "congestion", rent))
    return entries


def _capacity(one: Position, seconds: int) -> Iterator[Entry]:
    """A DSO that holds reserve is always told the amount."""
    award, (up, down) = one.award, one.ahead_reserve_mw
    for product, mw, price in (
        ("up", round(award.up_mw - up, 9), award.up_price),
        ("down", round(award.down_mw - down, 9), award.down_price),
    ):
        if mw:
            amount = accrued(mw * price, seconds)
            yield Entry(one.account, RESERVE, amount, award.name, mw, price, product, one.is_feeder)


def settle_call(
    account: str, name: str, mw: float, lmp: float, seconds: int, named: bool
) -> list[Entry]:
    """Called energy at the LMP. `mw` is what the call adds to the mean over the interval."""
    amount = accrued(mw * lmp, seconds)
    paid = Entry(account, "called", amount, name, mw, lmp, named=named)
    return [paid, Entry(IMBALANCE, "called", 0 - amount, name, -mw, lmp)] if mw else []


def withdrawals(
    clearing: Clearing, positions: Sequence[Position], unserved_mw: Floats
) -> dict[str, Floats]:
    """The MW that the market's own accounts take, by bus."""
    grid = clearing.grid
    served_mw = grid.load_mw + grid.shunt_mw - unserved_mw
    shares = [one.shortage_mw for one in positions]
    shared_mw = np.bincount(
        grid.positions([one.award.bus for one in positions]), shares, len(served_mw)
    )
    unshared_mw = (clearing.shortage_mw - unserved_mw - shared_mw).round(9)
    return {LOAD: served_mw, IMBALANCE: clearing.surplus_mw - unshared_mw}


def settle_reading(
    position: Position, metered_mw: float, earlier_mw: float | None, seconds: int, is_out: bool
) -> list[Entry]:
    """Bring what a resource is paid to its metered MW at the LMP, by two more entries.

    A generator that the operator has taken out earns nothing, and still pays where the price is
    against it. The amount is a difference of totals, so no run of corrections can drift.
    """
    award = position.award
    booked_mw = award.mw if earlier_mw is None else earlier_mw
    if not (mw := metered_mw - booked_mw):
        return []
    now, before = metered_mw * award.lmp, booked_mw * award.lmp
    price, note = award.lmp, ""
    if is_out and max(now, before) > 0:
        now, before = min(now, 0.0), min(before, 0.0)
        price, note = (now - before) / mw, "it was on outage, so its output earns nothing"
    amount = _amount(now, seconds, position.carried) - _amount(before, seconds, position.carried)
    kind = "deviation" if earlier_mw is None else "correction"
    return [
        Entry(position.account, kind, amount, award.name, mw, price, note),
        Entry(IMBALANCE, kind, Decimal(0) - amount, award.name, -mw, price),
    ]


def _amount(per_hour: float, seconds: int, carried: bool) -> Decimal:
    return (accrued if carried else dollars)(per_hour, seconds)
