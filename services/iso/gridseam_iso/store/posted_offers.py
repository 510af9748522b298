"""Generators' offers, for one interval or standing."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any

from sqlalchemy import insert, select, update
from sqlalchemy.orm import Session

from gridseam.contracts.exchange import Rules
from gridseam.contracts.fields import Count
from gridseam.contracts.iso_inputs import GeneratorOffer
from gridseam.contracts.problems import ConflictError
from gridseam.errors import Fault, InputError
from gridseam.files.names import nearest_hint
from gridseam_iso.market.costs import check_offer
from gridseam_iso.store.gates import Gates
from gridseam_iso.store.tables import GeneratorRow, OfferRow

_MOST_HINTS = 20


def faults_in(
    offers: Sequence[GeneratorOffer], owners: dict[str, str], rules: Rules
) -> list[tuple[int, Fault]]:
    """Each with its offer's position, and placed within that offer."""
    faults: list[tuple[int, Fault]] = []
    first: dict[str, int] = {}
    for index, offer in enumerate(offers):
        name = offer.generator
        try:
            if name not in owners:
                hint = nearest_hint(name, owners) if len(faults) < _MOST_HINTS else ""
                raise InputError.at("generator", f"you have no registered generator {name!r}{hint}")
            if first.setdefault(name, index) != index:
                raise InputError.at("generator", f"{name!r} has two offers here")
            check_offer(offer, rules)
        except InputError as error:
            faults += [(index, fault) for fault in error.faults]
    return faults


def owners_of(db: Session, party: str | None) -> dict[str, str]:
    """The generators that a party may offer, each with its participant. None is the operator."""
    query = select(GeneratorRow.name, GeneratorRow.participant)
    rows = db.execute(query if party is None else query.filter_by(participant=party))
    return {row.name: row.participant for row in rows}


def store(
    db: Session,
    gates: Gates,
    offers: Mapping[datetime, Sequence[GeneratorOffer]],
    places: Mapping[datetime, str],
    party: str | None,
) -> int:
    """Offers that are already on record as they are pass, also after the gate."""
    owners = owners_of(db, party)
    if any(offer.generator not in owners for own in offers.values() for offer in own):
        raise ConflictError("one of these generators has just been retired or handed over")
    query = select(OfferRow.interval, OfferRow.generator, OfferRow.offer)
    found = db.execute(query.where(OfferRow.interval.between(min(offers), max(offers))))
    stored = {(row.interval, row.generator): row.offer for row in found}
    new: list[dict[str, Any]] = []
    changed: list[dict[str, Any]] = []
    for start, own in offers.items():
        for offer in own:
            name, terms = offer.generator, offer.model_dump(mode="json", exclude_none=True)
            if (before := stored.get((start, name))) != terms:
                row = {"interval": start, "generator": name, "participant": owners[name]}
                (new if before is None else changed).append(row | {"offer": terms})
    gates.admit_all(db, {row["interval"]: places[row["interval"]] for row in new + changed})
    for statement, rows in (insert(OfferRow), new), (update(OfferRow), changed):
        if rows:
            db.execute(statement, rows)
    return sum(map(len, offers.values()))


def withdraw(
    db: Session, gates: Gates, start: datetime, generator: str, party: str | None
) -> Count:
    row = db.get(OfferRow, (start, generator))
    if row is None or party not in (None, row.participant):
        return Count(count=0)
    gates.admit(db, start)
    db.delete(row)
    return Count(count=1)
