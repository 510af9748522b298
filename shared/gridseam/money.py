"""Money is decimal dollars in whole cents, booked in sets of entries that sum to zero."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from decimal import ROUND_HALF_EVEN, Context, Decimal
from fractions import Fraction

from gridseam.errors import GridseamError

CENT = Decimal("0.01")
ZERO = Decimal("0.00")
_EXACT = Context(prec=80, rounding=ROUND_HALF_EVEN)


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


def dollars(per_hour: float, seconds: int) -> Decimal:
    """What a rate in $/h comes to over an interval. This is the only place that rounds.

    A solver's last digits must not decide a cent, so the rate is first cut to a millionth of a
    dollar an hour. Half a cent then goes to the even cent, which treats both signs alike.
    """
    exact = _EXACT.divide(_EXACT.multiply(Decimal(f"{per_hour:.6f}"), seconds), 3600)
    return _EXACT.quantize(exact, CENT) or ZERO


def payment(mw: float, price: float, seconds: int) -> Decimal:
    """What an injection earns at a price in $/MWh."""
    return dollars(mw * price, seconds)


def split(amount: Decimal, weights: Mapping[str, float]) -> dict[str, Decimal]:
    """Shares in proportion to weights that are not negative and not all zero.

    They sum to the amount exactly: the cents left over go to the largest remainders, and among
    equal remainders to the first names, so the order of the weights does not matter.
    """
    whole = sum(map(Fraction, weights.values()))
    cents = abs(to_cents(amount))
    exact = {name: cents * Fraction(weight) / whole for name, weight in weights.items()}
    shares = {name: int(share) for name, share in exact.items()}
    by_remainder = sorted(exact, key=lambda name: (shares[name] - exact[name], name))
    for name in by_remainder[: cents - sum(shares.values())]:
        shares[name] += 1
    return {name: from_cents(-share if amount < 0 else share) for name, share in shares.items()}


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
