"""What the DSO's routes take beside the shared parameters."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from typing import Annotated

from fastapi import Depends, Path, Query
from sqlalchemy import ColumnElement, select, true
from sqlalchemy.orm import QueryableAttribute, Session

from gridseam.contracts.fields import Label, Name
from gridseam.contracts.problems import LateError
from gridseam.files.periods import late_faults
from gridseam.intervals import STANDING
from gridseam.service.http.calls import Answer, Call, RouteCall
from gridseam_dso.operation.market import Market
from gridseam_dso.store.intervals import require_open
from gridseam_dso.store.tables import IntervalRow

FeederName = Annotated[Name, Path(examples=["north"])]
OnFeeder = Annotated[Name | None, Query(description="Only on this feeder.")]
Search = Annotated[Label | None, Query(description="Only resources with this in their name.")]
Replace = Annotated[
    bool,
    Query(description="Reset all that is left out. Otherwise settings of later releases are kept."),
]
ResourceName = Annotated[Label, Query(examples=["DDG1"])]


@dataclass(frozen=True)
class MarketCall(RouteCall):
    market: Market

    def change_inputs(
        self, change: Callable[[Session], Answer], interval: datetime = STANDING
    ) -> Answer:
        """A write that comes wholly before a gate, or does not touch that gate's interval."""

        def before_gate(db: Session) -> Answer:
            if interval == STANDING:
                self.market.close_due(db)
            else:
                require_open(db, self.service.schedule, interval)
            return change(db)

        return self.write(before_gate)

    def change_intervals(
        self, change: Callable[[Session], Answer], places: dict[datetime, str]
    ) -> Answer:
        """The same for many intervals, each with the place to name if it is late."""

        def before_gates(db: Session) -> Answer:
            starts, schedule = places.keys() - {STANDING}, self.service.schedule
            since = select(IntervalRow.start).where(IntervalRow.start >= min(places))
            closed = set(db.scalars(since)) if starts else set()
            if late := [start for start in starts if start in closed or schedule.is_closed(start)]:
                raise LateError(*late_faults(late, places))
            return change(db)

        return self.change_inputs(before_gates)


async def _market_call(call: Call) -> MarketCall:
    return MarketCall(call.service, call.request, call.body, call.request.app.state.market)


DsoCall = Annotated[MarketCall, Depends(_market_call)]


def matching(column: QueryableAttribute[str], wanted: str | None) -> ColumnElement[bool]:
    """For a filter that the caller may leave out."""
    return true() if wanted is None else column == wanted


def containing(column: QueryableAttribute[str], text: str | None) -> ColumnElement[bool]:
    """For a search that the caller may leave out."""
    if text is None:
        return true()
    return column.icontains(text, autoescape=True)
