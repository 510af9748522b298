"""What a DSO's market takes in: offers, firm load, overrides and meter readings."""

from datetime import date
from typing import Annotated, Self

from pydantic import AfterValidator, AwareDatetime, Field, model_validator

from gridseam.contracts.dso_registry import (
    LEFT_OUT_IF_EMPTY,
    LEFT_OUT_IF_ZERO,
    FeederSettings,
    Kind,
    Phases,
    Storage,
    Warnings,
)
from gridseam.contracts.fields import (
    EXAMPLE_INTERVAL,
    Contract,
    Label,
    Name,
    Number,
    Quantity,
    Time,
    example,
)
from gridseam.contracts.outside import OutsideTerms
from gridseam.input_limits import MAX_BLOCKS, MAX_NODES, MAX_OFFERS, MAX_ROWS
from gridseam.intervals import known_zone

LEFT_OUT_IF_NULL = Field(exclude_if=lambda value: value is None)
Scale = Annotated[float, Field(strict=True, ge=0, le=1000)]
TimeZone = Annotated[Label, AfterValidator(known_zone)]


class Block(Contract):
    mw: Quantity
    price: Number | None = None
    """$/MWh. Only a renewable may leave it out, which makes the block must-take."""


Blocks = Annotated[list[Block], Field(max_length=MAX_BLOCKS, default_factory=list)]


class Offer(Contract):
    resource: Label
    feeder: Name | None = None
    """Needed only if you have resources of this name on several feeders."""
    blocks: Blocks
    """What it would make, or for demand take, or for storage discharge. In any order."""
    charge_blocks: Blocks
    """What storage would take."""
    tan_phi: Number = 0.0
    """Mvar per MW, in the same direction as the MW. Within ±1.5, unless more is registered."""
    min_mw: Quantity = 0.0
    """A generator's must-run minimum."""
    max_mvar: Annotated[Quantity, LEFT_OUT_IF_ZERO] = 0.0
    """It would also make or take any Mvar up to this, which is at most what is registered."""
    mvar_price: Annotated[Quantity, LEFT_OUT_IF_ZERO] = 0.0
    """$/Mvarh for those, in either direction."""
    up_mw: Annotated[Quantity, LEFT_OUT_IF_ZERO] = 0.0
    """Reserve: how much more it would inject if called, within its blocks."""
    up_price: Annotated[Quantity, LEFT_OUT_IF_ZERO] = 0.0
    """$/MW an hour for holding that."""
    down_mw: Annotated[Quantity, LEFT_OUT_IF_ZERO] = 0.0
    """Likewise, how much less."""
    down_price: Annotated[Quantity, LEFT_OUT_IF_ZERO] = 0.0
    wear_price: Annotated[Quantity | None, LEFT_OUT_IF_EMPTY] = None
    """Makes a battery managed: it is scheduled for you, and costs this for each MWh discharged.
    It needs no blocks. One in either list, with no price, holds it below its rating."""
    daily_mwh: Annotated[Quantity | None, LEFT_OUT_IF_EMPTY] = None
    """The most that it makes, or for demand takes, in the market's day."""
    kind: Kind | None = None
    """If given, it must be as the resource is registered; likewise `node` and `phases`."""
    node: Label | None = None
    phases: Phases | None = None


class Offers(Contract):
    model_config = example(offers=[{"resource": "DDG1", "blocks": [{"mw": 0.5, "price": 25}]}])

    offers: Annotated[list[Offer], Field(min_length=1, max_length=MAX_OFFERS)]


class PostedOffer(Offer):
    """One with no blocks and no Mvar is a withdrawal, which also sets aside a standing offer."""

    aggregator: str
    posted_at: AwareDatetime


class NodeLoad(Contract):
    node: Label
    phases: Phases = ""
    mw: Number
    """Consumption is positive."""
    mvar: Number | None = None
    """Null keeps the power factor of the load that this one replaces."""


class FirmLoad(Contract):
    model_config = example(scale=0.8)

    scale: Scale = 1.0
    """Multiplies every load in the feeder's file."""
    loads: list[NodeLoad] = Field(default_factory=list, max_length=MAX_NODES)
    """Not scaled. Each takes the place of the file's load on its node and phases."""


class LoadProfile(Contract):
    """Multiplies the standing load, in intervals that have no load of their own."""

    model_config = example(scales=[0.6, 0.9, 1.0, 0.8])

    scales: Annotated[list[Scale], Field(min_length=1, max_length=MAX_ROWS)]
    """Equal steps through the period."""
    period_seconds: Annotated[int, Field(strict=True, ge=1, le=366 * 86_400)] = 86_400
    """The profile repeats after this long."""
    time_zone: TimeZone = "UTC"
    """Whose midnight."""
    start: date | None = Field(default=None, exclude_if=lambda day: day is None)
    """A day at whose midnight the first step starts. Without one, Thursday, 1 January 1970."""


class ActiveProfile(LoadProfile):
    step_seconds: float | None = None
    warnings: list[str] = Field(default_factory=list)
    """Such as a number of steps that suggests another period."""


class OverrideRequest(Contract):
    """A derate, a block or a scheduled outage. It binds every interval that it overlaps."""

    model_config = example(feeder="north", resource="DDG1", max_mw=0.2, reason="Transformer work")

    feeder: Name
    resource: Label | None = None
    branch: Label | None = None
    max_mw: Quantity = 0.0
    """In either direction. 0 blocks a resource, and takes a branch out of service."""
    reason: Label
    """The aggregators concerned see this."""
    start: Time | None = None
    """Null: from the next gate."""
    end: Time | None = None
    """Null: until it is lifted."""

    @model_validator(mode="after")
    def _has_one_target(self) -> Self:
        if (self.resource is None) == (self.branch is None):
            raise ValueError("name either a resource or a branch")
        if self.start and self.end and self.end <= self.start:
            raise ValueError("end must lie after start")
        return self


class Override(Contract):
    id: int
    feeder: str
    resource: str | None
    branch: str | None
    """An aggregator sees neither a branch's name nor its `max_mw`."""
    max_mw: float | None
    reason: str
    start: Time | None
    end: Time | None
    lifted_at: AwareDatetime | None
    warnings: Warnings
    """Only in the answer that made it."""


class MeterReading(Contract):
    interval: Time
    resource: Label | None = None
    """Null for the meter at the feeder head, whose reading the ISO must be given too."""
    feeder: Name | None = None
    """Needed for the feeder head, and where several feeders have a resource of this name."""
    mw: Number
    """The interval's mean. Injection and export are positive, so demand is negative."""
    state_of_charge_mwh: Quantity | None = None
    """Of storage, at the interval's end."""
    mvar: Annotated[Number | None, LEFT_OUT_IF_EMPTY] = None
    """The mean of all its Mvar, those of its `tan_phi` included; injection is positive. Null
    leaves an earlier reading of them standing, and otherwise counts as following the award."""


class MeterReadings(Contract):
    model_config = example(
        readings=[{"interval": EXAMPLE_INTERVAL, "resource": "DDG1", "mw": 0.09}]
    )

    readings: Annotated[list[MeterReading], Field(min_length=1, max_length=MAX_ROWS)]


class FrozenOffer(Contract):
    """An offer as the gate found it, with the window that the resource's limits left."""

    resource: str
    aggregator: str
    kind: Kind
    node: str
    phases: str = ""
    blocks: Blocks
    charge_blocks: Blocks
    tan_phi: float = 0.0
    max_mvar: Annotated[float, LEFT_OUT_IF_ZERO] = 0.0
    mvar_price: Annotated[float, LEFT_OUT_IF_ZERO] = 0.0
    up_mw: Annotated[float, LEFT_OUT_IF_ZERO] = 0.0
    up_price: Annotated[float, LEFT_OUT_IF_ZERO] = 0.0
    down_mw: Annotated[float, LEFT_OUT_IF_ZERO] = 0.0
    down_price: Annotated[float, LEFT_OUT_IF_ZERO] = 0.0
    stock: Annotated[tuple[float, float, float] | None, LEFT_OUT_IF_EMPTY] = None
    """For a battery's reserves: the MWh that it can give and take, and the interval's hours."""
    min_injection_mw: float | None = None
    """Null where only the blocks bound it; likewise `max_injection_mw`."""
    max_injection_mw: float | None = None
    must_run_mw: float = 0.0
    """As registered."""
    managed: Annotated[Storage | None, LEFT_OUT_IF_EMPTY] = None
    """A managed battery, as registered. Its block is at the price of wear, and its charge at 0."""
    daily_mwh: Annotated[float | None, LEFT_OUT_IF_EMPTY] = None
    overrides: list[str] = Field(default_factory=list)
    """The reasons of the overrides on this resource and on its feeder's branches, and what the
    gate changed to keep the offer within its registration."""


class DeviationBand(Contract):
    """Within it, a deviation settles at the award's price."""

    share: float
    """Of each resource's award."""
    least_mw: float
    """For all of an aggregator's resources on a feeder together."""


class FrozenPosition(Contract):
    """A resource's day-ahead award for the hour, and the offer that it was for."""

    offer: FrozenOffer
    injection_mw: float
    price: float
    make_whole: float
    reserves: list[tuple[float, float]] = [(0.0, 0.0), (0.0, 0.0)]  # noqa: RUF012
    """The MW and price of up, and of down."""


class FrozenSchedule(Contract):
    """A feeder's hour, as it was settled a day ahead."""

    export_mw: float
    lmp: float
    firm_load_mw: float
    positions: list[FrozenPosition]


class Outlook(Contract):
    """The rest of the day, from which the worth of a managed battery's charge is found."""

    state_of_charge_mwh: float
    hours: list[float]
    """The lengths of this interval, of the rest of its hour, and of each later hour."""
    prices: list[float]
    """$/MWh in each."""


class FrozenInputs(Contract):
    """All that one feeder's bid, dispatch and settlement of an interval are worked out from."""

    feeder: str
    interval: Time
    seconds: int
    settings: FeederSettings
    """`max_segments` is the tighter of the feeder's and the ISO's."""
    load: FirmLoad
    branch_mw: dict[str, float]
    """Derated branches. Those at 0 are out of service."""
    resource_mw: dict[str, float] = Field(default_factory=dict)
    """Derated resources, whether or not they made an offer. Those at 0 are blocked."""
    band: DeviationBand | None = None
    """Null if the first release closed the gate. The interval then settles by its rules: each
    amount rounded by itself, all of a deviation at the award's price, make-whole as claimed."""
    surplus_account: str
    offers: list[FrozenOffer]
    curtailment_prices: tuple[float, float] | None = None
    """The floor and cap at which an offer's forced MW give way to a limit. Null: they never do."""
    moves_false_limits: bool = False
    """A limit that firm load breaks only in the lossless model moves by that model's error."""
    first_release_ac: bool = True
    """The `ac` model is solved step for step as the first release solved it."""
    outside_terms: OutsideTerms | None = None
    """If the bid is a table for an outside ISO. They then hold `max_segments`."""
    recent_lmps: Annotated[list[float], LEFT_OUT_IF_EMPTY] = Field(default_factory=list)
    """Under `recent_price_days`, the equally likely LMPs for which the bid is shortened."""
    reserve_prices: Annotated[list[tuple[float, float, float]] | None, LEFT_OUT_IF_NULL] = None
    """Recent LMPs with their up and down prices, for the bid's plans. Null for a bid with none."""
    day_ahead: Annotated[FrozenSchedule | None, LEFT_OUT_IF_EMPTY] = None
    """Real time settles only the difference from this."""
    outlooks: Annotated[dict[str, Outlook], LEFT_OUT_IF_ZERO] = Field(default_factory=dict)
    """By managed battery, in real time."""
