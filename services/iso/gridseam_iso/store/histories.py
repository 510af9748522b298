"""What has cleared for each meter, over which a longer reading is spread."""

from collections import defaultdict
from datetime import datetime
from functools import cached_property

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from gridseam.errors import InputError
from gridseam.files.meter_readings import MeterTable
from gridseam.spreading import Awarded, History
from gridseam_iso.store import results, supply
from gridseam_iso.store.inputs import Inputs
from gridseam_iso.store.tables import CLEARED, CLOSED, FAILED, AwardRow, IntervalRow


class Histories:
    """For one table of readings. Nothing is queried until a history is asked for."""

    def __init__(self, db: Session, table: MeterTable) -> None:
        self._db, self._table = db, table
        self._ranges: dict[datetime, dict[str, tuple[float, float]]] = {}

    def of(self, resource: str) -> History:
        """A generator's range is what it offered. It may be written as participant/name."""
        participant, _, name = resource.rpartition("/")
        rows = [row for row in self._awards[name] if participant in ("", row.account)]
        awards = {row.interval: self._awarded(row) for row in rows}
        if len(awards) < len(rows):
            raise InputError.at("resource", f"several participants have a {name!r}; say whose")
        if not rows:
            raise InputError.at("resource", f"{name!r} has no award in any of these intervals")
        state, start = IntervalRow.state, IntervalRow.start
        pending = set(self._db.scalars(select(start).where(state.in_([CLOSED, FAILED]))))
        latest = self._db.scalar(select(func.max(start)).where(state == CLEARED))
        return History(awards, pending, latest, is_feeder=rows[0].kind == "feeder")

    def _awarded(self, award: AwardRow) -> Awarded:
        if award.kind == "feeder":
            return Awarded(award.mw, award.lmp, award.lmp)
        if award.interval not in self._ranges:
            row = results.cleared(self._db, award.interval)
            inputs, grid = Inputs.unpacked(row.inputs or b""), results.outline_of(self._db, row)
            offered = supply.of_participants(self._db, row.start, row.previous, inputs, grid)
            self._ranges[row.start] = {
                one.name: (one.min_mw, one.max_mw)
                for one in supply.with_file_generators(offered, inputs, grid)
                if one.kind == "generator" and one.name in self._awards
            }
        ends = self._ranges[award.interval].get(award.name, (0.0, 0.0))
        return Awarded(award.mw, award.lmp, award.lmp, *ends)

    @cached_property
    def _awards(self) -> dict[str, list[AwardRow]]:
        names = {reading.resource.rpartition("/")[2] for reading in self._table.readings}
        query = select(AwardRow).where(AwardRow.interval.between(*self._table.span))
        found = defaultdict(list)
        for name_batch in (sorted(names)[at : at + 500] for at in range(0, len(names), 500)):
            for row in self._db.scalars(query.where(AwardRow.name.in_(name_batch))):
                found[row.name].append(row)
        return found
