"""Reserves in the DSO's settlement, line by line and by hand."""

from dataclasses import replace
from decimal import Decimal
from types import SimpleNamespace

import pytest
from pytest import approx

from gridseam.contracts.exchange import Award
from gridseam_dso.market.settlement.deviations import (
    Metered,
    price_deviations,
    price_reactive_deviations,
)
from gridseam_dso.market.settlement.entries import Wholesale, settle, settle_head
from gridseam_dso.market.settlement.make_whole import over_a_day, payable
from tests.dso.market.settling import NOON
from tests.dso.market.systems import offer, two_nodes
from tests.dso.market.test_settlement import OWNERS, UNLOADED, dispatched

HELD = {"up_mw": 2.0, "up_price": 8.0, "down_mw": 1.0, "down_price": 3.0}


def meter(awarded_mw, mw, **more):
    return Metered("one", "acme", "far", "", 0.0, 30.0, awarded_mw, mw, **more)


def test_the_isos_payment_for_reserve_goes_to_whoever_holds_it():
    """Half an hour: 2 MW up at 8 and 1 MW down at 3."""
    paid = Decimal("9.50")
    award = Wholesale.of(
        Award(feeder="north", interval=NOON, mw=0, lmp=40, reserve_amount=paid, **HELD)
    )
    assert (award.reserves, award.reserve_prices) == (HELD, (8, 3))
    assert Wholesale(0, 40).reserve_prices == (0, 0)
    dispatch = dispatched(0.0, engine=(0.0, 40.0))
    vars(dispatch.awards[0]).update(HELD)
    lines = [e for e in settle(UNLOADED, award, dispatch, OWNERS, {}) if e.kind == "reserve"]
    assert [(e.account, e.amount) for e in lines] == [("@iso", -paid), ("acme", 8), ("acme", 1.5)]


def test_a_feeder_head_that_shows_the_award_and_the_call_books_nothing():
    assert settle_head(UNLOADED, Wholesale(1.0, 40.0, called_mw=0.5), None, 1.5) == []


@pytest.mark.parametrize(
    ("called_mw", "mw", "fails"),
    [(1, 2.9, False), (1, 2.8, True), (-1, 1.1, False), (-1, 1.2, True), (0, 0, False)],
)
def test_a_call_is_failed_below_nine_tenths_of_it(called_mw, mw, fails):
    assert meter(2 + called_mw, mw, called_mw=called_mw).fails_call is fails


def test_with_no_call_a_missing_mw_fails_nothing():
    assert not meter(2, 0).fails_call


@pytest.mark.parametrize(
    ("mw", "least", "most", "allowed"),
    [(5, 1, 3, 3), (0, 1, 3, 1), (2.5, 1, 3, 2.5), (5, None, 3, 2), (5, 1, None, 2)],
)
def test_harm_counts_from_the_nearest_point_of_the_envelope(mw, least, most, allowed):
    assert meter(2, mw, least_mw=least, most_mw=most).allowed == allowed


def test_only_missing_day_ahead_mw_forfeit_and_a_lost_band_is_no_band():
    def earned(one):
        return price_deviations([one], 30.0, 0.03, 0.001, {})["one"].per_hour

    assert earned(meter(2, 0, forfeit=5.0)) == earned(meter(2, 0, held_mw=2.0)) == approx(-60)
    assert earned(meter(2, 0, held_mw=2.0, forfeit=5.0)) == approx(-70)
    no_band = price_deviations([meter(2, 2.01, has_band=False)], 20.0, 0.03, 0.001, {})
    assert no_band["one"].per_hour == approx(0.2)
    reactive = price_reactive_deviations([meter(2, 2, held_mw=2.0, forfeit=5.0)], 0.03, 0.001, {})
    assert reactive["one"].per_hour == 0


@pytest.mark.parametrize("way", ["up", "down"])
def test_reserve_held_at_a_loss_is_made_whole_unless_its_call_is_failed(way):
    """It asks 6 for 1 MW of reserve, and is paid 2."""
    asking = replace(offer("one", "far", 2, 40), **{f"{way}_mw": 1, f"{way}_price": 6})
    held = {"one": [(float(way == each), 2.0 * (way == each)) for each in ("up", "down")]}
    given = two_nodes(), [asking], {"one": "acme"}, {"one": (1, 40)}, {}
    assert payable(*given, held) == {"one": approx(4)}
    assert payable(*given, held, {"one"}) == payable(*given) == {"one": 0}


def test_a_days_loss_is_spread_over_energy_and_reserves():
    def hour(mw, up_mw, down_mw):
        sums = {"payment": 0.0, "offer_cost": 5.0, "make_whole": 5.0}
        award = SimpleNamespace(resource="one", mw=mw, up_mw=up_mw, down_mw=down_mw, **sums)
        return SimpleNamespace(awards=[award])

    due = over_a_day([hour(1, 0, 0), hour(1, 2, 1)], {"one": "acme"})
    assert due == [{"one": approx(2)}, {"one": approx(8)}]
