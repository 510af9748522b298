import math

import numpy as np
import pytest

from gridseam import InputError
from gridseam.curves import Curve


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
