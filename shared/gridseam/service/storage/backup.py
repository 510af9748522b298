"""Backups. One is an SQLite file, whichever database it came from or goes back to."""

import shutil
import tempfile
from contextlib import closing
from pathlib import Path

from sqlalchemy import func, insert, inspect, select
from sqlalchemy.exc import DatabaseError
from sqlalchemy.orm import Session

from gridseam.contracts.problems import UnavailableError
from gridseam.errors import InputError
from gridseam.service.storage.database import Database
from gridseam.service.storage.migrations import Schema, migrate

_BATCH_ROWS = 200
"""Few, because one row may hold a whole network."""


def back_up(database: Database, schema: Schema, path: Path) -> None:
    """Copy one consistent snapshot, while the service runs if it likes."""
    if path.exists():
        raise InputError.at(str(path), "already exists, and a backup never overwrites")
    try:
        with database.read() as source, tempfile.TemporaryDirectory(dir=path.parent) as folder:
            draft = Path(folder) / "backup.sqlite"
            with closing(Database.in_file(draft)) as copy:
                migrate(copy, schema)
                with copy.write() as target:
                    _copy(source, target, schema)
            draft.replace(path)
    except OSError as error:
        raise InputError.at(str(path), f"cannot be written: {error.strerror}") from None


def restore(database: Database, schema: Schema, path: Path) -> None:
    """Fill an empty database. A backup from an earlier release is migrated on the way."""
    with tempfile.TemporaryDirectory() as folder, closing(_opened(path, folder, schema)) as backup:
        migrate(database, schema)
        with backup.read() as source, database.write() as target:
            if any(target.execute(select(table).limit(1)).first() for table in schema.tables):
                raise InputError.at("the database", "is in use; restore into a new, empty one")
            _copy(source, target, schema)
            _continue_numbering(target, schema)


def _opened(path: Path, folder: str, schema: Schema) -> Database:
    try:
        backup = Database.in_file(Path(shutil.copyfile(path, Path(folder) / "backup.sqlite")))
    except OSError as error:
        raise InputError.at(str(path), f"cannot be read: {error.strerror}") from None
    try:
        with backup.read() as db:
            sound = db.connection().exec_driver_sql("PRAGMA quick_check").scalar() == "ok"
            sound = sound and inspect(db.connection()).has_table("alembic_version")
    except (DatabaseError, UnavailableError):
        sound = False
    if not sound:
        backup.close()
        raise InputError.at(str(path), "is not a gridseam backup, or is damaged")
    try:
        migrate(backup, schema)
    except InputError as error:
        backup.close()
        raise error.within(str(path)) from None
    return backup


def _copy(source: Session, target: Session, schema: Schema) -> None:
    for table in schema.tables:
        rows = source.execute(select(table), execution_options={"yield_per": _BATCH_ROWS})
        for batch in rows.mappings().partitions():
            target.execute(insert(table), [dict(row) for row in batch])


def _continue_numbering(db: Session, schema: Schema) -> None:
    """PostgreSQL's sequences do not notice rows that came with their own numbers."""
    if db.get_bind().dialect.name != "postgresql":
        return
    for table in schema.tables:
        if (column := table.autoincrement_column) is not None:
            sequence = func.pg_get_serial_sequence(table.name, column.name)
            db.execute(select(func.setval(sequence, func.max(column))))
