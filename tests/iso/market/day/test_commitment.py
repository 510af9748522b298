from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from gridseam.curves import Curve
from gridseam.errors import InputError
from gridseam_iso import Offer, Quadratic, Requirement, Rules, commit
from gridseam_iso.market.day import blends
from gridseam_iso.market.day.inputs import Commitment, Day, Unit
from tests.iso.grids import line, small_grid
from tests.iso.market.day.plain_model import least_cost, random_day

ONE_BUS = small_grid({1: 0})


def plant(name, least, most, price, rule=None, bus=1, **reserves):
    return Offer(name, bus, Quadratic(least, most, price), **reserves), rule


def day_of(load, *plants, grid=ONE_BUS, **more):
    units = tuple(Unit((offer,) * len(load), rule) for offer, rule in plants)
    return Day(grid, np.array(load, float).reshape(len(load), -1), units, **more)


def off(*start_costs, **more):
    return Commitment(start_costs, initially_on=False, **more)


def test_unit_held_at_its_minimum_sets_no_price_and_is_made_whole():
    peaker = plant("peaker", 20, 50, 40, off((1, 300), min_up_hours=2))
    schedule = commit(day_of([60, 60, 130, 90], plant("base", 0, 100, 10), peaker), gap=0)
    assert schedule.mw["peaker"].sum() == approx(50)
    assert schedule.cost == approx(10 * 290 + 40 * 50 + 300)
    assert schedule.lmp[1] == approx([10, 10, 40, 10])
    assert schedule.make_whole == {"peaker": approx(300 + 20 * (40 - 10))}


@pytest.mark.parametrize(("rest", "start_cost"), [(1, 100), (2, 100), (3, 500), (4, 500)])
def test_start_costs_what_its_time_off_says(rest, start_cost):
    rule = Commitment(((1, 100), (3, 500)), initially_on=True)
    schedule = commit(day_of([30, *[0] * rest, 30], plant("coal", 20, 50, 10, rule)), gap=0)
    assert schedule.cost == approx(600 + start_cost)


def test_reserve_price_is_the_energy_profit_given_up():
    plants = plant("cheap", 0, 100, 10, up_mw=50, up_price=2), plant("dear", 0, 100, 30)
    schedule = commit(day_of([120], *plants), Rules(requirements=(Requirement("up", 15),)))
    assert (schedule.mw["cheap"], schedule.up_mw["cheap"]) == (approx([85]), approx([15]))
    assert schedule.up_price[1] == approx([2 + 30 - 10])


@pytest.mark.parametrize(("firm", "cost"), [(False, 1000 + 1000), (True, 1000 + 5000)])
def test_firm_reserve_is_held_at_any_cost(firm, cost):
    plants = plant("base", 0, 100, 10), plant("spare", 0, 9, 99, off((1, 5000)), up_mw=9)
    day = day_of([100], *plants, requirements=((Requirement("up", 1),),), firm_reserves=firm)
    assert commit(day, gap=0).cost == approx(cost)


def test_storage_moves_energy_and_sets_the_price_by_its_losses():
    store = blends.storage(Offer("store", 1, Quadratic(-50, 50)), 2, 100, 0, 0.8, 1.0)
    plants = plant("base", 0, 100, 10), plant("peak", 0, 100, 50)
    schedule = commit(day_of([50, 120], *plants, bidders=(store,)))
    assert schedule.mw["store"] == approx([-25, 20])
    assert schedule.stored_mwh["store"][:, 0] == approx([20, 0])
    assert schedule.lmp[1] == approx([10, 12.5])


def test_storage_holds_only_the_reserve_that_its_charge_can_sustain():
    store = blends.storage(Offer("store", 1, Quadratic(-50, 50), up_mw=50), 1, 100, 10, 1.0, 0.9)
    day = day_of([50], plant("base", 0, 100, 10), bidders=(store,))
    schedule = commit(day, Rules(requirements=(Requirement("up", 30),)))
    assert (schedule.up_mw["store"], schedule.reserve_shortage_mw) == (approx([9]), ((21,),))
    assert schedule.up_price[1] == approx([1000])


def test_congestion_parts_prices_and_only_an_unavoidable_overload_is_bought():
    grid = small_grid({1: 0, 2: 0}, [line(1, 2, rating=50)])
    plants = plant("far", 0, 200, 10), plant("near", 0, 40, 7000, bus=2)
    assert commit(day_of([[0, 80]], *plants, grid=grid)).lmp == {1: approx([10]), 2: approx([7000])}
    schedule = commit(day_of([[0, 80]], plants[0], grid=grid))
    assert (schedule.lmp[2], schedule.penalty) == (approx([5010]), approx(30 * 5000))
    assert [(x.branch, x.overload_mw) for x in schedule.binding_limits[0]] == [("1-2", approx(30))]


@pytest.mark.parametrize("load", [[10, 70], [15, 15]])
def test_balance_gives_way_where_no_whole_unit_keeps_it(load):
    schedule = commit(day_of(load, plant("coal", 20, 50, 10, off())), gap=0)
    short, spilt = (x.get(1, 0) for x in (schedule.shortage_mw, schedule.surplus_mw))
    assert schedule.mw["coal"] + short - spilt == approx(load)
    assert schedule.penalty == approx(10_000 * (30 if load[0] == 10 else 10))


def test_range_that_moves_further_than_a_ramp_wins():
    ranges = Quadratic(90, 100, 10), Quadratic(0, 20, 10), Quadratic(70, 100, 10)
    rule = Commitment(ramp_up_mw=5, ramp_down_mw=5, must_run=True, initially_on=True, initial_mw=0)
    unit = Unit(tuple(Offer("coal", 1, cost) for cost in ranges), rule)
    day = day_of([100] * 3, plant("gas", 0, 100, 50))
    assert commit(replace(day, units=(unit, *day.units))).mw["coal"] == approx([90, 20, 70])


def test_unit_on_outage_is_off_though_it_must_run():
    coal = plant("coal", 20, 50, 10, Commitment(must_run=True, initially_on=True, initial_mw=50))
    day = day_of([30, 30], coal, plant("gas", 0, 50, 40))
    schedule = commit(day, Rules(generator_outages=frozenset({"coal"})))
    assert (schedule.on["coal"].tolist(), schedule.cost) == ([False, False], approx(2400))


@pytest.mark.parametrize(
    "seed", [pytest.param(n, marks=[pytest.mark.long] * (n != 2)) for n in range(30)]
)
def test_cost_equals_a_plain_models(seed, monkeypatch):
    if seed % 2:
        monkeypatch.setattr(blends, "_FEW_POINTS", 0)
    day, n_1 = random_day(seed), seed % 3 == 0
    schedule = commit(day, Rules(n_1=n_1), gap=0)
    assert (schedule.cost, schedule.bound) == approx((least_cost(day, n_1),) * 2, rel=1e-6)
    assert sum(schedule.costs.values()) + schedule.penalty == approx(schedule.cost)


def test_lmp_lies_between_the_costs_of_less_and_more_load():
    day = random_day(4)
    schedule = commit(day)
    for hour, bus in (0, 1), (3, 2), (5, 3):
        step = np.zeros_like(day.load_mw)
        step[hour, bus - 1] = 0.01
        less, more = (
            commit(replace(day, load_mw=day.load_mw + way * step), on=schedule.on).cost
            for way in (-1, 1)
        )
        lmp = schedule.lmp[bus][hour]
        assert (schedule.cost - less) / 0.01 - 1e-4 <= lmp <= (more - schedule.cost) / 0.01 + 1e-4


def test_stored_commitments_replay_exactly_and_impossible_ones_are_refused():
    day = random_day(5)
    first = commit(day)
    again = commit(day, on={name: on.tolist() for name, on in first.on.items()})
    for name in "mw", "lmp", "up_price", "make_whole":
        np.testing.assert_equal(getattr(again, name), getattr(first, name))
    short = day_of([30, 30], plant("coal", 20, 50, 10, off(min_up_hours=2)))
    with pytest.raises(InputError, match="no schedule keeps"):
        commit(short, on={"coal": [True, False]})


def test_time_limit_gives_the_best_schedule_so_far_and_says_so():
    cost = Curve.from_points([(10, 500), (100, 1400)])
    plants = (Offer("large", 1, cost), off()), plant("small", 0, 20, 20)
    seen = []
    schedule = commit(day_of([15], *plants), seconds=0, progress=lambda *both: seen.append(both))
    assert [(schedule.cost, schedule.bound)] == seen == [(approx(550), approx(210))]
    assert "time limit" in schedule.notes[-1]
    assert commit(day_of([15], *plants)).cost == approx(300)
