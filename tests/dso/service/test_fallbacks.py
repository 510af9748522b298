"""What happens when the ISO, a push, a feeder or the DSO itself fails."""

from concurrent.futures import Future
from datetime import UTC, datetime, timedelta

import pytest
from pytest import approx
from sqlalchemy import update

from gridseam.service.runtime.executor import WorkerDiedError
from gridseam_dso.operation.jobs import run_jobs
from gridseam_dso.store.tables import NetworkRow
from tests.dso.service.markets import PAPER_OFFERS, feeder_file, grid_at, offer, resource
from tests.iso.api.markets import HOUR, NOON
from tests.shared.service.hosting import eventually, long


def clock_at(moment, speed=1):
    return {
        "clock": True,
        "clock_epoch": datetime.now(UTC),
        "clock_start": moment,
        "clock_speed": speed,
    }


def states(dso, interval=NOON):
    return {each.feeder: each.state for each in dso.operator.feeder_intervals(interval)}


def test_an_award_that_is_never_pushed_is_fetched(start):
    dso = start.dso(clock_speed=100, clock_epoch=datetime.now(UTC)).with_paper_feeder()
    dso.link(start.iso(), push=False)
    dso.acme.post_offers(PAPER_OFFERS)
    assert dso.trade()["DDG1"].mw == approx(0.1)
    dso.assert_books_agree()


def test_a_default_bids_award_is_met_as_nearly_as_the_offers_allow(start):
    dso = start.linked(grid_at(30)).with_paper_feeder()
    dso.iso.operator.set_default_bid("town", "north", 2, [[1, 0]])
    dso.iso.operator.set_default_bid("town", "gone", 2, [[-2, 0]])
    dso.acme.post_offers(PAPER_OFFERS, NOON)
    dso.iso.operator.clear(NOON)
    dso.operator.wait_until_settled(NOON, 60)
    gone, north = dso.operator.feeder_intervals(NOON)
    assert (north.basis, north.award_mw) == ("default_bid", 1)
    assert north.dispatch.export_mw == approx(0.6)
    assert "not registered" in gone.failure
    assert sorted(dso.lines("@surplus")) == [
        ("imbalance", "gone", "-60.00"),
        ("imbalance", "north", "12.00"),
        ("surplus", "north", "1.50"),
    ]
    dso.assert_books_agree()


def test_without_the_iso_the_safe_dispatch_runs_and_is_paid_when_the_award_comes(start):
    dso = start.linked(grid_at(30)).with_paper_feeder(feeder_file(load_mw=0.05))
    dso.operator.register_resources([resource("PV", "1", "renewable")])
    dso.acme.post_offers([offer("PV", (0.2, None)), offer("DDG1", (0.5, 25))])
    dso.operator.close_gate(NOON)
    dso.stop()
    iso, dso = dso.iso, start.dso(**clock_at(NOON + HOUR / 60))
    eventually(lambda: states(dso) == {"north": "safe"})
    early = {award.resource: award for award in dso.operator.awards(NOON)}
    assert (early["PV"].mw, early["DDG1"].mw) == approx((0.2, 0))
    assert (early["PV"].basis, early["PV"].settled, dso.balances()) == ("safe", False, {})

    dso.link(iso)
    awards = dso.trade()
    assert (awards["PV"].payment, awards["DDG1"].mw, awards["PV"].settled) == approx((6, 0, True))
    assert ("imbalance", "north", "15.00") in dso.lines("@firm-load")
    dso.assert_books_agree()
    assert dso.operator.replay(NOON).matches


def test_a_restart_closes_the_gates_that_it_missed_and_loses_no_offer(start, database):
    dso = start.dso(**database, **clock_at(NOON - HOUR)).with_paper_feeder()
    dso.acme.post_offers(PAPER_OFFERS, NOON + HOUR)
    dso.stop()
    dso = start.dso(**database, **clock_at(NOON + 2.1 * HOUR))
    eventually(lambda: [each.state for each in dso.operator.intervals()] == ["safe"] * 3)
    frozen = [dso.operator.frozen_inputs(NOON + step * HOUR, "north") for step in range(3)]
    assert [len(each.offers) for each in frozen] == [0, 2, 0]


@pytest.mark.parametrize("database", [long("sqlite"), "postgresql"], indirect=True)
@pytest.mark.long
def test_two_replicas_on_a_clock_settle_each_interval_once(start, database):
    settings = {"interval_seconds": 300} | clock_at(NOON, speed=200)
    iso = start.iso(grid_at(30), **settings)
    dso, twin = (start.dso(**database, **settings) for _ in range(2))
    dso.with_paper_feeder().acme.post_offers(PAPER_OFFERS)
    dso.link(iso)
    iso.operator.set_default_bid("town", "north", 2, [[0.1, 0]])
    first = dso.operator.clock().open_interval + timedelta(minutes=5)
    end = first + timedelta(minutes=20)
    eventually(lambda: len(list(twin.operator.intervals(first, end))) == 4)
    for interval in twin.operator.intervals(first, end):
        twin.operator.wait_until_settled(interval.start, 60)
    paid = [
        entry.interval for entry in twin.operator.entries(first, end) if entry.account == "@iso"
    ]
    assert len(paid) == len(set(paid)) == 4
    dso.assert_books_agree(first, end)


def test_a_feeder_that_fails_or_is_refused_leaves_the_others_alone(start):
    dso = start.dso().with_paper_feeder()
    dso.link(start.iso(grid_at(30)), buses=[2])
    dso.acme.post_offers(PAPER_OFFERS)
    dso.operator.register_feeder("barred", feeder_file(), 1)
    broken = dso.operator.register_feeder("broken", feeder_file(load_mw=0.0123), 2)
    dso.iso.operator.set_default_bid("town", "broken", 2, [[-1, 0]])
    with dso.database.write() as db:
        db.execute(update(NetworkRow).filter_by(id=broken.network).values(content=b"rot"))
    assert dso.trade()["DDG1"].mw == approx(0.5)
    barred, broken, north = dso.operator.feeder_intervals(NOON)
    assert (barred.state, broken.state, north.state) == ("left_out", "settled", "settled")
    assert "the ISO refused the bid" in barred.failure
    assert "not a feeder" in broken.failure
    assert (north.basis, dso.operator.interval(NOON).flagged) == ("bid", 2)
    dso.assert_books_agree()


def test_a_feeder_that_kills_its_worker_is_found_among_its_batch(start, solver, monkeypatch):
    submit = solver.submit

    def die_on_south(task, *arguments):
        if task is not run_jobs or all(job.feeder != "south" for job in arguments[0]):
            return submit(task, *arguments)
        (death := Future()).set_exception(WorkerDiedError())
        return death

    monkeypatch.setattr(solver, "submit", die_on_south)
    dso = start.linked(grid_at(30)).with_paper_feeder()
    dso.operator.register_feeder("south", feeder_file(), 2)
    dso.trade()
    north, south = dso.operator.feeder_intervals(NOON)
    assert (north.basis, north.failure) == ("bid", None)
    assert "worker process died" in south.failure


def test_a_worker_gives_up_on_a_solve_that_takes_too_long(start):
    dso = start.dso(workers=1, solve_seconds=1e-5).with_paper_feeder()
    dso.operator.close_gate(NOON)
    failure = eventually(lambda: dso.operator.feeder_interval(NOON, "north").failure)
    assert "more than the limit of 1e-05 s" in failure
