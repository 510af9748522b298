"""Who pays whom for one feeder and interval. Every function's entries sum to zero.

The DSO keeps nothing. Firm load stands behind the feeder: it gets the surplus back and funds what
is short, at one rate for each MWh, which is pro rata. Where a feeder has no firm load, a named
account takes its place.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Self

from gridseam.contracts.exchange import Award
from gridseam.money import CENT, ZERO, Entry, accrued, dollars, payment, total
from gridseam_dso.market.results import Dispatch

ISO = "@iso"
FIRM_LOAD = "@firm-load"
RESERVE = "reserve"
NO_LOAD_MW = 1e-9


@dataclass(frozen=True)
class Books:
    """What all of a feeder's entries for an interval share."""

    feeder: str
    seconds: int
    firm_load_mw: float
    surplus_account: str
    exact: bool = True
    """The first release rounded each amount by itself, and its intervals still do."""

    def amount(self, per_hour: float) -> Decimal:
        return (accrued if self.exact else dollars)(per_hour, self.seconds)

    def residual(self, kind: str, amount: Decimal) -> list[Entry]:
        """An amount that falls to firm load, with its rate in $/MWh, or to the named account."""
        if not amount:
            return []
        if self.firm_load_mw <= NO_LOAD_MW:
            return [Entry(self.surplus_account, kind, amount, self.feeder)]
        if abs(amount) < CENT:  # Without MW, the line shows only when it comes to a cent.
            return [Entry(FIRM_LOAD, kind, amount, self.feeder)]
        rate = float(amount) * 3600 / self.seconds / self.firm_load_mw
        return [Entry(FIRM_LOAD, kind, amount, self.feeder, self.firm_load_mw, rate)]


@dataclass(frozen=True)
class Wholesale:
    """The ISO's award to a feeder."""

    mw: float
    """Export is positive. In a shortage, only what the feeder is served."""
    lmp: float
    amount: Decimal | None = None
    """What the ISO booked to the DSO, if it said so."""
    shortage_mw: float = 0.0
    day_ahead_mw: float = 0.0
    """In real time, the part of `mw` that was settled a day ahead."""
    reserves: Mapping[str, float] = field(default_factory=dict)
    """Those of `up_mw`, `up_price`, `down_mw` and `down_price` that are not zero."""
    reserve_amount: Decimal = ZERO
    called_mw: float = 0.0
    """The mean over the interval, of the calls that have been booked."""

    @classmethod
    def of(cls, award: Award) -> Self:
        energy = award.mw, award.lmp, award.amount, award.shortage_mw, award.day_ahead_mw
        reserves = award.model_dump(include={"up_mw", "up_price", "down_mw", "down_price"})
        return cls(*energy, reserves, award.reserve_amount or ZERO)

    @property
    def cleared_mw(self) -> float:
        """Where the bid cleared, and so the export that the dispatch is for."""
        return self.mw - self.shortage_mw

    @property
    def reserve_prices(self) -> tuple[float, float]:
        return self.reserves.get("up_price", 0.0), self.reserves.get("down_price", 0.0)

    def entries(self, books: Books) -> list[Entry]:
        mw = self.mw - self.day_ahead_mw
        paid = payment(mw, self.lmp, books.seconds) if self.amount is None else self.amount
        lines = [Entry(ISO, "energy", 0 - paid, books.feeder, 0.0 - mw, self.lmp)]
        if self.reserve_amount:
            lines.append(Entry(ISO, RESERVE, -self.reserve_amount, books.feeder))
        return lines


def settle(
    books: Books,
    award: Wholesale,
    dispatch: Dispatch,
    owners: Mapping[str, str],
    make_whole: Mapping[str, float],
    of_positions: Sequence[Entry] = (),
) -> list[Entry]:
    """The ISO's payment, shared out by the dispatch. The mappings are by resource, in $/h."""
    entries = [*award.entries(books), *_energy(books, dispatch, owners), *of_positions]
    entries += [*_reactive(books, dispatch, owners), *_reserves(books, dispatch, owners)]
    entries += _firm_load(books, dispatch)
    # Firm load is charged above for all of its MW, so it gets back those that were not served.
    entries += books.residual("shortage", books.amount(award.shortage_mw * award.lmp))
    # The ISO pays for its award, which a default bid or a safe dispatch may not have delivered.
    undelivered_mw = award.cleared_mw - dispatch.export_mw
    entries += books.residual("imbalance", books.amount(undelivered_mw * award.lmp))
    entries += books.residual("surplus", -total(entries))
    paid = [
        Entry(owners[resource], "make_whole", amount, resource)
        for resource, per_hour in make_whole.items()
        if (amount := books.amount(per_hour))
    ]
    return [*entries, *paid, *books.residual("make_whole", -total(paid))]


def settle_undispatched(
    books: Books, award: Wholesale, of_positions: Sequence[Entry] = ()
) -> list[Entry]:
    """The ISO books its award even for a feeder that could not be solved, and so must the DSO."""
    entries = [*award.entries(books), *of_positions]
    return [*entries, *books.residual("imbalance", -total(entries))]


def settle_head(books: Books, award: Wholesale, earlier_mw: float | None, mw: float) -> list[Entry]:
    """A reading at the feeder head, at the LMP. It is the mirror of what the ISO books for it."""
    booked_mw = award.mw + award.called_mw if earlier_mw is None else earlier_mw
    if mw == booked_mw:
        return []
    amount = dollars if award.amount is None else accrued
    now, before = (amount(each * award.lmp, books.seconds) for each in (mw, booked_mw))
    kind = "deviation" if earlier_mw is None else "correction"
    line = Entry(ISO, kind, before - now, books.feeder, booked_mw - mw, award.lmp)
    return [line, *books.residual("imbalance", now - before)]


def _energy(books: Books, dispatch: Dispatch, owners: Mapping[str, str]) -> list[Entry]:
    return [
        Entry(
            owners[award.resource],
            "energy",
            books.amount(award.injection_mw * award.price),
            award.resource,
            award.injection_mw,
            award.price,
        )
        for award in dispatch.awards
        if award.injection_mw
    ]


def _reactive(books: Books, dispatch: Dispatch, owners: Mapping[str, str]) -> list[Entry]:
    """A line has columns only for MW and $/MWh, so its note gives the Mvar and their price."""
    return [
        Entry(
            owners[award.resource],
            "reactive",
            books.amount(award.mvar * award.reactive_price),
            award.resource,
            0.0,
            note=f"{award.mvar:.6g} Mvar at {award.reactive_price:z.4f} $/Mvarh.",
        )
        for award in dispatch.awards
        if award.mvar
    ]


def _reserves(books: Books, dispatch: Dispatch, owners: Mapping[str, str]) -> list[Entry]:
    """The line's MW are those held, its price is for a MW an hour, and its note says which way."""
    return [
        Entry(owners[a.resource], RESERVE, books.amount(mw * price), a.resource, mw, price, way)
        for a in dispatch.awards
        for way, mw, price in (("up", a.up_mw, a.up_price), ("down", a.down_mw, a.down_price))
        if mw
    ]


def _firm_load(books: Books, dispatch: Dispatch) -> list[Entry]:
    amount = books.amount(-dispatch.firm_load_charge)
    mw = dispatch.firm_load_mw
    if abs(mw) <= NO_LOAD_MW:
        return [Entry(FIRM_LOAD, "energy", amount, books.feeder)] if amount else []
    return [Entry(FIRM_LOAD, "energy", amount, books.feeder, -mw, dispatch.firm_load_charge / mw)]
