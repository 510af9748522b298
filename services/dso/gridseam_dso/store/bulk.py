"""Many rows in one round trip, in SQL that SQLite and PostgreSQL both take."""

from collections.abc import Mapping, Sequence
from typing import Any

from sqlalchemy import Row, bindparam, delete, insert, update
from sqlalchemy.orm import Session

from gridseam_dso.store.tables import Table

Values = Mapping[str, Any]
Found = Row[*tuple[Any, ...]]
"""A row's plain columns. Thousands of these load far faster than as many objects."""


def insert_rows(db: Session, table: type[Table], rows: Sequence[Values]) -> None:
    if rows:
        db.connection().execute(insert(table), rows)


def delete_rows(db: Session, table: type[Table], keys: Sequence[Values]) -> None:
    """Rows that match any of `keys`, which all name the same columns."""
    if keys:
        which = (table.__table__.c[name] == bindparam(name) for name in keys[0])
        db.connection().execute(delete(table).where(*which), keys)


def replace_rows(db: Session, table: type[Table], rows: Sequence[Values]) -> None:
    """Writers take turns, so nothing can come between the two statements."""
    key = [column.name for column in table.__table__.primary_key]
    delete_rows(db, table, [{name: row[name] for name in key} for row in rows])
    insert_rows(db, table, rows)


def update_rows(db: Session, table: type[Table], rows: Sequence[Values]) -> None:
    """Each row gives its primary key and the same new values. One that is not there is skipped."""
    if rows:
        key = list(table.__table__.primary_key)
        statement = update(table).where(*(c == bindparam(f"key_{c.name}") for c in key))
        renamed = {column.name: f"key_{column.name}" for column in key}
        values = [{renamed.get(name, name): value for name, value in row.items()} for row in rows]
        db.connection().execute(statement, values)
