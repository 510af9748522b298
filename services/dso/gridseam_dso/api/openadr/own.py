"""What a VEN writes: its reports and its subscriptions. The operator may read them."""

from typing import Annotated, TypeVar

from fastapi import Query, Response
from sqlalchemy import select
from sqlalchemy.orm import Session

from gridseam.errors import InputError
from gridseam.service.delivery.posting import challenge
from gridseam_dso.api.openadr.calls import (
    PAGE,
    Limit,
    Skip,
    Ven,
    VenCall,
    found,
    in_turn,
    page,
    vtn_router,
)
from gridseam_dso.api.parameters import matching
from gridseam_dso.openadr import reports, subscriptions
from gridseam_dso.openadr.objects import (
    Object,
    ObjectId,
    ObjectType,
    ReportRequest,
    SubscriptionRequest,
    Text,
)
from gridseam_dso.store.ven_tables import ReportRow, SubscriptionRow

router = vtn_router()

Row = TypeVar("Row", ReportRow, SubscriptionRow)


@router.get("/reports")
async def search_reports(
    call: Ven,
    programID: ObjectId | None = None,
    eventID: ObjectId | None = None,
    clientName: Text | None = None,
    skip: Skip = 0,
    limit: Limit = PAGE,
) -> Response:
    """The latest first."""
    query = select(ReportRow).where(
        matching(ReportRow.aggregator, call.party),
        matching(ReportRow.programme, programID),
        matching(ReportRow.event, eventID),
        matching(ReportRow.client_name, clientName),
    )
    query = query.order_by(ReportRow.modified_at.desc(), ReportRow.id).offset(skip).limit(limit)
    is_ven = call.party is not None
    return await call.show(lambda db: [reports.describe(row, is_ven) for row in db.scalars(query)])


@router.get("/reports/{reportID}")
async def show_report(call: Ven, reportID: ObjectId) -> Response:
    is_ven = call.party is not None
    return await call.show(lambda db: reports.describe(_own(db, call, ReportRow, reportID), is_ven))


@router.post("/reports", status_code=201)
async def create_report(call: Ven, report: ReportRequest) -> Response:
    return await _report(call, report, None)


@router.put("/reports/{reportID}")
async def update_report(call: Ven, reportID: ObjectId, report: ReportRequest) -> Response:
    return await _report(call, report, reportID)


async def _report(call: VenCall, report: ReportRequest, id: str | None) -> Response:
    def store(db: Session) -> Object:
        row = _own(db, call, ReportRow, id) if id else None
        row = reports.store(db, call.service.schedule, call.caller.owner, report, row)
        return reports.describe(row)

    return await call.change(store)


@router.delete("/reports/{reportID}")
async def delete_report(call: Ven, reportID: ObjectId) -> Response:
    def remove(db: Session) -> Object:
        reports.remove(db, row := _own(db, call, ReportRow, reportID))
        return reports.describe(row)

    return await call.change(remove)


@router.get("/subscriptions")
async def search_subscriptions(
    call: Ven,
    objects: Annotated[list[ObjectType], Query(default_factory=list)],
    programID: ObjectId | None = None,
    clientName: Text | None = None,
    skip: Skip = 0,
    limit: Limit = None,
) -> Response:
    def is_wanted(one: Object) -> bool:
        told = {kind for callback in one["objectOperations"] for kind in callback["objects"]}
        is_named = clientName in (None, one["clientName"])
        is_about = not objects or not told.isdisjoint(objects)
        return is_named and is_about and programID in (None, one.get("programID"))

    def search(db: Session) -> list[Object]:
        each = map(subscriptions.describe, subscriptions.of(db, call.party))
        return page(filter(is_wanted, each), skip, limit)

    return await call.show(search)


@router.get("/subscriptions/{subscriptionID}")
async def show_subscription(call: Ven, subscriptionID: ObjectId) -> Response:
    return await call.show(
        lambda db: subscriptions.describe(_own(db, call, SubscriptionRow, subscriptionID))
    )


@router.post("/subscriptions", status_code=201)
async def create_subscription(call: Ven, wanted: SubscriptionRequest) -> Response:
    return await _subscribe(call, wanted, None)


@router.put("/subscriptions/{subscriptionID}")
async def update_subscription(
    call: Ven, subscriptionID: ObjectId, wanted: SubscriptionRequest
) -> Response:
    return await _subscribe(call, wanted, subscriptionID)


async def _subscribe(call: VenCall, wanted: SubscriptionRequest, id: str | None) -> Response:
    """Only an allowed address is called, and that outside any transaction."""
    party = call.caller.owner

    def earlier(db: Session) -> SubscriptionRow | None:
        return _own(db, call, SubscriptionRow, id) if id else None

    await in_turn(call.request, lambda db: subscriptions.check(db, party, wanted, earlier(db)))
    for index, callback in enumerate(wanted.object_operations):
        seconds, tls = call.service.settings.push_timeout_seconds, call.service.settings.tls
        if failure := await challenge(callback.callback_url, callback.bearer_token, seconds, tls):
            cause = f"must answer a GET with the value of its `echo`: {failure.problem.detail}"
            raise InputError.at(f"objectOperations/{index}/callbackUrl", cause)
    return await call.change(
        lambda db: subscriptions.describe(subscriptions.store(db, party, wanted, earlier(db))),
        secret=True,
    )


@router.delete("/subscriptions/{subscriptionID}")
async def delete_subscription(call: Ven, subscriptionID: ObjectId) -> Response:
    def remove(db: Session) -> Object:
        subscriptions.remove(db, row := _own(db, call, SubscriptionRow, subscriptionID))
        return subscriptions.describe(row)

    return await call.change(remove, secret=True)


def _own(db: Session, call: VenCall, table: type[Row], id: str) -> Row:
    query = select(table).where(table.id == id, matching(table.aggregator, call.party))
    return found(db.scalar(query), "report" if table is ReportRow else "subscription", id)
