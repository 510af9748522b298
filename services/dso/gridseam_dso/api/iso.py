"""The link to the ISO, and the route to which it pushes awards."""

from gridseam.contracts.dso_registry import IsoLink, LinkedIso
from gridseam.contracts.exchange import Awards
from gridseam.contracts.fields import Count
from gridseam.errors import InputError
from gridseam.service.http.access import api_router
from gridseam_dso.api.parameters import DsoCall
from gridseam_dso.operation import exchange, iso_link

router = api_router("the ISO")

_MOST_PER_HOUR = 1e13


@router.put("/iso")
def link_iso(call: DsoCall, link: IsoLink) -> LinkedIso:
    """Say where bids go. If the ISO answers, its key and its interval length are checked now."""
    rules = iso_link.try_link(call.service, link)
    return call.write(lambda db: iso_link.store_link(db, link, rules), secret=True)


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
        if abs(award.mw * award.lmp) > _MOST_PER_HOUR:
            raise InputError.at(f"awards/{index}", "its payment is more than a ledger can hold")
    with call.service.database.write() as db:
        grouped = sorted(exchange.by_interval(body.awards).items())
        return Count(count=sum(call.market.receive(db, *group) for group in grouped))
