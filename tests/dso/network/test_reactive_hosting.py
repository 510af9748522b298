"""How much more solar a public feeder takes with offers of Mvar. The manual quotes the figures."""

from dataclasses import replace

import numpy as np
import pytest

from gridseam_dso import Block, FeederRules, Offer, bid, dispatch, read_feeder
from tests.dso.network.replay import MODELS, read_once
from tests.dso.network.test_ac_dispatch import excesses, replayed

pytestmark = pytest.mark.long
AC = FeederRules(0.95, 1.05, model="ac")
MVAR_PER_MW = np.tan(np.arccos(0.9))


def hosted(feeder, solar_mw, mvar_per_mw, rules=AC):
    """Equal plants wherever there is load, and their dispatch at an LMP of 30."""
    ports, loaded = feeder.ports, np.flatnonzero(feeder.firm_load.real > 0)
    plant = Block(solar_mw / len(loaded), 0)
    terms = {"max_mvar": mvar_per_mw * plant.mw, "mvar_price": 2}
    offers = [
        Offer(f"solar {at}", "renewable", ports.nodes[at], (plant,), ports.phases[at], **terms)
        for at in loaded
    ]
    curve = bid(feeder, offers, rules).curve
    export_mw = curve.mw[np.argmax(30 * curve.mw - curve.cost)]
    return offers, dispatch(feeder, offers, export_mw, 30, rules)


def figures(result):
    solar_mw, mvar = np.sum([(a.mw, abs(a.mvar)) for a in result.awards], axis=0)
    return solar_mw, mvar, result.ac_check.losses_mw, result.export_mw


@pytest.mark.parametrize(
    ("mvar_per_mw", "quoted"),
    [(0, (9.02, 0, 0.26, 7.64)), (MVAR_PER_MW, (13.21, 5.33, 1.67, 10.42))],
)
def test_the_33_node_feeder_as_pandapower_confirms_it(public_models, mvar_per_mw, quoted):
    import pandapower
    from pandapower.networks import case33bw

    feeder = read_feeder(public_models / "case33bw.m").with_load(0.3, [])
    offers, result = hosted(feeder, 16, mvar_per_mw)
    net = case33bw()
    net.load["scaling"] = 0.3
    for offer, award in zip(offers, result.awards, strict=True):
        pandapower.create_sgen(net, int(offer.node) - 1, award.mw, award.mvar)
    pandapower.runpp(net, numba=False)
    assert net.res_bus.vm_pu.max() == pytest.approx(1.05, abs=1e-4)
    assert -net.res_ext_grid.p_mw.sum() == pytest.approx(result.export_mw, abs=1e-3)
    assert figures(result) == pytest.approx(quoted, rel=0.03, abs=0.01)


@pytest.mark.parametrize(("mvar_per_mw", "quoted_mw"), [(0, 1.45), (MVAR_PER_MW, 6.68)])
def test_ieee_123_with_its_taps_held_as_opendss_confirms_it(public_models, mvar_per_mw, quoted_mw):
    master = public_models / MODELS["ieee123"]
    feeder = read_once(master)
    offers, result = hosted(feeder, 6.98, mvar_per_mw)
    replay = replayed(master, feeder, offers, result)
    voltage, current = excesses(feeder, result, replay)
    assert abs(voltage) < 1e-4, "a voltage limit must bind, and hold"
    assert current < 1e-3
    assert replay.export_mw == pytest.approx(result.export_mw, abs=3e-3)
    assert figures(result)[0] == pytest.approx(quoted_mw, rel=0.03)


def test_the_live_regulators_of_ieee_123_make_that_room_by_themselves(public_models):
    feeder = read_once(public_models / MODELS["ieee123"])
    _, result = hosted(feeder, 6.98, 0, replace(AC, controls="live"))
    assert figures(result)[0] == pytest.approx(6.98, rel=0.01)
