"""LMPs and their parts: for an interval, for a bus over time, and as a file."""

from collections.abc import Iterator
from datetime import datetime, timedelta
from typing import Annotated

from fastapi import Query
from sqlalchemy import ColumnElement, select, true
from sqlalchemy.orm import Session

from gridseam.contracts.fields import Page
from gridseam.contracts.iso_results import BusPrice
from gridseam.contracts.statements import MarketName
from gridseam.service.http.access import api_router
from gridseam.service.http.downloads import PRICE_COLUMNS, CsvResponse, csv_download, market_name
from gridseam.service.http.paging import Paging
from gridseam.service.http.parameters import Period, Start
from gridseam.service.storage.columns import unpack_arrays
from gridseam_iso.api.parameters import IsoCall
from gridseam_iso.store import results
from gridseam_iso.store.tables import CLEARED, HourRow, IntervalRow, ResultRow

router = api_router("prices")

_RESERVES = {"up_price", "down_price"}
_RESULTS: dict[MarketName, tuple[type[ResultRow], ColumnElement[bool]]] = {
    "real-time": (IntervalRow, IntervalRow.state == CLEARED),
    "day-ahead": (HourRow, true()),
}


class Prices:
    """One interval's, by position in its grid."""

    def __init__(self, db: Session, row: ResultRow, with_load: bool) -> None:
        self.grid = results.outline_of(db, row)
        self.start, self.seconds, self._with_load = row.start, row.seconds, with_load
        self._market = "DAY_AHEAD_HOURLY" if isinstance(row, HourRow) else market_name(row.seconds)
        packed = db.scalar(select(type(row).bus_arrays).filter_by(start=row.start))
        self._arrays = unpack_arrays(packed or b"")

    def at(self, position: int) -> BusPrice:
        lmp, energy = self._arrays["lmp"][position], self._arrays["energy"][position]
        return BusPrice(
            interval=self.start,
            bus=self.grid.buses[position],
            lmp=lmp,
            energy=energy,
            congestion=lmp - energy,
            load_mw=self._arrays["load_mw"][position] if self._with_load else None,
            **{name: self._arrays[name][position] for name in self._arrays.keys() & _RESERVES},
        )

    def rows(self) -> Iterator[tuple[object, ...]]:
        """In the order of PRICE_COLUMNS. A DC market has no losses."""
        when = self.start, self.start + timedelta(seconds=self.seconds), self._market
        lmps, energies = self._arrays["lmp"].tolist(), self._arrays["energy"].tolist()
        for bus, lmp, energy in zip(self.grid.buses, lmps, energies, strict=True):
            yield *when, bus, "Node", lmp, energy, lmp - energy, 0.0


@router.get("/intervals/{start}/prices")
def list_prices(call: IsoCall, start: Start, paging: Paging) -> Page[BusPrice]:
    """Every bus, in the grid file's order."""
    with call.read() as db:
        prices = Prices(db, results.cleared(db, start), with_load=call.party is None)
    return paging.of_sequence(range(len(prices.grid.buses)), prices.at)


@router.get("/prices")
def list_prices_at_bus(
    call: IsoCall,
    bus: Annotated[int, Query(ge=0, examples=[2])],
    period: Period,
    paging: Paging,
    market: MarketName = "real-time",
) -> Page[BusPrice]:
    """One bus, newest first. Intervals whose grid did not have it are left out."""
    table, cleared = _RESULTS[market]
    query = select(table).where(cleared, period.holds(table.start))
    with call.read() as db:

        def price(row: ResultRow) -> BusPrice | None:
            position = results.outline_of(db, row).positions.get(bus)
            return None if position is None else Prices(db, row, call.party is None).at(position)

        page = paging.of_query(db, query, [table.start], price, descending=True)
    return Page(items=[item for item in page.items if item is not None], next=page.next)


@router.get("/prices/csv", response_class=CsvResponse)
def export_prices(call: IsoCall, period: Period, market: MarketName = "real-time") -> CsvResponse:
    """Every bus in every cleared interval of a period, in gridstatus's columns."""
    table, cleared = _RESULTS[market]
    query = select(table.start).where(cleared).order_by(table.start)
    with call.read() as db:
        starts = db.scalars(query.where(period.holds(table.start))).all()

    def rows(start: datetime) -> Iterator[tuple[object, ...]]:
        with call.read() as db:
            return Prices(db, db.get_one(table, start), with_load=False).rows()

    return csv_download("prices.csv", PRICE_COLUMNS, map(rows, starts))
