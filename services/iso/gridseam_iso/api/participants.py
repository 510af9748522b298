"""Registering participants, their generators, and their feeders' default bids."""

from functools import partial
from typing import Annotated, Any

from fastapi import Path
from sqlalchemy import select
from sqlalchemy.orm import Session

from gridseam.contracts.administration import SigningSecret
from gridseam.contracts.fields import Count, Name, Page
from gridseam.contracts.iso_inputs import DefaultBid, GeneratorTerms, ParticipantTerms
from gridseam.contracts.iso_results import BusAccess, Generator, GridFeeder, Participant
from gridseam.service.delivery import outbox
from gridseam.service.http.access import api_router
from gridseam.service.http.paging import Paging
from gridseam.service.storage.tables import EndpointRow
from gridseam_iso.api.parameters import IsoCall
from gridseam_iso.store import participants
from gridseam_iso.store.tables import FeederRow, GeneratorRow, ParticipantRow

router = api_router("participants")

ParticipantName = Annotated[Name, Path(examples=["acme"])]
GeneratorName = Annotated[Name, Path(examples=["gen1"])]
DsoName = Annotated[Name, Path(examples=["valley"])]
FeederName = Annotated[Name, Path(examples=["north"])]


@router.put("/participants/{name}")
def register_participant(
    call: IsoCall, name: ParticipantName, terms: ParticipantTerms, keep_buses: bool = False
) -> Participant:
    """Register a DSO or a generating company, or change its terms. Then issue it a key.

    With `keep_buses`, a DSO that is given no `buses` keeps those that it has.
    """
    return call.write(lambda db: participants.register(db, name, terms, keep_buses))


@router.get("/participants")
def list_participants(call: IsoCall, paging: Paging) -> Page[Participant]:
    """By name."""

    def convert(found: tuple[Any, str | None]) -> Participant:
        row, url = found
        return Participant(
            name=row.name, role=row.role, buses=row.buses, callback_url=url, warnings=[]
        )

    query = select(ParticipantRow, EndpointRow.url).where(EndpointRow.name == ParticipantRow.name)
    with call.read() as db:
        return paging.of_query(db, query, [ParticipantRow.name], convert)


@router.get("/participants/{name}/signing-secret")
def show_signing_secret(call: IsoCall, name: ParticipantName) -> SigningSecret:
    """A DSO checks its awards, and signs its bids, with this."""
    with call.read() as db:
        return SigningSecret(signing_secret=participants.endpoint(db, name).signing_secret)


@router.post("/participants/{name}/signing-secret")
def rotate_signing_secret(call: IsoCall, name: ParticipantName) -> SigningSecret:
    """Replace the secret. Pushes wait, and are sent again, until the DSO has the new one."""

    def rotate(db: Session) -> SigningSecret:
        secret = participants.endpoint(db, name).signing_secret = outbox.new_signing_secret()
        return SigningSecret(signing_secret=secret)

    return call.write(rotate, secret=True)


@router.get("/buses/{bus}")
def show_bus(call: IsoCall, bus: Annotated[int, Path(ge=0, lt=2**31, examples=[2])]) -> BusAccess:
    """Whether you, a DSO, may bid at this bus."""
    with call.read() as db:
        faults = participants.barred_buses(db, call.caller.owner, [("bus", bus)])
    return BusAccess(bus=bus, refusal=faults[0].cause if faults else None)


@router.put("/generators/{name}")
def register_generator(call: IsoCall, name: GeneratorName, terms: GeneratorTerms) -> Generator:
    """One named as in the grid file takes that one's place, at its cost until it offers."""
    return call.change_inputs(lambda db: participants.register_generator(db, name, terms))


@router.get("/generators")
def list_generators(call: IsoCall, paging: Paging) -> Page[Generator]:
    """The registered generators."""
    query = select(GeneratorRow).where(call.owns(GeneratorRow.participant))
    convert = partial(Generator.model_validate, from_attributes=True)
    with call.read() as db:
        return paging.of_query(db, query, [GeneratorRow.name], convert)


@router.delete("/generators/{name}")
def retire_generator(call: IsoCall, name: GeneratorName) -> Count:
    """Its open offers go with it. One from the grid file is the file's again."""
    return call.change_inputs(lambda db: participants.retire_generator(db, name))


@router.put("/feeders/{dso}/{name}")
def set_default_bid(call: IsoCall, dso: DsoName, name: FeederName, bid: DefaultBid) -> GridFeeder:
    """Say what to clear when this feeder's bid is late. Bidding itself needs no registration."""
    call.require_owner(dso)
    rules = call.market.rules
    return call.change_inputs(lambda db: participants.set_default_bid(db, dso, name, bid, rules))


@router.get("/feeders")
def list_feeders(call: IsoCall, paging: Paging) -> Page[GridFeeder]:
    """The feeders from which the ISO expects a bid."""
    query = select(FeederRow).where(call.owns(FeederRow.participant))
    convert = partial(GridFeeder.model_validate, from_attributes=True)
    with call.read() as db:
        return paging.of_query(db, query, [FeederRow.participant, FeederRow.name], convert)


@router.delete("/feeders/{dso}/{name}")
def retire_feeder(call: IsoCall, dso: DsoName, name: FeederName) -> Count:
    """No default bid is cleared for it any more. Bids already made still count."""
    call.require_owner(dso)
    return call.remove(FeederRow, (dso, name))
