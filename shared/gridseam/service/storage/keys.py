"""API keys. They are long and random, so one SHA-256 is enough to store them by."""

import hashlib
import logging
import os
import secrets
from datetime import UTC, datetime, timedelta
from pathlib import Path

from sqlalchemy import ColumnElement, or_, select, update
from sqlalchemy.orm import Session

from gridseam.contracts.administration import Caller, IssuedKey, Key
from gridseam.contracts.problems import AuthenticationError, ConflictError
from gridseam.service.settings import ServiceSettings
from gridseam.service.storage.tables import ChangeRow, KeyRow

log = logging.getLogger(__name__)

OPERATOR = "operator"
MONITOR = "monitor"


def authenticate(db: Session, key: str) -> Caller:
    query = select(KeyRow.id, KeyRow.role, KeyRow.owner).where(KeyRow.digest == digest_of(key))
    found = db.execute(query.where(_is_live())).first()
    if found is None:
        raise AuthenticationError("this key is unknown or revoked")
    return Caller(key_id=found.id, role=found.role, owner=found.owner)


def issue(db: Session, role: str, owner: str) -> IssuedKey:
    key = f"gsk_{secrets.token_urlsafe(32)}"
    return IssuedKey(**dict(describe(_store(db, key, role, owner))), key=key)


def rotate(db: Session, old: KeyRow, overlap: timedelta) -> IssuedKey:
    """A successor to a key, which itself works until the overlap ends."""
    if old.revoked_at is not None:
        raise ConflictError("this key has already been rotated or revoked")
    old.revoked_at = datetime.now(UTC) + overlap
    return issue(db, old.role, old.owner)


def revoke(db: Session, row: KeyRow) -> Key:
    now = datetime.now(UTC)
    others = select(KeyRow.id).where(KeyRow.role == OPERATOR, KeyRow.id != row.id)
    if row.role == OPERATOR and not db.scalar(others.where(KeyRow.revoked_at.is_(None)).limit(1)):
        raise ConflictError("this is the last operator key; rotate it, or issue another first")
    row.revoked_at = min(row.revoked_at or now, now)
    return describe(row)


def revoke_all(db: Session, *which: ColumnElement[bool]) -> None:
    db.execute(update(KeyRow).where(_is_live(), *which).values(revoked_at=datetime.now(UTC)))


def describe(row: KeyRow) -> Key:
    return Key.model_validate(row, from_attributes=True)


def ensure_operator_key(db: Session, settings: ServiceSettings) -> None:
    """Adopt the key in the settings. With none there and none on record, make one."""
    if settings.operator_key is not None:
        key = settings.operator_key.get_secret_value()
        if db.scalar(select(KeyRow.id).where(KeyRow.digest == digest_of(key))) is None:
            revoke_all(db, KeyRow.from_settings.is_(True))
            _store(db, key, OPERATOR, OPERATOR).from_settings = True
    elif db.scalar(select(KeyRow.id).where(KeyRow.role == OPERATOR).limit(1)) is None:
        path = _write_operator_key(db, settings.data)
        log.warning("first start: the operator's key is in %s; move it somewhere safe", path)


def recover(db: Session, data: Path, revoke_others: bool) -> Path:
    """A new operator key in place of a lost one. Returns the file that holds it."""
    if revoke_others:
        revoke_all(db, KeyRow.role == OPERATOR)
    nobody = Caller(key_id="", role=OPERATOR, owner="@command-line").model_dump()
    detail = "revoked the other operator keys" if revoke_others else ""
    db.add(ChangeRow(**nobody, at=datetime.now(UTC), action="recover_key", path="", detail=detail))
    return _write_operator_key(db, data)


def _write_operator_key(db: Session, data: Path) -> Path:
    """The file is on disk before the key is committed, so a crash cannot lock the operator out."""
    path = data / "operator.key"
    path.unlink(missing_ok=True)
    path.touch(mode=0o600)
    with path.open("w", encoding="ascii") as file:
        print(issue(db, OPERATOR, OPERATOR).key, file=file, flush=True)
        os.fsync(file.fileno())
    return path


def _store(db: Session, key: str, role: str, owner: str) -> KeyRow:
    row = KeyRow(
        id=secrets.token_hex(8),
        digest=digest_of(key),
        role=role,
        owner=owner,
        from_settings=False,
        issued_at=datetime.now(UTC),
        revoked_at=None,
    )
    db.add(row)
    return row


def _is_live() -> ColumnElement[bool]:
    return or_(KeyRow.revoked_at.is_(None), KeyRow.revoked_at > datetime.now(UTC))


def digest_of(key: str) -> str:
    return hashlib.sha256(key.encode(errors="replace")).hexdigest()
