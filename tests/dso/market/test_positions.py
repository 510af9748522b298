"""Real time after a day-ahead award, worked by hand. The LMP is 40 in both unless it is given."""

from dataclasses import replace

import pytest
from pytest import approx

from gridseam_dso.market.resources.offers import Block, ManagedStorage, Offer
from gridseam_dso.market.results import Dispatch, DispatchedResource, PriceParts
from gridseam_dso.market.settlement.deviations import Metered, price_deviations
from gridseam_dso.market.settlement.entries import Books, Wholesale
from gridseam_dso.market.settlement.make_whole import over_a_day
from gridseam_dso.market.settlement.moves import Position
from gridseam_dso.market.settlement.positions import (
    Netted,
    Schedule,
    closed_at_wholesale,
    differences,
    no_award,
    unscheduled,
)

BOOKS = Books("north", 3600, 1.0, "@surplus")


def offer(name, *blocks, kind="generator", aggregator="acme", **more):
    return Offer(name, kind, "far", tuple(Block(*b) for b in blocks), aggregator=aggregator, **more)


def award(name, mw, price, cost=0.0, make_whole=0.0, *reactive):
    parts = PriceParts(price, 0, 0, 0, 0)
    return DispatchedResource(name, "generator", mw, price, parts, cost, make_whole, *reactive)


def dispatch(awards, lmp=40, load_mw=1.0, charge=30.0):
    return Dispatch(0.0, lmp, 0.0, tuple(awards), None, load_mw, charge, (), (), None)


def settled(positions, *now, lmp=40, priced=None, make_whole=None):
    """`now` are (offer, MW, price). Gives the lines as (kind, subject, MW, $), and the rest."""
    offers = [each[0] for each in now]
    real = dispatch([award(o.resource, mw, price, 0, 0, *q) for o, mw, price, *q in now], lmp)
    schedule = Schedule(0.0, 40, 1.0, [Position(*each) for each in positions])
    found = differences(BOOKS, schedule, real, offers, priced or offers, make_whole or {}, (0, 0))
    lines = [
        ("energy", a.resource, a.injection_mw, round(a.injection_mw * a.price, 6))
        for a in found.dispatch.awards
        if a.injection_mw
    ]
    lines += [(e.kind, e.subject, e.mw, round(float(e.amount), 6)) for e in found.entries]
    return lines, found.netted


A, C = offer("A", (1, 10), (2, 20)), offer("C", (1, 70), (2, 60), kind="demand")
B = offer("B", (5, -999))


@pytest.mark.parametrize(
    ("held", "mw", "price"),
    [(3, 3, 5), (3, 1, 15), (3, 1, 20), (1, 3, 90), (0, 3, 25), (3, 0, -900)],
)
def test_an_unchanged_offer_settles_the_difference_at_the_real_time_price(held, mw, price):
    shuffled = replace(A, blocks=A.blocks[::-1], max_injection_mw=mw)
    lines, netted = settled([(A, held, 40)], (shuffled, mw, price))
    paid = (mw - held) * price
    assert lines == [("energy", "A", mw - held, paid)] * (mw != held)
    assert netted == {"A": Netted(held, paid, min(held, mw), 0, True)}


@pytest.mark.parametrize(
    ("then", "held", "now", "mw", "price", "lines"),
    [
        # The block at 20 shrinks by 0.5, and 2 MW are given back at a local price of 20 or 50.
        (A, 3, [(1, 10), (1.5, 20)], 1, 20, [(-1.5, -30), (-0.5, -20)]),
        (A, 3, [(1, 10), (1.5, 20)], 1, 50, [(-1.5, -75), (-0.5, -25)]),
        # Two blocks at one price count together, and only what was taken must stay.
        (
            offer("A", (1, 20), (1, 20), (4, 90)),
            2,
            [(0.5, 20), (1, 20)],
            0,
            40,
            [(-1.5, -60), (-0.5, -20)],
        ),
        (C, -3, [(1, 70), (1.5, 60)], -1, 60, [(1.5, 90), (0.5, 20)]),
    ],
)
def test_mw_no_longer_offered_are_given_back_as_a_deviation(then, held, now, mw, price, lines):
    changed = offer(then.resource, *now, kind=then.kind)
    found, _ = settled([(then, held, 40)], (changed, mw, price))
    kinds = "energy", "deviation"
    assert found == [(kind, then.resource, *x) for kind, x in zip(kinds, lines, strict=True)]


def test_mw_that_are_repriced_and_still_delivered_cost_nothing():
    assert settled([(A, 3, 40)], (offer("A", (3, 11)), 3, 30))[0] == []


def test_the_cheapest_block_is_the_one_that_was_sold():
    lines, _ = settled([(A, 0.5, 40)], (offer("A", (2, 20)), 0, 15))
    assert lines == [("deviation", "A", -0.5, -20)]


def test_another_tan_phi_is_another_offer():
    lines, _ = settled([(A, 3, 40)], (replace(A, tan_phi=1), 2, 20))
    assert lines == [("deviation", "A", -1, -40)]


@pytest.mark.parametrize(
    ("then", "held", "price", "paid"),
    [(A, 2, 100, -220), (A, 2, 25, -100), (C, -2, 10, 40), (C, -2, 55, 100)],
)
def test_a_removed_resource_repays_the_lmp_and_any_premium_in_its_favour(then, held, price, paid):
    lines, netted = settled([(then, held, price)], lmp=50)
    assert (lines, netted) == ([("deviation", then.resource, -held, paid)], {})


def test_an_outage_is_no_withdrawal_and_closes_the_position_at_the_lmp():
    schedule = Schedule(0.0, 40, 0.25, [Position(A, 2, 40)])
    found = differences(BOOKS, schedule, dispatch([], 50, 0.5, 30), [A], [], {}, (0, 0))
    [line] = found.entries
    assert (line.account, line.kind, line.mw, line.price, line.amount) == (
        "acme",
        "energy",
        -2,
        50,
        -100,
    )
    assert found.dispatch.awards == ()
    assert (found.dispatch.firm_load_mw, found.dispatch.firm_load_charge) == (0.25, 15)
    unloaded = differences(BOOKS, schedule, dispatch([], 50, 0, 0), [A], [], {}, (0, 0)).dispatch
    assert (unloaded.firm_load_mw, unloaded.firm_load_charge) == (-0.25, -12.5)


def test_a_second_resource_that_makes_the_price_gains_nothing():
    """A gives back 3 MW that cost it 50, and B's 1 MW is due the LMP: 2,008 is too much."""
    lines, netted = settled([(A, 3, 40)], (A, 0, -999), (B, 1, -999))
    assert lines[2:] == [("position", "north", None, -(1998 + 50 - 40))]
    assert not any(each.has_band for each in netted.values())
    rival = replace(B, aggregator="rival")
    assert len(settled([(A, 3, 40)], (A, 0, -999), (rival, 1, -999))[0]) == 2


def test_no_more_is_repaid_than_the_position_gains():
    """Z sells at 300 as it would with no position, and A's 3 MW are hedged against a fall of 5."""
    now = (A, 3, 35), (offer("Z", (1, 300)), 1, 300)
    assert settled([(A, 3, 40)], *now)[0][1:] == [("position", "north", None, -15)]
    lines, netted = settled([(A, 3, 40)], (A, 3, 45), now[1])
    assert (lines[1:], netted["A"].has_band) == ([], True)


def test_make_whole_and_mvar_are_gains_too_beyond_what_mvar_are_offered_at():
    with_mvar = replace(A, max_mvar=1, mvar_price=3)
    lines, netted = settled([(A, 3, 40)], (with_mvar, 3, 20, -0.5, -30), make_whole={"A": 7})
    assert (lines, netted["A"].payment) == ([("position", "north", None, -(15 - 1.5 + 7))], 15)
    dear = replace(with_mvar, mvar_price=70)
    assert settled([(A, 3, 40)], (dear, 3, 20, 0.5, 70))[0] == [("position", "north", None, -15)]


@pytest.mark.parametrize(
    ("same", "held", "mw", "price", "repaid"),
    [
        (offer("A", (3, -999)), 3, 1, -999, 1998),
        (offer("A", (3, None), kind="renewable"), 3, 1, -1000, 2000),
        (offer("A", (3, 9999), kind="demand"), -3, -1, 9999, 2 * (9999 - 80)),
        (offer("A", (1, 0), (2, 30)), 3, 0.5, 0, 0),
    ],
)
def test_an_unchanged_offer_that_sets_a_far_price_counts_for_a_bounded_one(
    same, held, mw, price, repaid
):
    lines, _ = settled([(same, held, 40)], (same, mw, price))
    assert lines[1:] == [("position", "north", None, -repaid)] * bool(repaid)


@pytest.mark.parametrize(("price", "lmp"), [(-999, -999), (-998.5, 40), (-1000, 40)])
def test_a_far_price_that_is_the_lmp_or_anothers_is_not_of_its_making(price, lmp):
    same, behind = offer("A", (3, -999)), offer("D", (1, 20))
    positions = [(same, 3, 40), (behind, 1, 40)]
    lines, _ = settled(positions, (same, 3, price), (behind, 0, -1500), lmp=lmp)
    assert lines == [("energy", "D", -1, 1500)]


@pytest.mark.parametrize(
    ("same", "paid", "repaid"),
    [
        (offer("A", (2, -999), (1, 20)), 40, 1998 + 20),
        (offer("A", (3, -999)), -10, 1998 - 40),
        (offer("A", (3, -999)), 0, 1998),
        (offer("A", (3, -999), kind="storage", charge_blocks=(Block(1, -999),)), 40, 1998),
    ],
)
def test_an_offer_counts_only_within_the_size_of_its_day_ahead_price(same, paid, repaid):
    lines, _ = settled([(same, 3, paid)], (same, 1, -999))
    assert lines[1:] == [("position", "north", None, -repaid)]


def test_the_size_of_a_negative_price_bounds_a_demand_too():
    sham = offer("C", (3, 9999), kind="demand")
    assert settled([(sham, -3, -10)], (sham, -1, 9999))[0][1:] == [
        ("position", "north", None, -19998)
    ]


def test_relief_that_a_second_resource_displaces_repays_its_premium():
    dear = offer("A", (2, 150))
    lines, _ = settled([(dear, 2, 100)], (dear, 0, 40), (B, 1, 40))
    assert lines[2:] == [("position", "north", None, -120)]


def test_a_resource_that_is_cut_off_sets_no_price():
    schedule = Schedule(0.0, 40, 1.0, [Position(A, 1, 40), Position(C, -1, 40)])
    found = differences(BOOKS, schedule, dispatch([award("A", 0, -500)]), [A, C], [A], {}, (0, 0))
    assert [(entry.kind, entry.subject) for entry in found.entries] == [("energy", "C")]


def test_one_far_price_is_enough_and_so_is_a_gain_of_cents():
    """N sets 41 where it stands, and that moves A's price to -500."""
    near = offer("N", (1, 41))
    lines, _ = settled([(A, 1, 40), (near, 0, 40)], (A, 0, -500), (near, 0, 41))
    assert lines[1:] == [("position", "north", None, -510)]
    lines, netted = settled([(A, 1, 40)], (A, 1, 39.5), (B, 1, 41))
    assert (lines[1:], netted["A"].has_band) == ([("position", "north", None, -0.5)], False)


def test_what_is_withdrawn_is_in_the_payment_and_solver_dust_is_not():
    assert settled([(A, 3, 40)], (offer("A", (1, 10)), 1, 30))[1]["A"].payment == -80
    assert settled([(A, 3, 40)], (offer("A", (3, 11)), 3 - 1e-10, 30))[0] == []
    assert no_award("A", 40) == award("A", 0, 40)


def test_a_new_minimum_is_a_change_and_mw_beyond_the_day_ahead_offer_are_due_the_lmp():
    forced = replace(A, min_injection_mw=1)
    assert settled([(A, 3, 40)], (forced, 1, 5))[0][1:] == [("position", "north", None, -30)]
    # At a price of 10 the position of A gains 90, and that of C loses 60.
    more = offer("C", (1, 70), (3, 60), kind="demand")
    lines, _ = settled([(A, 3, 40), (C, -2, 40)], (A, 3, 10), (more, -4, 10))
    assert lines[1:] == [("position", "north", None, -30)]
    cheap = offer("C", (3, 15), kind="demand")
    lines, _ = settled(
        [(A, 3, 40), (cheap, 0, 40)], (A, 3, 10), (offer("C", (4, 15), kind="demand"), -4, 10)
    )
    assert lines[1:] == [("position", "north", None, -(3 * 15 + 40 - 40))]


def test_a_managed_battery_keeps_its_position_at_the_worth_of_its_charge():
    """It gives back 1 MW of charge at its own worth of 150. New wear makes that a deviation."""
    battery = offer(
        "S", (1, 5), kind="storage", charge_blocks=(Block(1, 0),), managed=ManagedStorage(1)
    )
    priced = replace(battery, blocks=(Block(1, 155),), charge_blocks=(Block(1, 150),), managed=None)
    assert settled([(battery, -1, 40)], (battery, 0, 150), priced=[priced])[0] == [
        ("energy", "S", 1, 150)
    ]
    with_another = (battery, 0, 150), (B, 0, 40)
    assert settled([(battery, -1, 40)], *with_another, priced=[priced, B])[0][1:] == []
    worn = replace(battery, blocks=(Block(1, 6),))
    lines, _ = settled([(battery, 1, 40)], (worn, -1, 10), priced=[priced])
    assert lines == [("energy", "S", -1, -10), ("deviation", "S", -1, -40)]
    lines, _ = settled([(battery, -1, 40)], (worn, 0, 150), priced=[priced])
    assert lines == [("energy", "S", 1, 150), ("position", "north", None, -110)]


def test_day_ahead_make_whole_and_premium_are_kept_only_as_far_as_the_award_is_followed():
    lines, netted = settled([(A, 2, 55, 8)], (A, 1.5, 45))
    assert lines == [("energy", "A", -0.5, -22.5), ("make_whole", "A", None, -2)]
    assert (netted["A"].held_mw, netted["A"].forfeit) == (1.5, 55 - 45 + 8 / 2)
    assert settled([(A, 2, 55, 8)], (A, 2, 45))[0] == []
    assert settled([(C, -2, 10, 8)], (C, -2, 45))[1]["C"].forfeit == 40 - 10 + 8 / 2


@pytest.mark.parametrize(
    ("held", "mw", "paid"),
    [(1.5, 1.5, -20), (1.5, 1, -47), (1.5, -1, -141), (-1.5, -1, 33), (1.5, 3, 40)],
)
def test_each_day_ahead_mw_that_a_meter_lacks_costs_the_forfeit(held, mw, paid):
    meter = Metered("A", "acme", "far", "", 0, 40, held * 4 / 3, mw, held_mw=held, forfeit=14)
    [earned] = price_deviations([meter], 40, 0.03, 0.001, {}).values()
    assert (earned.per_hour, "repay" in earned.note) == (approx(paid), abs(mw) < 1.5)


R = replace(A, up_mw=2, up_price=3, down_mw=1, down_price=1)


@pytest.mark.parametrize(
    ("now", "up_mw", "local", "lines"),
    [
        (R, 1.5, 4, []),
        (R, 2, 4, [(0.5, 4)]),
        (R, 0.5, 4, [(-1, 4)]),
        # It has changed an offer, so it repays the 7 that it was paid. What it withdrew costs 9.
        (replace(R, down_price=2), 0.5, 4, [(-1, 7)]),
        (replace(R, up_mw=1.25), 0.5, 4, [(-0.75, 7), (-0.25, 9)]),
        (replace(R, up_price=30), 0.5, 4, [(-1, 9)]),
        (replace(R, up_price=30), 1.25, 11, [(-0.25, 11)]),
        (R, 0, None, [(-1.5, 9)]),
    ],
)
def test_reserve_settles_its_difference_and_gains_nothing_by_a_change(now, up_mw, local, lines):
    """It sold 1.5 MW up at 7, with 2 $/h of make-whole on each MW. The ISO's price is now 9."""
    real = replace(award("A", 1, 40), up_mw=up_mw, up_price=local or 0)
    real = replace(real, reserve_wholesale=(9, 0) if local else (0, 0))
    schedule = Schedule(0.0, 40, 1.0, [Position(R, 1, 40, 5, [(1.5, 7), (0, 0)])])
    found = differences(BOOKS, schedule, dispatch([real]), [now], [now], {}, (9, 0))
    [rest] = found.dispatch.awards
    booked = [e for e in found.entries if e.kind == "reserve"]
    assert [(rest.up_mw, rest.up_price)] * bool(rest.up_mw) + [
        (e.mw, e.price) for e in booked
    ] == lines
    assert all(e.amount == e.mw * e.price and e.note == "up" for e in booked)
    assert found.netted["A"].payment == sum(mw * price for mw, price in lines)
    repaid = sum(e.amount for e in found.entries if e.kind == "make_whole")
    assert (repaid, rest.down_mw) == (2 * min(up_mw - 1.5, 0), 0)


@pytest.mark.parametrize(
    ("now", "price"), [([R], 4), ([replace(R, up_mw=1)], 5), ([replace(R, down_mw=0)], 6), ([], 6)]
)
def test_the_same_holds_for_down(now, price):
    real = replace(award("A", 0, 40), down_price=4, reserve_wholesale=(0, 6))
    held = [Position(R, 0, 40, 0, [(0, 0), (1, 5)])]
    found = differences(
        BOOKS, Schedule(0, 40, 1, held), dispatch([real] * len(now)), now, now, {}, (0, 6)
    )
    assert [(e.note, e.amount) for e in found.entries] == [("down", -price)]
    [line] = closed_at_wholesale(BOOKS, held, Wholesale(0, 50, reserves={"down_price": 6}))
    assert (line.kind, line.note, line.mw, line.amount) == ("reserve", "down", -1, -6)


def test_where_nothing_was_dispatched_or_scheduled_the_lmp_closes_a_position():
    [line] = closed_at_wholesale(BOOKS, [Position(A, 2, 40), Position(C, 0, 40)], Wholesale(0, 50))
    assert (line.account, line.subject, line.mw, line.price, line.amount) == (
        "acme",
        "A",
        -2,
        50,
        -100,
    )
    [line] = unscheduled(BOOKS, Wholesale(3, 50, day_ahead_mw=2))
    assert (line.account, line.mw, line.price, line.amount) == ("@surplus", -2, 50, -100)
    assert unscheduled(BOOKS, Wholesale(3, 50)) == []
    assert Wholesale(3, 50, day_ahead_mw=2).entries(BOOKS)[0].amount == -50


def test_a_loss_over_the_day_is_netted_and_spread_over_the_mwh():
    """S loses 12 and gives up 20, M loses on what it must run, and G earns 3 or 30."""

    def paid(profit):
        first = [
            award("S", -1, 30, 0, 20),
            award("M", 1, 30, 90),
            award("G", 1, 30, 30 - profit, 5),
        ]
        second = [award("S", 0.5, 40, 2), award("R", 1, 40, 47, 6), award("idle", 0, 40, 0, 9)]
        owners = dict.fromkeys(["S", "M", "G"], "acme") | {"R": "rival", "idle": "rival"}
        return over_a_day([dispatch(first), dispatch(second)], owners)

    assert paid(3) == [{"S": approx(6), "M": 0, "G": 0}, {"S": approx(3), "R": 6, "idle": 0}]
    assert [hour["S"] for hour in paid(30)] == [0, 0]
