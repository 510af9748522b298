"""What the distribution market gives: a bid before the ISO clears, and a dispatch after."""

from dataclasses import asdict, dataclass
from typing import Any, Literal

from gridseam.arrays import Floats
from gridseam.curves import Curve
from gridseam.plans import Plan
from gridseam_dso.market.resources.offers import Kind
from gridseam_dso.network.physics.ac_check import AcCheck

Method = Literal["pivoting", "bisection", "ac"]
Rows = list[dict[str, Any]]
"""A table, as `pandas.DataFrame` and `csv.DictWriter` take it."""


@dataclass(frozen=True)
class RelaxedLimit:
    """A limit that firm load and must-take output break, now held at "no worse than that"."""

    name: str
    limit: float
    held_at: float
    unit: str


@dataclass(frozen=True)
class Bid:
    curve: Curve
    """The cost of each export, equation (3)."""
    error_bound: float
    """$/h. The most by which the curve overstates the cost; zero for an exact bid."""
    relaxed_limits: tuple[RelaxedLimit, ...]
    idle_mw: float
    """The export nearest to that of firm load and must-take output alone: the safe dispatch."""
    method: Method
    expected_loss: float | None = None
    """$/h. The mean surplus that shortening gives up, at the prices given for it."""
    plans: tuple[Plan, ...] = ()
    """What it offers in reserves. The first holds none, and has `curve`."""

    def table(self) -> Rows:
        """Each point, with the slope of the segment that ends there."""
        slopes = [None, *self.curve.slopes.tolist()]
        return [
            {"mw": mw, "cost": cost, "slope": slope}
            for (mw, cost), slope in zip(self.curve.points, slopes, strict=True)
        ]


@dataclass(frozen=True)
class PriceParts:
    """The parts of one price in $/MWh. They add up to it."""

    wholesale: float
    losses: float
    congestion: float
    voltage: float
    balance: float


@dataclass(frozen=True)
class DispatchedResource:
    resource: str
    kind: Kind
    injection_mw: float
    """Negative for demand, and for storage that charges."""
    price: float
    """$/MWh at the resource's node and phases, its reactive power included."""
    parts: PriceParts
    offer_cost: float
    """$/h at its own offer prices; negative for what it takes."""
    make_whole: float
    """$/h that it gives up by following the dispatch at this price. Zero under an exact bid."""
    mvar: float = 0.0
    """What it is to inject out of its `max_mvar`, beside the Mvar of its `tan_phi`."""
    reactive_price: float = 0.0
    """$/Mvarh at the resource's node and phases."""
    up_mw: float = 0.0
    """The reserve that it is to hold; likewise `down_mw`."""
    down_mw: float = 0.0
    up_price: float = 0.0
    """$/MW an hour: the ISO's, less what the feeder's limits take. Likewise `down_price`."""
    down_price: float = 0.0
    reserve_wholesale: tuple[float, float] = (0.0, 0.0)
    """The ISO's prices for up and for down."""
    min_injection_mw: float | None = None
    """With `max_injection_mw`, its envelope, if the rules ask for one."""
    max_injection_mw: float | None = None

    @property
    def mw(self) -> float:
        """What the resource makes or takes."""
        return abs(self.injection_mw)

    @property
    def terms(self) -> tuple[complex, complex]:
        """MW + j Mvar, and $/MWh + j $/Mvarh."""
        return complex(self.injection_mw, self.mvar), complex(self.price, self.reactive_price)

    @property
    def reserves(self) -> tuple[tuple[float, float], tuple[float, float]]:
        """The MW and price of up, and of down."""
        return (self.up_mw, self.up_price), (self.down_mw, self.down_price)

    @property
    def payment(self) -> float:
        """$/h, positive when the aggregator receives it."""
        reserves = self.up_price * self.up_mw + self.down_price * self.down_mw
        return self.price * self.injection_mw + self.reactive_price * self.mvar + reserves + 0.0


@dataclass(frozen=True, eq=False)
class Prices:
    """D-LMPs, one entry for each listed port of the feeder, in its order."""

    nodes: tuple[str, ...]
    phases: tuple[str, ...]
    real: Floats
    """$/MWh: the sum of `wholesale` and the four parts below it."""
    reactive: Floats
    """$/Mvarh."""
    wholesale: float
    losses: Floats
    congestion: Floats
    voltage: Floats
    balance: Floats

    def table(self) -> Rows:
        columns = {
            "node": self.nodes,
            "phase": self.phases,
            "price": self.real.tolist(),
            "reactive_price": self.reactive.tolist(),
            "wholesale": [self.wholesale] * len(self.nodes),
            "losses": self.losses.tolist(),
            "congestion": self.congestion.tolist(),
            "voltage": self.voltage.tolist(),
            "balance": self.balance.tolist(),
        }
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


@dataclass(frozen=True)
class BindingLimit:
    name: str
    limit: float
    unit: str
    worth: float
    """$/h saved for each unit by which the limit is eased."""


@dataclass(frozen=True)
class Dispatch:
    export_mw: float
    lmp: float
    cost: float
    """$/h at offer prices."""
    awards: tuple[DispatchedResource, ...]
    """In the order of the offers."""
    prices: Prices
    firm_load_mw: float
    firm_load_charge: float
    """$/h that firm load owes at its D-LMPs, reactive power included."""
    binding_limits: tuple[BindingLimit, ...]
    relaxed_limits: tuple[RelaxedLimit, ...]
    ac_check: AcCheck
    pivotal: tuple[str, ...] = ()
    """The aggregators that both must run and set a price far from the LMP."""

    def table(self) -> Rows:
        """The awards, each with the parts of its price."""
        return [
            {
                "resource": award.resource,
                "kind": award.kind,
                "mw": award.mw,
                "injection_mw": award.injection_mw,
                "price": award.price,
                "payment": award.payment,
                "make_whole": award.make_whole,
                **asdict(award.parts),
                "mvar": award.mvar,
                "reactive_price": award.reactive_price,
                "up_mw": award.up_mw,
                "up_price": award.up_price,
                "down_mw": award.down_mw,
                "down_price": award.down_price,
                "min_injection_mw": award.min_injection_mw,
                "max_injection_mw": award.max_injection_mw,
            }
            for award in self.awards
        ]
