"""The VTN's part in a DSO's application."""

from datetime import UTC, datetime

from fastapi import FastAPI
from sqlalchemy import delete

from gridseam_dso.api.openadr import auth, market, own
from gridseam_dso.api.openadr.calls import Turns
from gridseam_dso.openadr.reports import KEPT
from gridseam_dso.store.ven_tables import ReportRow, TokenRow

ROUTERS = market.polled, market.router, own.router, auth.router
"""The first goes before all of the DSO's: routes are tried in turn, and polls are many."""


def start(app: FastAPI) -> None:
    def tidy() -> None:
        with app.state.service.database.write() as db:
            db.execute(delete(ReportRow).where(ReportRow.modified_at < datetime.now(UTC) - KEPT))
            db.execute(delete(TokenRow).where(TokenRow.expires_at < datetime.now(UTC)))

    app.state.turns = Turns()
    app.state.service.every("openadr_tidying", tidy, seconds=600)
