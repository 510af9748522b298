"""Webhook subscriptions: where they may lead, and what they are told."""

import json

import pytest
from standardwebhooks import Webhook

from gridseam.errors import InputError
from gridseam_dso.operation import exchange
from tests.dso.openadr.vens import Ven, callback_server, market_of, require_valid, values
from tests.iso.api.markets import NOON
from tests.shared.service.hosting import eventually


def test_a_callback_must_be_allowed_and_must_echo(start):
    dso = start.dso()
    dso.operator.register_aggregator("acme")
    with Ven(dso) as ven, callback_server() as (url, heard), callback_server() as (other, also):
        assert ven.subscribe(f"{url}/acme").status_code == 403
        with pytest.raises(InputError, match="https"):
            dso.operator.allow_callbacks("acme", "http://ven.invalid/")
        dso.operator.allow_callbacks("acme", f"{url}/acme")
        assert dso.operator.register_aggregator("acme").callbacks_under == f"{url}/acme"
        for path in "", "/acme2", "/acme/../x", "/acme/%2e%2e/x", "/acme/..%2Fx", "/?/acme/":
            assert ven.subscribe(url + path).status_code == 403, path
        assert ven.subscribe(f"{other}/acme").status_code == 403
        assert ven.subscribe(f"{url}/acme", programID="other").status_code == 400
        assert heard == also == []

        for path in "/acme/deaf", "/acme/moved":
            assert "echo" in ven.subscribe(url + path).json()["detail"]
        assert [request[:2] for request in heard] == [("GET", "/acme/deaf"), ("GET", "/acme/moved")]
        assert ven.all("/subscriptions") == []

        made = ven.subscribe(f"{url}/acme/hook?site=1", token="s3cret").json()
        assert ven.all("/subscriptions", objects="EVENT", clientName="site") == [made]
        assert ven.all("/subscriptions", objects="VEN") == []
        assert "s3cret" not in dso.http.get("/v1/changes").text
        many = made | {"objectOperations": made["objectOperations"] * 20}
        assert ven.post("/subscriptions", json=many).status_code == 409

        assert dso.operator.allow_callbacks("acme", url) == 0
        assert dso.operator.allow_callbacks("acme", None) == 1
        assert ven.all("/subscriptions") == []


@pytest.mark.long
def test_a_safe_dispatch_is_created_and_its_late_award_updates_the_same_event(start, database):
    dso = market_of(start, **database)
    with Ven(dso) as ven, Ven(dso, "rival") as rival, callback_server() as (url, heard):
        dso.operator.allow_callbacks("acme", url)
        made = ven.subscribe(f"{url}/old", targets=["engine"]).json()
        made["objectOperations"][0] |= {"callbackUrl": f"{url}/engine", "bearerToken": "s3cret"}
        path = f"/subscriptions/{made['id']}"
        assert rival.put(path, json=made).status_code == rival.delete(path).status_code == 404
        ven.put(path, json=made).raise_for_status()
        ven.subscribe(f"{url}/updates", ["UPDATE"]).raise_for_status()
        ven.delete(f"/subscriptions/{ven.subscribe(f'{url}/gone').json()['id']}")
        secret = dso.acme.rotate_signing_secret("acme", 0)
        heard.clear()

        dso.operator.close_gate(NOON)
        with dso.database.write() as db:
            exchange.fall_back(db, NOON)
        eventually(lambda: heard)
        dso.iso.operator.clear(NOON)
        dso.operator.wait_until_settled(NOON, 60)
        eventually(lambda: not list(dso.operator.deliveries()))

        assert sorted(path for _, path, *_ in heard) == ["/engine"] * 2 + ["/updates"] * 4
        for _, _, headers, body in heard:
            require_valid(Webhook(secret).verify(body, headers), "notification")
        pushes = [(headers, body) for _, path, headers, body in heard if path == "/engine"]
        assert {headers["authorization"] for headers, _ in pushes} == {"Bearer s3cret"}
        first, second = (json.loads(body) for _, body in pushes)
        assert (first["operation"], second["operation"]) == ("CREATE", "UPDATE")
        first, second = first["object"], second["object"]
        assert second == ven.events()["engine"]
        assert (first["id"], first["createdDateTime"]) == (second["id"], second["createdDateTime"])
        assert first["modificationDateTime"] < second["modificationDateTime"]
        assert "provisional" in first["eventName"] and "provisional" not in second["eventName"]
        # The safe dispatch exports nothing: the engine makes the 40 + 50 kW that the others take.
        assert [values(event)["CONTROL_SETPOINT"] for event in (first, second)] == [90, 90]
