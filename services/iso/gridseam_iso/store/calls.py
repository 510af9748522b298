"""Calls of reserve: the energy that they book, and what whoever fails one pays back."""

from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta

from sqlalchemy import func, or_, select
from sqlalchemy.orm import Session

from gridseam.contracts.exchange import Call, delivers
from gridseam.contracts.iso_reserves import CallTerms, ReserveCall
from gridseam.contracts.problems import ConflictError, LateError
from gridseam.errors import InputError
from gridseam.intervals import EPOCH, stamp
from gridseam.money import CENT, ZERO, Entry
from gridseam.service.delivery import outbox
from gridseam.service.storage import ledger
from gridseam.service.storage.tables import EntryRow
from gridseam_iso.market.settlement import LOAD, RESERVE, settle_call
from gridseam_iso.store import results
from gridseam_iso.store.tables import AwardRow, IntervalRow, ParticipantRow, ReadingRow


def make(db: Session, row: IntervalRow, terms: CallTerms, now: datetime | None) -> ReserveCall:
    """Book and push a call. One that changes nothing is a resend. `now` is None with no clock."""
    figures = row.figures or {}
    last = ReserveCall(**figures["call"]) if "call" in figures else None
    if last and (last.product, last.share) == (terms.product, terms.share):
        return last
    start, end = _start(row, terms, last, now), row.start + timedelta(seconds=row.seconds)
    if db.scalar(select(ReadingRow.id).filter_by(interval=row.start).limit(1)):
        raise LateError(f"{stamp(row.start)} has meter readings already")
    holds = or_(AwardRow.up_mw > 0, AwardRow.down_mw > 0)
    awards = db.scalars(select(AwardRow).filter_by(interval=row.start).where(holds)).all()
    if not (held_mw := sum(getattr(award, f"{terms.product}_mw") or 0 for award in awards)):
        raise ConflictError(f"{stamp(row.start)} holds no {terms.product} reserve")

    entries, rest = [], (end - start) / (end - row.start)
    for award in awards:
        before_mw = award.called_mw
        award.call = _next(award.last_call, terms, start, rest).model_dump(mode="json")
        mw, named = award.called_mw - before_mw, award.kind == "feeder"
        entries += settle_call(award.account, award.name, mw, award.lmp, row.seconds, named)
    booked = {(x.account, x.subject): x.amount for x in _post(db, row.start, "call", entries)}
    for award in awards:
        call = Call.model_validate(award.call)
        amount = call.amount + booked.get((award.account, award.name), ZERO)
        _revise(award, amount=amount.quantize(CENT))
    _push(db, awards)
    mw = terms.share * held_mw * (1 if terms.product == "up" else -1) + 0.0
    made = ReserveCall(product=terms.product, share=terms.share, start=start, mw=mw)
    row.figures = figures | {"call": made.model_dump(mode="json")}
    return made


def judge(db: Session, readings: Iterable[tuple[AwardRow, float]]) -> None:
    """Say by these metered MW which calls were delivered, and bring the forfeits up to date.

    A failed call forfeits the capacity payments since the last call that has a reading: those
    before it were earned, or are forfeited already. So readings may come in any order.
    """
    changed = []
    for award, metered_mw in readings:
        if not award.called_mw:
            continue
        award.delivered = delivers(award.mw, award.called_mw, metered_mw)
        judged = select(AwardRow).filter_by(account=award.account, name=award.name)
        judged = judged.where(AwardRow.delivered.is_not(None))
        earlier = judged.where(AwardRow.interval < award.interval)
        since = db.scalar(earlier.with_only_columns(func.max(AwardRow.interval))) or EPOCH
        later = judged.where(AwardRow.interval > award.interval).order_by(AwardRow.interval)
        for one in award, *db.scalars(later.limit(1)):
            if _forfeit(db, one, since):
                changed.append(one)
            since = one.interval
    _push(db, changed)


def _start(
    row: IntervalRow, terms: CallTerms, last: ReserveCall | None, now: datetime | None
) -> datetime:
    earliest, end = last.start if last else row.start, row.start + timedelta(seconds=row.seconds)
    if now is not None:
        if terms.start is not None:
            raise InputError.at("start", "while the clock runs, a call starts now")
        if now >= end:
            raise LateError(f"{stamp(row.start)} is over")
        return max(now, earliest)
    if not earliest <= (start := terms.start or earliest) < end:
        raise InputError.at("start", f"must lie from {stamp(earliest)} to before {stamp(end)}")
    return start


def _next(last: Call | None, terms: CallTerms, start: datetime, rest: float) -> Call:
    """The new share takes the place of the last for `rest` of the interval."""
    means = {"up": last.mean_up, "down": last.mean_down} if last else {"up": 0.0, "down": 0.0}
    if last:
        means[last.product] -= last.share * rest
    means[terms.product] += terms.share * rest
    up, down = (min(max(0.0, round(mean, 12)), 1.0) for mean in means.values())
    return Call(
        number=last.number + 1 if last else 1,
        product=terms.product,
        share=terms.share,
        start=start,
        mean_up=up,
        mean_down=down,
        amount=last.amount if last else ZERO,
    )


def _forfeit(db: Session, award: AwardRow, since: datetime) -> bool:
    """Book the change in what this award forfeits, and say whether there was one."""
    call = Call.model_validate(award.call)
    own = EntryRow.account == award.account, EntryRow.subject == award.name
    span = EntryRow.interval > since, EntryRow.interval <= award.interval
    paid = ZERO if award.delivered else ledger.balance(db, EntryRow.kind == RESERVE, *own, *span)
    if not (more := max(paid, ZERO) - call.forfeit):
        return False
    note = "it failed a call" if more > 0 else "a later reading has lessened it"
    entries = [
        Entry(award.account, "forfeit", -more, award.name, note=note),
        Entry(LOAD, "forfeit", more, award.name),
    ]
    _post(db, award.interval, "forfeit", entries)
    _revise(award, number=call.number + 1, forfeit=call.forfeit + more)
    return True


def _revise(award: AwardRow, **fields: object) -> None:
    award.call = Call.model_validate((award.call or {}) | fields).model_dump(mode="json")


def _post(db: Session, start: datetime, kind: str, entries: Sequence[Entry]) -> Sequence[Entry]:
    name = f"{kind} {len(ledger.journal_names(db, start))}"
    return ledger.post(db, start, {name: entries})[name] if entries else ()


def _push(db: Session, awards: Iterable[AwardRow]) -> None:
    """All of a DSO's awards go again, since it takes a feeder that is missing to have none."""
    for start, dso in sorted({(x.interval, x.account) for x in awards if x.kind == "feeder"}):
        own = db.scalars(select(AwardRow).filter_by(interval=start, account=dso))
        message = results.message_of(own, db.get_one(ParticipantRow, dso).takes or ())
        outbox.queue(db, dso, f"call of {stamp(start)}", message)
