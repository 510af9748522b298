"""What the ISO's routes take beside the shared parameters."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated

from fastapi import Depends
from sqlalchemy import ColumnElement, true
from sqlalchemy.orm import QueryableAttribute, Session

from gridseam.contracts.fields import Count
from gridseam.service.delivery import outbox
from gridseam.service.http.calls import Answer, Call, RouteCall
from gridseam_iso.operation.market import Market
from gridseam_iso.store.tables import IsoTable


@dataclass(frozen=True)
class MarketCall(RouteCall):
    market: Market

    def change_inputs(self, change: Callable[[Session], Answer]) -> Answer:
        """A write that cannot reach back into an interval whose gate the clock has passed."""

        def after_gates(db: Session) -> Answer:
            self.market.gates.close_due(db)
            self.market.days.gates.close_due(db)
            return change(db)

        return self.write(after_gates)

    def verify_signature(self) -> None:
        """A DSO's request need not carry one, but any that it carries must be right."""
        if "webhook-signature" in self.request.headers:
            with self.read() as db:
                outbox.verify(db, self.caller.owner, self.body, self.request.headers)

    def remove(self, table: type[IsoTable], key: object) -> Count:
        """Removing what is not there is no error, so that a resend does no harm."""

        def delete(db: Session) -> Count:
            if (row := db.get(table, key)) is not None:
                db.delete(row)
            return Count(count=int(row is not None))

        return self.change_inputs(delete)

    def owns(self, owner: QueryableAttribute[str]) -> ColumnElement[bool]:
        """Confines a query to the caller's records, unless that is the operator."""
        return true() if self.party is None else owner == self.party


async def _market_call(call: Call) -> MarketCall:
    return MarketCall(call.service, call.request, call.body, call.request.app.state.market)


IsoCall = Annotated[MarketCall, Depends(_market_call)]
