import math
from dataclasses import replace

import pytest

from gridseam import InputError
from gridseam_dso import Block, FeederRules, bid, dispatch, explain
from tests.dso.market.systems import STYLES, offer, random_system, two_nodes

SMALL_EXAMPLE = [offer("DDG1", "head", 0.5, 25), offer("DDG2", "far", 0.5, 15)]


def column(result, name):
    return [row[name] for row in result.table()]


def test_the_papers_small_example():
    result = dispatch(two_nodes(0.1), SMALL_EXAMPLE, 0.2, 25)
    assert column(result, "mw") == pytest.approx([0.1, 0.1])
    assert column(result, "price") == pytest.approx([25, 15])
    assert column(result, "congestion") == pytest.approx([0, -10])
    assert sum(column(result, "payment")) == pytest.approx(4)
    assert result.prices.real == pytest.approx([25] * 3 + [15] * 3)
    assert [limit.worth for limit in result.binding_limits] == pytest.approx([10] * 3)


def test_reactive_power_is_paid_where_a_voltage_limit_binds():
    # U = 1 + 0.1 P + 0.2 Q, so at tan_phi 0.5 half of the 20 $/MWh margin falls on Q.
    pv = offer("pv", "far", 3, 10, tan_phi=0.5)
    result = dispatch(two_nodes(ohms=5 + 10j), [pv], 0.5125, 30)
    assert column(result, "price") == pytest.approx([10])
    assert result.prices.real[3:] == pytest.approx([20] * 3)
    assert result.prices.reactive[3:] == pytest.approx([-20] * 3)
    # Each pu of voltage is 2.1 of its square, which is 10.5 MW at a margin of 20.
    assert sum(limit.worth for limit in result.binding_limits) == pytest.approx(210)


def test_the_substation_limit_separates_the_feeders_price_from_the_lmp():
    rules = FeederRules(substation_mw=0.5)
    result = dispatch(two_nodes(load_mw=1), [offer("gen", "far", 2, 10)], 0.5, 40, rules)
    assert result.prices.real == pytest.approx([10] * 6)
    assert result.firm_load_charge == pytest.approx(10)


@pytest.mark.parametrize("order", [1, -1])
def test_ties_share_pro_rata(order):
    offers = [offer("small", "head", 1, 20), offer("large", "far", 3, 20)][::order]
    assert column(dispatch(two_nodes(), offers, 2, 20), "mw")[::order] == pytest.approx([0.5, 1.5])


def test_ties_share_as_far_as_the_network_lets_them():
    offers = [offer("near", "head", 2, 20), offer("a", "far", 1, 20), offer("b", "far", 3, 20)]
    assert column(dispatch(two_nodes(1.0), offers, 2.4, 20), "mw") == pytest.approx(
        [1.4, 0.25, 0.75]
    )


def test_a_price_that_is_not_unique_is_the_one_nearest_the_lmp():
    result = dispatch(two_nodes(0.5), [offer("gen", "far", 0.5, 15)], 0.5, 25)
    assert column(result, "price") == pytest.approx([25])
    assert not result.binding_limits


def test_an_unsupported_dispatch_is_made_whole():
    result = dispatch(two_nodes(0.1), SMALL_EXAMPLE, 0.2, 70 / 3)
    assert column(result, "make_whole") == pytest.approx([0.1 * (25 - 70 / 3), 0])


def test_a_battery_whose_prices_tie_has_one_net_award():
    cell = offer("cell", "far", 1, -50, "storage", charge_blocks=(Block(1, -50),))
    (award,) = dispatch(two_nodes(), [cell], -0.4, -50).awards
    assert (award.injection_mw, award.mw, award.payment) == pytest.approx((-0.4, 0.4, 20))


@pytest.mark.parametrize(
    ("mw", "lmp", "message"),
    [
        (0.7, 25, "mw: 0.7 MW is outside the bid's range: the most export is 0.600000"),
        (-1, 25, "the least export is 0.000000"),
        (0.2, math.nan, "lmp: must be finite"),
    ],
)
def test_a_bad_award_is_refused(mw, lmp, message):
    with pytest.raises(InputError, match=message):
        dispatch(two_nodes(0.1), SMALL_EXAMPLE, mw, lmp)


@pytest.mark.parametrize("style", STYLES)
@pytest.mark.parametrize("seed", range(4))
def test_at_both_ends_and_between_the_dispatch_costs_the_bid_and_its_prices_support_it(style, seed):
    feeder, offers, rules = random_system(seed, style)
    curve = bid(feeder, offers, rules).curve
    slopes = curve.slopes if len(curve.mw) > 1 else [20.0]
    middle = (curve.mw[0] + curve.mw[min(1, len(curve.mw) - 1)]) / 2
    for mw, lmp in (curve.mw[0], slopes[0] - 1), (middle, slopes[0]), (curve.mw[-1], slopes[-1]):
        result = dispatch(feeder, offers, mw, lmp, rules)
        assert result.cost == pytest.approx(curve.at(mw), abs=1e-6)
        assert sum(column(result, "injection_mw")) - result.firm_load_mw == pytest.approx(mw)
        assert max(column(result, "make_whole")) < 1e-6


def test_an_explanation_gives_the_price_its_parts_and_what_would_clear():
    offers = [*SMALL_EXAMPLE, offer("dear", "far", 0.5, 18)]
    why = explain(offers[2], dispatch(two_nodes(0.1), offers, 0.2, 25).awards[2])
    assert (why.outcome, why.clearing_offer_price) == ("not taken", pytest.approx(15))
    assert why.text == (
        "Not taken: 0 of 0.5 MW. Its price is 15.00 $/MWh: 25.00 wholesale, -10.00 for feeder "
        "congestion. Blocks offered below 15.00 clear."
    )
    offers[2] = offer("dear", "far", 0.5, 14.99)
    assert dispatch(two_nodes(0.1), offers, 0.2, 25).awards[2].mw == pytest.approx(0.1)


def test_an_explanation_says_when_the_resources_own_limit_held_it():
    unit = offer("unit", "far", 1, 50, min_injection_mw=0.3)
    assert "Its own limits" in explain(unit, dispatch(two_nodes(), [unit], 0.3, 20).awards[0]).text


@pytest.mark.parametrize("crumb_mw", [1e-16, 1e-13, 1e-11, 1e-9, 1e-6])
def test_a_crumb_among_tied_blocks_leaves_the_others_their_shares(crumb_mw):
    sizes = {"small": 0.1, "large": 0.3, "crumb": crumb_mw}
    offers = [offer(name, "far", mw, 20) for name, mw in sizes.items()]
    result = dispatch(two_nodes(), offers, 0.2, 20)
    assert column(result, "mw") == pytest.approx([0.05, 0.15, 0], abs=1e-6)


def test_an_explanation_leaves_out_rounding_and_says_which_way_a_battery_goes():
    cell = offer("cell", "far", 1, 50, "storage", charge_blocks=(Block(0.5, 10),))
    (award,) = dispatch(two_nodes(), [cell], -0.5, 5).awards
    assert explain(cell, award).text.startswith("Taken: 0.5 of 0.5 MW of charge.")
    noise = explain(cell, replace(award, injection_mw=1.4e-8, make_whole=8e-11)).text
    assert noise.startswith("Not taken: 0 of 1 MW")
    assert "make-whole" not in noise
