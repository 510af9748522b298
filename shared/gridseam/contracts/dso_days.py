"""A DSO's day-ahead market: what its gate freezes, and how a day went."""

from datetime import date
from typing import Literal

from pydantic import AwareDatetime

from gridseam.contracts.day_exchange import DayBid
from gridseam.contracts.dso_inputs import FrozenInputs
from gridseam.contracts.dso_results import FeederDispatch, FeederReplay, ResourceAward
from gridseam.contracts.fields import Contract, Time

DayState = Literal["bidding", "waiting", "dispatching", "settled", "left_out"]
"""In the order in which they come. `left_out` is final: real time settles all of its MW."""


class Day(Contract):
    day: date
    """The market's local day."""
    time_zone: str
    start: Time
    end: Time
    state: Literal["open", "missed"] | DayState
    """That of the feeder which is furthest behind. It is `left_out` only if every feeder is."""
    gate_closes_at: AwareDatetime | None
    """In market time, if the clock runs. The times below are real."""
    closed_at: AwareDatetime | None = None
    awarded_at: AwareDatetime | None = None
    feeders: int = 0
    flagged: int = 0


class FeederHour(Contract):
    start: Time
    award_mw: float
    """The ISO's day-ahead award. Export is positive."""
    lmp: float
    up_mw: float
    """The reserve in that award; likewise `down_mw`."""
    down_mw: float
    dispatch: FeederDispatch | None
    """Null if the resources were not scheduled, and the DSO's surplus account holds the award."""
    real_time_mw: float | None
    """The mean over the hour's intervals that have an award so far; likewise `real_time_lmp`."""
    real_time_lmp: float | None


class FeederDay(Contract):
    """How one feeder fared a day ahead."""

    feeder: str
    day: date
    state: DayState
    failure: str | None
    flags: list[str]
    hours: list[FeederHour]
    """Empty until the ISO's awards have come."""
    bid: DayBid | None = None
    """Only where one feeder is asked for."""


class FrozenDay(Contract):
    """All that one feeder's bid, dispatch and settlement of a day are worked out from."""

    day: date
    time_zone: str
    plans: int
    """The most for each hour."""
    hours: list[FrozenInputs]
    earlier_lmps: list[tuple[Time, float]]
    """By the start of the hour: the feeder's LMPs of earlier days, from which plans are chosen."""
    reserve_prices: list[tuple[float, float, float]] = []  # noqa: RUF012
    """Likewise, earlier LMPs with the prices of up and of down, if any reserve is offered."""


class DayNotice(Contract):
    """The body of a webhook with an aggregator's day-ahead awards on one feeder."""

    type: Literal["schedules"] = "schedules"
    day: date
    schedules: list[ResourceAward]


class DayReplay(Contract):
    day: date
    matches: bool
    feeders: list[FeederReplay]
