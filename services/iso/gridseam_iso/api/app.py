"""The ISO's application."""

from functools import partial

from fastapi import FastAPI

from gridseam.service.http.app import build_app
from gridseam.service.runtime.service import Service
from gridseam.web.routes import mount
from gridseam_iso.api import (
    days,
    grid,
    intervals,
    offers_and_bids,
    participants,
    prices,
    readings,
    reserves,
)
from gridseam_iso.api.policy import POLICY
from gridseam_iso.operation.market import Market
from gridseam_iso.settings import IsoSettings
from gridseam_iso.store.participants import DSO, GENERATOR, has_role
from gridseam_iso.store.tables import SCHEMA
from gridseam_iso.web import CONSOLE


def create_app(settings: IsoSettings) -> FastAPI:
    service = Service(
        settings, SCHEMA, {role: partial(has_role, role) for role in (DSO, GENERATOR)}
    )
    parts = grid, participants, offers_and_bids, intervals, days, reserves, prices, readings
    routers = [part.router for part in parts]
    app = build_app(service, "gridseam ISO", routers, POLICY)
    app.state.market = Market(service, settings)
    mount(app, CONSOLE)
    return app
