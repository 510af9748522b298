import pytest
from pytest import approx

from gridseam_dso import Block, Offer
from gridseam_dso.market.settlement.make_whole import payable
from tests.dso.market.systems import offer, two_nodes

FEEDER = two_nodes()


def owed(*awarded, price=40, rivals=(), **metered):
    """For (offer, MW) pairs."""
    owners = {o.resource: "rival" if o.resource in rivals else "acme" for o, _ in awarded}
    awards = {o.resource: (mw, price) for o, mw in awarded}
    return list(payable(FEEDER, [o for o, _ in awarded], owners, awards, metered).values())


CHEAP, DEAR = offer("cheap", "far", 1, -1000), offer("dear", "far", 2, 100)


def test_profit_forgone_counts_for_at_most_the_size_of_the_price():
    assert owed((CHEAP, 0), (DEAR, 0)) == [40, 0]
    assert owed((CHEAP, 0.25), price=-20) == [15]
    assert owed((offer("fair", "far", 2, 30), 0.5)) == [15]
    assert owed((offer("close", "far", 2, 39.5), 0.5)) == [0.75]
    assert owed((offer("pump", "far", 1, 9999, "demand"), -0.25)) == [30]


def test_a_loss_is_netted_against_its_own_aggregators_profit_only():
    modest, dearer = offer("modest", "far", 1, 10), offer("dearer", "far", 1, 100)
    assert owed((CHEAP, 1), (DEAR, 2)) == [0, 0]
    assert owed((modest, 1), (DEAR, 2), (dearer, 1)) == approx([0, 100, 50])
    assert owed((offer("half", "far", 0.5, 10), 0.5), (DEAR, 2)) == [0, 105]
    assert owed((CHEAP, 1), (DEAR, 2), rivals=["cheap"]) == [0, 120]
    assert owed((offer("slight", "far", 1, 40.5), 1)) == [0.5]


def test_what_a_resource_must_run_is_neither_made_whole_nor_set_against_profit():
    must_run = offer("must", "far", 2, 100, min_injection_mw=1.5)
    assert owed((must_run, 2)) == [30]
    assert owed((must_run, 1.5), (offer("modest", "far", 1, 10), 1), (DEAR, 2)) == [0, 0, 90]


@pytest.mark.parametrize(("mw", "due"), [(0, 0), (0.5, 30), (1, 60), (2, 60)])
def test_a_loss_is_paid_as_far_as_the_meter_shows_it(mw, due):
    assert owed((DEAR, 1), dear=mw) == [due]


def test_the_dearest_mw_are_the_first_that_a_short_meter_loses():
    steep = Offer("steep", "generator", "far", (Block(0.01, 10_040), Block(1, 41)))
    assert owed((steep, 1.01)) == approx([101])
    assert owed((steep, 1.01), steep=1) == approx([1])


@pytest.mark.parametrize(("mw", "due"), [(-1, 0), (0, 0), (0.25, 10), (0.75, 10), (1, 0)])
def test_profit_forgone_is_paid_only_on_mw_that_were_held_back(mw, due):
    assert owed((CHEAP, 0.5), cheap=mw) == [due]
