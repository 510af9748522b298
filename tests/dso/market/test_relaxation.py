"""At 10 kV, 2 MW through 5 ohms leaves a squared voltage of 0.8, where 0.95 pu needs 0.9025."""

import numpy as np
import pytest

from gridseam_dso import FeederRules, bid, dispatch, read_feeder
from gridseam_dso.network.loads import NodeLoad
from tests.dso.market.systems import offer, two_nodes
from tests.dso.network.radial import Line, radial_feeder


def names(made):
    return {limit.name for limit in made.relaxed_limits}


def voltages(*nodes):
    return {f"voltage at {node}.{phase}" for node in nodes for phase in "abc"}


def test_a_limit_that_offers_can_meet_holds():
    made = bid(two_nodes(ohms=5, load_mw=2), [offer("gen", "far", 1.5, 99)])
    assert made.curve.mw == pytest.approx([-0.975, -0.5])
    assert made.idle_mw == pytest.approx(-0.975)
    assert not made.relaxed_limits


def test_a_limit_beyond_mending_forces_nobody_on_and_lets_nobody_worsen_it():
    offers = [offer("gen", "far", 0.5, 99), offer("pump", "far", 3, 5, "demand")]
    made = bid(two_nodes(ohms=5, load_mw=2), offers)
    assert made.curve.points == [pytest.approx((-2, 0)), pytest.approx((-1.5, 49.5))]
    assert names(made) == voltages("far")
    assert [(r.limit, r.held_at) for r in made.relaxed_limits] == [
        pytest.approx((0.95, 0.8**0.5))
    ] * 3


def test_a_limit_that_can_be_mended_still_holds_beside_one_that_cannot():
    lines = [Line("head", "east", 5), Line("head", "west", 5)]
    feeder = radial_feeder(lines, [NodeLoad("east", "", 2), NodeLoad("west", "", 2)], kv=10)
    made = bid(feeder, [offer("gen", "east", 1.5, 99)])
    assert names(made) == voltages("west")
    assert made.curve.mw == pytest.approx([-2.975, -2.5])


def test_limits_that_can_be_mended_alone_but_not_together_are_all_relaxed():
    rules = FeederRules(balanced=True)
    feeder = radial_feeder([Line("head", "far", 5)], [NodeLoad("far", "a", 2 / 3)], kv=10)
    made = bid(feeder, [offer("gen", "far", 0.5, 99, phases="a")], rules)
    # The generator can lift the voltage, but not by enough to balance the phases.
    assert names(made) and all("balance" in name for name in names(made))
    assert made.curve.mw == pytest.approx([-0.325, -1 / 6])

    capped = bid(two_nodes(0.3, ohms=5, load_mw=2), [offer("gen", "far", 2, 99, tan_phi=1)])
    # Real flow needs 1.7 MW of it, which would bring 1.7 Mvar onto a line rated 0.3.
    assert names(capped) == voltages("far") | {f"real flow on head-far.{p}" for p in "abc"}
    assert capped.curve.mw == pytest.approx([-2, -1.7])


@pytest.mark.parametrize("balanced", [False, True])
def test_voltages_held_from_both_sides_leave_a_bid_whose_ends_can_be_met(public_models, balanced):
    feeder = read_feeder(public_models / "opendss" / "34Bus" / "ieee34Mod1.dss")
    ports, rules = feeder.ports, FeederRules(balanced=balanced, moves_false_limits=False)
    for seed in range(6):
        random = np.random.default_rng(seed)
        offers = [
            offer(
                f"r{i}", ports.nodes[p], 0.07, random.uniform(5, 45), kind, phases=ports.phases[p]
            )
            for i, p in enumerate(random.choice(np.flatnonzero(ports.listed), 40))
            for kind in [random.choice(["generator", "demand"])]
        ]
        made = bid(feeder, offers, rules)
        assert {limit.limit for limit in made.relaxed_limits} >= {0.95, 1.05}
        for mw in made.curve.mw[[0, -1]]:
            awards = dispatch(feeder, offers, mw, 20, rules).awards
            assert sum(a.injection_mw for a in awards) == pytest.approx(mw + 1.769, abs=1e-6)


def tapped_feeder(folder, vreg):
    """A heavy load behind a transformer, whose reactive loss the lossless model leaves out."""
    (master := folder / "tapped.dss").write_text(
        "New Circuit.c basekv=69 pu=1.02 bus1=grid mvasc3=2000 mvasc1=2000\n"
        "New Transformer.t windings=2 buses=[grid bar] conns=[delta wye] kvs=[69 13.2]"
        " kvas=[15000 15000] xhl=15 %loadloss=0.6\n"
        f"New RegControl.r transformer=t winding=2 vreg={vreg} band=1 ptratio=63.5\n"
        "New Line.l bus1=bar bus2=mill r1=0.2 x1=0.4 r0=0.5 x0=1.1 length=1 units=km\n"
        "New Load.m bus1=mill kv=13.2 kw=12000 pf=0.96\n"
        "Set VoltageBases=[69 13.2]\nCalcVoltageBases\nSolve\n"
    )
    return read_feeder(master)


def test_a_limit_broken_only_in_the_lossless_model_keeps_its_true_room(tmp_path):
    feeder, offers = tapped_feeder(tmp_path, 125), [offer("gen", "mill", 1, 30)]
    assert len(bid(feeder, offers, FeederRules(moves_false_limits=False)).curve.mw) == 1
    made = bid(feeder, offers)
    assert made.curve.mw == pytest.approx([-12, -11]) and not made.relaxed_limits
    assert dispatch(feeder, offers, -11, 40).ac_check.passed

    reactive = [offer("gen", "mill", 5, 30, tan_phi=1)]
    most = dispatch(feeder, reactive, bid(feeder, reactive).curve.mw[-1], 40)
    assert most.ac_check.highest_voltage_pu == pytest.approx(1.05, abs=3e-3)


def test_a_limit_that_is_truly_broken_does_not_move(tmp_path):
    made = bid(tapped_feeder(tmp_path, 127.5), [offer("gen", "mill", 1, 30)])
    assert len(made.curve.mw) == 1
    assert {limit.limit for limit in made.relaxed_limits} == {1.05}
