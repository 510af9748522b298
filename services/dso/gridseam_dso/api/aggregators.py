"""Aggregators, their resources, and the operator's overrides."""

from datetime import timedelta
from typing import Annotated

from fastapi import Path, Query
from sqlalchemy import select, true
from sqlalchemy.orm import Session

from gridseam.contracts.administration import SigningSecret
from gridseam.contracts.dso_inputs import Override, OverrideRequest
from gridseam.contracts.dso_registry import (
    Aggregator,
    AggregatorSettings,
    AllowedCallbacks,
    RegisteredResource,
    Resources,
)
from gridseam.contracts.fields import Count, Name, Page
from gridseam.contracts.problems import NotFoundError
from gridseam.contracts.taken import Taken
from gridseam.service.delivery import outbox
from gridseam.service.http.access import api_router
from gridseam.service.http.paging import Paging
from gridseam.service.http.parameters import file_body
from gridseam.service.storage.tables import EndpointRow
from gridseam_dso.api.parameters import (
    DsoCall,
    FeederName,
    OnFeeder,
    Replace,
    ResourceName,
    Search,
    containing,
    matching,
)
from gridseam_dso.api.resource_table import read_resources
from gridseam_dso.openadr import subscriptions
from gridseam_dso.store import feeders, overrides, resources
from gridseam_dso.store.tables import AggregatorRow, OverrideRow, ResourceRow

router = api_router("aggregators")

AggregatorName = Annotated[Name, Path(examples=["acme"])]


@router.put("/aggregators/{name}")
def register_aggregator(
    call: DsoCall, name: AggregatorName, settings: AggregatorSettings
) -> Aggregator:
    """Register an aggregator, or change where its awards are pushed. Then issue it a key."""

    def register(db: Session) -> Aggregator:
        under = db.merge(AggregatorRow(name=name)).callbacks_under
        outbox.set_endpoint(db, name, settings.webhook_url)
        return Aggregator(name=name, webhook_url=settings.webhook_url, callbacks_under=under)

    return call.write(register)


@router.get("/aggregators")
def list_aggregators(call: DsoCall, paging: Paging) -> Page[Aggregator]:
    """By name."""
    columns = AggregatorRow.name, AggregatorRow.callbacks_under, EndpointRow.url
    query = select(*columns).where(EndpointRow.name == AggregatorRow.name)
    with call.read() as db:
        return paging.of_query(
            db,
            query,
            [AggregatorRow.name],
            lambda row: Aggregator(name=row[0], callbacks_under=row[1], webhook_url=row[2]),
        )


@router.put("/aggregators/{name}/callbacks")
def allow_callbacks(call: DsoCall, name: AggregatorName, allowed: AllowedCallbacks) -> Taken:
    """Say where its OpenADR callbacks may lie. `count` subscriptions lay elsewhere, and ended."""

    def allow(db: Session) -> Taken:
        _endpoint(db, name)
        ended = subscriptions.allow(db, db.get_one(AggregatorRow, name), allowed.under)
        warning = f"ended {ended} of {name}'s subscriptions, whose callbacks are no longer allowed"
        return Taken(count=ended, warnings=[warning] if ended else [])

    return call.write(allow)


@router.get("/aggregators/{name}/signing-secret")
def show_signing_secret(call: DsoCall, name: AggregatorName) -> SigningSecret:
    """An aggregator checks the signature of its webhooks with this."""
    call.require_owner(name)
    with call.read() as db:
        return SigningSecret(signing_secret=_endpoint(db, name).signing_secret)


@router.post("/aggregators/{name}/signing-secret")
def rotate_signing_secret(
    call: DsoCall,
    name: AggregatorName,
    overlap_seconds: Annotated[int, Query(ge=0, le=30 * 86_400)] = 86_400,
) -> SigningSecret:
    """Replace the secret. Until the overlap ends, webhooks carry the old one's signature too."""
    call.require_owner(name)

    def rotate(db: Session) -> SigningSecret:
        secret = outbox.rotate_secret(_endpoint(db, name), timedelta(seconds=overlap_seconds))
        subscriptions.share_secret(db, name)
        return SigningSecret(signing_secret=secret)

    return call.write(rotate, secret=True)


@router.put("/resources")
def register_resources(call: DsoCall, body: Resources, replace: Replace = False) -> Taken:
    """Register or change these resources, all or none. Others stay."""
    return call.change_inputs(lambda db: resources.register(db, body.resources, replace))


@router.put(
    "/feeders/{feeder}/resources/file",
    openapi_extra=file_body(
        "CSV or xlsx. An offers file will do.", "resource,kind,node,max_mw\nDDG1,generator,1,0.5\n"
    ),
)
def upload_resources(
    call: DsoCall,
    feeder: FeederName,
    aggregator: Annotated[Name, Query(examples=["acme"])],
    replace: Replace = False,
) -> Taken:
    """The same, from a table of one aggregator's resources on one feeder."""
    with call.read() as db:
        feeders.find(db, feeder)
        _endpoint(db, aggregator)
        listed = read_resources(db, call.body, feeder, aggregator)
    return call.change_inputs(lambda db: resources.register(db, listed, replace))


@router.get("/resources")
def list_resources(
    call: DsoCall, paging: Paging, feeder: OnFeeder = None, search: Search = None
) -> Page[RegisteredResource]:
    """Your own. The operator sees everyone's."""
    which = matching(ResourceRow.aggregator, call.party) & matching(ResourceRow.feeder, feeder)
    which &= containing(ResourceRow.name, search)
    order = [ResourceRow.feeder, ResourceRow.name]
    with call.read() as db:
        return paging.of_query(db, select(ResourceRow).where(which), order, resources.describe)


@router.delete("/feeders/{feeder}/resources")
def remove_resource(call: DsoCall, feeder: FeederName, resource: ResourceName) -> Count:
    """Its open offers go with it. Intervals whose gate has closed run their course."""
    return call.change_inputs(lambda db: Count(count=resources.remove(db, feeder, resource)))


@router.post("/overrides", status_code=201)
def add_override(call: DsoCall, wanted: OverrideRequest) -> Override:
    """Derate or block a resource or a branch, now or on a schedule. It binds from the next gate."""
    schedule = call.service.schedule

    def add(db: Session) -> Override:
        open_from = schedule.open_interval() if schedule.running else schedule.now()
        warnings = overrides.warnings_of(db, wanted, open_from.replace(microsecond=0))
        return overrides.add(db, wanted).model_copy(update={"warnings": warnings})

    return call.change_inputs(add)


@router.get("/overrides")
def list_overrides(
    call: DsoCall,
    paging: Paging,
    feeder: OnFeeder = None,
    lifted: Annotated[bool, Query(description="Include those that were lifted.")] = False,
) -> Page[Override]:
    """Newest first. An aggregator sees those that concern its resources."""
    query = select(OverrideRow).where(
        overrides.concerning(call.party),
        matching(OverrideRow.feeder, feeder),
        true() if lifted else OverrideRow.lifted_at.is_(None),
    )
    with call.read() as db:
        return paging.of_query(
            db, query, [OverrideRow.id], lambda row: overrides.describe(row, call.party), True
        )


@router.delete("/overrides/{override_id}")
def lift_override(
    call: DsoCall, override_id: Annotated[int, Path(ge=0, lt=2**62, examples=[1])]
) -> Override:
    """It stays on record, and no longer binds from the next gate."""
    return call.change_inputs(lambda db: overrides.lift(db, override_id))


def _endpoint(db: Session, name: str) -> EndpointRow:
    if db.get(AggregatorRow, name) is None:
        raise NotFoundError(f"no aggregator is named {name!r}")
    return db.get_one(EndpointRow, name)
