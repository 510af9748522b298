"""What the service hands a worker, and what it gets back.

The functions here import the solver only once they run, so the service itself never loads it.
"""

from dataclasses import dataclass
from datetime import date, datetime

from gridseam.contracts.iso_days import DayReport
from gridseam.contracts.iso_results import Supply
from gridseam.service.runtime.time_limit import within
from gridseam_iso.market.outcome import Outcome
from gridseam_iso.market.settlement import Ahead, Guarantee
from gridseam_iso.store.inputs import Conditions, DayInputs, Outline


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
    ahead: Ahead | None = None
    """None in the day-ahead market itself."""

    @property
    def offers(self) -> list[Supply]:
        return [one for one in self.supply if one.kind == "generator"]

    @property
    def bids(self) -> list[Supply]:
        return [one for one in self.supply if one.kind == "feeder"]


@dataclass(frozen=True)
class DayTask:
    day: date
    hours: list[datetime]
    grid_file: bytes
    grid: Outline
    inputs: DayInputs
    bids: list[tuple[str, bytes]]
    """Each with its DSO, and still packed: only the worker reads them."""
    gap: float
    seconds: float
    on: dict[str, list[bool]] | None
    """For a replay, the commitments."""


@dataclass(frozen=True)
class DayOutcome:
    report: DayReport
    hours: list[Outcome]
    """The first has the day's make-whole entries."""
    on: dict[str, list[bool]]
    guarantees: list[dict[str, Guarantee]]


def outline_grid(file: bytes, seconds: float) -> Outline:
    from gridseam_iso.operation import solving

    return within(seconds, solving.outline_grid, file)


def clear_interval(task: Task, seconds: float) -> Outcome:
    from gridseam_iso.operation import solving

    return within(seconds, solving.clear_interval, task)


def clear_day(task: DayTask, seconds: float) -> DayOutcome:
    from gridseam_iso.operation import day_solving

    return within(seconds, day_solving.clear_day, task)
