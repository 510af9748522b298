from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import timedelta

import pytest
from pytest import approx
from standardwebhooks.webhooks import Webhook

from gridseam.client import ConflictError, LateError
from gridseam.errors import InputError
from gridseam.service.runtime.schedule import Schedule
from gridseam.service.storage.backup import back_up, restore
from gridseam.service.storage.database import Database
from gridseam_iso.settings import IsoSettings
from gridseam_iso.store.tables import SCHEMA
from tests.iso.api.markets import HOUR, NOON, PAPER_GRID, TWO_UNITS, bid, offer
from tests.shared.service.hosting import (
    BOTH_DATABASES,
    database_away,
    database_url,
    eventually,
    receiving,
)


@pytest.fixture
def set_time(monkeypatch):
    """Market time stands still, at first an hour before noon, until a test moves it."""
    now = [NOON - HOUR]
    monkeypatch.setattr(Schedule, "now", lambda _: now[-1])
    monkeypatch.setattr(Schedule, "tick_seconds", 0.02)
    return now.append


def cleared(iso):
    return sorted(one.start for one in iso.operator.intervals() if one.state == "cleared")


def test_the_clock_clears_and_pushes_with_nobody_calling(start_iso):
    iso = start_iso(PAPER_GRID, clock=True, interval_seconds=1)
    with receiving() as (url, pushes):
        link = iso.operator.enrol("valley", "dso", url)
        iso.operator.set_default_bid("valley", "north", 2, bid()["points"])
        headers, body = eventually(lambda: pushes)[0]
    (award,) = Webhook(link.signing_secret).verify(body, headers)["awards"]
    assert award.pop("interval")
    assert award == {"feeder": "north", "mw": approx(0.2), "lmp": approx(25), "default_bid": True}


def test_a_restart_keeps_everything_and_clears_what_was_missed(start_on_each, set_time):
    iso = start_on_each(PAPER_GRID, clock=True)
    key = iso.operator.enrol("valley", "dso").key
    iso.client(key).submit_bids([bid()])
    iso.stop()
    set_time(NOON + 2 * HOUR)

    iso = start_on_each(clock=True)
    dso = iso.client(key)
    iso.operator.set_load(scale=0.5)
    eventually(lambda: cleared(iso) == [NOON, NOON + HOUR, NOON + 2 * HOUR])
    assert [dso.feeder_awards(t)[0].default_bid for t in cleared(iso)] == [False, True, True]
    assert [one.load_mw for one in iso.operator.intervals()] == approx([5.2] * 3)


def test_a_dso_can_tell_an_interval_that_will_never_clear(start_iso, set_time):
    iso = start_iso(PAPER_GRID, clock=True, catch_up_intervals=2)
    dso = iso.enrolled("valley", "dso")
    dso.submit_bids([bid()])
    set_time(NOON + 9 * HOUR)
    eventually(lambda: cleared(iso) == [NOON, NOON + 8 * HOUR, NOON + 9 * HOUR])
    assert dso.feeder_awards(NOON + HOUR) == dso.feeder_awards(NOON - 5 * HOUR) == []
    with pytest.raises(ConflictError, match="passed before"):
        iso.operator.clear(NOON + HOUR)


def test_a_clock_that_is_set_back_reopens_nothing(start_iso, set_time):
    iso = start_iso(PAPER_GRID, clock=True)
    dso = iso.enrolled("valley", "dso")
    dso.submit_bids([bid()])
    set_time(NOON)
    eventually(lambda: cleared(iso))
    set_time(NOON - 5 * HOUR)
    with pytest.raises(LateError):
        dso.submit_bids([bid("south")])
    set_time(NOON + HOUR)
    eventually(lambda: NOON + HOUR in cleared(iso))
    assert [line.interval for line in dso.statement("valley").items] == [NOON, NOON + HOUR]


@pytest.mark.parametrize("start_on_each", BOTH_DATABASES, indirect=True)
def test_a_bid_that_races_the_gate_is_either_awarded_or_refused(start_on_each):
    iso = start_on_each(TWO_UNITS)
    dso = iso.enrolled("valley", "dso")

    def race(number):
        if number == 20:
            iso.operator.clear(NOON)
        try:
            dso.submit_bids([bid(f"f{number}")])
        except LateError:
            return None
        return f"f{number}"

    with ThreadPoolExecutor(8) as pool:
        acknowledged = set(pool.map(race, range(40))) - {None}
    assert {award.feeder for award in dso.feeder_awards(NOON)} == acknowledged
    assert 0 < len(acknowledged) < 40


@pytest.mark.parametrize("start_on_each", BOTH_DATABASES, indirect=True)
def test_two_replicas_start_together_and_never_clear_twice(start_on_each, set_time):
    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(lambda _: start_on_each(clock=True), range(2))
        first.operator.load_grid(PAPER_GRID)
        with receiving() as (url, pushes):
            second.enrolled("valley", "dso", callback_url=url).submit_bids([bid()])
            early = NOON + timedelta(days=1)
            reports = list(pool.map(lambda iso: iso.operator.clear(early), [first, second]))
            set_time(NOON + 11 * HOUR)
            eventually(lambda: len(cleared(first)) == 13 and not any(first.operator.deliveries()))

    assert reports[0] == reports[1]
    booked = Counter((line.interval, line.account) for line in second.operator.entries())
    assert set(booked.values()) == {1}
    assert len(second.operator.statement("valley").items) == 12
    assert len({headers["webhook-id"] for headers, _ in pushes}) == 12
    assert len(list(first.operator.keys())) == 2
    for iso in first, second:
        assert 'events_total{event="clock_failed"} 0.0' in iso.http.get("/metrics").text


@pytest.mark.parametrize(("source", "target"), [("sqlite", "postgresql"), ("postgresql", "sqlite")])
def test_a_backup_restores_to_the_same_statements(start_iso, tmp_path, source, target):
    iso = start_iso(PAPER_GRID, database_url=database_url(source))
    key = iso.operator.enrol("valley", "dso").key
    iso.enrolled("acme", "generator")
    iso.operator.register_generator("gen1", "acme")
    iso.operator.post_offers([offer("gen1", (5, 21))])
    iso.client(key).submit_bids([bid()])
    iso.operator.clear(NOON)
    iso.operator.post_readings(NOON, [{"resource": "north", "mw": 0.1}])
    back_up(iso.service.database, SCHEMA, tmp_path / "backup")

    place = {"data": tmp_path / "restored", "database_url": database_url(target)}
    with closing(Database.of(IsoSettings(**place))) as database:
        restore(database, SCHEMA, tmp_path / "backup")
        with pytest.raises(InputError, match="in use"):
            restore(database, SCHEMA, tmp_path / "backup")
    restored = start_iso(**place)

    assert list(restored.operator.entries()) == list(iso.operator.entries())
    assert restored.client(key).statement_csv("valley") == iso.operator.statement_csv("valley")
    assert restored.operator.replay(NOON).matches
    assert restored.dispatch(NOON + HOUR) == approx({"gen1": 5, "north": 0.2})


def test_the_market_waits_for_its_database_and_then_catches_up(start_iso, set_time):
    url = database_url("postgresql")
    iso = start_iso(PAPER_GRID, clock=True, database_url=url)
    iso.enrolled("valley", "dso").submit_bids([bid()])
    with database_away(url):
        set_time(NOON + HOUR)
        statuses = [iso.http.get(path).status_code for path in ("/healthz", "/readyz", "/v1/me")]
    assert statuses == [200, 503, 503]
    eventually(lambda: cleared(iso) == [NOON, NOON + HOUR])
    assert iso.balances(NOON, NOON + HOUR)["valley"] == "5.00"
