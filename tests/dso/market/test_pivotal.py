"""3 MW of load behind a line rated 2 MW, so 1 MW must run there. The LMP is 40."""

import pytest

from gridseam_dso import FeederRules, bid, dispatch
from tests.dso.market.systems import offer, two_nodes


def pivotal(offers, load_mw=3, model="lossless"):
    feeder, rules = two_nodes(2, load_mw=load_mw), FeederRules(model=model)
    curve = bid(feeder, offers, rules).curve
    return dispatch(
        feeder, offers, curve.mw[(curve.cost - 40 * curve.mw).argmin()], 40, rules
    ).pivotal


def unit(aggregator, mw, price, kind="generator"):
    return offer(f"{aggregator} at {price}", "far", mw, price, kind, aggregator=aggregator)


@pytest.mark.parametrize("model", ["lossless", "ac"])
def test_the_only_supplier_behind_a_limit_is_named_when_its_price_is_far(model):
    assert pivotal([unit("acme", 2, 5000)], model=model) == ("acme",)
    assert pivotal([unit("acme", 2, 139)], model=model) == ()


def test_a_rival_that_could_replace_it_clears_it():
    assert pivotal([unit("acme", 2, 5000), unit("rival", 1.1, 6000)]) == ()
    assert pivotal([unit("acme", 2, 5000), unit("rival", 0.9, 6000)]) == ("acme",)


def test_splitting_a_resource_hides_nothing():
    assert pivotal([unit("acme", 0.3, 5000 + step) for step in range(8)]) == ("acme",)


def test_one_that_must_run_but_takes_anothers_price_is_not_named():
    assert pivotal([unit("acme", 0.9, 50), unit("rival", 0.2, 5000)]) == ("rival",)


def test_congestion_of_its_own_making_counts():
    offers = [unit("acme", 2, 5000), unit("acme", 0.6, 9999, "demand")]
    assert pivotal(offers, load_mw=1.5) == ("acme",)
