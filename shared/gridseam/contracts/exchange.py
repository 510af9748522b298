"""All that passes between a DSO and the ISO: one bid up and one award down, per feeder.

The first release refuses a message with a field that it does not know. So each side lists the
later additions that it takes, where that release does not look: a DSO in the query of every bid
(`/v1/bids?takes=amount`), and the ISO in its `Rules`. An addition goes only to a side that has
listed it, and a name that the other side does not know is ignored.
"""

from datetime import date, datetime, time, timedelta
from decimal import Decimal
from typing import Annotated, Literal

from pydantic import Field

from gridseam.contracts.fields import (
    EXAMPLE_INTERVAL,
    BusId,
    Contract,
    Name,
    Number,
    Quantity,
    Time,
    example,
)
from gridseam.intervals import on_the_wall

MAX_POINTS = 100_000
MAX_FEEDERS = 100_000
MAX_PLANS = 64
MAX_STORES = 8
DELIVERED_SHARE = 0.9
"""The part of the called MW that a reading must show."""

DSO_TAKES = ("amount", "shortage_mw", "reserves")
"""What an award has gained since the first release. "reserves" are its MW, prices and `call`."""
ISO_TAKES = ("plans",)
"""Likewise, a bid."""

Product = Literal["up", "down"]
Dollars = Annotated[Decimal, Field(decimal_places=2, max_digits=18)]
Share = Annotated[float, Field(strict=True, ge=0, le=1)]

Points = Annotated[list[tuple[Number, Number]], Field(min_length=1, max_length=MAX_POINTS)]

ByStore = Annotated[list[Number], Field(max_length=MAX_STORES)]


class Plan(Contract):
    """One way to fix what storage and reserves tie together, with the curve of everything else."""

    points: Points
    """(MW exported, cost in $/h), ascending and convex, with wear and reserves included."""
    stored_mwh: ByStore = []  # noqa: RUF012
    """A day ahead, what it adds to each store over the hour."""
    up_mw: Quantity = 0
    """Reserve that can be delivered at every point."""
    down_mw: Quantity = 0
    up_mwh: ByStore = []  # noqa: RUF012
    """A day ahead, the energy that this reserve needs in each store. Empty for none."""
    down_mwh: ByStore = []  # noqa: RUF012
    """Likewise, the room."""


class Bid(Contract):
    feeder: Name
    interval: Time
    bus: BusId
    points: Points
    """(MW exported, cost in $/h), ascending and convex. One point is a fixed quantity."""
    plans: Annotated[list[Plan], Field(max_length=MAX_PLANS)] = Field(
        default=[], exclude_if=lambda plans: not plans
    )
    """Further plans, which hold reserve. `points` is the plan that holds none."""


class Bids(Contract):
    model_config = example(
        bids=[
            {
                "feeder": "north",
                "interval": EXAMPLE_INTERVAL,
                "bus": 2,
                "points": [[0, 0], [0.1, 1.5], [0.6, 14]],
            }
        ]
    )

    bids: Annotated[list[Bid], Field(min_length=1, max_length=MAX_FEEDERS)]


class Call(Contract):
    """All that has been called of an award's reserve so far.

    At each change the ISO pushes the DSO's awards again, and serves them so. The call with the
    highest `number` holds, so neither a repeat nor the order of arrival matters.
    """

    number: Annotated[int, Field(ge=1)]
    product: Product
    share: Share
    """Of that product, from `start` to the interval's end. None of the other is then called."""
    start: Time
    mean_up: Share
    """The mean share over the whole interval, with earlier calls. So the mean MW called are
    `mean_up * up_mw - mean_down * down_mw`, and deviations count from the award plus those."""
    mean_down: Share
    amount: Dollars
    """All that the ISO has booked to the DSO for those MW, at the LMP."""
    forfeit: Dollars = Decimal("0.00")
    """Capacity payments that the ISO has taken back, as the feeder's reading fails this call."""


def delivers(award_mw: float, called_mw: float, metered_mw: float) -> bool:
    return (metered_mw - award_mw) / called_mw >= DELIVERED_SHARE - 1e-9


class Award(Contract):
    feeder: Name
    interval: Time
    mw: Number
    """Export is positive. In a shortage, only what the feeder is served."""
    lmp: Number
    """$/MWh at the feeder's bus."""
    default_bid: bool = False
    """No bid came in time, so the ISO cleared the feeder's default bid."""
    amount: Dollars | None = Field(default=None, exclude_if=lambda amount: amount is None)
    """Dollars that the ISO booked to the DSO. If absent, both round `mw * lmp` to the cent."""
    shortage_mw: Quantity = Field(default=0, exclude_if=lambda mw: not mw)
    """What the feeder had to import and is not served: its bid cleared at `mw - shortage_mw`."""
    day_ahead_mw: Number = Field(default=0, exclude_if=lambda mw: not mw)
    """In real time, the feeder's day-ahead award for the hour. It is settled already, so the
    amount is for `mw - day_ahead_mw`. Only a DSO that has bid a day ahead can be sent this."""
    up_mw: Quantity = Field(default=0, exclude_if=lambda mw: not mw)
    """Reserve to be held: this much more export, if it is called."""
    down_mw: Quantity = Field(default=0, exclude_if=lambda mw: not mw)
    up_price: Quantity = Field(default=0, exclude_if=lambda price: not price)
    """$/MW an hour at the feeder's bus."""
    down_price: Quantity = Field(default=0, exclude_if=lambda price: not price)
    reserve_amount: Dollars | None = Field(default=None, exclude_if=lambda amount: amount is None)
    """Dollars that the ISO booked to the DSO for holding both, beside `amount`. Absent for none."""
    call: Call | None = Field(default=None, exclude_if=lambda call: call is None)

    @property
    def called_mw(self) -> float:
        """The mean over the interval. Up is positive."""
        call = self.call
        return call.mean_up * self.up_mw - call.mean_down * self.down_mw if call else 0.0


class Awards(Contract):
    model_config = example(
        awards=[{"feeder": "north", "interval": EXAMPLE_INTERVAL, "mw": 0.2, "lmp": 25}]
    )

    awards: Annotated[list[Award], Field(max_length=MAX_FEEDERS)]


WallTime = Annotated[str, Field(pattern=r"^([01][0-9]|2[0-3]):[0-5][0-9]$")]


class DayAheadRules(Contract):
    """When the day-ahead market runs. Both times are local, on the day before."""

    time_zone: str
    gate: WallTime
    awards_by: WallTime
    """The ISO aims to have cleared by then. A DSO that has heard nothing should ask."""

    def gate_of(self, day: date) -> datetime:
        return self._before(day, self.gate)

    def awards_due(self, day: date) -> datetime:
        return self._before(day, self.awards_by)

    def _before(self, day: date, clock: str) -> datetime:
        return on_the_wall(day - timedelta(days=1), self.time_zone, time.fromisoformat(clock))


class Rules(Contract):
    """What the ISO asks of bids and offers."""

    interval_seconds: int
    max_segments: int | None
    """The most segments in one bid. Null for no limit."""
    price_floor: float
    """$/MWh. The floor and the cap bind generators' offers, never a bid or a price."""
    price_cap: float
    n_minus_1: bool
    """Whether the dispatch must survive the outage of any one branch."""
    takes: list[str] = []  # noqa: RUF012
    """The additions to a bid, since the first release, that this ISO takes."""
    day_ahead: DayAheadRules | None = Field(default=None, exclude_if=lambda rules: rules is None)
    """Absent unless the ISO runs a day-ahead market."""
