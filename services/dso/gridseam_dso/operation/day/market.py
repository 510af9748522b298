"""The day-ahead market of one running DSO. What is due is read from the database alone.

It has workers of its own, so that no real-time solve waits behind a day's.
"""

import logging
import time
from concurrent.futures import Future
from datetime import UTC, date, datetime, timedelta

from sqlalchemy import select
from sqlalchemy.orm import Session

from gridseam.contracts.day_exchange import DayAwards
from gridseam.contracts.dso_days import Day
from gridseam.contracts.exchange import DayAheadRules
from gridseam.contracts.problems import ConflictError, NotFoundError, UnavailableError
from gridseam.errors import GridseamError
from gridseam.intervals import day_of
from gridseam.service.runtime.executor import Executor
from gridseam.service.runtime.service import Service
from gridseam.service.storage.tables import MessageRow
from gridseam_dso.operation import iso_link
from gridseam_dso.operation.day import recording
from gridseam_dso.operation.day.gate import freeze
from gridseam_dso.operation.day.jobs import DayJob, DayOutcome, run_day_job
from gridseam_dso.operation.jobs import failed
from gridseam_dso.settings import DsoSettings
from gridseam_dso.store import days
from gridseam_dso.store.bulk import insert_rows
from gridseam_dso.store.intervals import BIDDING, DISPATCHING
from gridseam_dso.store.tables import DayProgressRow, DayRow, NetworkRow

log = logging.getLogger(__name__)

_DUE = "day's solve due"
_FIRST_FETCH_BY_HAND = timedelta(seconds=3)
_LONGEST_WAIT = timedelta(minutes=1)


class DayMarket:
    def __init__(self, service: Service, settings: DsoSettings, executor: Executor) -> None:
        self.executor, self._service, self._settings = executor, service, settings
        self._schedule, self._database = service.schedule, service.database
        self._lead = timedelta(minutes=settings.day_lead_minutes)
        self._running: dict[tuple[date, str], tuple[DayJob, Future[DayOutcome]]] = {}
        self._wake = self._database.on_commit[_DUE] = service.every("day_solves", self._solve).wake
        service.every("day_gates", self._follow_clock)

    def rules(self, db: Session) -> DayAheadRules | None:
        """The ISO's, with this DSO's own gate. None unless both trade a day ahead."""
        if not self._settings.day_ahead or (rules := days.iso_rules(db)) is None:
            return None
        gate = datetime.strptime(f"{rules.gate}Z", "%H:%M%z")
        own = max(gate - self._lead, gate.replace(hour=0, minute=0))
        return rules.model_copy(update={"gate": f"{own:%H:%M}"})

    def describe(self, db: Session, day: date) -> Day:
        rules, iso, running = self.rules(db), days.iso_rules(db), self._schedule.running
        if rules is None or iso is None:
            if db.get(DayRow, day) is None:
                raise NotFoundError(self._why_off())
            return days.describe(db, day, "UTC", None, True)
        is_past = running and self._schedule.now() >= iso.gate_of(day)
        return days.describe(
            db, day, rules.time_zone, rules.gate_of(day) if running else None, is_past
        )

    def close_gate(self, day: date) -> None:
        """Harmless if it has closed already."""
        closed_at = datetime.now(UTC)
        with self._database.read() as db:
            if db.get(DayRow, day) is not None:
                return
            if (rules := self.rules(db)) is None:
                raise ConflictError(self._why_off())
            if self.describe(db, day).state == "missed":
                raise ConflictError(f"it is too late to bid for {day}, so real time settles it all")
            with self._service.metrics.step_seconds.labels("day_gate").time():
                feeders = freeze(db, day, rules.time_zone, self._settings)
        soon = self._schedule.now() + _FIRST_FETCH_BY_HAND * self._schedule.speed
        row = DayRow(day=day, time_zone=rules.time_zone, closed_at=closed_at)
        row.fetch_at = rules.awards_due(day) if self._schedule.running else soon
        with self._database.write() as db:
            if db.get(DayRow, day) is None:
                db.add(row)
                insert_rows(db, DayProgressRow, feeders)
                db.info[_DUE] = True

    def wait_for_bids(self, day: date) -> None:
        """Until they are made and have been sent once, so that the ISO can be stepped next."""
        deadline, pause = time.monotonic() + self._settings.day_solve_seconds, 0.002
        unmade = select(DayProgressRow).filter_by(day=day, state=BIDDING).exists()
        unsent = select(MessageRow).filter_by(path=recording.BIDS_PATH, attempts=0).exists()
        while time.monotonic() < deadline:
            with self._database.read() as db:
                if not db.scalar(select(unmade | unsent)):
                    return
            time.sleep(pause := min(pause * 1.3, 0.25))

    def receive(self, awards: DayAwards) -> int:
        with self._database.write() as db:
            db.info[_DUE] = True
            return recording.receive(db, awards)

    def _why_off(self) -> str:
        if not self._settings.day_ahead:
            return "this DSO does not trade a day ahead; GRIDSEAM_DSO_DAY_AHEAD=1 turns that on"
        return "this DSO is not linked to a gridseam ISO that has a day-ahead market"

    def _follow_clock(self) -> None:
        """A DSO that was away at its own gate still bids, until the ISO's."""
        now, due = self._schedule.now(), None
        with self._database.read() as db:
            if self._schedule.running and (rules := self.rules(db)):
                day = day_of(now, rules.time_zone) + timedelta(days=1)
                if now >= rules.gate_of(day) and db.get(DayRow, day) is None:
                    due = day if self.describe(db, day).state == "open" else None
            unheard = db.scalars(select(DayRow).where(DayRow.fetch_at <= now)).all()
        if due is not None:
            self.close_gate(due)
        for row in unheard:
            self._fetch(row)

    def _fetch(self, row: DayRow) -> None:
        try:
            self.receive(DayAwards(day=row.day, awards=iso_link.day_awards(self._service, row.day)))
        except GridseamError as error:
            log.debug("day-ahead awards could not be fetched: %s", error)
            least = timedelta(seconds=2 * self._schedule.tick_seconds)
            wait = min(max(least, (datetime.now(UTC) - row.closed_at) / 4), _LONGEST_WAIT)
            with self._database.write() as db:
                if (day := db.get_one(DayRow, row.day)).awarded_at is None:
                    day.fetch_at = self._schedule.now() + wait * self._schedule.speed

    def _solve(self) -> None:
        for key, (job, future) in list(self._running.items()):
            if future.done():
                self._finish(job, future)
                del self._running[key]
        row = DayProgressRow
        query = select(row).where(row.state.in_([BIDDING, DISPATCHING])).order_by(row.day)
        with self._database.read() as db:
            due = [
                each for each in db.scalars(query) if (each.day, each.feeder) not in self._running
            ]
            # Half of the workers, since those of a Dask cluster also serve real time.
            share = 2 if self._settings.dask_scheduler else 1
            room = due and max(1, self.executor.workers // share) - len(self._running)
            jobs = [job_of(db, each) for each in due[: max(room or 0, 0)]]
        for job in jobs:
            future = self.executor.submit(run_day_job, job, self._settings.day_solve_seconds)
            self._running[job.day, job.feeder] = job, future
            future.add_done_callback(lambda _: self._wake())

    def _finish(self, job: DayJob, future: Future[DayOutcome]) -> None:
        if isinstance(future.exception(), UnavailableError):
            return  # The cluster was away. The job is still due, so it starts again.
        try:
            self._record(job, future.result())
        except UnavailableError:
            raise
        except Exception as error:
            self._record(job, DayOutcome(failed(error).failure))

    def _record(self, job: DayJob, outcome: DayOutcome) -> None:
        with self._database.write() as db:
            recording.record(db, job, outcome, self._settings.surplus_account)
        if outcome.failure is not None:
            self._service.metrics.events.labels("day_failed").inc()
            facts = {"feeder": job.feeder, "day": job.day, "cause": outcome.failure}
            log.warning("a feeder's day-ahead solve failed", extra=facts)


def job_of(db: Session, row: DayProgressRow) -> DayJob:
    network = db.get_one(NetworkRow, row.network_id).content
    return DayJob(row.day, row.feeder, row.inputs, network, days.awards_of(row))
