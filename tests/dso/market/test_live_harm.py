"""Readings under live controls, held against OpenDSS."""

from dataclasses import replace

import pytest
from pytest import approx
from scipy.optimize import brentq

from gridseam_dso import FeederRules
from gridseam_dso.market.settlement.deviations import Metered
from gridseam_dso.market.settlement.harm import find_harm
from tests.dso.market.test_live import LIVE, REGULATED
from tests.dso.network.replay import Replay, read_once


@pytest.fixture(scope="module")
def master(tmp_path_factory):
    path = tmp_path_factory.mktemp("regulated") / "Master.dss"
    path.write_text(REGULATED)
    return path


def farm_pu(master, engine_mw, pump_mw):
    replay = Replay(master)
    for phase in "abc":
        replay.inject("mill", phase, complex(engine_mw / 3))
        replay.inject("farm", phase, complex(-pump_mw / 3))
    return replay.solved(live=True).voltage_pu("farm", "a")


def meters(engine_mw, pump_mw):
    """The engine follows its award, which taps the regulator down. The pump had none."""
    return [
        Metered("engine", "acme", "mill", "", 0.0, 30.0, engine_mw, engine_mw),
        Metered("pump", "acme", "farm", "", 0.0, 30.0, 0.0, -pump_mw),
    ]


def test_harm_is_what_lies_past_the_limit_once_the_taps_have_moved(master):
    fits_mw = brentq(lambda mw: farm_pu(master, 3, mw) - 0.95, 0.2, 0.3, xtol=1e-4)
    harm, broken = find_harm(read_once(master), LIVE, meters(3, 0.3), {}, {})
    assert {name: each.mw for name, each in harm.items()} == approx(
        {"pump": 0.3 - fits_mw}, abs=2e-3
    )
    assert broken == [f"voltage at farm.{phase}" for phase in "abc"]


def test_what_the_awards_did_to_the_taps_is_no_harm(master):
    assert farm_pu(master, 4, 0) < 0.95
    assert find_harm(read_once(master), LIVE, meters(4, 0), {}, {}) == ({}, [])


def test_taps_stand_still_if_they_are_held_or_were_not_stored(master):
    feeder, read = read_once(master), meters(3, 0.3)
    assert find_harm(feeder, FeederRules(model="ac"), read, {}, {}) == ({}, [])
    assert find_harm(replace(feeder, script=b""), LIVE, read, {}, {}) == ({}, [])
