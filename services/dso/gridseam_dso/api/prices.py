"""Awards and D-LMPs. An aggregator sees the prices of its own resources, and no others."""

from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from typing import Annotated

from fastapi import Query
from sqlalchemy import select
from sqlalchemy.orm import Session

from gridseam.contracts.dso_results import NodePrice, PriceParts, ResourceAward
from gridseam.contracts.fields import Label, Name, Page
from gridseam.contracts.problems import NotFoundError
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
from gridseam_dso.store.tables import AwardRow, DispatchRow, IntervalRow, ProgressRow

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
) -> Page[ResourceAward]:
    """Your own, each with the reason that it was or was not taken. The operator sees everyone's."""
    if aggregator is not None:
        call.require_owner(aggregator)
    query = awards.query().where(
        period.holds(AwardRow.interval),
        matching(AwardRow.aggregator, call.party or aggregator),
        matching(AwardRow.feeder, feeder),
        matching(AwardRow.resource, resource),
        containing(AwardRow.resource, search),
    )
    order = [AwardRow.interval, AwardRow.feeder, AwardRow.resource]
    with call.read() as db:
        return paging.of_query(db, query, order, awards.describe, newest_first)


@router.get("/intervals/{start}/feeders/{feeder}/prices")
def list_prices(call: DsoCall, start: Start, feeder: FeederName, paging: Paging) -> Page[NodePrice]:
    """The real and reactive D-LMP of every node and phase, unrounded."""
    with call.read() as db:
        packed = db.scalar(select(DispatchRow.prices).filter_by(interval=start, feeder=feeder))
    if packed is None:
        raise NotFoundError(f"feeder {feeder!r} has no dispatch for {stamp(start)}")
    prices = unpack_prices(packed)
    return paging.of_sequence(range(len(prices.nodes)), lambda port: _node_price(prices, port))


@router.get("/prices/csv", response_class=CsvResponse)
def export_prices(call: DsoCall, period: Period, feeder: OnFeeder = None) -> CsvResponse:
    """Settled prices in gridstatus's columns: of your resources, or for the operator of all nodes.

    Congestion is the sum of the parts for feeder congestion, voltage and phase balance.
    """
    query = select(IntervalRow).where(period.holds(IntervalRow.start)).order_by(IntervalRow.start)

    def batches() -> Iterator[Sequence[Sequence[object]]]:
        with call.read() as db:
            intervals = db.scalars(query).all()
        for row in intervals:
            when = row.start, row.start + timedelta(seconds=row.seconds), market_name(row.seconds)
            with call.read() as db:
                if call.party is None:
                    pieces = _at_nodes(db, row.start, feeder)
                else:
                    pieces = iter([_at_resources(db, row.start, feeder, call.party)])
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


def _at_nodes(db: Session, start: datetime, feeder: str | None) -> Iterator[list[Located]]:
    """Read now, and unpacked one feeder at a time."""
    query = select(DispatchRow.feeder, DispatchRow.prices).order_by(DispatchRow.feeder)
    query = query.join(ProgressRow, same_feeder(DispatchRow, ProgressRow)).where(
        DispatchRow.interval == start,
        ProgressRow.state == SETTLED,
        matching(DispatchRow.feeder, feeder),
    )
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


def _at_resources(db: Session, start: datetime, feeder: str | None, party: str) -> list[Located]:
    query = select(AwardRow).filter_by(interval=start, aggregator=party, settled=True)
    query = query.where(matching(AwardRow.feeder, feeder))
    return [
        (
            f"{row.feeder}/{row.resource}",
            "Resource",
            row.price,
            row.wholesale,
            row.congestion + row.voltage + row.balance,
            row.losses,
        )
        for row in db.scalars(query.order_by(AwardRow.feeder, AwardRow.resource))
    ]
