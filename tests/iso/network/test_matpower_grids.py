import json
import random
from contextlib import suppress

import pytest
from pytest import approx

from gridseam.errors import InputError
from gridseam_iso import Rules, clear, read_grid
from tests.iso.grids import EXAMPLE, line, published, small_grid, unit


def test_phase_shifter_pushes_flow_onto_its_twin():
    grid = small_grid({1: 0, 2: 100}, [line(1, 2, shift=5), line(1, 2)], [unit(1, 200, 10)])
    assert clear(grid).flows_mw == approx([6.37, 93.63], abs=0.005)


def test_zero_rating_is_unlimited_and_bus_numbers_are_kept():
    result = clear(small_grid({700: 0, 12: 5000}, [line(700, 12)], [unit(700, 9000, 10)]))
    assert result.grid.buses.tolist() == [700, 12]
    assert (result.flows_mw[0], result.lmp_at(12)) == approx((5000, 10))


def test_zero_reactance_takes_all_the_flow_up_to_its_rating():
    lines = [line(1, 2, x=0, rating=60), line(1, 2)]
    grid = small_grid({1: 0, 2: 100}, lines, [unit(1, 200, 10), unit(2, 200, 30)])
    assert clear(grid).flows_mw == approx([60, 0])


def test_tiny_reactances_in_parallel_share_by_their_ratio():
    lines = [line(1, 2), line(2, 3, x=1e-9), line(2, 3, x=3e-9)]
    grid = small_grid({1: 0, 2: 0, 3: 100}, lines, [unit(1, 200, 10)])
    assert clear(grid).flows_mw == approx([100, 75, 25])


@pytest.mark.parametrize(("x", "cause"), [(0, r"branch 1-2\.2: has zero"), (0.1, "cancel")])
def test_undefined_flows_are_refused(x, cause):
    with pytest.raises(InputError, match=cause):
        clear(small_grid({1: 0, 2: 10}, [line(1, 2, x), line(1, 2, -x)], [unit(1, 20)]))


def test_what_is_out_of_service_carries_nothing_and_rows_stay_aligned():
    units = [unit(1, 99, 1, status=0), unit(1, 99, 20)]
    result = clear(small_grid({1: 0, 2: 50}, [line(1, 2, status=0), line(1, 2)], units))
    assert [*result.mw, *result.flows_mw, result.cost] == approx([0, 50, 0, 50, 1000])


def test_piecewise_costs_ignore_padding_and_carry_on_to_the_limits():
    short = unit(1, 30, cost=[1, 0, 0, 2, 0, 0, 10, 150])
    long = unit(1, 99, cost=[1, 0, 0, 3, 0, 0, 10, 100, 99, 1880])
    result = clear(small_grid({1: 50}, units=[short, long]))
    assert [*result.mw, result.cost] == approx([30, 20, 750])


def test_nearly_collinear_cost_points_are_one_segment():
    points = [1, 0, 0, 4, 0, 0, 1, 20, 2, 39.9999999, 3, 59.9999999]
    assert len(small_grid({1: 1}, units=[unit(1, 3, cost=points)]).generators[0].cost.mw) == 2


@pytest.mark.parametrize(
    "points",
    [
        [10, 213.33, 40, 853.33, 70, 1493.34, 100, 2133.33],
        [10, 213, 40, 853, 70, 1494, 100, 2133],
        [10, 213.33, 33.33, 711.11, 66.67, 1422.22, 100, 2133.33],
        [10, 213.33, 40, 853.33, 40, 853.34, 100, 2133.33],
    ],
)
def test_rounded_points_of_a_straight_cost_are_read_with_a_note(points):
    result = clear(small_grid({1: 50}, units=[unit(1, 100, least=10, cost=[1, 0, 0, 4, *points])]))
    assert result.lmp == approx([64 / 3], abs=0.005)
    assert "rounding" in result.notes[0] and result.notes[0].endswith("gen1")


def test_repeated_cost_point_counts_once():
    units = [unit(1, 40, cost=[1, 0, 0, 4, 0, 0, 20, 200, 40, 600, 40, 600]), unit(1, 100, 30)]
    result = clear(small_grid({1: 50}, units=units))
    assert (result.cost, result.notes) == (approx(600 + 10 * 30), ())


def dc_line(least, most, share=0.05):
    return f"mpc.dcline = [1 2 1 0 0 0 0 1 1 {least} {most} 0 0 0 0 0 {share}];"


def test_dc_line_cannot_gain_power_by_running_backwards():
    units = [unit(1, 200, 50), unit(2, 200, 10)]
    grid = small_grid({1: 100, 2: 0}, [line(1, 2)], units, dc_line(-100, 100))
    assert clear(grid).cost == approx(1000)
    assert clear(grid.as_first_released()).cost == approx(950)
    with pytest.raises(InputError, match="dcline1: its losses are negative"):
        small_grid({1: 100, 2: 0}, [], units, dc_line(0, 100, -0.05))


@pytest.mark.parametrize("most", [200, 0, -10])
@pytest.mark.parametrize("price", [10, 0, -10])
def test_dc_line_loses_its_share_of_a_reverse_flow_and_no_more_at_any_price(price, most):
    result = clear(small_grid({1: 100, 2: 0}, [], [unit(2, 300, price)], dc_line(-200, most)))
    assert [*result.mw, *result.dc_flows_mw, *result.lmp] == approx(
        [105, -100, 1.05 * price, price]
    )


@pytest.mark.parametrize(
    ("cost", "cause"),
    [
        ([1, 0, 0, 3, 0, 0, 100, 2000.55, 200, 4000], "not convex"),
        ([1, 0, 0, 3, 0, 0, 1, 20, 1, 50], "MW must ascend"),
        ([1, 0, 0, 3, 0, 0, 1, 30, 2, 50], "not convex"),
        ([2, 0, 0, 3, -1, 20, 0], "not convex"),
        ([2, 0, 0, 4, 1, 0, 20, 0], "degree 3"),
        ([2, 0, 0, 5, 20, 0], "NCOST is 5"),
        ([3, 0, 0, 2, 20, 0], "MODEL"),
    ],
)
def test_cost_that_cannot_be_cleared_is_refused_by_line(cost, cause):
    with pytest.raises(InputError, match=rf"line 12 \(gencost row 1\): .*{cause}"):
        small_grid({1: 1}, units=[unit(1, 2, cost=cost)])


def test_what_is_not_modelled_is_named():
    more = "mpc.A = [1 0];\nmpc.if.lims = [1 -5 5];\nmpc.bus(2, 2) = 4;"
    result = clear(small_grid({1: 1, 2: 8}, [line(1, 2)], [unit(1, 20, 3)], more))
    assert result.cost == approx(3)
    assert result.notes == (
        "mpc.A (user constraints) is not modelled",
        "mpc.if.lims (interface limits) is not modelled",
        "bus 2 is isolated (type 4), so its 8 MW are left out",
    )


@pytest.mark.parametrize(
    ("load", "branch", "generator", "cause"),
    [
        (2e7, line(1, 2), unit(1, 9), r"bus 2: its load in MW is 2e\+07"),
        (1, line(1, 2, x=1e15), unit(1, 9), r"branch 1-2: its reactance .* above 100000"),
        (1, line(1, 2, x=1e-300), unit(1, 9), "branch 1-2: its reactance .* below 1e-10"),
        (1, line(1, 2, shift=1e308), unit(1, 9), "branch 1-2: its shift"),
        (1, line(1, 2), unit(1, 9, price=1e15), "gen1: its marginal cost"),
    ],
)
def test_number_that_no_grid_has_is_refused_by_name(load, branch, generator, cause):
    with pytest.raises(InputError, match=cause):
        small_grid({1: 0, 2: load}, [branch], [generator])


WORDS = ["", "0", "-1", "1e308", "1e-300", "1e15", "9e4", "1e-9", "-9e5", "Inf", "NaN", "1/0"]
WORDS += ["[", "]", ";", "'", "(", "..."]
WORDS += ["\n", "%", "=", "end", "if 1\n", "1:9e9", "mpc.bus", "é", "{", ",", "2", "4", "0.5"]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("rounds", [250, pytest.param(5000, marks=pytest.mark.long)])
@pytest.mark.parametrize("path", [EXAMPLE, published("case30pwl"), published("case15da")])
def test_damaged_file_clears_or_is_refused(path, rounds):
    draw = random.Random(0)
    lines = [row.split("%")[0].split() for row in path.read_text().splitlines()]
    words = [word for row in lines if row for word in (*row, "\n")]
    cleared = 0
    for _ in range(rounds):
        damaged = words.copy()
        for _ in range(draw.randint(1, 2)):
            damaged[draw.randrange(len(words))] = draw.choice(WORDS)
        with suppress(InputError):
            grid = read_grid(" ".join(damaged).encode())
            result = clear(grid, rules=Rules(n_1=draw.random() < 0.3))
            json.dumps([result.cost, *result.lmp, *result.flows_mw], allow_nan=False)
            cleared += 1
    assert 0 < cleared < rounds
