from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gridseam.money import Entry, UnbalancedError, dollars, payment, require_balanced, split


@pytest.mark.parametrize(
    ("seconds", "amount"), [(300, "83.33"), (900, "250.00"), (3600, "1000.00")]
)
def test_length_scales_the_money(seconds, amount):
    assert str(payment(50, 20, seconds)) == amount
    assert str(payment(50, -20, seconds)) == f"-{amount}"


def test_half_a_cent_goes_to_the_even_cent_whatever_the_last_digits():
    assert [str(dollars(rate, 3600)) for rate in (0.125, 0.125 + 1e-10, 0.135, -0.125)] == [
        "0.12",
        "0.12",
        "0.14",
        "-0.12",
    ]


def test_nothing_is_written_without_a_sign():
    assert str(dollars(-1e-12, 300)) == "0.00"


def test_the_odd_cent_goes_to_the_first_name_in_any_order():
    shares = split(Decimal("1.00"), {"c": 1, "b": 1, "a": 1, "none": 0})
    assert {name: str(share) for name, share in shares.items()} == {
        "a": "0.34",
        "b": "0.33",
        "c": "0.33",
        "none": "0.00",
    }


@given(
    st.integers(-(10**9), 10**9),
    st.dictionaries(st.text(max_size=3), st.floats(1e-9, 1e6), min_size=1, max_size=8),
)
def test_shares_sum_to_the_amount_and_lie_within_a_cent_of_pro_rata(cents, weights):
    shares = split(Decimal(cents) / 100, weights)
    assert sum(shares.values()) * 100 == cents
    for name, share in shares.items():
        assert abs(float(share) * 100 - cents * weights[name] / sum(weights.values())) < 1.0001


def test_entries_that_miss_zero_by_a_cent_are_refused():
    entries = [Entry("a", "energy", Decimal("1.00")), Entry("b", "energy", Decimal("-0.99"))]
    with pytest.raises(UnbalancedError, match=r"0\.01"):
        require_balanced(entries)
