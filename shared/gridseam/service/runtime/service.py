"""What one running service holds: its database, clock, courier, metrics and loops."""

import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime, timedelta

from sqlalchemy import delete
from sqlalchemy.orm import Session

from gridseam.contracts.administration import Caller
from gridseam.service.delivery import outbox
from gridseam.service.delivery.courier import Courier
from gridseam.service.runtime.loops import Loop
from gridseam.service.runtime.metrics import Metrics
from gridseam.service.runtime.rate_limit import RateLimit
from gridseam.service.runtime.schedule import Schedule
from gridseam.service.settings import ServiceSettings
from gridseam.service.storage import keys
from gridseam.service.storage.database import Database
from gridseam.service.storage.migrations import Schema, migrate
from gridseam.service.storage.tables import AnswerRow, MessageRow

ANSWERS_KEPT = timedelta(days=1)
FINISH_SECONDS = 20
"""At a stop, requests get this long to finish, and then so do the loops."""

OwnerCheck = Callable[[Session, str], bool]
"""Whether someone of this name is registered."""


class Service:
    """Opening one migrates its database and sees to the operator's key."""

    def __init__(
        self, settings: ServiceSettings, schema: Schema, roles: Mapping[str, OwnerCheck]
    ) -> None:
        """`roles` are those of the market's parties, beside the operator and the monitor."""
        self.settings = settings
        self.roles = roles
        self.schedule = Schedule.of(settings)
        self.rate_limit = RateLimit(settings.requests_per_second)
        self.database = Database.of(settings)
        with ExitStack() as opening:
            opening.callback(self.database.close)
            migrate(self.database, schema)
            with self.database.write() as db:
                keys.ensure_operator_key(db, settings)
            self.closing = opening.pop_all()
            """Unwound at shutdown, after the loops have stopped."""
        self.metrics = Metrics(self.database)
        self.metrics.count_rows("deliveries", "Pushes not delivered.", MessageRow.state)
        self.courier = Courier(self.database, settings.push_timeout_seconds, settings.tls)
        self.closing.callback(self.courier.close)
        self.loops: dict[str, Loop] = {}
        deliveries = self.every("courier", self.courier.tick, seconds=0.25)
        self.database.on_commit[outbox.QUEUED] = self.courier.look_again = deliveries.wake
        self.every("tidying", self._forget_old_answers, seconds=600)

    def every(self, name: str, tick: Callable[[], object], seconds: float | None = None) -> Loop:
        """Call `tick` for as long as the service runs; by default, often enough for the clock."""
        failures = self.metrics.events.labels(f"{name}_failed")
        loop = Loop(name, tick, seconds or self.schedule.tick_seconds, failures.inc)
        assert name not in self.loops
        self.loops[name] = loop
        return loop

    def authenticate(self, key: str) -> Caller:
        with self.database.read() as db:
            return keys.authenticate(db, key)

    @contextmanager
    def running(self) -> Iterator[None]:
        with self.closing:
            for loop in self.loops.values():
                loop.start()
            try:
                yield
            finally:
                for loop in self.loops.values():
                    loop.ask_to_stop()
                deadline = time.monotonic() + FINISH_SECONDS
                for loop in self.loops.values():
                    loop.join(deadline)

    def _forget_old_answers(self) -> None:
        with self.database.write() as db:
            db.execute(delete(AnswerRow).where(AnswerRow.at < datetime.now(UTC) - ANSWERS_KEPT))
