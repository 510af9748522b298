"""What a route gets: who is calling, and transactions that log changes and survive resends."""

import hashlib
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Annotated, TypeVar

from fastapi import Depends, Request
from pydantic import BaseModel
from sqlalchemy import insert
from sqlalchemy.orm import Session

from gridseam.contracts.administration import Caller
from gridseam.contracts.problems import ConflictError, ForbiddenError
from gridseam.errors import InputError
from gridseam.service.runtime.service import Service
from gridseam.service.storage.keys import OPERATOR
from gridseam.service.storage.tables import AnswerRow, ChangeRow

Answer = TypeVar("Answer", bound=BaseModel)

_LOGGED_BYTES = 1000


class AlreadyAnswered(Exception):
    """Ends a resent request with the answer that it got the first time."""

    def __init__(self, body: bytes, status: int) -> None:
        self.body = body
        self.status = status


@dataclass(frozen=True)
class RouteCall:
    service: Service
    request: Request
    body: bytes

    @property
    def caller(self) -> Caller:
        caller: Caller = self.request.state.caller
        return caller

    @property
    def party(self) -> str | None:
        """Whose records the caller is confined to. None for the operator, who sees all."""
        return None if self.caller.role == OPERATOR else self.caller.owner

    def require_owner(self, name: str) -> None:
        if self.party not in (None, name):
            raise ForbiddenError(f"this key belongs to {self.caller.owner!r}, not to {name!r}")

    def read(self) -> AbstractContextManager[Session]:
        return self.service.database.read()

    def write(self, change: Callable[[Session], Answer], *, secret: bool = False) -> Answer:
        """Make a change, log it, and keep its answer for a resend, all in one transaction.

        With `secret`, neither the request's body nor the answer is stored.
        """
        claim = self._claim()
        with self.service.database.write() as db:
            if claim is not None:
                self._answer_resend(db, claim)
            answer = change(db)
            self.log(db, secret=secret)
            if claim is not None:
                claim.body = None if secret else answer.model_dump_json().encode()
                db.add(claim)
        return answer

    def _claim(self) -> AnswerRow | None:
        key = self.request.headers.get("idempotency-key")
        if not key:
            return None
        if len(key) > 200 or not key.isprintable():
            raise InputError.at("Idempotency-Key", "must be up to 200 printable characters")
        target = f"{self.request.method} {self.request.url.path}?{self.request.url.query}\n"
        return AnswerRow(
            role=self.caller.role,
            owner=self.caller.owner,
            idempotency_key=key,
            request_digest=hashlib.sha256(target.encode() + self.body).hexdigest(),
            at=datetime.now(UTC),
        )

    def _answer_resend(self, db: Session, claim: AnswerRow) -> None:
        first = db.get(AnswerRow, (claim.role, claim.owner, claim.idempotency_key))
        if first is None:
            return
        if first.request_digest != claim.request_digest:
            raise ConflictError("this Idempotency-Key was used for a different request")
        if first.body is None:
            raise ConflictError("this was done, but its answer held a secret and was not kept")
        raise AlreadyAnswered(first.body, self.request.scope["route"].status_code or 200)

    def _detail(self) -> str:
        if not self.request.headers.get("content-type", "").startswith("application/json"):
            digest = hashlib.sha256(self.body).hexdigest()
            return f"{len(self.body)} bytes, SHA-256 {digest}" if self.body else ""
        return self.body[:_LOGGED_BYTES].decode(errors="ignore").replace("\0", "")

    def log(self, db: Session, *, secret: bool = False) -> None:
        """For a route that cannot use `write`, because it solves between two transactions."""
        path, query = self.request.scope["path"], self.request.scope["query_string"]
        row = self.caller.model_dump() | {
            "at": datetime.now(UTC),
            "action": self.request.state.route,
            "path": f"{path}?{query.decode(errors='ignore')[:_LOGGED_BYTES]}" if query else path,
            "detail": "" if secret else self._detail(),
        }
        db.connection().execute(insert(ChangeRow), row)


async def _call(request: Request) -> RouteCall:
    body = b"" if request.method == "GET" else await request.body()
    return RouteCall(request.app.state.service, request, body)


Call = Annotated[RouteCall, Depends(_call)]
