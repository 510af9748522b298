"""The operator's derates, blocks and scheduled outages."""

from datetime import UTC, datetime, timedelta

from sqlalchemy import ColumnElement, or_, select, true
from sqlalchemy.orm import Session

from gridseam.contracts.dso_inputs import Override, OverrideRequest
from gridseam.contracts.problems import NotFoundError
from gridseam.errors import InputError
from gridseam.intervals import stamp
from gridseam_dso.store import feeders
from gridseam_dso.store.resources import Directory
from gridseam_dso.store.tables import FeederRow, IntervalRow, OverrideRow, ResourceRow


def add(db: Session, wanted: OverrideRequest) -> Override:
    if (feeder := db.get(FeederRow, wanted.feeder)) is None:
        raise InputError.at("feeder", feeders.unknown(db, wanted.feeder))
    row = OverrideRow(**wanted.model_dump(), lifted_at=None)
    if wanted.resource is not None:
        Directory(db, None, [wanted.resource]).find(wanted.resource, wanted.feeder)
    if wanted.branch is not None:
        model = feeders.model_of(db, feeder)
        row.branch = model.branches.names[model.find_branches([wanted.branch])[0]]
    db.add(row)
    db.flush()
    return describe(row, None)


def warnings_of(db: Session, wanted: OverrideRequest, open_from: datetime) -> list[str]:
    """`open_from` is the market's present, or with a running clock its first open interval."""
    if last := db.scalar(select(IntervalRow).order_by(IntervalRow.start.desc()).limit(1)):
        open_from = max(open_from, last.start + timedelta(seconds=last.seconds))
    if wanted.end is None or wanted.end > open_from:
        return []
    ended = f"the override has already ended, at {stamp(wanted.end)}"
    return [f"{ended}, so it binds no interval from {stamp(open_from)} on"]


def lift(db: Session, override_id: int) -> Override:
    if (row := db.get(OverrideRow, override_id)) is None:
        raise NotFoundError(f"there is no override {override_id}")
    row.lifted_at = row.lifted_at or datetime.now(UTC)
    return describe(row, None)


def in_force(db: Session, start: datetime, end: datetime) -> list[OverrideRow]:
    query = select(OverrideRow).where(
        OverrideRow.lifted_at.is_(None),
        or_(OverrideRow.start.is_(None), OverrideRow.start < end),
        or_(OverrideRow.end.is_(None), OverrideRow.end > start),
    )
    return list(db.scalars(query.order_by(OverrideRow.id)))


def concerning(aggregator: str | None) -> ColumnElement[bool]:
    """Those on its resources, and those on the branches of feeders where it has any."""
    if aggregator is None:
        return true()
    resources = select(ResourceRow).where(
        ResourceRow.aggregator == aggregator,
        ResourceRow.feeder == OverrideRow.feeder,
        or_(OverrideRow.resource.is_(None), OverrideRow.resource == ResourceRow.name),
    )
    return resources.exists()


def describe(row: OverrideRow, aggregator: str | None) -> Override:
    override = Override.model_validate(row, from_attributes=True)
    if aggregator is not None and row.branch is not None:
        return override.model_copy(update={"branch": None, "max_mw": None})
    return override
