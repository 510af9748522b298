"""An interval once it is cleared and settled, as it goes on record."""

from dataclasses import dataclass

from gridseam.arrays import Floats
from gridseam.contracts.iso_results import ClearingReport, Kind
from gridseam.money import Entry
from gridseam_iso.market.settlement import Position


@dataclass(frozen=True, slots=True)
class Awarded:
    position: Position
    kind: Kind
    default_bid: bool
    beyond_ramp_mw: float


@dataclass(frozen=True)
class Outcome:
    awards: list[Awarded]
    entries: list[Entry]
    """Exact, and not yet in cents."""
    report: ClearingReport
    by_bus: dict[str, Floats]
    by_branch: dict[str, Floats]
    takes: dict[str, list[str]]
