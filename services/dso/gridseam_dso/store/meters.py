"""Which resource a meter reading is of, as that resource was in the reading's interval."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass, fields
from datetime import datetime
from typing import Any, Self

from sqlalchemy import select
from sqlalchemy.orm import Session

from gridseam.contracts.dso_inputs import FrozenOffer
from gridseam.errors import InputError
from gridseam_dso.store.resources import Directory
from gridseam_dso.store.tables import AwardRow, IntervalRow, RemovedRow


@dataclass(frozen=True)
class Meter:
    feeder: str
    aggregator: str
    kind: str
    node: str
    phases: str
    max_mw: float | None = None
    storage: dict[str, Any] | None = None

    @classmethod
    def of(cls, row: Any) -> Self:
        return cls(*[getattr(row, field.name) for field in fields(cls)])


class Meters:
    """A resource that was removed after a gate closed still has its reading of that interval."""

    def __init__(self, db: Session, names: Collection[str]) -> None:
        self._db, self._registered = db, Directory(db, None, names)
        self._removed = defaultdict(list)
        for row in db.scalars(select(RemovedRow).order_by(RemovedRow.removed_at.desc())):
            self._removed[row.name].append(row)

    def find(self, name: str, feeder: str | None, start: datetime) -> Meter:
        """The first removal since the gate prevails over a later resource of the same name."""
        found = {}
        if name in self._removed and (interval := self._db.get(IntervalRow, start)):
            since = (row for row in self._removed[name] if row.removed_at >= interval.closed_at)
            found = {row.feeder: Meter.of(row) for row in since if feeder in (None, row.feeder)}
        try:
            now = Meter.of(self._registered.find(name, feeder))
            found.setdefault(now.feeder, now)
        except InputError as error:
            is_ambiguous = feeder is None and error.faults[0].place == "feeder"
            if is_ambiguous or not (found := found or self._awarded(name, feeder, start)):
                raise
        if len(found) > 1:
            known = " and ".join(map(repr, sorted(found)[:5]))
            raise InputError.at("feeder", f"{name!r} has been on {known}; name the feeder")
        return found.popitem()[1]

    def _awarded(self, name: str, feeder: str | None, start: datetime) -> dict[str, Meter]:
        """The first release kept nothing of a removed resource but its awards."""
        query = select(AwardRow.feeder, AwardRow.offer).filter_by(interval=start, resource=name)
        return {
            on: Meter(on, offer.aggregator, offer.kind, offer.node, offer.phases)
            for on, text in self._db.execute(query)
            for offer in [FrozenOffer.model_validate_json(text)]
            if feeder in (None, on)
        }
