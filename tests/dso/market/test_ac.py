"""One resistive line at 10 kV from a source at 1 pu: with r = ohms / 100 and the far end at V, the
far end injects V (V - 1) / r MW, and (V - 1) / r of it arrives."""

import math
from dataclasses import replace

import numpy as np
import pytest

from gridseam import InputError
from gridseam_dso import Block, FeederRules, Offer, bid, dispatch, read_feeder
from gridseam_dso.market.resources.blocks import Blocks
from tests.dso.market.systems import STYLES, offer, random_system, two_nodes

AC = FeederRules(model="ac")
PV = [offer("pv", "far", 3, 10)]


def test_the_bid_follows_the_true_cost_of_export_within_its_error_bound():
    made = bid(two_nodes(ohms=5), PV, AC)
    assert made.curve.points[0] == pytest.approx((0, 0), abs=1e-6)
    assert made.curve.points[-1] == pytest.approx((1, 10.5), abs=1e-4)
    exports = np.linspace(0, 1, 101)
    overstated = [made.curve.at(mw) - 10 * mw * (1 + 0.05 * mw) for mw in exports]
    assert min(overstated) > -1e-4
    assert max(overstated) <= made.error_bound < 0.01


def test_losses_are_a_part_of_the_price():
    result = dispatch(two_nodes(ohms=5), PV, 0.5, 10.5, AC)
    (award,) = result.awards
    assert award.mw == pytest.approx(0.5125, abs=1e-6)
    assert (award.price, award.parts.losses) == pytest.approx((10, -0.5), abs=1e-4)
    assert result.ac_check.passed
    assert result.ac_check.losses_mw == pytest.approx(0.0125, abs=1e-6)


def test_a_rating_bounds_the_current():
    made = bid(two_nodes(0.6, ohms=5), [offer("pv", "far", 3, 10, tan_phi=0.0)], AC)
    assert made.curve.points[-1] == pytest.approx((0.6, 10 * 0.6 * 1.03), abs=1e-4)


def test_demand_that_would_collapse_the_voltage_stops_at_the_limit():
    made = bid(two_nodes(ohms=5), [offer("smelter", "far", 500, 90, "demand")], AC)
    assert made.curve.points[0] == pytest.approx((-1, -90 * 0.95), abs=1e-3)


def test_a_limit_is_relaxed_to_its_true_value():
    made = bid(two_nodes(ohms=5, load_mw=2), [offer("gen", "far", 0.5, 99)], AC)
    assert made.relaxed_limits[0].held_at == pytest.approx((1 + math.sqrt(0.6)) / 2)


def test_an_award_beyond_the_true_range_is_refused():
    with pytest.raises(InputError, match=r"the most export is 1\.000000"):
        dispatch(two_nodes(ohms=5), PV, 1.02, 20, AC)


@pytest.mark.parametrize("style", STYLES)
@pytest.mark.parametrize("seeds", [range(1), pytest.param(range(1, 20), marks=pytest.mark.long)])
def test_every_award_in_the_range_is_met_within_the_limits(style, seeds):
    for seed in seeds:
        feeder, offers, limits = random_system(seed, style, nodes=8, offers=8)
        rules = FeederRules(**vars(limits) | {"model": "ac"})
        least, most = bid(feeder, offers, rules).curve.mw[[0, -1]]
        for share in 0, 0.001, 0.5, 0.999, 1:
            check = dispatch(feeder, offers, least + share * (most - least), 20, rules).ac_check
            assert check.passed
            assert abs(check.export_gap_mw) < 1e-6


def test_blocks_fill_in_merit_order_so_storage_never_charges_and_discharges():
    cell = Offer(
        "cell", "storage", "far", (Block(1, 30), Block(1, 20)), charge_blocks=(Block(1, 20),)
    )
    blocks = Blocks.of(two_nodes(), [cell, *PV])
    assert blocks.price.tolist() == [20, 30, 20, 10]
    assert blocks.in_merit_order(np.array([0.2, 0.6, -0.5, 2])) == pytest.approx([0.3, 0, 0, 2])


def test_an_award_costs_no_more_than_was_bid_nor_than_the_first_release_found():
    feeder, offers, limits = random_system(2, "plain", nodes=8, offers=8)
    rules = replace(limits, model="ac")
    curve = bid(feeder, offers, rules).curve
    hair = 1e-4 * sum(abs(block.price) * block.mw for each in offers for block in each.blocks)
    for mw in np.linspace(curve.mw[0], curve.mw[-1], 5)[1:-1]:
        before = dispatch(feeder, offers, mw, 20, replace(rules, first_release_ac=True))
        assert dispatch(feeder, offers, mw, 20, rules).cost <= min(curve.at(mw), before.cost) + hair


@pytest.mark.parametrize("model", ["lossless", "ac"])
def test_progress_rises_to_one(model):
    shares = []
    bid(two_nodes(ohms=5), PV, FeederRules(model=model), progress=shares.append)
    assert shares == sorted(shares)
    assert 0 < shares[-2] < shares[-1] == 1


@pytest.mark.long
def test_a_point_near_the_steep_end_of_a_large_bid_is_met_at_its_cost(public_models):
    from benchmarks.bids import IEEE_8500, seeded_offers

    feeder = read_feeder(IEEE_8500)
    offers = seeded_offers(feeder, 1000)
    for mw, cost in bid(feeder, offers, AC).curve.points[-4:-1]:
        assert dispatch(feeder, offers, mw, 200, AC).cost <= cost + 1e-3
