"""A VEN's reports. They are telemetry, and never become meter readings.

A reported state of charge may only narrow a battery's window, as offering less would. Were it to
widen one, an aggregator could be awarded, and paid for, energy that only it says is there.
"""

import secrets
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta

from pydantic import TypeAdapter, ValidationError
from sqlalchemy import delete, func, select, tuple_
from sqlalchemy.orm import Session

from gridseam.errors import InputError
from gridseam.files.names import nearest_hint
from gridseam.intervals import Intervals
from gridseam.service.runtime.schedule import Schedule
from gridseam_dso.openadr import events, vens
from gridseam_dso.openadr.objects import Object, Period, ReportedResource, ReportRequest, metadata
from gridseam_dso.store.bulk import Found
from gridseam_dso.store.resources import battery_of
from gridseam_dso.store.tables import AwardRow, DayAwardRow, IntervalRow, ResourceRow
from gridseam_dso.store.ven_tables import ChargeLevelRow, ReportRow

KEPT = timedelta(days=7)
LEVEL_INTERVALS = 12
"""For how many intervals a reported state of charge counts."""
_OF_NO_RESOURCE = ("AGGREGATED_REPORT", "VEN_REPORT")
_DESCRIPTOR = "REPORT_PAYLOAD_DESCRIPTOR"
_LENGTH = TypeAdapter(timedelta)


def store(
    db: Session, schedule: Schedule, party: str, report: ReportRequest, row: ReportRow | None
) -> ReportRow:
    """As a new report, or in place of `row`."""
    names = [r.resource_name for r in report.resources if r.resource_name not in _OF_NO_RESOURCE]
    if (event := events.find(db, party, report.event_id, names)) is None:
        raise InputError.at("eventID", f"you have no event {report.event_id!r}")
    now = datetime.now(UTC)
    row = row or ReportRow(id=secrets.token_hex(12), aggregator=party, created_at=now)
    row.modified_at, row.content = now, report.as_sent()
    row.event, row.programme, row.client_name = report.event_id, event.programme, report.client_name
    db.add(row)
    db.execute(delete(ChargeLevelRow).filter_by(report=row.id))
    own = vens.by_name(db, party, names) if names else {}
    is_forecast = any(
        (each.payload_type, each.reading_type) == (events.CHARGE_LEVEL, "FORECAST")
        for each in report.payload_descriptors or ()
    )
    for index, reported in enumerate(report.resources):
        name, place = reported.resource_name, f"resources/{index}"
        if name not in own and name not in _OF_NO_RESOURCE:
            cause = f"you have no resource {name!r}{nearest_hint(name, own)}"
            raise InputError.at(f"{place}/resourceName", cause)
        levels = list(_levels(reported, event, schedule, place))
        if levels and not is_forecast and name in own and own[name].storage is not None:
            _keep_level(db, row, own[name], *max(reversed(levels), key=lambda level: level[0]))
    return row


def _levels(
    reported: ReportedResource, event: Found, schedule: Schedule, place: str
) -> Iterator[tuple[datetime, float]]:
    """Each state of charge holds at the end of its interval, or now if that is yet to end."""
    common = reported.interval_period or Period()
    start, is_timed = common.start or event.start, common.start is not None
    for index, interval in enumerate(reported.intervals):
        own, here = interval.interval_period or Period(), f"{place}/intervals/{index}"
        start, is_timed = own.start or start, is_timed or own.start is not None
        duration = own.duration or common.duration
        end = start + (_length(duration) if duration else timedelta(seconds=event.seconds))
        for payload in interval.payloads:
            if payload.type != events.CHARGE_LEVEL:
                continue
            level = payload.values[0] if len(payload.values) == 1 else None
            if isinstance(level, bool) or not isinstance(level, int | float) or not 0 <= level <= 1:
                cause = f"{payload.type} is one number from 0 to 1, such as 0.8 for 80%"
                raise InputError.at(f"{here}/payloads", cause)
            if not schedule.running:
                yield end, level
            elif not is_timed or start <= schedule.now() + schedule.intervals.length / 5:
                yield min(end, schedule.now()), level
        start = end


def _length(duration: str) -> timedelta:
    """Of at most a day, since "P9999Y" stands for no end."""
    try:
        return min(max(_LENGTH.validate_python(duration), timedelta(0)), timedelta(days=1))
    except ValidationError:
        return timedelta(days=1)


def _keep_level(db: Session, report: ReportRow, battery: Found, at: datetime, level: float) -> None:
    key = {"feeder": battery.feeder, "resource": battery.name, "aggregator": battery.aggregator}
    if (known := db.get(ChargeLevelRow, key)) is None or known.at <= at:
        db.merge(ChargeLevelRow(**key, at=at, level=level, report=report.id))


def remove(db: Session, row: ReportRow) -> None:
    db.execute(delete(ChargeLevelRow).filter_by(report=row.id))
    db.delete(row)


def describe(row: ReportRow, to_its_ven: bool = True) -> Object:
    """A descriptor sent as an event's is not sent back to a client that cannot read a report's."""
    report = metadata("REPORT", row.id, row.created_at, row.modified_at) | row.content
    descriptors = [
        each | {"objectType": _DESCRIPTOR}
        for each in report.pop("payloadDescriptors", ())
        if each["objectType"] == _DESCRIPTOR or not to_its_ven
    ]
    return report | {"clientID": row.aggregator, "payloadDescriptors": descriptors or None}


def reported_charges(
    db: Session, start: datetime, intervals: Intervals
) -> dict[tuple[str, str], float]:
    """MWh by feeder and battery: its recent report, moved by what it was awarded since.

    A meter's state of charge overrules a report that is no later. Reports do not count where their
    aggregator holds a day-ahead award: it could take those MW back, or move the price at which they
    settle, and escape the rules for a changed offer.
    """
    level, battery = ChargeLevelRow, ResourceRow
    same = (level.feeder == battery.feeder) & (level.resource == battery.name)
    query = select(level.__table__, battery.storage, battery.metered_interval).join(battery, same)
    query = query.where(level.aggregator == battery.aggregator, battery.storage.is_not(None))
    recent = {
        (row.feeder, row.resource): row
        for row in db.execute(query.where(level.at >= start - LEVEL_INTERVALS * intervals.length))
        if row.metered_interval is None or row.metered_interval + intervals.length < row.at
    }
    if not recent:
        return {}
    hour = DayAwardRow.interval <= start, DayAwardRow.interval > start - timedelta(hours=1)
    holders = select(DayAwardRow.feeder, DayAwardRow.aggregator).distinct()
    held = {tuple(row) for row in db.execute(holders.where(*hour, DayAwardRow.injection_mw != 0))}
    charges = {key: row.level * row.storage["capacity_mwh"] for key, row in recent.items()}
    named = AwardRow.feeder, AwardRow.resource
    asked = AwardRow.injection_mw + func.coalesce(AwardRow.called_mw, 0)
    awards = select(*named, asked, AwardRow.interval, IntervalRow.seconds).where(
        AwardRow.interval > min(row.at for row in recent.values()) - intervals.length,
        AwardRow.interval == IntervalRow.start,
        tuple_(*named).in_(select(level.feeder, level.resource)),
    )
    for feeder, name, mw, begins, seconds in db.execute(awards):
        if row := recent.get((feeder, name)):
            since = min(max(seconds + (begins - row.at).total_seconds(), 0), seconds)
            charges[feeder, name] += battery_of(row.storage).gain_mwh(mw, since / 3600)
    return {
        key: mwh for key, mwh in charges.items() if (key[0], recent[key].aggregator) not in held
    }
