"""Participants, and the generators and feeders that they have on the grid."""

from sqlalchemy import delete, select
from sqlalchemy.orm import Session

from gridseam.contracts.exchange import Rules
from gridseam.contracts.fields import Count
from gridseam.contracts.iso_inputs import DefaultBid, GeneratorTerms, ParticipantTerms
from gridseam.contracts.iso_results import Generator, GridFeeder, Participant
from gridseam.contracts.problems import ConflictError, NotFoundError
from gridseam.errors import Fault, InputError
from gridseam.intervals import STANDING
from gridseam.service.delivery import outbox
from gridseam.service.storage.tables import EndpointRow
from gridseam_iso.market.costs import check_bid
from gridseam_iso.store import grids
from gridseam_iso.store.inputs import Outline
from gridseam_iso.store.tables import (
    OPEN,
    FeederRow,
    GeneratorRow,
    IntervalRow,
    OfferRow,
    ParticipantRow,
)

DSO, GENERATOR = "dso", "generator"


def has_role(role: str, db: Session, name: str) -> bool:
    row = db.get(ParticipantRow, name)
    return row is not None and row.role == role


def register(db: Session, name: str, terms: ParticipantTerms, keep_buses: bool) -> Participant:
    row = db.get(ParticipantRow, name) or ParticipantRow(name=name, role=terms.role)
    if row.role != terms.role:
        raise ConflictError(f"{name!r} is a {row.role}, and a participant's role cannot change")
    for field in ("callback_url", "buses"):
        if terms.role != DSO and getattr(terms, field) is not None:
            raise InputError.at(field, "is for a DSO only")
    warnings = []
    if terms.buses is None and row.buses is not None and not keep_buses:
        warnings.append(f"{name!r} was confined to some buses, and may now bid at any")
    if terms.buses is not None or not keep_buses:
        row.buses = terms.buses
    if terms.callback_url is None and (was := db.get(EndpointRow, name)) and was.url:
        warnings.append(f"awards are no longer pushed to {was.url}")
    db.add(row)
    outbox.set_endpoint(db, name, terms.callback_url)
    return Participant(name=name, warnings=warnings, **dict(terms) | {"buses": row.buses})


def endpoint(db: Session, name: str) -> EndpointRow:
    if (row := db.get(EndpointRow, name)) is None:
        raise NotFoundError(f"there is no participant {name!r}")
    return row


def register_generator(db: Session, name: str, terms: GeneratorTerms) -> Generator:
    if not has_role(GENERATOR, db, terms.participant):
        cause = f"no participant {terms.participant!r} has the generator role"
        raise InputError.at("participant", cause)
    bus = _generator_bus(grids.outline(grids.in_force(db)), name, terms.bus)
    earlier = db.get(GeneratorRow, name)
    if earlier is not None and earlier.participant != terms.participant:
        _drop_open_offers(db, name)
    generator = Generator(name=name, **(dict(terms) | {"bus": bus}))
    db.merge(GeneratorRow(**{"commitment": None, "storage": None} | generator.model_dump()))
    return generator


def retire_generator(db: Session, name: str) -> Count:
    if (row := db.get(GeneratorRow, name)) is None:
        return Count(count=0)
    _drop_open_offers(db, name)
    db.delete(row)
    return Count(count=1)


def set_default_bid(
    db: Session, dso: str, name: str, default: DefaultBid, rules: Rules
) -> GridFeeder:
    if not has_role(DSO, db, dso):
        raise NotFoundError(f"there is no DSO {dso!r}")
    if faults := barred_buses(db, dso, [("bus", default.bus)]):
        raise InputError(faults)
    if default.points is not None:
        check_bid(default.points, rules)
    feeder = GridFeeder(participant=dso, name=name, **dict(default))
    db.merge(FeederRow(**dict(feeder)))
    return feeder


def barred_buses(db: Session, dso: str, buses: list[tuple[str, int]]) -> list[Fault]:
    """A fault for each (place, bus) at which this DSO cannot bid."""
    if (allowed := db.get_one(ParticipantRow, dso).buses) is None:
        return grids.outline(grids.in_force(db)).unknown_buses(buses)
    open_to_it = set(allowed) & grids.outline(grids.in_force(db)).positions.keys()
    cause = "is not among the buses at which this DSO is connected"
    return [Fault(place, f"{bus} {cause}") for place, bus in buses if bus not in open_to_it]


def _generator_bus(grid: Outline, name: str, bus: int | None) -> int:
    if (in_file := grid.generators.get(name)) is not None:
        if bus not in (None, in_file.bus):
            raise InputError.at("bus", f"the grid file has {name} at bus {in_file.bus}")
        return in_file.bus
    if bus is None:
        raise InputError.at("bus", f"is needed, because the grid file has no generator {name!r}")
    if faults := grid.unknown_buses([("bus", bus)]):
        raise InputError(faults)
    return bus


def _drop_open_offers(db: Session, generator: str) -> None:
    """An offer binds, and is seen by, only the participant that made it."""
    is_open = OfferRow.interval.in_(select(IntervalRow.start).where(IntervalRow.state == OPEN))
    pending = is_open | (OfferRow.interval == STANDING)
    db.execute(delete(OfferRow).where(OfferRow.generator == generator, pending))
