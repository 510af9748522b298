"""Reactive offers on two nodes: 1 MW or 1 Mvar through 5 + 5j ohms adds 0.1 to the far end's V²."""

from dataclasses import replace

import numpy as np
import pytest

from gridseam import InputError
from gridseam_dso import FeederRules, Offer, bid, dispatch, read_offers
from tests.dso.market.systems import offer, two_nodes

FEEDER = two_nodes(ohms=5 + 5j)
ROOM_MW = (1.05**2 - 1) / 0.1
SOLAR = offer("solar", "far", 2, 10, "renewable", max_mvar=0.5, mvar_price=4)


def test_mvar_let_more_solar_past_a_voltage_limit_at_their_price():
    expected = [(0, 0), (ROOM_MW, 10 * ROOM_MW), (ROOM_MW + 0.5, 10 * ROOM_MW + 14 * 0.5)]
    assert np.array(bid(FEEDER, [SOLAR]).curve.points) == pytest.approx(np.array(expected))


def test_mvar_are_paid_what_they_are_worth_to_the_limit():
    result = dispatch(FEEDER, [SOLAR], ROOM_MW + 0.5, 30)
    (award,) = result.awards
    assert (award.price, award.mvar, award.reactive_price) == pytest.approx((10, -0.5, -20))
    assert award.payment == pytest.approx(10 * (ROOM_MW + 0.5) + 20 * 0.5)
    assert [result.cost, award.offer_cost] == pytest.approx([10 * (ROOM_MW + 0.5) + 4 * 0.5] * 2)
    assert award.make_whole == 0


def test_free_mvar_are_taken_only_as_needed_and_pro_rata():
    coils = [
        Offer(name, "generator", "far", (), max_mvar=size) for name, size in (("a", 1), ("b", 3))
    ]
    offers = [replace(SOLAR, max_mvar=0), *coils]
    assert [a.mvar for a in dispatch(FEEDER, offers, 0.5, 10).awards] == [0, 0, 0]
    needed = [a.mvar for a in dispatch(FEEDER, offers, ROOM_MW + 0.4, 10).awards]
    assert needed == pytest.approx([0, -0.1, -0.3])


def test_mvar_that_ease_a_reactive_overload_earn_the_overload_price():
    heavy = two_nodes(rating_mva=1)
    forced = offer("forced", "far", 1, kind="renewable", tan_phi=2)
    coil = Offer("coil", "generator", "far", (), max_mvar=0.5, mvar_price=60)
    for price, mvar in (50, 0), (100, -0.5):
        award = dispatch(heavy, [forced, coil], 1, 30, FeederRules(overload_price=price)).awards[1]
        assert (award.mvar, award.reactive_price) == pytest.approx((mvar, -price))


def test_a_table_gives_mvar_on_one_row_or_on_all_and_in_any_unit():
    table = (
        b"resource,kind,node,mw,price,Max (kvar),Mvar price ($/kvarh)\n"
        b"roof,renewable,far,1,5,,\nroof,renewable,far,1,6,400,0.002\ncoil,generator,far,0,,100,\n"
    )
    roof, coil = read_offers(table)
    assert (roof.max_mvar, roof.mvar_price) == pytest.approx((0.4, 2))
    assert (coil.blocks, coil.max_mvar, coil.mvar_price) == ((), 0.1, 0)


@pytest.mark.parametrize(
    ("cells", "said"),
    [
        (("1,", ",-2"), "line 3.*mvar_price.*must not be negative"),
        (("-1,", ","), "line 2.*max_mvar.*must not be negative"),
        (("1,", "2,"), "line 3.*max_mvar.*differs from the 1"),
        ((",", ",3"), "line 3.*max_mvar.*prices nothing"),
    ],
)
def test_bad_mvar_in_a_table_are_named(cells, said):
    rows = "".join(f"roof,renewable,far,1,5,{each}\n" for each in cells)
    with pytest.raises(InputError, match=said):
        read_offers(f"resource,kind,node,mw,price,max_mvar,mvar_price\n{rows}".encode())
