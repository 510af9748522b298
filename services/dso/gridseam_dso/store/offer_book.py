"""The book of offers: what may enter it, and how an offer is replaced or withdrawn."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import cache
from typing import Any

from sqlalchemy import delete, select
from sqlalchemy.orm import Session

from gridseam.contracts import dso_inputs as wire
from gridseam.contracts.dso_registry import DsoRules
from gridseam.contracts.problems import ConflictError
from gridseam.contracts.taken import Taken
from gridseam.errors import Fault, InputError
from gridseam.files.periods import Timing
from gridseam.intervals import STANDING
from gridseam_dso.files.nodes import plain_node
from gridseam_dso.files.offers import read_timed_offers
from gridseam_dso.market.resources.offers import BESIDE_BLOCKS, Block, Offer, check_offer
from gridseam_dso.store.bulk import Found, delete_rows, insert_rows, replace_rows
from gridseam_dso.store.registered import range_faults, rating_warnings
from gridseam_dso.store.resources import Directory
from gridseam_dso.store.tables import OfferRow
from gridseam_dso.store.translation import beside_blocks, managed_storage, market_blocks

_TERMS = {"blocks", "charge_blocks", "tan_phi", "min_mw", *BESIDE_BLOCKS, *BESIDE_BLOCKS.values()}
_TERMS |= {"wear_price", "daily_mwh"}
_MOST_WARNINGS = 20


def post(
    db: Session,
    party: str | None,
    interval: datetime,
    offers: Sequence[wire.Offer],
    rules: DsoRules,
) -> Taken:
    """Each offer takes the place of its resource's earlier one. All are stored, or none."""
    directory = Directory(db, party, {offer.resource for offer in offers})
    rows: dict[tuple[str, str], dict[str, Any]] = {}
    faults: list[Fault] = []
    warnings: list[str] = []
    now = datetime.now(UTC)
    for index, offer in enumerate(offers):
        try:
            resource = directory.find(offer.resource, offer.feeder)
            as_offered = _market_offer(offer, resource)
            found = list(_faults(offer, as_offered, resource, directory, rules))
            warnings += rating_warnings(as_offered, resource)
        except InputError as error:
            found = list(error.faults)
        else:
            if (resource.feeder, resource.name) in rows:
                found.append(Fault("resource", "has two offers; put all of its blocks in one"))
            rows[resource.feeder, resource.name] = _row(interval, resource, _terms(offer), now)
        faults += [Fault(f"offers/{index}/{fault.place}", fault.cause) for fault in found]
    if faults:
        raise InputError(faults)
    replace_rows(db, OfferRow, list(rows.values()))
    return Taken(count=len(rows), warnings=_first_of(warnings))


def withdraw(
    db: Session, party: str | None, interval: datetime, name: str, feeder: str | None
) -> int:
    """How many offers went. A standing offer is set aside for the one interval."""
    resource = Directory(db, party, [name]).find(name, feeder)
    own, standing = (db.get(OfferRow, (at, resource.feeder, name)) for at in (interval, STANDING))
    applied = own or standing
    count = int(applied is not None and bool(applied.terms))
    if standing is not None and interval != STANDING:
        replace_rows(db, OfferRow, [_row(interval, resource, {}, datetime.now(UTC))])
    else:
        db.execute(
            delete(OfferRow).filter_by(interval=interval, feeder=resource.feeder, resource=name)
        )
    return count


@dataclass(frozen=True)
class Upload:
    """A table's offers, checked before the write so that no gate waits for that."""

    places: dict[datetime, str]
    resources: dict[str, Found]
    rows: list[dict[str, Any]]
    warnings: list[str]

    def post(self, db: Session, party: str | None) -> Taken:
        directory = Directory(db, party, self.resources.keys())
        for name, was in self.resources.items():
            now = directory.find(name, was.feeder)
            if (now.kind, now.aggregator) != (was.kind, was.aggregator):
                raise ConflictError(f"{name!r} has just been registered anew")
        key = OfferRow.interval, OfferRow.feeder, OfferRow.resource
        span = OfferRow.interval.between(min(self.places), max(self.places))
        new = {(row["interval"], row["feeder"], row["resource"]) for row in self.rows}
        stored = db.execute(select(*key).where(span))
        delete_rows(db, OfferRow, [old._asdict() for old in stored if tuple(old) in new])
        insert_rows(db, OfferRow, self.rows)
        return Taken(count=len(self.rows), warnings=self.warnings)


def read_file(
    directory: Directory, content: bytes, timing: Timing, feeder: str | None, rules: DsoRules
) -> Upload:
    """An uploaded table's offers. Every fault is reported at once, by its line."""
    resources: dict[str, Found] = {}
    warnings: dict[str, str] = {}

    def registered(name: str) -> dict[str, Any]:
        resource = resources[name] = directory.find(name, feeder)
        return {"kind": resource.kind, "node": resource.node, **(resource.storage or {})}

    @cache
    def misdescribed(name: str, kind: str, node: str, phases: str) -> list[Fault]:
        return list(_registration_faults(kind, node, phases or None, resources[name], directory))

    def check(offer: Offer) -> list[Fault]:
        if (resource := resources.get(offer.resource)) is None:
            return []
        if offer.resource not in warnings and (found := list(rating_warnings(offer, resource))):
            warnings[offer.resource] = "; ".join(found)
        stated = misdescribed(offer.resource, offer.kind, offer.node, offer.phases)
        return [*stated, *range_faults(offer, resource, rules)]

    timed, offers = read_timed_offers(content, timing, directory, registered, check)
    now = datetime.now(UTC)
    rows = []
    for period, own in offers.items():
        terms = [(resources[offer.resource], _terms(_posted(offer))) for offer in own]
        rows += [_row(at, *each, now) for at in period.starts(timing.intervals) for each in terms]
    said = [*timed.warnings, *_first_of(list(warnings.values()))]
    return Upload(timed.places(timing.intervals), resources, rows, said)


def _posted(offer: Offer) -> wire.Offer:
    blocks, charge_blocks = (
        [wire.Block(mw=block.mw, price=None if offer.managed else block.price) for block in side]
        for side in (offer.blocks, offer.charge_blocks)
    )
    return wire.Offer(
        resource=offer.resource,
        blocks=blocks,
        charge_blocks=charge_blocks,
        wear_price=offer.blocks[0].price if offer.managed else None,
        daily_mwh=offer.daily_mwh,
        tan_phi=offer.tan_phi,
        min_mw=max(offer.min_injection_mw, 0.0),
        **beside_blocks(offer),
    )


def _terms(offer: wire.Offer) -> dict[str, Any]:
    return offer.model_dump(include=_TERMS, exclude_defaults=True)


def _first_of(warnings: list[str]) -> list[str]:
    if (more := len(warnings) - _MOST_WARNINGS) > 0:
        return [*warnings[:_MOST_WARNINGS], f"{more:,} more offers lie above their ratings"]
    return warnings


def describe(row: OfferRow) -> wire.PostedOffer:
    names = {"resource": row.resource, "feeder": row.feeder, "aggregator": row.aggregator}
    return wire.PostedOffer(**names, **row.terms, posted_at=row.posted_at)


def _row(
    interval: datetime, resource: Found, terms: dict[str, Any], now: datetime
) -> dict[str, Any]:
    return {
        "interval": interval,
        "feeder": resource.feeder,
        "resource": resource.name,
        "aggregator": resource.aggregator,
        "terms": terms,
        "posted_at": now,
    }


def _market_offer(posted: wire.Offer, resource: Found) -> Offer:
    offer = Offer(
        resource=resource.name,
        kind=resource.kind,
        node=resource.node,
        blocks=market_blocks(posted.blocks),
        tan_phi=posted.tan_phi,
        charge_blocks=market_blocks(posted.charge_blocks),
        **beside_blocks(posted),
        daily_mwh=posted.daily_mwh,
    )
    if posted.wear_price is None:
        return offer
    if resource.storage is None:
        raise InputError.at("wear_price", "is only for storage")
    for side in "blocks", "charge_blocks":
        if len(blocks := getattr(offer, side)) > 1 or any(b.price is not None for b in blocks):
            cause = "a battery with a wear_price has at most one block each way, with no price"
            raise InputError.at(side, cause)
    [out] = offer.blocks or [Block(resource.storage["discharge_mw"])]
    [into] = offer.charge_blocks or [Block(resource.storage["charge_mw"])]
    return replace(
        offer,
        blocks=(Block(out.mw, posted.wear_price),),
        charge_blocks=(Block(into.mw, 0.0),),
        managed=managed_storage(resource.storage),
    )


def _faults(
    posted: wire.Offer, offer: Offer, resource: Found, directory: Directory, rules: DsoRules
) -> Iterator[Fault]:
    yield from check_offer(offer)
    yield from range_faults(offer, resource, rules)
    yield from _registration_faults(posted.kind, posted.node, posted.phases, resource, directory)
    for name in "up", "down":
        if getattr(posted, f"{name}_price") and not getattr(posted, f"{name}_mw"):
            yield Fault(f"{name}_mw", f"is missing, so {name}_price prices nothing")
    if posted.min_mw and resource.kind != "generator":
        yield Fault("min_mw", "only a generator has a must-run minimum")
    elif posted.min_mw > (offered := sum(block.mw for block in offer.blocks)) + 1e-9:
        yield Fault("min_mw", f"must not exceed the {offered:g} MW offered")


def _registration_faults(
    kind: str | None, node: str | None, phases: str | None, resource: Found, directory: Directory
) -> Iterator[Fault]:
    """Only the operator says what and where a resource is, so an offer may just repeat it."""
    if kind not in (None, resource.kind):
        yield Fault("kind", f"{resource.name!r} is registered as {resource.kind}")
    if node is not None and _plain(node) != _plain(resource.node):
        # The same words for a node that exists and one that does not: the network is not theirs.
        yield Fault("node", f"{resource.name!r} is registered at {resource.node!r}, not {node!r}")
    elif phases not in (None, resource.phases):
        model = directory.model(resource.feeder)
        registered = model.connect(resource.node, resource.phases)
        try:
            stated = model.connect(resource.node, phases)
        except InputError as error:
            yield from error.faults
            return
        if set(stated) != set(registered):
            on = ", ".join(model.ports.phases[port] for port in registered)
            yield Fault("phases", f"{resource.name!r} is registered on {on}, not {phases!r}")


def _plain(node: str) -> str:
    return plain_node(node.strip().lower())
