from decimal import Decimal

import pytest

from gridseam.money import Entry, UnbalancedError, dollars, payment, require_balanced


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


def test_entries_that_miss_zero_by_a_cent_are_refused():
    entries = [Entry("a", "energy", Decimal("1.00")), Entry("b", "energy", Decimal("-0.99"))]
    with pytest.raises(UnbalancedError, match=r"0\.01"):
        require_balanced(entries)
