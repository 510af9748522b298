"""The double-entry ledger. Entries are only ever added, in journals that sum to zero.

A participant's account has its name. A service's own accounts start with "@".
"""

from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from decimal import Decimal

from sqlalchemy import ColumnElement, func, insert, select
from sqlalchemy.orm import Session

from gridseam.money import Entry, from_cents, require_balanced, to_cents
from gridseam.service.tables import EntryRow, JournalRow


def post(db: Session, interval: datetime, journals: Mapping[str, Sequence[Entry]]) -> None:
    """Book journals by name. The database itself refuses a name that the interval already has."""
    for entries in journals.values():
        require_balanced(entries)
    now = datetime.now(UTC)
    heads = [{"interval": interval, "name": name, "booked_at": now} for name in journals]
    lines = [
        {
            "interval": interval,
            "journal": name,
            "account": entry.account,
            "kind": entry.kind,
            "subject": entry.subject,
            "mw": entry.mw,
            "price": entry.price,
            "cents": to_cents(entry.amount),
        }
        for name, entries in journals.items()
        for entry in entries
    ]
    for table, rows in (JournalRow, heads), (EntryRow, lines):
        if rows:
            db.connection().execute(insert(table), rows)


def journal_names(db: Session, interval: datetime) -> set[str]:
    return set(db.scalars(select(JournalRow.name).where(JournalRow.interval == interval)))


def entries(db: Session, interval: datetime, *which: ColumnElement[bool]) -> list[Entry]:
    """An interval's entries as they were booked. `which` are conditions on `EntryRow`."""
    query = select(EntryRow).where(EntryRow.interval == interval, *which).order_by(EntryRow.id)
    return [
        Entry(row.account, row.kind, from_cents(row.cents), row.subject, row.mw, row.price)
        for row in db.scalars(query)
    ]


def balance(db: Session, *which: ColumnElement[bool]) -> Decimal:
    return from_cents(int(db.scalar(select(func.sum(EntryRow.cents)).where(*which)) or 0))
