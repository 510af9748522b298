"""The dense dual simplex method, against HiGHS."""

import numpy as np
import pytest
from scipy.optimize import linprog

from gridseam_dso.market.solvers.dual_simplex import DualSimplex

NONE = np.zeros(0, np.intp)


def by_highs(cost, rows, lower, upper):
    count = len(cost)
    sides, most = np.vstack([rows, -rows]), np.append(upper[count:], -lower[count:])
    finite = np.isfinite(most)
    return linprog(cost, sides[finite], most[finite], bounds=np.c_[lower, upper][:count]).fun


@pytest.mark.parametrize("is_degenerate", [False, True])
def test_it_finds_the_optimum_cold_then_with_more_rows_then_at_other_costs(is_degenerate):
    outcomes = set()
    for seed in range(15):
        random = np.random.default_rng(seed)
        rows, costs = random.normal(size=(10, 14)), random.normal(size=(2, 14))
        if is_degenerate:
            rows, costs = rows.round(), np.sign(costs)
            rows[1], rows[2] = rows[0], 0
        least = np.append(random.uniform(-4, 2, 8).round(), [-np.inf, 1])
        most = np.append(least[:8] + random.integers(0, 5, 8), [1, np.inf])
        lower, upper = np.append(np.full(14, -1), least), np.append(np.ones(14), most)
        simplex = DualSimplex(rows[:6], NONE, NONE)
        for turn, (cost, count) in enumerate([(costs[0], 6), (costs[0], 10), (costs[1], 10)]):
            if turn == 1:
                simplex.add(rows[6:])
            bounds = lower[: 14 + count], upper[: 14 + count]
            solved, expected = simplex.solve(cost, *bounds), by_highs(cost, rows[:count], *bounds)
            outcomes.add(expected is None)
            assert (solved is None) == (expected is None)
            if solved:
                x, reduced = solved
                values = np.append(x, rows[:count] @ x)
                assert cost @ x == pytest.approx(expected, abs=1e-6)
                assert values == pytest.approx(values.clip(*bounds), abs=1e-7)
                assert reduced[:14] + reduced[14:] @ rows[:count] == pytest.approx(cost, abs=1e-6)
    assert outcomes == {False, True}


def test_a_singular_warm_start_is_dropped():
    simplex = DualSimplex(np.ones((2, 2)), np.arange(2), np.arange(2))
    x, _ = simplex.solve(np.array([1.0, 2.0]), np.array([0, 0, 1.5, 1]), np.array([1, 1, 9, 9.0]))
    assert x == pytest.approx([1, 0.5])
