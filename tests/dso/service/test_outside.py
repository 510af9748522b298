"""A DSO whose ISO does not run gridseam. The feeder bids 0.1 MW at 15 and 0.5 MW more at 25."""

from datetime import timedelta

import pytest
from pytest import approx
from typer.testing import CliRunner

from gridseam.client import NotFoundError
from gridseam.contracts.exchange import Awards
from gridseam.errors import InputError
from gridseam_dso.cli import app
from gridseam_dso.store.tables import NetworkRow
from tests.dso.service.markets import PAPER_OFFERS, feeder_file, offer, resource
from tests.dso.service.test_fallbacks import clock_at, states
from tests.iso.api.markets import HOUR, NOON
from tests.shared.service.hosting import OPERATOR_KEY, eventually


def outside(dso, **terms):
    dso.with_paper_feeder().operator.set_outside_terms(**terms)
    dso.acme.post_offers(PAPER_OFFERS)
    return dso


def enter(dso, lmp, mw=None, feeder=None, at=NOON, **flags):
    award = {"interval": at, "feeder": feeder, "mw": mw, "lmp": lmp}
    return dso.operator.enter_awards([award], **flags)


def settled(dso, at=NOON):
    dso.operator.wait_until_settled(at, 60)
    assert dso.operator.replay(at).matches
    assert sum(one.amount for one in dso.operator.balances()) == 0
    return {name: cents for name, cents in dso.balances(at, at + HOUR).items() if cents != "0.00"}


def refused(text, *given, **flags):
    with pytest.raises(InputError, match=text):
        enter(*given, **flags)


def test_an_award_is_checked_settled_repeated_and_corrected(start):
    dso = outside(start.dso())
    refused("has not closed", dso, 25)
    dso.operator.close_gate(NOON)
    assert dso.operator.step_tables_csv(NOON).splitlines() == [
        "interval,feeder,bus,kind,from_mw,to_mw,mw,price",
        "2030-01-01T12:00:00+00:00,north,2,fixed,0.0,0.0,0.0,",
        "2030-01-01T12:00:00+00:00,north,2,step,0.0,0.1,0.1,15.0",
        "2030-01-01T12:00:00+00:00,north,2,step,0.1,0.6,0.5,25.0",
    ]
    assert dso.operator.interval(NOON).flagged == 0
    refused("outside the bid, 0 to 0.6 MW. If", dso, 25, 0.7)
    refused("in kW", dso, 25, 200)
    refused("export is positive", dso, 25, -0.2)
    refused("cap of 10000", dso, 25_000)
    refused("did you mean 'north'", dso, 25, 0.2, "nort")
    refused("interval", dso, 25, at=NOON + HOUR / 2)

    assert enter(dso, 25, 0.2).count == 1
    paper = {"@iso": "-5.00", "acme": "4.00", "@surplus": "1.00"}
    assert settled(dso) == paper
    assert enter(dso, 25, 0.2).count == enter(dso, 25).count == 0
    refused("already has an award of 0.2 MW at 25", dso, 30, confirm=True)
    refused("in kW", dso, 30, 600, correct=True)
    assert settled(dso) == paper

    enter(dso, 300, correct=True)
    assert enter(dso, 30, correct=True).awards[0].mw == 0.6
    assert settled(dso) == {"@iso": "-18.00", "acme": "16.50", "@surplus": "1.50"}
    assert any("corrected" in (line.note or "") for line in dso.acme.statement("acme").items)

    dso.operator.post_readings([{"interval": NOON, "resource": "DDG1", "mw": 0.49}])
    assert settled(dso)["acme"] == "16.20"
    refused("meter readings", dso, 31, correct=True)


@pytest.mark.long
def test_feeders_and_intervals_are_awarded_in_any_order_and_across_a_restart(start, tmp_path):
    dso = outside(start.dso())
    dso.operator.register_feeder("small", feeder_file(load_mw=0.03), 3)
    for hours in range(3):
        dso.operator.close_gate(NOON + hours * HOUR)
    assert "'small': nothing is offered" in dso.operator.step_tables(NOON).warnings[0]
    refused("several feeders", dso, 25, 0.2)
    assert "still without an award" in enter(dso, 25, 0.2, "north").warnings[0]
    eventually(lambda: states(dso) == {"north": "settled", "small": "waiting"})
    dso.operator.set_outside_terms(resolution_mw=1)
    dso.stop()

    dso = start.dso()
    rows = "2030-01-01T12:00Z,,,25\n2030-01-01T13:00Z,,,15\n2030-01-01T14:00Z,north,600,40\n"
    table = f"Interval,Feeder,kW,LMP ($/MWh)\n{rows}".encode()
    with pytest.raises(InputError, match=r"line 5, feeder.*line 4"):
        dso.operator.upload_awards(table + b"2030-01-01T14:00Z,north,500,40\n")
    assert states(dso, NOON + HOUR) == {"north": "waiting", "small": "waiting"}
    entered = dso.operator.upload_awards(table + b"2030-01-01T14:00Z,,,40\n")
    assert [award.mw for award in entered.awards] == [0.2, -0.03, 0.1, -0.03, 0.6, -0.03]
    assert entered.count == 5
    paid = [settled(dso, NOON + hours * HOUR)["@iso"] for hours in range(3)]
    assert paid == ["-4.25", "-1.05", "-22.80"]

    def run(*words):
        env = {"GRIDSEAM_DSO_URL": dso.url, "GRIDSEAM_DSO_KEY": OPERATOR_KEY}
        result = CliRunner().invoke(app, words, env=env, catch_exceptions=False)
        assert result.exit_code == 0
        return result.output

    run("set-outside-terms", "--price-cap", "20")
    assert dso.operator.outside_terms().resolution_mw == 1
    assert "not offered" in run("export-bids", "2030-01-01T12:00Z")
    assert "corrected: 0" in run("enter-awards", "--interval", "2030-01-01T12:00Z", "--lmp", "25")


def test_a_corrected_award_moves_a_battery_only_once(start):
    dso = start.dso().with_paper_feeder()
    dso.operator.set_outside_terms()
    cell = {"charge_mw": 0.5, "discharge_mw": 0.5, "capacity_mwh": 2, "initial_mwh": 1}
    dso.operator.register_resources([resource("cell", "1", "storage", storage=cell)])
    dso.acme.post_offers([offer("cell", (0.5, 40), charge_blocks=[{"mw": 0.5, "price": 20}])])
    dso.operator.close_gate(NOON)

    def charge():
        settled(dso)
        return next(dso.operator.resources(search="cell")).state_of_charge_mwh

    refused("takes -0.5 MW, not 0.5; export is positive", dso, 10, 0.5)
    assert enter(dso, 10, 0.5, confirm=True).warnings
    assert charge() == approx(0.5)
    enter(dso, 10, -0.5, correct=True)
    assert charge() == approx(1.5)
    dso.operator.close_gate(NOON + HOUR)
    refused("a later gate", dso, 50, correct=True)
    enter(dso, 12, correct=True)
    assert charge() == approx(1.5)
    assert settled(dso) == {"@iso": "6.00", "acme": "-6.00"}


@pytest.mark.long
def test_an_interval_stays_with_the_iso_for_which_its_gate_closed(start):
    dso = start.linked().with_paper_feeder()
    dso.acme.post_offers(PAPER_OFFERS)
    dso.operator.close_gate(NOON)
    with pytest.raises(InputError, match="confirm"):
        dso.operator.set_outside_terms()
    assert "default bids" in dso.operator.set_outside_terms(confirm=True).warnings[0]
    refused("gridseam ISO", dso, 25)
    later = NOON + HOUR
    pushed = Awards(awards=[{"feeder": "north", "interval": later, "mw": 0.1, "lmp": 20}])
    json = {"content-type": "application/json"}
    assert dso.push(pushed.model_dump_json().encode(), **json).status_code == 409
    assert dso.operator.interval(later).state == "open"
    dso.operator.close_gate(later)
    assert dso.trade()["DDG1"].mw == approx(0.1)

    assert dso.operator.link_iso(dso.iso.url, **dso.credentials.model_dump()).warnings
    with pytest.raises(NotFoundError):
        dso.operator.outside_terms()
    enter(dso, 20, at=later)
    assert settled(dso, later)["@iso"] == "-2.00"
    assert dso.trade(2)["DDG1"].mw == approx(0.1)


@pytest.mark.long
def test_with_the_clock_running_a_missing_award_gets_the_safe_dispatch_and_is_paid_later(start):
    dso = outside(start.dso(**clock_at(NOON - HOUR * 0.99)))
    dso.stop()
    dso = start.dso(**clock_at(NOON + timedelta(seconds=1)))
    eventually(lambda: states(dso) == {"north": "safe"})
    assert dso.balances() == {}
    assert "safe dispatch" in enter(dso, 20).warnings[0]
    settled(dso)
    assert [award.mw for award in dso.operator.awards(NOON)] == [0, 0]
    assert ("imbalance", "north", "2.00") in dso.lines("@surplus")
    enter(dso, 20, 0, correct=True)
    assert "@iso" not in settled(dso)


@pytest.mark.long
def test_once_an_interval_has_begun_only_its_price_can_be_corrected(start):
    dso = outside(start.dso())
    dso.operator.close_gate(NOON)
    enter(dso, 20)
    settled(dso)
    dso.stop()
    dso = start.dso(**clock_at(NOON + timedelta(seconds=1)))
    refused("stays at 0.1 MW", dso, 30, correct=True)
    enter(dso, 24, 0.1, correct=True)
    assert settled(dso)["@iso"] == "-2.40"


@pytest.mark.long
def test_a_feeder_whose_bid_failed_does_not_hold_up_the_others(start):
    dso = outside(start.dso())
    broken = dso.operator.register_feeder("broken", feeder_file(load_mw=0.02), 3)
    with dso.database.write() as db:
        db.get_one(NetworkRow, broken.network).content = b"damaged"
    dso.operator.close_gate(NOON)
    assert "its bid failed" in dso.operator.step_tables(NOON).warnings[0]
    assert "no award was entered" in enter(dso, 20).warnings[0]
    assert settled(dso)["@iso"] == "-2.00"
    eventually(lambda: states(dso) == {"broken": "left_out", "north": "settled"})
    refused("confirm", dso, 20, -0.02, "broken")
    enter(dso, 20, -0.02, "broken", confirm=True)
    assert settled(dso)["@iso"] == "-1.60"
