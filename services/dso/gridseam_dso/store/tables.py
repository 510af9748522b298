"""The DSO's own tables. Large values have tables to themselves, so that states change cheaply."""

from datetime import date, datetime
from pathlib import Path
from typing import Any

from sqlalchemy import ForeignKey, Index, text
from sqlalchemy.orm import DeclarativeBase, Mapped, mapped_column

from gridseam.service.storage.columns import COLUMN_TYPES, new_metadata
from gridseam.service.storage.migrations import Schema

FEEDER_HEAD = ""
"""In place of a resource."""

AGGREGATOR = "aggregator"
"""The role of an aggregator's key."""

_CALLED = text("call_mw IS NOT NULL")


class Table(DeclarativeBase):
    metadata = new_metadata()
    type_annotation_map = COLUMN_TYPES


class MarketRow(Table):
    """The one row that holds what belongs to the whole market."""

    __tablename__ = "market"

    id: Mapped[int] = mapped_column(primary_key=True)
    last_gate: Mapped[datetime | None]
    """The last interval that the clock closed."""
    iso_rules: Mapped[dict[str, Any] | None]
    outside_terms: Mapped[dict[str, Any] | None]
    """Those of an ISO that does not run gridseam. While they are set, the link rests."""


class NetworkRow(Table):
    """Kept for good, because a replay needs the network of its interval."""

    __tablename__ = "networks"

    id: Mapped[str] = mapped_column(primary_key=True)
    nodes: Mapped[int]
    branches: Mapped[int]
    firm_load_mw: Mapped[float]
    notes: Mapped[list[Any]]
    content: Mapped[bytes] = mapped_column(deferred=True)


class FeederRow(Table):
    __tablename__ = "feeders"

    name: Mapped[str] = mapped_column(primary_key=True)
    network_id: Mapped[str] = mapped_column(ForeignKey("networks.id"))
    settings: Mapped[dict[str, Any]]
    last_lmp: Mapped[float]
    load_profile: Mapped[dict[str, Any] | None]


class AggregatorRow(Table):
    __tablename__ = "aggregators"

    name: Mapped[str] = mapped_column(primary_key=True)
    callbacks_under: Mapped[str | None]
    """The address under which the operator allows its OpenADR callbacks."""


class ResourceRow(Table):
    __tablename__ = "resources"
    __table_args__ = (Index(None, "aggregator", "name"),)

    feeder: Mapped[str] = mapped_column(ForeignKey("feeders.name"), primary_key=True)
    name: Mapped[str] = mapped_column(primary_key=True, index=True)
    aggregator: Mapped[str] = mapped_column(ForeignKey("aggregators.name"))
    kind: Mapped[str]
    node: Mapped[str]
    phases: Mapped[str]
    max_mw: Mapped[float | None]
    ramp_mw_per_minute: Mapped[float | None]
    storage: Mapped[dict[str, Any] | None]
    must_run_mw: Mapped[float | None]
    max_tan_phi: Mapped[float | None]
    max_mvar: Mapped[float | None]
    min_price: Mapped[float | None]
    max_price: Mapped[float | None]
    state_of_charge_mwh: Mapped[float | None]
    metered_interval: Mapped[datetime | None]
    """The last interval at whose end a meter gave the state of charge."""
    last_interval: Mapped[datetime | None]
    """That of its last award, for a resource with a ramp limit or storage; likewise `last_mw`."""
    last_mw: Mapped[float | None]


class RemovedRow(Table):
    """A resource as it was when it was removed, for meter readings that are still to come."""

    __tablename__ = "removed_resources"

    id: Mapped[int] = mapped_column(primary_key=True)
    removed_at: Mapped[datetime]
    name: Mapped[str]
    feeder: Mapped[str]
    aggregator: Mapped[str]
    kind: Mapped[str]
    node: Mapped[str]
    phases: Mapped[str]
    max_mw: Mapped[float | None]
    storage: Mapped[dict[str, Any] | None]


class OverrideRow(Table):
    __tablename__ = "overrides"

    id: Mapped[int] = mapped_column(primary_key=True)
    feeder: Mapped[str]
    resource: Mapped[str | None]
    branch: Mapped[str | None]
    max_mw: Mapped[float]
    reason: Mapped[str]
    start: Mapped[datetime | None]
    end: Mapped[datetime | None]
    lifted_at: Mapped[datetime | None]


class IntervalRow(Table):
    """An interval whose gate has closed."""

    __tablename__ = "intervals"

    start: Mapped[datetime] = mapped_column(primary_key=True)
    seconds: Mapped[int]
    closed_at: Mapped[datetime]
    awarded_at: Mapped[datetime | None]
    fetch_at: Mapped[datetime | None] = mapped_column(index=True)
    """When, in market time, to ask the ISO for awards that it has not pushed."""
    outside_terms: Mapped[dict[str, Any] | None]
    """As at the gate. With them the operator enters the awards, and none is pushed or fetched."""


class PerFeeder(Table):
    __abstract__ = True

    interval: Mapped[datetime] = mapped_column(primary_key=True, sort_order=-2)
    feeder: Mapped[str] = mapped_column(primary_key=True, sort_order=-1)


class OfferRow(PerFeeder):
    __tablename__ = "offers"

    resource: Mapped[str] = mapped_column(primary_key=True)
    aggregator: Mapped[str]
    terms: Mapped[dict[str, Any]]
    """The fields of the offer that the resource's registration does not give."""
    posted_at: Mapped[datetime]


class LoadRow(PerFeeder):
    __tablename__ = "loads"

    load: Mapped[dict[str, Any]]


class ProgressRow(PerFeeder):
    """How far a feeder has come in an interval. Every step checks and moves `state` at once."""

    __tablename__ = "progress"

    state: Mapped[str] = mapped_column(index=True)
    effort: Mapped[int]
    """A rough measure of a solve, by which feeders are batched."""
    basis: Mapped[str | None]
    award_mw: Mapped[float | None]
    lmp: Mapped[float | None]
    failure: Mapped[str | None]
    flagged: Mapped[bool]
    bid_at: Mapped[datetime | None]
    settled_at: Mapped[datetime | None]
    award_cents: Mapped[int | None]
    """What the ISO booked to the DSO, if the award named it."""
    shortage_mw: Mapped[float | None]
    flags: Mapped[list[Any] | None]
    """Sentences for the operator about the award and the dispatch."""
    harm: Mapped[str | None]
    """What the readings that stand break. It flags the interval until a correction mends it."""
    corrections: Mapped[int | None]
    """How many of its awards the operator has taken back after they were booked."""
    day_ahead_mw: Mapped[float | None]
    """The part of `award_mw` that the ISO settled a day ahead."""
    reserves: Mapped[dict[str, Any] | None]
    """The award's MW and prices of reserve, as in `Wholesale`."""
    reserve_cents: Mapped[int | None]
    call: Mapped[dict[str, Any] | None]
    """The ISO's latest `Call`."""
    called_at: Mapped[datetime | None]
    """When that was passed on, in real time."""
    called_mw: Mapped[float | None]
    """Its mean, once it is booked."""


class InputsRow(PerFeeder):
    __tablename__ = "inputs"

    network_id: Mapped[str] = mapped_column(ForeignKey("networks.id"))
    content: Mapped[bytes]
    """FrozenInputs as compressed JSON."""


class BidRow(PerFeeder):
    __tablename__ = "bids"

    bid: Mapped[str]
    """FeederBid as JSON."""


class AnyDispatchRow(PerFeeder):
    __abstract__ = True

    dispatch: Mapped[str]
    """FeederDispatch as JSON."""
    prices: Mapped[bytes] = mapped_column(deferred=True)


class DispatchRow(AnyDispatchRow):
    __tablename__ = "dispatches"


class AnyAwardRow(PerFeeder):
    __abstract__ = True

    resource: Mapped[str] = mapped_column(primary_key=True)
    aggregator: Mapped[str]
    offer: Mapped[str]
    """FrozenOffer as JSON, from which the award is explained when someone asks."""
    basis: Mapped[str]
    settled: Mapped[bool]
    injection_mw: Mapped[float]
    price: Mapped[float]
    wholesale: Mapped[float]
    losses: Mapped[float]
    congestion: Mapped[float]
    voltage: Mapped[float]
    balance: Mapped[float]
    offer_cost: Mapped[float]
    make_whole: Mapped[float]
    cut_off: Mapped[bool]
    """An outage left it no path to the source."""
    mvar: Mapped[float | None]
    """Null in an award of the first release; likewise `reactive_price`."""
    reactive_price: Mapped[float | None]
    reserves: Mapped[dict[str, Any] | None]
    """Those fields of `DispatchedResource`, unless they are all zero."""
    min_injection_mw: Mapped[float | None]
    """With `max_injection_mw`, its envelope, if it has one."""
    max_injection_mw: Mapped[float | None]


class AwardRow(AnyAwardRow):
    __tablename__ = "awards"
    __table_args__ = (
        Index(None, "aggregator", "interval"),
        Index("ix_calls", "aggregator", "interval", sqlite_where=_CALLED, postgresql_where=_CALLED),
    )

    netted: Mapped[dict[str, Any] | None]
    """The fields of `Netted`, if the feeder's hour was settled a day ahead."""
    call_mw: Mapped[float | None]
    """What the latest call adds to `injection_mw`, from its start. Null until it is called."""
    called_mw: Mapped[float | None]
    """What all calls add, as a mean over the interval."""
    delivered: Mapped[bool | None]
    """Whether its reading shows that they were."""
    forfeit_cents: Mapped[int | None]


class UndecidedRow(PerFeeder):
    """The window of a resource with storage, a ramp or a daily limit, until the dispatch."""

    __tablename__ = "undecided"

    resource: Mapped[str] = mapped_column(primary_key=True)
    low: Mapped[float]
    high: Mapped[float]


class ReadingRow(PerFeeder):
    """The reading that stands. The ledger keeps what each earlier one booked."""

    __tablename__ = "readings"

    resource: Mapped[str] = mapped_column(primary_key=True)
    mw: Mapped[float]
    state_of_charge_mwh: Mapped[float | None]
    mvar: Mapped[float | None]
    settled_as: Mapped[dict[str, Any] | None]
    """The fields of `Metered`, which outlast any change to the resource."""


class DayRow(Table):
    """A day whose day-ahead gate has closed. The times are as in `IntervalRow`."""

    __tablename__ = "days"

    day: Mapped[date] = mapped_column(primary_key=True)
    time_zone: Mapped[str]
    closed_at: Mapped[datetime]
    awarded_at: Mapped[datetime | None]
    fetch_at: Mapped[datetime | None]


class DayProgressRow(Table):
    """How far a feeder has come a day ahead. Every step checks and moves `state` at once."""

    __tablename__ = "day_progress"

    day: Mapped[date] = mapped_column(primary_key=True)
    feeder: Mapped[str] = mapped_column(primary_key=True)
    state: Mapped[str] = mapped_column(index=True)
    failure: Mapped[str | None]
    flags: Mapped[list[Any] | None]
    network_id: Mapped[str]
    inputs: Mapped[bytes] = mapped_column(deferred=True)
    """FrozenDay as compressed JSON."""
    bid: Mapped[str | None] = mapped_column(deferred=True)
    """DayBid as JSON."""
    awards: Mapped[list[Any] | None]
    """The ISO's, one for each hour."""


class DayDispatchRow(AnyDispatchRow):
    """An hour in which a feeder's resources hold day-ahead awards."""

    __tablename__ = "day_dispatches"


class DayAwardRow(AnyAwardRow):
    __tablename__ = "day_awards"
    __table_args__ = (Index(None, "aggregator", "interval"),)

    day: Mapped[date]
    state_of_charge_mwh: Mapped[float | None]
    """A managed battery's, at the end of the hour."""


AWARDS: dict[str, type[AnyAwardRow]] = {"real-time": AwardRow, "day-ahead": DayAwardRow}
DISPATCHES: dict[str, type[AnyDispatchRow]] = {
    "real-time": DispatchRow,
    "day-ahead": DayDispatchRow,
}
"""By market."""

SCHEMA = Schema("dso", Table.metadata, Path(__file__).with_name("migrations"))
