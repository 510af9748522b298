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


def chain(loads, ohms=0.001):
    """Three lines in a row, by default so short that only their ratings bind."""
    ends = zip(["n0", *NODES], NODES, RATINGS, strict=False)
    lines = [Line(start, end, ohms, rating_mva=rating) for start, end, rating in ends]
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


def play_with_mvar(seed):
    """Alone on a feeder whose voltages bind, it may break a limit and sell the cure."""
    rng = random.Random(seed)
    loads, lmp = [rng.uniform(0, 0.25) for _ in NODES], rng.choice([-30, 5, 40, 900])
    offers = [
        any_offer(rng, f"own{nth}", "acme")
        | {"tan_phi": rng.choice([0, 1.5, -1.5]), "max_mvar": rng.choice([0, 0.002, 0.3, 0.3, 5])}
        | {"mvar_price": rng.choice([0, 3, 300, 9999])}
        for nth in range(rng.randint(1, 4))
    ]
    traded = Traded(chain(loads, 3 + 5j), offers, lmp)
    awards = traded.awards.values()
    assert not traded.dispatch.relaxed_limits
    assert traded.paid() <= lmp * sum(a.mw for a in awards) + NEAR
    booked = traded.paid()

    def read(mw, mvar):
        moved = {a.resource: (a.mw + mw[a], a.awarded_mvar + mvar[a], a.tan_phi) for a in awards}
        traded.read(**{name: complex(p, q + p * tan) for name, (p, q, tan) in moved.items()})
        assert total(traded.entries) == 0
        return traded.paid() - booked

    for _ in range(3):
        mw = {a: rng.choice([0, 0, -a.mw, rng.gauss(0, 1)]) for a in awards}
        mvar = {a: rng.choice([0, -a.awarded_mvar, 9e-4, rng.gauss(0, 1)]) for a in awards}
        earned = read(mw, mvar)
        assert earned <= sum(a.price * mw[a] + a.reactive_price * mvar[a] for a in awards) + NEAR
        bands = sum(
            (0.03 * abs(a.mw) + 0.001) * abs(a.price - lmp)
            + (0.03 * abs(a.awarded_mvar) + 0.001) * abs(a.reactive_price)
            for a in awards
        )
        assert earned <= lmp * sum(mw.values()) + bands + NEAR

    still = dict.fromkeys(awards, 0)
    withheld = read(still, {a: -a.awarded_mvar for a in awards})
    assert withheld <= -traded.paid("acme", "reactive") + NEAR
    assert (read(still, still), traded.harm) == (approx(0, abs=NEAR), None)
    return traded.paid("acme", "reactive")


def test_mvar_earn_nothing_undelivered_nor_by_curing_a_limit_of_ones_own_making():
    assert sum(play_with_mvar(seed) > 1 for seed in range(25)) >= 3


@pytest.mark.parametrize("seed", range(40))
def test_no_deviation_beats_the_lmp_or_gains_from_harm_and_no_offer_lifts_a_limit(seed):
    play(seed)


@pytest.mark.long
def test_the_same_over_many_more_seeds():
    for seed in range(40, 1500):
        play(seed)
        play_with_mvar(seed)
