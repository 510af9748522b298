"""What the operator's registration allows, on one line rated 2 MW at an LMP of 40."""

import pytest

from gridseam import InputError
from gridseam.client import DsoClient
from tests.dso.service.markets import feeder_file, grid_at, offer, resource
from tests.iso.api.markets import HOUR, NOON


@pytest.fixture
def town(start):
    def with_load(load_mw, *resources, **settings):
        dso = start.linked(grid_at(40))
        dso.operator.register_feeder("north", feeder_file(load_mw, 2), 2, **settings)
        dso.acme = dso.enrolled("acme")
        if resources:
            dso.operator.register_resources(resources)
        return dso

    return with_load


def flags(dso, hour=0):
    return " ".join(dso.operator.feeder_interval(NOON + hour * HOUR, "north").flags)


def test_only_registered_must_run_relaxes_a_limit(town):
    dso = town(1, resource("sun", kind="renewable"), resource("engine"))
    dso.acme.post_offers([offer("sun", (5, None))], NOON)
    assert dso.trade()["sun"].mw == pytest.approx(3)
    assert "'sun'" in flags(dso) and "curtailed" in flags(dso)
    assert dso.operator.replay(NOON).matches

    dso.acme.post_offers([offer("engine", (5, 30), min_mw=5)])
    assert dso.trade(1)["engine"].mw == pytest.approx(3)
    dso.operator.upload_resources(
        b"resource,kind,node,must_run_mw\nengine,generator,2,5\n", "north", "acme"
    )
    assert dso.trade(2)["engine"].mw == pytest.approx(5)


def test_offers_keep_to_the_registered_ranges_even_if_they_came_first(town):
    dso = town(1, resource("unit"))
    with pytest.raises(InputError, match=r"tan_phi.*±1\.5"):
        dso.acme.post_offers([offer("unit", (0.005, 1), tan_phi=-1.51)])
    with pytest.raises(InputError, match=r"line 2.*±1\.5"):
        dso.acme.upload_offers(b"resource,kind,node,mw,price,tan_phi\nunit,generator,2,1,1,1000\n")
    dso.operator.register_resources([resource("unit", max_tan_phi=3)])
    dso.acme.post_offers([offer("unit", (0.1, 900), (0.1, -5), tan_phi=-3)])

    table = b"resource,kind,node,min_price,max_price\nunit,generator,2,0,35\n"
    dso.operator.upload_resources(table, "north", "acme", replace=True)
    for price in -1, 36:
        with pytest.raises(InputError, match="registered for it, 0 and 35"):
            dso.acme.post_offers([offer("unit", (0.1, price))])
    award = dso.trade()["unit"]
    assert (award.mw, award.offer_cost) == pytest.approx((0.2, 3.5))
    assert "tan_phi of -3 is held" in award.explanation.text
    assert "prices are held" in award.explanation.text
    assert dso.operator.frozen_inputs(NOON, "north").offers[0].tan_phi == -1.5


def test_an_aggregator_that_must_run_and_sets_a_far_price_is_flagged(town):
    dso = town(1.5, resource("peaker"), resource("pump", kind="demand"))
    dso.acme.post_offers([offer("peaker", (2, 5000)), offer("pump", (0.6, 9999))])
    dso.trade()
    assert "'acme'" in flags(dso) and dso.operator.interval(NOON).flagged == 1


def test_a_resource_that_made_no_offer_ramps_from_zero(town):
    dso = town(1, resource("engine", ramp_mw_per_minute=0.005))
    for hour, price in (0, 10), (2, 99), (4, 10):
        dso.acme.post_offers([offer("engine", (2, price))], NOON + hour * HOUR)
    awards = [dso.trade(hour).get("engine") for hour in range(5)]
    assert [award and award.mw for award in awards] == [2, None, 0, None, pytest.approx(0.3)]


def test_relief_is_taken_once_the_operator_prices_it(town):
    dso = town(3, resource("unit"))
    dso.acme.post_offers([offer("unit", (0.99, 41))])
    assert dso.trade()["unit"].mw == 0
    dso.operator.change_feeder("north", overload_price=100)
    award = dso.trade(1)["unit"]
    assert (award.mw, award.price, award.make_whole) == pytest.approx((0.99, 140, 0))
    dso.assert_books_agree()


def test_a_load_that_looks_like_a_slip_of_units_must_be_confirmed(town):
    operator = town(1.8).operator
    ways = [
        (DsoClient.set_load, {"loads": [{"node": "2", "mw": 500}]}),
        (DsoClient.set_load, {"loads": [{"node": "2", "mw": -500}], "interval": NOON}),
        (DsoClient.set_load, {"loads": [{"node": "2", "mw": 1, "mvar": 300}]}),
        (DsoClient.set_load, {"scale": 80}),
        (DsoClient.upload_load, {"file": b"node,mw\n2,500\n"}),
        (DsoClient.set_load_profile, {"scales": [60, 90]}),
        (DsoClient.upload_load_profile, {"file": b"scale\n60\n90\n"}),
    ]
    for send, fields in ways:
        with pytest.raises(InputError, match="confirm=true"):
            send(operator, "north", **fields)
        send(operator, "north", **fields, confirm=True)
        operator.set_load_profile("north", [1])
        operator.set_load("north", scale=1)

    operator.set_load_profile("north", [1, 5])
    operator.set_load("north", NOON, scale=5)
    with pytest.raises(InputError, match="45 MW at the profile's peak"):
        operator.set_load("north", scale=5)


def test_answers_warn_of_what_will_not_count(town):
    battery = {"charge_mw": 0.2, "discharge_mw": 1, "capacity_mwh": 1, "initial_mwh": 0}
    dso = town(1, resource("unit", max_mw=1), resource("cell", kind="storage", storage=battery))
    heard = []
    dso.acme.on_warning = heard.append
    dso.acme.post_offers([offer("unit", (0.5, 1), (0.5, 2))])
    assert not heard
    dso.acme.post_offers([offer("cell", (1, 50), charge_blocks=[{"mw": 0.5, "price": 1}])])
    dso.acme.upload_offers(b"resource,kind,node,mw,price\nunit,generator,2,5,1\n")
    assert "0.5 MW of charge" in heard[0] and "rating of 1 MW" in heard[1]

    def warned(end):
        return dso.operator.override("north", "Work", resource="unit", end=end).warnings

    assert "already ended" in warned("2001-01-01T00:00:00Z")[0]
    assert not warned(NOON + HOUR)
    dso.operator.close_gate(NOON)
    assert warned(NOON + HOUR)

    assert "no bus 99" in dso.operator.change_feeder("north", bus=99).warnings[0]
    assert not dso.operator.change_feeder("north", bus=2).warnings
