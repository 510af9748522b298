from dataclasses import replace

import pytest
from pytest import approx

from gridseam_dso import FeederRules
from gridseam_dso.market.settlement.deviations import Harm, Metered
from gridseam_dso.market.settlement.harm import find_harm, overridden
from tests.dso.market.systems import two_nodes

LINE = two_nodes(2, load_mw=1)
RESISTIVE = two_nodes(ohms=5)
"""Each MW raises the squared voltage by 0.1."""


def read(name, awarded_mw, mw, node="far", tan_phi=0.0):
    return Metered(name, "acme", node, "", tan_phi, 40, awarded_mw, mw)


def harm(feeder, *meters, most_mw=None, held_at=None, **rules):
    found, _ = find_harm(feeder, FeederRules(**rules), meters, most_mw or {}, held_at or {})
    return {name: each.mw for name, each in found.items()}


def test_those_that_push_a_limit_share_its_excess_pro_rata():
    meters = read("z", 1, 4), read("b", 0, 1), read("helps", 1, 0), read("aside", 0, 9, "head")
    assert harm(LINE, *meters) == approx({"z": 1.5, "b": 0.5})
    assert harm(LINE, read("pump", -0.5, -1.25)) == approx({"pump": 0.25})
    assert harm(LINE, read("fits", 1, 3)) == {}


def test_a_resource_that_followed_its_award_is_not_blamed():
    assert harm(LINE, read("sun", 0, 3), read("still", 1, 1)) == approx({"sun": 1})
    assert harm(LINE, read("blocked", 0, 5), most_mw={"blocked": 0}) == {"blocked": 5}


def test_harm_is_never_more_than_the_deviation():
    assert harm(RESISTIVE, read("sun", 1.05, 3), model="ac") == approx({"sun": 1.95})


def test_the_limit_that_asks_most_decides():
    meters = read("far", 0, 5), read("near", 0, 5, "head")
    assert harm(LINE, *meters, substation_mw=8) == approx({"far": 2, "near": 0.5})


def test_mw_past_an_override_are_blamed_first():
    meters = read("derated", 0.5, 3.5), read("other", 0, 1)
    assert harm(LINE, *meters, most_mw={"derated": 1}) == approx({"derated": 2.5})
    assert harm(LINE, *meters, most_mw={"derated": 3}) == approx(
        {"derated": 9 / 7 - 1 / 14, "other": 2 / 7}
    )
    assert harm(LINE, read("pump", 0, -0.5), most_mw={"pump": 0.2}) == approx({"pump": 0.3})
    assert harm(LINE, read("back", 1, 0.5), read("on", 1, 1.25), most_mw={"back": 0, "on": 0}) == {
        "on": 0.25
    }


def test_the_aggregator_is_told_the_cause_and_the_operator_the_limit():
    found, broken = find_harm(LINE, FeederRules(), [read("sun", 0, 5)], {"sun": 4}, {})
    assert found == {"sun": Harm(approx(2), "the operator's override and a limit of the feeder")}
    assert broken == [f"real flow on head-far.{phase}" for phase in "abc"]


def test_what_the_market_itself_allowed_is_no_harm():
    assert harm(LINE, read("on", 4, 4.5)) == approx({"on": 0.5})
    assert harm(LINE, read("back", -3, -2)) == {}
    held_at = {f"voltage at far.{phase}": 1.1 for phase in "abc"}
    assert harm(RESISTIVE, read("sun", 0, 3), held_at=held_at) == approx({"sun": 3 - 2.1})


def test_mvar_that_go_with_the_mw_count():
    assert harm(two_nodes(2), read("sun", 0, 2, tan_phi=1.25)) == approx({"sun": 0.4})


@pytest.mark.parametrize(("model", "fits_mw"), [("lossless", 1.025), ("ac", 1.05)])
def test_a_voltage_limit_is_judged_by_the_feeders_own_model(model, fits_mw):
    # Under AC, P = V (V - 1) / r, with r = 0.05 pu on 1 MW.
    found = harm(RESISTIVE, read("sun", 0, 1.1), model=model)
    assert found == approx({"sun": 1.1 - fits_mw}, abs=1e-3)


def test_readings_with_no_power_flow_are_judged_by_the_lossless_model():
    assert harm(RESISTIVE, read("pump", 0, -20), model="ac") == approx({"pump": 20 - 0.975})


def test_a_block_covers_mvar_in_either_direction_and_a_derate_does_not():
    meter = replace(read("one", 0, 2), mvar=-0.5)
    assert overridden([meter], {"one": 0})["one"] == Harm(2, "the operator's override", 0.5)
    assert overridden([meter], {"one": 1})["one"] == Harm(1, "the operator's override", 0)


def test_mvar_taken_past_a_rating_are_harm():
    found, _ = find_harm(LINE, FeederRules(), [replace(read("one", 0, 0), mvar=-3)], {}, {})
    assert (found["one"].mw, found["one"].mvar) == approx((0, 1))
