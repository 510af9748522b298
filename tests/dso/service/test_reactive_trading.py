"""Mvar from registration to replay. 1 MW or 1 Mvar at node 2 adds 0.1 to its V²."""

import pytest
from pytest import approx

from gridseam.errors import InputError
from gridseam.intervals import stamp
from tests.dso.service.markets import feeder_file, grid_at, offer, resource
from tests.iso.api.markets import HOUR, NOON

TABLE = (
    b"resource,kind,node,mw,price,max_mvar,mvar_price\n"
    b"sun,renewable,2,1,10,,\nsun,renewable,2,1,10,0.1,50\ncoil,generator,2,0,,0.5,4\n"
)


def test_mvar_are_registered_offered_awarded_metered_and_replayed(start, database):
    dso = start.linked(grid_at(40), **database)
    operator, acme = dso.operator, dso.enrolled("acme")
    operator.register_feeder("north", feeder_file(0, 0, 0.5), 2)
    operator.upload_resources(TABLE, "north", "acme")
    operator.register_resources([resource("plain", max_price=30)])
    for wrong, said in (
        (offer("plain", (1, 5), max_mvar=0.1), "max_mvar: must not exceed 0, unless"),
        (offer("plain", (1, 5), mvar_price=31), "mvar_price: must lie between 0 and 30"),
        (offer("coil", max_mvar=0.6), "max_mvar: must not exceed 0.5"),
        (offer("coil", max_mvar=0.5, mvar_price=-1), "mvar_price"),
        (offer("coil", max_mvar=0.5, mvar_price=10_001), "between 0 and 10000"),
    ):
        with pytest.raises(InputError, match=said):
            acme.post_offers([wrong])
    acme.upload_offers(TABLE)
    assert [(o.max_mvar, o.mvar_price) for o in acme.offers()] == [(0.5, 4), (0.1, 50)]

    coil, sun = (awards := dso.trade())["coil"], awards["sun"]
    assert (coil.mvar, coil.reactive_price, coil.payment) == approx((-0.5, -30, 15))
    assert (sun.mw, sun.mvar, coil.explanation.outcome) == (approx(1.525), 0, "taken")
    assert coil.explanation.text == (
        "It is to absorb 0.5 of its 0.5 Mvar. "
        "Mvar absorbed there earn 30.00 $/Mvarh, more than the 4 it asks."
    )
    assert sun.explanation.text.endswith("30.00 $/Mvarh, less than the 50 it asks.")
    assert dso.lines("acme") == [("energy", "sun", "15.25"), ("reactive", "coil", "15.00")]
    highest = max(each.pu for each in operator.power_flow(NOON, "north").voltages)
    assert highest == approx(
        operator.feeder_interval(NOON, "north").dispatch.ac_check.highest_voltage_pu
    )

    with pytest.raises(InputError, match="mvar: -500 Mvar is not believable"):
        operator.upload_readings(b"resource,mw,mvar\ncoil,0,-500\n", NOON)
    assert operator.upload_readings(b"resource,kWh,kvarh\ncoil,0,-200\n", NOON) == 1
    assert operator.post_readings([{"interval": NOON, "resource": "coil", "mw": 0}]) == 0
    assert dso.lines("acme")[2:] == [("reactive_deviation", "coil", "-9.00")]
    assert next(acme.awards(NOON, resource="coil")).metered_mvar == approx(-0.2)
    assert "voltage at 2" in operator.feeder_interval(NOON, "north").flags[0]
    key = {"authorization": f"Bearer {operator.issue_key('aggregator', 'acme').key}"}
    for page, headers, said in ("market", {}, ">Mvar<"), ("awards", key, "Absorbs"):
        query = {"interval": stamp(NOON)}
        assert said in dso.http.get(f"/console/pages/{page}", params=query, headers=headers).text
    assert operator.replay(NOON).matches
    dso.assert_books_agree()

    operator.register_resources([resource("coil", max_mvar=0.2, max_price=3)])
    held = dso.trade(1)["coil"]
    assert (held.mvar, held.offer_cost, len(held.overrides)) == (approx(-0.2), approx(0.6), 2)
    operator.override("north", "Testing", resource="coil", start=NOON + 2 * HOUR)
    blocked = dso.trade(2)
    assert (blocked["coil"].mvar, blocked["sun"].mw) == (0, approx(1.025))

    # Three hours on one row: the awards come to -0.7 Mvarh, so 0.1 are missing at 30 $/Mvarh.
    period = b"resource,interval,end,mwh,mvarh\ncoil,%b,%b,0,-0.6\n"
    operator.upload_readings(period % (stamp(NOON).encode(), stamp(NOON + 3 * HOUR).encode()))
    assert sum(a.metered_mvar for a in acme.awards(resource="coil")) == approx(-0.6)
    lines = [(kind, float(amount)) for kind, _, amount in dso.lines("acme")]
    paid = sum(amount for kind, amount in lines if kind.startswith("reactive"))
    assert paid == approx(0.6 * 30, abs=0.02)
