"""How the service is doing: health, metrics, its clock, and what was changed or not delivered."""

from functools import partial

from fastapi.responses import PlainTextResponse
from prometheus_client import generate_latest
from sqlalchemy import select

from gridseam.contracts.administration import Change, Clock, Delivery, Health
from gridseam.contracts.fields import Name, Page
from gridseam.service.http.access import api_router
from gridseam.service.http.calls import Call
from gridseam.service.http.paging import Paging
from gridseam.service.http.parameters import Period
from gridseam.service.storage.tables import ChangeRow, MessageRow

router = api_router("monitoring", prefix="")


@router.get("/healthz")
async def show_health() -> Health:
    """The process answers."""
    return Health()


@router.get("/readyz")
def show_readiness(call: Call) -> Health:
    """The database answers too, and has room. Otherwise 503, with the cause."""
    call.service.database.require_ready()
    return Health()


@router.get("/metrics", response_class=PlainTextResponse)
def show_metrics(call: Call) -> PlainTextResponse:
    """In Prometheus's text format."""
    text = generate_latest(call.service.metrics.registry)
    return PlainTextResponse(text, media_type="text/plain; version=0.0.4")


@router.get("/v1/clock")
async def show_clock(call: Call) -> Clock:
    """Market time, and the next gate."""
    return call.service.schedule.reading()


@router.get("/v1/changes")
def list_changes(
    call: Call, paging: Paging, period: Period, owner: Name | None = None
) -> Page[Change]:
    """Who changed what, newest first."""
    query = select(ChangeRow).where(period.holds(ChangeRow.at))
    if owner is not None:
        query = query.where(ChangeRow.owner == owner)
    convert = partial(Change.model_validate, from_attributes=True)
    with call.read() as db:
        return paging.of_query(db, query, [ChangeRow.id], convert, descending=True)


@router.get("/v1/deliveries")
def list_deliveries(call: Call, paging: Paging) -> Page[Delivery]:
    """Pushes that are waiting, were refused or have expired, newest first."""
    convert = partial(Delivery.model_validate, from_attributes=True)
    with call.read() as db:
        return paging.of_query(db, select(MessageRow), [MessageRow.id], convert, descending=True)
