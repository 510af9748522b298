"""What the service hands a worker, and what it gets back.

The functions here import the solver only once they run, so the service itself never loads it.
"""

from dataclasses import dataclass
from datetime import datetime

from gridseam.arrays import Floats
from gridseam.contracts.iso_results import ClearingReport, Kind, Supply
from gridseam.money import Entry
from gridseam.service.time_limit import within
from gridseam_iso.market.settlement import Position
from gridseam_iso.operation.inputs import Conditions, Outline


@dataclass(frozen=True)
class Task:
    interval: datetime
    seconds: int
    grid_file: bytes
    conditions: Conditions
    supply: list[Supply]
    """The participants'. The worker has the grid file's own generators."""
    notes: list[str]
    settlement_rules: int
    takes: dict[str, list[str]]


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


def outline_grid(file: bytes, seconds: float) -> Outline:
    from gridseam_iso.operation import solving

    return within(seconds, solving.outline_grid, file)


def clear_interval(task: Task, seconds: float) -> Outcome:
    from gridseam_iso.operation import solving

    return within(seconds, solving.clear_interval, task)
