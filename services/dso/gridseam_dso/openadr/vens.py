"""An aggregator as a VEN, and its registered resources as the VEN's."""

from collections.abc import Sequence
from typing import Any

from sqlalchemy import ColumnElement, select, true
from sqlalchemy.orm import Session, aliased

from gridseam_dso.openadr.objects import LONGEST_NAME, Object, id_of, kilo, metadata
from gridseam_dso.store.bulk import Found
from gridseam_dso.store.tables import AggregatorRow, ResourceRow

FEW = 500
"""The most names in one query."""


def has_namesake(aggregator: Any, feeder: Any, name: Any) -> ColumnElement[bool]:
    """Whether the aggregator has a resource of this name on another feeder too."""
    other = aliased(ResourceRow)
    same = (other.name == name) & (other.aggregator == aggregator)
    return select(other.name).where(same, other.feeder != feeder).exists()


def targets_of(feeder: str, name: str, shared: bool) -> list[str]:
    """A resource's name, and `feeder/name` if it has a namesake. The last is its resourceName."""
    names = [name, f"{feeder}/{name}"] if shared else [name]
    return [each if len(each) <= LONGEST_NAME else f"{each[:103]}~{id_of(each)}" for each in names]


def registered(db: Session, party: str | None, named: Sequence[str] = ()) -> list[Found]:
    """The party's resources, or with None everyone's, for `describe_resource`."""
    row = ResourceRow
    shared = has_namesake(row.aggregator, row.feeder, row.name).label("shared")
    query = select(row.aggregator, row.feeder, row.name, row.kind, row.max_mw, row.storage, shared)
    query = query.where(true() if party is None else row.aggregator == party)
    query = query.where(row.name.in_(named)) if named else query
    return list(db.execute(query.order_by(row.aggregator, row.name, row.feeder)))


def by_name(db: Session, party: str, wanted: Sequence[str]) -> dict[str, Found]:
    """By resourceName. A whole fleet is read only if a quick look misses one that is wanted."""
    for named in wanted[:FEW], ():
        rows = registered(db, party, named)
        found = {targets_of(row.feeder, row.name, row.shared)[-1]: row for row in rows}
        if found.keys() >= set(wanted):
            break
    return found


def resource_id(row: Found) -> str:
    return id_of(row.aggregator, row.feeder, row.name)


def describe_resource(row: Found) -> Object:
    """Its node and phases are left out: a VEN learns nothing of the network."""
    if row.storage is None:
        ratings = {"CONSUMPTION" if row.kind == "demand" else "EXPORT": [row.max_mw]}
    else:
        ratings = {
            "CONSUMPTION": [row.max_mw, row.storage["charge_mw"]],
            "EXPORT": [row.max_mw, row.storage["discharge_mw"]],
        }
    attributes: list[Object] = [{"type": "DESCRIPTION", "values": [f"{row.kind} on {row.feeder}"]}]
    for direction, limits in ratings.items():
        if known := [mw for mw in limits if mw is not None]:
            attributes.append({"type": f"MAX_POWER_{direction}", "values": [kilo(min(known))]})
    targets = targets_of(row.feeder, row.name, row.shared)
    return metadata("RESOURCE", resource_id(row)) | {
        "clientID": row.aggregator,
        "venID": id_of(row.aggregator),
        "resourceName": targets[-1],
        "targets": targets,
        "attributes": attributes,
    }


def names(db: Session, party: str | None) -> list[str]:
    return [party] if party else sorted(db.scalars(select(AggregatorRow.name)))


def describe_ven(db: Session, name: str) -> Object:
    """Its targets are those of all its resources."""
    each = (targets_of(row.feeder, row.name, row.shared) for row in registered(db, name))
    targets = sorted({target for own in each for target in own})
    return metadata("VEN", id_of(name)) | {"clientID": name, "venName": name, "targets": targets}
