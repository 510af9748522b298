from dataclasses import replace

import pytest
from pytest import approx

from gridseam_dso.market.settlement.deviations import (
    Earned,
    Harm,
    Metered,
    price_deviations,
    price_reactive_deviations,
)


def metered(awarded_mw, mw, price, name="one", aggregator="acme"):
    return Metered(name, aggregator, "far", "", 0.0, price, awarded_mw, mw)


def earned(*meters, lmp=40, **harm):
    harm = {name: Harm(mw, "a limit") for name, mw in harm.items()}
    return list(price_deviations(meters, lmp, 0.03, 0.001, harm).values())


def rates(*meters, **more):
    return [each.per_hour for each in earned(*meters, **more)]


@pytest.mark.parametrize(
    ("awarded_mw", "mw", "price", "due"),
    [
        (2, 2, 500, 0),
        (2, 2.05, 500, 0.05 * 500),
        (2, 3, 500, 0.06 * 500 + 0.94 * 40),
        (2, 3, 10, 10),
        (2, 1, 500, -500),
        (2, 1, 10, -0.06 * 10 - 0.94 * 40),
        (-2, -1, 500, 0.06 * 500 + 0.94 * 40),
        (-2, -3, -10, 0.06 * 10 - 0.94 * 40),
        (0, 1, 500, 0.001 * 500 + 0.999 * 40),
    ],
)
def test_beyond_the_band_the_worse_of_the_two_prices_holds(awarded_mw, mw, price, due):
    assert rates(metered(awarded_mw, mw, price)) == [approx(due)]


def test_a_resource_that_followed_its_award_earns_nothing_more():
    assert earned(metered(2, 2, 500)) == [Earned()]


def test_splitting_a_resource_does_not_widen_the_band():
    parts = [metered(0.0001, 0.0101, 500, str(nth)) for nth in range(100)]
    assert sum(rates(*parts)) == approx(0.001 * 500 + 0.999 * 40)


def test_the_least_band_makes_up_what_the_awards_own_bands_leave():
    meters = metered(0.01, 0.0113, 500), metered(0, 0.001, 40, "two")
    # 0.3 kW are the first's own, and each gets half of the other 0.7.
    assert rates(*meters)[0] == approx(0.00065 * 500 + 0.00065 * 40)


def test_each_aggregator_has_its_own_least_band_and_shares_it_pro_rata():
    own = metered(0, 0.003, 500), metered(0, -0.001, 0, "two"), metered(0, 0, 0, "three")
    rival = metered(0, 0.0005, 500, "four", "rival")
    assert rates(*own, rival) == approx([0.00075 * 500 + 0.00225 * 40, -0.00075 * 40, 0, 0.25])


@pytest.mark.parametrize(
    ("mw", "price", "lmp", "harm_mw", "due"),
    [
        (3, 500, 40, 0.5, 0.06 * 500 + 0.44 * 40),
        (3, 500, 40, 0.98, 0.02 * 500),
        (3, 0.5, 40, 1, 0),
        (3, -10, 40, 1, -10),
        (1, 500, 40, 1, -500),
        (1, -10, -20, 1, 0),
    ],
)
def test_harm_earns_nothing_and_is_still_charged(mw, price, lmp, harm_mw, due):
    assert rates(metered(2, mw, price), lmp=lmp, one=harm_mw) == [approx(due)]


def test_the_note_says_why_a_deviation_is_not_at_the_awards_price():
    assert earned(metered(2, 3, 500), one=0.5)[0].note == (
        "0.94 MW lie beyond the band, and are priced at the LMP of 40.00 in place of 500.00 $/MWh. "
        "0.5 MW broke a limit: they earn nothing, and pay any charge."
    )
    assert earned(metered(2, 3, 40.01))[0].note
    for plain in metered(2, 2.05, 500), metered(2, 3, 10), metered(2, 3, 40.001):
        assert earned(plain)[0].note == ""


def test_a_deviation_of_mvar_leaves_out_the_award_and_those_of_tan_phi():
    meter = Metered("one", "acme", "far", "", 0.25, 40, 1, 2, 8, awarded_mvar=1, mvar=2)
    assert (meter.deviation_mvar, meter.awarded, meter.metered) == (0.5, 1 + 1j, 2 + 1.5j)
    assert replace(meter, mvar=None).metered == 2 + 1j
    (extra,) = price_reactive_deviations([meter], 0.03, 0.001, {}).values()
    assert extra.per_hour == approx(0.03 * 8)
    assert "priced at nothing" in extra.note


def test_with_no_award_of_mvar_none_are_paid_for_or_blamed():
    meter = replace(metered(1, 1, 40), mvar=-2)
    assert (meter.awarded, Harm().mvar) == (1, 0)
    assert price_reactive_deviations([meter], 0.03, 0.001, {})["one"].per_hour == 0
