"""The tables that both services have, each in its own database."""

from datetime import datetime
from typing import Any

from sqlalchemy import ForeignKeyConstraint, Index
from sqlalchemy.orm import DeclarativeBase, Mapped, mapped_column

from gridseam.service.storage.columns import COLUMN_TYPES, new_metadata


class SharedTable(DeclarativeBase):
    metadata = new_metadata()
    type_annotation_map = COLUMN_TYPES


class KeyRow(SharedTable):
    __tablename__ = "keys"

    id: Mapped[str] = mapped_column(primary_key=True)
    digest: Mapped[str] = mapped_column(unique=True)
    role: Mapped[str]
    owner: Mapped[str]
    from_settings: Mapped[bool]
    issued_at: Mapped[datetime]
    revoked_at: Mapped[datetime | None]


class ChangeRow(SharedTable):
    __tablename__ = "changes"

    id: Mapped[int] = mapped_column(primary_key=True)
    at: Mapped[datetime]
    key_id: Mapped[str]
    role: Mapped[str]
    owner: Mapped[str]
    action: Mapped[str]
    path: Mapped[str]
    detail: Mapped[str]


class AnswerRow(SharedTable):
    """The first answer to a request that carried an Idempotency-Key."""

    __tablename__ = "answers"

    role: Mapped[str] = mapped_column(primary_key=True)
    owner: Mapped[str] = mapped_column(primary_key=True)
    idempotency_key: Mapped[str] = mapped_column(primary_key=True)
    request_digest: Mapped[str]
    body: Mapped[bytes | None]
    """Null where the answer held a secret."""
    at: Mapped[datetime] = mapped_column(index=True)


class EndpointRow(SharedTable):
    """Another party that pushes to us or that we push to."""

    __tablename__ = "endpoints"

    name: Mapped[str] = mapped_column(primary_key=True)
    url: Mapped[str | None]
    signing_secret: Mapped[str]
    bearer_key: Mapped[str | None]
    retired_secrets: Mapped[list[Any] | None]
    """Newest first, each with the time until which it signs too."""
    paused_until: Mapped[datetime | None]
    """The receiver has asked for a rest."""


class MessageRow(SharedTable):
    """A push, kept until it is delivered."""

    __tablename__ = "outbox"
    __table_args__ = (Index(None, "state", "endpoint", "due_at"),)

    id: Mapped[int] = mapped_column(primary_key=True)
    webhook_id: Mapped[str] = mapped_column(unique=True)
    endpoint: Mapped[str]
    path: Mapped[str]
    subject: Mapped[str]
    body: Mapped[bytes]
    state: Mapped[str]
    queued_at: Mapped[datetime]
    due_at: Mapped[datetime]
    attempts: Mapped[int]
    last_error: Mapped[str]


class JournalRow(SharedTable):
    """One booking. Its name is unique in its interval, so nothing is booked twice."""

    __tablename__ = "journals"

    interval: Mapped[datetime] = mapped_column(primary_key=True)
    name: Mapped[str] = mapped_column(primary_key=True)
    booked_at: Mapped[datetime]
    carried: Mapped[list[Any] | None]
    """The remainders with which it was rounded, for a replay."""


class EntryRow(SharedTable):
    """Never updated or deleted: a correction is another entry."""

    __tablename__ = "entries"
    __table_args__ = (
        ForeignKeyConstraint(["interval", "journal"], ["journals.interval", "journals.name"]),
        Index(None, "interval", "journal"),
        Index(None, "account", "interval"),
    )

    id: Mapped[int] = mapped_column(primary_key=True)
    interval: Mapped[datetime]
    journal: Mapped[str]
    account: Mapped[str]
    kind: Mapped[str]
    subject: Mapped[str]
    mw: Mapped[float | None]
    price: Mapped[float | None]
    cents: Mapped[int]
    note: Mapped[str | None]


class RemainderRow(SharedTable):
    """What rounding has left over in one book, as lists of [account, subject, dollars]."""

    __tablename__ = "remainders"

    book: Mapped[str] = mapped_column(primary_key=True)
    interval: Mapped[datetime] = mapped_column(primary_key=True)
    owed: Mapped[list[Any]]
    """From all journals of this interval and of earlier ones."""
    late: Mapped[list[Any]]
    """In a book's last row: the part of `owed` that comes from late journals."""
