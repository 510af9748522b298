"""Reactive offers on two nodes: 1 MW or 1 Mvar through 5 + 5j ohms adds 0.1 to the far end's V²."""

from dataclasses import replace

import numpy as np
import pytest

from gridseam import InputError
from gridseam_dso import FeederRules, Offer, bid, dispatch, explain, read_offers
from gridseam_dso.market.lossless import LosslessMarket
from gridseam_dso.market.solvers.bisection import bisect
from tests.dso.market.systems import STYLES, offer, random_system, two_nodes
from tests.dso.market.test_bidding import assert_same_curve

FEEDER = two_nodes(ohms=5 + 5j)
ROOM_MW = (1.05**2 - 1) / 0.1
SOLAR = offer("solar", "far", 2, 10, "renewable", max_mvar=0.5, mvar_price=4)


def test_mvar_let_more_solar_past_a_voltage_limit_at_their_price():
    expected = [(0, 0), (ROOM_MW, 10 * ROOM_MW), (ROOM_MW + 0.5, 10 * ROOM_MW + 14 * 0.5)]
    assert np.array(bid(FEEDER, [SOLAR]).curve.points) == pytest.approx(np.array(expected))


def test_mvar_are_paid_what_they_are_worth_to_the_limit():
    result = dispatch(FEEDER, [SOLAR], ROOM_MW + 0.5, 30)
    (award,) = result.awards
    assert (award.price, award.mvar, award.reactive_price) == pytest.approx((10, -0.5, -20))
    assert award.payment == pytest.approx(10 * (ROOM_MW + 0.5) + 20 * 0.5)
    assert [result.cost, award.offer_cost] == pytest.approx([10 * (ROOM_MW + 0.5) + 4 * 0.5] * 2)
    assert award.make_whole == 0


def test_free_mvar_are_taken_only_as_needed_and_pro_rata():
    coils = [
        Offer(name, "generator", "far", (), max_mvar=size) for name, size in (("a", 1), ("b", 3))
    ]
    offers = [replace(SOLAR, max_mvar=0), *coils]
    assert [a.mvar for a in dispatch(FEEDER, offers, 0.5, 10).awards] == [0, 0, 0]
    needed = [a.mvar for a in dispatch(FEEDER, offers, ROOM_MW + 0.4, 10).awards]
    assert needed == pytest.approx([0, -0.1, -0.3])


def test_under_ac_free_mvar_are_not_burnt_as_losses_to_take_more_free_solar():
    free = offer("solar", "far", 2, 0, "renewable", max_mvar=0.5)
    (award,) = dispatch(FEEDER, [free], 0.5, 0, FeederRules(model="ac")).awards
    assert award.mvar == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize("style", STYLES)
@pytest.mark.parametrize("seeds", [range(1), pytest.param(range(1, 40), marks=pytest.mark.long)])
def test_on_degenerate_feeders_pivoting_equals_bisection_and_mvar_go_one_way(style, seeds):
    for seed in seeds:
        feeder, offers, rules = random_system(seed, style)
        prices = np.random.default_rng(seed).choice([0.0, 0.0, 3.0], len(offers))
        offers = [
            replace(o, max_mvar=0.3, mvar_price=p) for o, p in zip(offers, prices, strict=True)
        ]
        made, market = bid(feeder, offers, rules), LosslessMarket(feeder, offers, rules)
        assert made.method == "pivoting", seed
        assert_same_curve(made.curve, bisect(market.solver))
        mw, _ = market.meet(made.curve.mw.mean())
        made_and_taken = mw[market.problem.blocks.is_mvar].reshape(-1, 2)
        assert abs(made_and_taken).min(axis=1).max() < 1e-6, seed


@pytest.mark.parametrize(
    ("mw", "lmp", "said"),
    [
        (0.5, 10, "none of its 0.5 Mvar. More Mvar there are worth nothing to the feeder."),
        (ROOM_MW, 12, "Mvar absorbed there earn 2.00 $/Mvarh, less than the 4"),
        (1.225, 14, "absorb 0.2 of its 0.5 Mvar. Mvar absorbed there earn 4.00 $/Mvarh, just"),
    ],
)
def test_explain_says_why_mvar_were_taken_or_not(mw, lmp, said):
    assert said in explain(SOLAR, dispatch(FEEDER, [SOLAR], mw, lmp).awards[0]).text


def test_one_who_alone_can_mend_a_voltage_and_asks_the_cap_is_pivotal():
    coil = Offer("coil", "generator", "far", (), aggregator="acme", max_mvar=1, mvar_price=9999)
    result = dispatch(two_nodes(ohms=5 + 5j, load_mw=1.5), [coil], -1.5, 30)
    assert (result.awards[0].mvar, result.pivotal) == (pytest.approx(1.5 - 0.975), ("acme",))


def test_mvar_that_ease_a_reactive_overload_earn_the_overload_price():
    heavy = two_nodes(rating_mva=1)
    forced = offer("forced", "far", 1, kind="renewable", tan_phi=2)
    coil = Offer("coil", "generator", "far", (), max_mvar=0.5, mvar_price=60)
    for price, mvar in (50, 0), (100, -0.5):
        award = dispatch(heavy, [forced, coil], 1, 30, FeederRules(overload_price=price)).awards[1]
        assert (award.mvar, award.reactive_price) == pytest.approx((mvar, -price))


def test_a_table_gives_mvar_on_one_row_or_on_all_and_in_any_unit():
    table = (
        b"resource,kind,node,mw,price,Max (kvar),Mvar price ($/kvarh)\n"
        b"roof,renewable,far,1,5,,\nroof,renewable,far,1,6,400,0.002\ncoil,generator,far,0,,100,\n"
    )
    roof, coil = read_offers(table)
    assert (roof.max_mvar, roof.mvar_price) == pytest.approx((0.4, 2))
    assert (coil.blocks, coil.max_mvar, coil.mvar_price) == ((), 0.1, 0)


@pytest.mark.parametrize(
    ("cells", "said"),
    [
        (("1,", ",-2"), "line 3.*mvar_price.*must not be negative"),
        (("-1,", ","), "line 2.*max_mvar.*must not be negative"),
        (("1,", "2,"), "line 3.*max_mvar.*differs from the 1"),
        ((",", ",3"), "line 3.*max_mvar.*prices nothing"),
    ],
)
def test_bad_mvar_in_a_table_are_named(cells, said):
    rows = "".join(f"roof,renewable,far,1,5,{each}\n" for each in cells)
    with pytest.raises(InputError, match=said):
        read_offers(f"resource,kind,node,mw,price,max_mvar,mvar_price\n{rows}".encode())
