"""Sends what the outbox holds. A slow or absent party delays only its own pushes.

Pushes between the ISO and a DSO, and webhooks to aggregators, go in separate lanes with rules of
their own. The webhooks' rules are those that the Standard Webhooks specification advises.
"""

import logging
import random
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import ExitStack
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

import anyio
from anyio.from_thread import BlockingPortal, start_blocking_portal
from sqlalchemy import Select, delete, or_, select, update
from sqlalchemy.orm import Session

from gridseam.contracts.problems import Problem, UnavailableError
from gridseam.service.delivery.outbox import EXPIRED, PENDING, REFUSED
from gridseam.service.delivery.posting import Failure, post
from gridseam.service.storage.database import Database
from gridseam.service.storage.tables import EndpointRow, MessageRow
from gridseam.tls import Tls

log = logging.getLogger(__name__)

_FIRST_WAIT_SECONDS = 0.2
_GONE = 410
_OVERLOADED = {429, 502, 504}
_CONNECTIONS, _DATABASE_THREADS = 256, 4
"""For each lane. The threads are few, so that a bid never queues behind many to write."""

RefusalHandler = Callable[[Session, MessageRow, Problem], None]


@dataclass(frozen=True)
class _Rules:
    final: frozenset[int]
    """The receiver will never take the message. Other failures may be mended."""
    longest_wait_seconds: float
    give_up_after: timedelta


_MARKET = _Rules(frozenset({400, 409, _GONE, 413, 422}), 60, timedelta(days=1))
_WEBHOOKS = _Rules(frozenset({_GONE}), 3600, timedelta(days=3))


class _Lane:
    """An event loop in a thread, so that a push which waits holds no thread and can be ended."""

    def __init__(self, running: ExitStack) -> None:
        self.portal: BlockingPortal = running.enter_context(start_blocking_portal())
        running.callback(self.portal.call, self.portal.stop, True)
        self.connections = self.portal.call(anyio.CapacityLimiter, _CONNECTIONS)
        self.threads = self.portal.call(anyio.CapacityLimiter, _DATABASE_THREADS)


class Courier:
    def __init__(self, database: Database, timeout_seconds: float, tls: Tls) -> None:
        self.on_refusal: RefusalHandler | None = None
        """Called in the transaction that marks a message refused."""
        self.is_webhook: Callable[[str], bool] = lambda _: False
        """Whether the endpoint of this name is an aggregator's."""
        self.look_again: Callable[[], None] = lambda: None
        """Asks for a tick, in case a message came just as its endpoint's round was ending."""
        self._database = database
        self._timeout_seconds, self._tls = timeout_seconds, tls
        self._lanes: dict[_Rules, _Lane] = {}
        self._rounds: dict[str, Future[bool]] = {}
        self._running, self._lock, self._closed = ExitStack(), threading.Lock(), False

    def tick(self) -> None:
        """Start a round for each endpoint that has something due and no round under way."""
        self._rounds = {name: job for name, job in self._rounds.items() if not job.done()}
        with self._database.read() as db:
            due = set(db.scalars(_due().with_only_columns(MessageRow.endpoint).distinct()))
        for name in sorted(due - self._rounds.keys(), key=self.is_webhook):
            with self._lock:
                if self._closed:
                    return
                if (rules := self._rules(name)) not in self._lanes:
                    self._lanes[rules] = _Lane(self._running)
                lane = self._lanes[rules]
                self._rounds[name] = lane.portal.start_task_soon(self._round, lane, name)
            self._rounds[name].add_done_callback(self._after_round)

    def close(self) -> None:
        """A push under way is cut off. It stays in the outbox, and is sent again."""
        with self._lock:
            self._closed = True
        self._running.close()

    def _rules(self, name: str) -> _Rules:
        return _WEBHOOKS if self.is_webhook(name) else _MARKET

    async def _round(self, lane: _Lane, name: str) -> bool:
        """Send until nothing is due, and say so, or until the endpoint fails."""
        in_thread = anyio.to_thread.run_sync
        try:
            while True:
                async with lane.connections:
                    if not (found := await in_thread(self._next_due, name, limiter=lane.threads)):
                        return True
                    failure = await post(*found, self._timeout_seconds, self._tls)
                with anyio.CancelScope(shield=True):
                    await in_thread(self._record, *found, failure, limiter=lane.threads)
                if failure and failure.problem.status not in self._rules(name).final:
                    return False
        except Exception as error:
            foreseen = isinstance(error, UnavailableError)
            log.error("delivery failed: %s", error, extra={"endpoint": name}, exc_info=not foreseen)
            return False

    def _after_round(self, ended: Future[bool]) -> None:
        if not ended.cancelled() and ended.result():
            self.look_again()

    def _next_due(self, name: str) -> tuple[EndpointRow, MessageRow] | None:
        """A fresh message goes before one that has failed, because it has a deadline to meet."""
        due = _due().where(MessageRow.endpoint == name)
        with self._database.read() as db:
            message = db.scalar(due.order_by(MessageRow.attempts, MessageRow.id).limit(1))
            return None if message is None else (db.get_one(EndpointRow, name), message)

    def _record(self, tried: EndpointRow, sent: MessageRow, failure: Failure | None) -> None:
        this = MessageRow.webhook_id == sent.webhook_id
        with self._database.write() as db:
            if failure is None:
                db.execute(delete(MessageRow).where(this))
            elif message := db.scalar(_due().where(this, EndpointRow.url == tried.url)):
                self._record_failure(db, message, failure)

    def _record_failure(self, db: Session, message: MessageRow, failure: Failure) -> None:
        now, rules, problem = datetime.now(UTC), self._rules(message.endpoint), failure.problem
        wait = min(_FIRST_WAIT_SECONDS * 2 ** min(message.attempts, 20), rules.longest_wait_seconds)
        message.due_at = now + timedelta(seconds=wait * random.uniform(0.5, 1))
        message.attempts += 1
        message.last_error = ascii(problem.detail[:500])[1:-1]
        if problem.status in rules.final:
            message.state = REFUSED
            if self.on_refusal is not None:
                self.on_refusal(db, message, problem)
        elif now - message.queued_at > rules.give_up_after:
            message.state = EXPIRED
        if rules is _WEBHOOKS:
            _heed(db, message, failure)
        facts = {"endpoint": message.endpoint, "subject": message.subject, "state": message.state}
        log.warning("not delivered: %s", message.last_error, extra=facts)


def _heed(db: Session, message: MessageRow, failure: Failure) -> None:
    """Some answers to one webhook speak for the whole endpoint."""
    endpoint, now = db.get_one(EndpointRow, message.endpoint), datetime.now(UTC)
    if failure.problem.status == _GONE:
        endpoint.url = None
        message.last_error = "HTTP 410: the webhook is switched off until its address is set again"
        waiting = update(MessageRow).filter_by(endpoint=endpoint.name, state=PENDING)
        db.execute(waiting.values(state=REFUSED, last_error=message.last_error))
    elif failure.retry_after:
        endpoint.paused_until = now + failure.retry_after
    elif failure.problem.status in _OVERLOADED:
        # Not the message's own wait, which may be an hour: fresh awards have a deadline.
        endpoint.paused_until = min(message.due_at, now + timedelta(minutes=1))


def _due() -> "Select[MessageRow]":
    now = datetime.now(UTC)
    return (
        select(MessageRow)
        .join(EndpointRow, EndpointRow.name == MessageRow.endpoint)
        .where(MessageRow.state == PENDING, MessageRow.due_at <= now)
        .where(or_(EndpointRow.paused_until.is_(None), EndpointRow.paused_until <= now))
    )
