"""What the ISO answers about its day-ahead market."""

from datetime import date
from decimal import Decimal
from typing import Literal

from pydantic import AwareDatetime

from gridseam.contracts.fields import Contract
from gridseam.contracts.iso_results import ClearingReport, GridAward


class GridHour(Contract):
    start: AwareDatetime
    load_mw: float | None = None
    """The forecast, with the feeders that did not bid."""
    min_lmp: float | None = None
    mean_lmp: float | None = None
    """Weighted by load."""
    max_lmp: float | None = None
    real_time_lmp: float | None = None
    """The mean of `mean_lmp` over the hour's intervals that have cleared."""


class GridDay(Contract):
    day: date
    time_zone: str
    state: Literal["open", "closed", "cleared", "failed", "lapsed"]
    """A day that has not cleared lapses when one of its real-time gates closes."""
    gate_closes_at: AwareDatetime | None
    """In market time, if the clock runs. Null while the day-ahead market is off."""
    closed_at: AwareDatetime | None
    cleared_at: AwareDatetime | None
    bids: int
    hours: list[GridHour]


class GridDayAward(GridAward):
    interval: AwareDatetime
    """The hour's start."""
    on: bool | None
    """Null for what the market does not turn on and off."""
    real_time_mw: float | None
    """The mean award over the hour's intervals that have cleared."""


class DayReport(Contract):
    day: date
    cost: float
    """Dollars for offers, bids and starts, and for any shortage or overload at its price."""
    bound: float
    """No commitment costs less."""
    gap: float
    make_whole: dict[str, Decimal]
    """Dollars by generator."""
    hours: list[ClearingReport]
    """The `cost` of each is that of the generators' offers alone."""
    notes: list[str]
