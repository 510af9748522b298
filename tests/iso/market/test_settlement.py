from decimal import Decimal

from gridseam.money import total
from gridseam_iso.market.results import Award
from gridseam_iso.market.settlement import settle_reading


def test_corrections_end_at_the_cent_that_the_last_reading_earns():
    # Each step is worth 0.4 cents, so rounding them one by one would book nothing.
    award, earlier, booked = Award("north", 2, 0.0, 48.0), None, Decimal(0)
    for step in range(1, 11):
        entries = settle_reading("valley", award, step / 1000, earlier, 300)
        assert total(entries) == 0
        earlier, booked = step / 1000, booked + entries[0].amount
    assert booked == Decimal("0.04")


def test_injecting_more_at_a_negative_price_costs_money():
    own, _ = settle_reading("acme", Award("wind", 2, 10.0, -30.0), 12.0, None, 3600)
    assert (own.account, own.kind, own.amount) == ("acme", "deviation", Decimal("-60.00"))


def test_a_reading_that_equals_the_award_books_nothing():
    assert settle_reading("acme", Award("wind", 2, 10.0, 30.0), 10.0, None, 300) == []
