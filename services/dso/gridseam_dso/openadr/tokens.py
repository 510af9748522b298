"""Bearer tokens. Each is stored as a hash, like the key that it stands for, and ends with it."""

import secrets
from datetime import UTC, datetime, timedelta

from sqlalchemy import bindparam, or_, select
from sqlalchemy.orm import Session

from gridseam.contracts.administration import Caller
from gridseam.contracts.problems import AuthenticationError
from gridseam.service.storage.keys import digest_of
from gridseam.service.storage.tables import KeyRow
from gridseam_dso.store.ven_tables import TokenRow

_HOLDER = (
    select(KeyRow.id, KeyRow.role, KeyRow.owner)
    .join(TokenRow, TokenRow.key_id == KeyRow.id)
    .where(TokenRow.digest == bindparam("digest"), TokenRow.expires_at > bindparam("now"))
    .where(or_(KeyRow.revoked_at.is_(None), KeyRow.revoked_at > bindparam("now")))
)
"""Built once, since every poll runs it."""


def issue(db: Session, key_id: str, life: timedelta) -> str:
    token = f"gst_{secrets.token_urlsafe(32)}"
    db.add(TokenRow(digest=digest_of(token), key_id=key_id, expires_at=datetime.now(UTC) + life))
    return token


def authenticate(db: Session, token: str) -> Caller:
    values = {"digest": digest_of(token), "now": datetime.now(UTC)}
    if (found := db.connection().execute(_HOLDER, values).first()) is None:
        cause = "this token is unknown or expired, or its key is revoked; get one at /auth/token"
        raise AuthenticationError(cause)
    return Caller(key_id=found.id, role=found.role, owner=found.owner)
