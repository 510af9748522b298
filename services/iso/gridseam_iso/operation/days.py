"""The running day-ahead market. It has a worker and a loop of its own, so real time never waits."""

import logging
import threading
from datetime import UTC, date, datetime

from sqlalchemy import select
from sqlalchemy.orm import Session

from gridseam.contracts.day_exchange import PUSH_PATH, DayAwards
from gridseam.contracts.iso_results import GridReplay
from gridseam.contracts.problems import UnavailableError
from gridseam.errors import GridseamError, SolveError
from gridseam.intervals import HOUR
from gridseam.service.delivery import outbox
from gridseam.service.runtime.executor import open_executor
from gridseam.service.runtime.service import Service
from gridseam_iso.operation import replay, tasks
from gridseam_iso.settings import IsoSettings
from gridseam_iso.store import day_bids, grids, results
from gridseam_iso.store.days import DAY_CLOSED, DayGates, has_lapsed
from gridseam_iso.store.gates import Gates
from gridseam_iso.store.inputs import DayInputs
from gridseam_iso.store.tables import (
    CLEARED,
    CLOSED,
    FAILED,
    LAPSED,
    OPEN,
    AnyAwardRow,
    DayBidRow,
    DayRow,
    GridRow,
    HourRow,
)

log = logging.getLogger(__name__)


class Days:
    def __init__(self, service: Service, settings: IsoSettings, real_time: Gates) -> None:
        self.gates = DayGates(settings, service.schedule, real_time)
        self._service, self._settings, self._real_time = service, settings, real_time
        self._database, self._clearing = service.database, threading.Lock()
        if settings.day_ahead:
            self._loop = service.every("days", self._tick)
            service.database.on_commit[DAY_CLOSED] = self._loop.wake
            service.metrics.count_rows("days", "Days in each state.", DayRow.state)

    def clear(self, day: date) -> None:
        """Bring a closed day to cleared or failed, unless it lapses or someone else is first."""
        with self._clearing, self._service.metrics.step_seconds.labels("commit").time():
            with self._database.read() as db:
                if (row := db.get_one(DayRow, str(day))).state != CLOSED:
                    return
                task = self._task(db, row)
            try:
                outcome = self._solve(task)
                with self._database.write() as db:
                    self._real_time.close_due(db)
                    row = db.get_one(DayRow, str(day))
                    if row.state == CLOSED and not has_lapsed(db, row):
                        _publish(db, row, outcome)
                        log.info("day cleared", extra={"day": row.day, "gap": outcome.report.gap})
            except UnavailableError:
                raise
            except Exception as error:
                self._fail(day, error)

    def replay(self, day: date) -> GridReplay:
        """The search for commitments depends on time, so the stored ones are taken as given."""
        with self._database.read() as db:
            row = db.get_one(DayRow, str(day))
            hours = [db.get_one(HourRow, start) for start in row.hours]
            on = {name: [hour.commitments[name] for hour in hours] for name in hours[0].commitments}
            task = self._task(db, row, on)
        fresh = zip(task.hours, self._solve(task).hours, strict=True)
        with self._database.read() as db:
            found = [replay.compare(db, db.get_one(HourRow, start), own) for start, own in fresh]
        return GridReplay(
            matches=all(hour.matches for hour in found),
            max_dispatch_gap_mw=max(hour.max_dispatch_gap_mw for hour in found),
            max_price_gap=max(hour.max_price_gap for hour in found),
            differing_entries=sum(hour.differing_entries for hour in found),
        )

    def _task(
        self, db: Session, row: DayRow, on: dict[str, list[bool]] | None = None
    ) -> tasks.DayTask:
        grid = db.get_one(GridRow, row.grid_id)
        return tasks.DayTask(
            day=date.fromisoformat(row.day),
            hours=row.hours,
            grid_file=grid.file,
            grid=grids.outline(grid),
            inputs=DayInputs.unpacked(row.inputs or b""),
            bids=day_bids.packed(db, row.day),
            gap=self._settings.commit_gap,
            seconds=self._settings.commit_seconds,
            on=on,
        )

    def _solve(self, task: tasks.DayTask) -> tasks.DayOutcome:
        """The worker lives only as long as the solve, which comes once a day."""
        settings = self._settings
        workers = 0 if settings.workers == 0 else 1
        executor = open_executor(settings.dask_scheduler, workers, settings.solve_seconds)
        self._service.closing.callback(executor.close)
        try:
            seconds = settings.commit_seconds + settings.solve_seconds
            return executor.submit(tasks.clear_day, task, seconds).result()
        finally:
            executor.close()

    def _fail(self, day: date, error: Exception) -> None:
        if self._loop.stopping:
            raise UnavailableError("the service is stopping") from error
        foreseen = isinstance(error, GridseamError)
        log.error("commitment failed: %s", error, extra={"day": str(day)}, exc_info=not foreseen)
        with self._database.write() as db:
            if (row := db.get_one(DayRow, str(day))).state == CLOSED:
                row.state, row.failure = FAILED, str(error) if foreseen else "see the log"
        self._service.metrics.events.labels("commitment_failed").inc()

    def _tick(self) -> None:
        with self._database.read() as db:
            waiting = _waiting(db)
            lapsed = any(has_lapsed(db, row) for row in waiting)
            is_due = lapsed or self.gates.due(db) or self.gates.unopened(db)
        if is_due:
            with self._database.write() as db:
                self._real_time.close_due(db)
                self.gates.close_due(db)
                db.add_all(filter(None, [self.gates.unopened(db)]))
                for row in (waiting := _waiting(db)):
                    if has_lapsed(db, row):
                        row.state = LAPSED
                        _push(db, row, [])
                        self._service.metrics.events.labels("day_lapsed").inc()
        if closed := [row.day for row in waiting if row.state == CLOSED]:
            self.clear(date.fromisoformat(closed[0]))


def _waiting(db: Session) -> list[DayRow]:
    """The first few, since bids may open days far ahead."""
    query = select(DayRow).where(DayRow.state.in_([OPEN, CLOSED, FAILED]))
    return list(db.scalars(query.order_by(DayRow.state == OPEN, DayRow.day).limit(4)))


def _publish(db: Session, row: DayRow, outcome: tasks.DayOutcome) -> None:
    hours = row.hours
    taken = HourRow.start > hours[0] - HOUR, HourRow.start < hours[-1] + HOUR
    if db.scalar(select(HourRow.start).where(*taken).limit(1)):
        raise SolveError("it overlaps a day that cleared in another time zone")
    row.state, row.cleared_at = CLEARED, datetime.now(UTC)
    row.report = outcome.report.model_dump_json().encode()
    awards = []
    for index, (start, cleared) in enumerate(zip(hours, outcome.hours, strict=True)):
        on = {name: hourly[index] for name, hourly in outcome.on.items()}
        db.add(hour := HourRow(start=start, seconds=3600, grid_id=row.grid_id, commitments=on))
        hour.guarantees = outcome.guarantees[index]
        awards += results.record(db, hour, cleared)
    _push(db, row, awards)


def _push(db: Session, row: DayRow, awards: list[AnyAwardRow]) -> None:
    """To each DSO that bid, also if it has no award."""
    own, day = results.by_dso(awards), date.fromisoformat(row.day)
    for dso in db.scalars(select(DayBidRow.participant).filter_by(day=row.day).distinct()).all():
        message = DayAwards(day=day, awards=results.feeder_awards(own.get(dso, [])))
        outbox.queue(db, dso, f"awards of {row.day}", message, PUSH_PATH)
