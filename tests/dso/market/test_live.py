"""Live controls, held against OpenDSS run on the user's own files."""

from collections import deque
from dataclasses import replace
from datetime import UTC, datetime
from types import SimpleNamespace

import numpy as np
import pytest
from pytest import approx

from gridseam.errors import InputError
from gridseam.files.prices import Prices
from gridseam_dso import Block, FeederRules, NodeLoad, Offer, bid, dispatch, read_feeder, study
from gridseam_dso.network.readers.opendss import child
from tests.dso.network.replay import MODELS, read_once
from tests.dso.network.test_ac_dispatch import AC, excesses, replayed, seeded_offers

LIVE = FeederRules(model="ac", controls="live")
REGULATED = """
New Circuit.town basekv=12.47 bus1=source MVAsc3=2000 MVAsc1=2100
New Transformer.reg buses=[source head] kVs=[12.47 12.47] kVAs=[20000 20000] XHL=0.01
New RegControl.reg transformer=reg winding=2 vreg=120 band=2 ptratio=60 ctprim=200 R=6 X=4
New Line.spare bus1=head bus2=mill r1=1 x1=1 length=1 enabled=no
New Line.trunk bus1=head bus2=mill r1=0.5 x1=0.8 r0=0.9 x0=1.6 length=1 normamps=280
New Line.spur bus1=head bus2=farm r1=5 x1=6 r0=8 x0=12 length=1
New Load.mill bus1=mill kV=12.47 kW=2000 kvar=500 model=5
New Load.farm bus1=farm kV=12.47 kW=1400 kvar=400 vminpu=0.8
New Capacitor.bank bus1=farm kV=12.47 kvar=60 states=[0]
New CapControl.bank capacitor=bank element=Line.trunk type=current ctratio=1
~ ONsetting=115 OFFsetting=1
Set VoltageBases=[12.47]
CalcVoltageBases
Solve
"""
"""Output at the mill makes the regulator's line-drop compensation tap down, and the farm sags."""
OFFERS = [
    Offer("engine", "generator", "mill", (Block(2, 20), Block(2, 30))),
    Offer("digester", "generator", "farm", (Block(0.3, 45),)),
    Offer("kiln", "demand", "mill", (Block(2.5, 12),)),
]


@pytest.fixture(scope="module")
def master(tmp_path_factory):
    path = tmp_path_factory.mktemp("regulated") / "Master.dss"
    path.write_text(REGULATED)
    return path


def confirm_along_the_bid(master, feeder, offers, shares, commands=(), moves=True):
    """The share of the held bid's width that the live one has."""
    curve, load = bid(feeder, offers, LIVE).curve, feeder.firm_load.real.sum()
    moved = set()
    for award_mw in curve.mw[0] + np.ptp(curve.mw) * np.array(shares):
        result = dispatch(feeder, offers, award_mw, 30.0, LIVE)
        replay = replayed(master, feeder, offers, result, live=True, commands=commands)
        voltage, current = excesses(feeder, result, replay)
        assert voltage < 5e-4
        assert current < 1e-3
        assert replay.export_mw == approx(award_mw, abs=3e-3 * load)
        assert result.cost <= curve.at(award_mw) + 1e-4
        assert result.ac_check.passed
        assert result.ac_check.export_mw == approx(replay.export_mw, abs=1e-4 * load)
        moved |= result.ac_check.live.steps.keys()
    assert moved or not moves, "the offers must be large enough to move a control"
    return np.ptp(curve.mw) / np.ptp(bid(feeder, offers, AC).curve.mw)


def test_every_award_keeps_the_limits_once_the_controls_have_moved(master):
    assert confirm_along_the_bid(master, read_once(master), OFFERS, [0, 0.31, 0.83, 1]) > 0.6


@pytest.mark.long
def test_so_it_does_at_another_load(master):
    feeder = read_once(master).with_load(0.8, [NodeLoad("farm", "", 1.0, 0.3)])
    commands = ["Load.mill.kW=1600 kvar=400", "Load.farm.kW=1000 kvar=300"]
    assert confirm_along_the_bid(master, feeder, OFFERS, np.linspace(0, 1, 25), commands) > 0.6


@pytest.mark.long
@pytest.mark.parametrize(
    "name", ["ieee13", "ieee34", "ieee37", "ieee123", "iowa240", "ckt5", "ieee8500"]
)
def test_and_on_each_public_model_that_has_controls(public_models, name):
    master = public_models / MODELS[name]
    feeder = read_once(master)
    offers = seeded_offers(feeder, seed=3, scale=4 if name == "iowa240" else 1)
    # On ckt5 these offers switch no capacitor, even at four times their size.
    share = confirm_along_the_bid(
        master, feeder, offers, np.linspace(0, 1, 7), moves=name != "ckt5"
    )
    print(f"{name} keeps {share:.0%} of its range")
    assert share > 0.6


@pytest.mark.parametrize("model", ["lossless", "ac"])
def test_a_check_with_the_controls_held_says_what_they_would_do(master, model):
    feeder, offers = read_once(master), [Offer("engine", "generator", "mill", (Block(6, 20),))]
    result = dispatch(feeder, offers, 1.3, 30.0, FeederRules(model=model))
    replay, live = replayed(master, feeder, offers, result, live=True), result.ac_check.live
    before = replayed(master, feeder, offers, result).dss.RegControls.TapNumber()
    assert result.ac_check.passed
    assert not live.passed
    assert live.steps["RegControl.reg"] == replay.dss.RegControls.TapNumber() - before < 0
    assert live.steps["Capacitor.bank"] == 1
    assert live.lowest_voltage_pu == approx(replay.voltage_pu("farm", "a"), abs=1e-5)
    assert live.export_mw == approx(replay.export_mw, abs=1e-4)
    assert "The check then fails on voltage at farm." in str(result.ac_check)


def test_under_lossless_live_controls_change_the_check_and_not_the_dispatch(master):
    offers = [Offer("engine", "generator", "mill", (Block(6, 20),))]
    held, live = (
        dispatch(read_once(master), offers, 1.3, 30.0, FeederRules(controls=controls))
        for controls in ("held", "live")
    )
    assert live.awards == held.awards
    assert (held.ac_check.passed, live.ac_check.passed) == (True, False)


def test_a_study_keeps_the_limits_once_the_controls_have_moved(master):
    feeder, prices = (
        read_once(master),
        Prices((datetime(2030, 1, 1, tzinfo=UTC),), *np.c_[[1, 40.0]]),
    )
    found = study(feeder, OFFERS, prices, rules=LIVE)
    awards = [SimpleNamespace(injection_mw=mw, mvar=0.0) for mw in found.injection_mw[0]]
    replay = replayed(master, feeder, OFFERS, SimpleNamespace(awards=awards), live=True)
    assert replay.voltage_pu("farm", "a") > 0.95 - 5e-4
    assert replay.export_mw == approx(found.export_mw[0], abs=1e-3)
    assert awards[0].injection_mw > 2


def test_a_feeder_stored_without_its_controls_says_so_and_trades_as_held(master):
    feeder = replace(read_once(master), script=b"")
    result = dispatch(feeder, OFFERS, -2.0, 25.0, LIVE)
    assert result.awards == dispatch(feeder, OFFERS, -2.0, 25.0, AC).awards
    assert (result.ac_check.controls, result.ac_check.live.state) == ("held", "unknown")
    assert "stored without its controls" in str(result.ac_check)


def test_controls_that_the_script_locks_stay_locked(tmp_path):
    (tmp_path / "Master.dss").write_text(f"{REGULATED}Set ControlMode=Off\n")
    assert dispatch(read_feeder(tmp_path), OFFERS, 0.5, 25.0, LIVE).ac_check.live.state == "none"


def test_an_engine_that_was_stopped_between_checks_is_started_again(master):
    first = dispatch(read_once(master), OFFERS, 0.5, 25.0).ac_check
    engine = child._waiting[-1]._child
    engine.kill()
    engine.wait()
    assert dispatch(read_once(master), OFFERS, 0.5, 25.0).ac_check == first


@pytest.mark.long
def test_without_fork_every_dispatch_still_starts_from_firm_load(master, tmp_path, monkeypatch):
    def checks():
        return [dispatch(read_once(master), OFFERS, mw, 25.0).ac_check for mw in (0.5, -2.5)]

    forked = checks()
    (tmp_path / "sitecustomize.py").write_text("import os\ndel os.fork\n")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    monkeypatch.setattr(child, "_idle", deque())
    monkeypatch.setattr(child, "_waiting", deque())
    assert checks() == forked
    child._waiting.pop().end()


def test_controls_are_held_or_live():
    with pytest.raises(InputError, match="must be held or live, not 'on'"):
        FeederRules(controls="on")
