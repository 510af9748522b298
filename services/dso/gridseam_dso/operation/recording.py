"""Stores a batch's bids or dispatches in one transaction with their entries and their pushes."""

from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from typing import Any

from sqlalchemy import delete, select
from sqlalchemy.orm import Session

from gridseam.contracts.dso_results import AwardNotice
from gridseam.intervals import stamp
from gridseam.money import Entry
from gridseam.service.delivery import outbox
from gridseam.service.storage import ledger
from gridseam.service.storage.tables import EndpointRow
from gridseam_dso.market.settlement.entries import Books, settle_undispatched
from gridseam_dso.market.settlement.positions import closed_at_wholesale
from gridseam_dso.openadr import events, subscriptions
from gridseam_dso.operation import calls, exchange
from gridseam_dso.operation.jobs import Job, Outcome
from gridseam_dso.store import awards
from gridseam_dso.store.bulk import delete_rows, insert_rows, replace_rows
from gridseam_dso.store.intervals import (
    BIDDING,
    DISPATCHING,
    LEFT_OUT,
    SAFE,
    SETTLED,
    WAITING,
    award_of,
    journal_of,
)
from gridseam_dso.store.packing import unpack_inputs
from gridseam_dso.store.resources import battery_of
from gridseam_dso.store.tables import (
    AwardRow,
    BidRow,
    DispatchRow,
    InputsRow,
    IntervalRow,
    ProgressRow,
    ResourceRow,
    UndecidedRow,
)
from gridseam_dso.store.translation import market_schedule

Results = Sequence[tuple[ProgressRow, Outcome]]


def record(
    db: Session, jobs: Sequence[Job], outcomes: Sequence[Outcome], surplus_account: str
) -> None:
    """The jobs are one step of one interval. A result that events have overtaken is dropped."""
    interval = db.get_one(IntervalRow, jobs[0].interval)
    step = BIDDING if jobs[0].basis is None else DISPATCHING
    query = select(ProgressRow).filter_by(interval=interval.start, state=step)
    query = query.where(ProgressRow.feeder.in_([job.feeder for job in jobs]))
    due = {row.feeder: row for row in db.scalars(query)}
    results = [
        (row, outcome)
        for job, outcome in zip(jobs, outcomes, strict=True)
        if (row := due.get(job.feeder))
        and job.award == (None if row.award_mw is None else award_of(row))
    ]
    new_bids = [_key(row) | {"bid": outcome.bid} for row, outcome in results if outcome.bid]
    replace_rows(db, BidRow, new_bids)
    for row, outcome in results:
        if outcome.failure is not None:
            row.failure, row.flagged = outcome.failure, True
    if step == BIDDING:
        _record_bids(db, results)
    else:
        dispatched = _record_dispatches(db, interval, results)
        _book(db, interval, results, surplus_account)
        subscriptions.announce(db, events.REAL_TIME, [interval.start], dispatched)


def _record_bids(db: Session, results: Results) -> None:
    for row, _ in results:
        row.state, row.bid_at = WAITING, datetime.now(UTC)
    exchange.submit(db, [outcome.for_iso for _, outcome in results if outcome.for_iso])


def _record_dispatches(db: Session, interval: IntervalRow, results: Results) -> dict[str, bool]:
    """Returns the feeders that were dispatched, each with whether it had been before."""
    summaries: list[dict[str, Any]] = []
    award_rows: list[dict[str, Any]] = []
    for row, outcome in results:
        if (done := outcome.dispatched) is not None:
            row.flags = done.flags or None
            row.flagged |= bool(done.flags) or not done.passed_ac_check
            summaries.append(_key(row) | {"dispatch": done.summary, "prices": done.prices})
            shared = _key(row) | {"basis": row.basis, "settled": row.award_mw is not None}
            award_rows += [
                shared | award | {"netted": done.netted.get(award["resource"])}
                for award in done.awards
            ]
    changed = set(db.scalars(select(DispatchRow.feeder).filter_by(interval=interval.start)))
    changed.update(row.feeder for row, _ in results if row.corrections)
    replace_rows(db, DispatchRow, summaries)
    delete_rows(db, AwardRow, [_key(row) for row, outcome in results if outcome.dispatched])
    insert_rows(db, AwardRow, award_rows)
    feeders = [row.feeder for row, _ in results]
    injections = {(each["feeder"], each["resource"]): each["injection_mw"] for each in award_rows}
    _carry_forward(db, interval, feeders, injections)
    _notify(db, interval.start, feeders, {each["aggregator"] for each in award_rows})
    return {each["feeder"]: each["feeder"] in changed for each in summaries}


def _book(db: Session, interval: IntervalRow, results: Results, surplus_account: str) -> None:
    """Nothing is booked without the ISO's award, and with it always exactly its payment."""
    journals = []
    for row, outcome in results:
        if row.award_mw is None:
            row.state = LEFT_OUT if interval.awarded_at else SAFE
            continue
        row.state, row.settled_at = SETTLED, datetime.now(UTC)
        if outcome.dispatched is not None:
            entries = outcome.dispatched.entries
        else:
            books = Books(row.feeder, interval.seconds, 0.0, surplus_account)
            entries = settle_undispatched(books, award_of(row), _positions_closed(db, row, books))
        journals.append(ledger.Journal(interval.start, journal_of(row), entries, book=row.feeder))
    ledger.post_all(db, journals)
    calls.pass_on(db, interval.start, (row for row, _ in results), surplus_account)


def _positions_closed(db: Session, row: ProgressRow, books: Books) -> list[Entry]:
    inputs = db.get(InputsRow, _key(row))
    frozen = unpack_inputs(inputs.content).day_ahead if inputs else None
    positions = market_schedule(frozen).positions if frozen else []
    return closed_at_wholesale(books, positions, award_of(row))


def _carry_forward(
    db: Session,
    interval: IntervalRow,
    feeders: Sequence[str],
    injections: Mapping[tuple[str, str], float],
) -> None:
    """Move states of charge and last awards: once, since the undecided rows go with it."""
    start = interval.start
    decided = (UndecidedRow.interval == start) & UndecidedRow.feeder.in_(feeders)
    same = (UndecidedRow.feeder == ResourceRow.feeder) & (UndecidedRow.resource == ResourceRow.name)
    for resource in db.scalars(select(ResourceRow).join(UndecidedRow, same).where(decided)).all():
        mw = injections.get((resource.feeder, resource.name), 0.0)
        if resource.last_interval is None or resource.last_interval < start:
            resource.last_interval, resource.last_mw = start, mw
        metered_since = resource.metered_interval is not None and resource.metered_interval >= start
        if resource.storage and resource.state_of_charge_mwh is not None and not metered_since:
            battery = battery_of(resource.storage)
            gain = battery.gain_mwh(mw, interval.seconds / 3600)
            resource.state_of_charge_mwh = battery.within_capacity(
                resource.state_of_charge_mwh + gain
            )
    db.execute(delete(UndecidedRow).where(decided))


def listening(db: Session, aggregators: set[str]) -> list[str]:
    """Those that have a webhook."""
    with_url = select(EndpointRow.name).where(EndpointRow.url.is_not(None))
    return sorted(aggregators.intersection(db.scalars(with_url)))


def _notify(db: Session, start: datetime, feeders: Sequence[str], aggregators: set[str]) -> None:
    for aggregator in listening(db, aggregators):
        query = awards.query().where(
            AwardRow.interval == start,
            AwardRow.aggregator == aggregator,
            AwardRow.feeder.in_(feeders),
        )
        notice = AwardNotice(awards=[awards.describe(row) for row in db.execute(query)])
        outbox.queue(db, aggregator, f"awards of {stamp(start)}", notice)


def _key(row: ProgressRow) -> dict[str, Any]:
    return {"interval": row.interval, "feeder": row.feeder}
