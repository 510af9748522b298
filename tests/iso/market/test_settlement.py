from dataclasses import replace
from decimal import Decimal

import numpy as np
import pytest

from gridseam.curves import Curve
from gridseam.money import Entry, total
from gridseam_iso import Offer, clear, read_grid
from gridseam_iso.market.results import ClearedOffer
from gridseam_iso.market.settlement import (
    RULES,
    Position,
    settle,
    settle_reading,
    share_shortage,
)
from tests.iso.api.markets import grid_file


def fixed(name, bus, mw):
    return Offer(name, bus, Curve.from_points([(mw, 0)]))


def settled(clearing, seconds=3600, rules=RULES):
    awards = clearing.awards + clearing.feeder_awards
    positions = [Position(award.name, award, carried=rules == RULES) for award in awards]
    positions, unserved = share_shortage(clearing, positions)
    entries = settle(clearing, positions, unserved, seconds, rules)
    assert total(entries) == 0
    return {entry.account: entry for entry in entries}


def amounts(entries):
    return {account: float(entry.amount) for account, entry in entries.items()}


def test_load_pays_for_its_shunts_too():
    grid = read_grid(grid_file({1: 0, 2: 50}, [(1, 100, 20)], [(1, 2, 0)]))
    assert settled(clear(replace(grid, shunt_mw=np.array([0.0, 3.0])))) == {
        "gen1": Entry("gen1", "energy", Decimal(1060), "gen1", 53, 20),
        "@load": Entry("@load", "energy", Decimal(-1060), "", -53, 20),
    }


def test_the_rent_is_the_flow_times_the_difference_in_price():
    units = [(1, 100, 20), (2, 100, 50), (2, 10, 90)]
    entries = settled(clear(read_grid(grid_file({1: 0, 2: 50}, units, [(1, 2, 30)]))))
    assert amounts(entries) == {"gen1": 600, "gen2": 1000, "@load": -2500, "@congestion": 900}
    assert entries["@congestion"] == Entry("@congestion", "congestion", Decimal(900))


def test_load_that_sums_to_nothing_still_pays_and_has_no_mean_price():
    grid = read_grid(grid_file({1: -5, 2: 5}, [(1, 9, 20), (2, 9, 50)], [(1, 2, 3)]))
    pump = Offer("pump", 1, Curve.from_points([(-9, -90), (0, 0)]))
    load = settled(clear(grid, [pump]))["@load"]
    assert (load.amount, load.price) == (5 * 10 - 5 * 50, None)


def test_load_shunts_feeders_and_pumps_go_short_by_the_same_fraction():
    # 8 + 4 + 1 + 0.5 MW must be withdrawn, and 5.75 + 0.5 + 0.5 MW serve half of that.
    grid = read_grid(grid_file({1: -0.5, 2: 0.25, 3: 0.25, 4: 0}, [(1, 5.75, 20)], CHAIN))
    grid = replace(grid, shunt_mw=np.array([0, 0.25, 0.25, 0]))
    bids = [fixed("north", 2, -8), fixed("south", 1, -4), fixed("sunny", 2, 0.5)]
    entries = settled(clear(grid, [fixed("pump", 3, -0.5)], bids))
    mw = {"gen1": 5.75, "north": -4, "south": -2, "sunny": 0.5, "pump": -0.25, "@load": 0}
    assert amounts(entries) == pytest.approx({name: 10_000 * one for name, one in mw.items()})
    assert (entries["north"].note, entries["sunny"].note) == ("4 MW more were not served", "")


CHAIN = [(1, 2, 0), (2, 3, 0), (3, 4, 0)]


def test_a_shortage_beyond_what_a_bus_withdraws_is_no_income_for_its_load():
    grid = read_grid(grid_file({1: 0, 2: 0.5}, [(1, 0.25, 20)], [(1, 2, 0)]))
    # As when a DC line must draw 2 MW more at bus 2.
    entries = settled(replace(clear(grid), shortage_mw=np.array([0, 2.5])))
    assert "@load" not in entries
    assert entries["@imbalance"].amount == 20_000


def test_what_must_run_pays_for_the_surplus():
    grid = read_grid(grid_file({1: 0, 2: 3}, [(1, 9, 20)], [(1, 2, 0)]))
    entries = settled(clear(grid, [fixed("river", 1, 5)]))
    assert amounts(entries) == {"river": -50_000, "@load": 30_000, "@imbalance": 20_000}


@pytest.mark.parametrize(("rules", "amount"), [(1, "0"), (2, "0.004")])
def test_only_the_first_rules_round_each_line_by_itself(rules, amount):
    clearing = clear(read_grid(grid_file({1: 0, 2: 0.004}, [(1, 9, 12)], [(1, 2, 0)])))
    entries = settled(clearing, 300, rules)
    assert entries["gen1"].amount == -entries["@load"].amount == Decimal(amount)


def test_only_a_line_whose_amount_the_dso_is_told_has_a_remainder_of_its_own():
    clearing = clear(read_grid(grid_file({1: 0, 2: 1}, [(1, 9, 12)], [(1, 2, 0)])))
    told = Position("valley", clearing.awards[0], carried=True, named=True)
    assert settle(clearing, [told], np.zeros(2), 300, RULES)[0].holder == ("valley", "gen1")


def reading(award_mw, lmp, mw, earlier=None, seconds=3600, carried=True, is_out=False):
    position = Position("acme", ClearedOffer("wind", 2, award_mw, lmp), carried)
    return settle_reading(position, mw, earlier, seconds, is_out)


@pytest.mark.parametrize(("carried", "first"), [(False, "0"), (True, "0.004")])
def test_corrections_end_at_the_cent_that_the_last_reading_earns(carried, first):
    # Each step is worth 0.4 cents, so rounding them one by one would book nothing.
    steps = [None, *(step / 1000 for step in range(1, 11))]
    booked = [reading(0, 48, steps[i + 1], steps[i], 300, carried)[0] for i in range(10)]
    assert (booked[0].amount, total(booked)) == (Decimal(first), Decimal("0.04"))
    assert [entry.kind for entry in booked[:2]] == ["deviation", "correction"]


def test_injecting_more_at_a_negative_price_costs_money():
    assert reading(10, -30, 12) == [
        Entry("acme", "deviation", Decimal(-60), "wind", 2, -30),
        Entry("@imbalance", "deviation", Decimal(60), "wind", -2, -30),
    ]


def test_a_reading_that_equals_the_award_books_nothing():
    assert reading(10, 30, 10) == []


@pytest.mark.parametrize(
    ("lmp", "mw", "earlier", "amount", "price", "noted"),
    [
        (40, 5, None, 0, 0, True),
        (0.1, 5, None, 0, 0, True),
        (-40, 5, None, -200, -40, False),
        (40, -1, None, -40, 40, False),
        (40, -1, 3, -40, 10, True),
        (40, 3, -1, 40, 10, True),
    ],
)
def test_a_generator_on_outage_earns_nothing_and_still_pays(lmp, mw, earlier, amount, price, noted):
    own, _ = reading(0, lmp, mw, earlier, is_out=True)
    assert (own.amount, own.price, "outage" in own.note) == (amount, price, noted)
