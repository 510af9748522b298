"""Gates. Closing one freezes the interval's inputs, in the transaction that closes it."""

from collections.abc import Mapping
from datetime import UTC, datetime, timedelta

from sqlalchemy import or_, select
from sqlalchemy.orm import Session

from gridseam.contracts.iso_inputs import GeneratorOffer, GridLoad
from gridseam.contracts.iso_reserves import ReserveRequirement
from gridseam.contracts.iso_results import Generator, GridFeeder
from gridseam.contracts.problems import LateError
from gridseam.files.periods import late_faults
from gridseam.intervals import STANDING, profile_step, stamp
from gridseam.service.runtime.schedule import Schedule
from gridseam_iso.market.settlement import RULES
from gridseam_iso.settings import IsoSettings
from gridseam_iso.store import grids, positions
from gridseam_iso.store.inputs import Conditions, Inputs, Load, Outline
from gridseam_iso.store.tables import (
    CLEARED,
    CLOSED,
    OPEN,
    BidRow,
    ClockRow,
    FeederRow,
    GeneratorRow,
    IntervalRow,
    LoadRow,
    OfferRow,
    OutageRow,
    ParticipantRow,
    RequirementRow,
)


class Gates:
    def __init__(self, settings: IsoSettings, schedule: Schedule) -> None:
        self._settings = settings
        self._schedule = schedule

    def row(self, db: Session, start: datetime) -> IntervalRow:
        """The interval's row, which is not in the session if it is new."""
        seconds = self._settings.interval_seconds
        return db.get(IntervalRow, start) or IntervalRow(start=start, seconds=seconds, state=OPEN)

    def is_open(self, db: Session, start: datetime) -> bool:
        if start == STANDING:
            return True
        return self.row(db, start).state == OPEN and not self._schedule.is_closed(start)

    def admit(self, db: Session, start: datetime) -> None:
        """Let something in for this interval, or refuse it as late."""
        if not self.is_open(db, start):
            raise LateError(f"the gate of {stamp(start)} has closed")
        if start != STANDING:
            db.add(self.row(db, start))

    def admit_all(self, db: Session, places: Mapping[datetime, str]) -> None:
        """The same for many intervals, each with the place to name if it is late."""
        if not (starts := sorted(places.keys() - {STANDING})):
            return
        span = IntervalRow.start.between(starts[0], starts[-1])
        found = db.execute(select(IntervalRow.start, IntervalRow.state).where(span))
        states = {row.start: row.state for row in found}
        is_closed = self._schedule.is_closed
        if late := [at for at in starts if states.get(at, OPEN) != OPEN or is_closed(at)]:
            raise LateError(*late_faults(late, places))
        new = {"seconds": self._settings.interval_seconds, "state": OPEN}
        db.add_all(IntervalRow(start=start, **new) for start in starts if start not in states)

    def was_skipped(self, db: Session, start: datetime) -> bool:
        """The clock has gone past it without closing it, so it will never clear."""
        clock = db.get(ClockRow, 1) if self._schedule.running else None
        return bool(clock and start <= clock.last_closed and db.get(IntervalRow, start) is None)

    def any_due(self, db: Session) -> bool:
        if not self._schedule.running:
            return False
        if (clock := db.get(ClockRow, 1)) is None:
            return grids.newest(db) is not None
        # Replicas' clocks may differ a little. A clock that was once far ahead has been put right.
        ahead = clock.last_closed - self._last_due()
        return ahead < timedelta(0) or ahead > timedelta(hours=1)

    def close_due(self, db: Session) -> None:
        """Close what the clock has passed. Do this before any change to a standing input."""
        if not self.any_due(db):
            return
        last = self._last_due()
        clock = db.get(ClockRow, 1) or ClockRow(id=1, last_closed=last)
        intervals = self._schedule.intervals
        earliest = last - intervals.length * self._settings.catch_up_intervals
        first = intervals.after(max(clock.last_closed, earliest))
        due = intervals.between(first, intervals.after(last))
        waiting = select(IntervalRow.start).where(
            IntervalRow.state == OPEN, IntervalRow.start <= last
        )
        for start in sorted({*due, *db.scalars(waiting)}):
            if self.row(db, start).state == OPEN:
                self.close(db, start)
        clock.last_closed = last
        db.add(clock)

    def close(self, db: Session, start: datetime) -> None:
        """An interval that failed is frozen anew, so that the operator can mend the cause."""
        row = self.row(db, start)
        if row.state in (CLOSED, CLEARED):
            return
        grid = grids.in_force(db)
        row.inputs = self.gather(db, start, grids.outline(grid)).packed()
        row.state, row.grid_id, row.failure = CLOSED, grid.id, None
        row.closed_at = row.closed_at or datetime.now(UTC)
        db.add(row)
        db.info[CLOSED] = True

    def gather(self, db: Session, start: datetime, grid: Outline) -> Inputs:
        """The inputs as they stand, with what the day-ahead market has decided."""
        inputs = self.standing(db, start, self._schedule.intervals.length, grid)
        if (hour := positions.hour_holding(db, start)) is None:
            return inputs
        awards = positions.awards_of(db, hour)
        due = {(one.account, one.name): one.mw - (one.shortage_mw or 0) for one in awards}
        held = {name: 0.0 for name, on in hour.commitments.items() if not on} | {
            unit.name: due.get((unit.participant, unit.name), 0.0)
            for unit in inputs.generators
            if unit.storage and unit.name not in inputs.offers
        }
        late = [
            one.model_copy(update={"points": [(due[key], 0.0)]})
            if one.points is None and (key := (one.participant, one.name)) in due
            else one
            for one in inputs.late_feeders
        ]
        return inputs.model_copy(update={"held_mw": held, "late_feeders": late})

    def standing(self, db: Session, start: datetime, length: timedelta, grid: Outline) -> Inputs:
        """For an interval or an hour: the offers and the load at its start, and any outage."""
        generators = db.scalars(select(GeneratorRow).order_by(GeneratorRow.name)).all()
        offers = select(OfferRow).where(OfferRow.interval.in_([STANDING, start]))
        has_bid = select(BidRow.feeder).where(
            BidRow.interval == start,
            BidRow.participant == FeederRow.participant,
            BidRow.feeder == FeederRow.name,
        )
        late = db.scalars(select(FeederRow).where(~has_bid.exists())).all()
        registered = {row.name for row in generators}
        conditions, notes = self._conditions(db, start, start + length, grid, registered)
        return Inputs(
            conditions=conditions,
            generators=[Generator.model_validate(row, from_attributes=True) for row in generators],
            # An interval's own offer comes later in this order, and so replaces a standing one.
            offers={
                row.generator: GeneratorOffer(**row.offer)
                for row in db.scalars(offers.order_by(OfferRow.interval))
            },
            late_feeders=[GridFeeder.model_validate(row, from_attributes=True) for row in late],
            notes=notes,
            settlement_rules=RULES,
            takes={row.name: row.takes for row in db.scalars(select(ParticipantRow)) if row.takes},
        )

    def _last_due(self) -> datetime:
        return self._schedule.open_interval() - self._schedule.intervals.length

    def _conditions(
        self, db: Session, start: datetime, end: datetime, grid: Outline, registered: set[str]
    ) -> tuple[Conditions, list[str]]:
        """With notes of what was set for an earlier grid, and has no place on this one."""
        load = load_in_force(db, start)
        scale, at_buses = scaled(load, start, grid)
        outages = db.scalars(
            select(OutageRow).where(
                OutageRow.start < end,
                or_(OutageRow.end.is_(None), OutageRow.end > start),
            )
        ).all()
        branches = {row.branch for row in outages if row.branch}
        units = {row.generator for row in outages if row.generator}
        known_units = registered | grid.generators.keys()
        gone = {f"load at bus {at.bus}" for at in load.buses if at.bus not in grid.positions}
        gone |= {f"outage of {name}" for name in branches.difference(grid.branches)}
        gone |= {f"outage of {name}" for name in units - known_units}
        requirements = _requirements(db, start, end)
        for index, one in enumerate(requirements):
            if unknown := set(one.buses or ()) - grid.positions.keys():
                gone |= {f"bus {bus} of requirement {one.name}" for bus in unknown}
                known = [bus for bus in one.buses or () if bus not in unknown]
                requirements[index] = one.model_copy(update={"buses": known})
        conditions = Conditions(
            load_scale=scale,
            bus_loads_mw=at_buses,
            branch_outages=sorted(branches.intersection(grid.branches)),
            generator_outages=sorted(units & known_units),
            n_minus_1=self._settings.n_minus_1,
            shortage_price=self._settings.shortage_price,
            surplus_price=self._settings.surplus_price,
            overload_price=self._settings.overload_price,
            grid_model=2,
            requirements=[one for one in requirements if one.buses != []],
        )
        return conditions, [f"left out the {what}: not on this grid" for what in sorted(gone)]


def _requirements(db: Session, start: datetime, end: datetime) -> list[ReserveRequirement]:
    query = select(RequirementRow).where(
        or_(RequirementRow.start.is_(None), RequirementRow.start < end),
        or_(RequirementRow.end.is_(None), RequirementRow.end > start),
    )
    rows = sorted(db.scalars(query), key=lambda row: row.name)
    return [ReserveRequirement.model_validate(row, from_attributes=True) for row in rows]


def load_in_force(db: Session, start: datetime) -> GridLoad:
    """The interval's own, else the standing load, else the grid file's."""
    row = db.get(LoadRow, start) or db.get(LoadRow, STANDING)
    return GridLoad(**row.load) if row else GridLoad()


def scaled(load: GridLoad, start: datetime, grid: Outline) -> Load:
    factor = _profile_factor(load, start)
    at_buses = {at.bus: at.mw * factor for at in load.buses if at.bus in grid.positions}
    return load.scale * factor, at_buses


def _profile_factor(load: GridLoad, start: datetime) -> float:
    if load.profile is None:
        return 1.0
    steps = len(load.profile)
    return load.profile[profile_step(start, steps, load.time_zone, load.period_seconds, load.start)]
