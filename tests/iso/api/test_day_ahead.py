"""The day-ahead market, on grids small enough to commit by hand."""

import json
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal

import pytest

from gridseam.client import ConflictError, LateError, NotFoundError
from gridseam.errors import InputError, SolveError
from gridseam.intervals import hours_of
from tests.iso.api.markets import HOUR, bid, grid_file, offer
from tests.iso.cli.test_service import run
from tests.shared.service.hosting import OPERATOR_KEY, eventually

ZONE = "America/New_York"
DAY = date(2030, 11, 3)
HOURS = hours_of(DAY, ZONE)
PEAK = HOURS[18]
GRID = grid_file({1: 0, 2: 50}, [(1, 100, 20)], [(1, 2, 0)])
AHEAD = {"day_ahead": True, "time_zone": ZONE, "workers": 0, "commit_gap": 0}


def day_bid(plans=({"points": [[-2, 0]]},), stores=(), day=DAY, feeder="north"):
    hours = [{"start": hour, "plans": list(plans)} for hour in hours_of(day, ZONE)]
    return {"feeder": feeder, "day": day, "bus": 2, "stores": list(stores), "intervals": hours}


def with_peaker(iso, **terms):
    """Load is 50 MW, and 110 at the peak. The peaker makes 30 to 60 MW at 40 $/MWh."""
    owner = iso.enrolled("acme", "generator")
    commitment = {"start_cost": 500, "min_up_hours": 2} | terms
    iso.operator.register_generator("peaker", "acme", 2, commitment=commitment)
    owner.post_offers([offer("peaker", (60, 40), must_run_mw=30)])
    iso.operator.set_load(PEAK, buses={2: 110})
    return owner


def booked(iso, market):
    return {one.account: one.amount for one in iso.operator.balances(market=market) if one.amount}


def test_a_day_of_25_hours_is_committed_and_real_time_settles_the_difference(start_on_each):
    iso = start_on_each(GRID, **AHEAD)
    owner, dso = with_peaker(iso), iso.enrolled("valley", "dso")
    assert dso.submit_day_bids([day_bid()]) == 1
    with pytest.raises(NotFoundError):
        dso.feeder_day_awards(DAY)
    report = iso.operator.clear_day(DAY)

    # The peaker runs at its minimum for two hours, while the base unit sets 20 $/MWh.
    awards = list(owner.day_awards(DAY))
    on = [award.interval for award in awards if award.on]
    assert (len(awards), len(on), PEAK in on) == (25, 2, True)
    assert report.make_whole == {"peaker": 500 + 60 * (40 - 20)}
    assert report.cost == pytest.approx((25 * 52 + 60 - 60) * 20 + 60 * 40 + 500)
    assert {price.lmp for price in dso.day_prices(DAY)} == {20}
    assert [(x.interval, x.mw, x.amount) for x in dso.feeder_day_awards(DAY)] == [
        (hour, -2, -40) for hour in HOURS
    ]
    assert booked(iso, "day-ahead") == {
        "acme": 2900,
        "valley": -1000,
        "@generators": 26_000,
        "@load": -(25 * 50 + 60) * 20 - 1700,
    }

    # The feeder takes 1 MW more than it bought, and load 4 MW more. The peaker stays off.
    iso.operator.set_load(HOURS[0], buses={2: 54})
    dso.submit_bids([bid(interval=HOURS[0], points=[[-3, 0]])])
    assert iso.dispatch(HOURS[0]) == {"gen1": 57, "peaker": 0, "north": -3}
    (award,) = dso.feeder_awards(HOURS[0])
    assert (award.mw, award.day_ahead_mw, award.amount) == (-3, -2, -20)
    # With no bid, the feeder is held at its day-ahead award, and nothing is left to settle.
    assert iso.dispatch(PEAK) == {"gen1": 82, "peaker": 30, "north": -2}
    assert booked(iso, "real-time") == {"valley": -20, "@load": -80, "@generators": 100}
    assert [hour.real_time_lmp for hour in dso.day(DAY).hours[:2]] == [20, None]
    assert [award.real_time_mw for award in dso.day_awards(DAY)][:2] == [-3, None]

    owner.post_offers([offer("peaker", (60, 1))])
    assert iso.operator.replay_day(DAY).matches
    assert iso.operator.replay(HOURS[0]).matches
    assert iso.operator.clear_day(DAY) == report
    assert dso.prices_csv(market="day-ahead").count("DAY_AHEAD_HOURLY") == 50


@pytest.mark.long
def test_a_store_and_a_storage_plant_move_energy_to_the_dear_hour(start_iso):
    grid = grid_file({1: 0, 2: 50}, [(1, 100, 20), (1, 100, 90)], [(1, 2, 0)])
    iso = start_iso(grid, interval_seconds=1800, **AHEAD)
    dso, owner = iso.enrolled("valley", "dso"), iso.enrolled("acme", "generator")
    plant = {"charge_mw": 5, "discharge_mw": 5, "capacity_mwh": 4, "initial_mwh": 0}
    iso.operator.register_generator("pump", "acme", 2, storage=plant | {"charge_efficiency": 0.8})
    iso.operator.set_load(PEAK, buses={2: 120})
    iso.operator.set_load(PEAK + HOUR / 2, buses={2: 140})
    plans = [{"points": [[mw, max(mw, 0)]], "stored_mwh": [-mw]} for mw in (0, 1, -1)]
    dso.submit_day_bids([day_bid(plans, [{"min_mwh": 0, "max_mwh": 0.5, "final_mwh": 0}])])
    iso.operator.clear_day(DAY)
    assert dso.day(DAY).hours[18].load_mw == 130
    assert dso.statement("valley").total == Decimal("0.5") * (90 - 20)
    assert owner.statement("acme").total == 4 * 90 - 5 * 20
    assert iso.dispatch(PEAK)["pump"] == pytest.approx(4)


@pytest.mark.long
def test_a_commitment_reaches_into_the_next_day_and_a_retired_unit_buys_back(start_iso):
    iso = start_iso(GRID, **AHEAD)
    owner = with_peaker(iso, min_up_hours=3)
    iso.operator.set_load(PEAK, buses={2: 50})
    iso.operator.set_load(HOURS[-1], buses={2: 110})
    iso.operator.clear_day(DAY)
    iso.operator.clear_day(after := DAY + timedelta(days=1))
    on = [award.on for day in (DAY, after) for award in owner.day_awards(day)]
    assert on == [False] * 24 + [True] * 3 + [False] * 22
    # It buys back 30 MW at 20 $/MWh, and repays that hour's loss, for which it was made whole.
    iso.operator.retire_generator("peaker")
    iso.operator.clear(HOURS[-1] + HOUR)
    assert booked(iso, "real-time") == {"acme": -1200, "@generators": 600, "@load": 600}


def test_a_feeder_that_misses_the_gate_is_counted_on_and_holds_no_position(start_iso):
    iso = start_iso(GRID, **AHEAD)
    owner, dso = with_peaker(iso, min_up_hours=1), iso.enrolled("valley", "dso")
    iso.operator.set_load(PEAK, buses={2: 95})
    dso.set_default_bid("valley", "north", 2, [[-10, 0]])
    iso.operator.clear_day(DAY)
    assert [award.interval for award in owner.day_awards(DAY) if award.on] == [PEAK]
    with pytest.raises(LateError):
        dso.submit_day_bids([day_bid()])
    assert dso.feeder_day_awards(DAY) == []
    iso.operator.clear(HOURS[0])
    assert booked(iso, "real-time") == {"valley": -200, "@load": 200}
    assert "day_ahead_mw" not in dso.feeder_awards(HOURS[0])[0].model_dump()


def test_a_failed_day_may_be_cleared_again_until_real_time_begins_it(start_iso, monkeypatch):
    def fail(*_, **__):
        raise SolveError("no schedule was found")

    iso = start_iso(GRID, **AHEAD)
    dso, after = iso.enrolled("valley", "dso"), DAY + timedelta(days=1)
    dso.submit_day_bids([day_bid(), day_bid(day=after)])
    with monkeypatch.context() as patch:
        patch.setattr("gridseam_iso.operation.day_solving.commit", fail)
        for day in DAY, after:
            with pytest.raises(ConflictError, match="no schedule was found"):
                iso.operator.clear_day(day)
    with pytest.raises(NotFoundError):
        dso.feeder_day_awards(DAY)
    dso.submit_bids([bid(interval=HOURS[0], points=[[-2, 0]])])
    iso.operator.clear(HOURS[0])
    with pytest.raises(ConflictError, match="has lapsed"):
        iso.operator.clear_day(DAY)
    assert (dso.day(DAY).state, dso.feeder_day_awards(DAY)) == ("lapsed", [])
    assert (booked(iso, "day-ahead"), booked(iso, "real-time")["valley"]) == ({}, -40)
    iso.operator.clear_day(after)
    assert len(dso.feeder_day_awards(after)) == 24


@pytest.mark.long
def test_an_iso_that_was_away_at_the_gate_clears_the_bids_that_it_had(start_iso):
    def at(hour):
        start = datetime(2030, 11, 2, hour, 10, tzinfo=UTC)
        return {"clock": True, "clock_epoch": datetime.now(UTC), "clock_start": start} | AHEAD

    iso = start_iso(GRID, **at(13))  # The gate is at 10:00 in New York, or 14:00 in UTC.
    key = iso.operator.enrol("valley", "dso").key
    iso.client(key).submit_day_bids([day_bid()])
    iso.stop()
    dso = start_iso(**at(15)).client(key)
    with pytest.raises(LateError):
        dso.submit_day_bids([day_bid(feeder="south")])
    assert dso.submit_day_bids([day_bid()]) == 1
    eventually(lambda: dso.day(DAY).state == "cleared")
    assert [(one.day.day, one.state) for one in dso.days()] == [(4, "open"), (3, "cleared")]


@pytest.mark.long
def test_what_cannot_be_traded_is_refused_with_its_place(start_iso, tmp_path):
    off = start_iso(GRID, data=tmp_path / "off")
    assert "day_ahead" not in off.http.get("/v1/rules").json()
    with pytest.raises(ConflictError, match="runs no day-ahead market"):
        off.operator.clear_day(DAY)
    dso = start_iso(GRID, **AHEAD).enrolled("valley", "dso")
    short, store = day_bid(), {"min_mwh": 0, "max_mwh": 1, "final_mwh": 0}
    short["intervals"].pop()
    for wrong, words in (
        (short, "bids/0/intervals: 2030-11-03 in America/New_York has 25 hours"),
        (day_bid(stores=[store]), "bids/0/intervals/0/plans/0: needs MWh"),
        (day_bid([{"points": [[0, 0]], "stored_mwh": [1]}], [store]), "bids/0/stores/0"),
        (day_bid([{"points": [[0, 0], [1, 9], [2, 10]]}]), "not convex"),
    ):
        with pytest.raises(InputError, match=words):
            dso.submit_day_bids([wrong])
    dso.submit_day_bids([day_bid()])
    with pytest.raises(ConflictError, match="cannot be replaced"):
        dso.submit_day_bids([day_bid([{"points": [[1, 0]]}])])


@pytest.mark.long
def test_no_offer_stops_the_day_or_is_made_whole_beyond_the_cap(start_iso):
    iso = start_iso(GRID, **AHEAD)
    owner = with_peaker(iso, min_up_hours=1)
    owner.post_offers([{"generator": "peaker", "points": [[10, 50_000], [60, 52_000]]}])
    iso.operator.register_generator("slow", "acme", 1, ramp_up_mw_per_minute=0.01)
    owner.post_offers([offer("slow", (20, 30), must_run_mw=20)], HOURS[3])
    report = iso.operator.clear_day(DAY)
    assert report.make_whole == {"peaker": 500 + 10 * 2000}
    assert [x.mw for x in owner.day_awards(DAY) if x.name == "slow"][3] == 20


def test_a_unit_repays_its_make_whole_as_far_as_it_does_not_run(start_iso):
    iso = start_iso(GRID, interval_seconds=1800, **AHEAD)
    owner = with_peaker(iso, min_up_hours=1)
    iso.operator.set_load(PEAK + HOUR / 2, buses={2: 110})
    assert iso.operator.clear_day(DAY).make_whole == {"peaker": 500 + 30 * (40 - 20)}

    def repaid():
        lines = owner.statement("acme", market="real-time").items
        return -sum(line.amount for line in lines if line.kind == "make-whole")

    owner.post_offers([offer("peaker", (60, 40))], PEAK)  # It drops its minimum, and makes 10 MW.
    iso.operator.clear(PEAK)
    assert repaid() == pytest.approx(Decimal(1100) / 2 * 2 / 3, abs=Decimal("0.01"))
    iso.operator.clear(later := PEAK + HOUR / 2)
    before = repaid()
    for mw, more in (0, 550), (15, 275), (31, 0):
        iso.operator.post_readings(later, [{"resource": "peaker", "mw": mw}])
        assert repaid() - before == more
    assert iso.operator.replay(PEAK).matches
    assert sum(booked(iso, "real-time").values()) == 0


@pytest.mark.long
def test_a_day_ahead_at_the_command_line(start_iso, monkeypatch, tmp_path):
    iso = start_iso(GRID, **AHEAD)
    monkeypatch.setenv("GRIDSEAM_ISO_URL", iso.url)
    monkeypatch.setenv("GRIDSEAM_ISO_KEY", OPERATOR_KEY)
    with_peaker(iso, start_cost=0)
    run("register-generator", "peaker", "acme", "--bus=2", "--start-cost=500", "--min-up=2")
    run("register-generator", "pump", "acme", "--bus=2", "--storage", 1, 4, 0.9)
    assert "is open" in run("show-day", DAY)
    assert "peaker is made whole by 1,700.00 $" in run("step-day", DAY)
    assert ".##." in run("show-day", DAY)
    assert len(json.loads(run("show-day", DAY, "--json"))["awards"]) == 3 * 25
    assert (
        json.loads(run("statement", "acme", "--market=day-ahead", "--json"))["total"] == "2900.00"
    )
    assert "matches" in run("replay-day", DAY)
    run("export-prices", tmp_path / "prices.csv", "--market=day-ahead")
    assert len((tmp_path / "prices.csv").read_text().splitlines()) == 1 + 2 * 25
    with pytest.raises(InputError, match="day"):
        run("step-day", "tomorrow")
