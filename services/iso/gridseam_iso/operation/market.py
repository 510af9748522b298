"""The running market: it closes gates, has intervals solved, and publishes each once."""

import hashlib
import logging
import threading
import zlib
from datetime import datetime

from sqlalchemy import select
from sqlalchemy.orm import Session

from gridseam.contracts.problems import UnavailableError
from gridseam.errors import GridseamError
from gridseam.intervals import stamp
from gridseam.service.runtime.executor import open_executor
from gridseam.service.runtime.service import Service
from gridseam_iso.market.outcome import Outcome
from gridseam_iso.operation import tasks
from gridseam_iso.operation.days import Days
from gridseam_iso.settings import IsoSettings
from gridseam_iso.store import positions, results, supply
from gridseam_iso.store.gates import Gates
from gridseam_iso.store.inputs import Inputs, Outline
from gridseam_iso.store.tables import CLOSED, FAILED, GridRow, IntervalRow

log = logging.getLogger(__name__)


class Market:
    def __init__(self, service: Service, settings: IsoSettings) -> None:
        self.rules = settings.rules
        self.gates = Gates(settings, service.schedule)
        self.days = Days(service, settings, self.gates)
        self._database, self._metrics = service.database, service.metrics
        self._executor = open_executor(
            settings.dask_scheduler, settings.workers, settings.solve_seconds
        )
        self._solve_seconds = settings.solve_seconds
        service.closing.callback(self._executor.close)
        self._clearing = threading.Lock()
        self._loop = service.every("clock", self._tick)
        service.database.on_commit[CLOSED] = self._loop.wake
        service.metrics.count_rows("intervals", "Intervals in each state.", IntervalRow.state)

    def read_grid(self, content: bytes) -> tuple[str, bytes, Outline]:
        """An uploaded file's SHA-256, its stored form and its outline."""
        file = zlib.compress(content, 1)
        outline = self._executor.submit(tasks.outline_grid, file, self._solve_seconds).result()
        return hashlib.sha256(content).hexdigest(), file, outline

    def clear(self, start: datetime) -> None:
        """Bring a closed interval to cleared or failed, unless someone else gets there first.

        Two replicas may both solve it. Only the first to write finds it still closed.
        """
        with self._clearing, self._metrics.step_seconds.labels("clear").time():
            with self._database.read() as db:
                row = db.get_one(IntervalRow, start)
            if row.state != CLOSED:
                return
            try:
                self._solve_and_publish(start)
            except UnavailableError:
                raise
            except Exception as error:
                self._fail(start, error)

    def solve(self, start: datetime) -> tuple[datetime | None, Outcome]:
        """The outcome of an interval's frozen inputs, and the interval that it follows on."""
        with self._database.read() as db:
            row = db.get_one(IntervalRow, start)
            previous = supply.previous_interval(db, row)
            task = _task(db, row, previous)
        solving = self._executor.submit(tasks.clear_interval, task, self._solve_seconds)
        return previous, solving.result()

    def _solve_and_publish(self, start: datetime) -> None:
        previous, outcome = self.solve(start)
        with self._database.write() as db:
            row = db.get_one(IntervalRow, start)
            if row.state != CLOSED:
                return
            results.publish(db, row, previous, outcome)
        defaults = sum(award.default_bid for award in outcome.awards)
        self._metrics.events.labels("default_bid").inc(defaults)
        log.info("cleared", extra={"interval": stamp(start), "default_bids": defaults})

    def _fail(self, start: datetime, error: Exception) -> None:
        """One interval that cannot clear must not hold up those after it."""
        if self._loop.stopping:
            raise UnavailableError("the service is stopping") from error
        foreseen = isinstance(error, GridseamError)
        facts = {"interval": stamp(start)}
        log.error("clearing failed: %s", error, extra=facts, exc_info=not foreseen)
        with self._database.write() as db:
            row = db.get_one(IntervalRow, start)
            if row.state == CLOSED:
                row.state, row.failure = FAILED, str(error) if foreseen else "see the log"
        self._metrics.events.labels("clearing_failed").inc()

    def _tick(self) -> None:
        while not self._loop.stopping:
            with self._database.read() as db:
                gates_due = self.gates.any_due(db)
                closed = select(IntervalRow.start).filter_by(state=CLOSED)
                oldest = db.scalar(closed.order_by(IntervalRow.start).limit(1))
            if oldest is not None:
                self.clear(oldest)
            elif gates_due:
                with self._database.write() as db:
                    self.gates.close_due(db)
            else:
                return


def _task(db: Session, row: IntervalRow, previous: datetime | None) -> tasks.Task:
    inputs, grid = Inputs.unpacked(row.inputs or b""), results.outline_of(db, row)
    offered = supply.of_participants(db, row.start, previous, inputs, grid)
    # A bid can be older than the grid, if its feeder has since moved or retired.
    astray = [one for one in offered if one.bus not in grid.positions]
    notes = [f"left out {one.name} of {one.participant}: no bus {one.bus}" for one in astray]
    return tasks.Task(
        interval=row.start,
        seconds=row.seconds,
        grid_file=db.get_one(GridRow, row.grid_id).file,
        conditions=inputs.conditions,
        supply=[one for one in offered if one.bus in grid.positions],
        notes=inputs.notes + notes,
        settlement_rules=inputs.settlement_rules,
        takes=inputs.takes,
        ahead=positions.ahead_of(db, row.start),
    )
