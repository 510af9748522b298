"""Issuing, rotating and revoking keys."""

from datetime import timedelta
from typing import Annotated

from fastapi import Path, Query
from sqlalchemy import ColumnElement, select, true
from sqlalchemy.orm import Session

from gridseam.contracts.administration import Caller, IssuedKey, Key, KeyRequest
from gridseam.contracts.fields import Name, Page
from gridseam.contracts.problems import NotFoundError
from gridseam.errors import InputError
from gridseam.service.http.access import api_router
from gridseam.service.http.calls import Call, RouteCall
from gridseam.service.http.paging import Paging
from gridseam.service.storage import keys
from gridseam.service.storage.tables import KeyRow

router = api_router("keys")

KeyId = Annotated[Name, Path(examples=["5f2b8c1d9e7a4630"])]


@router.get("/me")
def show_caller(call: Call) -> Caller:
    """The role and the owner of the key that you sent."""
    return call.caller


@router.post("/keys", status_code=201)
def issue_key(call: Call, wanted: KeyRequest) -> IssuedKey:
    """A new key for a registered party, an operator or a monitor. It is shown only here."""

    def issue(db: Session) -> IssuedKey:
        roles = [keys.OPERATOR, keys.MONITOR, *call.service.roles]
        if wanted.role not in roles:
            raise InputError.at("role", f"must be one of {', '.join(roles)}")
        is_registered = call.service.roles.get(wanted.role)
        if is_registered and not is_registered(db, wanted.owner):
            raise InputError.at("owner", f"no {wanted.role} is registered as {wanted.owner!r}")
        return keys.issue(db, wanted.role, wanted.owner)

    return call.write(issue, secret=True)


@router.get("/keys")
def list_keys(call: Call, paging: Paging) -> Page[Key]:
    """Your own keys. The operator sees everyone's."""
    with call.read() as db:
        query = select(KeyRow).where(_visible(call))
        return paging.of_query(db, query, [KeyRow.issued_at, KeyRow.id], keys.describe)


@router.post("/keys/{key_id}/rotation", status_code=201)
def rotate_key(
    call: Call, key_id: KeyId, overlap_seconds: Annotated[int, Query(ge=0, le=30 * 86_400)] = 3600
) -> IssuedKey:
    """A successor to a key. The old one works until the overlap ends."""
    overlap = timedelta(seconds=overlap_seconds)
    return call.write(lambda db: keys.rotate(db, _find(db, call, key_id), overlap), secret=True)


@router.delete("/keys/{key_id}")
def revoke_key(call: Call, key_id: KeyId) -> Key:
    """The key is refused from the next request on, by every replica."""
    return call.write(lambda db: keys.revoke(db, _find(db, call, key_id)))


def _visible(call: RouteCall) -> ColumnElement[bool]:
    if call.party is None:
        return true()
    return (KeyRow.role == call.caller.role) & (KeyRow.owner == call.party)


def _find(db: Session, call: RouteCall, key_id: str) -> KeyRow:
    if (row := db.scalar(select(KeyRow).where(KeyRow.id == key_id, _visible(call)))) is None:
        raise NotFoundError(f"there is no key {key_id!r}")
    return row
