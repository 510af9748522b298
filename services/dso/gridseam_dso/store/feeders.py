"""Networks, and the feeders that stand on them."""

import hashlib
from collections.abc import Iterable
from datetime import UTC, datetime

from sqlalchemy import delete, select, update
from sqlalchemy.orm import Session

from gridseam.contracts import dso_registry as registry
from gridseam.contracts.problems import ConflictError, NotFoundError
from gridseam.errors import Fault, InputError
from gridseam.files.names import nearest_hint
from gridseam.intervals import STANDING
from gridseam_dso.network.feeder import Feeder
from gridseam_dso.network.readers.opendss.models import ControlledFeeder
from gridseam_dso.store.later_settings import kept_warning, with_kept
from gridseam_dso.store.tables import (
    FeederRow,
    IntervalRow,
    LoadRow,
    NetworkRow,
    OverrideRow,
    ResourceRow,
)
from gridseam_dso.store.translation import connection_faults


def new_network(feeder: Feeder) -> NetworkRow:
    """Its id is a digest, so a worker that has seen the id has seen the network."""
    content = feeder.to_bytes()
    return NetworkRow(
        id=hashlib.sha256(content).hexdigest()[:32],
        nodes=len(feeder.nodes),
        branches=len(feeder.branches),
        firm_load_mw=float(feeder.firm_load.real.sum()),
        notes=list(feeder.notes),
        content=content,
    )


def add_network(db: Session, row: NetworkRow) -> registry.Network:
    if db.get(NetworkRow, row.id) is None:
        db.add(row)
    return registry.Network.model_validate(row, from_attributes=True)


def find(db: Session, name: str) -> FeederRow:
    if (row := db.get(FeederRow, name)) is None:
        raise NotFoundError(unknown(db, name))
    return row


def unknown(db: Session, name: str) -> str:
    return f"there is no feeder {name!r}{nearest_hint(name, db.scalars(select(FeederRow.name)))}"


def model_of(db: Session, row: FeederRow) -> Feeder:
    return ControlledFeeder.from_bytes(db.get_one(NetworkRow, row.network_id).content)


def describe(row: FeederRow) -> registry.Feeder:
    return registry.Feeder(name=row.name, **row.settings)


def register(
    db: Session, name: str, settings: registry.FeederSettings, replace: bool
) -> registry.Feeder:
    if db.get(NetworkRow, settings.network) is None:
        raise InputError.at("network", "no upload to /v1/networks has this id")
    row = db.get(FeederRow, name) or FeederRow(name=name, last_lmp=0.0, load_profile=None)
    settings, kept = with_kept(settings, {} if replace else row.settings or {})
    moved = row.network_id not in (None, settings.network)
    row.network_id, row.settings = settings.network, settings.model_dump()
    db.add(row)
    if moved and (faults := list(_stranded(db, name, model_of(db, row)))):
        raise ConflictError("the new network lacks what the feeder's records name", faults)
    return describe(row).model_copy(update={"warnings": kept_warning(repr(name), kept)})


def removable(db: Session, name: str) -> FeederRow:
    if db.scalar(select(ResourceRow.name).where(ResourceRow.feeder == name).limit(1)):
        raise ConflictError(f"feeder {name!r} still has resources; remove them first")
    return find(db, name)


def remove(db: Session, name: str) -> registry.Feeder:
    """Its past intervals stay."""
    row = removable(db, name)
    db.execute(delete(LoadRow).where(LoadRow.feeder == name, _IS_OPEN))
    in_force = (OverrideRow.feeder == name) & OverrideRow.lifted_at.is_(None)
    db.execute(update(OverrideRow).where(in_force).values(lifted_at=datetime.now(UTC)))
    db.delete(row)
    return describe(row)


_IS_OPEN = ~select(IntervalRow).where(IntervalRow.start == LoadRow.interval).exists()


def _stranded(db: Session, name: str, model: Feeder) -> Iterable[Fault]:
    """Whatever would fail at the next gate on this network."""
    places = [
        (f"resource {resource.name!r}", resource.node, resource.phases)
        for resource in db.scalars(select(ResourceRow).where(ResourceRow.feeder == name))
    ]
    for row in db.scalars(select(LoadRow).where(LoadRow.feeder == name, _IS_OPEN)):
        place = "the standing load" if row.interval == STANDING else f"the load of {row.interval}"
        places += [(place, load["node"], load["phases"]) for load in row.load["loads"]]
    for place, node, phases in places:
        yield from (Fault(place, fault.cause) for fault in connection_faults(model, node, phases))
    known = {branch.lower() for branch in model.branches.names}
    in_force = (OverrideRow.feeder == name) & OverrideRow.lifted_at.is_(None)
    for override in db.scalars(select(OverrideRow).where(in_force)):
        if override.branch is not None and override.branch.lower() not in known:
            yield Fault(f"override {override.id}", f"there is no branch {override.branch!r}")
