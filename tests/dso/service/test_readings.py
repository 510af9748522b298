import pytest

from gridseam.client import NotFoundError
from gridseam.errors import InputError
from tests.dso.service.markets import PAPER_OFFERS, feeder_file, grid_at, resource
from tests.iso.api.markets import HOUR, NOON


@pytest.fixture
def dso(start):
    """DDG2 makes 0.3 MW at 15 $/MWh behind the line, and the feeder exports 0.1 MW at 25."""
    dso = start.linked(grid_at(25)).with_paper_feeder(feeder_file(load_mw=0.2))
    dso.acme.post_offers(PAPER_OFFERS[1:])
    dso.trade()
    return dso


def reading(mw, name="DDG2", interval=NOON, **more):
    return {"interval": interval, "resource": name, "mw": mw, **more}


def test_missing_mw_beyond_the_band_cost_the_lmp_and_a_correction_is_a_new_entry(dso):
    counts = [dso.operator.post_readings([reading(mw)]) for mw in (0.2, 0.2, 0.26)]
    # 0.009 MW at the D-LMP of 15, and the rest at 25: 2.41 for 0.1 MW, and 0.91 for 0.04.
    assert counts == [1, 0, 1]
    assert dso.lines("acme") == [
        ("energy", "DDG2", "4.50"),
        ("deviation", "DDG2", "-2.41"),
        ("correction", "DDG2", "1.50"),
    ]
    assert str(dso.acme.statement("acme").total) == "3.59"
    assert next(dso.acme.awards(NOON)).metered_mw == 0.26
    dso.assert_books_agree()
    assert dso.operator.replay(NOON).matches


def test_a_resource_that_made_no_offer_deviates_from_an_award_of_nothing(dso):
    dso.operator.register_resources([resource("Pump", "2", "demand")])
    dso.operator.upload_readings(b"resource,kWh\nDDG1,100\nPump,-100\n", NOON)
    assert dso.lines("acme")[1:] == [("deviation", "DDG1", "2.50"), ("deviation", "Pump", "-2.50")]


def test_a_feeder_head_reading_keeps_both_books_in_step(dso):
    for mw in 0.0667, 0.0801:
        dso.operator.post_readings([reading(mw, None, feeder="north")])
        dso.iso.operator.post_readings(NOON, [{"resource": "north", "mw": mw}])
        dso.assert_books_agree()
    assert dso.balances()["@iso"] == "-2.00"


def test_bad_readings_are_all_named_and_none_is_booked(dso):
    before = dso.balances()
    readings = [
        reading(0.1),
        reading(0.2),
        reading(0.1, "DDG9"),
        reading(0.1, None),
        reading(0.1, "DDG1", state_of_charge_mwh=1),
        reading(0.1, interval=NOON + HOUR),
    ]
    with pytest.raises(InputError) as refusal:
        dso.operator.post_readings(readings)
    fields = ["resource", "resource", "resource", "state_of_charge_mwh", "interval"]
    expected = [f"readings/{index}/{field}" for index, field in enumerate(fields, 1)]
    assert [fault.place for fault in refusal.value.faults] == expected
    assert dso.balances() == before


def test_a_reading_with_the_wrong_sign_or_unit_is_refused(dso):
    dso.operator.register_resources([resource("Pump", "2", "demand")])
    before = dso.balances()
    with pytest.raises(InputError) as refusal:
        dso.operator.upload_readings(b"resource,mw\nDDG1,0.1\nDDG2,300\nPump,0.1\n", NOON)
    unit, sign = map(str, refusal.value.faults)
    assert unit.startswith("line 3, mw: 300 MW is not believable of a resource of 0.5 MW")
    assert sign == "line 4, mw: injection is positive, so demand must be negative"
    assert dso.balances() == before


def test_a_misspelt_account_is_not_an_empty_statement(dso):
    dso.operator.register_aggregator("idle")
    assert dso.operator.statement("idle").total == 0
    for read in dso.operator.statement, dso.operator.statement_csv:
        with pytest.raises(NotFoundError, match="no account 'acmee'"):
            read("acmee")
