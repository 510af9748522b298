"""Sends what the outbox holds. A slow or absent party delays only its own pushes."""

import logging
import random
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from datetime import UTC, datetime, timedelta

import httpx
from pydantic import ValidationError
from sqlalchemy import ColumnElement, delete, select
from sqlalchemy.orm import Session

from gridseam.contracts.problems import Problem, UnavailableError
from gridseam.service.database import Database
from gridseam.service.outbox import EXPIRED, PENDING, REFUSED, signed_headers
from gridseam.service.tables import EndpointRow, MessageRow

log = logging.getLogger(__name__)

GIVE_UP_AFTER = timedelta(days=1)
_FIRST_WAIT_SECONDS, _LONGEST_WAIT_SECONDS = 0.2, 60
_FINAL = {400, 409, 410, 413, 422}
"""The receiver has read the message and will never take it. Other failures may be mended."""
_MOST_ANSWER_BYTES = 2**20

RefusalHandler = Callable[[Session, MessageRow, Problem], None]


class Courier:
    def __init__(self, database: Database, timeout_seconds: float) -> None:
        self.on_refusal: RefusalHandler | None = None
        """Called in the transaction that marks a message refused."""
        self.look_again: Callable[[], None] = lambda: None
        """Asks for a tick, in case a message came just as its endpoint's round was ending."""
        self._database = database
        self._timeout_seconds = timeout_seconds
        self._http: httpx.Client | None = None
        self._senders = ThreadPoolExecutor(32, "courier")
        self._rounds: dict[str, Future[bool]] = {}
        self._closed = False

    def tick(self) -> None:
        """Start a round for each endpoint that has something due and no round under way."""
        self._rounds = {name: job for name, job in self._rounds.items() if not job.done()}
        with self._database.read() as db:
            due = set(db.scalars(select(MessageRow.endpoint).where(_is_due()).distinct()))
        for endpoint in due - self._rounds.keys():
            self._http = self._http or httpx.Client(timeout=self._timeout_seconds)
            self._rounds[endpoint] = self._senders.submit(self._round, self._http, endpoint)
            self._rounds[endpoint].add_done_callback(self._after_round)

    def close(self) -> None:
        self._closed = True
        self._senders.shutdown(cancel_futures=True)
        if self._http is not None:
            self._http.close()

    def _round(self, http: httpx.Client, name: str) -> bool:
        """Send until nothing is due, and say so, or until the endpoint fails."""
        try:
            while not self._closed and (found := self._next_due(name)):
                if not self._send(http, *found):
                    return False
        except Exception as error:
            foreseen = isinstance(error, UnavailableError)
            log.error("delivery failed: %s", error, extra={"endpoint": name}, exc_info=not foreseen)
            return False
        return True

    def _after_round(self, ended: Future[bool]) -> None:
        if not ended.cancelled() and ended.result():
            self.look_again()

    def _next_due(self, name: str) -> tuple[EndpointRow, MessageRow] | None:
        """A fresh message goes before one that has failed, because it has a deadline to meet."""
        due = select(MessageRow).where(_is_due(), MessageRow.endpoint == name)
        with self._database.read() as db:
            message = db.scalar(due.order_by(MessageRow.attempts, MessageRow.id).limit(1))
            return None if message is None else (db.get_one(EndpointRow, name), message)

    def _send(self, http: httpx.Client, endpoint: EndpointRow, message: MessageRow) -> bool:
        """Whether the endpoint gave a final answer."""
        problem = _post(http, endpoint, message)
        this = MessageRow.webhook_id == message.webhook_id
        with self._database.write() as db:
            if problem is None:
                db.execute(delete(MessageRow).where(this))
            elif current := db.scalar(select(MessageRow).where(this, _is_due())):
                self._record(db, current, problem)
        return problem is None or problem.status in _FINAL

    def _record(self, db: Session, message: MessageRow, problem: Problem) -> None:
        now = datetime.now(UTC)
        wait = min(_FIRST_WAIT_SECONDS * 2 ** min(message.attempts, 20), _LONGEST_WAIT_SECONDS)
        message.due_at = now + timedelta(seconds=wait * random.uniform(0.5, 1))
        message.attempts += 1
        message.last_error = ascii(problem.detail[:500])[1:-1]
        if problem.status in _FINAL:
            message.state = REFUSED
            if self.on_refusal is not None:
                self.on_refusal(db, message, problem)
        elif now - message.queued_at > GIVE_UP_AFTER:
            message.state = EXPIRED
        facts = {"endpoint": message.endpoint, "subject": message.subject, "state": message.state}
        log.warning("not delivered: %s", message.last_error, extra=facts)


def _is_due() -> ColumnElement[bool]:
    return (MessageRow.state == PENDING) & (MessageRow.due_at <= datetime.now(UTC))


def _post(http: httpx.Client, endpoint: EndpointRow, message: MessageRow) -> Problem | None:
    """None if the message was taken. Redirects are not followed."""
    headers = signed_headers(endpoint.signing_secret, message.webhook_id, message.body)
    if endpoint.bearer_key:
        headers["authorization"] = f"Bearer {endpoint.bearer_key}"
    url = endpoint.url or ""
    url = url.rstrip("/") + message.path if message.path else url
    try:
        with http.stream("POST", url, content=message.body, headers=headers) as response:
            answer = next(response.iter_bytes(_MOST_ANSWER_BYTES), b"")
    except (httpx.HTTPError, httpx.InvalidURL, UnicodeError) as error:
        return _problem(503, type(error).__name__)
    if response.is_success:
        return None
    try:
        problem = Problem.model_validate_json(answer, extra="ignore")
    except ValidationError:
        return _problem(response.status_code, f"HTTP {response.status_code}")
    return problem.model_copy(update={"status": response.status_code})


def _problem(status: int, detail: str) -> Problem:
    return Problem(type="about:blank", title=detail, status=status, detail=detail)
