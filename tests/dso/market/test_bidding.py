import math
from dataclasses import replace

import numpy as np
import pytest

from gridseam import InputError, SolveError
from gridseam_dso import Block, FeederRules, Offer, bid
from gridseam_dso.market import lossless
from gridseam_dso.market.solvers import pivoting, simplex
from gridseam_dso.market.solvers.bisection import bisect
from tests.demo import random_systems
from tests.dso.market.systems import STYLES, offer, random_system, two_nodes

SMALL_EXAMPLE = [offer("DDG1", "head", 0.5, 25), offer("DDG2", "far", 0.5, 15)]


def points(*arguments):
    return np.array(bid(*arguments).curve.points)


def test_the_papers_small_example():
    expected = [(0, 0), (0.1, 1.5), (0.6, 14)]
    assert points(two_nodes(0.1), SMALL_EXAMPLE) == pytest.approx(np.array(expected), abs=1e-12)


def test_a_voltage_limit_caps_export_at_the_hand_calculation():
    # (9f) over 5 ohms at 10 kV: U = 1 + 0.1 P, and 1.05**2 = 1.1025.
    found = points(two_nodes(ohms=5), [offer("pv", "far", 3, 10)])
    assert found == pytest.approx(np.array([(0, 0), (1.025, 10.25)]))


def test_reactive_flow_has_its_own_limit():
    found = points(two_nodes(1.0), [offer("pv", "far", 3, 10, tan_phi=2.0)])
    assert found[-1] == pytest.approx([0.5, 5])


def test_the_substation_limit_cuts_both_ends():
    offers = [offer("gen", "far", 2, 10), offer("pump", "far", 2, 30, "demand")]
    found = points(two_nodes(), offers, FeederRules(substation_mw=0.5))
    assert found == pytest.approx(np.array([(-0.5, -45), (0, -40), (0.5, -25)]))


@pytest.mark.parametrize(
    ("offers", "mw"), [([], -1), ([offer("sun", "far", 3, None, "renewable")], 2)]
)
def test_without_flexibility_the_bid_is_one_point(offers, mw):
    assert points(two_nodes(load_mw=1), offers) == pytest.approx(np.array([(mw, 0)]))


def test_blocks_may_come_in_any_order_and_a_window_cuts_them_in_merit_order():
    blocks = Block(1, 30), Block(1, 10), Block(1, 20)
    unit = Offer("unit", "generator", "far", blocks, min_injection_mw=0.5, max_injection_mw=2.5)
    expected = [(0.5, 5), (1, 10), (2, 30), (2.5, 45)]
    assert points(two_nodes(), [unit]) == pytest.approx(np.array(expected))


def test_a_derate_curtails_must_take_output():
    sun = offer("sun", "far", 3, None, "renewable", max_injection_mw=1)
    assert points(two_nodes(), [sun]) == pytest.approx(np.array([(1, 0)]))


def test_a_shortened_bid_states_its_error():
    made = bid(two_nodes(0.1), SMALL_EXAMPLE, FeederRules(max_segments=1))
    assert made.curve.mw == pytest.approx([0, 0.6])
    assert made.error_bound == pytest.approx(14 / 6 - 1.5)


def test_every_fault_of_every_offer_is_named():
    battery = offer("cell", "far", 1, 10, "storage", charge_blocks=(Block(1, 11),))
    offers = [offer("x", "fra", 1, 5), offer("y", "far", math.nan, None), battery, battery]
    with pytest.raises(InputError) as refusal:
        bid(two_nodes(), offers)
    assert {fault.place for fault in refusal.value.faults} == {
        "cell",
        "cell/charge_blocks/0/price",
        "x/node",
        "y/blocks/0/mw",
        "y/blocks/0/price",
    }


@pytest.mark.parametrize(("name", "value"), [("model", "dc"), ("max_segments", 0)])
def test_a_bad_rule_is_named(name, value):
    with pytest.raises(InputError, match=name):
        bid(two_nodes(), SMALL_EXAMPLE, FeederRules(**{name: value}))


def assert_same_curve(found, reference):
    assert found.mw[[0, -1]] == pytest.approx(reference.mw[[0, -1]], abs=1e-7)
    everywhere = np.union1d(found.mw, reference.mw)
    costs = [np.interp(everywhere, curve.mw, curve.cost) for curve in (found, reference)]
    assert costs[0] == pytest.approx(costs[1], abs=1e-6, rel=1e-6)


@pytest.mark.parametrize("style", STYLES)
@pytest.mark.parametrize("seeds", [range(15), pytest.param(range(15, 400), marks=pytest.mark.long)])
def test_pivoting_equals_bisection_without_falling_back(style, seeds):
    for seed in seeds:
        system = random_system(seed, style)
        made = bid(*system)
        assert made.method == "pivoting"
        assert_same_curve(made.curve, bisect(lossless.LosslessMarket(*system).solver))


@pytest.mark.parametrize("style", ["plain", "one price"])
def test_a_run_that_sees_too_few_blocks_is_cut_back(monkeypatch, style):
    system = random_system(1, style, nodes=25, offers=50)
    expected = bisect(lossless.LosslessMarket(*system).solver)
    monkeypatch.setattr(pivoting, "WIDTH", 3)
    assert_same_curve(pivoting.sweep(lossless.LosslessMarket(*system).solver), expected)


@pytest.mark.parametrize("seeds", [range(25), pytest.param(range(25, 200), marks=pytest.mark.long)])
def test_pivoting_equals_bisection_on_the_systems_of_the_theorems(seeds):
    for seed in seeds:
        for each in random_systems.random_system(seed)[1].values():
            market = lossless.LosslessMarket(each.feeder, each.offers, each.rules)
            assert_same_curve(pivoting.sweep(market.solver), bisect(market.solver))


def test_the_order_of_offers_changes_nothing():
    feeder, offers, rules = random_system(3, "twin limits")
    assert bid(feeder, offers, rules).curve.points == bid(feeder, offers[::-1], rules).curve.points


@pytest.mark.parametrize(
    "fault",
    [lambda edge: None, lambda edge: replace(edge, price=edge.price + 1)],
    ids=["stops early", "wrong price"],
)
def test_a_faulty_sweep_fails_its_certificate_and_bisection_takes_over(monkeypatch, fault):
    system = random_system(0)
    expected, pivot = bid(*system).curve, simplex.Tableau.next_edge

    def faulty(self):
        edge = pivot(self)
        return edge and fault(edge)

    monkeypatch.setattr(simplex.Tableau, "next_edge", faulty)
    with pytest.raises(SolveError, match="could not be shown"):
        pivoting.sweep(lossless.LosslessMarket(*system).solver)
    made = bid(*system)
    assert made.method == "bisection"
    assert_same_curve(made.curve, expected)
