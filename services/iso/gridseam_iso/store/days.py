"""Days of the day-ahead market. Closing a day's gate freezes its inputs."""

from datetime import UTC, date, datetime, timedelta
from itertools import takewhile

from sqlalchemy import select
from sqlalchemy.orm import Session

from gridseam.contracts.exchange import DayAheadRules
from gridseam.contracts.iso_inputs import MOST_HOURS
from gridseam.contracts.iso_results import GridFeeder
from gridseam.contracts.problems import ConflictError
from gridseam.intervals import HOUR, day_of
from gridseam.service.runtime.schedule import Schedule
from gridseam_iso.settings import IsoSettings
from gridseam_iso.store import grids, positions, supply
from gridseam_iso.store.gates import Gates, load_in_force, scaled
from gridseam_iso.store.inputs import Before, DayInputs, Outline
from gridseam_iso.store.tables import (
    CLEARED,
    CLOSED,
    OPEN,
    ClockRow,
    DayBidRow,
    DayRow,
    FeederRow,
    HourRow,
    IntervalRow,
)

DAY_CLOSED = "day closed"
"""Marks a transaction whose commit should start a commitment."""
_FINEST_FORECAST = timedelta(minutes=5)


class DayGates:
    def __init__(self, settings: IsoSettings, schedule: Schedule, gates: Gates) -> None:
        self._rules, self._zone = settings.rules.day_ahead, settings.time_zone
        self._schedule, self._gates = schedule, gates
        self._price_cap = settings.price_cap

    def require_running(self) -> DayAheadRules:
        if self._rules is None:
            raise ConflictError("this ISO runs no day-ahead market; see GRIDSEAM_ISO_DAY_AHEAD")
        return self._rules

    def row(self, db: Session, day: date) -> DayRow:
        """The day's row, which is not in the session if it is new."""
        return db.get(DayRow, str(day)) or DayRow(day=str(day), time_zone=self._zone, state=OPEN)

    def is_open(self, db: Session, row: DayRow) -> bool:
        return row.state == OPEN and not self._is_due(row) and not has_lapsed(db, row)

    def due(self, db: Session) -> list[DayRow]:
        """The open days whose gates the clock has passed."""
        if self._rules is None or not self._schedule.running:
            return []
        rows = db.scalars(select(DayRow).filter_by(state=OPEN).order_by(DayRow.day))
        return [row for row in takewhile(self._is_due, rows) if not has_lapsed(db, row)]

    def close_due(self, db: Session) -> None:
        """Do this after the real-time gates, and before any change to a standing input."""
        for row in self.due(db):
            self.close(db, row)

    def unopened(self, db: Session) -> DayRow | None:
        """The day whose gate comes next, if it is not on record. The clock closes only such days
        as are, so a market that starts after a gate commits nothing on inputs that nobody sent."""
        if not self._schedule.running or grids.newest(db) is None:
            return None
        day = day_of(now := self._schedule.now(), self._zone) + timedelta(days=1)
        row = self.row(db, day + timedelta(days=now >= self.require_running().gate_of(day)))
        return None if row in db else row

    def close(self, db: Session, row: DayRow) -> None:
        """A day that failed is frozen anew, so that the operator can mend the cause."""
        if has_lapsed(db, row):
            raise ConflictError(f"{row.day} has lapsed: real time has begun it, and settles it all")
        if row.state in (CLOSED, CLEARED):
            return
        grid = grids.in_force(db)
        row.inputs = self._gather(db, row, grids.outline(grid)).packed()
        row.state, row.grid_id, row.failure = CLOSED, grid.id, None
        row.closed_at = row.closed_at or datetime.now(UTC)
        db.add(row)
        db.info[DAY_CLOSED] = True

    def _is_due(self, row: DayRow) -> bool:
        gate = self.require_running().gate_of(date.fromisoformat(row.day))
        return self._schedule.running and self._schedule.now() >= gate

    def _gather(self, db: Session, row: DayRow, grid: Outline) -> DayInputs:
        hours = [self._gates.standing(db, hour, HOUR, grid) for hour in row.hours]
        step = max(self._schedule.intervals.length, _FINEST_FORECAST)
        samples = [[hour + n * step for n in range(HOUR // step)] for hour in row.hours]
        has_bid = select(DayBidRow.feeder).filter_by(
            day=row.day, participant=FeederRow.participant, feeder=FeederRow.name
        )
        order = FeederRow.participant, FeederRow.name
        late = db.scalars(select(FeederRow).where(~has_bid.exists()).order_by(*order))
        feeders = [GridFeeder.model_validate(one, from_attributes=True) for one in late]
        last = supply.previous_interval(db, IntervalRow(start=row.hours[0]))
        absent = hours[0].model_copy(update={"late_feeders": feeders})
        return DayInputs(
            hours=hours,
            loads=[[scaled(load_in_force(db, at), at, grid) for at in own] for own in samples],
            default_bids=list(supply.default_bids(db, last, absent)),
            before=_before(db, row.hours[0]),
            price_cap=self._price_cap,
        )


def has_lapsed(db: Session, row: DayRow) -> bool:
    """It has not cleared and never will, because a real-time gate of its own has closed.

    This rests on the record alone and not on the clock, so that no commitment can overtake it.
    """
    if row.state == CLEARED:
        return False
    hours = row.hours
    if (clock := db.get(ClockRow, 1)) is not None and clock.last_closed >= hours[0]:
        return True
    own = IntervalRow.start >= hours[0], IntervalRow.start < hours[-1] + HOUR
    closed = select(IntervalRow.start).where(*own, IntervalRow.state != OPEN)
    return db.scalar(closed.limit(1)) is not None


def _before(db: Session, first: datetime) -> dict[str, Before]:
    """How the day before left each committed unit. Nothing, if that day did not clear."""
    query = select(HourRow).where(HourRow.start < first).order_by(HourRow.start.desc())
    earlier = enumerate(db.scalars(query.limit(MOST_HOURS)).all(), 1)
    run = [hour for back, hour in earlier if hour.start == first - back * HOUR]
    if not run:
        return {}
    mw = {x.name: x.mw for x in positions.awards_of(db, run[0]) if x.kind == "generator"}
    before = {}
    for name, on in run[0].commitments.items():
        changes = (n for n, hour in enumerate(run) if hour.commitments.get(name, on) != on)
        before[name] = Before(on=on, hours=next(changes, MOST_HOURS), mw=mw.get(name, 0.0))
    return before
