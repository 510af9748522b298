"""Reserves under `ac`, called in OpenDSS. Run with `-s`, this prints the manual's figures."""

import numpy as np
import pytest
from pytest import approx

from gridseam import InputError
from gridseam_dso import FeederRules, bid, dispatch
from gridseam_dso.market.limits.relaxation import relaxed_limits
from gridseam_dso.market.opening import open_market
from gridseam_dso.market.reserves.columns import Reserves
from gridseam_dso.market.reserves.solving import Aim, confirm
from tests.dso.market.envelopes.test_opendss import CASES, customers
from tests.dso.market.reserves.reserving import with_reserves
from tests.dso.market.systems import offer, two_nodes
from tests.dso.network.corners import Meters
from tests.dso.network.replay import MODELS, read_once


def test_a_call_may_reach_the_voltage_limit_and_no_further():
    # Behind 5 ohms at 10 kV, the far end is at v when it injects v * (v - 1) * 100 / 5 MW.
    # A plan keeps 2% of that back.
    offers = [offer("g", "far", 3, 50, up_mw=3, up_price=1)]
    plan = bid(two_nodes(ohms=5), offers, FeederRules(model="ac"), plans=2).plans[-1]
    assert plan.up_mw == approx(0.98 * 1.05 * 0.05 * 20, abs=2e-3)


def case(public_models, name):
    master, (mw, vmin, vmax) = public_models / MODELS[name], CASES[name]
    feeder, rules = read_once(master), FeederRules(vmin, vmax, model="ac")
    return master, feeder, with_reserves(customers(feeder, mw), 0, share=1), rules


@pytest.mark.long
@pytest.mark.parametrize("name", CASES)
def test_any_call_on_the_optimum_keeps_the_limits(public_models, name):
    master, feeder, offers, rules = case(public_models, name)
    opened = open_market(feeder, offers, rules)
    reserves = Reserves.of(offers, opened.blocks)
    found = confirm(opened.market.inside, reserves, 0 * reserves.most, Aim((30, 20, 20)))
    mw, (up, down) = opened.blocks.totals(found.point.mw)[0], reserves.by_offer(found.held)
    meters = Meters(master, feeder, offers, rules, relaxed_limits(opened.problem))
    past_pu, past_rating = meters.worst(mw - down, mw + up)
    print(f"{name}: {past_pu:.1e} pu, {past_rating:.2%}")
    assert found.cuts and past_pu <= 5e-4 and past_rating <= 5e-3


MISSED = pytest.mark.xfail(raises=InputError, run=False, reason="the dispatch misses a plan's end")


@pytest.mark.long
@pytest.mark.parametrize("name", ["ieee123", "four-wire", pytest.param("csiro", marks=MISSED)])
def test_a_plans_ends_are_dispatched_and_keep_the_limits(public_models, name):
    master, feeder, offers, rules = case(public_models, name)
    made = bid(feeder, offers, rules, reserve_prices=[(30, 20, 20)], plans=2)
    plan, meters = made.plans[1], Meters(master, feeder, offers, rules, made.relaxed_limits)
    held = {"up_mw": plan.up_mw, "up_price": 20, "down_mw": plan.down_mw, "down_price": 20}
    for export_mw, cost in plan.curve.points[0], plan.curve.points[-1]:
        done = dispatch(feeder, offers, export_mw, 30, rules, **held)
        mw, up, down = np.array([(a.injection_mw, a.up_mw, a.down_mw) for a in done.awards]).T
        past_pu, past_rating = meters.worst(mw - down, mw + up)
        print(f"{name}: {past_pu:.1e} pu, {past_rating:.2%}, {done.cost - cost:+.4f} of {cost:.1f}")
        assert (up.sum(), down.sum()) == approx((plan.up_mw, plan.down_mw), abs=1e-4)
        assert done.cost <= cost + 0.005 * abs(cost)
        assert past_pu <= 5e-4 and past_rating <= 5e-3
