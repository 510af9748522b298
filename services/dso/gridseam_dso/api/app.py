"""The DSO's application."""

from fastapi import FastAPI
from sqlalchemy.orm import Session

from gridseam.service.http.app import build_app
from gridseam.service.runtime.service import Service
from gridseam.web.routes import mount
from gridseam_dso.api import (
    aggregators,
    days,
    feeders,
    intervals,
    iso,
    offer_intake,
    outside,
    prices,
    readings,
)
from gridseam_dso.api.openadr import vtn
from gridseam_dso.api.policy import POLICY
from gridseam_dso.operation.market import Market
from gridseam_dso.settings import DsoSettings
from gridseam_dso.store.tables import AGGREGATOR, SCHEMA, AggregatorRow
from gridseam_dso.web import CONSOLE


def create_app(settings: DsoSettings) -> FastAPI:
    service = Service(settings, SCHEMA, {AGGREGATOR: _is_aggregator})
    parts = outside, iso, feeders, aggregators, offer_intake, intervals, days, prices, readings
    polled, *rest = vtn.ROUTERS
    routers = [polled, *(part.router for part in parts), *rest]
    app = build_app(service, "gridseam DSO", routers, POLICY)
    app.state.market = Market(service, settings)
    vtn.start(app)
    mount(app, CONSOLE)
    return app


def _is_aggregator(db: Session, name: str) -> bool:
    return db.get(AggregatorRow, name) is not None
