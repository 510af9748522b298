from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from gridseam import InputError
from gridseam_dso import (
    Block,
    FeederRules,
    ManagedStorage,
    Offer,
    bid,
    dispatch,
    explain,
    read_feeder,
    read_offers,
    read_prices,
    read_reserve_prices,
)
from gridseam_dso.market.resources.offers import Stock
from tests.conftest import ROOT
from tests.dso.market.reserves.reserving import Ideal, earned, with_reserves
from tests.dso.market.systems import STYLES, offer, random_system, two_nodes

NEAR = offer("near", "head", 0.5, 25, up_mw=0.2, up_price=2)
FAR = offer("far", "far", 0.5, 15, up_mw=0.2, up_price=1)


def seeds(quick, whole):
    return [pytest.param(n, marks=[pytest.mark.long] * (n >= quick)) for n in range(whole)]


def line():
    return two_nodes(0.1), FeederRules()


def test_a_full_line_leaves_the_cheaper_reserve_untaken_and_says_so():
    feeder, rules = line()
    done = dispatch(feeder, [NEAR, FAR], 0.4, 26, rules, up_mw=0.2, up_price=5)
    found = [(a.injection_mw, a.price, a.up_mw, a.up_price, a.make_whole) for a in done.awards]
    # The line is worth 26 - 15 to energy, and a MW of reserve would take as much of it.
    assert found == [approx((0.3, 26, 0.2, 5, 0)), approx((0.1, 15, 0, 5 - 11, 0))]
    assert done.prices.real == approx([26] * 3 + [15] * 3)
    assert done.cost == approx(0.3 * 25 + 0.1 * 15 + 0.2 * 2)
    assert "The network, not the wholesale price" in explain(FAR, done.awards[1]).text
    cheap = dispatch(feeder, [NEAR, FAR], 0.6, 26, rules, up_price=0.5)
    assert "The wholesale price left" in explain(FAR, cheap.awards[1]).text


def test_reserve_that_the_price_does_not_support_is_made_whole():
    feeder, rules = line()
    done = dispatch(feeder, [NEAR], 0.3, 26, rules, up_mw=0.2, up_price=2.5)
    # Its energy would have earned 1 on each MW, and its reserve earns 0.5.
    assert done.awards[0].make_whole == approx(0.2 * 0.5)


def test_equal_reserve_offers_share_pro_rata():
    offers = [offer(f"g{mw}", "head", 2, 50, up_mw=mw) for mw in (0.01, 0.99)]
    done = dispatch(two_nodes(), offers, 0, 20, up_mw=0.5, up_price=0)
    assert [award.up_mw for award in done.awards] == approx([0.005, 0.495])


@pytest.mark.parametrize(
    ("energy", "most"),
    [
        ({"managed": ManagedStorage(1, 0.5, 0.1, 0.8, 0.9)}, (0.4 * 0.9, 0.5 / 0.8)),
        ({"stock": Stock(0.3, 2.0, 1 / 12)}, (0.3, 1.0)),
    ],
)
def test_a_battery_holds_no_more_than_it_can_sustain_for_an_hour(energy, most):
    battery = Offer("b", "storage", "far", (Block(1, 30),), charge_blocks=(Block(1, 0),), **energy)
    plans = bid(two_nodes(), [replace(battery, up_mw=5, down_mw=1)]).plans
    assert np.max([(plan.up_mw, plan.down_mw) for plan in plans], axis=0) == approx(most)
    # It then needs all of its energy for the call, so it may not discharge.
    assert all(plan.curve.mw[-1] <= 1e-9 for plan in plans if plan.up_mw == approx(most[0]))


def test_what_cannot_be_delivered_is_refused():
    feeder, rules = line()
    with pytest.raises(InputError, match=r"up_mw: 0\.15 MW up .* cannot be delivered"):
        dispatch(feeder, [FAR], 0, 20, rules, up_mw=0.15, up_price=5)
    with pytest.raises(InputError, match=r"down_mw: .* 0 and 0 MW are offered"):
        dispatch(feeder, [offer("g", "far", 1, 5)], 0, 20, rules, down_mw=0.1, down_price=5)


def test_tables_give_reserves_and_their_recent_prices():
    head = "resource,kind,node,mw,price,charge_price,up_kw,up_price,capacity_mwh,initial_mwh\n"
    [battery] = read_offers(f"{head}b,storage,1,1,30,10,500,4,2,0.5\n".encode())
    assert (battery.up_mw, battery.up_price, battery.stock) == (0.5, 4, Stock(0.5, 1.5))
    with pytest.raises(InputError, match="line 2, up_mw: is empty, so up_price prices nothing"):
        read_offers(f"{head}b,storage,1,1,30,10,,4,,\n".encode())
    assert read_reserve_prices(b"down_price,LMP,up_price\n1,-20,3\n") == [(-20, 3, 1)]
    with pytest.raises(InputError, match="line 2, up_price: must lie between 0 and"):
        read_reserve_prices(b"lmp,up_price,down_price\n20,-3,1\n")


@pytest.mark.parametrize("seed", seeds(2, 20))
def test_energy_and_reserve_prices_are_those_of_an_independent_model(seed):
    feeder, offers, rules = random_system(seed, "plain")
    offers, rules = with_reserves(offers, seed), replace(rules, balanced=False)
    ideal = Ideal(feeder, offers, rules, bid(feeder, offers, rules, plans=1).relaxed_limits)
    prices = np.random.default_rng(seed).uniform([0, 3, 3], [45, 25, 25]).tolist()
    ideal.surplus(prices)
    (mw, up, down), (lmp, up_price, down_price) = ideal.sold.value.tolist(), prices
    held = {"up_mw": up, "up_price": up_price, "down_mw": down, "down_price": down_price}
    done = dispatch(feeder, offers, mw, lmp, rules, **held)
    assert done.cost == approx(ideal.cost.value, abs=1e-5)
    found = np.array([(a.price, a.up_price, a.down_price) for a in done.awards])
    assert found == approx(ideal.resource_prices(prices).T, abs=1e-5)
    assert sum(award.make_whole for award in done.awards) <= 1e-5


@pytest.mark.parametrize("seed", seeds(1, 15))
def test_any_blend_of_plans_is_delivered_at_no_more_than_its_cost(seed):
    feeder, offers, rules = random_system(seed, STYLES[seed % len(STYLES)])
    plain, offers = bid(feeder, offers, rules), with_reserves(offers, seed)
    plans = bid(feeder, offers, rules, plans=4).plans
    assert (plans[0].curve.points, plans[0].up_mw, plans[0].down_mw) == (plain.curve.points, 0, 0)
    ideal, random = Ideal(feeder, offers, rules, plain.relaxed_limits), np.random.default_rng(seed)
    for weights in np.eye(len(plans))[-1], random.dirichlet(np.ones(len(plans))):
        picks = [(*p.curve.points[-random.integers(2)], p.up_mw, p.down_mw) for p in plans]
        mw, cost, up, down = (weights @ picks).tolist()
        held = {"up_mw": up, "up_price": 4, "down_mw": down, "down_price": 3}
        done = dispatch(feeder, offers, mw, 20, rules, **held)
        assert done.cost <= cost + 1e-5
        assert done.cost == approx(ideal.least_cost([mw, up, down]), abs=1e-3)
        awards = np.array([(a.injection_mw, a.up_mw, a.down_mw) for a in done.awards]).T
        assert awards[1:].sum(axis=1) == approx([up, down], abs=2e-6)
        ideal.mw.value, ideal.up.value, ideal.down.value = awards
        assert all(row.violation().max() <= 1e-7 for _, row in ideal.sides)


def market_prices(public_models, month):
    """New York's day-ahead LMPs. Its reserve prices are not among the data, so these are drawn."""
    file = public_models / "nyiso-2017" / f"2017{month:02}01damlbmp_zone_csv.zip"
    lmp, random = read_prices(file, location="N.Y.C.").lmp, np.random.default_rng(month)
    up, down = random.lognormal([[np.log(6)], [np.log(4)]], 0.8, (2, len(lmp)))
    return np.column_stack([lmp, up * (lmp / np.median(lmp)).clip(min=0), down])


@pytest.mark.long
@pytest.mark.parametrize(
    ("model", "offered"), [("case33bw.m", "case33"), ("iowa240/Master.dss", "iowa240")]
)
def test_eight_plans_keep_most_of_the_gain_at_other_prices(public_models, model, offered):
    feeder = read_feeder(public_models / model)
    offers = read_offers(ROOT / "tests" / "expected" / f"{offered}-offers.csv", feeder)
    offers, rules = with_reserves(offers, 0), FeederRules()
    made = bid(feeder, offers, rules, reserve_prices=market_prices(public_models, 6))
    ideal = Ideal(feeder, offers, rules, made.relaxed_limits)
    later = market_prices(public_models, 7)[::5]
    none, kept = (sum(earned(p, row) for row in later) for p in (made.plans[:1], made.plans))
    share = (kept - none) / (sum(map(ideal.surplus, later)) - none)
    print(f"{model}: {share:.4f}")
    assert len(made.plans) == 8
    assert 0.95 <= share <= 1
