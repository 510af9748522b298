from itertools import product

import numpy as np
import pytest
from pytest import approx

import gridseam_dso
from gridseam_dso import Block, FeederRules, Offer
from gridseam_dso.market.resources.blocks import Blocks
from gridseam_dso.network.physics import powerflow
from gridseam_dso.studies.days import Days
from gridseam_dso.studies.fixed_limits import fixed_limits
from gridseam_dso.studies.series import Series
from gridseam_dso.studies.solving import DaySolver
from tests.conftest import ROOT
from tests.dso.studies.line import CASE, offer, prices_of


def limits_of(feeder, offers, scales, **rules):
    prices, rules = prices_of([30] * len(scales)), FeederRules(**rules)
    days = Days(feeder, offers, prices, Series(prices.starts, np.array(scales, float)))
    return fixed_limits(days, DaySolver(offers, rules), rules)


@pytest.mark.parametrize(("model", "mw"), [("lossless", (1.025, 0.975)), ("ac", (1.05, 0.95))])
def test_voltage_sets_the_limits_that_ohms_law_gives(tmp_path, model, mw):
    """P = (V^2 - 1) / 2r without losses, and V (V - 1) / r with them."""
    (tmp_path / "line.m").write_text(CASE.format(load=0, r=0.05, rating=0))
    offers = [offer("engine", "generator", 3, 0), offer("pump", "demand", 3, 99)]
    found = limits_of(gridseam_dso.read_feeder(tmp_path / "line.m"), offers, [1], model=model)
    assert (found.export_mw[0], found.import_mw[1]) == approx(mw, rel=2e-4)


def test_on_an_unbalanced_feeder_every_corner_is_safe_and_no_limit_can_rise():
    feeder = gridseam_dso.read_feeder(ROOT / "examples/feeder/Master.dss")
    places = [("generator", "quarry", "a"), ("generator", "farm", "c"), ("demand", "quarry", "b")]
    offers = [Offer(n + p, k, n, (Block(3, 10),), p) for k, n, p in places]
    found = limits_of(feeder, offers, [0.3, 0.6, 1], model="ac")
    blocks = Blocks.of(feeder, offers)

    def is_safe(limits):
        for scale, on in product([0.3, 1], product([0, 1], repeat=3)):
            injections = blocks.injections((limits * on)[blocks.offer])
            flow = powerflow.solve(feeder.with_load(scale), blocks.ports, injections)
            swing = abs(flow.voltages_pu[feeder.ports.listed] - 1).max()
            if swing > 0.05 + 1e-6 or np.nanmax(flow.loadings) > 1 + 1e-6:
                return False
        return True

    limits = found.export_mw - found.import_mw
    assert is_safe(limits)
    assert not any(is_safe(limits * (1 + 0.005 * one)) for one in np.eye(3))
