"""Awards and D-LMPs. An aggregator sees the prices of its own resources, and no others."""

from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from typing import Annotated

from fastapi import Query
from sqlalchemy import literal, select
from sqlalchemy.orm import Session

from gridseam.contracts.dso_results import NodePrice, PriceParts, ResourceAward, ResourceCall
from gridseam.contracts.fields import Label, Name, Page
from gridseam.contracts.problems import NotFoundError
from gridseam.contracts.statements import MarketName
from gridseam.intervals import stamp
from gridseam.service.http.access import api_router
from gridseam.service.http.downloads import PRICE_COLUMNS, CsvResponse, csv_download, market_name
from gridseam.service.http.paging import Paging
from gridseam.service.http.parameters import Period, Start
from gridseam_dso.api.parameters import DsoCall, FeederName, OnFeeder, Search, containing, matching
from gridseam_dso.market.results import Prices
from gridseam_dso.store import awards
from gridseam_dso.store.intervals import SETTLED, same_feeder
from gridseam_dso.store.packing import unpack_prices
from gridseam_dso.store.tables import (
    AWARDS,
    DISPATCHES,
    AwardRow,
    DayDispatchRow,
    IntervalRow,
    ProgressRow,
)

router = api_router("awards and prices")

Located = tuple[str, str, float, float, float, float]
"""The columns of a price file from Location on."""


@router.get("/awards")
def list_awards(
    call: DsoCall,
    period: Period,
    paging: Paging,
    feeder: OnFeeder = None,
    resource: Annotated[Label | None, Query()] = None,
    aggregator: Annotated[Name | None, Query()] = None,
    newest_first: bool = False,
    search: Search = None,
    market: MarketName = "real-time",
) -> Page[ResourceAward]:
    """Your own, each with the reason that it was or was not taken. The operator sees everyone's."""
    if aggregator is not None:
        call.require_owner(aggregator)
    table = AWARDS[market]
    query = awards.query(market).where(
        period.holds(table.interval),
        matching(table.aggregator, call.party or aggregator),
        matching(table.feeder, feeder),
        matching(table.resource, resource),
        containing(table.resource, search),
    )
    order = [table.interval, table.feeder, table.resource]
    with call.read() as db:
        return paging.of_query(db, query, order, awards.describe, newest_first)


@router.get("/calls")
def list_calls(
    call: DsoCall, period: Period, paging: Paging, feeder: OnFeeder = None
) -> Page[ResourceCall]:
    """The latest call on each of your resources' reserves. The operator sees everyone's."""
    query = awards.call_query().where(
        period.holds(AwardRow.interval),
        matching(AwardRow.aggregator, call.party),
        matching(AwardRow.feeder, feeder),
    )
    order = [AwardRow.interval, AwardRow.feeder, AwardRow.resource]
    with call.read() as db:
        return paging.of_query(db, query, order, awards.describe_call)


@router.get("/intervals/{start}/feeders/{feeder}/prices")
def list_prices(
    call: DsoCall,
    start: Start,
    feeder: FeederName,
    paging: Paging,
    market: MarketName = "real-time",
) -> Page[NodePrice]:
    """The real and reactive D-LMP of every node and phase, unrounded."""
    with call.read() as db:
        query = select(DISPATCHES[market].prices)
        packed = db.scalar(query.filter_by(interval=start, feeder=feeder))
    if packed is None:
        raise NotFoundError(f"feeder {feeder!r} has no {market} dispatch for {stamp(start)}")
    prices = unpack_prices(packed)
    return paging.of_sequence(range(len(prices.nodes)), lambda port: _node_price(prices, port))


@router.get("/prices/csv", response_class=CsvResponse)
def export_prices(
    call: DsoCall, period: Period, feeder: OnFeeder = None, market: MarketName = "real-time"
) -> CsvResponse:
    """Settled prices in gridstatus's columns: of your resources, or for the operator of all nodes.

    Congestion is the sum of the parts for feeder congestion, voltage and phase balance.
    """
    query = select(IntervalRow.start, IntervalRow.seconds).where(period.holds(IntervalRow.start))
    if market == "day-ahead":
        hours = DayDispatchRow.interval
        query = select(hours, literal(3600)).where(period.holds(hours)).distinct()

    def batches() -> Iterator[Sequence[Sequence[object]]]:
        with call.read() as db:
            intervals = sorted(db.execute(query))
        for start, seconds in intervals:
            name = "DAY_AHEAD_HOURLY" if market == "day-ahead" else market_name(seconds)
            when = start, start + timedelta(seconds=seconds), name
            with call.read() as db:
                if call.party is None:
                    pieces = _at_nodes(db, market, start, feeder)
                else:
                    pieces = iter([_at_resources(db, market, start, feeder, call.party)])
            yield from ([(*when, *located) for located in piece] for piece in pieces)

    return csv_download("prices.csv", PRICE_COLUMNS, batches())


def _node_price(prices: Prices, port: int) -> NodePrice:
    return NodePrice(
        node=prices.nodes[port],
        phase=prices.phases[port],
        real=prices.real[port],
        reactive=prices.reactive[port],
        parts=PriceParts(
            wholesale=prices.wholesale,
            losses=prices.losses[port],
            congestion=prices.congestion[port],
            voltage=prices.voltage[port],
            balance=prices.balance[port],
        ),
    )


def _at_nodes(
    db: Session, market: MarketName, start: datetime, feeder: str | None
) -> Iterator[list[Located]]:
    """Read now, and unpacked one feeder at a time."""
    table = DISPATCHES[market]
    query = select(table.feeder, table.prices).order_by(table.feeder)
    query = query.where(table.interval == start, matching(table.feeder, feeder))
    if market == "real-time":
        query = query.where(same_feeder(table, ProgressRow), ProgressRow.state == SETTLED)
    return (_located(name, unpack_prices(packed)) for name, packed in db.execute(query).all())


def _located(feeder: str, prices: Prices) -> list[Located]:
    congestion = prices.congestion + prices.voltage + prices.balance
    columns = prices.real.tolist(), congestion.tolist(), prices.losses.tolist()
    return [
        (f"{feeder}/{node}.{phase}", "Node", real, prices.wholesale, congested, losses)
        for node, phase, real, congested, losses in zip(
            prices.nodes, prices.phases, *columns, strict=True
        )
    ]


def _at_resources(
    db: Session, market: MarketName, start: datetime, feeder: str | None, party: str
) -> list[Located]:
    table = AWARDS[market]
    query = select(table).filter_by(interval=start, aggregator=party, settled=True)
    query = query.where(matching(table.feeder, feeder))
    return [
        (
            f"{row.feeder}/{row.resource}",
            "Resource",
            row.price,
            row.wholesale,
            row.congestion + row.voltage + row.balance,
            row.losses,
        )
        for row in db.scalars(query.order_by(table.feeder, table.resource))
    ]
