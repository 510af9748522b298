"""One database, SQLite or PostgreSQL, with the same two kinds of transaction on both."""

import logging
import sqlite3
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Self

from sqlalchemy import URL, Engine, create_engine, event, make_url
from sqlalchemy.exc import ArgumentError, DBAPIError, OperationalError
from sqlalchemy.exc import TimeoutError as PoolTimeoutError
from sqlalchemy.orm import Session

from gridseam.contracts.problems import UnavailableError
from gridseam.errors import InputError
from gridseam.service.settings import ServiceSettings

log = logging.getLogger(__name__)

PATIENCE_SECONDS = 120
_FILE = "market.sqlite"
_WRITERS_LOCK = int.from_bytes(b"gridseam", "big")


class Database:
    """Writers take turns, also across replicas, so what a writer has checked stays true.

    That is what makes an offer either early or late, and an interval clear once. Keep writes
    short: read, solve outside any transaction, then write.
    """

    def __init__(self, url: URL) -> None:
        self._is_sqlite = url.get_backend_name() == "sqlite"
        self._engine = _sqlite(url) if self._is_sqlite else _postgresql(url)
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
        snapshot = "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ READ ONLY"
        with self._session("BEGIN" if self._is_sqlite else snapshot) as db:
            yield db

    @contextmanager
    def write(self) -> Iterator[Session]:
        """Durable once the block ends, and undone if it raises. Do not nest it."""
        lock = f"SELECT pg_advisory_xact_lock({_WRITERS_LOCK})"
        if not self._turn.acquire(timeout=PATIENCE_SECONDS):
            raise UnavailableError("the database is busy")
        try:
            with self._session("BEGIN IMMEDIATE" if self._is_sqlite else lock) as db:
                yield db
                db.commit()
        finally:
            self._turn.release()
        for mark in self.on_commit.keys() & db.info.keys():
            self.on_commit[mark]()

    def close(self) -> None:
        self._engine.dispose()

    @contextmanager
    def _session(self, opening: str) -> Iterator[Session]:
        try:
            with Session(self._engine, expire_on_commit=False) as db:
                db.connection().exec_driver_sql(opening)
                yield db
        except (DBAPIError, PoolTimeoutError) as error:
            lost = getattr(error, "connection_invalidated", False)
            if lost or isinstance(error, OperationalError | PoolTimeoutError):
                log.error("the database failed: %s", getattr(error, "orig", error))
                raise UnavailableError("the database cannot be reached") from error
            raise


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
    # A replica that vanishes in a transaction must not keep the writers' lock for ever.
    options = f"-c idle_in_transaction_session_timeout={PATIENCE_SECONDS}s"
    arguments = {"connect_timeout": 5, "options": f"{options} {url.query.get('options', '')}"}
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
