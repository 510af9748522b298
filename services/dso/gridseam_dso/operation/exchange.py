"""The DSO's side of the exchange: bids go up through the outbox, and awards come down."""

import re
from collections import defaultdict
from collections.abc import Sequence
from datetime import UTC, datetime

from sqlalchemy import ColumnElement, select, update
from sqlalchemy.orm import Session

from gridseam.contracts.exchange import DSO_TAKES, Award, Bid, Bids
from gridseam.contracts.problems import ConflictError, Problem
from gridseam.errors import InputError
from gridseam.intervals import stamp
from gridseam.money import to_cents
from gridseam.service.delivery import outbox
from gridseam.service.runtime.schedule import Schedule
from gridseam.service.storage.tables import MessageRow
from gridseam_dso.market.settlement.entries import ISO, Wholesale
from gridseam_dso.operation.gate import SOLVE_DUE
from gridseam_dso.operation.jobs import one_line
from gridseam_dso.store.bulk import update_rows
from gridseam_dso.store.intervals import BIDDING, DISPATCHING, LEFT_OUT, SAFE, WAITING, market_row
from gridseam_dso.store.tables import FeederRow, IntervalRow, ProgressRow

_BIDS_PATH = "/v1/bids?" + "&".join(f"takes={name}" for name in DSO_TAKES)
_MOST_PER_HOUR = 1e13


def submit(db: Session, bids: list[Bid]) -> None:
    """The bids are of one interval."""
    if not bids:
        return
    start = bids[0].interval
    ours = db.get_one(IntervalRow, start).seconds
    theirs = (market_row(db).iso_rules or {}).get("interval_seconds", ours)
    if theirs != ours:
        # The two sides would book different money for the same award.
        cause = f"the ISO's intervals last {theirs} s, and this DSO's {ours} s"
    elif outbox.queue(db, ISO, _subject(start), Bids(bids=bids), _BIDS_PATH):
        return
    else:
        cause = "no ISO is linked"
    for bid in bids:
        _flag(db, bid, f"the bid was not sent: {cause}")


def unsent(start: datetime) -> ColumnElement[bool]:
    """Whether any bid of this interval still waits for its first try."""
    return select(MessageRow).filter_by(endpoint=ISO, subject=_subject(start), attempts=0).exists()


def resend_the_rest(db: Session, message: MessageRow, problem: Problem) -> None:
    """The ISO takes all of a message or none, and one feeder must not cost the others."""
    if message.endpoint != ISO:
        return
    bids = Bids.model_validate_json(message.body).bids
    named = ((re.match(r"bids/(\d+)", fault.place), fault.detail) for fault in problem.errors)
    causes = {int(match[1]): cause for match, cause in named if match and int(match[1]) < len(bids)}
    causes = causes or dict.fromkeys(range(len(bids)), problem.detail)
    for index, cause in causes.items():
        _flag(db, bids[index], f"the ISO refused the bid: {cause}")
    submit(db, [bid for index, bid in enumerate(bids) if index not in causes])


def by_interval(awards: Sequence[Award]) -> dict[datetime, list[Award]]:
    grouped = defaultdict(list)
    for award in awards:
        grouped[award.interval].append(award)
    return grouped


def receive(db: Session, schedule: Schedule, interval: IntervalRow, awards: Sequence[Award]) -> int:
    """Take the ISO's awards for an interval. Returns how many were new.

    A gridseam ISO sends all at once. An outside ISO's may be entered a few at a time.
    """
    start = interval.start
    rows = {row.feeder: row for row in db.scalars(select(ProgressRow).filter_by(interval=start))}
    # Nobody can follow an award for an interval that is over.
    is_over = schedule.running and schedule.now() >= start + schedule.intervals.length
    new = []
    for award in awards:
        if award.feeder not in rows:
            rows[award.feeder] = ProgressRow(
                interval=start, feeder=award.feeder, effort=1, flagged=True
            )
            db.add(rows[award.feeder])
        row = rows[award.feeder]
        if row.award_mw is None:
            row.award_mw, row.lmp, row.state = award.mw, award.lmp, DISPATCHING
            row.award_cents = None if award.amount is None else to_cents(award.amount)
            row.shortage_mw, row.day_ahead_mw = award.shortage_mw, award.day_ahead_mw
            row.reserves = dict(Wholesale.of(award).reserves) or None
            row.reserve_cents = to_cents(award.reserve_amount) if award.reserve_amount else None
            followed = "default_bid" if award.default_bid else "bid"
            row.basis = row.basis or ("safe" if is_over else followed)
            new.append({"name": award.feeder, "last_lmp": award.lmp})
        elif (row.award_mw, row.lmp) != (award.mw, award.lmp):
            raise ConflictError(f"{award.feeder!r} already has another award for {stamp(start)}")
    update_rows(db, FeederRow, new)
    rest = [row for row in rows.values() if row.award_mw is None]
    if interval.outside_terms is None or all(row.failure for row in rest):
        for row in rest:
            _leave_out(row)
        interval.awarded_at, interval.fetch_at = interval.awarded_at or datetime.now(UTC), None
    db.info[SOLVE_DUE] = True
    return len(new)


def require_bookable(mw: float, lmp: float, place: str) -> None:
    if abs(mw * lmp) > _MOST_PER_HOUR:
        raise InputError.at(place, "its payment is more than a ledger can hold")


def fall_back(db: Session, now: datetime) -> None:
    """Run the safe dispatch wherever an interval has begun without an award."""
    db.execute(update(ProgressRow).where(*unanswered(now)).values(state=DISPATCHING, basis="safe"))
    db.info[SOLVE_DUE] = True


def unanswered(now: datetime) -> list[ColumnElement[bool]]:
    return [ProgressRow.state.in_([BIDDING, WAITING]), ProgressRow.interval <= now]


def _subject(start: datetime) -> str:
    return f"bids of {stamp(start)}"


def _leave_out(row: ProgressRow) -> None:
    row.state = LEFT_OUT if row.state in (SAFE, LEFT_OUT) else DISPATCHING
    row.basis, row.flagged = "safe", True
    row.failure = row.failure or "the ISO cleared the interval without this feeder"


def _flag(db: Session, bid: Bid, cause: str) -> None:
    row = db.get_one(ProgressRow, (bid.interval, bid.feeder))
    row.failure, row.flagged = one_line(cause), True
