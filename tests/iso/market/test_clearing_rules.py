"""Clearings small enough to check by hand."""

from itertools import permutations

import pytest
from pytest import approx

from gridseam.curves import Curve
from gridseam.errors import InputError
from gridseam_iso import Offer, Quadratic, Rules, clear
from tests.iso.grids import line, small_grid, unit


def test_price_of_one_unit_is_the_finite_difference_of_cost():
    grid = small_grid({1: 50}, units=[unit(1, 100, 20)])
    assert clear(grid).lmp == approx([20])
    assert clear(grid.with_load(buses={1: 51})).cost - clear(grid).cost == approx(20)


@pytest.mark.parametrize("order", list(permutations([1, 2, 3])))
def test_congested_triangle_has_a_negative_price_whichever_bus_comes_first(order):
    loads = {bus: 100 * (bus == 3) for bus in order}
    lines = [line(1, 2), line(1, 3), line(2, 3, rating=20)]
    result = clear(small_grid(loads, lines, [unit(1, 200, 10), unit(3, 200, 50)]))
    assert [result.lmp_at(bus) for bus in (1, 2, 3)] == approx([10, -30, 50])
    assert result.energy == approx([50] * 3)
    assert result.energy + result.congestion == approx(result.lmp)
    [limit] = result.binding_limits
    assert (limit.name, limit.flow_mw, limit.shadow_price) == ("2-3", approx(20), approx(120))


@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize(("load", "price"), [(0, 10), (50, 10), (50.001, 30), (100, 30)])
def test_price_on_a_breakpoint_is_that_of_the_last_mw(step, load, price):
    units = [unit(1, 50, 10), unit(1, 50, 30)][::step]
    assert clear(small_grid({1: load}, units=units)).lmp == approx([price])


def test_limit_that_is_reached_but_worth_nothing_sets_no_price():
    grid = small_grid({1: 0, 2: 50}, [line(1, 2, rating=50)], [unit(1, 99, 10), unit(2, 99, 30)])
    assert clear(grid).lmp == approx([10, 10])


def test_limits_in_series_share_their_worth():
    lines = [line(1, 2, rating=50), line(2, 3, rating=50)]
    result = clear(small_grid({1: 0, 2: 0, 3: 80}, lines, [unit(1, 99, 10), unit(3, 99, 30)]))
    assert result.lmp == approx([10, 20, 30])


def test_ties_share_pro_rata_as_far_as_the_grid_allows():
    units = [unit(1, 10, 15), unit(2, 30, 15)]
    assert clear(small_grid({1: 20, 2: 0}, [line(1, 2)], units)).mw == approx([5, 15])
    assert clear(small_grid({1: 20, 2: 0}, [line(1, 2, rating=12)], units)).mw == approx([8, 12])


def test_bids_clear_beside_offers_and_an_offer_replaces_its_generator():
    grid = small_grid({1: 10}, units=[unit(1, 50, 99)])
    bids = [
        Offer("gen1", 1, Curve.from_points([(-10, 8), (-6, 0), (0, 5)])),
        Offer("fixed", 1, Curve.from_points([(-2, 3)])),
    ]
    result = clear(grid, [Offer("gen1", 1, Quadratic(0, 50, 0.5))], bids)
    assert [(award.name, award.mw) for award in result.awards] == [("gen1", approx(18))]
    assert [award.mw for award in result.feeder_awards] == approx([-6, -2])
    assert (result.cost, result.lmp_at(1)) == approx((12, 0.5))


@pytest.mark.parametrize("cost", [Quadratic(0, 40, 30), Curve.from_points([(0, 0), (40, 1200)])])
@pytest.mark.parametrize(("window", "mw"), [((15, 99), 15), ((60, 99), 40), ((20, 5), 5)])
def test_window_holds_a_dear_unit_on(cost, window, mw):
    grid = small_grid({1: 50}, units=[unit(1, 99, 10)])
    result = clear(grid, [Offer("dear", 1, cost, *window)])
    assert (result.mw[1], result.cost) == approx((mw, 500 + 20 * mw))


def test_quadratic_units_meet_at_one_marginal_cost():
    offers = [Offer("a", 1, Quadratic(0, 99, 10, 0.1, 5)), Offer("b", 1, Quadratic(0, 99, 12, 0.2))]
    result = clear(small_grid({1: 70}), offers)
    assert [*result.mw, result.lmp[0], result.cost] == approx([50, 20, 20, 1075], abs=1e-8)


def test_each_island_has_its_own_price_shortage_and_surplus():
    units = [unit(1, 99, 10), unit(2, 99, 40), unit(3, 20, 5), unit(5, 50, 5, least=30)]
    result = clear(small_grid({1: 5, 2: 5, 3: 10, 4: 30, 5: 10, 6: 0}, [line(3, 4)], units))
    assert result.lmp == approx([10, 40, 10_000, 10_000, -10_000, 0])
    assert result.shortage_mw == approx([0, 0, 5, 15, 0, 0])
    assert result.surplus_mw == approx([0, 0, 0, 0, 20, 0])
    assert result.cost == approx(50 + 200 + 100 + 150)


def test_load_with_no_offers_is_short():
    assert clear(small_grid({1: 7})).shortage_mw == approx([7])
    assert clear(small_grid({1: 0})).cost == 0


def test_limits_stay_hard_above_the_penalty_unless_their_own_island_cannot_meet_them():
    lines = [line(1, 2, rating=50), line(3, 4, rating=50)]
    units = [unit(1, 99, 10), unit(2, 99, 75_000), unit(3, 99, 10)]
    result = clear(small_grid({1: 0, 2: 60, 3: 0, 4: 60}, lines, units))
    assert result.lmp == approx([10, 75_000, 10, 5_010])
    assert [(limit.name, limit.overload_mw) for limit in result.overloads] == [("3-4", approx(10))]


def test_dc_line_joins_islands_at_its_losses():
    link = "mpc.dcline = [1 2 1 0 0 0 0 1 1 0 {} 0 0 0 0 1 0.2];"
    units = [unit(1, 99, 10), unit(2, 10, 40)]
    ample = clear(small_grid({1: 0, 2: 39}, [], units, link.format(80)))
    assert [*ample.dc_flows_mw, *ample.lmp] == approx([50, 10, 12.5])
    small = clear(small_grid({1: 0, 2: 39}, [], units, link.format(20)))
    assert [*small.shortage_mw, *small.lmp] == approx([0, 14, 10, 10_000])


def test_angle_limits_are_reported_unless_enforced():
    grid = small_grid({1: 0, 2: 99}, [line(1, 2, angle=3)], [unit(1, 99, 10), unit(2, 99, 30)])
    assert "broken on 1-2" in clear(grid).notes[0]
    assert clear(grid, rules=Rules(angle_limits=True)).flows_mw == approx([52.35988])


def test_outages_last_for_one_clearing_and_are_checked_by_name():
    lines = [line(1, 2, rating=30), line(1, 2, rating=30)]
    grid = small_grid({1: 0, 2: 50}, lines, [unit(1, 99, 10), unit(2, 99, 30)])
    assert clear(grid, rules=Rules(branch_outages=frozenset({"1-2.2"}))).flows_mw == approx([30, 0])
    assert clear(grid, rules=Rules(generator_outages=frozenset({"gen1"}))).mw == approx([0, 50])
    assert clear(grid).mw == approx([50, 0])
    with pytest.raises(InputError, match="no branch '2-1'"):
        clear(grid, rules=Rules(branch_outages=frozenset({"2-1"})))
    with pytest.raises(InputError, match="no bus 9"):
        clear(grid, [Offer("stray", 9, Quadratic(0, 1))])


def test_n_1_uses_rate_c_else_rate_a_and_lists_splitting_outages():
    lines = [line(1, 2, rating=60, emergency=70), line(1, 2, rating=65), line(2, 3)]
    grid = small_grid({1: 0, 2: 0, 3: 100}, lines, [unit(1, 200, 10), unit(3, 200, 30)])
    result = clear(grid, rules=Rules(n_1=True))
    assert [*result.mw, *result.lmp] == approx([65, 35, 10, 30, 30])
    assert [limit.name for limit in result.binding_limits] == ["1-2.2 after losing 1-2"]
    assert result.splitting_outages == ("2-3",)


@pytest.mark.parametrize("x", [0, 1e-10])
def test_n_1_handles_a_branch_of_zero_reactance(x):
    lines = [line(1, 2, x), line(1, 2, rating=40)]
    grid = small_grid({1: 0, 2: 100}, lines, [unit(1, 200, 10), unit(2, 200, 30)])
    assert clear(grid, rules=Rules(n_1=True)).flows_mw == approx([40 - 400 * x, 400 * x])


def test_shift_on_a_branch_of_zero_reactance_sets_the_flow_on_its_twin():
    grid = small_grid({1: 0, 2: 100}, [line(1, 2, x=0, shift=3), line(1, 2)], [unit(1, 200, 10)])
    assert clear(grid).flows_mw == approx([100 - 52.35988, 52.35988])
