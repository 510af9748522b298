import cvxpy as cp
import numpy as np
import pytest

from gridseam.projection import nearest_point


def test_weights_of_one_over_size_share_pro_rata():
    sizes, total = np.array([10.0, 30.0]), np.array([20.0])
    shares = nearest_point(1 / sizes, np.zeros(2), sizes, np.ones((1, 2)), total, total)
    assert shares == pytest.approx([5, 15], abs=1e-12)


def test_an_empty_polytope_has_no_point():
    total = np.array([3.0])
    assert nearest_point(np.ones(2), np.zeros(2), np.ones(2), np.ones((1, 2)), total, total) is None


def test_a_polytope_that_is_one_corner_gives_that_corner():
    total = np.array([2.0, 2.0])
    point = nearest_point(np.ones(2), np.zeros(2), np.ones(2), np.ones((2, 2)), total, total)
    assert point == pytest.approx([1, 1], abs=1e-12)


@pytest.mark.parametrize("seed", range(20))
def test_agrees_with_an_active_set_solver(seed):
    random = np.random.default_rng(seed)
    weights, inside = random.uniform(0.1, 10, 8), random.normal(size=8)
    lower, upper = inside - random.random(8), inside + random.random(8)
    rows = random.integers(-1, 2, (5, 8)).astype(float)
    least = rows @ inside - random.choice([0, 0.3], 5)
    most = rows @ inside + random.choice([0, 0.3], 5)
    x = cp.Variable(8)
    bounds = [x >= lower, x <= upper, rows @ x >= least, rows @ x <= most]
    cp.Problem(cp.Minimize(weights @ cp.square(x)), bounds).solve(cp.HIGHS)
    point = nearest_point(weights, lower, upper, rows, least, most)
    assert point == pytest.approx(x.value, abs=1e-5)
