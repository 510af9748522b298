"""Webhook subscriptions. Each callback is an endpoint of the outbox, named for its aggregator."""

import re
import secrets
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from datetime import UTC, datetime
from urllib.parse import urlsplit

from sqlalchemy import delete, select, update
from sqlalchemy.orm import Session

from gridseam.contracts.problems import ConflictError, ForbiddenError
from gridseam.errors import Fault, InputError
from gridseam.service.delivery import outbox
from gridseam.service.storage.tables import EndpointRow
from gridseam_dso.openadr import events
from gridseam_dso.openadr.objects import Document, Object, SubscriptionRequest, metadata
from gridseam_dso.store.tables import AggregatorRow
from gridseam_dso.store.ven_tables import SubscriptionRow

MOST_CALLBACKS = 20
"""For an aggregator. Each one is queued a message for each event, while a dispatch is stored."""
_NEVER_TOLD = {"REPORT", "SUBSCRIPTION", "RESOURCE"}
_HIDDEN_STEP = re.compile(r"%2f|%5c|%25|;", re.IGNORECASE)
"""Some servers read these as a way up out of a folder."""


def allow(db: Session, aggregator: AggregatorRow, under: str | None) -> int:
    """Set where its callbacks may lie. End and count the subscriptions that lie elsewhere."""
    parts = urlsplit(under or "https:")
    if parts.query:
        raise InputError.at("under", "must not hold a query")
    if parts.scheme != "https" and parts.hostname not in ("127.0.0.1", "::1", "localhost"):
        raise InputError.at("under", "OpenADR asks for https; http will do only on loopback")
    aggregator.callbacks_under = under
    ended = [
        row
        for row in of(db, aggregator.name)
        if not all(_is_under(each["callbackUrl"], under) for _, each in _callbacks(row))
    ]
    for row in ended:
        remove(db, row)
    return len(ended)


def _is_under(url: str, under: str | None) -> bool:
    """Both were normalised as an `Address`, which resolves `..` and ends a host with a slash."""
    if under is None:
        return False
    path, folder = url.partition("?")[0] + "/", under.rstrip("/") + "/"
    return path.startswith(folder) and not _HIDDEN_STEP.search(path, len(folder))


def check(
    db: Session, party: str, wanted: SubscriptionRequest, old: SubscriptionRow | None
) -> None:
    """All that can be refused before a callback is called."""
    if wanted.program_id not in (None, *events.PROGRAMMES):
        raise InputError.at("programID", f"must be one of {', '.join(events.PROGRAMMES)}")
    under = db.get_one(AggregatorRow, party).callbacks_under
    for index, callback in enumerate(wanted.object_operations):
        place = f"objectOperations/{index}"
        if not _is_under(callback.callback_url, under):
            cause = f"the operator allows your callbacks only under {under}"
            cause = cause if under else "ask the operator to allow an address for your callbacks"
            raise ForbiddenError(cause, [Fault(f"{place}/callbackUrl", cause)])
        if _NEVER_TOLD.issuperset(callback.objects):
            raise InputError.at(f"{place}/objects", "this VTN tells only of events")
    others = sum(len(row.content["objectOperations"]) for row in of(db, party) if row is not old)
    if others + len(wanted.object_operations) > MOST_CALLBACKS:
        raise ConflictError(f"a VEN may have {MOST_CALLBACKS} callbacks; delete a subscription")


def store(
    db: Session, party: str, wanted: SubscriptionRequest, row: SubscriptionRow | None
) -> SubscriptionRow:
    """As a new subscription, or in place of `row`, whose waiting notifications follow it."""
    check(db, party, wanted, row)
    now = datetime.now(UTC)
    if row is None:
        row = SubscriptionRow(id=secrets.token_hex(12), aggregator=party, created_at=now)
    else:
        _close(db, [name for name, _ in _callbacks(row)][len(wanted.object_operations) :])
    row.modified_at, row.content = now, wanted.as_sent()
    db.add(row)
    for name, callback in _callbacks(row):
        token = callback.get("bearerToken")
        outbox.set_endpoint(db, name, callback["callbackUrl"], bearer_key=token)
    share_secret(db, party)
    return row


def share_secret(db: Session, aggregator: str) -> None:
    """Its notifications are signed like its other webhooks."""
    own = db.get_one(EndpointRow, aggregator)
    names = [name for row in of(db, aggregator) for name, _ in _callbacks(row)]
    signing = {"signing_secret": own.signing_secret, "retired_secrets": own.retired_secrets}
    db.execute(update(EndpointRow).where(EndpointRow.name.in_(names)).values(signing))


def remove(db: Session, row: SubscriptionRow) -> None:
    _close(db, [name for name, _ in _callbacks(row)])
    db.delete(row)


def _close(db: Session, endpoints: Sequence[str]) -> None:
    for name in endpoints:
        outbox.set_endpoint(db, name, None)
    db.execute(delete(EndpointRow).where(EndpointRow.name.in_(endpoints)))


def of(db: Session, party: str | None) -> Sequence[SubscriptionRow]:
    query = select(SubscriptionRow).order_by(SubscriptionRow.created_at, SubscriptionRow.id)
    return db.scalars(query.filter_by(aggregator=party) if party else query).all()


def describe(row: SubscriptionRow) -> Object:
    subscription = metadata("SUBSCRIPTION", row.id, row.created_at, row.modified_at)
    return subscription | row.content | {"clientID": row.aggregator}


def _callbacks(row: SubscriptionRow) -> Iterator[tuple[str, Object]]:
    """Each with its endpoint's name. An aggregator's own name has no slash."""
    for index, callback in enumerate(row.content["objectOperations"]):
        yield f"{row.aggregator}/{row.id}/{index}", callback


def announce(
    db: Session, programme: str, starts: Sequence[datetime], feeders: Mapping[str, bool]
) -> None:
    """Queue the events of these feeders for subscribers. Each says whether they are updates."""
    listening: dict[str, list[tuple[str, Object, set[str]]]] = defaultdict(list)
    for row in of(db, None):
        if row.content.get("programID", programme) == programme:
            targets = set(row.content.get("targets", ()))
            listening[row.aggregator] += [
                (name, each, targets)
                for name, each in _callbacks(row)
                if "EVENT" in each["objects"]
            ]
    if not listening:
        return
    db.flush()
    for found in events.search(db, None, programme, starts=starts, feeders=list(feeders)):
        if found.aggregator not in listening:
            continue
        event = events.describe(found)
        operation = "UPDATE" if feeders[found.feeder] else "CREATE"
        notice = {"objectType": "EVENT", "operation": operation, "targets": event["targets"]}
        for endpoint, callback, targets in listening[found.aggregator]:
            is_target = not targets or targets.intersection(event["targets"])
            if is_target and operation in callback["operations"]:
                message = Document(notice | {"object": event})
                outbox.queue(db, endpoint, f"event {event['id']}", message)
