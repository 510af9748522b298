"""Taking back an award that the operator entered, so that the right one can take its path."""

from dataclasses import replace

from sqlalchemy import delete, select
from sqlalchemy.orm import Session

from gridseam.contracts.dso_inputs import FrozenOffer
from gridseam.errors import InputError
from gridseam.intervals import stamp
from gridseam.service.runtime.schedule import Schedule
from gridseam.service.storage import ledger
from gridseam.service.storage.tables import EntryRow
from gridseam_dso.market.resources.windows import window_of
from gridseam_dso.store.intervals import SETTLED, journal_of
from gridseam_dso.store.resources import battery_of
from gridseam_dso.store.tables import (
    AwardRow,
    DispatchRow,
    IntervalRow,
    ProgressRow,
    ReadingRow,
    ResourceRow,
    UndecidedRow,
)
from gridseam_dso.store.translation import market_offer

_NOTE = "reversed, since the ISO's award was corrected"


def take_back(db: Session, schedule: Schedule, row: ProgressRow, new_mw: float) -> None:
    """Reverse what the award booked and, if the MW change, undo its dispatch."""
    key = {"interval": row.interval, "feeder": row.feeder}
    if db.scalar(select(select(ReadingRow).filter_by(**key).exists())):
        cause = f"meter readings of {row.feeder!r} are settled against its award"
        raise InputError.at("", f"{cause} for {stamp(row.interval)}, so it cannot be corrected")
    if new_mw != row.award_mw and row.basis != "safe":
        _undo_dispatch(db, schedule, row)
    if row.state == SETTLED:
        name = journal_of(row)
        lines = [
            replace(line, amount=-line.amount, mw=line.mw and -line.mw, note=_NOTE)
            for line in ledger.entries(db, row.interval, EntryRow.journal == name)
        ]
        ledger.post(db, row.interval, {f"{name}/reversal": lines}, row.feeder)
        row.corrections = (row.corrections or 0) + 1
    row.award_mw = row.lmp = row.settled_at = None


def _undo_dispatch(db: Session, schedule: Schedule, row: ProgressRow) -> None:
    """Batteries and ramps go back to where the gate left them."""
    start, key = row.interval, {"interval": row.interval, "feeder": row.feeder}
    same = (AwardRow.feeder == ResourceRow.feeder) & (AwardRow.resource == ResourceRow.name)
    has_memory = ResourceRow.storage.is_not(None) | ResourceRow.ramp_mw_per_minute.is_not(None)
    query = select(ResourceRow, AwardRow).join(AwardRow, same).where(has_memory)
    carried = db.execute(
        query.where(AwardRow.interval == start, AwardRow.feeder == row.feeder)
    ).all()
    later = select(IntervalRow).where(IntervalRow.start > start).exists()
    has_begun = schedule.running and schedule.now() >= start
    if has_begun or (carried and db.scalar(select(later))):
        why = "it has begun" if has_begun else "a later gate rests on its batteries or ramps"
        raise InputError.at(
            "mw",
            f"{row.feeder!r} stays at {row.award_mw} MW for {stamp(start)}, since {why}. "
            "Give those MW to correct only the price",
        )
    for resource, award in carried:
        window = window_of(market_offer(FrozenOffer.model_validate_json(award.offer)))
        db.add(UndecidedRow(**key, resource=resource.name, **vars(window)))
        resource.last_interval = start - schedule.intervals.length
        if resource.storage and resource.state_of_charge_mwh is not None:
            battery, hours = battery_of(resource.storage), schedule.intervals.hours
            resource.state_of_charge_mwh -= battery.gain_mwh(award.injection_mw, hours)
    for table in AwardRow, DispatchRow:
        db.execute(delete(table).filter_by(**key))
