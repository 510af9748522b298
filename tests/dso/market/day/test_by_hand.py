"""Days on one line, small enough to work by hand."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest
from pytest import approx

from gridseam.errors import InputError
from gridseam.plans import Store
from gridseam_dso import Block, FeederRules, Offer, bid_day, dispatch_day, study
from gridseam_dso.market.day.scenarios import earlier_days
from gridseam_dso.market.resources.worth import at_its_worth
from tests.dso.market.day.days import FIRST, alike, battery, cleared
from tests.dso.market.systems import offer, two_nodes
from tests.dso.studies.line import prices_of

CELL = battery("cell", "far", 1.0, 2.0, 0.5, 0.1, 0.8, 0.5, wear=4.0)
"""It holds 0.5 of 0.1 to 2 MWh. A MWh bought adds 0.8, and one sold uses 2."""


def test_with_no_storage_the_day_is_the_ideal_one():
    offers = [offer("engine", "far", 3, 20), offer("pump", "far", 1, 35, "demand")]
    hours, lmp = alike(two_nodes(1.5, load_mw=0.5), offers, 3), [10, 30, 50]
    bid = bid_day(hours)
    mw, cost, *_ = cleared(bid, np.array(lmp))
    assert (bid.stores, [len(plans) for plans in bid.plans]) == ((), [1, 1, 1])
    assert mw == approx([-1.5, 1.5, 1.5])
    assert dispatch_day(hours, mw, lmp).cost == approx(cost.sum()) == approx(-35 + 25 + 25)


def test_a_battery_is_a_store_with_an_idle_a_giving_and_a_taking_plan():
    bid = bid_day(alike(two_nodes(), [CELL], 2))
    assert bid.stores == (Store(approx(-0.4), approx(1.5), 0),)
    plans = [(*plan.stored_mwh, *plan.curve.points[0]) for plan in bid.plans[0]]
    assert np.array(plans) == approx(np.array([(0, 0, 0), (-2, 1, 4), (0.8, -1, 0)]))


def test_a_battery_behind_a_limit_is_planned_as_far_as_the_line_carries():
    plans = bid_day(alike(two_nodes(0.6), [CELL], 2)).plans[0]
    assert [plan.curve.mw[0] for plan in plans[:3]] == approx([0, 0.6, -0.6], abs=1e-5)


def test_the_first_plans_keep_a_limit_that_an_idle_battery_would_leave_broken():
    cell = battery("cell", "far", 1.0, 2.0, 0.5)
    night, peak = alike(two_nodes(1.0), [cell], 2)
    bid = bid_day([night, replace(peak, feeder=two_nodes(1.0, load_mw=1.3))])
    assert [plans[0].stored_mwh[0] for plans in bid.plans] == approx([0.3, -0.3])
    assert bid.relaxed_limits == ((), ())
    assert min(plan.curve.mw[0] for plan in bid.plans[1]) == approx(-1)


def test_claimed_output_that_would_relax_a_limit_is_curtailed_as_in_one_interval():
    offers = [CELL, Offer("sun", "renewable", "far", (Block(3.0),))]
    bid = bid_day(alike(two_nodes(1.0), offers, 2, FeederRules(curtailment_prices=(-500, 900))))
    assert bid.relaxed_limits == ((), ())
    assert bid.plans[0][0].curve.points[-1] == approx((1, -500))


def test_a_dispatch_has_states_of_charge_and_owes_a_battery_what_its_day_gave_up():
    hours = alike(two_nodes(), [CELL], 2)
    best, half = (dispatch_day(hours, [-mw, 0.4 * mw], [10, 104]) for mw in (1, 0.5))
    assert best.state_of_charge_mwh["cell"] == approx([1.3, 0.5])
    assert best.cost == approx(1.6)
    assert [(row["price"], row["make_whole"]) for row in best.table()] == [(10, 0), (104, 0)]
    assert sum(row["make_whole"] for row in half.table()) == approx((40 - 10) / 2)


def test_an_award_that_the_energy_cannot_deliver_is_refused_with_its_hour():
    with pytest.raises(InputError, match=r"T01:00\+00:00, mw: 0.5 MW .* allow 0.400000 MW"):
        dispatch_day(alike(two_nodes(), [CELL], 2), [-1, 0.5], [10, 50])


def test_a_battery_holds_only_the_reserve_that_it_can_sustain_for_an_hour():
    hours = alike(two_nodes(), [replace(CELL, up_mw=1.0, up_price=2.0)], 2)
    holding = [plan for plan in bid_day(hours).plans[0] if plan.up_mw]
    assert holding
    assert all(plan.up_mwh == approx((2 * plan.up_mw,)) for plan in holding)
    day = dispatch_day(hours, 0, 30, up_mw=0.2, up_price=9)
    assert (day.cost, day.intervals[0].awards[0].payment) == approx((0.8, 1.8))
    with pytest.raises(InputError, match=r"T00:00\+00:00, reserves: cannot be delivered"):
        dispatch_day(hours, 0, 30, up_mw=[0.21, 0], up_price=9)


@pytest.mark.parametrize("model", ["lossless", "ac"])
def test_a_study_sells_the_reserve_that_the_line_and_the_battery_can_deliver(model):
    too_dear_to_cycle = replace(CELL, blocks=(Block(1.0, 30.0),), up_mw=1.0)
    offers = [offer("engine", "far", 2, 20, up_mw=2, up_price=1.0), too_dear_to_cycle]
    given = two_nodes(1.0), offers, prices_of([10, 24]), None, FeederRules(model=model)
    result = study(*given, reserve_prices=[(9, 0), (3, 0)])
    # The line's 1 MW goes to reserve, first the battery's free 0.2 MW, and then all to energy.
    assert result.up_mw[0] == approx([0.8, 0.2], abs=2e-3)
    assert result.export_mw == approx([0, 1], abs=2e-3)
    assert result.surplus == approx(9 - 0.8 + 4, abs=2e-2)
    assert result.reserve_payments == approx([0.8, 0.2], abs=2e-2)


def test_only_prices_from_before_the_day_are_used():
    prices = prices_of(np.arange(96.0), FIRST - timedelta(days=2))
    assert earlier_days(alike(two_nodes(), [CELL], 2), prices).tolist() == [[24, 25], [0, 1]]


def test_in_real_time_a_battery_asks_what_its_energy_would_earn_later():
    made = at_its_worth(CELL, 1.0, [30, 104], [0.5, 1])
    # Above 0.5 MWh, a stored MWh later sells 0.5 at 104 - 4. Below, 1.25 must be bought at 104.
    assert [(b.mw, b.price) for b in made.blocks] == [approx((0.5, 104)), approx((0.5, 264))]
    assert [(b.mw, b.price) for b in made.charge_blocks] == [approx((1, 40))]
    assert (made.max_injection_mw, made.managed) == (approx(0.9), None)


def test_in_the_last_interval_a_battery_must_regain_its_initial_charge():
    made = at_its_worth(CELL, 0.3, [500], [0.5])
    assert (made.min_injection_mw, made.max_injection_mw) == approx((-1, -0.5))


def test_at_negative_prices_it_never_bids_to_charge_above_its_price_to_discharge():
    made = at_its_worth(CELL, 1.9, [-5, -200, -200], [1, 1, 1])
    assert max(b.price for b in made.charge_blocks) <= min(b.price for b in made.blocks) < 0
