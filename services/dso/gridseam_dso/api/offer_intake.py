"""Offers, and the rules that they must keep."""

from datetime import datetime

from sqlalchemy import select

from gridseam.contracts.dso_inputs import Offer, Offers, OffersTaken, PostedOffer
from gridseam.contracts.dso_registry import DsoRules
from gridseam.contracts.fields import Count, Page
from gridseam.service.http.access import api_router
from gridseam.service.http.paging import Paging
from gridseam.service.http.parameters import file_body
from gridseam.service.http.when import When
from gridseam_dso.api.parameters import (
    DsoCall,
    MarketCall,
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
    """The interval's length, and the floor and cap on offer prices."""
    return call.market.rules


@router.put("/offers/{when}")
def post_offers(call: DsoCall, when: When, body: Offers) -> OffersTaken:
    """Post or replace these resources' offers, all or none. Other resources' offers stay.

    An offer that is acknowledged is in the bid. After the gate the answer is 409.
    """
    return _post(call, when, body.offers)


@router.put(
    "/offers/{when}/file",
    openapi_extra=file_body(
        "CSV or xlsx, with one row for each block.",
        "resource,kind,node,mw,price\nDDG1,generator,1,0.5,25\n",
    ),
)
def upload_offers(call: DsoCall, when: When, feeder: OnFeeder = None) -> OffersTaken:
    """The same, from a table. All bad rows are reported at once."""
    with call.read() as db:
        read = offer_book.read_file(Directory(db, call.party), call.body, feeder, call.market.rules)
    return _post(call, when, read)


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


def _post(call: MarketCall, when: datetime, posted: list[Offer]) -> OffersTaken:
    rules = call.market.rules
    return call.change_inputs(lambda db: offer_book.post(db, call.party, when, posted, rules), when)
