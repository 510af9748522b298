"""Resources: their registration, and how a request names one."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from datetime import UTC, datetime
from functools import cache
from typing import Any

from sqlalchemy import delete, select, true
from sqlalchemy.orm import Session

from gridseam.contracts.dso_registry import RegisteredResource, Resource
from gridseam.contracts.taken import Taken
from gridseam.errors import Fault, InputError
from gridseam.files.names import nearest_hint
from gridseam_dso.market.resources.storage import Battery
from gridseam_dso.network.feeder import Feeder, some_of
from gridseam_dso.store import feeders
from gridseam_dso.store.bulk import Found, replace_rows
from gridseam_dso.store.later_settings import kept_warning, with_kept
from gridseam_dso.store.tables import (
    AggregatorRow,
    FeederRow,
    IntervalRow,
    OfferRow,
    RemovedRow,
    ResourceRow,
)
from gridseam_dso.store.translation import connection_faults

_FEW = 500
_MOST_HINTS = 20
_STATE = ("state_of_charge_mwh", "metered_interval", "last_interval", "last_mw")


class Directory:
    """The resources that a party may name. Another's resource is as unknown as none at all."""

    def __init__(
        self, db: Session, party: str | None, names: Collection[str] | None = None
    ) -> None:
        self._db = db
        self._mine = true() if party is None else ResourceRow.aggregator == party
        self._hints = _MOST_HINTS
        self._models: dict[str, Feeder] = {}
        self._by_name: dict[str, dict[str, Found]] = defaultdict(dict)
        query = select(ResourceRow.__table__).where(self._mine)
        if names is not None and len(names) <= _FEW:
            query = query.where(ResourceRow.name.in_(names))
        for row in db.execute(query):
            self._by_name[row.name][row.feeder] = row

    def __contains__(self, name: object) -> bool:
        return name in self._by_name

    def get(self, name: str, feeder: str) -> Found | None:
        return self._by_name.get(name, {}).get(feeder)

    def find(self, name: str, feeder: str | None) -> Found:
        namesakes = self._by_name.get(name, {})
        if not namesakes:
            raise InputError.at("resource", f"no resource {name!r} is registered{self._hint(name)}")
        if feeder in namesakes:
            return namesakes[feeder]
        if feeder is None and len(namesakes) == 1:
            return next(iter(namesakes.values()))
        known = " and ".join(map(repr, sorted(namesakes)[:5]))
        advice = "name the feeder" if feeder is None else f"not on {feeder!r}"
        raise InputError.at("feeder", f"{name!r} is registered on {known}; {advice}")

    def model(self, feeder: str) -> Feeder:
        if feeder not in self._models:
            self._models[feeder] = feeders.model_of(self._db, feeders.find(self._db, feeder))
        return self._models[feeder]

    def _hint(self, name: str) -> str:
        self._hints -= 1
        if self._hints < 0:
            return ""
        return nearest_hint(name, self._db.scalars(select(ResourceRow.name).where(self._mine)))


def battery_of(storage: dict[str, Any]) -> Battery:
    return Battery(**{name: value for name, value in storage.items() if name != "initial_mwh"})


def describe(row: ResourceRow) -> RegisteredResource:
    return RegisteredResource(
        **{name: getattr(row, name) for name in RegisteredResource.model_fields}
    )


def register(db: Session, resources: Sequence[Resource], replace: bool) -> Taken:
    """Add or change resources, all or none. One that is there already keeps its state."""
    if faults := list(faults_in(db, resources)):
        raise InputError(Fault(f"resources/{i}/{fault.place}", fault.cause) for i, fault in faults)
    directory = Directory(db, None, {resource.name for resource in resources})
    rows, keeping = [], {}
    for given in resources:
        before = directory.get(given.name, given.feeder)
        earlier = {} if before is None or replace else before._asdict()
        resource, keeping[given.name] = with_kept(given, earlier)
        rows.append(_row(resource, before))
    replace_rows(db, ResourceRow, rows)
    whose = some_of(repr(name) for name, kept in keeping.items() if kept)
    settings = sorted({setting for kept in keeping.values() for setting in kept})
    return Taken(count=len(rows), warnings=kept_warning(whose, settings))


def remove(db: Session, feeder: str, name: str) -> int:
    found = Directory(db, None, [name]).find(name, feeder)
    kept = "name", "feeder", "aggregator", "kind", "node", "phases", "max_mw", "storage"
    db.add(RemovedRow(removed_at=datetime.now(UTC), **{key: getattr(found, key) for key in kept}))
    is_closed = select(IntervalRow).where(IntervalRow.start == OfferRow.interval).exists()
    db.execute(delete(OfferRow).filter_by(feeder=feeder, resource=name).where(~is_closed))
    db.execute(delete(ResourceRow).filter_by(feeder=feeder, name=name))
    return 1


def _row(resource: Resource, before: Found | None) -> dict[str, Any]:
    state = {name: before and getattr(before, name) for name in _STATE}
    if resource.storage is not None:
        known = state["state_of_charge_mwh"]
        charge = resource.storage.initial_mwh if known is None else known
        state["state_of_charge_mwh"] = min(charge, resource.storage.capacity_mwh)
    return dict(resource) | resource.model_dump() | state


def faults_in(db: Session, resources: Sequence[Resource]) -> Iterable[tuple[int, Fault]]:
    """Each with the position of its resource."""
    directory = Directory(db, None, {resource.name for resource in resources})
    aggregators = set(db.scalars(select(AggregatorRow.name)))
    known_feeders = set(db.scalars(select(FeederRow.name)))
    unknown_feeder = cache(lambda name: feeders.unknown(db, name))
    seen = set()
    for index, resource in enumerate(resources):
        found = []
        if resource.aggregator not in aggregators:
            found.append(Fault("aggregator", f"no aggregator is named {resource.aggregator!r}"))
        if resource.feeder in known_feeders:
            model = directory.model(resource.feeder)
            found += connection_faults(model, resource.node, resource.phases)
        else:
            found.append(Fault("feeder", unknown_feeder(resource.feeder)))
        if (resource.feeder, resource.name) in seen:
            found.append(Fault("name", f"{resource.name!r} is listed twice for this feeder"))
        seen.add((resource.feeder, resource.name))
        before = directory.get(resource.name, resource.feeder)
        # Either change would hand one party's offers to another, or turn their meaning around.
        for field in "aggregator", "kind":
            if before is not None and (was := getattr(before, field)) != getattr(resource, field):
                found.append(Fault(field, f"is {was!r}; to change it, remove the resource first"))
        yield from ((index, fault) for fault in found)
