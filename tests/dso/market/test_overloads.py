"""3 MW of load behind a line rated 2 MW, at an LMP of 40."""

import pytest

from gridseam import InputError
from gridseam_dso import FeederRules, bid, dispatch
from tests.dso.market.systems import offer, two_nodes

OVERLOADED = two_nodes(2, load_mw=3)


@pytest.mark.parametrize("model", ["lossless", "ac"])
def test_relief_is_bought_up_to_the_operators_price_and_the_price_supports_it(model):
    offers = [offer("cheap", "far", 0.6, 41), offer("dear", "far", 0.39, 141)]
    offers.append(offer("upstream", "head", 1, 42))
    rules = FeederRules(model=model, overload_price=100)
    curve = bid(OVERLOADED, offers, rules).curve
    # With nothing taken, 1 MW of overload costs 100 $/h, and each MW of relief saves 100.
    assert curve.mw == pytest.approx([-3, -2.4, -2.01, -1.01], abs=1e-3)
    assert curve.cost == pytest.approx([100, 64.6, 80.59, 122.59], abs=0.05)

    result = dispatch(OVERLOADED, offers, curve.mw[1], 40, rules)
    assert [a.injection_mw for a in result.awards] == pytest.approx([0.6, 0, 0], abs=1e-3)
    assert [a.price for a in result.awards] == pytest.approx([140, 140, 40], abs=0.05)
    assert [a.make_whole for a in result.awards] == pytest.approx([0, 0, 0], abs=0.05)
    assert result.awards[0].parts.congestion == pytest.approx(100, abs=0.05)
    assert result.cost == pytest.approx(24.6, abs=0.05)


def test_an_overloaded_substation_is_relieved_too():
    rules = FeederRules(substation_mw=2, overload_price=100)
    curve = bid(two_nodes(load_mw=3), [offer("gen", "far", 0.99, 41)], rules).curve
    assert curve.slopes == pytest.approx([-59])


def test_an_overload_that_offers_can_end_is_ended_and_earns_no_credit():
    made = bid(OVERLOADED, [offer("gen", "far", 1.5, 41)], FeederRules(overload_price=100))
    assert made.curve.points == [pytest.approx((-2, 41)), pytest.approx((-1.5, 61.5))]


@pytest.mark.parametrize("price", [-1, float("nan"), 1e9])
def test_a_senseless_price_is_refused(price):
    with pytest.raises(InputError, match="overload_price"):
        FeederRules(overload_price=price)
