"""The day-ahead market: a day's course, and what the operator can read of each feeder in it."""

from datetime import date
from typing import Annotated

from fastapi import Path
from sqlalchemy import select
from sqlalchemy.orm import Session

from gridseam.contracts import day_exchange
from gridseam.contracts.day_exchange import EXAMPLE_DAY, PUSH_PATH, DayAwards, DayBid
from gridseam.contracts.dso_days import Day, DayReplay, FeederDay, FrozenDay
from gridseam.contracts.fields import Count, Page
from gridseam.contracts.problems import NotFoundError
from gridseam.service.http.access import api_router
from gridseam.service.http.paging import Paging
from gridseam_dso.api.parameters import DsoCall, FeederName
from gridseam_dso.operation import exchange, hindsight, iso_link
from gridseam_dso.store import days
from gridseam_dso.store.packing import unpack_day
from gridseam_dso.store.tables import DayProgressRow, DayRow

router = api_router("day-ahead")

MarketDay = Annotated[
    day_exchange.Day, Path(description="The market's local day.", examples=[EXAMPLE_DAY])
]


@router.get("/days")
def list_days(call: DsoCall, paging: Paging) -> Page[Day]:
    """Those whose day-ahead gate has closed, newest first."""
    with call.read() as db:
        closed = db.scalars(select(DayRow.day).order_by(DayRow.day.desc())).all()
        return paging.of_sequence(closed, lambda day: call.market.days.describe(db, day))


@router.get("/days/{day}")
def show_day(call: DsoCall, day: MarketDay) -> Day:
    """How far it has come a day ahead."""
    with call.read() as db:
        return call.market.days.describe(db, day)


@router.post("/days/{day}/close")
def close_day(call: DsoCall, day: MarketDay, wait: bool = True) -> Day:
    """Close the day-ahead gate without waiting for the clock. The bids are then made and sent.

    With `wait`, the answer comes once the ISO has taken or refused them, or was found to be away.
    """
    iso_link.refresh_rules(call.service)
    call.market.days.close_gate(day)
    with call.service.database.write() as db:
        call.log(db)
    if wait:
        call.market.days.wait_for_bids(day)
    return show_day(call, day)


@router.post("/days/{day}/replay")
def replay_day(call: DsoCall, day: MarketDay) -> DayReplay:
    """Work the day out again from its frozen inputs, and compare. Nothing is changed."""
    return hindsight.replay_day(call.market, day)


@router.get("/days/{day}/feeders")
def list_feeder_days(call: DsoCall, day: MarketDay, paging: Paging) -> Page[FeederDay]:
    """Each feeder's day-ahead awards and dispatch, beside real time."""
    query, order = select(DayProgressRow).filter_by(day=day), [DayProgressRow.feeder]
    with call.read() as db:
        return paging.of_query(db, query, order, lambda row: days.describe_feeder(db, row))


@router.get("/days/{day}/feeders/{feeder}")
def show_feeder_day(call: DsoCall, day: MarketDay, feeder: FeederName) -> FeederDay:
    """The same for one feeder, with its bid of plans."""
    with call.read() as db:
        row = _progress(db, day, feeder)
        bid = DayBid.model_validate_json(row.bid) if row.bid else None
        return days.describe_feeder(db, row).model_copy(update={"bid": bid})


@router.get("/days/{day}/feeders/{feeder}/inputs")
def show_day_inputs(call: DsoCall, day: MarketDay, feeder: FeederName) -> FrozenDay:
    """Each hour's offers, load and limits, and the earlier prices, as the gate froze them."""
    with call.read() as db:
        return unpack_day(_progress(db, day, feeder).inputs)


@router.post(f"/iso/awards{PUSH_PATH}")
def receive_day_awards(call: DsoCall, body: DayAwards) -> Count:
    """The ISO's signed push of all of a day's awards for this DSO. A repeat is harmless."""
    for index, award in enumerate(body.awards):
        exchange.require_bookable(award.mw, award.lmp, f"awards/{index}")
    return Count(count=call.market.days.receive(body))


def _progress(db: Session, day: date, feeder: str) -> DayProgressRow:
    if (row := db.get(DayProgressRow, (day, feeder))) is None:
        raise NotFoundError(f"no day-ahead gate has closed for feeder {feeder!r} and {day}")
    return row
