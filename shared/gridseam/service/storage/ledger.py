"""The double-entry ledger. Entries are only ever added, in journals that sum to zero.

A participant's account has its name. A service's own accounts start with "@".

Journals come with exact amounts and are booked in whole cents. Those of one *book*, such as a
feeder, carry their remainders from one to the next. Up to the end of any interval, an account is
less than a cent from its exact sum in a book, and so over any period less than two.
The day-ahead market is booked before its time, and so keeps books of its own.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from decimal import Decimal
from typing import Any
from uuid import uuid4

from sqlalchemy import ColumnElement, func, insert, select, true
from sqlalchemy.orm import Session

from gridseam.contracts.statements import MarketName
from gridseam.money import (
    CENT,
    ZERO,
    Entry,
    Remainders,
    carry,
    evening_out,
    from_cents,
    in_cents,
    require_balanced,
    to_cents,
)
from gridseam.service.storage.tables import EntryRow, JournalRow, RemainderRow

DAY_AHEAD = "@day-ahead/"
"""Starts the name of every journal and book of the day-ahead market. No party's name can."""


@dataclass(frozen=True)
class Journal:
    interval: datetime
    name: str
    """The database itself refuses a name that the interval already has."""
    entries: Sequence[Entry]
    book: str = ""
    carried: Remainders | None = None
    """Filled in when it is rounded."""


def day_ahead(hour: datetime, name: str, entries: Sequence[Entry], book: str = "") -> Journal:
    """A journal of the day-ahead market, for `post_all`. Its entries are for a whole hour."""
    return Journal(hour, DAY_AHEAD + name, entries, DAY_AHEAD + book)


def market_of(journal: str) -> MarketName:
    return "day-ahead" if journal.startswith(DAY_AHEAD) else "real-time"


def in_market(market: MarketName | None) -> ColumnElement[bool]:
    """A condition on `EntryRow`. None admits both markets."""
    ahead = EntryRow.journal.startswith(DAY_AHEAD)
    return true() if market is None else ahead if market == "day-ahead" else ~ahead


def post(
    db: Session, interval: datetime, journals: Mapping[str, Sequence[Entry]], book: str = ""
) -> dict[str, Sequence[Entry]]:
    """Book one interval's journals by name. Returns their entries as booked."""
    booked = post_all(db, [Journal(interval, name, each, book) for name, each in journals.items()])
    return {journal.name: journal.entries for journal in booked if journal.name in journals}


def post_all(db: Session, journals: Iterable[Journal]) -> list[Journal]:
    """Book journals of any intervals and books. Each book's later intervals are gone over once."""
    booked, books = [], defaultdict(list)
    for journal in journals:
        require_balanced(journal.entries)
        if any(entry.amount % CENT for entry in journal.entries):
            books[journal.book].append(journal)
        else:
            booked.append(journal)
    for book, own in books.items():
        booked += _rounded(db, book, own)
    _insert(db, booked)
    return booked


def carried_into(db: Session, interval: datetime, name: str) -> Remainders:
    """With these, `in_cents` rounds a journal's exact entries again as they were booked."""
    row = db.get(JournalRow, (interval, name))
    return _unpacked(row.carried or []) if row else {}


def _rounded(db: Session, book: str, journals: Sequence[Journal]) -> list[Journal]:
    """A book's journals in cents, and any that even out the intervals which they come before.

    A journal is *late* if the book has already passed its interval, as with a meter reading. Late
    journals carry a remainder of their own. Each then shifts the later intervals by so little
    that these seldom need evening out.
    """
    due = defaultdict(list)
    for journal in journals:
        due[journal.interval].append(journal)
    query = select(RemainderRow).filter_by(book=book).order_by(RemainderRow.interval.desc())
    rows = {row.interval: row for row in db.scalars(query.where(RemainderRow.interval >= min(due)))}
    before = db.scalar(query.where(RemainderRow.interval < min(due)).limit(1))
    last = rows[max(rows)] if rows else before
    stored = _unpacked(before.owed) if before else {}
    late = _unpacked(last.late) if last else {}
    shift: Remainders = {}
    booked = []
    for interval in sorted(rows.keys() | due.keys()):
        if (row := rows.get(interval)) is None:
            db.add(row := RemainderRow(book=book, interval=interval, late=[]))
        else:
            stored = _unpacked(row.owed)
        is_late = last is not None and interval < last.interval
        for journal in due[interval]:
            carried = late if is_late else _sum(_sum(stored, shift), late, -1)
            cents = in_cents(journal.entries, carried)
            booked.append(replace(journal, entries=cents, carried=carried))
            shift = carry(shift, journal.entries, cents)
            late = carry(late, journal.entries, cents) if is_late else late
        if moves := evening_out(_sum(stored, shift)):
            market = DAY_AHEAD if book.startswith(DAY_AHEAD) else ""
            moves = [replace(move, subject=book.removeprefix(market)) for move in moves]
            booked.append(Journal(interval, f"{market}@rounding {uuid4().hex[:12]}", moves, book))
            shift, late = carry(shift, [], moves), carry(late, [], moves)
        row.owed, row.late = _packed(_sum(stored, shift)), _packed(late)
    return booked


def _sum(first: Remainders, second: Remainders, sign: int = 1) -> Remainders:
    sums = {key: first.get(key, ZERO) + sign * second.get(key, ZERO) for key in {*first, *second}}
    return {holder: amount for holder, amount in sums.items() if amount}


def _packed(remainders: Remainders) -> list[Any]:
    return [[*holder, str(amount)] for holder, amount in sorted(remainders.items())]


def _unpacked(rows: list[Any]) -> Remainders:
    return {(account, subject): Decimal(amount) for account, subject, amount in rows}


def _insert(db: Session, journals: Sequence[Journal]) -> None:
    now = datetime.now(UTC)
    heads = [
        {
            "interval": journal.interval,
            "name": journal.name,
            "booked_at": now,
            "carried": _packed(journal.carried) if journal.carried else None,
        }
        for journal in journals
    ]
    lines = [
        {
            "interval": journal.interval,
            "journal": journal.name,
            "account": entry.account,
            "kind": entry.kind,
            "subject": entry.subject,
            "mw": entry.mw,
            "price": entry.price,
            "cents": to_cents(entry.amount),
            "note": entry.note or None,
        }
        for journal in journals
        for entry in journal.entries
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
