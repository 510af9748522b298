"""Real time after a day-ahead market, and reserves, line by line and by hand."""

from dataclasses import replace
from decimal import Decimal

import numpy as np
import pytest

from gridseam.money import Entry
from gridseam_iso import clear, read_grid
from gridseam_iso.market.settlement import (
    RULES,
    Ahead,
    Guarantee,
    Position,
    Sold,
    settle,
    settle_call,
)
from tests.iso.api.markets import grid_file

CLEARING = clear(read_grid(grid_file({1: 0, 2: 50}, [(1, 100, 20)], [(1, 2, 0)])))
"""The one generator makes 50 MW at 20 $/MWh."""
RUNNING = Position("acme", CLEARING.awards[0], carried=True)


def lines(position, ahead=None):
    entries = settle(CLEARING, [position], np.zeros(2), 3600, RULES, ahead)
    return [(each.account, each.kind, float(each.amount)) for each in entries]


def test_only_the_difference_from_the_day_ahead_market_is_settled():
    ahead = Ahead(withdrawn={"@load": {2: 30.0}})
    sold = RUNNING.after(Sold(False, 1, 30.0))
    assert lines(sold, ahead) == [("acme", "energy", 400), ("@load", "energy", -400)]
    assert RUNNING.after(None) == RUNNING


@pytest.mark.parametrize(("ahead", "up", "down"), [(None, 80, 18), ((4.0, 7.0), 48, -3)])
def test_load_pays_for_the_reserve_that_was_not_bought_a_day_ahead(ahead, up, down):
    award = replace(RUNNING.award, up_mw=10.0, up_price=8.0, down_mw=6.0, down_price=3.0)
    holding = replace(RUNNING, award=award).after(Sold(False, 1, 0.0, *[ahead] * bool(ahead)))
    entries = settle(CLEARING, [holding], np.zeros(2), 3600, RULES)
    assert [(e.account, e.amount, e.named) for e in entries if e.kind == "reserve"] == [
        ("acme", up, False),
        ("acme", down, False),
        ("@load", -up - down, False),
    ]


@pytest.mark.parametrize(
    ("mw", "booked_mw", "due"), [(10, 40, -45), (-5, 40, -60), (90, 10, 45), (90, 40, 0)]
)
def test_a_unit_keeps_its_make_whole_as_far_as_it_makes_its_minimum(mw, booked_mw, due):
    entries = Guarantee("acme", 60.0, 40.0).settle("gen1", mw, booked_mw, 3600)
    expected = [("acme", due), ("@load", -due)] if due else []
    assert [(each.account, each.amount) for each in entries] == expected


def test_an_award_below_the_minimum_repays_at_once():
    ahead = Ahead(guarantees={"gen1": Guarantee("acme", 60.0, 100.0)})
    assert [amount for *_, amount in lines(RUNNING, ahead)] == [1000, -1000, -30, 30]


def test_called_energy_is_paid_at_the_lmp():
    assert settle_call("acme", "gen1", 3.0, 20.0, 1800, False) == [
        Entry("acme", "called", Decimal(30), "gen1", 3, 20),
        Entry("@imbalance", "called", Decimal(-30), "gen1", -3, 20),
    ]
    assert settle_call("acme", "gen1", 0.0, 20.0, 1800, False) == []
