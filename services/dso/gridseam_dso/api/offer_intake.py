"""Offers, and the rules that they must keep."""

from sqlalchemy import select

from gridseam.contracts.dso_inputs import Offers, PostedOffer
from gridseam.contracts.dso_registry import DsoRules
from gridseam.contracts.fields import Count, Page
from gridseam.contracts.taken import Taken
from gridseam.service.http.access import api_router
from gridseam.service.http.paging import Paging
from gridseam.service.http.parameters import file_body
from gridseam.service.http.when import TableTiming, When
from gridseam_dso.api.parameters import (
    DsoCall,
    OnFeeder,
    ResourceName,
    Search,
    containing,
    matching,
)
from gridseam_dso.store import offer_book
from gridseam_dso.store.resources import Directory
from gridseam_dso.store.tables import OfferRow

router = api_router("offers")


@router.get("/rules")
def show_rules(call: DsoCall) -> DsoRules:
    """The interval's length, the floor and cap on offer prices, and any day-ahead gate."""
    with call.read() as db:
        return call.market.rules.model_copy(update={"day_ahead": call.market.days.rules(db)})


@router.put("/offers/{when}")
def post_offers(call: DsoCall, when: When, body: Offers) -> Taken:
    """Post or replace these resources' offers, all or none. Other resources' offers stay.

    An offer that is acknowledged is in the bid. After the gate the answer is 409.
    """
    offers, rules = body.offers, call.market.rules
    return call.change_inputs(lambda db: offer_book.post(db, call.party, when, offers, rules), when)


@router.put(
    "/offers/{when}/file",
    openapi_extra=file_body(
        "CSV or xlsx, with one row for each block.",
        "resource,kind,node,mw,price\nDDG1,generator,1,0.5,25\n",
    ),
)
def upload_offers(call: DsoCall, when: When, timing: TableTiming, feeder: OnFeeder = None) -> Taken:
    """The same, from a table. All bad rows are reported at once.

    Put to `standing`, a table with an `interval` column gives each interval its own offers.
    """
    with call.read() as db:
        directory, rules = Directory(db, call.party), call.market.rules
        upload = offer_book.read_file(directory, call.body, timing.at(when), feeder, rules)
    return call.change_intervals(lambda db: upload.post(db, call.party), upload.places)


@router.get("/offers/{when}")
def list_offers(
    call: DsoCall, when: When, paging: Paging, feeder: OnFeeder = None, search: Search = None
) -> Page[PostedOffer]:
    """Your own, as they were posted. The operator sees everyone's."""
    query = select(OfferRow).where(
        OfferRow.interval == when,
        matching(OfferRow.aggregator, call.party),
        matching(OfferRow.feeder, feeder),
        containing(OfferRow.resource, search),
    )
    with call.read() as db:
        return paging.of_query(db, query, [OfferRow.feeder, OfferRow.resource], offer_book.describe)


@router.delete("/offers/{when}")
def withdraw_offer(
    call: DsoCall, when: When, resource: ResourceName, feeder: OnFeeder = None
) -> Count:
    """The resource then offers nothing in that interval, even if it has a standing offer."""
    return call.change_inputs(
        lambda db: Count(count=offer_book.withdraw(db, call.party, when, resource, feeder)), when
    )
