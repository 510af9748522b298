"""Calls of reserve: passing them on, what they book, and what a resource that fails one pays back.

Any call is within the feeder's limits, so none is solved for. Each resource is called for the same
share of what it holds.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import asdict, replace
from datetime import UTC, datetime

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from gridseam.contracts.dso_results import CallNotice, ResourceCall
from gridseam.contracts.exchange import Award, Call
from gridseam.intervals import EPOCH, stamp
from gridseam.money import ZERO, Entry, from_cents, to_cents, total
from gridseam.service.delivery import outbox
from gridseam.service.storage import ledger
from gridseam.service.storage.tables import EntryRow
from gridseam_dso.market.settlement.deviations import Metered
from gridseam_dso.market.settlement.entries import ISO, RESERVE, Books, settle_head
from gridseam_dso.openadr import events, subscriptions
from gridseam_dso.operation.metering import resettle
from gridseam_dso.operation.sheets import Settled, books_of, standing_readings
from gridseam_dso.store import awards
from gridseam_dso.store.intervals import SETTLED
from gridseam_dso.store.resources import battery_of
from gridseam_dso.store.tables import FEEDER_HEAD, AwardRow, ProgressRow, ReadingRow, ResourceRow


def receive(db: Session, start: datetime, sent: Iterable[Award], surplus_account: str) -> None:
    """The call with the highest number holds. Before the dispatch, it waits for that."""
    called = []
    for feeder, call in ((award.feeder, award.call) for award in sent if award.call):
        row = db.get_one(ProgressRow, (start, feeder))
        if row.call is None or call.number > row.call["number"]:
            row.call = call.model_dump(mode="json")
            called.append(row)
    pass_on(db, start, called, surplus_account)


def pass_on(
    db: Session, start: datetime, rows: Iterable[ProgressRow], surplus_account: str
) -> None:
    """Book the calls of those feeders that are settled, and tell each aggregator in one message."""
    notices, is_update = defaultdict(list), {}
    for row in (row for row in rows if row.call and row.state == SETTLED):
        is_update[row.feeder], row.called_at = row.called_at is not None, datetime.now(UTC)
        for call in _book(db, row, surplus_account):
            notices[call.aggregator].append(call)
    for aggregator, own in sorted(notices.items()):
        outbox.queue(db, aggregator, f"calls of {stamp(start)}", CallNotice(calls=own))
    if is_update:
        subscriptions.announce(db, events.RESERVES, [start], is_update)


def _book(db: Session, row: ProgressRow, surplus_account: str) -> list[ResourceCall]:
    """Book what has changed since the last call. Returns the resources' calls that are new."""
    call, key = Call.model_validate(row.call), {"interval": row.interval, "feeder": row.feeder}
    books, holds = books_of(db, row, surplus_account), AwardRow.reserves.is_not(None)
    entries, changed, batteries = [], [], _unmetered_batteries(db, row)
    for award in db.scalars(select(AwardRow).filter_by(**key).where(holds)).all():
        (up_mw, down_mw), before = _held(award.reserves), award.called_mw or 0.0
        if not (up_mw or down_mw):
            continue
        now_mw = call.share * (up_mw if call.product == "up" else -down_mw) + 0.0
        is_new = now_mw != (award.call_mw or 0.0)
        award.call_mw, award.called_mw = now_mw, call.mean_up * up_mw - call.mean_down * down_mw
        if is_new:
            changed.append(awards.describe_call((award, row.call)))
        if mw := award.called_mw - before:
            amount = books.amount(award.called_mw * award.price) - books.amount(
                before * award.price
            )
            entries.append(
                Entry(award.aggregator, "called", amount, award.resource, mw, award.price)
            )
            if award.resource in batteries:
                _move_charge(batteries[award.resource], award, before, books.seconds / 3600)

    own = EntryRow.interval == row.interval, EntryRow.account == ISO, EntryRow.subject == row.feeder
    (up_mw, down_mw), before = _held(row.reserves), row.called_mw or 0.0
    row.called_mw = call.mean_up * up_mw - call.mean_down * down_mw
    more = call.amount + ledger.balance(db, EntryRow.kind == "called", *own)
    if more or row.called_mw != before:
        entries.append(Entry(ISO, "called", 0 - more, row.feeder, before - row.called_mw, row.lmp))
    entries += books.residual("surplus", -total(entries))
    if more := call.forfeit - ledger.balance(db, EntryRow.kind == "forfeit", *own):
        entries += [Entry(ISO, "forfeit", more, row.feeder), *books.residual("forfeit", -more)]
    _post(db, row.interval, row.feeder, "call", entries)
    has_moved = any(each.kind == "called" for each in entries)
    if has_moved and standing_readings(db, row.interval, row.feeder):
        _resettle(db, row, before, surplus_account)
    return changed


def judge(db: Session, start: datetime, books: Books, meters: Iterable[Metered]) -> None:
    """Say which calls these readings delivered, and bring the forfeits up to date.

    A failed call forfeits the capacity payments since the last call that has a reading: those
    before it were earned, or are forfeited already. So readings may come in any order.
    """
    for meter in (meter for meter in meters if meter.called_mw):
        award = db.get_one(AwardRow, (start, books.feeder, meter.resource))
        award.delivered = not meter.fails_call
        same = {"feeder": award.feeder, "resource": award.resource, "aggregator": award.aggregator}
        judged = select(AwardRow).filter_by(**same).where(AwardRow.delivered.is_not(None))
        earlier = judged.where(AwardRow.interval < start)
        since = db.scalar(earlier.with_only_columns(func.max(AwardRow.interval))) or EPOCH
        later = judged.where(AwardRow.interval > start).order_by(AwardRow.interval).limit(1)
        for one in award, *db.scalars(later):
            _forfeit(db, books, one, since)
            since = one.interval


def _held(reserves: Mapping[str, float] | None) -> tuple[float, float]:
    return (reserves or {}).get("up_mw", 0.0), (reserves or {}).get("down_mw", 0.0)


def _forfeit(db: Session, books: Books, award: AwardRow, since: datetime) -> None:
    paid = ledger.balance(
        db,
        EntryRow.account == award.aggregator,
        EntryRow.subject == award.resource,
        EntryRow.kind == RESERVE,
        EntryRow.journal.in_([award.feeder, ledger.DAY_AHEAD + award.feeder]),
        EntryRow.interval > since,
        EntryRow.interval <= award.interval,
    )
    due = ZERO if award.delivered else max(paid, ZERO)
    if more := due - from_cents(award.forfeit_cents or 0):
        award.forfeit_cents = to_cents(due)
        note = "It failed a call, and pays back its capacity payments since the last one."
        note = note if more > 0 else "A later reading has lessened what it pays back."
        line = Entry(award.aggregator, "forfeit", -more, award.resource, note=note)
        _post(db, award.interval, award.feeder, "forfeit", [line, *books.residual("forfeit", more)])


def _resettle(db: Session, row: ProgressRow, before_mw: float, surplus_account: str) -> None:
    """Readings that came before the call did were settled from the wrong MW."""
    settled = Settled(db, row, surplus_account)
    sheet = settled.sheet([], {})
    after = {
        name: replace(sheet.awards.get(name, meter), mw=meter.mw, mvar=meter.mvar)
        for name, meter in sheet.before.items()
    }
    result = resettle(replace(sheet, after=after))
    row.harm, entries = result.harm, result.entries
    for name, meter in after.items():
        settled.earlier[name].settled_as = asdict(meter)
    if FEEDER_HEAD in settled.earlier:
        mw = settled.award.mw
        entries += settle_head(
            sheet.books, settled.award, mw + (row.called_mw or 0), mw + before_mw
        )
    _post(db, row.interval, row.feeder, "readings", entries)
    judge(db, row.interval, sheet.books, after.values())


def _unmetered_batteries(db: Session, row: ProgressRow) -> dict[str, ResourceRow]:
    read = select(ReadingRow.resource).filter_by(interval=row.interval, feeder=row.feeder)
    query = select(ResourceRow).filter_by(feeder=row.feeder).where(ResourceRow.name.not_in(read))
    found = db.scalars(query.where(ResourceRow.state_of_charge_mwh.is_not(None)))
    return {each.name: each for each in found if (each.metered_interval or EPOCH) < row.interval}


def _move_charge(row: ResourceRow, award: AwardRow, before_mw: float, hours: float) -> None:
    """Until a meter tells better, a battery is taken to follow the call."""
    if row.storage and row.state_of_charge_mwh is not None:
        battery = battery_of(row.storage)
        was, now = (
            battery.gain_mwh(award.injection_mw + mw, hours)
            for mw in (before_mw, award.called_mw or 0.0)
        )
        row.state_of_charge_mwh = battery.within_capacity(row.state_of_charge_mwh + now - was)


def _post(db: Session, start: datetime, feeder: str, kind: str, entries: list[Entry]) -> None:
    if entries:
        name = f"{feeder}/{kind} {len(ledger.journal_names(db, start))}."
        ledger.post(db, start, {name: entries}, feeder)
