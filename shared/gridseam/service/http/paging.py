"""Paged lists. A cursor holds the last row's sort key, so new rows never shift a page."""

import base64
import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Annotated, Any, TypeVar

from fastapi import Depends, Query
from pydantic import Field, TypeAdapter
from sqlalchemy import Integer, Select, literal, tuple_
from sqlalchemy.orm import QueryableAttribute, Session

from gridseam.contracts.fields import Page, Time
from gridseam.errors import InputError
from gridseam.service.storage.columns import UtcTime

MAX_PAGE = 10_000

Item = TypeVar("Item")
Source = TypeVar("Source")

_TIME: TypeAdapter[datetime] = TypeAdapter(Time)
_WHOLE: TypeAdapter[int] = TypeAdapter(Annotated[int, Field(strict=True, ge=0, lt=2**62)])
_TEXT: TypeAdapter[str] = TypeAdapter(Annotated[str, Field(pattern=r"^[^\x00]*$")])


@dataclass(frozen=True)
class PageRequest:
    limit: int = 100
    after: str | None = None

    def of_query(
        self,
        db: Session,
        query: "Select[*tuple[Any, ...]]",
        order: Sequence[QueryableAttribute[Any]],
        convert: Callable[[Any], Item],
        descending: bool = False,
    ) -> Page[Item]:
        """`order` identifies a row. `convert` gets what is selected: one thing, or a tuple."""
        if self.after is not None:
            values = self._cursor([_reader(column) for column in order])
            last = tuple_(*(literal(v, c.type) for v, c in zip(values, order, strict=True)))
            query = query.where(tuple_(*order) < last if descending else tuple_(*order) > last)
        query = query.order_by(*(column.desc() if descending else column for column in order))
        rows = db.execute(query.add_columns(*order).limit(self.limit + 1)).all()
        width = len(order)
        selected = [row[:-width] for row in rows[: self.limit]]
        return Page(
            items=[convert(row[0] if len(row) == 1 else row) for row in selected],
            next=_encode(rows[-2][-width:]) if len(rows) > self.limit else None,
        )

    def of_sequence(self, whole: Sequence[Source], convert: Callable[[Source], Item]) -> Page[Item]:
        """For lists that no longer change, such as an interval's prices."""
        first = 0 if self.after is None else self._cursor([_WHOLE])[0]
        end = first + self.limit
        return Page(
            items=[convert(item) for item in whole[first:end]],
            next=_encode([end]) if end < len(whole) else None,
        )

    def _cursor(self, readers: Sequence[TypeAdapter[Any]]) -> list[Any]:
        try:
            values = json.loads(base64.urlsafe_b64decode(f"{self.after}=="))
            return [r.validate_python(value) for r, value in zip(readers, values, strict=True)]
        except (ValueError, TypeError, RecursionError):
            raise InputError.at("after", "must be the `next` of the page before") from None


async def _page_request(
    limit: Annotated[int, Query(ge=1, le=MAX_PAGE)] = 100,
    after: Annotated[
        str | None, Query(max_length=4000, description="The `next` of the page before.")
    ] = None,
) -> PageRequest:
    return PageRequest(limit, after)


Paging = Annotated[PageRequest, Depends(_page_request)]


def _reader(column: QueryableAttribute[Any]) -> TypeAdapter[Any]:
    if isinstance(column.type, UtcTime):
        return _TIME
    return _WHOLE if isinstance(column.type, Integer) else _TEXT


def _encode(values: Sequence[Any]) -> str:
    text = json.dumps(list(values), default=datetime.isoformat)
    return base64.urlsafe_b64encode(text.encode()).decode().rstrip("=")
