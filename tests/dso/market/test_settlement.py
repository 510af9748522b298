from decimal import Decimal
from types import SimpleNamespace

import pytest
from pytest import approx

from gridseam.money import Entry, total
from gridseam_dso.market.settlement.entries import (
    Books,
    Wholesale,
    settle,
    settle_head,
    settle_undispatched,
)

LOADED = Books("north", 1800, 2.0, "@kitty")
UNLOADED = Books("north", 1800, 0.0, "@kitty")
OWNERS = {"engine": "acme", "idle": "acme", "pump": "rival"}
ENERGY_ALONE = dict.fromkeys(["mvar", "up_mw", "up_price", "down_mw", "down_price"], 0)


def dispatched(export_mw, firm_load_mw=0.0, firm_load_charge=0.0, **awards):
    rows = [
        SimpleNamespace(resource=name, injection_mw=mw, price=price, **ENERGY_ALONE)
        for name, (mw, price) in awards.items()
    ]
    return SimpleNamespace(
        awards=rows,
        export_mw=export_mw,
        firm_load_mw=firm_load_mw,
        firm_load_charge=firm_load_charge,
    )


def entry(account, kind, amount, subject="north", mw=None, price=None):
    return Entry(account, kind, Decimal(amount), subject, mw, price)


def test_the_isos_payment_is_shared_out_and_firm_load_stands_behind_the_rest():
    dispatch = dispatched(1.0, 2.0, 60.0, engine=(4.0, 30.0), idle=(0.0, 30.0), pump=(-1.0, 30.0))
    entries = settle(LOADED, Wholesale(1.5, 40.0), dispatch, OWNERS, {"engine": 8.0, "idle": 0.0})
    assert entries == [
        entry("@iso", "energy", "-30", mw=-1.5, price=40),
        entry("acme", "energy", "60", "engine", 4, 30),
        entry("rival", "energy", "-15", "pump", -1, 30),
        entry("@firm-load", "energy", "-30", mw=-2, price=30),
        entry("@firm-load", "imbalance", "10", mw=2, price=10),
        entry("@firm-load", "surplus", "5", mw=2, price=5),
        entry("acme", "make_whole", "4", "engine"),
        entry("@firm-load", "make_whole", "-4", mw=2, price=-4),
    ]


def test_in_a_shortage_firm_load_pays_only_for_what_it_is_served():
    books, award = Books("north", 300, 9.0, "@kitty"), Wholesale(-5.0, 1e4, Decimal("-4166.67"), 4)
    entries = settle(books, award, dispatched(-9.0, 9.0, 9e4), {}, {})
    assert [(each.account, each.kind, float(each.amount)) for each in entries] == [
        ("@iso", "energy", 4166.67),
        ("@firm-load", "energy", -7500),
        ("@firm-load", "shortage", approx(3333.3333333)),
        ("@firm-load", "surplus", approx(-0.0033333333)),
    ]
    assert [each.mw for each in entries] == [5, -9, 9, None]


@pytest.mark.parametrize(("exact", "paid"), [(True, "0.0275"), (False, "0.03")])
def test_only_the_first_releases_rules_round_each_amount_by_itself(exact, paid):
    books = Books("north", 1800, 0.0, "@kitty", exact)
    entries = settle(books, Wholesale(0.005, 11.0), dispatched(0.005, idle=(0.005, 11)), OWNERS, {})
    assert [each.amount for each in entries[:2]] == [Decimal("-0.03"), Decimal(paid)]
    assert total(entries) == 0


def test_without_firm_load_the_named_account_stands_behind_the_feeder():
    assert settle_undispatched(UNLOADED, Wholesale(1.0, 40.0, Decimal("20.01"))) == [
        entry("@iso", "energy", "-20.01", mw=-1, price=40),
        entry("@kitty", "imbalance", "20.01"),
    ]
    assert Books("north", 1800, 1e-9, "@kitty").residual("surplus", 1)[0].account == "@kitty"


def test_a_cent_is_the_least_that_shows_its_rate():
    assert LOADED.residual("surplus", Decimal("0.01"))[0].price == approx(0.01)
    assert LOADED.residual("surplus", Decimal("-0.009"))[0].price is None


def test_firm_load_that_nets_to_no_mw_is_still_charged():
    entries = settle(UNLOADED, Wholesale(0.0, 40.0), dispatched(0.0, 1e-9, 6.0), {}, {})
    assert entries[1:] == [entry("@firm-load", "energy", "-3"), entry("@kitty", "surplus", "3")]


def test_firm_load_has_a_line_if_it_injects_and_none_if_there_is_none():
    entries = settle(UNLOADED, Wholesale(0.5, 40.0), dispatched(0.5, -0.5, -20.0), {}, {})
    assert entries[1:] == [entry("@firm-load", "energy", "10", mw=0.5, price=40)]
    assert len(settle(UNLOADED, Wholesale(0.0, 40.0), dispatched(0.0), {}, {})) == 1


def test_a_kw_of_firm_load_is_enough_to_stand_behind_a_feeder():
    assert Books("north", 1800, 0.001, "@kitty").residual("surplus", 1)[0].account == "@firm-load"


def test_the_feeder_head_is_settled_at_the_lmp_and_corrected_by_the_difference():
    award = Wholesale(1.0, 40.0)
    assert settle_head(LOADED, award, None, 1.0) == settle_head(LOADED, award, 1.5, 1.5) == []
    assert settle_head(LOADED, award, None, 1.5) == [
        entry("@iso", "deviation", "-10", mw=-0.5, price=40),
        entry("@firm-load", "imbalance", "10", mw=2, price=10),
    ]
    corrected = entry("@iso", "correction", "5", mw=0.25, price=40)
    assert settle_head(LOADED, award, 1.5, 1.25)[0] == corrected


@pytest.mark.parametrize(("named", "booked"), [(Decimal(20), "-0.002"), (None, "0")])
def test_the_head_carries_fractions_of_a_cent_only_if_the_iso_does(named, booked):
    assert settle_head(LOADED, Wholesale(1.0, 40.0, named), None, 1.0001)[0].amount == Decimal(
        booked
    )


def test_mvar_are_paid_at_their_price_on_a_line_with_no_mw():
    dispatch = dispatched(0.0, engine=(0.0, 30.0))
    vars(dispatch.awards[0]).update(mvar=-3.0, reactive_price=-4.0)
    entries = settle(UNLOADED, Wholesale(0.0, 40.0), dispatch, OWNERS, {})
    assert [(e.amount, e.mw) for e in entries if e.kind == "reactive"] == [(6, 0)]
