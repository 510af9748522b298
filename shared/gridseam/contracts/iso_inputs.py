"""What the ISO's operator and its generators send."""

from datetime import date
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from gridseam.contracts.dso_registry import LEFT_OUT_IF_EMPTY, LEFT_OUT_IF_ZERO, Storage
from gridseam.contracts.exchange import Points
from gridseam.contracts.fields import (
    Address,
    BusId,
    Contract,
    Label,
    Name,
    Number,
    Quantity,
    Time,
    example,
)
from gridseam.input_limits import MAX_BLOCKS, MAX_NODES, MAX_OFFERS, MAX_ROWS
from gridseam.intervals import DAY, known_zone

MOST_HOURS = 336
"""How far back a commitment looks for a unit's last start or stop."""

Role = Literal["dso", "generator"]
Megawatts = Annotated[float, Field(strict=True, ge=-1e6, le=1e6)]
Scale = Annotated[float, Field(strict=True, ge=0, le=1000)]


class ParticipantTerms(Contract):
    model_config = example(role="generator")

    role: Role
    callback_url: Address | None = None
    """Where a DSO's awards are pushed. Without one, it fetches them."""
    buses: Annotated[list[BusId], Field(max_length=MAX_NODES)] | None = None
    """The only buses at which a DSO may bid. Null for any."""


Hours = Annotated[int, Field(strict=True, ge=1, le=MOST_HOURS)]


class CommitmentTerms(Contract):
    """Lets the day-ahead market turn a unit off. While on, it makes at least its offer's least."""

    start_cost: Quantity = 0
    """Dollars."""
    colder_starts: Annotated[list[tuple[Hours, Quantity]], Field(max_length=10)] = []  # noqa: RUF012
    """(hours off, dollars), both ascending: what a start costs after at least so long."""
    min_up_hours: Hours = 1
    min_down_hours: Hours = 1

    @property
    def start_costs(self) -> tuple[tuple[int, float], ...]:
        return (0, self.start_cost), *self.colder_starts

    @model_validator(mode="after")
    def _colder_is_dearer(self) -> Self:
        if any(a[0] >= b[0] or a[1] > b[1] for a, b in pairwise(self.start_costs)):
            raise ValueError("in colder_starts, hours must ascend and costs must not fall")
        return self


class PlantStorage(Storage):
    """The day-ahead market schedules it, from `initial_mwh` each day and back to at least that."""

    wear_price: Quantity = 0
    """$/MWh discharged."""


class GeneratorTerms(Contract):
    model_config = example(participant="acme", ramp_up_mw_per_minute=2)

    participant: Name
    bus: BusId | None = None
    """May be left out for one of the grid file's generators: gen1, gen2 and so on."""
    ramp_up_mw_per_minute: Quantity | None = None
    """From its last award. Null for no limit."""
    ramp_down_mw_per_minute: Quantity | None = None
    commitment: Annotated[CommitmentTerms | None, LEFT_OUT_IF_EMPTY] = None
    storage: Annotated[PlantStorage | None, LEFT_OUT_IF_EMPTY] = None

    @model_validator(mode="after")
    def _is_one_kind(self) -> Self:
        if self.commitment and self.storage:
            raise ValueError("storage is never committed; give one of commitment and storage")
        return self


class DefaultBid(Contract):
    """What the ISO clears for a feeder whose bid is late."""

    model_config = example(bus=2, points=[[0, 0]])

    bus: BusId
    points: Points | None = None
    """Null holds the feeder at its last award."""


class OfferBlock(Contract):
    mw: Annotated[float, Field(strict=True, ge=1e-6, le=1e6)]
    price: Number


class QuadraticCost(Contract):
    """`constant + linear * mw + quadratic * mw**2`, in $/h."""

    min_mw: Number = 0
    max_mw: Number
    linear: Number
    quadratic: Quantity = 0
    constant: Number = 0


class ReserveTerms(Contract):
    up_mw: Annotated[Quantity, LEFT_OUT_IF_ZERO] = 0
    """Reserve: this much more injection, if it is called."""
    up_price: Annotated[Quantity, LEFT_OUT_IF_ZERO] = 0
    """$/MW an hour."""
    down_mw: Annotated[Quantity, LEFT_OUT_IF_ZERO] = 0
    down_price: Annotated[Quantity, LEFT_OUT_IF_ZERO] = 0


def reserve_terms(source: object) -> dict[str, Any]:
    """Of an offer, an award or its row."""
    return {name: getattr(source, name) or 0.0 for name in ReserveTerms.model_fields}


class GeneratorOffer(ReserveTerms):
    """Exactly one of `blocks`, `points` and `quadratic` gives the cost."""

    generator: Name
    blocks: Annotated[list[OfferBlock], Field(min_length=1, max_length=MAX_BLOCKS)] | None = None
    """In any order, from 0 MW up. One block is a linear offer."""
    points: Points | None = None
    """(MW, $/h), ascending and convex."""
    quadratic: QuadraticCost | None = None
    must_run_mw: Number | None = None
    """It makes at least this much at any price, as far as its ramp allows."""

    @model_validator(mode="after")
    def _has_one_cost(self) -> Self:
        if [self.blocks, self.points, self.quadratic].count(None) != 2:
            raise ValueError("give exactly one of blocks, points and quadratic")
        return self


class GeneratorOffers(Contract):
    model_config = example(
        offers=[{"generator": "gen1", "blocks": [{"mw": 5, "price": 20}], "down_mw": 1}]
    )

    offers: Annotated[list[GeneratorOffer], Field(min_length=1, max_length=MAX_OFFERS)]


class BusLoad(Contract):
    bus: BusId
    mw: Megawatts


class GridLoad(Contract):
    """The grid file's load times `scale`, except at `buses`; and all of it times the profile."""

    model_config = example(scale=1.0, buses=[{"bus": 2, "mw": 5.2}])

    scale: Scale = 1
    buses: Annotated[list[BusLoad], Field(max_length=MAX_NODES)] = []  # noqa: RUF012
    profile: Annotated[list[Scale], Field(min_length=1, max_length=MAX_ROWS)] | None = None
    """Factors for equal parts of the period, from midnight: 24 for the hours of a day."""
    time_zone: Annotated[Label, AfterValidator(known_zone)] = "UTC"
    """Whose midnight."""
    period_seconds: Annotated[int, Field(strict=True, ge=1, le=366 * DAY)] = Field(
        default=DAY, exclude_if=lambda seconds: seconds == DAY
    )
    """The profile repeats after this long."""
    start: date | None = Field(default=None, exclude_if=lambda day: day is None)
    """A day at whose midnight the first step starts. Without one, Thursday, 1 January 1970."""


class OutageTerms(Contract):
    """A branch or a generator is out in every interval that overlaps this time."""

    model_config = example(branch="1-2", start="2031-01-01T08:00:00Z", end="2031-01-01T16:00:00Z")

    branch: Label | None = None
    generator: Name | None = None
    start: Time
    end: Time | None = None
    """Null until further notice."""
    reason: Label | None = None

    @model_validator(mode="after")
    def _is_one_outage(self) -> Self:
        if (self.branch is None) == (self.generator is None):
            raise ValueError("give exactly one of branch and generator")
        if self.end is not None and self.end <= self.start:
            raise ValueError("end must lie after start")
        return self


class GridReading(Contract):
    resource: Name
    """A generator or a feeder."""
    participant: Name | None = None
    """Needed only where two have a resource of this name."""
    mw: Megawatts
    """The mean injection over the interval."""


class GridReadings(Contract):
    model_config = example(readings=[{"resource": "gen1", "mw": 4.9}])

    readings: Annotated[list[GridReading], Field(min_length=1, max_length=MAX_OFFERS)]
