"""Money is decimal dollars, booked in sets of entries that sum to zero.

Settlement works out exact amounts. The ledger books whole cents, and carries what that leaves over.
"""

import heapq
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import ROUND_FLOOR, ROUND_HALF_EVEN, Context, Decimal

from gridseam.errors import GridseamError

CENT = Decimal("0.01")
ZERO = Decimal("0.00")
_EXACT = Context(prec=80, rounding=ROUND_HALF_EVEN)
_FINEST = Decimal("1e-12")

Remainders = Mapping[tuple[str, str], Decimal]
"""Exact dollars less booked dollars, by `Entry.holder`. They sum to zero."""


class UnbalancedError(GridseamError):
    """Entries that were to be booked together do not sum to zero."""


@dataclass(frozen=True, slots=True)
class Entry:
    """One line of a ledger. It is never edited: a correction is a further entry."""

    account: str
    kind: str
    """What the money is for: "energy", "deviation", "surplus"."""
    amount: Decimal
    """Dollars, positive when the account's holder receives them."""
    subject: str = ""
    """The resource, feeder or bus that the line is about."""
    mw: float | None = None
    """Injection positive. With `price` in $/MWh, it shows how the amount came about."""
    price: float | None = None
    note: str = ""
    """Why the line is as it is, where its kind does not say."""
    named: bool = False
    """Another service is told this amount and books it too. Its subject has a remainder of its
    own, which only such lines work off."""

    @property
    def holder(self) -> tuple[str, str]:
        return self.account, self.subject if self.named else ""


def accrued(per_hour: float, seconds: int) -> Decimal:
    """What a rate in $/h comes to over an interval, with its fraction of a cent.

    A solver's last digits must not decide a cent, so the rate is first cut to a millionth of a
    dollar an hour.
    """
    exact = _EXACT.divide(_EXACT.multiply(Decimal(f"{per_hour:.6f}"), seconds), 3600)
    return _EXACT.quantize(exact, _FINEST) or ZERO


def dollars(per_hour: float, seconds: int) -> Decimal:
    """The same to the nearest cent, with nothing carried. Half a cent goes to the even cent."""
    return _EXACT.quantize(accrued(per_hour, seconds), CENT) or ZERO


def payment(mw: float, price: float, seconds: int) -> Decimal:
    """What an injection earns at a price in $/MWh, to the nearest cent."""
    return dollars(mw * price, seconds)


def in_cents(entries: Sequence[Entry], carried: Remainders) -> list[Entry]:
    """Round entries that sum to zero so that they still do, by the largest remainder method.

    Every amount is rounded down. The cents that this frees go back one at a time, each to the
    holder who is then owed most, on its line with the largest fraction. So no line moves by as
    much as a cent, and one in whole cents does not move. A line left with no money and no MW goes.
    """
    amounts = [entry.amount.quantize(CENT, ROUND_FLOOR, _EXACT) for entry in entries]
    fractions = [entry.amount - amount for entry, amount in zip(entries, amounts, strict=True)]
    lines = defaultdict(list)
    for index in sorted(range(len(entries)), key=lambda i: (fractions[i], entries[i].subject)):
        if fractions[index]:
            lines[entries[index].holder].append(index)
    claims = []
    for holder, own in lines.items():
        owed = carried.get(holder, ZERO) + sum(fractions[index] for index in own)
        # A tie goes to whoever receives, so two services that mirror a payment round it alike.
        claims += [
            (nth * CENT - owed, entries[index].amount < 0, holder, index)
            for nth, index in enumerate(reversed(own))
        ]
    for *_, index in heapq.nsmallest(to_cents(sum(fractions, ZERO)), claims):
        amounts[index] += CENT
    return [
        replace(entry, amount=amount or ZERO)
        for entry, amount in zip(entries, amounts, strict=True)
        if amount or entry.mw is not None
    ]


def carry(carried: Remainders, exact: Iterable[Entry], booked: Iterable[Entry]) -> Remainders:
    """The remainders once `exact` has been booked as `booked`."""
    left = defaultdict(Decimal, carried)
    for sign, entries in (1, exact), (-1, booked):
        for entry in entries:
            left[entry.holder] += sign * entry.amount
    return {holder: amount for holder, amount in left.items() if amount}


def evening_out(remainders: Remainders) -> list[Entry]:
    """Cents from the accounts most overpaid to those most underpaid, until none is a cent out."""
    owed = {account: amount for (account, named), amount in sorted(remainders.items()) if not named}
    moved: dict[str, Decimal] = defaultdict(Decimal)
    while owed:
        most, least = max(owed, key=owed.__getitem__), min(owed, key=owed.__getitem__)
        if max(owed[most], -owed[least]) < CENT or owed[most] - owed[least] <= CENT:
            break
        for account, amount in (most, CENT), (least, -CENT):
            owed[account] -= amount
            moved[account] += amount
    return [Entry(account, "rounding", amount) for account, amount in moved.items()]


def total(entries: Iterable[Entry]) -> Decimal:
    return sum((entry.amount for entry in entries), ZERO)


def require_balanced(entries: Iterable[Entry]) -> None:
    if rest := total(entries):
        raise UnbalancedError(f"the entries sum to {rest} dollars, and must sum to zero")


def to_cents(amount: Decimal) -> int:
    """For a database, since SQLite has no decimal type."""
    return int(amount.scaleb(2))


def from_cents(cents: int) -> Decimal:
    return Decimal(cents).scaleb(-2)
