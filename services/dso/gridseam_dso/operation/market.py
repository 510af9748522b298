"""One running DSO: the clock's steps, which an operator can also take by hand."""

import logging
import time
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from itertools import islice

from sqlalchemy import select
from sqlalchemy.orm import Session

from gridseam.contracts.dso_registry import DsoRules
from gridseam.contracts.exchange import Award
from gridseam.contracts.problems import ConflictError, Problem
from gridseam.errors import GridseamError
from gridseam.intervals import stamp
from gridseam.service.runtime.executor import open_executor
from gridseam.service.runtime.service import Service
from gridseam.service.storage.tables import MessageRow
from gridseam_dso.market.settlement.entries import ISO
from gridseam_dso.operation import calls, exchange, iso_link
from gridseam_dso.operation.day import recording
from gridseam_dso.operation.day.market import DayMarket
from gridseam_dso.operation.gate import freeze
from gridseam_dso.operation.solves import Solves
from gridseam_dso.settings import DsoSettings
from gridseam_dso.store.intervals import BIDDING, market_row
from gridseam_dso.store.tables import IntervalRow, MarketRow, ProgressRow

log = logging.getLogger(__name__)

MOST_MISSED = 1000
"""After a longer absence, older intervals are closed only when the ISO's awards for them come."""
_FIRST_FETCH_BY_HAND = timedelta(seconds=3)


class Market:
    def __init__(self, service: Service, settings: DsoSettings) -> None:
        self.service, self.settings = service, settings
        own = DsoRules.model_fields.keys() - {"day_ahead"}
        self.rules = DsoRules(**settings.model_dump(include=own))
        self.executor = open_executor(
            settings.dask_scheduler, settings.workers, settings.solve_seconds
        )
        service.closing.callback(self.executor.close)
        self._schedule, self._database = service.schedule, service.database
        self._set_clock()
        service.courier.on_refusal = _on_refusal
        service.courier.is_webhook = lambda endpoint: endpoint != ISO
        Solves(service, settings, self.executor)
        for_days = open_executor(settings.dask_scheduler, settings.workers, settings.solve_seconds)
        service.closing.callback(for_days.close)
        self.days = DayMarket(service, settings, for_days)
        self._fetches = service.every("fetches", self._fetch_missed_awards)
        if self._schedule.running:
            self._gates = service.every("gates", self._follow_clock)
            seconds = min(60, max(1, settings.interval_seconds / settings.clock_speed / 2))
            service.every("rules", lambda: iso_link.refresh_rules(service), seconds)

    def close_gate(self, db: Session, start: datetime) -> IntervalRow:
        """Harmless if it has closed already."""
        if (row := db.get(IntervalRow, start)) is not None:
            return row
        row = freeze(db, start, self._schedule.intervals, self.settings)
        if row.outside_terms is not None:
            row.fetch_at = None
        elif self._schedule.running:
            row.fetch_at = start - self._schedule.lead / 6
        else:
            row.fetch_at = self._schedule.now() + _FIRST_FETCH_BY_HAND * self._schedule.speed
        db.flush()
        return row

    def close_due(self, db: Session, most: int | None = None) -> None:
        """Close the gates that the clock has passed, oldest first."""
        if not self._schedule.running:
            return
        for start in islice(self._schedule.closed_after(self._last_gate(db)), most):
            with self.service.metrics.step_seconds.labels("gate").time():
                self.close_gate(db, start)
            market_row(db).last_gate = start
            exchange.fall_back(db, self._schedule.now())

    def wait_for_bids(self, start: datetime) -> None:
        """Until they are made and have been sent once, so that the ISO can be stepped next."""
        deadline, pause = time.monotonic() + self.settings.solve_seconds, 0.002
        unmade = select(ProgressRow).filter_by(interval=start, state=BIDDING).exists()
        while time.monotonic() < deadline:
            with self._database.read() as db:
                if not db.scalar(select(unmade | exchange.unsent(start))):
                    return
            time.sleep(pause := min(pause * 1.3, 0.25))

    def receive(self, db: Session, start: datetime, awards: Sequence[Award]) -> int:
        """The ISO has cleared, so if the gate is still open here, it closes now."""
        interval = self.close_gate(db, start)
        if interval.outside_terms is not None:
            raise ConflictError(f"this DSO trades {stamp(start)} with an outside ISO")
        count = exchange.receive(db, self._schedule, interval, awards)
        calls.receive(db, start, awards, self.settings.surplus_account)
        return count

    def _set_clock(self) -> None:
        """A clock that ran before resumes where it stopped, and a new one starts from now."""
        with self._database.write() as db:
            row = db.get(MarketRow, 1) or MarketRow(id=1)
            db.add(row)
            latest = self._schedule.open_interval() - self._schedule.intervals.length
            earliest = latest - MOST_MISSED * self._schedule.intervals.length
            resumed = min(max(row.last_gate or latest, earliest), latest)
            row.last_gate = resumed if self._schedule.running else None

    def _last_gate(self, db: Session) -> datetime:
        return market_row(db).last_gate or self._schedule.now()

    def _follow_clock(self) -> None:
        now = self._schedule.now()
        with self._database.read() as db:
            passed = any(self._schedule.closed_after(self._last_gate(db)))
            overdue = db.scalar(
                select(ProgressRow.feeder).where(*exchange.unanswered(now)).limit(1)
            )
        if passed or overdue is not None:
            with self._database.write() as db:
                self.close_due(db, most=1)
                exchange.fall_back(db, now)
            self._gates.wake()

    def _fetch_missed_awards(self) -> None:
        now = self._schedule.now()
        due = select(IntervalRow.start).where(IntervalRow.fetch_at <= now)
        with self._database.read() as db:
            starts = db.scalars(due.order_by(IntervalRow.fetch_at.desc()).limit(100)).all()
        for start in starts:
            try:
                awards = iso_link.fetch_awards(self.service, start)
            except GridseamError as error:
                log.debug("awards could not be fetched: %s", error)
                return self._fetch_later(starts[starts.index(start) :])
            if awards is None:
                self._fetch_later([start])
            else:
                with self._database.write() as db:
                    self.receive(db, start, awards)
                    self._listen_for_calls(db.get_one(IntervalRow, start), awards)
            if self._fetches.stopping:
                break
        return None

    def _listen_for_calls(self, row: IntervalRow, awards: Sequence[Award]) -> None:
        """Awards that were not pushed may be called in the same silence, and then forfeited."""
        schedule = self._schedule
        is_over = schedule.running and schedule.now() >= row.start + schedule.intervals.length
        if any(award.call if is_over else award.up_mw or award.down_mw for award in awards):
            self._postpone(row, soon=schedule.running and not is_over)

    def _fetch_later(self, starts: Sequence[datetime]) -> None:
        """The wait grows with an interval's age, so one that never clears costs next to nothing."""
        schedule = self._schedule
        with self._database.write() as db:
            for row in db.scalars(select(IntervalRow).where(IntervalRow.start.in_(starts))):
                if row.awarded_at is None or row.fetch_at is not None:
                    self._postpone(row, soon=schedule.running and schedule.now() < row.start)

    def _postpone(self, row: IntervalRow, soon: bool) -> None:
        schedule, age = self._schedule, datetime.now(UTC) - row.closed_at
        least = timedelta(seconds=2 * schedule.tick_seconds)
        row.fetch_at = schedule.now() + (least if soon else max(least, age / 4)) * schedule.speed


def _on_refusal(db: Session, message: MessageRow, problem: Problem) -> None:
    handle = recording.refused if message.path == recording.BIDS_PATH else exchange.resend_the_rest
    handle(db, message, problem)
