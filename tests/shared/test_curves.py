import itertools
import math

import numpy as np
import pytest

from gridseam import InputError
from gridseam.curves import Curve
from gridseam.shortening import shorten


def test_slopes_that_differ_by_rounding_are_one_segment():
    curve = Curve.from_points([(0, 0), (1, 20), (2, 39.9999999), (3, 59.9999999)])
    assert curve.points == [(0, 0), (3, 59.9999999)]


def test_a_falling_slope_is_refused_at_its_point():
    with pytest.raises(InputError, match="points/1: not convex: the slope falls from 30 to 20"):
        Curve.from_points([(0, 0), (1, 30), (2, 50)])


def test_a_curve_may_fall_before_it_rises():
    assert Curve.from_points([(-10, 8), (-6, 0), (0, 5)]).slopes == pytest.approx([-2, 5 / 6])


@pytest.mark.parametrize(
    ("points", "message"),
    [
        ([], "at least one point"),
        ([(0, 0), (1, math.nan)], "points/1: MW and cost must be finite"),
        ([(1, 0), (1, 5)], "points/1: MW must ascend"),
    ],
)
def test_bad_points_are_refused_by_place(points, message):
    with pytest.raises(InputError, match=message):
        Curve.from_points(points)


def test_the_hull_takes_points_in_any_order_and_the_cheaper_of_two_at_one_mw():
    curve = Curve.below(np.array([2.0, 0, 1, 1, 0.5]), np.array([5.0, 0, 3, 1, 0.5]))
    assert curve.points == [(0, 0), (1, 1), (2, 5)]


def worst_error(curve, kept):
    return (np.interp(curve.mw, curve.mw[kept], curve.cost[kept]) - curve.cost).max()


@pytest.mark.parametrize("seed", range(60))
def test_the_shortened_curve_is_the_best_that_brute_force_finds(seed):
    random = np.random.default_rng(seed)
    count, segments = random.integers(2, 12), random.integers(1, 6)
    widths, slopes = random.uniform(0.01, 2, count), np.sort(random.uniform(-50, 200, count))
    curve = Curve(np.cumsum([-3, *widths]), np.cumsum([7, *(widths * slopes)]))
    inner = itertools.combinations(range(1, count), min(segments, count) - 1)
    best = min(worst_error(curve, [0, *middle, count]) for middle in inner)

    short, error = shorten(curve, segments)

    kept = [curve.points.index(point) for point in short.points]
    assert len(kept) <= segments + 1
    assert (kept[0], kept[-1]) == (0, count)
    assert error == pytest.approx(best, abs=1e-9)
    assert error == pytest.approx(worst_error(curve, kept), abs=1e-9)


def test_a_single_point_is_already_short():
    assert shorten(Curve.from_points([(1, 2)]), 1)[0].points == [(1, 2)]
