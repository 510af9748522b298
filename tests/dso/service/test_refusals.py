import json
from datetime import UTC, datetime, timedelta

import pytest
from standardwebhooks.webhooks import Webhook

from gridseam.client import ConflictError, ForbiddenError, LateError
from gridseam.errors import InputError
from tests.dso.service.markets import PAPER_OFFERS, feeder_file, offer, resource
from tests.iso.api.markets import HOUR, NOON

BAD_OFFERS = {
    "resource": offer("DDG9", (1, 20)),
    "feeder": offer("DDG2", (1, 20), feeder="south"),
    "node": offer("DDG2", (1, 20), node="99"),
    "phases": offer("DDG2", (1, 20), phases="ax"),
    "kind": offer("DDG2", (1, 20), kind="demand"),
    "blocks": offer("DDG2"),
    "blocks/0/mw": offer("DDG2", (float("inf"), 20)),
    "blocks/1/mw": offer("DDG2", (1, 20), (-1, 20)),
    "blocks/0/price": offer("DDG2", (1, float("nan"))),
    "blocks/1/price": offer("DDG2", (1, 20), (1, 500.01)),
    "blocks/2/price": offer("DDG2", (1, 20), (1, 20), (1, -50.01)),
    "blocks/3/price": offer("DDG2", (1, 20), (1, 20), (1, 20), (1, None)),
    "charge_blocks": offer("DDG2", (1, 20), charge_blocks=[{"mw": 1, "price": 5}]),
    "min_mw": offer("DDG2", (1, 20), min_mw=1.5),
    "tan_phi": offer("DDG2", (1, 20), tan_phi=1e6),
    "prize": offer("DDG2", (1, 20), prize=3),
}


def places(refusal):
    return [fault.place for fault in refusal.value.faults]


def test_a_bad_offer_is_refused_by_its_field_and_changes_nothing(start):
    dso = start.dso(price_floor=-50, price_cap=500).with_paper_feeder()
    dso.acme.post_offers(PAPER_OFFERS, NOON)
    before = list(dso.acme.offers(NOON))
    for field, bad in BAD_OFFERS.items():
        answer = dso.http.put(
            "/v1/offers/2030-01-01T12:00:00Z",
            content=json.dumps({"offers": [offer("DDG1", (9, 9)), bad]}),
            headers={"content-type": "application/json"},
        )
        assert answer.status_code == 422, field
        assert [each["pointer"] for each in answer.json()["errors"]] == [f"#/offers/1/{field}"]
    assert list(dso.acme.offers(NOON)) == before


def test_nothing_reaches_an_interval_after_its_gate(start):
    dso = start.dso().with_paper_feeder()
    dso.acme.post_offers(PAPER_OFFERS, NOON)
    dso.operator.close_gate(NOON)
    frozen = dso.operator.frozen_inputs(NOON, "north")
    for late in (
        lambda: dso.acme.post_offers([offer("DDG1", (9, 9))], NOON),
        lambda: dso.acme.withdraw_offer("DDG1", NOON),
        lambda: dso.operator.set_load("north", NOON, scale=2),
    ):
        with pytest.raises(LateError) as refusal:
            late()
        assert places(refusal) == ["when"]
    dso.acme.post_offers([offer("DDG1", (9, 9))])
    assert dso.operator.close_gate(NOON).state == "waiting"
    assert dso.operator.frozen_inputs(NOON, "north") == frozen
    assert "no ISO is linked" in dso.operator.feeder_interval(NOON, "north").failure


def test_a_file_reports_all_of_its_bad_rows_at_once(start):
    dso = start.dso().with_paper_feeder()
    table = (
        "resource,kind,node,mw,price\n"
        "DDG1,generator,1,0.5,25\nDDG1,generator,1,0.5,1e6\n"
        "DDG2,generator,1,0.5,15\nDGG2,generator,2,0.5,15\nDDG3,generator,2,lots,15\n"
    )
    with pytest.raises(InputError, match="did you mean 'DDG2'") as refusal:
        dso.acme.upload_offers(table.encode())
    assert places(refusal) == ["line 3, price", "line 4, node", "line 5, resource", "line 6, mw"]
    with pytest.raises(InputError, match="line 2, daily_mwh"):
        dso.acme.upload_offers(b"resource,kind,node,mw,price,daily_mwh\nDDG1,generator,1,0.5,25,-2")
    assert list(dso.acme.offers()) == []


def test_a_bad_resource_is_refused_by_its_field(start):
    dso = start.dso().with_paper_feeder()
    dso.enrolled("rival")
    listed = [
        resource("fine"),
        resource("a", node="22"),
        resource("b", phases="q"),
        resource("c", feeder="nort"),
        resource("d", aggregator="nobody"),
        resource("DDG1", aggregator="rival"),
        resource("fine"),
    ]
    with pytest.raises(InputError) as refusal:
        dso.operator.register_resources(listed)
    fields = ["node", "phases", "feeder", "aggregator", "aggregator", "name"]
    assert places(refusal) == [f"resources/{i}/{field}" for i, field in enumerate(fields, 1)]
    table = b"resource,kind,node,max_mw\nx,generator,22,1\ny,storage,2,1\nz,windmill,2,1\n"
    with pytest.raises(InputError) as refusal:
        dso.operator.upload_resources(table, "north", "acme")
    assert places(refusal) == [
        "line 2, node",
        "line 3, capacity_mwh",
        "line 3, initial_mwh",
        "line 4, kind",
    ]
    assert len(list(dso.operator.resources())) == 2


def test_a_new_network_must_hold_the_feeders_resources(start):
    dso = start.dso().with_paper_feeder()
    before = dso.operator.feeder("north")
    renumbered = feeder_file().replace(b"; 2 1", b"; 7 1").replace(b"[1 2 ", b"[1 7 ")
    with pytest.raises(ConflictError, match="resource 'DDG2'"):
        dso.operator.register_feeder("north", renumbered, 2)
    assert dso.operator.feeder("north") == before


def test_an_aggregator_can_neither_read_nor_change_anothers_records(start):
    dso = start.linked().with_paper_feeder()
    rival = dso.enrolled("rival")
    dso.acme.post_offers(PAPER_OFFERS)
    dso.trade()
    dso.operator.override("north", "Fire", resource="DDG1")
    for change in (
        lambda: rival.post_offers([offer("DDG1", (9, 9))]),
        lambda: rival.withdraw_offer("DDG1", feeder="north"),
        lambda: rival.upload_offers(b"resource,kind,node,mw,price\nDDG1,generator,1,9,9\n"),
    ):
        with pytest.raises(InputError, match=r"no resource 'DDG1' is registered$"):
            change()
    for forbidden in (
        lambda: rival.statement("acme"),
        lambda: rival.statement_csv("acme"),
        lambda: list(rival.awards(aggregator="acme")),
        lambda: rival.signing_secret("acme"),
        lambda: rival.rotate_signing_secret("acme"),
        lambda: rival.register_aggregator("rival", "http://127.0.0.1:9/"),
        lambda: rival.frozen_inputs(NOON, "north"),
        lambda: rival.feeder_interval(NOON, "north"),
    ):
        with pytest.raises(ForbiddenError):
            forbidden()
    for own in rival.offers(), rival.awards(), rival.resources(), rival.overrides():
        assert list(own) == []
    assert rival.prices_csv().count("\n") == 1
    assert dso.acme.prices_csv().count("Resource") == len(list(dso.acme.offers())) == 2


def test_only_a_fresh_push_that_the_iso_signed_is_taken(start):
    dso = start.linked().with_paper_feeder()
    dso.acme.post_offers(PAPER_OFFERS)

    def push(mw, **headers):
        award = {"feeder": "north", "interval": NOON.isoformat(), "mw": mw, "lmp": 25}
        body = json.dumps({"awards": [award]})
        secret = headers.get("secret", dso.credentials.signing_secret)
        when = datetime.now(UTC) - headers.get("age", timedelta(0))
        signature = Webhook(secret).sign("msg_1", when, headers.get("signed", body))
        changed = {"webhook-signature": signature, "webhook-timestamp": str(int(when.timestamp()))}
        return dso.push(body.encode(), **changed).status_code

    assert push(0.2, secret="whsec_" + "A" * 44) == 401
    assert push(0.2, signed='{"awards": []}') == 401
    assert push(0.2, age=HOUR) == 401
    assert dso.operator.interval(NOON).state == "open"
    assert [push(0.2), push(0.2), push(0.3)] == [200, 200, 409]
    dso.operator.wait_until_settled(NOON)
    assert push(0.2) == 200
    assert dso.balances() == {"@iso": "-5.00", "@surplus": "1.00", "acme": "4.00"}


def test_a_link_is_checked_against_the_iso(start):
    dso, iso = start.dso(interval_seconds=300), start.iso()
    with pytest.raises(InputError, match="intervals last 3600 s, and this DSO's 300 s"):
        dso.link(iso)
    with pytest.raises(InputError, match=r"^key: "):
        dso.operator.link_iso(iso.url, "wrong", dso.credentials.signing_secret)


def test_no_bid_goes_to_an_iso_that_has_changed_its_interval_length(start):
    dso = start.linked(interval_seconds=300).with_paper_feeder()
    dso.iso.app.state.market.rules = dso.iso.operator.rules().model_copy(
        update={"interval_seconds": 900}
    )
    dso.operator.close_gate(NOON)
    assert "intervals last 900 s" in dso.operator.feeder_interval(NOON, "north").failure
    assert list(dso.iso.operator.feeders()) == []
