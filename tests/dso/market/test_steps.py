"""A bid as a table of steps: by hand, and against its terms on random curves."""

from itertools import pairwise

import numpy as np
import pytest
from pytest import approx

from gridseam.contracts.fields import build
from gridseam.contracts.outside import OutsideTerms
from gridseam.curves import Curve
from gridseam.errors import InputError
from gridseam_dso.market.results import Bid
from gridseam_dso.market.steps import step_table


def bid_of(least_mw, *blocks):
    sizes, prices = np.array([(0, 0), *blocks], float).T
    curve = Curve.below(least_mw + sizes.cumsum(), (sizes * prices).cumsum())
    return Bid(curve, 0.0, (), least_mw, "sweep")


def steps_of(bid, prices=None, **terms):
    table = step_table(bid, OutsideTerms(**terms), prices=prices)
    return [(step.from_mw, step.to_mw, step.price) for step in table.steps]


def test_a_bid_that_meets_the_terms_is_offered_as_it_is():
    table = step_table(bid_of(0, (0.1, 15), (0.5, 25)), OutsideTerms())
    assert table.rows() == [
        ("fixed", 0, 0, 0, None),
        ("step", 0, 0.1, 0.1, 15),
        ("step", 0.1, 0.6, 0.5, 25),
    ]
    assert (table.given_up_mw, table.error_bound, table.notes) == (0, 0, [])
    assert [table.taken_at(price) for price in (14.99, 15, 24.99, 25)] == [0, 0.1, 0.1, 0.6]


def test_the_range_is_rounded_inwards_and_a_step_across_two_costs_asks_their_mean():
    bid = bid_of(-1.23, (0.25, 10), (0.3, 40.001))
    # From -1.0 to -0.9: (0.02 * 10 + 0.08 * 40.001) / 0.1 = 34.0008.
    assert steps_of(bid) == [(-1.2, -1.0, 10), (-1.0, -0.9, 34.01), (-0.9, -0.7, 40.01)]
    table = step_table(bid, OutsideTerms())
    assert (table.fixed_mw, table.given_up_mw) == (-1.2, 0.05)
    assert table.error_bound == approx(0.02 * (34.01 - 10))
    assert "0.03 MW more" in table.notes[0]
    assert "last 0.02 MW" in table.notes[1]


def test_what_costs_less_than_the_floor_is_one_step_and_what_passes_the_cap_is_left_out():
    bid = bid_of(0, (1, -900), (1, -200), (1, 1000), (2, 1000.004))
    assert steps_of(bid, price_floor=-150, price_cap=1000) == [(0, 2, -150), (2, 3, 1000)]


def test_small_steps_are_joined_and_the_rest_are_chosen_for_the_prices():
    bid = bid_of(0, (0.1, 10), (0.4, 20), (0.5, 30), (0.1, 90))
    assert steps_of(bid, min_step_mw=0.2) == [(0, 0.5, 18), (0.5, 1.1, 40)]
    assert steps_of(bid, [15], max_segments=2) == [(0, 0.1, 10), (0.1, 1.1, 32)]


@pytest.mark.parametrize(
    ("bid", "terms", "cause"),
    [
        (bid_of(-1.27), {}, "holds no step"),
        (bid_of(-1.27, (0.05, 10)), {}, "holds no step"),
        (bid_of(-1.27, (0.15, 10)), {}, "holds no step"),
        (bid_of(-1.27, (0.09, 10)), {"resolution_mw": 0.01}, "can offer 0.09 MW"),
        (bid_of(-1.27, (1, 500)), {"price_cap": 100}, "0.9 MW cost more than the cap"),
    ],
)
def test_a_feeder_that_cannot_meet_the_terms_is_not_offered(bid, terms, cause):
    table = step_table(bid, OutsideTerms(**terms))
    assert table.rows() == [("not offered", 0, -1.27, -1.27, None)]
    assert table.taken_at(1e4) == -1.27
    assert cause in table.notes[0]


@pytest.mark.parametrize(
    "terms",
    [{"price_floor": 5, "price_cap": 5}, {"price_cap": 99.999}, {"resolution_mw": 1 / 3}],
)
def test_terms_that_no_table_could_meet_are_refused(terms):
    with pytest.raises(InputError):
        build(OutsideTerms, **terms)


def test_every_table_meets_its_terms_and_covers_its_cost():
    random, offered = np.random.default_rng(13), 0
    for _ in range(300):
        count = random.integers(1, 40)
        sizes = random.exponential(random.choice([0.01, 0.2, 3]), count).round(4) + 1e-4
        prices = np.sort(random.normal(30, random.choice([0.02, 20, 400]), count))
        bid = bid_of(round(random.normal(-2, 2), 3), *zip(sizes, prices, strict=True))
        terms = OutsideTerms(
            max_segments=int(random.integers(1, 12)),
            resolution_mw=random.choice([1e-6, 0.001, 0.1, 0.25, 1]),
            min_step_mw=random.choice([0, 0.1, 0.35]),
            price_floor=-150,
            price_cap=500,
        )
        table = step_table(bid, terms, prices=[20, 35, 80] if count % 2 else None)
        if not (steps := table.steps):
            continue
        offered += 1
        mw = np.array([table.fixed_mw, *(step.to_mw for step in steps)])
        assert len(steps) <= terms.max_segments
        assert [step.from_mw for step in steps] == mw[:-1].tolist()
        assert mw / terms.resolution_mw == approx((mw / terms.resolution_mw).round(), abs=1e-6)
        assert bid.curve.mw[0] - 1e-9 <= mw[0] < mw[-1] <= bid.curve.mw[-1] + 1e-9
        assert mw[-1] - mw[0] >= terms.min_bid_mw - 1e-9
        assert all(first.price < second.price for first, second in pairwise(steps))
        for step in steps:
            assert step.mw >= max(terms.min_step_mw, terms.resolution_mw) - 1e-9
            assert -150 <= step.price == round(step.price, 2) <= 500
            cost = bid.curve.at(step.to_mw) - bid.curve.at(step.from_mw)
            assert cost / step.mw <= step.price + 1e-5
        between = np.linspace(mw[0], mw[-1], 200)
        asked = np.interp(between, mw, np.cumsum([0, *(step.mw * step.price for step in steps)]))
        over = asked - np.interp(between, bid.curve.mw, bid.curve.cost - bid.curve.at(mw[0]))
        assert -1e-5 <= over.min() <= over.max() <= table.error_bound + 1e-6
    assert offered > 150
