import random

import pytest

from gridseam.spreading import Awarded, spread


def awarded(mws, prices, least=0.0, most=1.0):
    return [Awarded(mw, p, p, least, most) for mw, p in zip(mws, prices, strict=True)]


@pytest.mark.parametrize(
    ("mws", "prices", "total", "expected"),
    [
        ([0.1, 0.7, 0.3], [10, 90, 50], 1.1, [0.1, 0.7, 0.3]),
        ([1, 0, 0], [100, 10, 10], 0, [0, 0, 0]),
        ([1, 0.5, 0], [100, 10, 10], 1.47, [0.98, 0.49, 0]),
        ([1, 1, 0], [100, 50, 10], 1.5, [0.53, 0.97, 0]),
        ([0, 0, 0], [100, -20, 10], 1.5, [0, 1, 0.5]),
        ([0.8, 0.4, 0], [30, 30, 30], 0.6, [0.4, 0.2, 0]),
        ([0, 0, 0], [1, 2, 3], 6, [2, 2, 2]),
    ],
)
def test_a_deviation_fills_the_band_and_then_goes_where_it_earns_least(
    mws, prices, total, expected
):
    assert spread(total / 3, awarded(mws, prices), 0.03) == pytest.approx(expected)


def test_an_idle_battery_is_not_taken_to_have_charged():
    assert spread(0, awarded([1, 1, 0], [100, 50, 10], least=-1)) == [0, 0, 0]


def test_energy_is_kept_and_no_timing_of_a_deviation_earns_more_than_if_it_were_metered():
    draw = random.Random(1)
    for _ in range(500):
        mws = [draw.choice([0, 1, draw.random()]) for _ in range(12)]
        prices = [draw.uniform(-50, 200) for _ in mws]
        towards = draw.choice([0, 1])
        true = [mw + (towards - mw) * draw.choice([0, 1, draw.random()]) for mw in mws]
        found = spread(sum(true) / 12, awarded(mws, prices))
        assert sum(found) == pytest.approx(sum(true), abs=1e-11)
        assert sum((f - t) * p for f, t, p in zip(found, true, prices, strict=True)) < 1e-6
