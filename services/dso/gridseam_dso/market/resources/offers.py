"""What aggregators offer, and the operator's rules for turning offers into a bid."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, get_args

from gridseam.errors import Fault, InputError
from gridseam_dso.network.physics.linearisation import FeederLimits

Kind = Literal["generator", "demand", "renewable", "storage"]

LARGEST = {"mw": 1e6, "price": 1e7, "tan_phi": 1e3, "max_mvar": 1e6, "mvar_price": 1e7}
LARGEST |= {"up_mw": 1e6, "up_price": 1e7, "down_mw": 1e6, "down_price": 1e7}
"""Beyond these a number is a slip, and would cost the others' offers their precision."""
MOST_OVERLOAD_PRICE = 1e5
BESIDE_BLOCKS = {"max_mvar": "mvar_price", "up_mw": "up_price", "down_mw": "down_price"}
"""What a whole resource may offer beside its blocks, each with the field of its price."""


@dataclass(frozen=True)
class Block:
    mw: float
    price: float | None = None
    """$/MWh. Only a renewable may leave it out, which makes the block must-take."""


@dataclass(frozen=True)
class ManagedStorage:
    """The energy of a battery that is scheduled for its owner, a day at a time.

    Its offer has one block, at the price of wear, and one charge block, at no price.
    """

    capacity_mwh: float
    initial_mwh: float = 0.0
    """Each day starts with this, and ends with at least this."""
    min_mwh: float = 0.0
    charge_efficiency: float = 1.0
    discharge_efficiency: float = 1.0


@dataclass(frozen=True)
class Stock:
    """The MWh, at the grid, that a battery can give and take as an interval of `hours` starts."""

    up_mwh: float
    down_mwh: float
    hours: float = 0.0


@dataclass(frozen=True)
class Offer:
    """One resource's offer for one interval."""

    resource: str
    kind: Kind
    node: str
    blocks: tuple[Block, ...]
    """What it would make, or for demand take, or for storage discharge. In any order."""
    phases: str = ""
    """Line to neutral ("a", "abc"), line to line ("a-b", "a-b-c"), or all that the node has."""
    tan_phi: float = 0.0
    """Mvar per MW, in the same direction as the MW."""
    charge_blocks: tuple[Block, ...] = ()
    """What storage would take."""
    min_injection_mw: float = -math.inf
    """The window that must-run, ramps, state of charge and derates leave for the net injection.

    It can curtail must-take output, but never calls for more than the blocks offer.
    """
    max_injection_mw: float = math.inf
    must_run_mw: float = 0.0
    """Under `curtailment_prices`, how many of its forced MW the operator lets relax a limit."""
    aggregator: str = ""
    """Whose it is, for the test of market power."""
    max_mvar: float = 0.0
    """It would also make or take any Mvar up to this, whatever its MW, beside its `tan_phi`."""
    mvar_price: float = 0.0
    """$/Mvarh that it asks for those, in either direction."""
    managed: ManagedStorage | None = None
    daily_mwh: float | None = None
    """The most that it makes, or for demand takes, in a day."""
    up_mw: float = 0.0
    """Reserve: how much more it would inject if called, within its blocks and its window."""
    up_price: float = 0.0
    """$/MW an hour that it asks for holding that."""
    down_mw: float = 0.0
    """Likewise, how much less."""
    down_price: float = 0.0
    stock: Stock | None = None
    """What bounds the reserves of a battery that is not managed."""


@dataclass(frozen=True)
class FeederRules(FeederLimits):
    """A feeder's limits, and how its bid is made."""

    model: Literal["lossless", "ac"] = "lossless"
    max_segments: int | None = None
    overload_price: float | None = None
    """$/MWh for relieving each overloaded branch, where the offers cannot end the overload."""
    curtailment_prices: tuple[float, float] | None = None
    """The floor and cap at which forced MW give way to a limit. None: the offers are the
    operator's own, so what they force may relax a limit."""
    first_release_ac: bool = False
    """Solve `ac` step for step as the first release did, to replay an interval of that time."""

    controls: Literal["held", "live"] = "held"
    """Whether regulators and switched capacitors stay as at firm load, or follow the dispatch.

    Only `ac` can plan for them. Under `lossless`, `live` changes the AC check alone.
    """

    envelopes: bool = False
    """Whether each award also gets the range in which its resource may move."""

    def __post_init__(self) -> None:
        if self.controls not in ("held", "live"):
            raise InputError.at("controls", f"must be held or live, not {self.controls!r}")
        if self.model not in ("lossless", "ac"):
            raise InputError.at("model", f"must be lossless or ac, not {self.model!r}")
        if not 0 <= (self.overload_price or 0) <= MOST_OVERLOAD_PRICE:
            cause = f"must lie between 0 and {MOST_OVERLOAD_PRICE:,.0f} $/MWh"
            raise InputError.at("overload_price", cause)


def check_offer(offer: Offer) -> list[Fault]:
    """What is wrong with an offer on any feeder. Places are paths such as "blocks/0/price"."""
    faults = list(_number_faults("tan_phi", offer.tan_phi))
    if offer.kind not in get_args(Kind):
        faults.append(Fault("kind", f"{offer.kind!r} is none of {', '.join(get_args(Kind))}"))
    for field in *BESIDE_BLOCKS, *BESIDE_BLOCKS.values():
        faults += _number_faults(field, value := getattr(offer, field))
        if value < 0:  # At a negative price it would be taken where it is of no use.
            faults.append(Fault(field, f"must not be negative, but is {value:g}"))
    if not offer.blocks and not offer.charge_blocks and not offer.max_mvar:
        faults.append(Fault("blocks", "an offer needs at least one block, or max_mvar"))
    if offer.charge_blocks and offer.kind != "storage":
        faults.append(Fault("charge_blocks", "only storage charges"))
    if not offer.min_injection_mw <= offer.max_injection_mw:
        faults.append(Fault("min_injection_mw", "must not exceed max_injection_mw"))
    for field, blocks in ("blocks", offer.blocks), ("charge_blocks", offer.charge_blocks):
        for index, block in enumerate(blocks):
            faults += _block_faults(f"{field}/{index}", block, offer.kind)
    return faults or list(_energy_faults(offer)) or list(_storage_faults(offer))


def _block_faults(place: str, block: Block, kind: Kind) -> Iterator[Fault]:
    yield from _number_faults(f"{place}/mw", block.mw)
    if block.mw < 0:
        yield Fault(f"{place}/mw", f"must not be negative, but is {block.mw:g}")
    if block.price is not None:
        yield from _number_faults(f"{place}/price", block.price)
    elif kind != "renewable":
        yield Fault(f"{place}/price", "a price is needed; only a renewable may go without")


def _number_faults(place: str, value: float) -> Iterator[Fault]:
    largest = LARGEST[place.rpartition("/")[2]]
    if not abs(value) <= largest:
        yield Fault(place, f"must be finite and within ±{largest:,.0f}, but is {value:g}")


def _energy_faults(offer: Offer) -> Iterator[Fault]:
    if offer.daily_mwh is not None:
        if offer.kind == "storage":
            yield Fault("daily_mwh", "is not for storage, whose energy capacity_mwh bounds")
        elif not 0 <= offer.daily_mwh < math.inf:
            yield Fault("daily_mwh", f"must be zero or more, but is {offer.daily_mwh:g}")
    if (battery := offer.managed) is None:
        return
    if offer.kind != "storage" or (len(offer.blocks), len(offer.charge_blocks)) != (1, 1):
        yield Fault("wear_price", "is only for storage that has one row")
    elif (offer.blocks[0].price or 0) < 0:
        yield Fault("wear_price", "must not be negative")
    yield from battery_faults(battery)


def battery_faults(battery: ManagedStorage) -> Iterator[Fault]:
    if not 0 <= battery.capacity_mwh <= LARGEST["mw"]:
        yield Fault("capacity_mwh", f"must lie between 0 and {LARGEST['mw']:,.0f}")
    elif not 0 <= battery.min_mwh <= battery.capacity_mwh:
        yield Fault("min_mwh", "must lie between 0 and capacity_mwh")
    elif not battery.min_mwh <= battery.initial_mwh <= battery.capacity_mwh:
        yield Fault("initial_mwh", "must lie between min_mwh and capacity_mwh")
    for name in "charge_efficiency", "discharge_efficiency":
        if not 0.01 <= (share := getattr(battery, name)) <= 1:
            yield Fault(name, f"is a share from 0.01 to 1, such as 0.95, and cannot be {share:g}")


def _storage_faults(offer: Offer) -> Iterator[Fault]:
    cheapest = min((block.price or 0.0 for block in offer.blocks), default=math.inf)
    for index, block in enumerate(offer.charge_blocks):
        if block.price is not None and block.price > cheapest:
            yield Fault(
                f"charge_blocks/{index}/price",
                f"the charge price {block.price:g} is above the discharge price {cheapest:g}, "
                "so it would charge and discharge at once",
            )
