"""What settlement gives: statements of one account, and the balances of all."""

from decimal import Decimal
from typing import Literal

from pydantic import AwareDatetime

from gridseam.contracts.fields import Contract, Page, Time

MarketName = Literal["real-time", "day-ahead"]


class StatementLine(Contract):
    id: int
    interval: Time
    journal: str
    """The booking that this line is part of. The lines of one journal sum to zero."""
    account: str
    kind: str
    subject: str
    """The resource, feeder or load that the line is for."""
    mw: float | None
    """Over the interval. Injection is positive."""
    price: float | None
    """$/MWh."""
    amount: Decimal
    """Dollars, positive when the account receives them."""
    booked_at: AwareDatetime
    note: str = ""
    """Why the line is as it is, where its kind does not say."""
    market: MarketName = "real-time"
    """A day-ahead line is for the hour that starts at `interval`."""


class Statement(Page[StatementLine]):
    account: str
    total: Decimal
    """Over the whole period, not only this page."""


class Balance(Contract):
    account: str
    amount: Decimal
