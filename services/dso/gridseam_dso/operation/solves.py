"""Hands due bids and dispatches to the workers in batches, and records what comes back.

What is due is read from the database and nothing else, so a restart resumes by itself. Two
replicas may solve the same feeder; only the first to record it moves its state.
"""

import logging
import math
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Future
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from gridseam.contracts.problems import UnavailableError
from gridseam.service.runtime.executor import Executor
from gridseam.service.runtime.service import Service
from gridseam_dso.operation.gate import SOLVE_DUE
from gridseam_dso.operation.jobs import Job, Outcome, failed, run_jobs
from gridseam_dso.operation.recording import record
from gridseam_dso.settings import DsoSettings
from gridseam_dso.store.bulk import Found
from gridseam_dso.store.intervals import BIDDING, DISPATCHING, award_of, same_feeder
from gridseam_dso.store.tables import BidRow, FeederRow, InputsRow, NetworkRow, ProgressRow

log = logging.getLogger(__name__)

BATCH_EFFORT = 12_000
"""About twenty feeders of 240 nodes and 100 offers. A large feeder goes by itself."""


@dataclass(frozen=True)
class _Batch:
    jobs: list[Job]
    outcomes: Future[list[Outcome]]
    started: float


class Solves:
    def __init__(self, service: Service, settings: DsoSettings, executor: Executor) -> None:
        self._service, self._settings, self._executor = service, settings, executor
        self._running: list[_Batch] = []
        self._suspects: set[tuple[datetime, str]] = set()
        """Those in a batch that failed as a whole. Each is tried again by itself."""
        self._wake = service.every("solves", self._tick).wake
        service.database.on_commit[SOLVE_DUE] = self._wake
        if service.schedule.running:
            # A worker takes a second or so to start, which the first gate may not have to spare.
            executor.submit(run_jobs, [], settings.solve_seconds)

    def _tick(self) -> None:
        for batch in [batch for batch in self._running if batch.outcomes.done()]:
            self._finish(batch)
            self._running.remove(batch)
        self._start_due()

    def _start_due(self) -> None:
        # A worker runs one batch with the next at hand, and the rest stay in the database.
        with self._service.database.read() as db:
            if not (due := self._due(db)):
                return
            workers = self._executor.workers
            room = max(0, 2 * workers - len(self._running))
            batches = [
                jobs_of(db, rows[0].interval, [row.feeder for row in rows])
                for _, rows in zip(range(room), self._batched(due, workers), strict=False)
            ]
        for jobs in batches:
            outcomes = self._executor.submit(run_jobs, jobs, self._settings.solve_seconds)
            self._running.append(_Batch(jobs, outcomes, time.monotonic()))
            outcomes.add_done_callback(lambda _: self._wake())

    def _due(self, db: Session) -> list[Found]:
        """The newest interval first, for its deadline. A slow feeder gets one turn at a time."""
        busy = {(job.feeder, job.basis is None) for batch in self._running for job in batch.jobs}
        query = select(
            ProgressRow.interval, ProgressRow.feeder, ProgressRow.state, ProgressRow.effort
        )
        query = query.where(ProgressRow.state.in_([BIDDING, DISPATCHING]))
        due = []
        for row in db.execute(query.order_by(ProgressRow.interval.desc(), ProgressRow.effort)):
            if (turn := (row.feeder, row.state == BIDDING)) not in busy:
                busy.add(turn)
                due.append(row)
        return due

    def _batched(self, due: Sequence[Found], workers: int) -> Iterator[list[Found]]:
        groups: dict[object, list[Found]] = defaultdict(list)
        for row in due:
            key = row.interval, row.feeder
            groups[key if key in self._suspects else (row.interval, row.state, "")].append(row)
        for rows in groups.values():
            most = min(BATCH_EFFORT, math.ceil(sum(row.effort for row in rows) / workers))
            batch: list[Found] = []
            effort = 0
            for row in rows:
                if batch and effort + row.effort > most:
                    yield batch
                    batch, effort = [], 0
                batch.append(row)
                effort += row.effort
            yield batch

    def _finish(self, batch: _Batch) -> None:
        if isinstance(batch.outcomes.exception(), UnavailableError):
            return  # The cluster was away. The jobs are still due, so they start again.
        keys = {(job.interval, job.feeder) for job in batch.jobs}
        try:
            self._record(batch.jobs, batch.outcomes.result())
        except UnavailableError:
            raise
        except Exception as error:
            if len(keys) > 1:
                log.warning("a batch of feeders failed, so each is tried alone: %s", error)
                self._suspects |= keys
                return
            self._record(batch.jobs, [failed(error)])
        self._suspects -= keys
        step = "bid" if batch.jobs[0].basis is None else "dispatch"
        self._service.metrics.step_seconds.labels(step).observe(time.monotonic() - batch.started)

    def _record(self, jobs: list[Job], outcomes: list[Outcome]) -> None:
        with self._service.database.write() as db:
            record(db, jobs, outcomes, self._settings.surplus_account)
        for job, outcome in zip(jobs, outcomes, strict=True):
            events = {
                "feeder_failed": outcome.failure is not None,
                "default_bid": job.basis == "default_bid",
                "safe_dispatch": job.basis == "safe" and job.award is None,
                "ac_check_failed": outcome.dispatched and not outcome.dispatched.passed_ac_check,
            }
            for event in (event for event, happened in events.items() if happened):
                self._service.metrics.events.labels(event).inc()
                facts = {"feeder": job.feeder, "interval": job.interval, "cause": outcome.failure}
                log.warning(event.replace("_", " "), extra=facts)


def jobs_of(db: Session, interval: datetime, feeders: Sequence[str]) -> list[Job]:
    """Each feeder's next step, with all that a worker needs for it."""
    query = (
        select(
            ProgressRow,
            func.coalesce(ProgressRow.lmp, FeederRow.last_lmp, 0.0),
            InputsRow.content,
            NetworkRow.content,
            BidRow.bid,
        )
        .select_from(ProgressRow)
        .outerjoin(FeederRow, FeederRow.name == ProgressRow.feeder)
        .outerjoin(InputsRow, same_feeder(ProgressRow, InputsRow))
        .outerjoin(NetworkRow, NetworkRow.id == InputsRow.network_id)
        .outerjoin(BidRow, same_feeder(ProgressRow, BidRow))
        .where(ProgressRow.interval == interval, ProgressRow.feeder.in_(feeders))
    )
    found: Iterable[Any] = db.execute(query.order_by(ProgressRow.feeder))
    return [
        Job(interval, row.feeder, row.basis, None if row.award_mw is None else award_of(row), *rest)
        for row, *rest in found
    ]
