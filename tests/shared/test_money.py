from dataclasses import replace
from decimal import Decimal

import pytest

from gridseam.money import (
    Entry,
    UnbalancedError,
    accrued,
    carry,
    dollars,
    evening_out,
    from_cents,
    in_cents,
    payment,
    require_balanced,
    to_cents,
)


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


def lines(**amounts):
    """The account is the first letter of each name."""
    return [Entry(name[0], "energy", Decimal(x), name, 1.0) for name, x in amounts.items()]


def owed(**amounts):
    return {(account, ""): Decimal(amount) for account, amount in amounts.items()}


def cents(entries, **carried):
    return [str(entry.amount) for entry in in_cents(entries, owed(**carried))]


def test_an_exact_amount_keeps_its_fraction_of_a_cent():
    assert accrued(0.055, 300) == Decimal("0.004583333333")
    assert accrued(1.4e-6, 3600) == Decimal("0.000001")
    assert str(accrued(-1e-12, 300)) == "0.00"


def test_the_odd_cents_go_to_whoever_is_owed_most():
    entries = lines(a="0.004", b="0.003", c="0.003", d="-0.01")
    assert cents(entries) == ["0.01", "0.00", "0.00", "-0.01"]
    assert cents(entries, a="-0.006", c="0.001", d="0.005") == ["0.00", "0.00", "0.01", "-0.01"]
    assert cents(lines(a="0.004", b="-0.004")) == ["0.00", "0.00"]


def test_an_accounts_cents_go_to_its_largest_fractions_whatever_their_order():
    entries = lines(a1="0.007", a2="0.002", a3="0.006", b="0.005", c="-0.02")
    assert cents(entries, b="0.001") == ["0.01", "0.00", "0.00", "0.01", "-0.02"]
    assert cents(entries, a="0.001") == ["0.01", "0.00", "0.01", "0.00", "-0.02"]
    tied = lines(a1="0.005", a2="0.005", b="-0.01")
    assert cents(tied) == cents(tied[::-1])[::-1]


def test_half_a_cent_goes_to_whoever_receives_so_that_two_services_agree():
    assert cents(lines(a="0.005", b="-0.005")) == ["0.01", "-0.01"]
    assert cents(lines(a="-0.005", b="0.005")) == ["-0.01", "0.01"]


def test_a_line_with_no_money_and_no_mw_is_dropped():
    entries = [*lines(a="0.001"), Entry("@congestion", "congestion", Decimal("-0.001"))]
    assert cents(entries) == ["0.00"]


def test_a_named_line_has_a_remainder_of_its_own():
    exact = [replace(entry, named=entry.account == "a") for entry in lines(a1="0.004", b="-0.004")]
    left = carry(owed(b="0.004", c="-0.004"), exact, in_cents(exact, {}))
    assert left == {("a", "a1"): Decimal("0.004")} | owed(c="-0.004")


def test_what_is_carried_is_the_exact_amount_less_the_booked_one():
    exact, booked = lines(a="0.017", b="-0.017"), lines(a="0.02", b="-0.02")
    assert carry({}, exact, booked) == owed(a="-0.003", b="0.003")


def moves(remainders):
    return {(entry.account, entry.kind): str(entry.amount) for entry in evening_out(remainders)}


def test_accounts_are_evened_out_only_once_one_is_a_cent_out():
    assert moves({}) == moves(owed(a="0.009", b="-0.009")) == {}
    for sign in 1, -1:
        out = owed(a=sign * Decimal("0.01"), b=sign * Decimal("-0.006"), c=sign * Decimal("-0.004"))
        assert moves(out) == {
            ("a", "rounding"): str(sign / 100),
            ("b", "rounding"): str(-sign / 100),
        }
    assert moves(owed(a="0.021", b="-0.021"))["a", "rounding"] == "0.02"


def test_a_named_line_is_never_evened_out():
    assert moves({("a", "north"): Decimal("-0.01")} | owed(b="0.01", c="0")) == {}


def test_cents_are_whole_numbers_for_a_database():
    assert (to_cents(Decimal("-12.34")), str(from_cents(-1234))) == (-1234, "-12.34")
