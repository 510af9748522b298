"""An aggregator that offers anything, splits its resources and delivers anything."""

import random

import numpy as np
import pytest
from pytest import approx

from gridseam.money import total
from gridseam_dso.network.loads import NodeLoad
from tests.dso.market.settling import Traded, offered
from tests.dso.network.radial import Line, radial_feeder

RATINGS = np.array([3.0, 2.0, 1.0])
NODES = ["n1", "n2", "n3"]
PRICES = [-1000, -50, 0, 20, 41, 300, 5000, 9999]
NEAR = 1e-3
"""Dollars: a millionth of a MW, at the prices that an aggregator can set."""


def chain(loads):
    """Three lines in a row, so short that only their ratings bind."""
    ends = zip(["n0", *NODES], NODES, RATINGS, strict=False)
    lines = [Line(start, end, 0.001, rating_mva=rating) for start, end, rating in ends]
    return radial_feeder(lines, [NodeLoad(n, "", mw) for n, mw in zip(NODES, loads, strict=True)])


def flows(loads, meters):
    """MW towards the grid on each line: all that is injected beyond it."""
    net = [sum(mw for node, mw in meters if node == each) for each in NODES] - np.array(loads)
    return net[::-1].cumsum()[::-1]


def any_offer(rng, name, aggregator):
    kind = rng.choice(["generator", "demand", "renewable", "storage"])
    mw, price = rng.choice([0.002, 0.3, 1, 5]), rng.choice(PRICES)
    forced = {
        "generator": {"min_injection_mw": mw * rng.random()},
        "demand": {"max_injection_mw": -mw * rng.random()},
        "renewable": {"blocks": [{"mw": mw}]},
        "storage": {"charge_blocks": [{"mw": mw, "price": min(price, rng.choice(PRICES))}]},
    }
    more = forced[kind] if rng.random() < 0.5 else {}
    return offered(name, mw, price, kind, aggregator, rng.choice(NODES), **more)


def pieces(offer, count):
    """The same resource, registered as many."""
    part = dict(offer)
    for name in {"blocks", "charge_blocks"} & offer.keys():
        part[name] = [block | {"mw": block["mw"] / count} for block in offer[name]]
    for name in {"min_injection_mw", "max_injection_mw"} & offer.keys():
        part[name] /= count
    return [part | {"resource": f"{offer['resource']}.{nth}"} for nth in range(count)]


def play(seed):
    rng = random.Random(seed)
    loads, lmp = [rng.uniform(0, 0.9) for _ in NODES], rng.choice([-30, 5, 40, 40, 900])
    own = [any_offer(rng, f"own{nth}", "acme") for nth in range(rng.randint(1, 4))]
    offers = [part for offer in own for part in pieces(offer, rng.choice([1, 1, 7]))]
    offers += [any_offer(rng, f"other{nth}", "rival") for nth in range(rng.randint(0, 2))]
    traded = Traded(chain(loads), offers, lmp, {"max_segments": rng.choice([None, 1])})
    awards = traded.awards.values()

    assert not traded.dispatch.relaxed_limits
    assert all(abs(flows(loads, [(a.node, a.mw) for a in awards])) <= RATINGS + 1e-6)

    owed = traded.paid("acme", "make_whole")
    mine = [award for award in awards if award.aggregator == "acme"]
    for _ in range(3):
        moved = rng.sample(mine, rng.choice([1, rng.randint(1, len(mine))]))
        moves = {a.resource: rng.choice([-a.mw, a.mw / 40, 9e-4, rng.gauss(0, 3)]) for a in moved}
        traded.read(**{a.resource: a.mw + moves.get(a.resource, 0) for a in mine})
        assert total(traded.entries) == 0
        assert -NEAR <= traded.paid("acme", "make_whole") <= owed + NEAR
        assert traded.paid("rival", "deviation", "correction") == 0
        earned = traded.paid("acme", "deviation", "correction")

        # Only within the band can a deviation gain on the LMP, however many resources share it.
        gains = [max(0, np.sign(moves[a.resource]) * (a.price - lmp)) for a in moved]
        in_band = sum(0.03 * abs(a.mw) * gain for a, gain in zip(moved, gains, strict=True))
        assert earned <= lmp * sum(moves.values()) + in_band + 0.001 * max(gains) + NEAR

        # Of the MW that push a line past its rating, only those that fit may be paid.
        after = flows(loads, [(a.node, a.mw + moves.get(a.resource, 0)) for a in awards])
        excess = abs(after) - RATINGS
        assert bool(traded.harm) == (excess.max() > 1e-5) or abs(excess.max()) <= 1e-5
        for branch in np.flatnonzero(excess > 1e-5):
            way = np.sign(after[branch])
            pushing = [a for a in moved if a.node in NODES[branch:] and moves[a.resource] * way > 0]
            pushed = sum(abs(moves[a.resource]) for a in pushing)
            best = max(0, *(way * a.price for a in pushing))
            names = {a.resource for a in pushing}
            lines = [e for e in traded.entries if e.kind in ("deviation", "correction")]
            paid = float(total(e for e in lines if e.subject in names))
            assert paid <= best * (pushed - excess[branch]) + NEAR

    traded.read(**{award.resource: award.mw for award in mine})
    assert traded.paid("acme", "deviation", "correction") == 0
    assert traded.paid("acme", "make_whole") == approx(owed, abs=NEAR)


@pytest.mark.parametrize("seed", range(40))
def test_no_deviation_beats_the_lmp_or_gains_from_harm_and_no_offer_lifts_a_limit(seed):
    play(seed)


@pytest.mark.long
def test_the_same_over_many_more_seeds():
    for seed in range(40, 1500):
        play(seed)
