"""Parameters that many routes take, each with its OpenAPI example."""

from dataclasses import dataclass
from datetime import datetime
from typing import Annotated, Any

from fastapi import Depends, Path, Query, Request
from sqlalchemy import ColumnElement, and_, true
from sqlalchemy.orm import QueryableAttribute

from gridseam.contracts.fields import EXAMPLE_INTERVAL, Time
from gridseam.errors import InputError


async def _start(
    request: Request,
    start: Annotated[Time, Path(description="The interval's start.", examples=[EXAMPLE_INTERVAL])],
) -> datetime:
    checked: datetime = request.app.state.service.schedule.intervals.start(start, "start")
    return checked


Start = Annotated[datetime, Depends(_start)]
"""`{start}` in a path, refused unless an interval starts then."""


@dataclass(frozen=True)
class TimeSpan:
    start: datetime | None = None
    end: datetime | None = None

    def holds(self, column: QueryableAttribute[datetime]) -> ColumnElement[bool]:
        return and_(
            true() if self.start is None else column >= self.start,
            true() if self.end is None else column < self.end,
        )


async def _period(
    start: Annotated[Time | None, Query(description="From this time on.")] = None,
    end: Annotated[Time | None, Query(description="Up to, and not including, this time.")] = None,
) -> TimeSpan:
    if start and end and end < start:
        raise InputError.at("end", "must not lie before start")
    return TimeSpan(start, end)


Period = Annotated[TimeSpan, Depends(_period)]


def file_body(description: str, example: str) -> dict[str, Any]:
    """The `openapi_extra` of a route whose whole body is a file, whatever its content type."""
    content = {"schema": {"type": "string", "format": "binary"}, "example": example}
    body = {"required": True, "description": description}
    return {"requestBody": body | {"content": {"application/octet-stream": content}}}
