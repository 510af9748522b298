import csv
import io
from datetime import timedelta
from decimal import Decimal

import pytest
from pytest import approx
from sqlalchemy import update

from gridseam.client import ConflictError, NotFoundError
from gridseam.errors import InputError, SolveError
from gridseam.service.storage.tables import EntryRow
from gridseam_iso.store.tables import AwardRow
from tests.iso.api.markets import (
    HOUR,
    NOON,
    PAPER_GRID,
    TRIANGLE,
    TWO_UNITS,
    bid,
    grid_file,
    offer,
)


def test_the_papers_small_example_clears_and_settles(start_on_each):
    iso = start_on_each(PAPER_GRID)
    dso = iso.enrolled("valley", "dso")
    dso.submit_bids([bid()])
    with pytest.raises(NotFoundError):
        dso.feeder_awards(NOON)

    assert iso.dispatch() == approx({"gen1": 5, "north": 0.2})

    (award,) = dso.feeder_awards(NOON)
    assert (award.mw, award.lmp, award.default_bid) == approx((0.2, 25, False))
    assert iso.balances() == {"@generators": "125.00", "@load": "-130.00", "valley": "5.00"}
    assert dso.statement("valley").total == Decimal("5.00")
    assert [flow.mw for flow in iso.operator.flows(NOON)] == approx([5])
    (summary,) = dso.intervals()
    assert (summary.state, summary.bids, summary.mean_lmp) == ("cleared", 1, approx(25))


@pytest.mark.parametrize(("minutes", "dollars"), [(5, "83.33"), (15, "250.00"), (60, "1000.00")])
def test_an_intervals_length_scales_money_and_not_price(start_iso, minutes, dollars):
    iso = start_iso(TWO_UNITS, interval_seconds=minutes * 60)
    iso.operator.clear(NOON)
    assert [price.lmp for price in iso.operator.prices(NOON)] == approx([20, 20])
    assert iso.balances() == {"@generators": dollars, "@load": f"-{dollars}"}


def test_a_negative_price_keeps_its_sign_through_settlement_and_export(start_iso):
    iso = start_iso(TRIANGLE)
    iso.enrolled("valley", "dso").submit_bids([bid(points=[[3, 0]])])
    report = iso.operator.clear(NOON)

    # Line 2-3 carries a third of gen1's output and two thirds of the feeder's: gen1 makes 54 MW.
    assert iso.balances() == {
        "@congestion": "2400.00",
        "@generators": "2690.00",
        "@load": "-5000.00",
        "valley": "-90.00",
    }
    assert [(x.branch, x.shadow_price) for x in report.binding_limits] == [("2-3", approx(120))]
    assert report.congestion_rent == 2400
    rows = list(csv.DictReader(io.StringIO(iso.operator.prices_csv())))
    assert ",".join(rows[0]) == (
        "Interval Start,Interval End,Market,Location,Location Type,LMP,Energy,Congestion,Loss"
    )
    assert [float(row["LMP"]) for row in rows] == approx([10, -30, 50])
    assert [float(r["Energy"]) + float(r["Congestion"]) for r in rows] == approx([10, -30, 50])
    assert [price.lmp for price in iso.operator.prices_at(2)] == approx([-30])
    assert list(iso.operator.prices_at(99)) == []


def test_a_bid_that_spans_import_and_export_clears(start_iso):
    iso = start_iso(TWO_UNITS)
    iso.enrolled("valley", "dso").submit_bids([bid(points=[[-10, 8], [-6, 0], [0, 5], [1, 35]])])
    assert iso.dispatch()["north"] == approx(0)


def test_two_dsos_may_name_their_feeders_alike(start_iso):
    iso = start_iso(TWO_UNITS)
    for name, mw in ("east", 1), ("west", -2):
        iso.enrolled(name, "dso").submit_bids([bid("gen1", points=[[mw, 0]])])
    iso.operator.clear(NOON)
    assert iso.balances().items() >= {"east": "20.00", "west": "-40.00"}.items()


def test_each_form_of_offer_replaces_the_files_own(start_iso):
    iso = start_iso(TWO_UNITS)
    acme = iso.enrolled("acme", "generator")
    iso.operator.register_generator("gen1", "acme")
    assert iso.dispatch(NOON) == approx({"gen1": 50, "gen2": 0})
    assert iso.balances()["acme"] == "1000.00"

    # Against gen2 at 40 $/MWh, gen1 runs until its marginal cost is 40.
    forms = {
        30: offer("gen1", (70, 45), (30, 10)),
        20: {"generator": "gen1", "points": [[5, 100], [20, 400], [100, 4400]]},
        15: {"generator": "gen1", "quadratic": {"max_mw": 100, "linear": 10, "quadratic": 1}},
        12: offer("gen1", (100, 90), must_run_mw=12),
    }
    for hours, (mw, form) in enumerate(forms.items(), 1):
        acme.post_offers([form], NOON + hours * HOUR)
        assert iso.dispatch(NOON + hours * HOUR)["gen1"] == approx(mw, abs=1e-5)


def test_a_standing_offer_holds_until_an_interval_has_its_own_or_it_is_withdrawn(start_iso):
    iso = start_iso(TWO_UNITS)
    acme = iso.enrolled("acme", "generator")
    iso.operator.register_generator("wind", "acme", bus=2)
    acme.post_offers([offer("wind", (7, -5))])
    acme.post_offers([offer("wind", (9, -5))], NOON + HOUR)
    assert [iso.dispatch(NOON + n * HOUR)["wind"] for n in range(3)] == approx([7, 9, 7])
    acme.withdraw_offer("wind")
    assert iso.dispatch(NOON + 3 * HOUR)["wind"] == 0


def test_a_generator_ramps_from_its_last_award(start_iso):
    iso = start_iso(TWO_UNITS, interval_seconds=300)
    acme = iso.enrolled("acme", "generator")
    iso.operator.register_generator(
        "gen1", "acme", ramp_up_mw_per_minute=1, ramp_down_mw_per_minute=2
    )
    made = []
    for step, price in enumerate([20, 90, 90, 20]):
        acme.post_offers([offer("gen1", (100, price))])
        made.append(iso.dispatch(NOON + step * timedelta(minutes=5))["gen1"])
    assert made == approx([50, 40, 30, 35])


def test_load_follows_its_profile_in_local_time_unless_an_interval_has_its_own(start_iso):
    iso = start_iso(TWO_UNITS)
    iso.operator.set_load(buses={1: 10}, scale=0.4, profile=[1, 2], time_zone="Europe/Berlin")
    iso.operator.upload_load(b"Bus;kW\n2;7500\n", NOON)
    made = [iso.dispatch(NOON + hours * HOUR)["gen1"] for hours in (-2, -1, 0)]
    assert made == approx([30, 60, 7.5])


def test_an_outage_holds_in_the_intervals_that_it_overlaps(start_iso):
    iso = start_iso(TWO_UNITS)
    iso.operator.schedule_outage("line", NOON + HOUR * 1.5, NOON + 2 * HOUR, branch="1-2")
    iso.operator.schedule_outage("unit", NOON + 3 * HOUR, generator="gen1")
    assert [iso.dispatch(NOON + n * HOUR)["gen1"] for n in range(4)] == approx([50, 0, 50, 0])
    iso.operator.cancel_outage("unit")
    assert iso.dispatch(NOON + 4 * HOUR)["gen1"] == approx(50)
    with pytest.raises(InputError, match="did you mean '1-2'"):
        iso.operator.schedule_outage("typo", NOON, branch="1-22")


def test_n_minus_1_is_a_setting_and_names_its_contingency(start_iso):
    grid = grid_file({1: 0, 2: 50}, [(1, 100, 20), (2, 100, 40)], [(1, 2, 30), (1, 2, 40)])
    iso = start_iso(grid, n_minus_1=True)
    assert iso.dispatch()["gen1"] == approx(30)
    (limit,) = iso.operator.clearing(NOON).binding_limits
    assert (limit.branch, limit.outage) == ("1-2", "1-2.2")


def test_load_that_cannot_be_served_is_reported_and_not_charged(start_iso):
    iso = start_iso(PAPER_GRID, shortage_price=3000)
    report = iso.operator.clear(NOON)
    assert [(at.bus, at.mw) for at in report.shortages] == [(2, approx(0.2))]
    assert iso.balances() == {"@generators": "15000.00", "@load": "-15000.00"}


def test_a_late_feeder_is_held_at_its_last_award_or_its_default_bid(start_iso):
    iso = start_iso(PAPER_GRID)
    dso = iso.enrolled("valley", "dso")
    dso.submit_bids([bid()])
    iso.operator.clear(NOON)
    iso.operator.set_load(buses={2: 4})

    def award(hours):
        iso.operator.clear(NOON + hours * HOUR)
        return [(a.mw, a.default_bid) for a in dso.feeder_awards(NOON + hours * HOUR)]

    assert award(1) == award(2) == [(approx(0.2), True)]
    dso.set_default_bid("valley", "north", 2, [[-0.5, 0]])
    assert award(3) == [(-0.5, True)]
    assert [one.default_bid for one in dso.supply(NOON + 3 * HOUR)] == [True]
    dso.retire_feeder("valley", "north")
    assert award(4) == []


def test_readings_settle_deviations_and_corrections_as_new_entries(start_on_each):
    iso = start_on_each(PAPER_GRID)
    dso = iso.enrolled("valley", "dso")
    dso.submit_bids([bid()])
    iso.operator.clear(NOON)

    assert iso.operator.post_readings(NOON, [{"resource": "north", "mw": 0.1}]) == 1
    assert iso.operator.post_readings(NOON, [{"resource": "north", "mw": 0.1}]) == 0
    assert iso.operator.upload_readings(b"resource,kWh\nvalley/north,160\n", NOON) == 1
    with pytest.raises(InputError, match="line 3: 'south' has no award"):
        iso.operator.upload_readings(b"resource,mw\nnorth,9\nsouth,1\n", NOON)

    lines = [(line.kind, str(line.amount)) for line in dso.statement("valley").items]
    assert lines == [("energy", "5.00"), ("deviation", "-2.50"), ("correction", "1.50")]
    assert sum(line.amount for line in iso.operator.entries()) == 0
    rows = list(csv.DictReader(io.StringIO(dso.statement_csv("valley", NOON, NOON + HOUR))))
    assert [(row["kind"], row["amount"]) for row in rows] == lines
    assert dso.statement("valley", NOON + HOUR).items == []


def test_a_replay_uses_the_frozen_inputs_and_sees_a_changed_record(start_on_each):
    iso = start_on_each(PAPER_GRID)
    iso.enrolled("valley", "dso").submit_bids([bid()])
    iso.operator.clear(NOON)
    iso.operator.clear(NOON + 2 * HOUR)
    iso.operator.load_grid(TRIANGLE)
    iso.operator.set_load(scale=0.5)
    iso.operator.clear(NOON + HOUR)
    assert all(iso.operator.replay(NOON + n * HOUR).matches for n in range(3))

    with iso.service.database.write() as db:
        db.execute(update(AwardRow).filter_by(name="north").values(mw=0.3))
        db.execute(update(EntryRow).filter_by(account="valley").values(cents=501))
    replay = iso.operator.replay(NOON)
    assert (replay.matches, replay.differing_entries) == (False, 1)
    assert replay.max_dispatch_gap_mw == approx(0.1)


def test_a_new_grid_must_keep_the_buses_in_use(start_iso):
    iso = start_iso(TRIANGLE)
    dso = iso.enrolled("valley", "dso")
    dso.submit_bids([bid(bus=3)])
    iso.operator.set_load(buses={3: 1})
    with pytest.raises(ConflictError, match="feeder north of valley: the grid has no bus 3"):
        iso.operator.load_grid(TWO_UNITS)

    dso.retire_feeder("valley", "north")
    iso.operator.load_grid(TWO_UNITS)
    assert iso.operator.clear(NOON).notes == [
        "left out the load at bus 3: not on this grid",
        "left out north of valley: no bus 3",
    ]


def test_an_interval_that_fails_books_nothing_and_can_be_cleared_later(start_iso, monkeypatch):
    def fail(_):
        raise SolveError("no answer")

    iso = start_iso(TWO_UNITS)
    with monkeypatch.context() as patch:
        patch.setattr(iso.app.state.market, "solve", fail)
        with pytest.raises(ConflictError, match="failed to clear: no answer"):
            iso.operator.clear(NOON)
    assert (iso.operator.interval(NOON).state, iso.balances()) == ("failed", {})
    assert iso.dispatch(NOON + HOUR)["gen1"] == iso.dispatch(NOON)["gen1"] == approx(50)
