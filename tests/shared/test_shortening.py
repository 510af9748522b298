import itertools

import numpy as np
import pytest

from gridseam import InputError
from gridseam.curves import Curve
from gridseam.shortening import expected_loss, shorten


def random_curve(random, count):
    widths, slopes = random.uniform(0.01, 2, count), np.sort(random.uniform(-50, 200, count))
    return Curve(np.cumsum([-3, *widths]), np.cumsum([7, *(widths * slopes)]))


def loss(curve, kept, lmp, hours):
    surplus = np.outer(lmp, curve.mw) - curve.cost
    return np.average(surplus.max(axis=1) - surplus[:, kept].max(axis=1), weights=hours)


def worst_error(curve, kept):
    return (np.interp(curve.mw, curve.mw[kept], curve.cost[kept]) - curve.cost).max()


@pytest.mark.parametrize("seed", range(60))
def test_the_shortened_curve_is_the_best_that_brute_force_finds(seed):
    random = np.random.default_rng(seed)
    count, segments = random.integers(2, 12), random.integers(1, 6)
    curve = random_curve(random, count)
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


def test_at_given_prices_the_loss_is_the_least_that_brute_force_finds():
    for seed in range(150):
        random = np.random.default_rng(seed)
        count, segments = random.integers(2, 12), random.integers(1, 6)
        curve = random_curve(random, count)
        lmp = random.normal(60, random.choice([5, 50, 200]), random.integers(1, 30))
        lmp = np.append(lmp, random.choice(curve.slopes, seed % 3))
        hours = random.choice([1 / 12, 1], len(lmp))
        inner = itertools.combinations(range(1, count), min(segments, count) - 1)
        least = min(loss(curve, [0, *middle, count], lmp, hours) for middle in inner)

        short, error = shorten(curve, segments, lmp, hours)

        kept = [curve.points.index(point) for point in short.points]
        assert (kept[0], kept[-1], len(kept)) == (0, count, min(segments, count) + 1)
        assert loss(curve, kept, lmp, hours) == pytest.approx(least, abs=1e-9)
        assert expected_loss(curve, short, lmp, hours) == pytest.approx(least, abs=1e-9)
        assert error == pytest.approx(worst_error(curve, kept), abs=1e-9)


@pytest.mark.parametrize("prices", [25, 400])
def test_divide_and_conquer_finds_what_trying_every_chord_does(prices):
    random = np.random.default_rng(prices)
    curve, lmp = random_curve(random, 150), random.lognormal(3.5, 0.8, prices)
    surplus = np.outer(curve.mw, lmp) - curve.cost[:, None]
    gains = np.array([np.maximum(surplus - start, 0).mean(axis=1) for start in surplus])
    gains[np.tril_indices(151, -1)] = -np.inf
    best = gains[0] + surplus[0].mean()
    for segments in range(2, 20):
        best = (best[:, None] + gains).max(axis=0)
        found = expected_loss(curve, shorten(curve, segments, lmp)[0], lmp)
        assert found == pytest.approx(surplus.max(axis=0).mean() - best[-1], abs=1e-8)


def test_a_segment_that_the_prices_leave_over_goes_to_the_worst_error():
    parabola = Curve.from_points([(mw, mw**2) for mw in range(10)])
    short, error = shorten(parabola, 3, [2.0])
    assert (short.mw.tolist(), error) == ([0, 1, 5, 9], 4)


@pytest.mark.parametrize("lmp", [[], [30, np.nan]])
def test_prices_must_be_there_and_finite(lmp):
    with pytest.raises(InputError, match="prices"):
        shorten(Curve.from_points([(1, 2)]), 1, lmp)
