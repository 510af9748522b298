"""Mvar in settlement. On two nodes 1 MW or 1 Mvar adds 0.1 to V², so 1.025 fit below 1.05 pu."""

import pytest
from pytest import approx

from tests.dso.market.settling import Traded, offered
from tests.dso.market.systems import two_nodes

FEEDER = two_nodes(ohms=5 + 5j)
SUN = offered("sun", 2, 10, "renewable", "rival")
COIL = offered("coil", 0, 0, max_mvar=0.5, mvar_price=4)
"""At an LMP of 40 it absorbs all 0.5 Mvar, at 30 $/Mvarh, and the sun makes 1.525 MW."""


@pytest.mark.parametrize(
    ("mvar", "due", "harms"),
    [(-0.5, 15, False), (-0.2, 6, True), (0, 0, True), (0.1, -3, True), (-1, 15.45, False)],
)
def test_missing_mvar_are_bought_back_and_extra_ones_are_paid_only_in_the_band(mvar, due, harms):
    traded = Traded(FEEDER, [SUN, COIL])
    traded.read(coil=complex(0, mvar), sun=1.525)
    assert (traded.paid(), bool(traded.harm)) == (approx(due), harms)
    assert traded.paid("rival") == approx(15.25)


def test_the_statement_gives_the_mvar_and_why_they_earn_what_they_do():
    traded = Traded(FEEDER, [SUN, COIL])
    for mvar in -0.2, -1:
        traded.read(coil=complex(0, mvar))
    award, short, extra = (each for each in traded.entries if each.account == "acme")
    assert (award.kind, award.note) == ("reactive", "-0.5 Mvar at -30.0000 $/Mvarh.")
    assert (short.kind, extra.kind) == ("reactive_deviation", "reactive_correction")
    assert short.note.endswith(
        "0.3 Mvar broke a limit of the feeder: they earn nothing, and pay any charge."
    )
    assert extra.note == (
        "The meter is -0.5 Mvar from the award, whose price is -30.0000 $/Mvarh. 0.485 Mvar lie "
        "beyond the band, and are priced at nothing in place of -30.00 $/Mvarh."
    )


def test_a_reading_without_mvar_leaves_them_paid_and_tells_the_operator():
    traded = Traded(FEEDER, [SUN, COIL])
    assert traded.read(coil=0) == []
    assert traded.harm == "the readings of coil have no Mvar, which stay paid as awarded"


@pytest.mark.parametrize("model", ["lossless", "ac"])
def test_a_tan_phi_that_the_meter_does_not_show_hides_no_harm(model):
    traded = Traded(FEEDER, [offered("sun", 0.5, 10, tan_phi=-1)], settings={"model": model})
    traded.read(sun=1.2 - 1.2j)
    assert traded.harm is None
    traded.read(sun=1.2 + 0j)
    assert "voltage at far" in traded.harm
    if model == "lossless":  # From 0.5 - 0.5j, the share of the way to 1.2 that fits is paid.
        assert traded.paid() == approx(40 * (0.5 + 0.7 * 1.025 / 1.2))


def test_the_mvar_of_a_blocked_resource_earn_nothing():
    traded = Traded(FEEDER, [SUN, COIL | {"max_mvar": 0}], resource_mw={"coil": 0})
    [line] = traded.read(coil=-0.001j)
    assert (line.amount, "broke the operator's override" in line.note) == (0, True)


def test_a_loss_on_mvar_is_made_whole_as_far_as_they_are_delivered():
    # One segment averages the slopes 10 and 14 to 11.3, so at 12 the ISO takes it all.
    traded = Traded(FEEDER, [SUN, COIL], 12, {"max_segments": 1})
    assert (traded.paid("acme", "reactive"), traded.paid("acme", "make_whole")) == approx((1, 1))
    traded.read(coil=-0.2j)
    assert traded.paid() == approx(0.2 * 4)


def test_lines_for_mvar_have_no_mw_and_firm_load_takes_their_other_side():
    traded = Traded(FEEDER, [SUN, COIL])
    traded.read(coil=complex(0, -0.2))
    lines = [(each.mw, each.amount) for each in traded.entries if each.kind == "reactive_deviation"]
    assert lines == [(0, -9)]
    assert sum(each.amount for each in traded.entries) == 0


def test_a_corrected_reading_of_mvar_books_only_the_difference():
    traded = Traded(FEEDER, [SUN, COIL])
    for mvar in -0.2, 0.1:
        traded.read(coil=complex(0, mvar), sun=1.525)
    assert traded.paid() == approx(-3)
