"""The settings of a clearing."""

import math
from dataclasses import dataclass

from gridseam.errors import InputError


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

    def __post_init__(self) -> None:
        if not 0 < self.overload_price < math.inf:
            raise InputError.at("overload_price", "must be positive and finite")
        if not -math.inf < self.surplus_price < self.shortage_price < math.inf:
            raise InputError.at("shortage_price", "must be finite, and above the surplus price")
