"""Meter readings. Each new or corrected one adds entries, and none changes an earlier entry."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import UTC, datetime

from sqlalchemy import select
from sqlalchemy.orm import Session

from gridseam.contracts.iso_inputs import GridReading
from gridseam.errors import Fault, InputError
from gridseam.money import Entry
from gridseam.service.storage import ledger
from gridseam_iso.market.results import ClearedOffer
from gridseam_iso.market.settlement import FILE_GENERATORS, FIRST_RULES, Position, settle_reading
from gridseam_iso.store import calls, positions, results, supply
from gridseam_iso.store.inputs import Inputs
from gridseam_iso.store.tables import AwardRow, IntervalRow, ReadingRow

Placed = Sequence[tuple[str, GridReading]]
"""Readings, each with its place in the request."""


def book(db: Session, row: IntervalRow, readings: Placed, confirmed: bool) -> int:
    """Book readings of a cleared interval. Returns how many told something new."""
    earlier = select(ReadingRow).filter_by(interval=row.start).order_by(ReadingRow.id)
    last_mw = {(one.account, one.name): one.mw for one in db.scalars(earlier)}
    new = {
        award: (place, mw)
        for award, (place, mw) in _matched(db, row.start, readings).items()
        if last_mw.get((award.account, award.name)) != mw
    }
    inputs = Inputs.unpacked(row.inputs or b"")
    if not confirmed:
        _refuse_slips(db, row, inputs, new)
    books: dict[str, list[Entry]] = defaultdict(list)
    guarantees = positions.guarantees_of(positions.hour_holding(db, row.start))
    now = datetime.now(UTC)
    for found, (_, mw) in new.items():
        # A DSO rounds its feeder's readings by itself. One that is told amounts carries their
        # remainders in a book of their own, so the ISO does the same.
        own_book = "" if found.cents is None else f"{found.account}/{found.name}"
        new_rules = found.kind == "generator" and inputs.settlement_rules != FIRST_RULES
        is_out = new_rules and found.name in inputs.conditions.generator_outages
        award = ClearedOffer(found.name, found.bus, found.mw + found.called_mw, found.lmp)
        position = Position(found.account, award, carried=new_rules or bool(own_book))
        before = last_mw.get((found.account, found.name))
        books[own_book] += settle_reading(position, mw, before, row.seconds, is_out)
        if (owed := guarantees.get(found.name)) and owed.account == found.account:
            # Output beyond an award that fell short earns nothing back.
            booked_mw = found.mw if before is None else min(before, found.mw)
            books[own_book] += owed.settle(found.name, min(mw, found.mw), booked_mw, row.seconds)
        names = {"interval": row.start, "account": found.account, "name": found.name}
        db.add(ReadingRow(**names, mw=mw, entered_at=now))
    filled = [(name, entries) for name, entries in books.items() if entries]
    first = len(ledger.journal_names(db, row.start))
    ledger.post_all(
        db,
        (
            ledger.Journal(row.start, f"readings {number}", entries, name)
            for number, (name, entries) in enumerate(filled, first)
        ),
    )
    calls.judge(db, ((found, mw) for found, (_, mw) in new.items()))
    return len(new)


def _refuse_slips(
    db: Session, row: IntervalRow, inputs: Inputs, readings: dict[AwardRow, tuple[str, float]]
) -> None:
    """A slip is over 1 MW, over 100 times its award, and over 10 times all that was offered.

    Where nothing was offered, the grid's load stands in for the last.
    """
    large = {a: read for a, read in readings.items() if abs(read[1]) > max(100 * abs(a.mw), 1)}
    if not large:
        return
    grid = results.outline_of(db, row)
    offered = supply.of_participants(db, row.start, row.previous, inputs, grid)
    sizes = {
        (one.participant or FILE_GENERATORS, one.name): max(-one.min_mw, one.max_mw)
        for one in (*grid.generators.values(), *offered)
    }
    faults = []
    for award, (place, mw) in large.items():
        size = sizes.get((award.account, award.name), 0)
        if abs(mw) > (10 * size or (row.figures or {})["load_mw"]):
            cause = f"{mw:g} MW is far more than the {size:g} MW that {award.name!r} offered"
            remedy = "if it is not a slip of units, send it with confirm=true (--confirm)"
            faults.append(Fault(place, f"{cause}; {remedy}"))
    if faults:
        raise InputError(faults)


def _matched(db: Session, start: datetime, readings: Placed) -> dict[AwardRow, tuple[str, float]]:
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
            matched[found[0]] = place, reading.mw
    if faults:
        raise InputError(faults)
    return matched
