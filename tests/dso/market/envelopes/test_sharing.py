"""Envelopes by hand, and against CVXPY."""

from dataclasses import replace
from itertools import product

import cvxpy as cp
import numpy as np
import pytest
from pytest import approx

from gridseam_dso import Block, FeederRules, ManagedStorage, dispatch, envelopes
from gridseam_dso.market.resources.blocks import Blocks
from gridseam_dso.market.solvers.fair_shares import fair_shares
from gridseam_dso.network.physics.lindistflow import linearise
from tests.dso.market.systems import offer, random_system, two_nodes

LINE = two_nodes(2, load_mw=1)
"""It has room for 3 MW of export, and 1 MW more of import."""


def ranges(feeder, *offers, **rules):
    found = envelopes(feeder, offers, FeederRules(**rules)).envelopes
    return np.array([(each.min_injection_mw, each.max_injection_mw) for each in found])


@pytest.mark.parametrize(
    ("uses", "claims", "fair"),
    [
        ([[1, 1, 1]], [9, 9, 1e-6], [0.4999995, 0.4999995, 1e-6]),
        ([[1, 4]], [9, 9], [1 / 2, 1 / 8]),
        ([[1, 1, 0], [1, 0, 1]], [9, 9, 9], [1 / 3, 2 / 3, 2 / 3]),
        ([[1, 0, 1]], [9, 5, 0], [1, 5, 0]),
    ],
)
def test_room_is_shared_by_proportional_fairness(uses, claims, fair):
    found = fair_shares(np.array(uses, float), np.ones(len(uses)), np.array(claims, float))
    assert found == approx(fair, rel=1e-5)


def test_the_smallest_gets_all_it_offers_and_offering_more_wins_nothing():
    for greedy in 2, 2000:
        offers = offer("a", "far", greedy), offer("b", "far", 2), offer("roof", "far", 0.004)
        assert ranges(LINE, *offers) == approx(np.array([[0, 1.498], [0, 1.498], [0, 0.004]]))


def test_more_blocks_win_no_room_but_each_resource_has_a_share():
    blocks = replace(offer("a", "far", 0), blocks=(Block(1, 10),) * 5)
    assert ranges(LINE, blocks, offer("b", "far", 5))[:, 1] == approx([1.5, 1.5])
    halves = offer("a1", "far", 2.5), offer("a2", "far", 2.5)
    assert ranges(LINE, *halves, offer("b", "far", 5))[:, 1] == approx([1, 1, 1])


def test_every_kind_ranges_from_nothing_and_none_is_counted_on_to_help():
    both = {"kind": "storage", "charge_blocks": (Block(5, 0),)}
    offers = [
        offer("must-take", "far", 5, kind="renewable"),
        offer("must-run", "far", 5, 30, min_injection_mw=4),
        offer("battery", "far", 5, 1, managed=ManagedStorage(10), **both),
        offer("pump", "far", 5, 90, kind="demand"),
        offer("at the head", "head", 5, 30, **both),
    ]
    assert ranges(LINE, *offers) == approx(
        np.array([[0, 1], [0, 1], [-0.5, 1], [-0.5, 0], [-5, 5]])
    )
    battery, head = envelopes(LINE, offers).envelopes[2::2]
    assert battery.min_set_by.startswith("real flow on head-far")
    assert head.min_set_by is head.max_set_by is None


def test_taking_mvar_makes_room_for_export():
    """The squared voltage rises by 0.1 (P + Q), and may rise by 0.1025."""
    feeder = two_nodes(ohms=5 + 5j)
    assert ranges(feeder, offer("a", "far", 9)) == approx(np.array([[0, 1.025]]))
    assert ranges(feeder, offer("a", "far", 9, tan_phi=-0.5)) == approx(np.array([[0, 2.05]]))
    assert ranges(feeder, offer("a", "far", 9, tan_phi=-2)) == approx(np.array([[0, 0.975]]))


@pytest.mark.parametrize("model", ["lossless", "ac"])
def test_a_limit_that_firm_load_breaks_gets_no_worse(model):
    offers = offer("sun", "far", 9), offer("pump", "far", 1, kind="demand")
    found = envelopes(two_nodes(2, load_mw=3), offers, FeederRules(model=model))
    sun, pump = found.envelopes
    assert (sun.max_injection_mw, pump.min_injection_mw) == approx((5, 0), abs=3e-3)
    assert [limit.held_at for limit in found.relaxed_limits] == approx([1, 1, 1], rel=1e-3)


def test_a_claim_that_would_collapse_the_voltage_gets_what_ohms_law_allows():
    """P = V (V - 1) / r."""
    offers = offer("sun", "far", 900), offer("pump", "far", 900, kind="demand")
    found = ranges(two_nodes(ohms=5), *offers, model="ac")
    assert found == approx(np.array([[0, 1.05], [-0.95, 0]]), abs=1.5e-3)


@pytest.mark.parametrize(("seed", "style"), list(product(range(2), ["plain", "twin limits"])))
def test_the_shares_are_those_of_cvxpy_with_every_corner_written_out(seed, style):
    feeder, offers, rules = random_system(seed, style, nodes=8, offers=6)
    offers[0] = replace(offers[0], kind="storage", charge_blocks=(Block(0.7, -20),))
    rules = replace(rules, balanced=False)
    found = ranges(feeder, *offers, **vars(rules))
    network, blocks = linearise(feeder, rules), Blocks.of(feeder, offers)
    columns = blocks.connection.toarray()[:, np.unique(blocks.offer, return_index=True)[1]]
    slopes = network.quantities(blocks.ports, columns) - network.base[:, None]
    sizes = np.array([-blocks.totals(blocks.lower)[0], blocks.totals(blocks.upper)[0]])
    shares = cp.Variable(sizes.shape)
    low, high = cp.multiply(-sizes[0], shares[0]), cp.multiply(sizes[1], shares[1])
    corners = np.array(list(product([0, 1], repeat=len(offers)))).T
    above, below = network.limits.upper - network.base, network.base - network.limits.lower
    rows = np.vstack([slopes / above[:, None], -slopes / below[:, None]])
    rows = np.unique(rows.round(9), axis=0)  # Copies of a row cost the solver its accuracy.
    kept = [rows @ (cp.diag(high) @ corners + cp.diag(low) @ (1 - corners)) <= 1]
    cp.Problem(cp.Maximize(cp.sum(cp.log(shares))), [shares <= 1, *kept]).solve(cp.CLARABEL)
    assert shares.value.min() < 0.9
    assert found == approx(np.transpose([low.value, high.value]), abs=2e-4)


@pytest.mark.parametrize("model", ["lossless", "ac"])
def test_an_awards_envelope_holds_its_reserves_and_a_share_of_the_room_that_is_left(model):
    offers = offer("a", "far", 4, 10, up_mw=1, up_price=1), offer("b", "far", 4, 20)
    rules = FeederRules(model=model, envelopes=True)
    awards = dispatch(LINE, offers, 0, 10, rules, up_mw=1, up_price=1).awards
    found = [(a.min_injection_mw, a.injection_mw, a.up_mw, a.max_injection_mw) for a in awards]
    assert np.array(found) == approx(np.array([[0, 1, 1, 2.5], [0, 0, 0, 0.5]]), abs=2e-3)
    assert dispatch(LINE, offers, 0, 10).awards[0].max_injection_mw is None
