"""Meter readings. Each new or corrected one adds entries, and none changes an earlier entry."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import UTC, datetime

from sqlalchemy import select
from sqlalchemy.orm import Session

from gridseam.contracts.iso_inputs import GridReading
from gridseam.errors import Fault, InputError
from gridseam.money import Entry
from gridseam.service import ledger
from gridseam_iso.market.results import Award
from gridseam_iso.market.settlement import settle_reading
from gridseam_iso.store.tables import AwardRow, IntervalRow, ReadingRow


def book(db: Session, row: IntervalRow, readings: Sequence[tuple[str, GridReading]]) -> int:
    """Book (place, reading) pairs of a cleared interval. Returns how many told something new."""
    earlier = select(ReadingRow).filter_by(interval=row.start).order_by(ReadingRow.id)
    last_mw = {(one.account, one.name): one.mw for one in db.scalars(earlier)}
    entries: list[Entry] = []
    new, now = [], datetime.now(UTC)
    for found, mw in _matched(db, row.start, readings).items():
        before = last_mw.get((found.account, found.name))
        if before != mw:
            award = Award(found.name, found.bus, found.mw, found.lmp)
            entries += settle_reading(found.account, award, mw, before, row.seconds)
            names = {"interval": row.start, "account": found.account, "name": found.name}
            new.append(ReadingRow(**names, mw=mw, entered_at=now))
    db.add_all(new)
    if entries:
        number = len(ledger.journal_names(db, row.start))
        ledger.post(db, row.start, {f"readings {number}": entries})
    return len(new)


def _matched(
    db: Session, start: datetime, readings: Sequence[tuple[str, GridReading]]
) -> dict[AwardRow, float]:
    awards = defaultdict(list)
    for award in db.scalars(select(AwardRow).filter_by(interval=start)):
        awards[award.name].append(award)
    matched, faults = {}, []
    for place, reading in readings:
        name = reading.resource
        found = [award for award in awards[name] if reading.participant in (None, award.account)]
        if not found:
            faults.append(Fault(place, f"{name!r} has no award in this interval"))
        elif len(found) > 1:
            faults.append(Fault(place, f"several participants have a {name!r}; say whose"))
        elif found[0] in matched:
            faults.append(Fault(place, f"{name!r} is read twice"))
        else:
            matched[found[0]] = reading.mw
    if faults:
        raise InputError(faults)
    return matched
