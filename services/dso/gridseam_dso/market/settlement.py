"""Who pays whom for one feeder and interval. Every function's entries sum to zero.

The DSO keeps nothing. Firm load stands behind the feeder: it gets the surplus back and funds what
is short, at one rate for each MWh, which is pro rata. Where a feeder has no firm load, a named
account takes its place.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal

from gridseam.money import Entry, dollars, payment, total
from gridseam_dso.market.results import Dispatch

ISO = "@iso"
FIRM_LOAD = "@firm-load"
NO_LOAD_MW = 1e-9


@dataclass(frozen=True)
class Books:
    """What all of a feeder's entries for an interval share."""

    feeder: str
    seconds: int
    firm_load_mw: float
    surplus_account: str

    def residual(self, kind: str, amount: Decimal) -> list[Entry]:
        """An amount that falls to firm load, with its rate in $/MWh, or to the named account."""
        if not amount:
            return []
        if self.firm_load_mw <= NO_LOAD_MW:
            return [Entry(self.surplus_account, kind, amount, self.feeder)]
        rate = float(amount) * 3600 / self.seconds / self.firm_load_mw
        return [Entry(FIRM_LOAD, kind, amount, self.feeder, self.firm_load_mw, rate)]


def settle(
    books: Books, award_mw: float, lmp: float, dispatch: Dispatch, owners: Mapping[str, str]
) -> list[Entry]:
    """The ISO's payment for its award, shared out by the dispatch. `owners` is by resource."""
    wholesale = _wholesale(books, award_mw, lmp)
    entries = [wholesale, *_energy(books, dispatch, owners), *_firm_load(books, dispatch)]
    # The ISO pays for its award, which a default bid or a safe dispatch may not have delivered.
    imbalance = dollars((award_mw - dispatch.export_mw) * lmp, books.seconds)
    entries += books.residual("imbalance", imbalance)
    entries += books.residual("surplus", -total(entries))
    make_whole = _make_whole(books, dispatch, owners)
    return [*entries, *make_whole, *books.residual("make_whole", -total(make_whole))]


def settle_undispatched(books: Books, award_mw: float, lmp: float) -> list[Entry]:
    """The ISO books its award even for a feeder that could not be solved, and so must the DSO."""
    wholesale = _wholesale(books, award_mw, lmp)
    return [wholesale, *books.residual("imbalance", -wholesale.amount)]


@dataclass(frozen=True)
class Metered:
    """A meter reading, beside what the books hold for the same resource or feeder head."""

    account: str
    subject: str
    price: float
    awarded_mw: float
    earlier_mw: float | None
    """The reading that this one corrects, if there was one."""
    mw: float


def settle_readings(books: Books, readings: list[Metered]) -> list[Entry]:
    """Deviations at the price of the award. All that is booked comes to price times metered MW."""
    entries = []
    for reading in readings:
        first = reading.earlier_mw is None
        booked_mw = reading.awarded_mw if reading.earlier_mw is None else reading.earlier_mw
        if reading.mw == booked_mw:
            continue
        # What the feeder exports, the ISO takes.
        sign = -1 if reading.account == ISO else 1
        now, before = (
            payment(sign * mw, reading.price, books.seconds) for mw in (reading.mw, booked_mw)
        )
        kind = "deviation" if first else "correction"
        change_mw = sign * (reading.mw - booked_mw)
        entries.append(
            Entry(reading.account, kind, now - before, reading.subject, change_mw, reading.price)
        )
    return entries + books.residual("imbalance", -total(entries))


def _wholesale(books: Books, award_mw: float, lmp: float) -> Entry:
    amount = payment(-award_mw, lmp, books.seconds)
    return Entry(ISO, "energy", amount, books.feeder, 0.0 - award_mw, lmp)


def _energy(books: Books, dispatch: Dispatch, owners: Mapping[str, str]) -> list[Entry]:
    return [
        Entry(
            owners[award.resource],
            "energy",
            payment(award.injection_mw, award.price, books.seconds),
            award.resource,
            award.injection_mw,
            award.price,
        )
        for award in dispatch.awards
        if award.injection_mw
    ]


def _firm_load(books: Books, dispatch: Dispatch) -> list[Entry]:
    amount = dollars(-dispatch.firm_load_charge, books.seconds)
    mw = dispatch.firm_load_mw
    if abs(mw) <= NO_LOAD_MW:
        return [Entry(FIRM_LOAD, "energy", amount, books.feeder)] if amount else []
    return [Entry(FIRM_LOAD, "energy", amount, books.feeder, -mw, dispatch.firm_load_charge / mw)]


def _make_whole(books: Books, dispatch: Dispatch, owners: Mapping[str, str]) -> list[Entry]:
    return [
        Entry(owners[award.resource], "make_whole", amount, award.resource)
        for award in dispatch.awards
        if award.make_whole and (amount := dollars(award.make_whole, books.seconds))
    ]
