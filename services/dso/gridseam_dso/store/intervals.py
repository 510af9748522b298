"""Reading how far an interval, and each feeder in it, has come."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import Any, get_args

from sqlalchemy import Select, case, func, select
from sqlalchemy.orm import Session

from gridseam.contracts.dso_results import (
    FeederBid,
    FeederDispatch,
    FeederInterval,
    FeederState,
    Interval,
)
from gridseam.contracts.problems import LateError
from gridseam.errors import Fault
from gridseam.intervals import stamp
from gridseam.money import from_cents
from gridseam.service.runtime.schedule import Schedule
from gridseam_dso.market.settlement.entries import Wholesale
from gridseam_dso.store.tables import (
    BidRow,
    DispatchRow,
    FeederRow,
    IntervalRow,
    MarketRow,
    PerFeeder,
    ProgressRow,
)

BIDDING, WAITING, DISPATCHING, SAFE, SETTLED, LEFT_OUT = STATES = get_args(FeederState)
RECENT_AWARDS = 288


def market_row(db: Session) -> MarketRow:
    """Made when the service first starts."""
    return db.get_one(MarketRow, 1)


def require_open(db: Session, schedule: Schedule, start: datetime) -> None:
    """Call it in the transaction that writes: the gate then comes wholly before or after."""
    if schedule.is_closed(start) or db.get(IntervalRow, start) is not None:
        cause = f"the gate of {stamp(start)} has closed"
        raise LateError(cause, [Fault("when", cause)])


def award_of(row: ProgressRow) -> Wholesale:
    """For a feeder whose award has come."""
    amount = None if row.award_cents is None else from_cents(row.award_cents)
    return Wholesale(
        row.award_mw or 0.0,
        row.lmp or 0.0,
        amount,
        row.shortage_mw or 0.0,
        row.day_ahead_mw or 0.0,
        row.reserves or {},
        from_cents(row.reserve_cents or 0),
        row.called_mw or 0.0,
    )


def journal_of(row: ProgressRow) -> str:
    """The name under which the award that stands is booked."""
    return f"{row.feeder}/award {row.corrections}" if row.corrections else row.feeder


def same_feeder(left: type[PerFeeder], right: type[PerFeeder]) -> Any:
    return (left.interval == right.interval) & (left.feeder == right.feeder)


def describe(db: Session, schedule: Schedule, start: datetime) -> Interval:
    gate = schedule.gate(start)
    if (row := db.get(IntervalRow, start)) is None:
        end = start + schedule.intervals.length
        return Interval(start=start, end=end, state="open", gate_closes_at=gate)
    is_flagged = ProgressRow.flagged | ProgressRow.harm.is_not(None)
    groups = db.execute(
        select(
            ProgressRow.state,
            func.count().label("feeders"),
            func.count(case((is_flagged, 1))).label("flagged"),
            func.max(ProgressRow.bid_at).label("bid_at"),
            func.max(ProgressRow.settled_at).label("settled_at"),
        )
        .where(ProgressRow.interval == start)
        .group_by(ProgressRow.state)
    ).all()
    state = min((SETTLED, *(group.state for group in groups)), key=STATES.index)
    return Interval(
        start=start,
        end=start + timedelta(seconds=row.seconds),
        state=state,
        gate_closes_at=gate,
        closed_at=row.closed_at,
        bid_at=None if state == BIDDING else _latest([group.bid_at for group in groups]),
        awarded_at=row.awarded_at,
        settled_at=_latest([group.settled_at for group in groups]) if state == SETTLED else None,
        feeders=sum(group.feeders for group in groups),
        flagged=sum(group.flagged for group in groups),
    )


def feeder_query(start: datetime) -> Select[*tuple[Any, ...]]:
    """Its rows are for `describe_feeder`."""
    return (
        select(ProgressRow, BidRow.bid, DispatchRow.dispatch)
        .outerjoin(BidRow, same_feeder(ProgressRow, BidRow))
        .outerjoin(DispatchRow, same_feeder(ProgressRow, DispatchRow))
        .where(ProgressRow.interval == start)
    )


def describe_feeder(found: Sequence[Any]) -> FeederInterval:
    row, bid, dispatch = found
    return FeederInterval(
        feeder=row.feeder,
        interval=row.interval,
        state=row.state,
        basis=row.basis,
        failure=row.failure,
        flags=[*(row.flags or []), *filter(None, [row.harm])],
        bid=bid and FeederBid.model_validate_json(bid),
        award_mw=row.award_mw,
        shortage_mw=row.shortage_mw or 0.0,
        lmp=row.lmp,
        dispatch=dispatch and FeederDispatch.model_validate_json(dispatch),
    )


def _latest(times: list[datetime | None]) -> datetime | None:
    return max(filter(None, times), default=None)


def recent_lmps(db: Session, before: datetime) -> dict[str, list[float]]:
    """The LMPs awarded to each feeder that has `recent_price_days`, over that many days.

    They are frozen with every interval, so more than a hundred give way to their percentiles.
    """
    since = {
        name: before - timedelta(days=days)
        for name, settings in db.execute(select(FeederRow.name, FeederRow.settings))
        if (days := settings.get("recent_price_days"))
    }
    if not since:
        return {}
    query = select(ProgressRow.feeder, ProgressRow.interval, ProgressRow.lmp).where(
        ProgressRow.feeder.in_(since),
        ProgressRow.interval >= min(since.values()),
        ProgressRow.interval < before,
        ProgressRow.lmp.is_not(None),
    )
    found: dict[str, list[float]] = defaultdict(list)
    for feeder, interval, lmp in db.execute(query.order_by(ProgressRow.lmp)):
        if lmp is not None and interval >= since[feeder]:
            found[feeder].append(lmp)
    return {
        feeder: lmps if len(lmps) <= 100 else [lmps[n * len(lmps) // 200] for n in range(1, 200, 2)]
        for feeder, lmps in found.items()
    }


def recent_reserve_prices(db: Session, feeder: str, before: datetime) -> list[tuple[float, ...]]:
    """The LMP and the prices of up and down in the feeder's last awards."""
    query = select(ProgressRow.lmp, ProgressRow.reserves).filter_by(feeder=feeder)
    query = query.where(ProgressRow.interval < before, ProgressRow.lmp.is_not(None))
    rows = db.execute(query.order_by(ProgressRow.interval.desc()).limit(RECENT_AWARDS))
    prices = "up_price", "down_price"
    return [(lmp or 0.0, *((held or {}).get(name, 0.0) for name in prices)) for lmp, held in rows]
