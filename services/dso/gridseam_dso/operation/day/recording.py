"""A day's steps after its gate. Each is one transaction, with its entries and its pushes."""

from collections.abc import Sequence
from datetime import UTC, datetime
from itertools import zip_longest
from typing import Any

from sqlalchemy import select
from sqlalchemy.orm import Session

from gridseam.contracts.day_exchange import DayAwards, DayBid, DayBids
from gridseam.contracts.dso_days import DayNotice
from gridseam.contracts.exchange import Award
from gridseam.contracts.problems import ConflictError, Problem
from gridseam.errors import InputError
from gridseam.intervals import stamp
from gridseam.service.delivery import outbox
from gridseam.service.storage import ledger
from gridseam.service.storage.tables import MessageRow
from gridseam_dso.market.settlement.entries import ISO, Books, Wholesale, settle_undispatched
from gridseam_dso.openadr import events, subscriptions
from gridseam_dso.operation.day.jobs import DayJob, DayOutcome
from gridseam_dso.operation.jobs import Dispatched, one_line
from gridseam_dso.operation.recording import listening
from gridseam_dso.store import awards, days
from gridseam_dso.store.bulk import insert_rows
from gridseam_dso.store.intervals import BIDDING, DISPATCHING, LEFT_OUT, SETTLED, WAITING
from gridseam_dso.store.tables import DayAwardRow, DayDispatchRow, DayProgressRow, DayRow

BIDS_PATH = "/v1/day-bids"


def record(db: Session, job: DayJob, outcome: DayOutcome, surplus_account: str) -> None:
    """A result that events have overtaken is dropped."""
    row = db.get_one(DayProgressRow, (job.day, job.feeder))
    if row.state != (DISPATCHING if job.awards else BIDDING):
        return
    row.failure = outcome.failure
    if job.awards:
        _record_dispatch(db, row, outcome.hours, surplus_account)
    elif outcome.bid is None:
        row.state = LEFT_OUT
    else:
        row.state, row.bid = WAITING, outcome.bid.model_dump_json()
        _submit(db, row, outcome.bid)


def refused(db: Session, message: MessageRow, problem: Problem) -> None:
    """The feeder goes on waiting: only the ISO's awards show that it holds no earlier copy."""
    [bid] = DayBids.model_validate_json(message.body).bids
    cause = "; ".join(fault.detail for fault in problem.errors) or problem.detail
    row = db.get_one(DayProgressRow, (bid.day, bid.feeder))
    if row.awards is None:
        row.failure = one_line(f"the ISO refused the bid: {cause}")


def receive(db: Session, given: DayAwards) -> int:
    """Take all of the ISO's awards for a day. Returns how many were new."""
    query = select(DayProgressRow).filter_by(day=given.day)
    rows = {row.feeder: row for row in db.scalars(query)}
    by_feeder: dict[str, list[Award]] = {feeder: [] for feeder in rows}
    for award in sorted(given.awards, key=lambda award: award.interval):
        if award.feeder not in rows:
            raise ConflictError(f"this DSO made no bid for {award.feeder!r} and {given.day}")
        if by_feeder[award.feeder] and by_feeder[award.feeder][-1].interval == award.interval:
            raise InputError.at("awards", f"{award.feeder!r} has two for {stamp(award.interval)}")
        by_feeder[award.feeder].append(award)
    count = 0
    for feeder, own in by_feeder.items():
        row = rows[feeder]
        if row.awards is None:
            row.awards = [award.model_dump(mode="json") for award in own]
            row.state = DISPATCHING if own else LEFT_OUT
            row.failure = None if own else row.failure or "the ISO gave this feeder no award"
            count += len(own)
        elif days.awards_of(row) != own:
            raise ConflictError(f"{feeder!r} already has other awards for {given.day}")
    if day := db.get(DayRow, given.day):
        day.awarded_at, day.fetch_at = day.awarded_at or datetime.now(UTC), None
    return count


def _submit(db: Session, row: DayProgressRow, bid: DayBid) -> None:
    """One message for each feeder, so that neither a slow one nor a refused one costs another."""
    subject = f"day-ahead bid of {row.feeder} for {row.day}"
    if days.iso_rules(db) is None or not outbox.queue(
        db, ISO, subject, DayBids(bids=[bid]), BIDS_PATH
    ):
        row.state, row.failure = LEFT_OUT, "the bid was not sent: the ISO has no day-ahead market"


def _record_dispatch(
    db: Session, row: DayProgressRow, hours: Sequence[Dispatched], surplus_account: str
) -> None:
    """Every hour books just what the ISO did. Resources are scheduled only in hours whose real-time
    gates are all still open, and the named account holds the award of any other."""
    begun = days.begun(db, row.day, db.get_one(DayRow, row.day).time_zone)
    journals, flags = [], []
    dispatches: list[dict[str, Any]] = []
    award_rows: list[dict[str, Any]] = []
    for award, done in zip_longest(days.awards_of(row), hours):
        key = {"interval": award.interval, "feeder": row.feeder}
        if done is None or award.interval in begun:
            books = Books(row.feeder, 3600, 0.0, surplus_account)
            entries = settle_undispatched(books, Wholesale.of(award))
            said = ["real time had begun, so no resource is scheduled"] if done else []
        else:
            entries = done.entries
            said = done.flags + ["the AC check failed"] * (not done.passed_ac_check)
            dispatches.append(key | {"dispatch": done.summary, "prices": done.prices})
            shared = key | {"day": row.day, "basis": "bid", "settled": True}
            award_rows += [shared | each for each in done.awards]
        flags += [f"{stamp(award.interval)}: {flag}" for flag in said]
        journals.append(ledger.day_ahead(award.interval, row.feeder, entries, row.feeder))
    row.state, row.flags = SETTLED, flags or None
    insert_rows(db, DayDispatchRow, dispatches)
    insert_rows(db, DayAwardRow, award_rows)
    ledger.post_all(db, journals)
    starts = [each["interval"] for each in dispatches]
    subscriptions.announce(db, events.DAY_AHEAD, starts, {row.feeder: False})
    for aggregator in listening(db, {each["aggregator"] for each in award_rows}):
        query = awards.query("day-ahead").where(
            DayAwardRow.interval.in_(starts),
            DayAwardRow.aggregator == aggregator,
            DayAwardRow.feeder == row.feeder,
        )
        found = db.execute(query.order_by(DayAwardRow.interval, DayAwardRow.resource))
        notice = DayNotice(day=row.day, schedules=[awards.describe(each) for each in found])
        outbox.queue(db, aggregator, f"schedules of {row.day}", notice)
