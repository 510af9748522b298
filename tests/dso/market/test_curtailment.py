"""One line rated 2 MW, with its load and resources at the far end."""

import math
from dataclasses import replace

import numpy as np
import pytest

from gridseam_dso import Block, FeederRules, NodeLoad, Offer, bid, dispatch, explain
from tests.dso.market.systems import STYLES, offer, random_system, two_nodes
from tests.dso.network.radial import Line, radial_feeder

PRICES = -1000.0, 10_000.0
both_models = pytest.mark.parametrize("model", ["lossless", "ac"])


def rules(model="lossless"):
    return FeederRules(model=model, curtailment_prices=PRICES)


def line(load_mw):
    return two_nodes(2, load_mw=load_mw)


def solar(mw, node="far", **more):
    return offer(f"sun at {node}", node, mw, None, "renewable", **more)


def at_most_export(feeder, offers, rules):
    made = bid(feeder, offers, rules)
    return made, dispatch(feeder, offers, made.curve.mw[-1], 40, rules)


@both_models
@pytest.mark.parametrize(
    "forced",
    [
        solar(5),
        solar(5000),
        offer("engine", "far", 5, 30, min_injection_mw=5),
        Offer("mixed", "renewable", "far", (Block(1, 70), Block(3.5), Block(1, 20))),
        offer("battery", "far", 5, 30, "storage", min_injection_mw=4, charge_blocks=(Block(5, 1),)),
    ],
    ids=["must-take", "past any power flow", "minimum", "with priced blocks", "ramp of storage"],
)
def test_forced_output_is_curtailed_at_the_floor_to_the_rating(model, forced):
    made, result = at_most_export(line(1), [forced], rules(model))
    [award] = result.awards
    assert not made.relaxed_limits
    assert (award.injection_mw, award.price) == pytest.approx((3, -1000), rel=1e-4)
    assert result.ac_check.worst_loading == pytest.approx(1, abs=1e-3)
    assert "curtailed" in explain(forced, award).text


@both_models
def test_forced_consumption_is_curtailed_at_the_cap(model):
    pump = offer("pump", "far", 4, 50, "demand", max_injection_mw=-3)
    made = bid(line(1), [pump], rules(model))
    assert not made.relaxed_limits
    assert made.curve.mw[[0, -1]] == pytest.approx([-2, -1], abs=1e-3)
    assert made.curve.slopes == pytest.approx(10_000, rel=1e-3)


@both_models
def test_reactive_power_of_must_take_output_lifts_no_rating(model):
    _, result = at_most_export(line(0), [solar(1.9, tan_phi=1.5)], rules(model))
    most = 2 / (1.5 if model == "lossless" else math.hypot(1, 1.5))
    assert result.awards[0].injection_mw == pytest.approx(most, rel=1e-3)


@both_models
def test_must_take_output_cannot_turn_an_overload_round(model):
    made, result = at_most_export(line(3), [solar(5.5)], rules(model))
    assert not made.relaxed_limits
    assert result.awards[0].injection_mw == pytest.approx(5, rel=1e-3)


@both_models
def test_registered_must_run_relaxes_a_limit_and_the_rest_does_not(model):
    made = bid(line(1), [solar(5, must_run_mw=4)], rules(model))
    assert made.curve.mw[-1] == pytest.approx(3, rel=1e-3)
    assert [abs(limit.held_at) for limit in made.relaxed_limits] == pytest.approx([1] * 3, rel=1e-3)


def test_in_a_notebook_the_user_is_the_operator():
    assert bid(line(1), [solar(5)]).curve.points == [pytest.approx((4, 0))]


@both_models
@pytest.mark.parametrize(
    ("load_mw", "offers"),
    [(1, [solar(2.5)]), (3, [solar(0.5)]), (1, [solar(5), offer("pump", "far", 3, 5, "demand")])],
    ids=["within the rating", "easing an overload", "mended by an offer"],
)
def test_where_no_limit_would_be_lifted_the_bid_is_unchanged(model, load_mw, offers):
    plain = bid(line(load_mw), offers, FeederRules(model=model))
    assert bid(line(load_mw), offers, rules(model)).curve.points == plain.curve.points


def test_must_take_output_on_another_lateral_stays_must_take():
    lines = [Line("head", end, 0.001, rating_mva=2) for end in ("east", "west")]
    feeder = radial_feeder(lines, [NodeLoad("east", "", 1)], kv=10)
    made = bid(feeder, [solar(5, "east"), solar(1, "west")], rules())
    assert made.curve.points == [pytest.approx((0, 0)), pytest.approx((3, -3000))]


@pytest.mark.parametrize("style", STYLES)
def test_no_window_holds_a_limit_looser_than_firm_load_does(style):
    for seed in range(4):
        feeder, offers, limits = random_system(seed, style)
        random = np.random.default_rng(seed)
        forced = [
            replace(each, min_injection_mw=mw, max_injection_mw=mw)
            for each in offers
            for mw in [random.uniform(0, 2) * (-1 if each.kind == "demand" else 1)]
        ]
        by_load = {limit.name: limit for limit in bid(feeder, [], limits).relaxed_limits}
        for limit in bid(feeder, forced, replace(limits, curtailment_prices=PRICES)).relaxed_limits:
            ends = sorted([limit.limit, by_load[limit.name].held_at])
            assert ends[0] - 3e-6 <= limit.held_at <= ends[1] + 3e-6
