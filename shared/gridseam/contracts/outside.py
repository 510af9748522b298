"""Trading with an ISO that does not run gridseam: its terms, the tables for it, and its awards."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from gridseam.contracts.fields import Contract, Name, Number, Quantity, Time, example
from gridseam.input_limits import MAX_ROWS

EXAMPLE_OUTSIDE_INTERVAL = "2030-01-01T13:00:00Z"
STEP_COLUMNS = ("kind", "from_mw", "to_mw", "mw", "price")


class OutsideTerms(Contract):
    """What the outside market asks of a bid. Prices are always in whole cents."""

    model_config = example(max_segments=10, resolution_mw=0.1, min_bid_mw=0.1, price_cap=2000)

    max_segments: Annotated[int, Field(strict=True, ge=1, le=1000)] = 10
    """The most priced steps in a table."""
    resolution_mw: Annotated[float, Field(strict=True, ge=1e-6, le=1000, multiple_of=1e-6)] = 0.1
    """Every MW that is offered is a multiple of this."""
    min_bid_mw: Quantity = 0.1
    """The least that a table's steps may add up to."""
    min_step_mw: Quantity = 0.0
    """The least for each step. None is ever smaller than the resolution."""
    price_floor: Number = -1000.0
    """$/MWh. A step that costs less is offered at the floor."""
    price_cap: Number = 10_000.0
    """$/MWh. A step that costs more is not offered."""

    @model_validator(mode="after")
    def _prices_ascend_in_cents(self) -> Self:
        if self.price_floor >= self.price_cap:
            raise ValueError("price_floor must be below price_cap")
        if any(round(price, 2) != price for price in (self.price_floor, self.price_cap)):
            raise ValueError("price_floor and price_cap must be whole cents")
        return self


class TermsSet(OutsideTerms):
    warnings: list[str]


class Step(Contract):
    from_mw: float
    to_mw: float
    """The feeder's export once this step and all before it are taken."""
    mw: float
    price: float
    """$/MWh, never below what the step costs."""


class StepTable(Contract):
    """A feeder's bid within an outside market's terms. Export is positive."""

    fixed_mw: float
    """The export at any price, on which the steps stand. Without steps the feeder is not offered,
    and this is its safe dispatch, which is not rounded."""
    steps: list[Step]
    given_up_mw: float
    """How much of the feeder's range the steps leave out."""
    error_bound: float
    """$/h. The most by which the steps overstate the cost of an export within them."""
    notes: list[str]
    """What was given up, and why."""

    def taken_at(self, price: float) -> float:
        """The export that a price buys. A step at exactly that price is taken whole."""
        return max((s.to_mw for s in self.steps if s.price <= price), default=self.fixed_mw)

    def rows(self) -> list[tuple[str, float, float, float, float | None]]:
        """Under STEP_COLUMNS. The MW of the rows add up to the export."""
        first = "fixed" if self.steps else "not offered", 0.0, self.fixed_mw, self.fixed_mw, None
        return [first, *(("step", s.from_mw, s.to_mw, s.mw, s.price) for s in self.steps)]


class TableAtBus(StepTable):
    bus: int


class FeederTable(TableAtBus):
    feeder: str
    award_mw: float | None
    """Null until it is entered; likewise `lmp`."""
    lmp: float | None


class StepTables(Contract):
    interval: Time
    terms: OutsideTerms
    """As the gate froze them."""
    tables: list[FeederTable]
    warnings: list[str]
    """The feeders that offer nothing, and why."""


class OutsideAward(Contract):
    interval: Time
    feeder: Name | None = None
    """If null, the price is for each of the interval's feeders that no other award here names."""
    mw: Number | None = None
    """The whole export, the fixed MW included. If null, what the table takes at the price."""
    lmp: Number
    """$/MWh."""


class OutsideAwards(Contract):
    model_config = example(awards=[{"interval": EXAMPLE_OUTSIDE_INTERVAL, "lmp": 25}])

    awards: Annotated[list[OutsideAward], Field(min_length=1, max_length=MAX_ROWS)]


class AwardsEntered(Contract):
    count: int
    """How many were new or corrected."""
    awards: list[OutsideAward]
    """One for each feeder and interval, with its MW."""
    warnings: list[str]
