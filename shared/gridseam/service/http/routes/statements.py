"""Reading the ledger: an account's statement, and for the operator the whole."""

from collections.abc import Iterator
from datetime import datetime
from typing import Annotated

from fastapi import Depends, Path, Query
from sqlalchemy import ColumnElement, func, select
from sqlalchemy.orm import Session

from gridseam.contracts.fields import Label, Page
from gridseam.contracts.problems import NotFoundError
from gridseam.contracts.statements import Balance, MarketName, Statement, StatementLine
from gridseam.money import from_cents
from gridseam.service.http.access import api_router
from gridseam.service.http.calls import Call
from gridseam.service.http.downloads import CsvResponse, csv_download
from gridseam.service.http.paging import MAX_PAGE, PageRequest, Paging
from gridseam.service.http.parameters import Period
from gridseam.service.storage import ledger
from gridseam.service.storage.tables import EntryRow, JournalRow

router = api_router("settlement")

Account = Annotated[
    Label,
    Path(description="A party's name, or one of the service's own accounts.", examples=["acme"]),
]


async def _scope(
    period: Period,
    market: Annotated[MarketName | None, Query(description="By default, both.")] = None,
) -> ColumnElement[bool]:
    return period.holds(EntryRow.interval) & ledger.in_market(market)


Scope = Annotated[ColumnElement[bool], Depends(_scope)]


@router.get("/statements/{account}")
def show_statement(call: Call, account: Account, scope: Scope, paging: Paging) -> Statement:
    """An account's entries for the intervals that start in a period, and their total."""
    _require_readable(call, account)
    which = (EntryRow.account == account) & scope
    with call.read() as db:
        lines, total = _lines(db, paging, which), ledger.balance(db, which)
    return Statement(account=account, total=total, items=lines.items, next=lines.next)


@router.get("/statements/{account}/csv", response_class=CsvResponse)
def export_statement(call: Call, account: Account, scope: Scope) -> CsvResponse:
    """The same entries, all in one file."""
    _require_readable(call, account)
    which = (EntryRow.account == account) & scope

    def batches() -> Iterator[list[list[object]]]:
        paging: PageRequest | None = PageRequest(MAX_PAGE)
        while paging is not None:
            with call.read() as db:
                page = _lines(db, paging, which)
            yield [list(vars(line).values()) for line in page.items]
            paging = PageRequest(MAX_PAGE, page.next) if page.next else None

    return csv_download("statement.csv", list(StatementLine.model_fields), batches())


@router.get("/ledger/entries")
def list_entries(call: Call, scope: Scope, paging: Paging) -> Page[StatementLine]:
    """Every account's entries for the intervals that start in a period."""
    with call.read() as db:
        return _lines(db, paging, scope)


@router.get("/ledger/balances")
def list_balances(call: Call, scope: Scope, paging: Paging) -> Page[Balance]:
    """Each account's total over a period. Together they are zero."""
    query = select(EntryRow.account, func.sum(EntryRow.cents)).group_by(EntryRow.account)
    with call.read() as db:
        return paging.of_query(
            db,
            query.where(scope),
            [EntryRow.account],
            lambda row: Balance(account=row[0], amount=from_cents(int(row[1]))),
        )


def _require_readable(call: Call, account: str) -> None:
    """A misspelt name must not pass for an account with nothing in it."""
    call.require_owner(account)
    with call.read() as db:
        if account.startswith("@") or any(has(db, account) for has in call.service.roles.values()):
            return
        if db.scalar(select(EntryRow.id).where(EntryRow.account == account).limit(1)) is None:
            raise NotFoundError(f"there is no account {account!r}")


def _lines(db: Session, paging: PageRequest, which: ColumnElement[bool]) -> Page[StatementLine]:
    query = select(EntryRow, JournalRow.booked_at).join(JournalRow).where(which)
    return paging.of_query(db, query, [EntryRow.interval, EntryRow.id], _line)


def _line(found: tuple[EntryRow, datetime]) -> StatementLine:
    row, booked_at = found
    return StatementLine(
        id=row.id,
        interval=row.interval,
        journal=row.journal,
        account=row.account,
        kind=row.kind,
        subject=row.subject,
        mw=row.mw,
        price=row.price,
        amount=from_cents(row.cents),
        booked_at=booked_at,
        note=row.note or "",
        market=ledger.market_of(row.journal),
    )
