"""What a DSO's market gives: bids, dispatches, awards and prices."""

from decimal import Decimal
from typing import Annotated, Literal

from pydantic import AwareDatetime, Field

from gridseam.contracts.dso_registry import LEFT_OUT_IF_EMPTY, LEFT_OUT_IF_ZERO, Kind
from gridseam.contracts.exchange import Plan, Product
from gridseam.contracts.fields import Contract, Time
from gridseam.contracts.outside import TableAtBus
from gridseam.contracts.statements import MarketName

FeederState = Literal["bidding", "waiting", "dispatching", "safe", "settled", "left_out"]
"""In the order in which they come. `safe` runs the safe dispatch and still waits for an award;
`left_out` is final: the ISO cleared the interval without this feeder, and nothing is booked."""
Basis = Literal["bid", "default_bid", "safe"]
"""What a dispatch follows: the award for its own bid, that for a default bid, or no award."""


class Interval(Contract):
    start: Time
    end: AwareDatetime
    state: Literal["open", "bidding", "waiting", "dispatching", "safe", "settled"]
    """That of the feeder which is furthest behind."""
    gate_closes_at: AwareDatetime
    """In market time, if the clock runs. The times below are real."""
    closed_at: AwareDatetime | None = None
    bid_at: AwareDatetime | None = None
    awarded_at: AwareDatetime | None = None
    settled_at: AwareDatetime | None = None
    feeders: int = 0
    flagged: int = 0
    """Feeders with a failure or a flag, or with a dispatch that failed its AC check."""


class RelaxedLimit(Contract):
    name: str
    limit: float
    held_at: float
    unit: str


class BindingLimit(Contract):
    name: str
    limit: float
    unit: str
    worth: float
    """$/h saved for each unit by which the limit is eased."""


class FeederBid(Contract):
    points: list[tuple[float, float]]
    """(MW exported, cost in $/h), ascending."""
    error_bound: float
    """$/h. Zero for an exact bid."""
    relaxed_limits: list[RelaxedLimit]
    idle_mw: float
    """The export of the safe dispatch."""
    method: str
    table: TableAtBus | None = Field(default=None, exclude_if=lambda table: table is None)
    """What is offered, if the ISO does not run gridseam."""
    plans: list[Plan] = Field(default_factory=list, exclude_if=lambda plans: not plans)
    """Further plans, which hold reserve. `points` is the plan that holds none."""


class LiveCheck(Contract):
    """The same dispatch with regulators and capacitors free to move, as OpenDSS solves it."""

    state: Literal["settled", "unsettled", "none", "unknown"]
    """`none`: the feeder has no controls. `unknown`: they could not be run."""
    summary: str
    passed: bool | None
    """Null unless they were run. The figures are null unless they settled."""
    steps: dict[str, int]
    """By how many each regulator's tap rises, and each capacitor switches on."""
    lowest_voltage_pu: float | None
    highest_voltage_pu: float | None
    export_mw: float | None
    broken_limits: list[str]


class AcCheck(Contract):
    """A figure is null if the power flow has no solution, or the feeder has no such limit."""

    passed: bool
    converged: bool
    lowest_voltage_pu: float | None
    lowest_voltage_at: str | None
    highest_voltage_pu: float | None
    highest_voltage_at: str | None
    worst_loading: float | None
    """Current over rating: 1 is fully loaded."""
    worst_loading_at: str | None
    losses_mw: float | None
    export_mw: float | None
    export_gap_mw: float | None
    """The true export less the dispatched one."""
    broken_limits: list[str]
    controls: Literal["held", "live"] = "held"
    """Under which the figures above were found."""
    live: LiveCheck | None = None
    """What happens when the controls move. Null if the first release made the check."""


class FeederDispatch(Contract):
    export_mw: float
    lmp: float
    """Until an award has come, the feeder's last LMP."""
    cost: float
    """$/h at offer prices."""
    firm_load_mw: float
    firm_load_charge: float
    """$/h that firm load owes at its D-LMPs."""
    binding_limits: list[BindingLimit]
    relaxed_limits: list[RelaxedLimit]
    ac_check: AcCheck


class FeederInterval(Contract):
    """How one feeder fared in one interval."""

    feeder: str
    interval: Time
    state: FeederState
    basis: Basis | None
    failure: str | None
    bid: FeederBid | None
    award_mw: float | None
    """The ISO's award. Export is positive."""
    lmp: float | None
    dispatch: FeederDispatch | None
    flags: list[str] = Field(default_factory=list)
    """What the operator should look at: a shortage, market power, or readings that do harm."""
    shortage_mw: float = 0.0
    """What the feeder had to import beyond its award, and the grid could not serve."""


class PriceParts(Contract):
    """$/MWh. They add up to the price."""

    wholesale: float
    losses: float
    congestion: float
    voltage: float
    balance: float


class Explanation(Contract):
    outcome: Literal["taken", "partly taken", "not taken"]
    clearing_offer_price: float
    """At these prices, an offer to make clears below it and an offer to take above it."""
    text: str


class ResourceAward(Contract):
    interval: Time
    feeder: str
    resource: str
    aggregator: str
    kind: Kind
    mw: float
    """What the resource makes or takes."""
    injection_mw: float
    """Negative for demand, and for storage that charges."""
    price: float
    """$/MWh at its node and phases, its reactive power included."""
    payment: float
    """$/h, positive when the aggregator receives it. It is for the MW less `day_ahead_mw`."""
    make_whole: float
    """$/h on top, where the price does not support the dispatch, if the award is followed."""
    offer_cost: float
    """$/h at its own offer prices."""
    parts: PriceParts
    basis: Basis
    settled: bool
    """If not, the MW hold but the prices are provisional."""
    metered_mw: float | None
    overrides: list[str]
    """The operator's reasons for any override on the resource or on its feeder's branches."""
    explanation: Explanation
    mvar: float = 0.0
    """What it is to inject out of its `max_mvar`, beside the Mvar of its `tan_phi`."""
    reactive_price: float = 0.0
    """$/Mvarh at its node and phases. `payment` includes `mvar` at this price."""
    metered_mvar: float | None = None
    up_mw: float = 0.0
    """The reserve that it is to hold; likewise `down_mw`."""
    down_mw: float = 0.0
    up_price: float = 0.0
    """$/MW an hour at the resource; likewise `down_price`. `payment` includes both."""
    down_price: float = 0.0
    call_mw: float = 0.0
    """What the latest call adds to `injection_mw`."""
    called_mw: float = 0.0
    """What all calls add, as a mean over the interval."""
    market: MarketName = Field("real-time", exclude_if=lambda name: name == "real-time")
    """A day-ahead award is for the hour that starts at `interval`, and is no instruction."""
    day_ahead_mw: Annotated[float, LEFT_OUT_IF_ZERO] = 0.0
    """In real time, the injection that was settled a day ahead."""
    state_of_charge_mwh: Annotated[float | None, LEFT_OUT_IF_EMPTY] = None
    """A day ahead, a managed battery's at the end of the hour."""
    min_injection_mw: Annotated[float | None, LEFT_OUT_IF_EMPTY] = None
    """With `max_injection_mw`, its envelope: no injection between them breaks a limit, while the
    others keep to theirs. Left out a day ahead, and for a resource that an outage has cut off."""
    max_injection_mw: Annotated[float | None, LEFT_OUT_IF_EMPTY] = None


class AwardNotice(Contract):
    """The body of a webhook to an aggregator."""

    type: Literal["awards"] = "awards"
    awards: list[ResourceAward]


class ResourceCall(Contract):
    """What is asked of a resource that holds reserve. The highest `number` holds."""

    interval: Time
    feeder: str
    resource: str
    aggregator: str
    number: int
    product: Product
    share: float
    """Of the reserve that it holds. 0 ends a call."""
    start: Time
    injection_mw: float
    """Its award and the call together, from `start` to the interval's end."""
    called_mw: float
    """What the calls so far add to its award, as a mean over the interval."""
    price: float
    """$/MWh for those."""
    delivered: bool | None
    """Null until its meter has been read."""
    forfeit: Decimal
    """Dollars of capacity payments that it has paid back for failing this call."""


class CallNotice(Contract):
    """The body of a webhook to an aggregator."""

    type: Literal["calls"] = "calls"
    calls: list[ResourceCall]


class NodePrice(Contract):
    node: str
    phase: str
    real: float
    """$/MWh."""
    reactive: float
    """$/Mvarh."""
    parts: PriceParts


class NodeVoltage(Contract):
    node: str
    phase: str
    pu: float
    vmin: float | None
    """Null where no limit holds; likewise `vmax`."""
    vmax: float | None


class BranchLoading(Contract):
    branch: str
    phase: str
    loading: float
    """Its current over its rating."""


class PowerFlow(Contract):
    """A dispatch under AC physics."""

    voltages: list[NodeVoltage]
    loadings: list[BranchLoading]
    """Of the branches that have a rating."""


class FeederReplay(Contract):
    feeder: str
    differences: list[str]
    """Empty if the bid, the awards, the prices and the ledger came out as stored."""


class Replay(Contract):
    interval: Time
    matches: bool
    feeders: list[FeederReplay]
