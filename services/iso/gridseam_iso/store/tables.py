"""The ISO's own tables."""

from datetime import date, datetime
from pathlib import Path
from typing import Any

from sqlalchemy import ForeignKey, ForeignKeyConstraint, Index
from sqlalchemy.orm import DeclarativeBase, Mapped, mapped_column

from gridseam.contracts.exchange import Call
from gridseam.intervals import hours_of
from gridseam.service.storage.columns import COLUMN_TYPES, new_metadata
from gridseam.service.storage.migrations import Schema

OPEN, CLOSED, CLEARED, FAILED, LAPSED = "open", "closed", "cleared", "failed", "lapsed"


class IsoTable(DeclarativeBase):
    metadata = new_metadata()
    type_annotation_map = COLUMN_TYPES


class GridRow(IsoTable):
    """The newest is in force. Earlier ones stay, so that their intervals can be replayed."""

    __tablename__ = "grids"

    id: Mapped[int] = mapped_column(primary_key=True)
    sha256: Mapped[str]
    loaded_at: Mapped[datetime]
    file: Mapped[bytes] = mapped_column(deferred=True)
    """As uploaded, compressed with zlib."""
    outline: Mapped[bytes] = mapped_column(deferred=True)


class ParticipantRow(IsoTable):
    __tablename__ = "participants"

    name: Mapped[str] = mapped_column(primary_key=True)
    role: Mapped[str]
    buses: Mapped[list[Any] | None]
    takes: Mapped[list[Any] | None]
    """The optional fields of an award that a DSO listed with its last bid."""


class GeneratorRow(IsoTable):
    __tablename__ = "generators"

    name: Mapped[str] = mapped_column(primary_key=True)
    participant: Mapped[str] = mapped_column(ForeignKey("participants.name"))
    bus: Mapped[int]
    ramp_up_mw_per_minute: Mapped[float | None]
    ramp_down_mw_per_minute: Mapped[float | None]
    commitment: Mapped[dict[str, Any] | None]
    storage: Mapped[dict[str, Any] | None]


class FeederRow(IsoTable):
    __tablename__ = "feeders"

    participant: Mapped[str] = mapped_column(ForeignKey("participants.name"), primary_key=True)
    name: Mapped[str] = mapped_column(primary_key=True)
    bus: Mapped[int]
    points: Mapped[list[Any] | None]
    """Of its default bid."""


class OutageRow(IsoTable):
    __tablename__ = "outages"

    name: Mapped[str] = mapped_column(primary_key=True)
    branch: Mapped[str | None]
    generator: Mapped[str | None]
    start: Mapped[datetime]
    end: Mapped[datetime | None]
    reason: Mapped[str | None]


class RequirementRow(IsoTable):
    __tablename__ = "requirements"

    name: Mapped[str] = mapped_column(primary_key=True)
    product: Mapped[str]
    mw: Mapped[float]
    buses: Mapped[list[Any] | None]
    shortage_price: Mapped[float]
    start: Mapped[datetime | None]
    end: Mapped[datetime | None]


class LoadRow(IsoTable):
    __tablename__ = "loads"

    interval: Mapped[datetime] = mapped_column(primary_key=True)
    load: Mapped[dict[str, Any]]


class OfferRow(IsoTable):
    __tablename__ = "offers"

    interval: Mapped[datetime] = mapped_column(primary_key=True)
    generator: Mapped[str] = mapped_column(primary_key=True)
    participant: Mapped[str]
    offer: Mapped[dict[str, Any]]


class BidRow(IsoTable):
    """Never changed, so an interval's frozen inputs need no copy of it."""

    __tablename__ = "bids"

    interval: Mapped[datetime] = mapped_column(primary_key=True)
    participant: Mapped[str] = mapped_column(primary_key=True)
    feeder: Mapped[str] = mapped_column(primary_key=True)
    bus: Mapped[int]
    points: Mapped[bytes]
    """MW and cost by turns, as little-endian doubles."""
    plans: Mapped[list[Any] | None]


class ResultRow(IsoTable):
    """What a real-time interval and a day-ahead hour both keep."""

    __abstract__ = True

    start: Mapped[datetime] = mapped_column(primary_key=True)
    seconds: Mapped[int]
    grid_id: Mapped[int | None] = mapped_column(ForeignKey("grids.id"))
    figures: Mapped[dict[str, Any] | None]
    report: Mapped[bytes | None] = mapped_column(deferred=True)
    bus_arrays: Mapped[bytes | None] = mapped_column(deferred=True)


class IntervalRow(ResultRow):
    __tablename__ = "intervals"
    # Each clearing looks up the last cleared interval, and must not read all the others.
    __table_args__ = (Index(None, "state", "start"),)

    state: Mapped[str]
    closed_at: Mapped[datetime | None]
    cleared_at: Mapped[datetime | None]
    inputs: Mapped[bytes | None] = mapped_column(deferred=True)
    previous: Mapped[datetime | None]
    """The interval whose awards bound ramps and set default bids."""
    failure: Mapped[str | None]
    branch_arrays: Mapped[bytes | None] = mapped_column(deferred=True)


class DayRow(IsoTable):
    __tablename__ = "days"

    day: Mapped[str] = mapped_column(primary_key=True)
    """As 2030-01-01."""
    time_zone: Mapped[str]
    state: Mapped[str] = mapped_column(index=True)
    closed_at: Mapped[datetime | None]
    cleared_at: Mapped[datetime | None]
    grid_id: Mapped[int | None] = mapped_column(ForeignKey("grids.id"))
    inputs: Mapped[bytes | None] = mapped_column(deferred=True)
    failure: Mapped[str | None]
    report: Mapped[bytes | None] = mapped_column(deferred=True)

    @property
    def hours(self) -> list[datetime]:
        return hours_of(date.fromisoformat(self.day), self.time_zone)


class DayBidRow(IsoTable):
    """Never changed, like a real-time bid."""

    __tablename__ = "day_bids"

    day: Mapped[str] = mapped_column(primary_key=True)
    participant: Mapped[str] = mapped_column(primary_key=True)
    feeder: Mapped[str] = mapped_column(primary_key=True)
    bid: Mapped[bytes]
    """Its JSON, compressed with zlib."""


class HourRow(ResultRow):
    """An hour of a day that has cleared."""

    __tablename__ = "hours"

    commitments: Mapped[dict[str, Any]]
    """Whether each unit that has commitment terms is on."""
    guarantees: Mapped[dict[str, Any] | None]
    """By unit that is made whole, the fields of its `Guarantee`."""


class AnyAwardRow(IsoTable):
    __abstract__ = True

    interval: Mapped[datetime] = mapped_column(primary_key=True)
    account: Mapped[str] = mapped_column(primary_key=True)
    name: Mapped[str] = mapped_column(primary_key=True)
    kind: Mapped[str]
    bus: Mapped[int]
    mw: Mapped[float]
    lmp: Mapped[float]
    default_bid: Mapped[bool]
    cents: Mapped[int | None]
    """What was booked for it, if the award names its amount."""
    shortage_mw: Mapped[float | None]
    beyond_ramp_mw: Mapped[float | None]
    ahead_mw: Mapped[float | None]
    """The part of `mw` that an earlier market has settled."""
    up_mw: Mapped[float | None]
    down_mw: Mapped[float | None]
    up_price: Mapped[float | None]
    down_price: Mapped[float | None]
    reserve_cents: Mapped[int | None]
    """What was booked for a feeder's reserve."""
    call: Mapped[dict[str, Any] | None]
    delivered: Mapped[bool | None]
    """Null unless it was called and has a reading."""

    @property
    def last_call(self) -> Call | None:
        return Call.model_validate(self.call) if self.call else None

    @property
    def called_mw(self) -> float:
        call = self.last_call
        return (
            call.mean_up * (self.up_mw or 0) - call.mean_down * (self.down_mw or 0) if call else 0
        )


class AwardRow(AnyAwardRow):
    __tablename__ = "awards"
    __table_args__ = (ForeignKeyConstraint(["interval"], ["intervals.start"]),)


class DayAwardRow(AnyAwardRow):
    __tablename__ = "day_awards"


class ReadingRow(IsoTable):
    """A correction is a later row."""

    __tablename__ = "readings"

    id: Mapped[int] = mapped_column(primary_key=True)
    interval: Mapped[datetime] = mapped_column(ForeignKey("intervals.start"), index=True)
    account: Mapped[str]
    name: Mapped[str]
    mw: Mapped[float]
    entered_at: Mapped[datetime]


class ClockRow(IsoTable):
    """One row, from the first time that the clock runs with a grid."""

    __tablename__ = "clock"

    id: Mapped[int] = mapped_column(primary_key=True)
    last_closed: Mapped[datetime]


SCHEMA = Schema("iso", IsoTable.metadata, Path(__file__).parent / "migrations")
