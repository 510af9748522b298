"""Generators' offers and DSOs' bids."""

from typing import Annotated

from fastapi import Query
from sqlalchemy import select
from sqlalchemy.orm import Session

from gridseam.contracts.exchange import DSO_TAKES, Bids
from gridseam.contracts.fields import Count, Name, Page
from gridseam.contracts.iso_inputs import GeneratorOffer, GeneratorOffers
from gridseam.contracts.taken import Taken
from gridseam.errors import Fault, InputError
from gridseam.service.http.access import api_router
from gridseam.service.http.paging import Paging
from gridseam.service.http.parameters import file_body
from gridseam.service.http.when import TableTiming, When
from gridseam_iso.api import uploads
from gridseam_iso.api.parameters import IsoCall, MarketCall
from gridseam_iso.store import bids, posted_offers
from gridseam_iso.store.tables import OfferRow, ParticipantRow

router = api_router("offers and bids")

_Takes = Annotated[tuple[str, ...], Query(examples=[DSO_TAKES])]


@router.put("/offers/{when}")
def post_offers(call: IsoCall, when: When, body: GeneratorOffers) -> Count:
    """Post or replace these generators' offers, all or none. Others' offers stay."""
    owners = _owners(call)
    if faults := posted_offers.faults_in(body.offers, owners, call.market.rules):
        raise InputError(Fault(f"offers/{i}/{f.place}".rstrip("/"), f.cause) for i, f in faults)
    return _store(call, uploads.Upload({when: body.offers}, {when: "when"}, []))


@router.put(
    "/offers/{when}/file",
    openapi_extra=file_body(
        "CSV or xlsx, with one row for each block.", "generator,mw,price\ngen1,5,20\n"
    ),
)
def upload_offers(call: IsoCall, when: When, timing: TableTiming) -> Taken:
    """The same, from a table. `must_run_mw` and the reserves' columns are optional.

    Put to `standing`, a table with an `interval` column gives each interval its own offers.
    """
    read = uploads.read_timed_offers(call.body, timing.at(when), _owners(call), call.market.rules)
    return _store(call, read)


@router.get("/offers/{when}")
def list_offers(call: IsoCall, when: When, paging: Paging) -> Page[GeneratorOffer]:
    """As they were posted. An interval's `supply` has them as they clear."""
    query = select(OfferRow.offer).where(OfferRow.interval == when, call.owns(OfferRow.participant))
    with call.read() as db:
        return paging.of_query(db, query, [OfferRow.generator], GeneratorOffer.model_validate)


@router.delete("/offers/{when}")
def withdraw_offer(
    call: IsoCall, when: When, generator: Annotated[Name, Query(examples=["gen1"])]
) -> Count:
    """Without an offer of its own, an interval has the standing offer, else the grid file's."""
    gates = call.market.gates
    return call.change_inputs(
        lambda db: posted_offers.withdraw(db, gates, when, generator, call.party)
    )


@router.post("/bids")
def submit_bids(call: IsoCall, body: Bids, takes: _Takes = ()) -> Count:
    """One bid for each feeder and interval, all or none.

    The same bid again is taken, also after the gate; a different one is a conflict. A request
    that carries a Standard Webhooks signature must carry the right one.

    `takes` names the optional fields that your awards may have, until your next bid: `amount`,
    `shortage_mw` and `reserves`. Other names are ignored.
    """
    dso = call.caller.owner
    call.verify_signature()
    faults = bids.faults_in(body.bids, call.market.rules)

    def store(db: Session) -> Count:
        db.get_one(ParticipantRow, dso).takes = [name for name in DSO_TAKES if name in takes]
        return bids.store(db, call.market.gates, dso, body.bids, faults)

    return call.change_inputs(store)


def _owners(call: MarketCall) -> dict[str, str]:
    with call.read() as db:
        return posted_offers.owners_of(db, call.party)


def _store(call: MarketCall, checked: uploads.Upload[list[GeneratorOffer]]) -> Taken:
    def store(db: Session) -> Taken:
        offers, gates = checked.by_interval, call.market.gates
        count = posted_offers.store(db, gates, offers, checked.places, call.party)
        return Taken(count=count, warnings=checked.warnings)

    return call.change_inputs(store)
