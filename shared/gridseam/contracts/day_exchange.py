"""All that passes between a DSO and the ISO a day ahead: one bid up and one award down.

A DSO sends `DayBids` to `/v1/day-bids` only if the ISO's `Rules` have `day_ahead`. The ISO pushes
`DayAwards` only to a DSO that has bid, at its callback URL and `PUSH_PATH`, and serves them at
`/v1/days/{day}/feeder-awards`.

A day clears whole, and before the ISO closes the gate of any of its real-time intervals, or never.
So no day-ahead award changes what real time has booked.
"""

from datetime import date
from typing import Annotated

from pydantic import Field

from gridseam.contracts.exchange import MAX_FEEDERS, MAX_PLANS, MAX_STORES, Award, Plan
from gridseam.contracts.fields import (
    BusId,
    Contract,
    Name,
    Number,
    Time,
    example,
)

MAX_HOURS = 25
PUSH_PATH = "/day"
EXAMPLE_DAY = "2030-01-05"

Day = Annotated[date, Field(ge=date(1971, 1, 2), le=date(2199, 12, 30))]


class Store(Contract):
    """Nameless energy that ties the hours together. MWh count from the start of the day."""

    min_mwh: Number
    max_mwh: Number
    final_mwh: Number
    """The least at the end of the day."""


class HourBid(Contract):
    start: Time
    plans: Annotated[list[Plan], Field(min_length=1, max_length=MAX_PLANS)]


class DayBid(Contract):
    feeder: Name
    day: Day
    """The market's local day."""
    bus: BusId
    stores: Annotated[list[Store], Field(max_length=MAX_STORES)] = []  # noqa: RUF012
    intervals: Annotated[list[HourBid], Field(min_length=1, max_length=MAX_HOURS)]
    """Every hour of the day, in order."""


class DayBids(Contract):
    model_config = example(
        bids=[
            {
                "feeder": "north",
                "day": EXAMPLE_DAY,
                "bus": 2,
                "intervals": [
                    {"start": f"{EXAMPLE_DAY}T{hour:02}:00:00Z", "plans": [{"points": [[0, 0]]}]}
                    for hour in range(24)
                ],
            }
        ]
    )

    bids: Annotated[list[DayBid], Field(min_length=1, max_length=MAX_FEEDERS)]


class DayAwards(Contract):
    model_config = example(
        day=EXAMPLE_DAY,
        awards=[{"feeder": "north", "interval": f"{EXAMPLE_DAY}T00:00:00Z", "mw": 0.2, "lmp": 25}],
    )

    day: Day
    awards: Annotated[list[Award], Field(max_length=MAX_FEEDERS * MAX_HOURS)]
    """One for each feeder and hour, with its `amount`. A feeder that is missing will get none, and
    real time settles all of its MW. Empty if the day has lapsed."""
