"""What a DSO's operator registers: the ISO, networks, feeders, aggregators and resources."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from gridseam.contracts.exchange import DayAheadRules, Rules
from gridseam.contracts.fields import (
    Address,
    BusId,
    Contract,
    Label,
    Name,
    Number,
    Quantity,
    example,
)
from gridseam.input_limits import MAX_OFFERS

Kind = Literal["generator", "demand", "renewable", "storage"]
Phases = Annotated[str, Field(max_length=20, pattern=r"^[ -~]*$")]
"""Line to neutral ("a", "abc"), line to line ("a-b", "a-b-c"), or "" for all that the node has."""
PerUnit = Annotated[float, Field(strict=True, ge=0, le=2)]
Efficiency = Annotated[float, Field(strict=True, ge=0.01, le=1)]
Token = Annotated[str, Field(max_length=200, pattern=r"^[!-~]+$")]

LEFT_OUT_IF_EMPTY = Field(exclude_if=lambda value: value is None or value == [])
"""For a field that a service of an earlier release would refuse."""
LEFT_OUT_IF_ZERO = Field(exclude_if=lambda value: not value)
Warnings = Annotated[list[str], LEFT_OUT_IF_EMPTY, Field(default_factory=list)]
DEFAULT_MAX_TAN_PHI = 1.5

EXAMPLE_NETWORK = "9b1f0c6e2d7a4f58"


class IsoLink(Contract):
    """What the ISO's operator handed over on enrolling this DSO."""

    model_config = example(
        url="http://127.0.0.1:8000",
        key="gsk_the-key-that-the-iso-issued",
        signing_secret="whsec_dGhlIHNlY3JldCB0aGF0IHRoZSBpc28gZ2F2ZQ==",
    )

    url: Address
    key: Token
    signing_secret: Token


class LinkedIso(Contract):
    url: str
    rules: Rules | None
    """As last read. Null until the ISO has answered."""
    warnings: Warnings


class DsoRules(Contract):
    """What the DSO asks of offers."""

    interval_seconds: int
    price_floor: float
    price_cap: float
    band_share: float | None = None
    """Of an award. Within this band a deviation settles at the award's price. Null at a DSO of the
    first release, which has no band."""
    least_band_mw: float | None = None
    """The band is at least this, for all of your resources on a feeder together."""
    day_ahead: Annotated[DayAheadRules | None, LEFT_OUT_IF_EMPTY] = None
    """With this DSO's own gate. Absent unless both it and its ISO trade a day ahead."""


class Network(Contract):
    """An imported feeder model. It never changes, and any number of feeders may use it."""

    id: str
    nodes: int
    branches: int
    firm_load_mw: float
    notes: list[str]
    """What the file holds that is left out or simplified."""


class FeederSettings(Contract):
    model_config = example(network=EXAMPLE_NETWORK, bus=2, vmin=0.95, vmax=1.05)

    network: Name
    """The `id` that the upload gave."""
    bus: BusId
    """Where the feeder meets the transmission grid."""
    vmin: PerUnit | None = None
    """Null takes the file's own limit, else 0.95; likewise `vmax` and 1.05."""
    vmax: PerUnit | None = None
    balanced: bool = False
    """Each phase carries the same real power at the feeder head."""
    substation_mw: Quantity | None = None
    """The most that may be imported or exported."""
    model: Literal["lossless", "ac"] = "lossless"
    # Left out if held, since a service of the first release would refuse it.
    controls: Literal["held", "live"] = Field("held", exclude_if=lambda value: value == "held")
    """Whether regulators and switched capacitors stay as at firm load, or follow the dispatch."""
    max_segments: Annotated[int, Field(strict=True, ge=1, le=100_000)] | None = None
    """The longest bid. The ISO's own limit holds too."""
    recent_price_days: Annotated[
        Annotated[int, Field(strict=True, ge=1, le=31)] | None, LEFT_OUT_IF_EMPTY
    ] = None
    """A shortened bid loses least at the feeder's LMPs of this many days. Null: it errs least."""
    overload_price: Annotated[
        Annotated[float, Field(strict=True, ge=0, le=1e5)] | None, LEFT_OUT_IF_EMPTY
    ] = None
    """$/MWh for relieving each overloaded branch, where the offers cannot end the overload."""

    @model_validator(mode="after")
    def _voltages_ascend(self) -> Self:
        if self.vmin is not None and self.vmax is not None and self.vmin >= self.vmax:
            raise ValueError("vmin must be below vmax")
        return self


class Feeder(FeederSettings):
    name: str
    controls: Literal["held", "live"] = "held"
    warnings: Warnings
    """Only in the answer to its registration."""


class MapNode(Contract):
    name: str
    phases: list[str]
    """Empty for a node with no path to the source."""
    x: float | None
    y: float | None
    primary_phase: str | None = None
    """The phase that feeds a single-phase secondary, whose own legs are a and b."""


class MapBranch(Contract):
    name: str
    start: str
    end: str
    in_service: bool
    rating_mva: float | None
    """On each phase."""


class FeederMap(Contract):
    source: str
    """The node at which the transmission grid feeds it."""
    nodes: list[MapNode]
    branches: list[MapBranch]
    notes: list[str]


class AggregatorSettings(Contract):
    model_config = example(webhook_url=None)

    webhook_url: Address | None = None
    """Where its awards are pushed, signed. Null for no pushes."""


class Aggregator(AggregatorSettings):
    name: str
    callbacks_under: Annotated[str | None, LEFT_OUT_IF_EMPTY] = None
    """Where its OpenADR callbacks may lie."""


class AllowedCallbacks(Contract):
    model_config = example(under="https://ven.example.com/openadr/")

    under: Address | None = None
    """An aggregator's OpenADR callbacks may be this address, or lie below it. Null allows none."""


class Storage(Contract):
    """Power is measured at the grid, and energy inside the battery."""

    charge_mw: Quantity
    discharge_mw: Quantity
    capacity_mwh: Quantity
    min_mwh: Quantity = 0.0
    charge_efficiency: Efficiency = 1.0
    discharge_efficiency: Efficiency = 1.0
    initial_mwh: Quantity
    """The state of charge when first registered. After that, awards and meters move it. If it is
    managed, each day is planned to start with this, and to end with at least this."""

    @model_validator(mode="after")
    def _energy_is_in_range(self) -> Self:
        if not self.min_mwh <= self.initial_mwh <= self.capacity_mwh:
            raise ValueError("initial_mwh must lie between min_mwh and capacity_mwh")
        return self


class Resource(Contract):
    feeder: Name
    name: Label
    """Unique on its feeder."""
    aggregator: Name
    kind: Kind
    node: Label
    phases: Phases = ""
    max_mw: Quantity | None = None
    """Its rating. Whatever is offered beyond it is not awarded."""
    ramp_mw_per_minute: Quantity | None = None
    """How fast it may move from its last award."""
    storage: Storage | None = None
    must_run_mw: Annotated[Quantity | None, LEFT_OUT_IF_EMPTY] = None
    """Up to this much of its must-take output or minimum is never curtailed, and may relax a
    limit. By default none is."""
    max_tan_phi: Annotated[Quantity | None, LEFT_OUT_IF_EMPTY] = None
    """The largest `tan_phi`, of either sign, that it may offer. By default 1.5."""
    max_mvar: Annotated[Quantity | None, LEFT_OUT_IF_EMPTY] = None
    """The largest `max_mvar` that it may offer. By default it may offer none."""
    min_price: Annotated[Number | None, LEFT_OUT_IF_EMPTY] = None
    """$/MWh. The range of its offer prices, within the market's floor and cap."""
    max_price: Annotated[Number | None, LEFT_OUT_IF_EMPTY] = None
    """It also bounds its `mvar_price`."""

    @model_validator(mode="after")
    def _storage_is_described(self) -> Self:
        if (self.kind == "storage") != (self.storage is not None):
            raise ValueError("`storage` is needed for the kind storage, and for no other")
        return self

    @model_validator(mode="after")
    def _prices_ascend(self) -> Self:
        least, most = self.min_price, self.max_price
        if least is not None and most is not None and least > most:
            raise ValueError("min_price must not exceed max_price")
        return self


class Resources(Contract):
    model_config = example(
        resources=[
            {
                "feeder": "north",
                "name": "DDG1",
                "aggregator": "acme",
                "kind": "generator",
                "node": "1",
            }
        ]
    )

    resources: Annotated[list[Resource], Field(min_length=1, max_length=MAX_OFFERS)]


class RegisteredResource(Resource):
    state_of_charge_mwh: float | None
    """After every interval that has been dispatched."""
