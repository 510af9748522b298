"""One database, SQLite or PostgreSQL, with the same two kinds of transaction on both."""

import logging
import secrets
import shutil
import sqlite3
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Self

from sqlalchemy import URL, Engine, create_engine, delete, event, make_url, select
from sqlalchemy.exc import ArgumentError, DBAPIError, OperationalError
from sqlalchemy.exc import TimeoutError as PoolTimeoutError
from sqlalchemy.orm import Session

from gridseam.contracts.problems import UnavailableError
from gridseam.errors import InputError
from gridseam.service.settings import ServiceSettings
from gridseam.service.storage.tables import AnswerRow, KeyRow

log = logging.getLogger(__name__)

PATIENCE_SECONDS = 120
_FILE = "market.sqlite"
_WRITERS_LOCK = int.from_bytes(b"gridseam", "big")
_LEAST_FREE_BYTES = 2**20

# Each PostgreSQL transaction sets what it relies on, whatever the server's defaults are. Nothing
# is set for a whole connection, because PgBouncer hands connections round.
_SET_UP = (
    "SET LOCAL DateStyle = ISO; SET LOCAL extra_float_digits = 3;"
    # A replica that vanishes in a transaction must not keep the writers' lock for ever.
    f"SET LOCAL idle_in_transaction_session_timeout = '{PATIENCE_SECONDS}s'"
)
_BEGIN_READ = f"SET TRANSACTION ISOLATION LEVEL REPEATABLE READ READ ONLY; {_SET_UP}"
# At a stricter level the snapshot would date from before the wait for the lock, and a writer
# would not see what the one before it wrote.
_BEGIN_WRITE = (
    f"SET TRANSACTION ISOLATION LEVEL READ COMMITTED; {_SET_UP};"
    "SELECT set_config('synchronous_commit', 'on', true)"
    " WHERE current_setting('synchronous_commit') = 'off';"
    f"SELECT pg_advisory_xact_lock({_WRITERS_LOCK})"
)

DISK_FULL = "the database's disk is full"
_READ_ONLY = "the database is read-only"
_NO_RIGHTS = (
    "the database's role may not create or use its tables; as an administrator, run"
    " ALTER DATABASE name OWNER TO role, or GRANT USAGE, CREATE ON SCHEMA public TO role."
    " Tables that exist must belong to the role"
)
_CANNOT_WRITE = {
    "SQLITE_FULL": DISK_FULL,
    "SQLITE_IOERR": "the database's disk is full, over its quota or failing",
    "SQLITE_READONLY": _READ_ONLY,
    "53100": DISK_FULL,
    "25006": _READ_ONLY,
    "42501": _NO_RIGHTS,
    "3F000": _NO_RIGHTS,
}
"""By SQLite's primary result code, or PostgreSQL's SQLSTATE."""
_UNTRANSLATABLE = "22P05"


class Database:
    """Writers take turns, also across replicas, so what a writer has checked stays true.

    That is what makes an offer either early or late, and an interval clear once. Keep writes
    short: read, solve outside any transaction, then write.
    """

    def __init__(self, url: URL) -> None:
        self._is_sqlite = url.get_backend_name() == "sqlite"
        self._engine = _sqlite(url) if self._is_sqlite else _postgresql(url)
        self._folder = Path(url.database or "").parent if self._is_sqlite else None
        self._write_failed = False
        # Waiting here holds no connection, which leaves the pool to readers.
        self._turn = threading.Lock()
        self.on_commit: dict[str, Callable[[], None]] = {}
        """Called after a write that put the same key in its session's `info`."""

    @classmethod
    def of(cls, settings: ServiceSettings) -> Self:
        try:
            settings.data.mkdir(mode=0o700, parents=True, exist_ok=True)
            if settings.database_url is None:
                return cls.in_file(settings.data / _FILE)
        except OSError as error:
            raise InputError.at(str(settings.data), f"cannot hold data: {error}") from None
        return cls(_postgresql_url(settings.database_url.get_secret_value()))

    @classmethod
    def existing(cls, settings: ServiceSettings) -> Self:
        if settings.database_url is None and not (settings.data / _FILE).is_file():
            raise InputError.at(str(settings.data), "holds no service's data; check --data")
        return cls.of(settings)

    @classmethod
    def in_file(cls, path: Path) -> Self:
        if not path.exists():
            path.touch(mode=0o600)
        return cls(URL.create("sqlite", database=str(path.resolve())))

    @contextmanager
    def read(self) -> Iterator[Session]:
        """One consistent snapshot. It never waits for a writer."""
        with self._session("BEGIN" if self._is_sqlite else _BEGIN_READ) as db:
            yield db

    @contextmanager
    def write(self) -> Iterator[Session]:
        """Durable once the block ends, and undone if it raises. Do not nest it."""
        if not self._turn.acquire(timeout=PATIENCE_SECONDS):
            raise UnavailableError("the database is busy")
        try:
            with self._session("BEGIN IMMEDIATE" if self._is_sqlite else _BEGIN_WRITE) as db:
                yield db
                db.commit()
        finally:
            self._turn.release()
        for mark in self.on_commit.keys() & db.info.keys():
            self.on_commit[mark]()

    def require_ready(self) -> None:
        """Raise UnavailableError, with the cause, unless it answers and can take a write."""
        if self._folder and shutil.disk_usage(self._folder).free < _LEAST_FREE_BYTES:
            raise UnavailableError(DISK_FULL)
        with self.read() as db:
            db.execute(select(KeyRow.id).limit(1))
        if self._write_failed:
            # Only a write shows that there is room again, and a small one may fit in a gap.
            probe = {"role": "", "owner": "", "idempotency_key": secrets.token_hex(8)}
            filler = secrets.token_bytes(_LEAST_FREE_BYTES)
            with self.write() as db:
                db.add(AnswerRow(**probe, request_digest="", body=filler, at=datetime.now(UTC)))
            with self.write() as db:
                db.execute(delete(AnswerRow).filter_by(**probe))
            self._write_failed = False

    def close(self) -> None:
        self._engine.dispose()

    @contextmanager
    def _session(self, opening: str) -> Iterator[Session]:
        try:
            with Session(self._engine, expire_on_commit=False) as db:
                db.connection().exec_driver_sql(opening)
                yield db
        except (DBAPIError, PoolTimeoutError) as error:
            original = getattr(error, "orig", error)
            if (code := _code_of(original)) == _UNTRANSLATABLE:
                cause = "the database's encoding lacks a character of this; it should be UTF8"
                raise InputError.at("", cause) from error
            lost = getattr(error, "connection_invalidated", False)
            passing = lost or isinstance(error, OperationalError | PoolTimeoutError)
            if not passing and code not in _CANNOT_WRITE:
                raise
            log.error("the database failed: %s", original)
            self._write_failed |= code in _CANNOT_WRITE
            cause = _CANNOT_WRITE.get(code, "the database cannot be reached")
            raise UnavailableError(cause) from error


def _code_of(error: BaseException) -> str:
    if name := getattr(error, "sqlite_errorname", ""):
        return "_".join(name.split("_")[:2])
    return getattr(error, "sqlstate", None) or ""


def _engine(url: URL, **options: Any) -> Engine:
    return create_engine(
        url,
        pool_size=8,
        pool_use_lifo=True,  # Each connection grows caches of its own, so keep few of them in use.
        max_overflow=8,
        pool_timeout=PATIENCE_SECONDS,
        hide_parameters=True,
        **options,
    )


def _sqlite(url: URL) -> Engine:
    engine = _engine(url, connect_args={"timeout": PATIENCE_SECONDS, "isolation_level": None})

    @event.listens_for(engine, "connect")
    def configure(connection: sqlite3.Connection, _: object) -> None:
        _use_write_ahead_log(connection)
        connection.execute("PRAGMA synchronous = FULL")
        connection.execute("PRAGMA foreign_keys = ON")

    return engine


def _use_write_ahead_log(connection: sqlite3.Connection, attempts: int = 500) -> None:
    # When two replicas switch a new file at once, SQLite fails one rather than making it wait.
    try:
        connection.execute("PRAGMA journal_mode = WAL")
    except sqlite3.OperationalError as error:
        if error.sqlite_errorcode != sqlite3.SQLITE_BUSY or attempts == 0:
            raise
        time.sleep(0.02)
        _use_write_ahead_log(connection, attempts - 1)


def _postgresql(url: URL) -> Engine:
    arguments = {
        "connect_timeout": url.query.get("connect_timeout", 5),
        "client_encoding": "utf8",  # From an SQL_ASCII database, text would come as bytes.
        "prepare_threshold": None,  # A prepared statement belongs to one connection.
    }
    try:
        return _engine(url, pool_pre_ping=True, connect_args=arguments)
    except ImportError:
        cause = "PostgreSQL needs its driver: pip install 'gridseam[postgres]'"
        raise InputError.at("database_url", cause) from None


def _postgresql_url(text: str) -> URL:
    try:
        url = make_url(text)
    except (ArgumentError, ValueError):
        url = None
    if url is None or url.get_backend_name() not in ("postgres", "postgresql"):
        raise InputError.at("database_url", "must look like postgresql://USER:PASSWORD@HOST/NAME")
    return url.set(drivername="postgresql+psycopg")
