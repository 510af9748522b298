"""The day-ahead market: bids, days, their clearing and its awards."""

from collections import defaultdict
from datetime import date, datetime
from functools import cache
from statistics import fmean
from typing import Annotated

from fastapi import Path
from sqlalchemy import func, select
from sqlalchemy.orm import Session

from gridseam.contracts.day_exchange import EXAMPLE_DAY, Day, DayAwards, DayBids
from gridseam.contracts.fields import Count, Page
from gridseam.contracts.iso_days import DayReport, GridDay, GridDayAward, GridHour
from gridseam.contracts.iso_results import BusPrice, ClearingReport, GridReplay
from gridseam.contracts.problems import ConflictError, NotFoundError
from gridseam.intervals import HOUR, hour_of
from gridseam.service.http.access import api_router
from gridseam.service.http.paging import Paging
from gridseam.service.http.parameters import TimeSpan
from gridseam_iso.api.intervals import award_of
from gridseam_iso.api.parameters import IsoCall, MarketCall
from gridseam_iso.api.prices import Prices
from gridseam_iso.market.day.bids import faults_in
from gridseam_iso.store import day_bids, results
from gridseam_iso.store.days import has_lapsed
from gridseam_iso.store.tables import (
    CLEARED,
    LAPSED,
    AwardRow,
    DayAwardRow,
    DayBidRow,
    DayRow,
    HourRow,
    IntervalRow,
)

router = api_router("day-ahead")

_Day = Annotated[Day, Path(description="The market's local day.", examples=[EXAMPLE_DAY])]


@router.post("/day-bids")
def submit_day_bids(call: IsoCall, body: DayBids) -> Count:
    """One bid for each feeder and day, all or none. Resends and signatures are as in real time.

    A DSO that bids here takes every field that an award has.
    """
    call.verify_signature()
    gates, dso = call.market.days.gates, call.caller.owner
    gates.require_running()
    faults = [list(faults_in(bid, call.market.rules)) for bid in body.bids]
    return call.change_inputs(lambda db: day_bids.store(db, gates, dso, body.bids, faults))


@router.get("/days")
def list_days(call: IsoCall, paging: Paging) -> Page[GridDay]:
    """Those that the clock or a bid has opened, or that have closed. Newest first."""
    with call.read() as db:
        return paging.of_query(
            db, select(DayRow), [DayRow.day], lambda row: _describe(call, db, row), descending=True
        )


@router.get("/days/{day}")
def show_day(call: IsoCall, day: _Day) -> GridDay:
    """Its state, and each hour's prices beside those of real time."""
    with call.read() as db:
        return _describe(call, db, call.market.days.gates.row(db, day))


@router.post("/days/{day}/clearing")
def clear_day(call: IsoCall, day: _Day) -> DayReport:
    """Close the gate, commit units, settle and push the awards. A day clears only once."""
    days = call.market.days
    days.gates.require_running()
    with call.service.database.write() as db:
        call.market.gates.close_due(db)
        days.gates.close(db, days.gates.row(db, day))
        call.log(db)
    days.clear(day)
    return show_day_clearing(call, day)


@router.get("/days/{day}/clearing")
def show_day_clearing(call: IsoCall, day: _Day) -> DayReport:
    """The cost, the gap, make-whole payments and each hour's limits. 409 says why it failed."""
    with call.read() as db:
        row = call.market.days.gates.row(db, day)
        if row.failure or has_lapsed(db, row):
            raise ConflictError(f"{day} failed to clear: {row.failure or 'real time began first'}")
        hours = [ClearingReport.model_validate_json(x.report or b"") for x in _hours(db, day)]
        return DayReport.model_validate_json(row.report or b"").model_copy(update={"hours": hours})


@router.post("/days/{day}/replay")
def replay_day(call: IsoCall, day: _Day) -> GridReplay:
    """Clear again from the stored inputs and commitments, and compare. Nothing is changed."""
    with call.read() as db:
        _hours(db, day)
    return call.market.days.replay(day)


@router.get("/days/{day}/awards")
def list_day_awards(call: IsoCall, day: _Day, paging: Paging) -> Page[GridDayAward]:
    """By participant, name and hour. 404 until the day has cleared."""
    with call.read() as db:
        on = {hour.start: hour.commitments for hour in _hours(db, day)}

        @cache
        def real_time(hour: datetime) -> dict[tuple[str, str], float]:
            whose = AwardRow.account, AwardRow.name
            means = select(*whose, func.avg(AwardRow.mw)).group_by(*whose)
            found = db.execute(means.where(_from(hour).holds(AwardRow.interval)))
            return {(account, name): mw for account, name, mw in found}

        def convert(row: DayAwardRow) -> GridDayAward:
            return GridDayAward(
                **dict(award_of(row)),
                interval=row.interval,
                on=on[row.interval].get(row.name) if row.kind == "generator" else None,
                real_time_mw=real_time(row.interval).get((row.account, row.name)),
            )

        table = DayAwardRow
        query = select(table).where(table.interval.in_(on), call.owns(table.account))
        return paging.of_query(db, query, [table.account, table.name, table.interval], convert)


@router.get("/days/{day}/feeder-awards")
def fetch_feeder_day_awards(call: IsoCall, day: _Day) -> DayAwards:
    """The message that is pushed to your DSO, for when it missed that.

    404 means not yet. A feeder that is missing from an answer will get no award.
    """
    with call.read() as db:
        if has_lapsed(db, call.market.days.gates.row(db, day)):
            return DayAwards(day=day, awards=[])
        own = select(DayAwardRow).filter_by(account=call.caller.owner)
        own = own.where(DayAwardRow.interval.in_([hour.start for hour in _hours(db, day)]))
        return DayAwards(day=day, awards=results.feeder_awards(db.scalars(own)))


@router.get("/days/{day}/prices")
def list_day_prices(call: IsoCall, day: _Day, paging: Paging) -> Page[BusPrice]:
    """Hour by hour, every bus in the grid file's order."""
    with call.read() as db:
        hours = [Prices(db, hour, with_load=call.party is None) for hour in _hours(db, day)]
    buses = len(hours[0].grid.buses)
    return paging.of_sequence(range(len(hours) * buses), lambda i: hours[i // buses].at(i % buses))


def _from(first: datetime, hours: int = 1) -> TimeSpan:
    return TimeSpan(first, first + hours * HOUR)


def _hours(db: Session, day: date) -> list[HourRow]:
    if (row := db.get(DayRow, str(day))) is None or row.state != CLEARED:
        raise NotFoundError(f"{day} has not cleared")
    query = select(HourRow).where(HourRow.start.in_(row.hours)).order_by(HourRow.start)
    return list(db.scalars(query))


def _describe(call: MarketCall, db: Session, row: DayRow) -> GridDay:
    day, hours, rules = date.fromisoformat(row.day), row.hours, call.market.rules.day_ahead
    ahead = {x.start: x.figures or {} for x in (_hours(db, day) if row.state == CLEARED else ())}
    later = select(IntervalRow.start, IntervalRow.figures).filter_by(state=CLEARED)
    real_time = defaultdict(list)
    for one in db.execute(later.where(_from(hours[0], len(hours)).holds(IntervalRow.start))):
        real_time[hour_of(one.start, row.time_zone)].append(one.figures["mean_lmp"])
    means = {hour: {"real_time_lmp": fmean(lmps)} for hour, lmps in real_time.items()}
    return GridDay(
        day=day,
        time_zone=row.time_zone,
        state=LAPSED if has_lapsed(db, row) else row.state,
        gate_closes_at=rules.gate_of(day) if rules else None,
        closed_at=row.closed_at,
        cleared_at=row.cleared_at,
        bids=db.scalar(select(func.count()).where(DayBidRow.day == row.day)),
        hours=[
            GridHour.model_validate(
                {"start": hour} | ahead.get(hour, {}) | means.get(hour, {}), extra="ignore"
            )
            for hour in hours
        ],
    )
