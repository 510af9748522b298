from datetime import datetime, timedelta, timezone

import pytest

from gridseam.curves import Curve
from gridseam.errors import InputError
from gridseam.plots import (
    bid_figure,
    lmp_by_bus_figure,
    lmp_over_time_figure,
    save_page,
    supply_stack_figure,
)

PAPER_BID = Curve.from_points([(0, 0), (0.1, 1.5), (0.6, 14)])


def test_a_bid_shows_total_and_marginal_cost_with_the_award_on_both():
    total, marginal, on_total, _, on_marginal = bid_figure(PAPER_BID, 0.2, 25).data
    assert total.y == (0, 1.5, 14)
    assert marginal.x == (0, 0.1, 0.1, 0.6)
    assert marginal.y == pytest.approx((15, 15, 25, 25))
    assert on_total.y == pytest.approx((4,))
    assert (on_marginal.x, on_marginal.y) == ((0.2,), (25,))


def test_a_bid_of_one_point_is_drawn_as_a_point():
    total, marginal, *_ = bid_figure(Curve.from_points([(-3, 0)]), -3, 20).data
    assert (total.x, total.mode, marginal.x) == ((-3,), "lines+markers", ())


def test_the_stack_starts_from_the_least_output_and_marks_the_dsos_steps():
    importer = Curve.from_points([(-1, 0), (0, 15), (2, 65)])
    supply, bids = supply_stack_figure(
        {"g": Curve.from_points([(0, 0), (5, 100)])}, {"f": importer}
    ).data
    assert supply.x == (-1, 0, 0, 5, 5, 7)
    assert supply.y == (15, 15, 20, 20, 25, 25)
    assert (bids.x, bids.y) == ((-0.5, 6), (15, 25))


def test_rounding_errors_in_equal_prices_do_not_fill_the_axis():
    assert lmp_by_bus_figure({1: 20, 2: 20 + 1e-12}).layout.yaxis.range == pytest.approx((19, 21))


def test_prices_over_time_are_drawn_in_order_and_in_utc():
    one = datetime(2030, 1, 1, 13, tzinfo=timezone(timedelta(hours=1)))
    (line,) = lmp_over_time_figure({"<b>": {one + timedelta(hours=1): -5, one: 20}}).data
    assert line.x == ("2030-01-01T12:00:00", "2030-01-01T13:00:00")
    assert (line.y, line.name) == ((20, -5), "&lt;b&gt;")


@pytest.mark.parametrize(
    ("name", "cause"), [("bid.png", "end the name in .html"), ("no/bid.html", "does not exist")]
)
def test_a_page_that_cannot_be_saved_is_refused_with_the_cause(tmp_path, name, cause):
    with pytest.raises(InputError, match=cause):
        save_page(tmp_path / name, "Bid", {})
    assert list(tmp_path.iterdir()) == []
