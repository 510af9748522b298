"""Reserves under `ac`, called in OpenDSS. Run with `-s`, this prints the manual's figures."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from pytest import approx

from gridseam_dso import FeederRules, bid, dispatch
from gridseam_dso.market.limits.ac_corners import AcCorners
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


def test_a_corner_is_solved_beyond_blocks_that_are_pinned():
    # As above, 1.05 MW reach the limit. A tangent at no injection would allow only 1.025.
    offers = [offer("g", "far", 3, 50, up_mw=3, up_price=1)]
    point = open_market(two_nodes(ohms=5), offers, FeederRules(model="ac")).market.inside
    corners = AcCorners(replace(point, blocks=replace(point.blocks, upper=point.mw)))
    assert not corners.tighten(point.mw, np.array([1.04]), np.zeros(1))
    assert corners.tighten(point.mw, np.array([1.06]), np.zeros(1))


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


@pytest.mark.long
@pytest.mark.parametrize("name", CASES)
def test_a_plans_ends_and_blends_are_dispatched_and_keep_the_limits(public_models, name):
    master, feeder, offers, rules = case(public_models, name)
    made = bid(feeder, offers, rules, reserve_prices=[(30, 20, 20)], plans=2)
    meters = Meters(master, feeder, offers, rules, made.relaxed_limits)
    # A thousandth of the plan leaves the award at the very end of the feeder's range.
    for end, share in product([0, -1], [1, 0.5, 0.001]):
        ends = [(*plan.curve.points[end], plan.up_mw, plan.down_mw) for plan in made.plans]
        export_mw, cost, up_mw, down_mw = np.dot([1 - share, share], ends)
        held = {"up_mw": up_mw, "up_price": 20, "down_mw": down_mw, "down_price": 20}
        done = dispatch(feeder, offers, export_mw, 30, rules, **held)
        mw, up, down = np.array([(a.injection_mw, a.up_mw, a.down_mw) for a in done.awards]).T
        past_pu, past_rating = meters.worst(mw - down, mw + up)
        print(f"{name}: {past_pu:.1e} pu, {past_rating:.2%}, {done.cost - cost:+.4f} of {cost:.1f}")
        assert (up.sum(), down.sum()) == approx((up_mw, down_mw), abs=1e-4)
        assert done.cost <= cost + 0.005 * abs(cost)
        assert past_pu <= 5e-4 and past_rating <= 5e-3
