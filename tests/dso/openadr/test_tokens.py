"""Tokens, and every route of the VTN in every role."""

import re
from datetime import UTC, datetime

import pytest
from sqlalchemy import select, update

from gridseam_dso.store.ven_tables import TokenRow
from tests.dso.openadr.vens import BASE, Ven, require_valid
from tests.system.test_access import allowed_at_the_vtn

GRANT = {"grant_type": "client_credentials"}


@pytest.fixture
def dso(start):
    dso = start.dso()
    dso.operator.register_aggregator("acme")
    return dso


@pytest.mark.long
def test_each_route_admits_the_roles_in_the_table_and_no_other(dso, ven):
    callers = {"nobody": "", "stranger": "Bearer gst_unknown", "a key": f"Bearer {ven.key.key}"}
    roles = {"aggregator": "acme", "operator": "desk", "monitor": "prometheus"}
    for role, name in roles.items():
        with Ven(dso, name, role) as one:
            callers[role] = one.headers["authorization"]
    for route, admitted in allowed_at_the_vtn().items():
        method, path = route.replace("{topic}", "events").split()
        path = re.sub(r"{\w+}", "x", path.removeprefix(BASE))
        for role, header in callers.items():
            status = ven.request(method, path, headers={"authorization": header}).status_code
            if admitted & {role, "public"}:
                assert status in (200, 400, 404), (route, role)
            else:
                assert status == (403 if role in roles else 401), (route, role)
    assert "/v1/offers" in ven.post("/events", json={"programID": "real-time"}).json()["detail"]
    assert dso.http.get("/v1/me", headers=ven.headers).status_code == 401


def test_a_token_works_on_any_replica_until_it_expires_or_its_key_ends(start, dso, ven):
    replica = start.dso()
    assert replica.http.get(f"{BASE}/events", headers=ven.headers).json() == []
    with dso.database.write() as db:
        (token,) = db.scalars(select(TokenRow))
        assert (token.expires_at - datetime.now(UTC)).total_seconds() == pytest.approx(3600, abs=99)
        assert token.digest not in ven.headers["authorization"]
        db.execute(update(TokenRow).values(expires_at=datetime.now(UTC)))
    assert ven.get("/events").status_code == 401

    fresh = ven.post("/auth/token", data=GRANT, auth=("acme", ven.key.key)).json()
    ven.headers["authorization"] = f"Bearer {fresh['access_token']}"
    assert ven.all("/events") == []
    replica.operator.revoke_key(ven.key.id)
    assert ven.get("/events").status_code == 401
    assert ven.post("/auth/token", data=ven.form).status_code == 401


@pytest.mark.long
def test_a_refused_token_has_oauths_code(dso, ven):
    for change, status, code in (
        ({"client_id": "rival"}, 401, "invalid_client"),
        ({"client_secret": "gsk_wrong"}, 401, "invalid_client"),
        ({"client_secret": ""}, 400, "invalid_request"),
        ({"grant_type": ""}, 400, "invalid_request"),
        ({"grant_type": "password"}, 400, "unsupported_grant_type"),
    ):
        answer = ven.post("/auth/token", data=ven.form | change)
        assert (answer.status_code, answer.json()["error"]) == (status, code)
        require_valid(answer.json(), "authError")
    assert ven.all("/auth/server") == {"tokenURL": f"{dso.url}{BASE}/auth/token"}

    dso.operator.register_aggregator("Süd: a+b")
    key = dso.operator.issue_key("aggregator", "Süd: a+b").key
    for name in "Süd: a+b", "Süd: a+b".encode("latin-1"), "S%C3%BCd%3A+a%2Bb":
        assert ven.post("/auth/token", data=GRANT, auth=(name, key)).status_code == 200
