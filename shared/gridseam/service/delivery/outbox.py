"""Pushes. One is queued in the transaction that causes it, and sent until it is taken.

A push may arrive twice or out of order, so its receiver must treat a repeat as harmless.
"""

import base64
import secrets
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime, timedelta
from typing import Any

from pydantic import BaseModel
from sqlalchemy import delete, update
from sqlalchemy.orm import Session
from standardwebhooks.webhooks import Webhook, WebhookVerificationError

from gridseam.contracts.problems import AuthenticationError, ConflictError
from gridseam.errors import InputError
from gridseam.service.storage.tables import EndpointRow, MessageRow

PENDING, REFUSED, EXPIRED = "pending", "refused", "expired"
QUEUED = "outbox"
"""Marks a transaction whose commit should wake the courier."""
_MOST_RETIRED = 10


def new_signing_secret() -> str:
    return f"whsec_{base64.b64encode(secrets.token_bytes(32)).decode()}"


def rotate_secret(endpoint: EndpointRow, overlap: timedelta) -> str:
    """A new secret. Earlier ones sign beside it, none of them for longer than the overlap."""
    now = datetime.now(UTC).timestamp()
    end = now + overlap.total_seconds()
    retired: list[Any] = [[endpoint.signing_secret, end], *(endpoint.retired_secrets or [])]
    live = [[secret, min(until, end)] for secret, until in retired if min(until, end) > now]
    if len(live) > _MOST_RETIRED:
        cause = f"{_MOST_RETIRED} earlier secrets still sign; overlap_seconds=0 ends them all"
        raise ConflictError(cause)
    endpoint.retired_secrets, endpoint.signing_secret = live, new_signing_secret()
    return endpoint.signing_secret


def live_secrets(endpoint: EndpointRow) -> list[str]:
    """The current one first."""
    now, retired = datetime.now(UTC).timestamp(), endpoint.retired_secrets or []
    return [endpoint.signing_secret, *(secret for secret, until in retired if until > now)]


def set_endpoint(
    db: Session,
    name: str,
    url: str | None,
    signing_secret: str | None = None,
    bearer_key: str | None = None,
) -> EndpointRow:
    """Say where a party's pushes go, waiting ones too. It keeps its secret unless given one."""
    row = db.get(EndpointRow, name) or EndpointRow(name=name, signing_secret=new_signing_secret())
    if signing_secret is not None:
        row.signing_secret = _checked(signing_secret)
    row.url, row.bearer_key, row.paused_until = url, bearer_key, None
    db.add(row)
    waiting = (MessageRow.endpoint == name) & (MessageRow.state == PENDING)
    if url is None:
        db.execute(delete(MessageRow).where(waiting))
    else:
        db.execute(update(MessageRow).where(waiting).values(due_at=datetime.now(UTC)))
    return row


def queue(db: Session, endpoint: str, subject: str, message: BaseModel, path: str = "") -> bool:
    """Queue a POST to the endpoint's URL and `path`. False if the endpoint has no URL."""
    row = db.get(EndpointRow, endpoint)
    if row is None or row.url is None:
        return False
    now = datetime.now(UTC)
    db.info[QUEUED] = True
    db.add(
        MessageRow(
            webhook_id=f"msg_{secrets.token_hex(16)}",
            endpoint=endpoint,
            path=path,
            subject=subject,
            body=message.model_dump_json().encode(),
            state=PENDING,
            queued_at=now,
            due_at=now,
            attempts=0,
            last_error="",
        )
    )
    return True


def signed_headers(
    signing_secret: str, webhook_id: str, body: bytes, retired: Sequence[str] = ()
) -> dict[str, str]:
    now = datetime.now(UTC)
    signatures = [Webhook(key).sign(webhook_id, now, body) for key in (signing_secret, *retired)]
    return {
        "content-type": "application/json",
        "webhook-id": webhook_id,
        "webhook-timestamp": str(int(now.timestamp())),
        "webhook-signature": " ".join(signatures),
    }


def verify(db: Session, endpoint: str, body: bytes, headers: Mapping[str, str]) -> None:
    """Refuse a push that this endpoint did not sign, as it stands, in the last five minutes."""
    row = db.get(EndpointRow, endpoint)
    if row is None:
        raise AuthenticationError("no sender is set up, so no signature can be right")
    try:
        Webhook(row.signing_secret).verify(body, dict(headers), json_parse=False)
    except (WebhookVerificationError, ValueError) as error:
        raise AuthenticationError(f"the signature was refused: {error}") from None


def _checked(signing_secret: str) -> str:
    try:
        size = len(base64.b64decode(signing_secret.removeprefix("whsec_"), validate=True))
    except ValueError:
        size = 0
    if size < 24:
        raise InputError.at("signing_secret", "must be whsec_ and 24 bytes or more in base64")
    return signing_secret
