"""Two settlements between a real DSO and a real ISO, on a day that has 25 hours."""

import json
from datetime import UTC, date, datetime, timedelta

import httpx
import pytest
from pytest import approx
from sqlalchemy import update
from typer.testing import CliRunner

from gridseam.client import ConflictError, ForbiddenError, NotFoundError
from gridseam.errors import GridseamError, InputError, SolveError
from gridseam.intervals import HOUR, hours_of
from gridseam.service.delivery.outbox import signed_headers
from gridseam_dso.cli import app
from gridseam_dso.store.tables import DayAwardRow
from tests.dso.service.markets import feeder_file, grid_at, offer, resource
from tests.iso.api.markets import grid_file
from tests.shared.service.hosting import OPERATOR_KEY, eventually, receiving

ZONE, DAY = "America/New_York", date(2030, 11, 3)
HOURS = hours_of(DAY, ZONE)
PEAK = HOURS[18]
GRID = grid_file({1: 0, 2: 50}, [(1, 100, 20), (1, 100, 100)], [(1, 2, 0)])
"""The LMP is 20, and 100 where load passes 100 MW."""
BATTERY = {"charge_mw": 1, "discharge_mw": 1, "capacity_mwh": 1, "initial_mwh": 0}


def trading(start, push=True, iso_settings=(), **settings):
    """Behind a line of 2 MW: 1 MW of load, and a generator of 0.5 MW at 15 $/MWh."""
    iso = start.iso(GRID, day_ahead=True, time_zone=ZONE, commit_gap=0, **dict(iso_settings))
    iso.operator.set_load(PEAK, buses={2: 150})
    dso = start.dso(**{"day_ahead": True, "day_plans": 3} | settings)
    dso.link(iso, push)
    dso.with_paper_feeder(feeder_file(1, 2))
    dso.acme.post_offers([offer("DDG2", (0.5, 15))])
    return dso


def trade_day(dso):
    dso.operator.close_day(DAY)
    dso.iso.operator.clear_day(DAY)
    return dso.operator.wait_for_day(DAY, 60)


def booked(dso, market):
    return {one.account: float(one.amount) for one in dso.operator.balances(market=market)}


def test_a_battery_is_scheduled_a_day_ahead_and_real_time_settles_the_difference(start, database):
    dso = trading(start, **database)
    owner = dso.enrolled("volt")
    table = b"resource,kind,node,mw,wear_price,capacity_mwh\nB,storage,1,1,5,1\n"
    dso.operator.upload_resources(table, "north", "volt")
    owner.upload_offers(b"resource,mw,price,wear_price\nB,1,,5\n")
    day = trade_day(dso)
    assert (day.state, day.end - day.start, day.flagged) == ("settled", 25 * HOUR, 0)

    # The battery buys 1 MWh at 20, and sells it at 100.
    schedule = {award.interval: award for award in owner.schedules(DAY)}
    assert (list(schedule), {award.resource for award in schedule.values()}) == (HOURS, {"B"})
    assert (schedule[PEAK].injection_mw, schedule[PEAK].price) == approx((1, 100))
    assert [schedule[at].state_of_charge_mwh for at in (PEAK - HOUR, PEAK)] == approx([1, 0])
    prices = 24 * 20 + 100
    ahead = {"volt": 80, "acme": prices / 2, "@firm-load": -prices, "@iso": prices / 2 - 80}
    assert booked(dso, "day-ahead") == approx(ahead)
    assert "DAY_AHEAD_HOURLY" in owner.prices_csv(PEAK, PEAK + HOUR, market="day-ahead")
    assert next(dso.operator.prices(PEAK, "north", market="day-ahead")).real == approx(100)
    assert list(owner.awards()) == []
    with pytest.raises(ForbiddenError):
        owner.feeder_day(DAY, "north")

    # In real time the hour before the peak is as cheap, and the battery fills at its worth of 95.
    # At the peak, load is 0.2 MW above its forecast, and nothing else differs.
    dso.operator.set_load("north", PEAK, scale=1.2)
    assert dso.trade(PEAK - HOUR)["B"].injection_mw == approx(-1)
    awards = dso.trade(PEAK)
    assert [(a.injection_mw, a.day_ahead_mw, a.payment) for a in awards.values()] == [
        approx((1, 1, 0)),
        approx((0.5, 0.5, 0)),
    ]
    lines = dso.operator.balances(PEAK, PEAK + HOUR, market="real-time")
    assert {one.account: one.amount for one in lines} == {"@firm-load": -20, "@iso": 20}
    [hour] = (h for h in dso.operator.feeder_day(DAY, "north").hours if h.start == PEAK)
    assert (hour.award_mw, hour.real_time_mw) == approx((0.5, 0.3))
    dso.assert_books_agree()
    assert dso.operator.replay_day(DAY).matches
    assert dso.operator.replay(PEAK).matches


@pytest.mark.long
def test_a_daily_limit_is_kept_for_the_peak_and_withdrawn_mw_are_a_deviation(start):
    dso = trading(start)
    dso.acme.post_offers([offer("DDG1", (1, 10), daily_mwh=1)])
    trade_day(dso)
    assert [a.interval for a in dso.acme.schedules(DAY, resource="DDG1") if a.mw > 1e-6] == [PEAK]
    dso.acme.withdraw_offer("DDG2", HOURS[0])
    assert dso.trade(HOURS[0])["DDG1"].mw == 0
    lines = dso.acme.statement("acme", market="real-time").items
    assert [(x.kind, x.subject, x.mw, x.amount) for x in lines] == [
        ("deviation", "DDG2", -0.5, -10)
    ]
    # What the meter shows is gone from the day's limit.
    dso.operator.post_readings([{"interval": HOURS[0], "resource": "DDG1", "mw": 0.25}])
    assert dso.trade(PEAK)["DDG1"].mw == approx(0.75)
    assert dso.trade(PEAK + HOUR)["DDG1"].mw == 0
    dso.assert_books_agree()


@pytest.mark.long
def test_offers_of_managed_batteries_are_bounded_by_their_registration(start):
    dso = start.linked(grid_at(40)).with_paper_feeder()
    dso.operator.register_resources([resource("B", "1", "storage", storage=BATTERY, max_price=50)])
    for wrong, cause in [
        (offer("DDG1", wear_price=5), "only for storage"),
        (offer("B", (1, 30), wear_price=5), "with no price"),
        (offer("B", wear_price=60), "between 0 and 50"),
        (offer("B", wear_price=5, daily_mwh=1), "not for storage"),
    ]:
        with pytest.raises(InputError, match=cause):
            dso.acme.post_offers([wrong])
    with pytest.raises(InputError, match=r"line 2.*registered as 1, not 9"):
        dso.acme.upload_offers(b"resource,mw,price,wear_price,capacity_mwh\nB,1,,5,9\n")

    # With no day-ahead market it still trades, and expects the last LMP for the rest of the day.
    dso.acme.post_offers([offer("B", (7, None), wear_price=5)])
    assert dso.trade()["B"].mw == 0
    [frozen] = dso.operator.frozen_inputs("2030-01-01T12:00:00Z", "north").offers
    assert [(block.mw, block.price) for block in frozen.blocks] == [(1, 5)]
    assert dso.operator.rules().day_ahead is None
    with pytest.raises(ConflictError, match="GRIDSEAM_DSO_DAY_AHEAD"):
        dso.operator.close_day(DAY)
    with pytest.raises(NotFoundError):
        dso.acme.day(DAY)


@pytest.mark.long
@pytest.mark.parametrize("holder", ["DDG1", "B"])
def test_reserve_is_sold_a_day_ahead_and_what_is_withdrawn_is_bought_back(start, holder):
    """The ISO wants 0.2 MW up, pays 50 where it gets none, and has no other seller."""
    dso = trading(start, day_plans=8)
    dso.iso.operator.require_reserve("spin", "up", 0.2, shortage_price=50)
    full = BATTERY | {"initial_mwh": 1}
    dso.operator.register_resources([resource("B", "1", "storage", storage=full)])
    energy = offer("B", wear_price=500) if holder == "B" else offer("DDG1", (1, 500))
    dso.acme.post_offers([energy | {"up_mw": 0.5, "up_price": 3}])
    trade_day(dso)
    held = [(a.up_mw, a.up_price, a.payment) for a in dso.acme.schedules(DAY, resource=holder)]
    assert held == [approx((0.2, 3, 0.6))] * 25
    assert booked(dso, "day-ahead")["acme"] == approx(290 + 15)

    award = dso.trade(HOURS[0])[holder]
    assert (award.up_mw, award.payment) == approx((0.2, 0))
    assert "acme" not in booked(dso, "real-time")
    dso.acme.withdraw_offer(holder, HOURS[1])
    assert dso.trade(HOURS[1])[holder].payment == approx(-10)
    assert booked(dso, "real-time") == {"acme": -10, "@iso": 10}
    dso.assert_books_agree()
    assert dso.operator.replay_day(DAY).matches
    assert dso.operator.replay(HOURS[1]).matches


@pytest.mark.long
def test_the_commands_step_show_and_replay_a_day_of_23_hours(start):
    dso = trading(start, iso_settings={"interval_seconds": 900}, interval_seconds=900)
    environment = {"GRIDSEAM_DSO_URL": dso.url, "GRIDSEAM_DSO_KEY": OPERATOR_KEY}

    def run(*words):
        return CliRunner().invoke(app, words, env=environment, catch_exceptions=False).stdout

    day = date(2030, 3, 10)
    # Its minimum would pass its daily limit, and must not cost the feeder its bid.
    dso.acme.post_offers([offer("DDG1", (1, 90), min_mw=1, daily_mwh=2.5)])
    assert "the day is open" in run("schedules", str(day))
    assert "waiting" in run("step-day", str(day))
    dso.iso.operator.clear_day(day)
    awards = json.loads(run("schedules", str(day), "--wait", "--resource", "DDG1", "--json"))
    assert [award["mw"] for award in awards] == approx([1, 1, 0.5] + [0] * 20)
    assert "settled" in run("show-day", str(day))
    assert "matches" in run("replay-day", str(day))
    with pytest.raises(InputError, match="day"):
        run("show-day", "tomorrow")

    # A quarter of an hour in real time nets a quarter of the hour's MWh.
    at = hours_of(day, ZONE)[5] + HOUR / 2
    dso.acme.post_offers([offer("DDG2", (0.1, 15))], at)
    dso.acme.withdraw_offer("DDG1")
    dso.trade(at)
    assert booked(dso, "real-time") == {"acme": -2, "@iso": 2}
    with dso.database.write() as db:
        db.execute(update(DayAwardRow).values(price=1))
    with pytest.raises(GridseamError, match="the award of 'DDG1' differs"):
        run("replay-day", str(day))


@pytest.mark.long
def test_a_late_award_is_fetched_and_an_hour_that_has_begun_schedules_nobody(start):
    dso = trading(start, push=False)
    dso.operator.close_day(DAY)
    dso.operator.close_gate(HOURS[0])
    dso.iso.operator.clear_day(DAY)
    assert dso.operator.wait_for_day(DAY, 60).flagged == 1
    assert [award.interval for award in dso.acme.schedules(DAY)] == HOURS[1:]
    assert dso.trade(HOURS[0])["DDG2"].payment == approx(10)
    first = {one.account: one.amount for one in dso.operator.balances(HOURS[0], HOURS[1])}
    assert first == {"acme": 10, "@firm-load": -20, "@iso": 10, "@surplus": 0}
    dso.assert_books_agree()
    assert dso.operator.replay_day(DAY).matches


@pytest.mark.long
def test_a_missed_gate_or_a_refused_bid_leaves_the_day_to_real_time(start):
    dso = trading(start)
    dso.iso.operator.clear_day(DAY)
    dso.operator.close_day(DAY)
    assert dso.operator.wait_for_day(DAY, 60).state == "left_out"
    assert "refused" in dso.operator.feeder_day(DAY, "north").failure
    assert dso.trade(PEAK)["DDG2"].payment == approx(50)
    later = DAY + timedelta(days=1)
    dso.trade(hours_of(later, ZONE)[0])
    assert dso.acme.day(later).state == "missed"
    with pytest.raises(ConflictError, match="too late"):
        dso.operator.close_day(later)
    assert booked(dso, "day-ahead") == {}
    dso.assert_books_agree()


@pytest.mark.long
@pytest.mark.parametrize("step", ["day.jobs.bid_day", "day.jobs.dispatch_day", "case.dispatch"])
def test_a_solve_that_fails_pays_nobody_twice_and_the_books_still_agree(start, monkeypatch, step):
    def fail(*_):
        raise SolveError("no luck")

    dso = trading(start)
    monkeypatch.setattr(f"gridseam_dso.operation.{step}", fail)
    state = trade_day(dso).state
    assert state == ("left_out" if "bid" in step else "settled")
    dso.trade(PEAK)
    dso.operator.post_readings([{"interval": PEAK, "resource": "DDG2", "mw": 0.5}])
    assert dso.acme.statement("acme", PEAK, PEAK + HOUR).total == 50
    dso.assert_books_agree()


@pytest.mark.long
def test_a_restart_resumes_a_repeat_is_harmless_and_schedules_are_pushed(start):
    dso = trading(start, push=False)
    dso.operator.close_day(DAY)
    with receiving() as (url, received):
        dso.operator.register_aggregator("acme", url)
        dso.stop()
        dso.iso.operator.clear_day(DAY)
        again = start.dso()  # Turned off since, it still settles what it has bid.
        again.iso = dso.iso
        assert again.operator.wait_for_day(DAY, 60).state == "settled"
        notice = json.loads(eventually(lambda: received)[0][1])
    assert (notice["type"], len(notice["schedules"])) == ("schedules", 25)

    awards = dso.iso.client(dso.credentials.key).feeder_day_awards(DAY)
    for mw, status in (awards[0].mw, 200), (9, 409):
        listed = [award.model_dump(mode="json") for award in awards]
        body = json.dumps(
            {"day": str(DAY), "awards": [listed[0] | {"mw": mw}, *listed[1:]]}
        ).encode()
        headers = signed_headers(dso.credentials.signing_secret, "msg_1", body)
        url = f"{again.operator.callback_url}/day"
        assert httpx.post(url, content=body, headers=headers).status_code == status
    again.assert_books_agree()


@pytest.mark.long
def test_the_clock_closes_the_gate_before_the_iso_does(start):
    """It is 09:29 in New York, and a minute passes in a second."""
    clock = {
        "clock": True,
        "clock_speed": 60,
        "clock_epoch": datetime.now(UTC) + timedelta(seconds=20),
    }
    clock["clock_start"] = datetime(2030, 11, 2, 13, 29, tzinfo=UTC)
    dso = trading(start, iso_settings=clock, **clock)
    assert dso.acme.rules().day_ahead.gate == "09:30"
    assert dso.acme.wait_for_day(DAY, 120).state == "settled"
    assert booked(dso, "day-ahead")["acme"] == approx(290)


@pytest.mark.long
def test_with_the_iso_away_in_real_time_a_feeder_follows_its_day_ahead_award(start):
    dso = trading(start)
    trade_day(dso)
    dso.iso.stop()
    dso.stop()
    at = {"clock": True, "clock_epoch": datetime.now(UTC), "clock_start": PEAK - 0.7 * HOUR}
    again = start.dso(**at, clock_speed=600)
    [award] = eventually(lambda: list(again.operator.awards(PEAK)))
    assert (award.basis, award.injection_mw, award.settled) == ("safe", approx(0.5), False)
    assert booked(again, "real-time") == {}
