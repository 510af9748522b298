from dataclasses import replace
from decimal import Decimal
from types import SimpleNamespace

from pytest import approx

from gridseam.contracts.dso_inputs import FirmLoad
from gridseam.money import Entry
from gridseam_dso.store.packing import pack_inputs, unpack_inputs
from tests.dso.market.settling import Traded, line, offered

SHORT = {"max_segments": 1}


def test_a_bid_that_makes_its_own_congestion_gains_nothing():
    offers = [offered("peaker", 2, 5000), offered("sham", 0.6, 9999, "demand")]
    traded = Traded(line(1.5), offers)
    traded.read(peaker=2, sham=0)
    # 0.5 MW bought at 5,000; 2.5 MW sold back, of which 3% of 0.7 MW lie within the band.
    assert traded.paid() == approx(-0.5 * 5000 + 0.021 * 5000 + 2.479 * 40)


def test_one_reading_can_change_what_another_earned():
    traded = Traded(line(1), [offered("sun", 1, 0), offered("wind", 1, 0, aggregator="rival")])
    assert traded.read(sun=2)[0] == Entry("acme", "deviation", Decimal(40), "sun", 1, 40)
    why = "0.5 MW broke a limit of the feeder: they earn nothing, and pay any charge."
    assert traded.read(wind=2) == [
        Entry("acme", "correction", Decimal(-20), "sun", 0, None, why),
        Entry("rival", "deviation", Decimal(20), "wind", 1, approx(20), why),
    ]
    assert traded.harm.startswith("the meter readings of sun, wind break real flow on head-far.a")
    assert traded.read(wind=2) == []
    assert traded.read(wind=1)[1:] == [
        Entry("rival", "correction", Decimal(-20), "wind", -1, approx(20))
    ]
    assert (traded.paid(), traded.paid("rival"), traded.harm) == (80, 40, None)


def test_harm_that_is_charged_in_full_is_still_on_the_statement():
    traded = Traded(line(1), [offered("a", 0.5, 99, "demand"), offered("b", 0, 99, "demand")])
    traded.read(a=-1)
    lines = traded.read(b=-0.5)
    assert [(each.subject, each.amount, bool(each.note)) for each in lines[:2]] == [
        ("a", 0, True),
        ("b", -20, True),
    ]


def test_a_resource_that_an_outage_cut_off_earns_nothing():
    offers = [offered("sun", 1, 0), offered("idle", 1, 0)]
    traded = Traded(line(1), offers, branch_mw={"head-far": 0})
    [entry] = traded.read(sun=1, idle=0)
    assert (
        entry.note
        == "1 MW broke the outage that had cut it off: they earn nothing, and pay any charge."
    )
    assert (entry.amount, traded.harm) == (0, "the meter readings of sun break an override")


def test_a_claim_to_profit_forgone_is_capped_at_the_price():
    offers = [offered("cheap", 1, -1000), offered("dear", 1, 10_000)]
    traded = Traded(line(0), offers, settings=SHORT)
    assert traded.paid() == traded.paid("acme", "make_whole") == 40


def test_one_units_profit_covers_anothers_loss():
    offers = [offered("cheap", 1, -1000), offered("dear", 0.1, 10_000)]
    traded = Traded(line(0), offers, settings=SHORT)
    assert (traded.paid(), traded.paid("acme", "make_whole")) == (approx(44), 0)


def test_make_whole_is_taken_back_from_a_resource_that_did_not_run():
    offers = [offered("cheap", 1, 10, aggregator="rival"), offered("dear", 1, 50)]
    traded = Traded(line(1), offers, settings=SHORT)
    assert traded.paid("acme", "make_whole") == 10
    assert "as far as the meters show" in traded.read(dear=0)[2].note
    assert traded.paid() == traded.paid("@firm-load", "make_whole") == 0
    traded.read(dear=0.5)
    assert traded.paid("acme", "make_whole") == 5


def test_a_feeder_with_no_working_model_still_settles_and_still_holds_to_its_overrides():
    traded = Traded(line(1), [offered("sun", 1, 99)], resource_mw={"sun": 4})
    gone = FirmLoad(loads=[{"node": "gone", "mw": 1}])
    inputs = unpack_inputs(traded.sheet.inputs).model_copy(update={"load": gone})
    traded.sheet = replace(traded.sheet, inputs=pack_inputs(inputs))
    traded.read(sun=5)
    assert traded.paid() == 160
    assert traded.harm.startswith("the meter readings were not checked against any limit")


def test_an_interval_of_the_first_release_keeps_its_rules():
    offers = [offered("cheap", 1, -1000), offered("dear", 1, 10_000)]
    traded = Traded(line(0), offers, settings=SHORT, band=None)
    assert traded.paid() == 1040
    assert traded.read(cheap=5.0001, dear=0) == [
        Entry("acme", "deviation", Decimal(200), "cheap", 5.0001, 40),
        Entry("@surplus", "imbalance", Decimal(-200), "north"),
    ]
    assert traded.read(cheap=0.0002)[0].amount == Decimal("-199.99")
    assert traded.harm is None


def test_a_line_that_is_partly_harm_shows_its_mean_price():
    traded = Traded(line(1), [offered("sun", 1, 0)])
    assert traded.read(sun=5)[0].price == approx(2 * 40 / 4)


def test_a_reading_may_go_as_far_as_a_limit_was_relaxed():
    traded = Traded(line(1), [offered("sun", 1, 0)])
    relaxed = [SimpleNamespace(name=f"real flow on head-far.{p}", held_at=-1.0) for p in "abc"]
    dispatch = traded.dispatch.model_copy(update={"relaxed_limits": relaxed})
    traded.sheet = replace(traded.sheet, dispatch=dispatch)
    traded.read(sun=4)
    assert (traded.paid("acme", "deviation"), traded.harm) == (3 * 40, None)


def test_a_call_does_not_count_as_the_award_in_make_whole():
    traded = Traded(line(1), [offered("dear", 2, 100)])
    held = replace(traded.awards["dear"], awarded_mw=1.5, called_mw=0.5, price=40.0)
    traded.awards["dear"] = held
    traded.sheet = replace(traded.sheet, make_whole={"dear": 60.0})
    assert "make_whole" not in {each.kind for each in traded.read(dear=1.5)}
    (taken,) = (e for e in traded.read(dear=1.0) if (e.kind, e.account) == ("make_whole", "acme"))
    assert taken.amount == -30
    traded.sheet = replace(traded.sheet, make_whole={"dear": 100.0}, after={})
    (taken,) = (e for e in traded.read(dear=2.0) if (e.kind, e.account) == ("make_whole", "acme"))
    assert taken.amount == 60 - 100


def test_what_a_resource_takes_through_an_outage_is_harm_too():
    pump = offered("pump", 1, 99, "demand", max_mvar=1)
    traded = Traded(line(1), [pump], branch_mw={"head-far": 0})
    notes = " ".join(each.note for each in traded.read(pump=complex(-1, -0.5)))
    assert "1 MW broke the outage" in notes
    assert "0.5 Mvar broke the outage" in notes
    assert "-1 MW broke" not in notes
    assert "-0.5 Mvar broke" not in notes


def test_a_feeder_that_was_never_dispatched_has_no_relaxed_limit():
    traded = Traded(line(1), [offered("sun", 1, 0)])
    traded.sheet = replace(traded.sheet, dispatch=None)
    traded.read(sun=4)
    assert traded.paid("acme", "deviation") == approx(2 * 40)
