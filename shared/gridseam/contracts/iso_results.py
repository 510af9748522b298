"""What the ISO answers."""

from decimal import Decimal
from typing import Annotated, Literal

from pydantic import AwareDatetime, Field

from gridseam.contracts.dso_registry import LEFT_OUT_IF_EMPTY, LEFT_OUT_IF_ZERO, Warnings
from gridseam.contracts.exchange import Plan
from gridseam.contracts.fields import Contract
from gridseam.contracts.iso_inputs import (
    DefaultBid,
    GeneratorTerms,
    OutageTerms,
    ParticipantTerms,
    ReserveTerms,
)
from gridseam.contracts.iso_reserves import RequirementResult, ReserveCall

Kind = Literal["generator", "feeder"]


class GridSummary(Contract):
    sha256: str
    """Of the uploaded file."""
    loaded_at: AwareDatetime
    buses: int
    branches: int
    generators: int
    load_mw: float
    notes: list[str]
    """What the file holds that the market does not model."""


class Participant(ParticipantTerms):
    name: str
    warnings: Warnings
    """Only in the answer to its registration."""


class GridBranch(Contract):
    name: str
    """As an outage names it."""
    rating_mw: float | None


class BusAccess(Contract):
    bus: int
    refusal: str | None
    """Why a bid at this bus would be refused. Null if it would not."""


class Credentials(Contract):
    """What a participant needs from the ISO's operator."""

    key: str
    signing_secret: str


class Generator(GeneratorTerms):
    name: str


class GridFeeder(DefaultBid):
    """A feeder as the ISO knows it, with its default bid."""

    participant: str
    name: str


class Outage(OutageTerms):
    name: str


class GridInterval(Contract):
    start: AwareDatetime
    seconds: int
    state: Literal["open", "closed", "cleared", "failed"]
    """An interval is settled in the same transaction that marks it cleared."""
    gate_closes_at: AwareDatetime
    """In market time, if the clock runs."""
    closed_at: AwareDatetime | None
    cleared_at: AwareDatetime | None
    bids: int
    default_bids: int = 0
    load_mw: float | None = None
    min_lmp: float | None = None
    mean_lmp: float | None = None
    """Weighted by load."""
    max_lmp: float | None = None
    call: Annotated[ReserveCall | None, LEFT_OUT_IF_EMPTY] = None
    """The last call of its reserve."""


class Polynomial(Contract):
    linear: float
    quadratic: float
    constant: float


class Supply(ReserveTerms):
    """An offer or a bid as it enters the clearing."""

    kind: Kind
    participant: str | None
    """Null for a generator of the grid file that nobody has registered."""
    name: str
    bus: int
    min_mw: float
    """With `max_mw`, the range that is left after must-run, ramp limits and outages."""
    max_mw: float
    points: list[tuple[float, float]] | None = None
    polynomial: Polynomial | None = None
    """The cost where it is quadratic, in place of `points`."""
    default_bid: bool = False
    beyond_ramp_mw: float = 0
    """How far the nearest MW offered lie above (+) or below (-) what the ramp limits allow."""
    plans: Annotated[list[Plan], LEFT_OUT_IF_EMPTY] = []  # noqa: RUF012


class GridAward(ReserveTerms):
    kind: Kind
    participant: str | None
    name: str
    bus: int
    mw: float
    """Injection is positive."""
    lmp: float
    payment: float
    """$/h for energy, positive when the participant receives it."""
    default_bid: bool
    shortage_mw: float = 0
    """What it had to withdraw and is not served. `mw` and `payment` leave this out."""
    beyond_ramp_mw: float = 0
    """How far it breaks the ramp up (+) or down (-), because nothing was offered within it."""
    day_ahead_mw: float = Field(default=0, exclude_if=lambda mw: not mw)
    """What it sold for this hour a day ahead. `payment` is for the difference."""
    called_mw: Annotated[float, LEFT_OUT_IF_ZERO] = 0
    """The mean over the interval of the reserve that is called. Up is positive."""
    delivered: Annotated[bool | None, LEFT_OUT_IF_EMPTY] = None
    """Whether its reading shows that it met the call."""


class BusPrice(Contract):
    interval: AwareDatetime
    bus: int
    lmp: float
    energy: float
    """The load-weighted mean LMP of the bus's island."""
    congestion: float
    load_mw: float | None
    """Shown to the operator only."""
    up_price: Annotated[float, LEFT_OUT_IF_ZERO] = 0
    """Of reserve, in $/MW an hour."""
    down_price: Annotated[float, LEFT_OUT_IF_ZERO] = 0


class BranchFlow(Contract):
    branch: str
    mw: float
    """Positive from the first bus in its name to the second."""
    rating_mw: float | None


class GridLimit(Contract):
    """A branch at or past its limit."""

    branch: str
    outage: str | None
    """Under N-1, the branch whose loss would cause this flow."""
    flow_mw: float
    limit_mw: float
    shadow_price: float
    """What one MW more of the limit is worth, in $/h."""
    overload_mw: float


class BusImbalance(Contract):
    bus: int
    mw: float


class ClearingReport(Contract):
    interval: AwareDatetime
    cost: float
    """$/h of the offers and bids that were taken."""
    congestion_rent: Decimal
    """Dollars that load paid and no participant received."""
    binding_limits: list[GridLimit]
    shortages: list[BusImbalance]
    surpluses: list[BusImbalance]
    splitting_outages: list[str]
    """Under N-1, the branches left out because losing one would split the grid."""
    notes: list[str]
    settlement_rules: int = 1
    """Those under which it was settled and is replayed. 1 is the first release's."""
    requirements: Annotated[list[RequirementResult], LEFT_OUT_IF_EMPTY] = []  # noqa: RUF012


class GridReplay(Contract):
    """An interval cleared again from its stored inputs, against its stored results."""

    matches: bool
    max_dispatch_gap_mw: float
    max_price_gap: float
    differing_entries: int
