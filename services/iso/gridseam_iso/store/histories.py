"""What has cleared for each meter, over which a longer reading is spread."""

from collections import defaultdict
from functools import cached_property

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from gridseam.errors import InputError
from gridseam.files.meter_readings import MeterTable
from gridseam.spreading import Awarded, History
from gridseam_iso.store.tables import CLEARED, CLOSED, FAILED, AwardRow, IntervalRow


class Histories:
    """For one table of readings. Nothing is queried until a history is asked for."""

    def __init__(self, db: Session, table: MeterTable) -> None:
        self._db, self._table = db, table

    def of(self, resource: str) -> History:
        """A generator's range is that of its awards. It may be written as participant/name."""
        participant, _, name = resource.rpartition("/")
        rows = [row for row in self._awards[name] if participant in ("", row.account)]
        awards = {row.interval: Awarded(row.mw, row.lmp, row.lmp) for row in rows}
        if len(awards) < len(rows):
            raise InputError.at("resource", f"several participants have a {name!r}; say whose")
        if not rows:
            raise InputError.at("resource", f"{name!r} has no award in any of these intervals")
        state, start = IntervalRow.state, IntervalRow.start
        pending = set(self._db.scalars(select(start).where(state.in_([CLOSED, FAILED]))))
        latest = self._db.scalar(select(func.max(start)).where(state == CLEARED))
        return History(awards, pending, latest, is_feeder=rows[0].kind == "feeder")

    @cached_property
    def _awards(self) -> dict[str, list[AwardRow]]:
        names = {reading.resource.rpartition("/")[2] for reading in self._table.readings}
        query = select(AwardRow).where(AwardRow.interval.between(*self._table.span))
        found = defaultdict(list)
        for name_batch in (sorted(names)[at : at + 500] for at in range(0, len(names), 500)):
            for row in self._db.scalars(query.where(AwardRow.name.in_(name_batch))):
                found[row.name].append(row)
        return found
