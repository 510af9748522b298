"""Each market as a programme, and each award as an event, read from the award's own row."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cache
from typing import Any

from sqlalchemy import (
    Double,
    Executable,
    Select,
    Text,
    bindparam,
    cast,
    func,
    literal,
    null,
    select,
    union_all,
)
from sqlalchemy.orm import Session

from gridseam.errors import InputError
from gridseam.intervals import stamp, utc
from gridseam.service.runtime.schedule import Schedule
from gridseam_dso.openadr import vens
from gridseam_dso.openadr.objects import LONGEST_NAME, Object, id_of, kilo, metadata
from gridseam_dso.store.bulk import Found
from gridseam_dso.store.intervals import same_feeder
from gridseam_dso.store.tables import (
    AnyAwardRow,
    AwardRow,
    DayAwardRow,
    DayRow,
    IntervalRow,
    ProgressRow,
)

REAL_TIME, DAY_AHEAD, RESERVES = "real-time", "day-ahead", "reserves"
CHARGE_LEVEL = "STORAGE_CHARGE_LEVEL"
_UNITS = {
    "PRICE": "KWH",
    "REACTIVE_PRICE": "KVARH",
    "REACTIVE_SETPOINT": "KVAR",
    "CHARGE_STATE_SETPOINT": "KWH",
}
"""Every other payload is in kW."""
_SOMETIMES = (
    *("mvar", "reactive_price", "state_of_charge_mwh"),
    *("min_injection_mw", "max_injection_mw", "up_mw", "down_mw"),
)

Rows = Select[*tuple[Any, ...]]


@dataclass(frozen=True)
class Programme:
    priority: int
    """Where events overlap, a VEN follows the one with the lowest."""
    rows: Rows
    """One for each event. Every programme gives the same columns."""
    length: timedelta | None = None
    """Of an event, unless it is that of an interval."""


def _columns(award: type[AnyAwardRow], seconds: Any, times: Sequence[Any], **more: Any) -> Rows:
    """`times` are when it was created and last modified. `more` gives or replaces columns."""
    own = "feeder", "resource", "aggregator", "offer", "settled", "injection_mw", "price"
    columns = {name: getattr(award, name) for name in own}
    columns |= {name: getattr(award, name, cast(null(), Double)) for name in _SOMETIMES}
    columns |= {"start": award.interval, "called_from": cast(null(), Text), "seconds": seconds}
    columns |= {"created": times[0], "modified": func.coalesce(times[1], times[0])}
    return select(*(column.label(name) for name, column in (columns | more).items()))


def _real_time(times: Sequence[Any], **more: Any) -> Rows:
    held = {way: AwardRow.reserves[way].as_float() for way in ("up_mw", "down_mw")}
    return (
        _columns(AwardRow, IntervalRow.seconds, times, **held, **more)
        .select_from(AwardRow)
        .join(IntervalRow, IntervalRow.start == AwardRow.interval)
        .join(ProgressRow, same_feeder(AwardRow, ProgressRow))
    )


_CALLS = _real_time(
    [func.coalesce(ProgressRow.settled_at, IntervalRow.closed_at), ProgressRow.called_at],
    injection_mw=AwardRow.injection_mw + AwardRow.call_mw,
    called_from=ProgressRow.call["start"].as_string(),
).where(AwardRow.call_mw.is_not(None))
_HOURS = _columns(DayAwardRow, literal(3600), [DayRow.closed_at, DayRow.awarded_at]).join_from(
    DayAwardRow, DayRow, DayRow.day == DayAwardRow.day
)
PROGRAMMES = {
    REAL_TIME: Programme(1, _real_time([IntervalRow.closed_at, ProgressRow.settled_at])),
    DAY_AHEAD: Programme(2, _HOURS, timedelta(hours=1)),
    RESERVES: Programme(0, _CALLS),
}


def describe_programme(name: str) -> Object:
    return metadata("PROGRAM", name) | {"programName": name}


def search(
    db: Session,
    party: str | None,
    programme: str | None = None,
    targets: Sequence[str] = (),
    skip: int = 0,
    limit: int | None = None,
    *,
    active: Schedule | None = None,
    **among: Sequence[Any],
) -> list[Found]:
    """Events for `describe`, the latest start first. With no party, everyone's.

    With `active`, those that have not ended by its clock. `among` may list `starts` and `feeders`.
    """
    if programme not in (None, *PROGRAMMES):
        return []
    limit = 2**31 if limit is None else limit
    values: Object = {"skip": skip, "limit": limit, "most": skip + limit}
    if party is not None:
        values["party"] = party
    if targets:
        values["targets"] = [*targets, *_cut_to(db, party, targets)]
    if active is not None:
        now, length = active.now(), active.intervals.length
        values |= {f"after_{p.priority}": now - (p.length or length) for p in PROGRAMMES.values()}
    values |= among
    return list(db.connection().execute(_statement(programme, frozenset(values)), values))


@cache
def _statement(programme: str | None, given: frozenset[str]) -> Executable:
    """Built once for each set of filters, since building it costs more than running it."""
    parts, targets = [], bindparam("targets", type_=Text, expanding=True)
    for name in [programme] if programme else PROGRAMMES:
        rows, after = PROGRAMMES[name].rows, f"after_{PROGRAMMES[name].priority}"
        row = rows.selected_columns
        filters = {
            "party": row.aggregator == bindparam("party"),
            after: row.start > bindparam(after),
            "starts": row.start.in_(bindparam("starts", expanding=True)),
            "feeders": row.feeder.in_(bindparam("feeders", expanding=True)),
            "targets": row.resource.in_(targets) | (row.feeder + "/" + row.resource).in_(targets),
        }
        shared = vens.has_namesake(row.aggregator, row.feeder, row.resource).label("shared")
        rows = rows.add_columns(shared, literal(name).label("programme"))
        rows = rows.where(*(filters[key] for key in sorted(filters.keys() & given)))
        # Cut before they are merged, so that a poll never reads more of the past than it returns.
        rows = rows.order_by(row.start.desc(), row.resource, row.feeder)
        parts.append(select(rows.limit(bindparam("most")).subquery()))
    merged = union_all(*parts).subquery()
    order = merged.c.start.desc(), merged.c.programme, merged.c.resource, merged.c.feeder
    return select(merged).order_by(*order).offset(bindparam("skip")).limit(bindparam("limit"))


def _cut_to(db: Session, party: str | None, targets: Sequence[str]) -> list[str]:
    """The `feeder/name` of each resource whose name, cut to fit, is among the targets."""
    if not (cut := {target for target in targets if len(target) == LONGEST_NAME}):
        return []
    return [
        f"{row.feeder}/{row.name}"
        for row in vens.registered(db, party)
        if cut.intersection(vens.targets_of(row.feeder, row.name, row.shared))
    ]


def event_id(row: Found) -> str:
    """From what an award is for, so it stays when the award changes."""
    resource = id_of(row.aggregator, row.feeder, row.resource)
    return f"{row.programme}_{row.start:%Y%m%dT%H%M%S}Z_{resource}"


def find(db: Session, party: str | None, id: str, likely: Sequence[str] = ()) -> Found | None:
    """An id holds only a hash of its resource, so naming the `likely` ones spares a search."""
    programme, _, rest = id.partition("_")
    try:
        start = utc(datetime.fromisoformat(rest[:16]))
    except (InputError, ValueError):
        return None
    rows = search(db, party, programme, likely[: vens.FEW], starts=[start])
    found = next((row for row in rows if event_id(row) == id), None)
    return find(db, party, id) if found is None and likely else found


def describe(row: Found) -> Object:
    kind = json.loads(row.offer)["kind"]
    payloads = _payloads(row, kind)
    event = metadata("EVENT", event_id(row), row.created, row.modified)
    start = utc(row.called_from).replace(microsecond=0) if row.called_from else row.start
    seconds = row.seconds - round((start - row.start).total_seconds())
    period = {"start": stamp(start), "duration": _duration(seconds)}
    name = "reserve call" if row.called_from else f"{row.programme} award"
    values = [{"type": name, "values": [value]} for name, value in payloads.items()]
    event |= {
        "programID": row.programme,
        "eventName": name if row.settled else f"{name}, price provisional",
        "priority": PROGRAMMES[row.programme].priority,
        "targets": vens.targets_of(row.feeder, row.resource, row.shared),
        "payloadDescriptors": [_descriptor(name) for name in payloads],
        "intervalPeriod": period,
        "intervals": [{"id": 0, "intervalPeriod": period, "payloads": values}],
    }
    if kind == "storage" and row.programme == REAL_TIME:
        event["reportDescriptors"] = [{"payloadType": CHARGE_LEVEL, "units": "PERCENT"}]
    return event


def _payloads(row: Found, kind: str) -> dict[str, float]:
    payloads = {"CONTROL_SETPOINT": kilo(row.injection_mw), "PRICE": _per_kilo(row.price)}
    if kind == "demand":
        payloads["DISPATCH_SETPOINT"] = max(0.0, kilo(-row.injection_mw))
    if row.mvar:
        payloads["REACTIVE_SETPOINT"] = kilo(row.mvar)
        payloads["REACTIVE_PRICE"] = _per_kilo(row.reactive_price)
    if row.up_mw or row.down_mw:
        payloads |= {"RESERVE_UP": kilo(row.up_mw or 0), "RESERVE_DOWN": kilo(row.down_mw or 0)}
    if row.state_of_charge_mwh is not None:
        payloads["CHARGE_STATE_SETPOINT"] = max(0.0, kilo(row.state_of_charge_mwh))
    if row.min_injection_mw is not None:
        least, most = kilo(row.min_injection_mw), kilo(row.max_injection_mw)
        payloads["EXPORT_CAPACITY_LIMIT"] = max(0.0, most)
        payloads["IMPORT_CAPACITY_LIMIT"] = max(0.0, -least)
        if least > 0 or most < 0:  # Capacity limits alone would say that it is free to stop.
            payloads["LEAST_EXPORT" if least > 0 else "LEAST_IMPORT"] = max(least, -most)
    return payloads


def _descriptor(payload: str) -> Object:
    descriptor = {"objectType": "EVENT_PAYLOAD_DESCRIPTOR", "payloadType": payload}
    currency = {"currency": "USD"} if payload.endswith("PRICE") else {}
    return descriptor | {"units": _UNITS.get(payload, "KW")} | currency


def _per_kilo(price: float) -> float:
    return round(price / 1000, 12) + 0.0


def _duration(seconds: int) -> str:
    if seconds % 60:
        return f"PT{seconds}S"
    return f"PT{seconds // 60}M" if seconds % 3600 else f"PT{seconds // 3600}H"
