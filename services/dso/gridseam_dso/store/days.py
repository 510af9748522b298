"""Reading how far a day has come a day ahead, and what it leaves for real time."""

from collections import defaultdict
from collections.abc import Collection
from datetime import date, datetime, timedelta
from statistics import fmean

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from gridseam.contracts.dso_days import Day, FeederDay, FeederHour
from gridseam.contracts.dso_inputs import FrozenOffer, FrozenPosition, FrozenSchedule
from gridseam.contracts.dso_results import FeederDispatch
from gridseam.contracts.exchange import Award, DayAheadRules
from gridseam.intervals import HOUR, day_of, hour_of, hours_of
from gridseam_dso.store.intervals import LEFT_OUT, STATES, market_row
from gridseam_dso.store.tables import (
    DayAwardRow,
    DayDispatchRow,
    DayProgressRow,
    DayRow,
    IntervalRow,
    ProgressRow,
)


def iso_rules(db: Session) -> DayAheadRules | None:
    """None unless the ISO that gets the bids has a day-ahead market."""
    row = market_row(db)
    found = None if row.outside_terms else (row.iso_rules or {}).get("day_ahead")
    return DayAheadRules(**found) if found else None


def awards_of(row: DayProgressRow) -> list[Award]:
    return [Award.model_validate(award) for award in row.awards or []]


def begun(db: Session, day: date, time_zone: str) -> set[datetime]:
    """The day's hours in which a real-time gate has closed."""
    hours = hours_of(day, time_zone)
    query = select(IntervalRow.start).where(IntervalRow.start >= hours[0])
    starts = db.scalars(query.where(IntervalRow.start < hours[-1] + HOUR))
    return {hour_of(start, time_zone) for start in starts}


def describe(db: Session, day: date, time_zone: str, gate: datetime | None, is_past: bool) -> Day:
    """The arguments after `day` count only while its gate has not closed."""
    row = db.get(DayRow, day)
    time_zone = row.time_zone if row else time_zone
    hours = hours_of(day, time_zone)
    missed = is_past or begun(db, day, time_zone)
    state = "left_out" if row else "missed" if missed else "open"
    feeders = db.scalars(select(DayProgressRow).filter_by(day=day)).all()
    states = [feeder.state for feeder in feeders if feeder.state != LEFT_OUT]
    return Day(
        day=day,
        time_zone=time_zone,
        start=hours[0],
        end=hours[-1] + HOUR,
        state=min(states, key=STATES.index, default=state),
        gate_closes_at=gate,
        closed_at=row and row.closed_at,
        awarded_at=row and row.awarded_at,
        feeders=len(feeders),
        flagged=sum(bool(feeder.failure or feeder.flags) for feeder in feeders),
    )


def describe_feeder(db: Session, row: DayProgressRow) -> FeederDay:
    hours = []
    for award in awards_of(row):
        dispatch = db.get(DayDispatchRow, (award.interval, row.feeder))
        means = select(func.avg(ProgressRow.award_mw), func.avg(ProgressRow.lmp))
        means = means.filter_by(feeder=row.feeder).where(ProgressRow.interval >= award.interval)
        mw, lmp = db.execute(means.where(ProgressRow.interval < award.interval + HOUR)).one()
        hours.append(
            FeederHour(
                start=award.interval,
                award_mw=award.mw,
                lmp=award.lmp,
                up_mw=award.up_mw,
                down_mw=award.down_mw,
                dispatch=dispatch and FeederDispatch.model_validate_json(dispatch.dispatch),
                real_time_mw=mw,
                real_time_lmp=lmp,
            )
        )
    told = {"state": row.state, "failure": row.failure, "flags": row.flags or []}
    return FeederDay(feeder=row.feeder, day=row.day, hours=hours, **told)


def schedules(db: Session, start: datetime) -> dict[str, FrozenSchedule]:
    """By feeder, for the hour in which a real-time interval starts."""
    positions = defaultdict(list)
    query = select(DayAwardRow).where(DayAwardRow.interval > start - HOUR)
    for row in db.scalars(
        query.where(DayAwardRow.interval <= start).order_by(DayAwardRow.resource)
    ):
        award = {"injection_mw": row.injection_mw, "price": row.price, "make_whole": row.make_whole}
        held = row.reserves or {}
        reserves = [
            (held.get(f"{way}_mw", 0), held.get(f"{way}_price", 0)) for way in ("up", "down")
        ]
        offer = FrozenOffer.model_validate_json(row.offer)
        positions[row.feeder].append(FrozenPosition(offer=offer, reserves=reserves, **award))
    hour = select(DayDispatchRow).where(DayDispatchRow.interval > start - HOUR)
    return {
        row.feeder: FrozenSchedule(
            export_mw=done.export_mw,
            lmp=done.lmp,
            firm_load_mw=done.firm_load_mw,
            positions=positions[row.feeder],
        )
        for row in db.scalars(hour.where(DayDispatchRow.interval <= start))
        for done in [FeederDispatch.model_validate_json(row.dispatch)]
    }


def reserve_prices(db: Session, feeder: str, before: date) -> list[tuple[float, float, float]]:
    """The LMP and the prices of up and down in the hours of the feeder's last week a day ahead."""
    row = DayProgressRow
    query = select(row).filter_by(feeder=feeder).where(row.day < before).order_by(row.day.desc())
    earlier = (award for each in db.scalars(query.limit(7)) for award in awards_of(each))
    return [(award.lmp, award.up_price, award.down_price) for award in earlier]


def hourly_lmps(
    db: Session, feeders: Collection[str], end: datetime, days: int, time_zone: str
) -> dict[str, dict[datetime, float]]:
    """By feeder and hour, over the days before `end`.

    They are the day-ahead LMPs. Where those cover less than half, real time's means fill in.
    """
    start = end - timedelta(days=days)
    found: dict[str, dict[datetime, float]] = {feeder: {} for feeder in feeders}
    span = DayProgressRow.day.between(day_of(start, time_zone), day_of(end, time_zone))
    for day in db.scalars(select(DayProgressRow).where(span, DayProgressRow.feeder.in_(feeders))):
        found[day.feeder] |= {
            a.interval: a.lmp for a in awards_of(day) if start <= a.interval < end
        }
    few = [feeder for feeder, lmps in found.items() if len(lmps) < 12 * days]
    row, in_hour = ProgressRow, defaultdict(list)
    query = select(row.feeder, row.interval, row.lmp).where(row.feeder.in_(few))
    for feeder, at, lmp in db.execute(query.where(row.interval >= start, row.interval < end)):
        if lmp is not None:
            in_hour[feeder, at - (at - end) % HOUR].append(lmp)
    for (feeder, hour), lmps in in_hour.items():
        found[feeder].setdefault(hour, fmean(lmps))
    return found
