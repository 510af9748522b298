"""What the day-ahead market has settled for an interval.

A day clears before any of its real-time gates closes, or never, and its awards never change. So an
interval's frozen inputs need no copy of them.
"""

from collections.abc import Sequence
from datetime import datetime

from sqlalchemy import select
from sqlalchemy.orm import Session

from gridseam.intervals import HOUR
from gridseam.service.storage.columns import unpack_arrays
from gridseam_iso.market.settlement import IMBALANCE, LOAD, Ahead, Guarantee, Sold
from gridseam_iso.store import grids
from gridseam_iso.store.tables import DayAwardRow, GridRow, HourRow


def hour_holding(db: Session, start: datetime) -> HourRow | None:
    return db.scalar(select(HourRow).where(HourRow.start <= start, HourRow.start > start - HOUR))


def awards_of(db: Session, hour: HourRow | None) -> Sequence[DayAwardRow]:
    return db.scalars(select(DayAwardRow).filter_by(interval=hour.start)).all() if hour else ()


def guarantees_of(hour: HourRow | None) -> dict[str, Guarantee]:
    stored = (hour.guarantees if hour else None) or {}
    return {name: Guarantee(*fields) for name, fields in stored.items()}


def ahead_of(db: Session, start: datetime) -> Ahead:
    if (hour := hour_holding(db, start)) is None:
        return Ahead()
    buses = grids.outline(db.get_one(GridRow, hour.grid_id)).buses
    arrays = unpack_arrays(hour.bus_arrays or b"")
    return Ahead(
        {
            (x.account, x.name): Sold(
                x.kind == "feeder", x.bus, x.mw, (x.up_mw or 0, x.down_mw or 0)
            )
            for x in awards_of(db, hour)
        },
        {own: dict(zip(buses, arrays[own].tolist(), strict=True)) for own in (LOAD, IMBALANCE)},
        guarantees_of(hour),
    )
