"""The link to the ISO, and the route to which it pushes awards."""

from sqlalchemy.orm import Session

from gridseam.contracts.dso_registry import IsoLink, LinkedIso
from gridseam.contracts.exchange import Awards
from gridseam.contracts.fields import Count
from gridseam.service.http.access import api_router
from gridseam_dso.api.parameters import DsoCall
from gridseam_dso.operation import exchange, iso_link

router = api_router("the ISO")


@router.put("/iso")
def link_iso(call: DsoCall, link: IsoLink) -> LinkedIso:
    """Say where bids go. If the ISO answers, its key and its interval length are checked now.

    This ends the terms of any outside ISO.
    """
    rules = iso_link.try_link(call.service, link)

    def store(db: Session) -> LinkedIso:
        call.market.close_due(db)
        return iso_link.store_link(db, link, rules)

    return call.write(store, secret=True)


@router.get("/iso")
def show_iso(call: DsoCall) -> LinkedIso:
    """The linked ISO and its rules."""
    with call.read() as db:
        return iso_link.describe_link(db)


@router.post("/iso/awards")
def receive_awards(call: DsoCall, body: Awards) -> Count:
    """The ISO's push, signed by Standard Webhooks: all of an interval's awards for this DSO.

    A repeat is harmless, and a different award for the same feeder and interval is a conflict.
    """
    for index, award in enumerate(body.awards):
        call.service.schedule.intervals.start(award.interval, f"awards/{index}/interval")
        exchange.require_bookable(award.mw, award.lmp, f"awards/{index}")
    with call.service.database.write() as db:
        grouped = sorted(exchange.by_interval(body.awards).items())
        return Count(count=sum(call.market.receive(db, *group) for group in grouped))
