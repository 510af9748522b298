"""How much more solar a public feeder takes with offers of Mvar. The manual quotes the figures."""

import numpy as np
import pytest

from gridseam_dso import Block, Offer, bid, dispatch
from tests.dso.network.replay import MODELS, read_once
from tests.dso.network.test_ac_dispatch import AC, excesses, replayed


@pytest.mark.long
def test_inverters_let_more_solar_through_ieee_123_and_opendss_confirms_it(public_models):
    master = public_models / MODELS["ieee123"]
    feeder = read_once(master)
    ports, load = feeder.ports, feeder.firm_load.real
    loaded = np.flatnonzero(load > 0)
    roof = Block(2 * load.sum() / len(loaded), 0)
    found = []
    for mvar_per_mw in 0, np.tan(np.arccos(0.9)):
        terms = {"max_mvar": mvar_per_mw * roof.mw, "mvar_price": 2}
        offers = [
            Offer(f"roof {at}", "renewable", ports.nodes[at], (roof,), ports.phases[at], **terms)
            for at in loaded
        ]
        curve = bid(feeder, offers, AC).curve
        export_mw = curve.mw[np.argmax(30 * curve.mw - curve.cost)]
        result = dispatch(feeder, offers, export_mw, 30, AC)
        replay = replayed(master, feeder, offers, result)
        voltage, current = excesses(feeder, result, replay)
        assert abs(voltage) < 1e-4, "a voltage limit must bind, and hold"
        assert current < 1e-3
        assert replay.export_mw == pytest.approx(export_mw, abs=1e-3 * load.sum())
        solar_mw, mvar = np.sum([(a.mw, abs(a.mvar)) for a in result.awards], axis=0)
        found.append((solar_mw, mvar, result.ac_check.losses_mw, export_mw))
    quoted = [(1.45, 0, 0.07, -2.15), (6.68, 2.39, 0.14, 2.99)]
    assert np.array(found) == pytest.approx(np.array(quoted), rel=0.03, abs=0.01)
