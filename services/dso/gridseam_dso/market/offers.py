"""What aggregators offer, and the operator's rules for turning offers into a bid."""

import math
from dataclasses import dataclass
from typing import Literal

from gridseam_dso.network.linearisation import FeederLimits

Kind = Literal["generator", "demand", "renewable", "storage"]


@dataclass(frozen=True)
class Block:
    mw: float
    price: float | None = None
    """$/MWh. Only a renewable may leave it out, which makes the block must-take."""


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

    Where the window lies outside what the blocks offer, the nearest offered quantity holds.
    """
    max_injection_mw: float = math.inf


@dataclass(frozen=True)
class FeederRules(FeederLimits):
    """A feeder's limits, and how its bid is made."""

    model: Literal["lossless", "ac"] = "lossless"
    max_segments: int | None = None
