"""The settings of a clearing."""

import math
from dataclasses import dataclass

from gridseam.errors import InputError

PRODUCTS = ("up", "down")
RESERVE_SHORTAGE_PRICE = 1_000.0


@dataclass(frozen=True)
class Requirement:
    """Reserve that must be held in a zone. A MW counts for every requirement that has its bus."""

    product: str
    """`up` is more injection, and `down` less."""
    mw: float
    buses: frozenset[int] | None = None
    """None for the whole system."""
    shortage_price: float = RESERVE_SHORTAGE_PRICE
    """$/MW an hour. Rather than pay more, the market goes short."""
    name: str = ""

    def __post_init__(self) -> None:
        if self.product not in PRODUCTS:
            raise InputError.at("product", f"must be up or down, not {self.product!r}")
        for name in ("mw", "shortage_price"):
            if not 0 <= getattr(self, name) <= 1e6:
                raise InputError.at(name, "must lie between 0 and 1,000,000")


@dataclass(frozen=True)
class Rules:
    n_1: bool = False
    """No single branch outage may load another branch past its emergency rating."""
    angle_limits: bool = False
    """Enforce the file's limits on angle differences. Otherwise, those broken are reported."""
    branch_outages: frozenset[str] = frozenset()
    generator_outages: frozenset[str] = frozenset()
    shortage_price: float = 10_000.0
    """$/MWh, where an island's offers cannot cover its load."""
    surplus_price: float = -10_000.0
    """$/MWh, where an island's load cannot absorb what must run."""
    overload_price: float = 5_000.0
    """$/MWh for each MW past a limit, where no dispatch meets every limit."""
    requirements: tuple[Requirement, ...] = ()

    def __post_init__(self) -> None:
        if not 0 < self.overload_price < math.inf:
            raise InputError.at("overload_price", "must be positive and finite")
        if not -math.inf < self.surplus_price < self.shortage_price < math.inf:
            raise InputError.at("shortage_price", "must be finite, and above the surplus price")
