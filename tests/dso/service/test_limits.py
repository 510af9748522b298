"""Batteries, ramps, must-run minimums and the operator's overrides, from interval to interval."""

import pytest
from pytest import approx

from gridseam.errors import InputError
from tests.dso.service.markets import PAPER_OFFERS, feeder_file, grid_at, offer, resource
from tests.iso.api.markets import HOUR, NOON


def with_battery(dso, initial_mwh, **changes):
    storage = {
        "charge_mw": 1,
        "discharge_mw": 1,
        "capacity_mwh": 2,
        "charge_efficiency": 0.9,
        "discharge_efficiency": 0.9,
        "initial_mwh": initial_mwh,
    }
    dso.operator.register_resources([resource("B", "1", "storage", storage=storage | changes)])
    dso.acme.post_offers([offer("B", (5, 30), charge_blocks=[{"mw": 5, "price": 10}])])
    return dso


def state_of_charge(dso):
    return next(each for each in dso.acme.resources() if each.name == "B").state_of_charge_mwh


def test_a_battery_fills_at_a_negative_price_and_then_stands_still(start, database):
    dso = with_battery(start.linked(grid_at(-50), **database).with_paper_feeder(), 0.65)
    for step, (mw, state) in enumerate([(-1, 1.55), (-0.5, 2), (0, 2)]):
        assert (dso.trade(step)["B"].injection_mw, state_of_charge(dso)) == approx((mw, state))
    assert dso.balances()["acme"] == "75.00"
    dso.iso.operator.load_grid(grid_at(40))
    with_battery(dso, 0.65)  # Registering it again must not set its state back.
    assert [dso.trade(step)["B"].mw for step in (3, 4, 5)] == approx([1, 0.8, 0])
    assert state_of_charge(dso) == approx(0)


def test_a_charge_price_above_the_discharge_price_is_refused_and_a_tie_is_netted(start):
    dso = with_battery(start.linked(grid_at(-50)).with_paper_feeder(), 2)
    with pytest.raises(InputError, match=r"charge_blocks/0/price.*at once"):
        dso.acme.post_offers([offer("B", (1, -60), charge_blocks=[{"mw": 1, "price": -40}])])
    dso.acme.post_offers([offer("B", (1, -40), charge_blocks=[{"mw": 1, "price": -40}])])
    assert (dso.trade()["B"].injection_mw, state_of_charge(dso)) == (0, 2)


def test_a_battery_that_is_empty_but_for_rounding_spoils_no_tie(start):
    dso = start.linked(grid_at(40)).with_paper_feeder(feeder_file(load_mw=0.05))
    with_battery(dso, 1e-16)
    dso.acme.post_offers([offer("DDG1", (0.5, 30))])
    dso.iso.operator.set_default_bid("town", "north", 2, [[0.05, 0]])
    dso.iso.operator.clear(NOON)
    dso.operator.wait_until_settled(NOON, 60)
    assert dso.operator.feeder_interval(NOON, "north").failure is None
    awards = {award.resource: award.mw for award in dso.operator.awards(NOON)}
    assert awards == {"B": 0, "DDG1": approx(0.1, abs=1e-9)}


def test_gates_that_close_before_the_last_dispatch_cannot_overdraw_a_battery(start):
    dso = with_battery(start.linked(grid_at(40)).with_paper_feeder(), 1.5, min_mwh=0.1)
    for step in range(3):
        dso.operator.close_gate(NOON + step * HOUR)
    assert [dso.trade(step)["B"].mw for step in range(3)] == approx([1, 0.26, 0])
    assert state_of_charge(dso) == approx(0.1)


def test_meters_correct_a_state_of_charge(start):
    dso = with_battery(start.linked(grid_at(40)).with_paper_feeder(), 2, discharge_mw=0.45)
    for step in range(2):
        dso.trade(step)
    assert state_of_charge(dso) == approx(1)

    def read(step, mw, **more):
        dso.operator.post_readings([dict(interval=NOON + step * HOUR, resource="B", mw=mw, **more)])
        return state_of_charge(dso)

    assert read(0, 0.36) == read(0, 0.36) == approx(1.1)
    assert read(0, 0.36, state_of_charge_mwh=0.9) == approx(0.4)
    assert read(1, 0.54) == approx(0.3)
    assert read(0, 0.45) == approx(0.3)
    assert dso.trade(2)["B"].mw == approx(0.27)


def test_a_generator_ramps_from_its_last_award_down_to_its_must_run_minimum(start):
    dso = start.linked(grid_at(30)).with_paper_feeder()
    dso.operator.register_resources([resource("G", "1", ramp_mw_per_minute=0.01, max_mw=2)])
    dso.acme.post_offers([offer("G", (3, 20))], NOON)
    dso.acme.post_offers([offer("G", (3, 40), min_mw=0.5)])
    assert [dso.trade(step)["G"].mw for step in range(4)] == approx([2, 1.4, 0.8, 0.5])


def test_a_derate_binds_until_it_is_lifted_and_its_aggregator_sees_why(start):
    dso = start.linked(grid_at(30)).with_paper_feeder()
    dso.operator.register_resources([resource("PV", "1", "renewable")])
    dso.acme.post_offers([*PAPER_OFFERS, offer("PV", (1, None))])
    derate = dso.operator.override("north", "Hot transformer", resource="DDG1", max_mw=0.2)
    dso.operator.override("north", "Crew on site", resource="PV")
    awards = dso.trade()
    assert [awards[name].mw for name in ("DDG1", "DDG2", "PV")] == approx([0.2, 0.1, 0])
    assert "Hot transformer" in awards["DDG1"].explanation.text
    assert (awards["PV"].overrides, awards["DDG2"].overrides) == (["Crew on site"], [])
    dso.operator.lift_override(derate.id)
    assert dso.trade(1)["DDG1"].mw == approx(0.5)
    assert [each.reason for each in dso.acme.overrides()] == ["Crew on site"]


def test_a_branch_is_derated_and_then_taken_out_on_schedule(start):
    dso = start.linked(grid_at(30)).with_paper_feeder(feeder_file(load_mw=0.01))
    dso.acme.post_offers(PAPER_OFFERS)
    [line] = dso.operator.feeder_map("north").branches
    dso.operator.override("north", "Sag", branch=line.name, max_mw=0.04, end=NOON + HOUR)
    during = {"start": NOON + 1.5 * HOUR, "end": NOON + 2 * HOUR}
    dso.operator.override("north", "New poles", branch=line.name, **during)
    awards = [dso.trade(step)["DDG2"] for step in range(3)]
    assert [award.mw for award in awards] == approx([0.05, 0, 0.11])
    assert [award.overrides for award in awards] == [["Sag"], ["New poles"], []]
    assert awards[1].explanation.text.startswith("Not taken. An outage has cut this resource off")
    assert dso.operator.feeder_interval(NOON + HOUR, "north").award_mw == approx(0.5)
    assert [(each.branch, each.max_mw) for each in dso.acme.overrides()] == [(None, None)] * 2
    assert dso.operator.replay(NOON + HOUR).matches
    with pytest.raises(InputError, match=r"^branch: "):
        dso.operator.override("north", "Typo", branch="9-9")


def test_one_file_registers_a_battery_and_offers_it(start):
    dso = start.linked(grid_at(30)).with_paper_feeder()
    bare = b"resource,kind,node,mw,price\ncell,storage,1,0.5,20\n"
    with pytest.raises(InputError, match="line 2, capacity_mwh: storage needs this column"):
        dso.operator.upload_resources(bare, "north", "acme")
    full = b"resource,kind,node,mw,price,max_mw,capacity_mwh,initial_mwh\n"
    full += b"cell,storage,1,0.5,20,0.5,1,0.2\n"
    dso.operator.upload_resources(full, "north", "acme")
    dso.acme.upload_offers(full)
    assert dso.trade()["cell"].mw == approx(0.2)
