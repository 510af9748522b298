"""Reserves through the service. Intervals last an hour, so $/h and $ are the same figure."""

import json
from datetime import UTC, datetime, timedelta
from decimal import Decimal

import pytest
from pytest import approx
from sqlalchemy import select

from gridseam import InputError
from gridseam.client import ConflictError, LateError
from gridseam.contracts.exchange import DSO_TAKES
from gridseam.service.storage.tables import MessageRow
from tests.iso.api.markets import HOUR, NOON, bid, grid_file, offer
from tests.iso.api.test_day_ahead import AHEAD, DAY, HOURS, day_bid
from tests.iso.api.test_money import RELEASED_FIELDS

GRID = grid_file({1: 0, 2: 124}, [(1, 100, 20), (2, 100, 50)], [(1, 2, 0)])
PLANS = {"plans": [{"points": [[0, 4]], "up_mw": 4}]}
"""The feeder makes 4 MW at 40 $/MWh, or holds them at 1 $/MW: so reserve costs it 11."""


def market(iso, hours=1):
    """gen1 holds 16 MW at 2 + (50 - 20), gen2 its 10 MW, and the feeder 4."""
    acme = iso.enrolled("acme", "generator")
    dso = iso.enrolled("valley", "dso", callback_url=f"{iso.url}/nowhere")
    for name in "gen1", "gen2":
        iso.operator.register_generator(name, "acme")
    acme.upload_offers(b"generator,mw,price,up_mw,up_price\ngen1,100,20,50,2\ngen2,100,50,10,5\n")
    iso.operator.require_reserve("system", "up", 30)
    for start in (NOON + hour * HOUR for hour in range(hours)):
        dso.submit_bids([bid(interval=start, points=[[0, 0], [4, 160]]) | PLANS], takes=DSO_TAKES)
        iso.operator.clear(start)
    return acme, dso


def booked(iso, account, kind):
    return sum(x.amount for x in iso.operator.entries() if (x.account, x.kind) == (account, kind))


def pushes(iso, dso):
    with iso.service.database.read() as db:
        bodies = db.scalars(select(MessageRow.body).filter_by(endpoint=dso).order_by(MessageRow.id))
        return [json.loads(body)["awards"][0] for body in bodies]


def test_reserve_is_awarded_priced_paid_by_load_and_replayed(start_on_each):
    iso = start_on_each(GRID)
    acme, dso = market(iso)
    held = {a.name: (a.mw, a.up_mw, a.up_price) for a in iso.operator.awards(NOON)}
    assert held == {
        "gen1": approx((84, 16, 32)),
        "gen2": approx((40, 10, 32)),
        "north": approx((0, 4, 32)),
    }
    assert [price.up_price for price in acme.prices(NOON)] == approx([32, 32])
    assert iso.balances() == {"@load": "-7160.00", "acme": "7032.00", "valley": "128.00"}
    (award,) = dso.feeder_awards(NOON)
    assert (award.amount, award.reserve_amount) == (0, 128)
    assert "plans" in dso.rules().takes
    iso.operator.cancel_requirement("system")
    assert iso.operator.replay(NOON).matches
    assert iso.operator.clear(NOON + HOUR).requirements == []


def test_a_released_dso_is_sent_nothing_of_reserves(start_iso):
    iso = start_iso(GRID)
    old = iso.enrolled("old", "dso", callback_url=f"{iso.url}/nowhere")
    old.submit_bids([bid(points=[[0, 0]])])
    market(iso)
    iso.operator.call_reserve(NOON, "up", 1)
    assert [push.keys() for push in pushes(iso, "old")] == [RELEASED_FIELDS]


def test_a_call_is_pushed_once_books_its_energy_and_moves_what_deviations_count_from(start_on_each):
    iso = start_on_each(GRID)
    _, dso = market(iso)
    for _ in range(2):
        assert iso.operator.call_reserve(NOON, "up", 1, NOON + HOUR / 4).mw == approx(30)
    iso.operator.call_reserve(NOON, "up", 0, NOON + 3 * HOUR / 4)
    _, first, second = (push.get("call") for push in pushes(iso, "valley"))
    assert (first["number"], first["mean_up"], first["amount"]) == (1, 0.75, "150.00")
    assert (second["number"], second["mean_up"], second["amount"]) == (2, 0.5, "100.00")
    assert dso.feeder_awards(NOON)[0].called_mw == approx(2)
    assert (booked(iso, "valley", "called"), booked(iso, "acme", "called")) == (100, 13 * 50)
    iso.operator.post_readings(NOON, [{"resource": "gen1", "mw": 84 + 8 + 1}])
    assert booked(iso, "acme", "deviation") == 50
    assert sum(map(Decimal, iso.balances().values())) == 0
    with pytest.raises(LateError, match="readings"):
        iso.operator.call_reserve(NOON, "up", 0.5)


def test_a_failed_call_forfeits_what_was_paid_since_the_last_delivered_in_any_order(start_on_each):
    iso = start_on_each(GRID)
    _, dso = market(iso, hours=4)
    second, last = NOON + HOUR, NOON + 3 * HOUR
    for start in second, last:
        iso.operator.call_reserve(start, "up", 0.5)
    for start, mw, hours in [(last, 1.7, 4), (second, 2, 2), (second, 0, 4), (last, 1.8, 2)]:
        iso.operator.post_readings(start, [{"resource": "north", "mw": mw}])
        told = sum(dso.feeder_awards(each)[0].call.forfeit for each in (second, last))
        assert told == -booked(iso, "valley", "forfeit") == hours * 128
    assert booked(iso, "@load", "forfeit") == 256
    assert pushes(iso, "valley")[-1]["call"]["forfeit"] == "0.00"


@pytest.mark.long
def test_a_generator_holds_no_more_than_it_ramps_in_ten_minutes_and_only_for_its_zone(start_iso):
    iso = start_iso(GRID)
    acme = iso.enrolled("acme", "generator")
    iso.operator.register_generator("gen1", "acme")
    iso.operator.register_generator("gen2", "acme", ramp_down_mw_per_minute=0.5)
    acme.post_offers([offer("gen1", (100, 20), down_mw=50), offer("gen2", (100, 50), down_mw=50)])
    iso.operator.require_reserve("east", "down", 8, [2], shortage_price=70, end=NOON + HOUR)
    (east,) = iso.operator.clear(NOON).requirements
    assert (east.shortage_mw, east.price) == approx((3, 70))
    assert iso.operator.clear(NOON + HOUR).requirements == []


@pytest.mark.long
def test_bad_requirements_plans_and_calls_are_refused_by_place(start_iso):
    iso = start_iso(GRID)
    acme, dso = market(iso)
    with pytest.raises(InputError, match="buses: the grid has no bus 9"):
        iso.operator.require_reserve("east", "up", 1, [2, 9])
    with pytest.raises(InputError, match="bids/0/plans/0/points/1: not convex"):
        dso.submit_bids(
            [bid(interval=NOON + HOUR) | {"plans": [{"points": [[0, 0], [1, 5], [2, 6]]}]}]
        )
    with pytest.raises(InputError, match="bids/0/plans/0/points: lie over"):
        dso.submit_bids([bid(interval=NOON + HOUR) | {"plans": [{"points": [[0, -1e9]]}]}])
    with pytest.raises(ConflictError, match="cannot be replaced"):
        dso.submit_bids([bid(points=[[0, 0], [4, 160]])])
    with pytest.raises(InputError, match=r"up_price: .* above the cap"):
        acme.post_offers([offer("gen1", (1, 1), up_mw=1, up_price=2001)])
    with pytest.raises(ConflictError, match="no down reserve"):
        iso.operator.call_reserve(NOON, "down", 1)
    with pytest.raises(InputError, match="start: must lie"):
        iso.operator.call_reserve(NOON, "up", 1, NOON + HOUR)


@pytest.mark.long
def test_with_the_clock_a_call_starts_now(start_iso):
    market(iso := start_iso(GRID))
    iso.stop()
    time = {"clock_epoch": datetime.now(UTC), "clock_start": NOON + HOUR / 2}
    iso = start_iso(clock=True, **time)
    made = iso.operator.call_reserve(NOON, "up", 1)
    assert timedelta(0) <= made.start - (NOON + HOUR / 2) < HOUR / 4
    assert iso.operator.interval(NOON).call == made


@pytest.mark.long
def test_reserve_is_sold_a_day_ahead_and_real_time_settles_the_difference(start_iso):
    iso = start_iso(GRID, **AHEAD)
    acme, dso = market(iso, hours=0)
    dso.submit_day_bids([day_bid([{"points": [[0, 0], [4, 160]]}, *PLANS["plans"]])])
    iso.operator.clear_day(DAY)
    assert {
        (x.up_mw, round(x.up_price, 6), x.reserve_amount) for x in dso.feeder_day_awards(DAY)
    } == {(4, 32, 128)}
    assert booked(iso, "acme", "reserve") == len(HOURS) * 26 * 32
    assert iso.operator.replay_day(DAY).matches

    # The feeder now holds nothing, and buys its 4 MW back at the price of gen1, which has risen.
    acme.post_offers([offer("gen1", (100, 20), up_mw=50, up_price=10)], HOURS[0])
    dso.submit_bids([bid(interval=HOURS[0], points=[[0, 0]])])
    iso.operator.clear(HOURS[0])
    assert dso.feeder_awards(HOURS[0])[0].reserve_amount == -4 * 40
    assert booked(iso, "acme", "reserve") == len(HOURS) * 26 * 32 + 4 * 40
    assert booked(iso, "@load", "reserve") == -len(HOURS) * 30 * 32
    assert iso.operator.replay(HOURS[0]).matches
