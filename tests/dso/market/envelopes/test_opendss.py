"""Envelopes under `ac`, in OpenDSS. Run with `-s`, this prints the manual's figures."""

from types import SimpleNamespace

import numpy as np
import pytest

from gridseam_dso import Block, FeederRules, Offer, bid, dispatch, envelopes
from gridseam_dso.market.resources.blocks import Blocks
from gridseam_dso.market.solvers.fair_shares import fair_shares
from gridseam_dso.market.solvers.iterate import Point
from tests.conftest import ROOT
from tests.dso.network.corners import Meters
from tests.dso.network.replay import MODELS, read_once
from tests.dso.network.test_ac_dispatch import excesses, replayed, seeded_offers

CASES = {  # The MW of a typical customer, and the voltage band.
    "ieee123": (0.1, 0.95, 1.06),
    "european-lv": (0.005, 0.94, 1.1),
    "csiro": (0.01, 0.92, 1.02),
    "four-wire": (0.005, 0.92, 1.05),
}


def customers(feeder, mw, most=60):
    """Where there is load: solar, and for every other customer a battery. Some take Mvar."""
    random, ports = np.random.default_rng(0), feeder.ports
    loaded = np.flatnonzero(ports.listed & (feeder.firm_load.real > 0))
    offers = []
    for number, port in enumerate(random.permutation(loaded)[:most]):
        size, price = mw * random.uniform(0.4, 1.6), random.uniform(10, 50)
        charges = (Block(size, price - 10),) * (number % 2)
        kind, place = "storage" if charges else "renewable", ports.nodes[port]
        terms = (Block(size, price),), ports.phases[port], -0.33 * (number % 3 == 0), charges
        offers.append(Offer(f"r{number}", kind, place, *terms))
    return offers


def ends(rows):
    return np.array([(row.min_injection_mw, row.max_injection_mw) for row in rows]).T


def all_at_once(feeder, offers, rules):
    """Fair envelopes that are tested only with everyone exporting, and with everyone importing."""
    blocks = Blocks.of(feeder, offers)
    idle, first = Point.idle(feeder, rules, blocks), np.unique(blocks.offer, return_index=True)[1]
    found = []
    for way, bound in (-1, blocks.lower), (1, blocks.upper):
        sizes, shares = abs(blocks.totals(bound)[0]), np.zeros(len(offers))
        for _ in range(12):
            point = idle.towards(np.bincount(first, way * shares, len(blocks.price)))
            problem = point.problem
            rows = (problem.quantities(np.eye(len(blocks.price))[:, first]).T - problem.base).T
            uses = np.vstack([way * rows, -way * rows])
            # What helps is counted on, at its last size.
            room = np.append(problem.upper - problem.base, problem.base - problem.lower)
            room -= uses.clip(max=0) @ shares
            tight = np.argsort(-(uses.clip(min=0) @ sizes) / room)[:300]
            shares = (shares + fair_shares(uses[tight].clip(min=0), room[tight], sizes)) / 2
        found.append(way * shares)
    return found


def one_limit_for_all(meters, offers, imports):
    """The exports under the largest common limit that is safe beside these imports."""
    sizes = np.array([offer.blocks[0].mw for offer in offers])
    low, high = 0.0, sizes.max()
    for _ in range(8):
        limit = (low + high) / 2
        voltage, current = meters.worst(imports, sizes.clip(max=limit), draws=0)
        low, high = (limit, high) if voltage <= 5e-5 and current <= 5e-4 else (low, limit)
    return sizes.clip(max=high)


@pytest.mark.long
@pytest.mark.parametrize("name", CASES)
def test_every_corner_keeps_the_limits_where_simpler_envelopes_do_not(public_models, name):
    master, (mw, vmin, vmax) = public_models / MODELS[name], CASES[name]
    feeder, rules = read_once(master), FeederRules(vmin, vmax, model="ac")
    offers = customers(feeder, mw)
    found = envelopes(feeder, offers, rules)
    meters, (low, high) = Meters(master, feeder, offers, rules), ends(found.envelopes)
    voltage, current = meters.worst(low, high)
    assert not found.relaxed_limits
    assert voltage <= 5e-4 and current <= 5e-3
    assert voltage > -5e-4 or current > -5e-3, "no limit binds"

    simple = all_at_once(feeder, offers, rules)
    assert max(meters.excess(end).max() for end in simple) <= 5e-4
    broken = meters.worst(*simple)
    gain = high.sum() / one_limit_for_all(meters, offers, low).sum() - 1
    print(
        f"{name}: {len(offers)} customers, ours {voltage:.1e} pu and {current:+.2%}, all at once "
        f"{broken[0]:.4f} pu and {broken[1]:+.1%}, {gain:+.0%} beside one limit for all"
    )
    assert broken[0] > 5e-4 or broken[1] > 5e-3


@pytest.mark.parametrize("name", ["example", pytest.param("ieee123", marks=pytest.mark.long)])
def test_the_envelopes_of_awards_hold_too(request, name):
    if name == "example":
        master, (mw, vmin, vmax) = ROOT / "examples/feeder/Master.dss", (2, 0.95, 1.05)
    else:
        master = request.getfixturevalue("public_models") / MODELS[name]
        mw, vmin, vmax = CASES[name]
    feeder, rules = read_once(master), FeederRules(vmin, vmax, model="ac", envelopes=True)
    offers = customers(feeder, mw)
    meters, curve = Meters(master, feeder, offers, rules), bid(feeder, offers, rules).curve
    for share in 0.6, 0.95:
        awards = dispatch(feeder, offers, curve.mw[0] + share * np.ptp(curve.mw), 30, rules).awards
        (low, high), awarded = ends(awards), [award.injection_mw for award in awards]
        assert (low <= awarded).all() and (awarded <= high).all()
        assert share > 0.9 or (low < high).any()
        voltage, current = meters.worst(low, high)
        assert voltage <= 5e-4 and current <= 5e-3
        assert voltage > -5e-4 or current > -5e-3, "no limit binds"


@pytest.mark.long
@pytest.mark.parametrize("name", ["ieee13", "ieee34"])
def test_with_live_controls_they_hold_once_the_taps_have_moved(public_models, name):
    feeder = read_once(master := public_models / MODELS[name])
    offers, random = seeded_offers(feeder, 0, 6, 0.3), np.random.default_rng(1)
    found = envelopes(feeder, offers, FeederRules(model="ac", controls="live"))
    low, high = ends(found.envelopes)
    assert (high - low).sum() > 0
    for _ in range(20):
        mw = np.where(random.random(len(low)) < 0.5, low, high)
        result = SimpleNamespace(
            awards=[SimpleNamespace(injection_mw=each, mvar=0) for each in mw],
            relaxed_limits=found.relaxed_limits,
        )
        voltage, current = excesses(feeder, result, replayed(master, feeder, offers, result, True))
        assert voltage <= 5e-4 and current <= 5e-3
