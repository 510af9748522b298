"""The manual's case: `DDG1` at the head and `DDG2` behind 0.1 MW, with the ISO short of reserve."""

import json
from decimal import Decimal

import pytest
from pytest import approx

from gridseam import InputError
from tests.dso.service.markets import grid_at, offer, resource
from tests.iso.api.markets import HOUR, NOON
from tests.shared.service.hosting import BOTH_DATABASES, eventually, receiving

OFFERS = [
    offer("DDG1", (0.5, 25), up_mw=0.2, up_price=2),
    offer("DDG2", (0.5, 15), up_mw=0.2, up_price=1),
]


def short_of_reserve(dso):
    """Energy is worth 26, and up reserve its shortage price of 5."""
    dso.with_paper_feeder()
    dso.iso.operator.require_reserve("spin", "up", 10, shortage_price=5)
    dso.acme.post_offers(OFFERS)
    return dso


def call(dso, hour, share, **more):
    """Waits until the DSO has booked it."""
    start = NOON + hour * HOUR
    dso.iso.operator.call_reserve(start, "up", share, **more)
    return eventually(lambda: [c for c in dso.acme.calls(start, start + HOUR) if c.share == share])[
        0
    ]


def read(dso, hour, mw):
    dso.operator.post_readings([{"interval": NOON + hour * HOUR, "resource": "DDG1", "mw": mw}])


def paid(dso, *kinds):
    return sum(Decimal(amount) for kind, _, amount in dso.lines("acme") if kind in kinds)


@pytest.mark.parametrize("database", BOTH_DATABASES, indirect=True)
def test_reserve_is_awarded_called_and_paid_alike_in_both_ledgers(start, database):
    dso = short_of_reserve(start.linked(grid_at(26), **database))
    near, far = dso.trade().values()
    assert (near.injection_mw, near.up_mw, near.up_price) == approx((0.3, 0.2, 5))
    assert (far.injection_mw, far.up_mw, far.up_price) == approx((0.1, 0, -6))
    assert "The network, not the wholesale price" in far.explanation.text
    assert paid(dso, "reserve") == 1

    assert call(dso, 0, 1).injection_mw == approx(0.5)
    later = call(dso, 0, 0.5, start=NOON + HOUR / 2)
    assert (later.resource, later.injection_mw, later.called_mw) == (
        "DDG1",
        approx(0.4),
        approx(0.15),
    )
    assert not list(dso.enrolled("rival").calls())
    read(dso, 0, 0.45)
    assert (paid(dso, "called"), paid(dso, "deviation", "forfeit")) == (Decimal("3.90"), 0)

    # The ISO fails the feeder at its head, and both book what that takes back.
    head = {"interval": NOON, "feeder": "north", "mw": 0.4}
    dso.operator.post_readings([head])
    dso.iso.operator.post_readings(NOON, [{"resource": "north", "mw": 0.4}])
    eventually(lambda: ("forfeit", "north", "1.00") in dso.lines("@iso"))
    dso.assert_books_agree()
    assert dso.operator.replay(NOON).matches


@pytest.mark.long
def test_a_failed_call_pays_back_all_since_the_last_delivered_in_any_order(start):
    dso = short_of_reserve(start.linked(grid_at(26)))
    for hour in range(4):
        dso.trade(hour)
    read(dso, 1, 0.5)  # It comes before its call does.
    call(dso, 1, 1)
    assert paid(dso, "deviation", "correction") == 0
    call(dso, 3, 1)
    read(dso, 3, 0.3)
    assert paid(dso, "forfeit") == -2
    read(dso, 1, 0.3)
    assert paid(dso, "forfeit") == -4
    assert paid(dso, "called", "deviation", "correction") == 0
    read(dso, 3, 0.49)
    assert [(c.delivered, c.forfeit) for c in dso.acme.calls()] == [(False, 2), (True, 0)]
    dso.assert_books_agree()


@pytest.mark.long
def test_a_call_is_pushed_to_the_aggregator_and_drains_its_battery(start):
    dso = start.dso()
    dso.link(start.iso(grid_at(26)), push=False)
    short_of_reserve(dso).acme.post_offers([offer("DDG1", (0.5, 25))])
    storage = {"charge_mw": 1, "discharge_mw": 1, "capacity_mwh": 1, "initial_mwh": 0.3}
    dso.operator.register_resources([resource("cell", "1", "storage", storage=storage)])
    dso.acme.post_offers([offer("cell", (1, 90), up_mw=1)])
    with receiving() as (url, pushed):
        dso.operator.register_aggregator("acme", url)
        assert dso.trade()["cell"].up_mw == approx(0.3)
        call(dso, 0, 0.5)  # With no push from the ISO, the DSO fetches it.
        notice = eventually(lambda: [json.loads(body) for _, body in pushed if b'"calls"' in body])[
            0
        ]
    assert [(c["resource"], c["injection_mw"]) for c in notice["calls"]] == [("cell", approx(0.15))]
    assert dso.trade(1)["cell"].up_mw == approx(0.15)


@pytest.mark.long
def test_an_iso_that_takes_no_plans_gets_none_and_the_aggregator_is_told(start, monkeypatch):
    monkeypatch.setattr("gridseam_iso.settings.ISO_TAKES", ())
    dso = short_of_reserve(start.linked(grid_at(26)))
    award = dso.trade()["DDG1"]
    assert (award.injection_mw, award.up_mw, award.make_whole) == approx((0.5, 0, 0))
    assert "The ISO takes no reserves" in award.explanation.text
    for terms in {"up_price": 3}, {"down_mw": 1, "down_price": 1e5}:
        with pytest.raises(InputError, match=r"offers/0/(up_mw|down_price)"):
            dso.acme.post_offers([offer("DDG1", (0.5, 25), **terms)])
