"""What a VEN reads and only the market writes: programmes, events, the VEN and its resources."""

from typing import Annotated

from fastapi import Query, Response
from sqlalchemy.orm import Session

from gridseam.contracts.problems import NotFoundError
from gridseam_dso.api.openadr.calls import PAGE, Limit, Skip, Ven, answer, found, page, vtn_router
from gridseam_dso.openadr import events, vens
from gridseam_dso.openadr.objects import Object, ObjectId, Text, id_of

router, polled = vtn_router(), vtn_router()

Targets = Annotated[list[Text] | None, Query(max_length=vens.FEW)]


@polled.get("/events")
async def search_events(
    call: Ven,
    targets: Targets = None,
    programID: ObjectId | None = None,
    active: bool = False,
    skip: Skip = 0,
    limit: Limit = None,
) -> Response:
    """Without a limit: every active event, so that none is missed, or one page of all events."""
    schedule = call.service.schedule if active else None
    most = PAGE if limit is None and not active else limit

    def search(db: Session) -> list[Object]:
        rows = events.search(db, call.party, programID, targets or (), skip, most, active=schedule)
        return [events.describe(row) for row in rows]

    return await call.show(search)


@router.get("/events/{eventID}")
async def show_event(call: Ven, eventID: ObjectId) -> Response:
    return await call.show(
        lambda db: events.describe(found(events.find(db, call.party, eventID), "event", eventID))
    )


@router.get("/programs")
async def search_programs(targets: Targets = None, skip: Skip = 0, limit: Limit = None) -> Response:
    """A programme is for every resource, so any target matches it."""
    return answer(page(map(events.describe_programme, events.PROGRAMMES), skip, limit))


@router.get("/programs/{programID}")
async def show_program(programID: ObjectId) -> Response:
    found(events.PROGRAMMES.get(programID), "programme", programID)
    return answer(events.describe_programme(programID))


@router.get("/vens")
async def search_vens(
    call: Ven,
    targets: Targets = None,
    venName: Text | None = None,
    skip: Skip = 0,
    limit: Limit = None,
) -> Response:
    def search(db: Session) -> list[Object]:
        names = (name for name in vens.names(db, call.party) if venName in (None, name))
        each = (vens.describe_ven(db, name) for name in names)
        return page((ven for ven in each if _is_target(ven, targets)), skip, limit)

    return await call.show(search)


@router.get("/vens/{venID}")
async def show_ven(call: Ven, venID: ObjectId) -> Response:
    def show(db: Session) -> Object:
        name = next((name for name in vens.names(db, call.party) if id_of(name) == venID), None)
        return vens.describe_ven(db, found(name, "VEN", venID))

    return await call.show(show)


@router.get("/resources")
async def search_resources(
    call: Ven,
    targets: Targets = None,
    resourceName: Text | None = None,
    venID: ObjectId | None = None,
    skip: Skip = 0,
    limit: Limit = None,
) -> Response:
    def is_wanted(resource: Object) -> bool:
        is_named = resourceName in (None, resource["resourceName"])
        return is_named and venID in (None, resource["venID"]) and _is_target(resource, targets)

    def search(db: Session) -> list[Object]:
        each = map(vens.describe_resource, vens.registered(db, call.party))
        return page(filter(is_wanted, each), skip, limit)

    return await call.show(search)


@router.get("/resources/{resourceID}")
async def show_resource(call: Ven, resourceID: ObjectId) -> Response:
    def show(db: Session) -> Object:
        rows = (r for r in vens.registered(db, call.party) if vens.resource_id(r) == resourceID)
        return vens.describe_resource(found(next(rows, None), "resource", resourceID))

    return await call.show(show)


@router.get("/notifiers")
async def show_notifiers() -> Response:
    return answer({"WEBHOOK": True})


@router.get("/notifiers/mqtt/topics/{topic:path}")
async def show_mqtt_topics() -> Response:
    raise NotFoundError("this VTN has no MQTT broker; subscribe with a webhook")


async def write_market_object() -> None:
    """The policy opens this to nobody, so the answer is always a refusal."""


for kind in "program", "event", "ven", "resource":
    router.post(f"/{kind}s")(write_market_object)
    router.api_route(f"/{kind}s/{{{kind}ID}}", methods=["PUT", "DELETE"])(write_market_object)


def _is_target(item: Object, targets: list[str] | None) -> bool:
    return not targets or not set(targets).isdisjoint(item["targets"])
