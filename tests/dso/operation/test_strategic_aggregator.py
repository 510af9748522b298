"""An aggregator that offers anything, splits its resources and delivers anything."""

import random

import numpy as np
import pytest
from pytest import approx

from gridseam.money import total
from gridseam_dso.network.loads import NodeLoad
from tests.dso.market.settling import Traded, line, offered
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


def plain_offer(rng, name, kind, prices, aggregator="acme"):
    """A demand's prices are mirrored about 40, so the lowest always clears first."""
    mw, price = rng.choice([0.3, 1, 2, 5]), rng.choice(prices)
    price = price if kind == "generator" else 80 - price
    return offered(name, mw, price, kind, aggregator, rng.choice(NODES))


def rethought(rng, offers, kinds):
    """What it may do once it holds its day-ahead awards: reprice, withdraw, resize and add."""
    now = []
    for offer in offers:
        [block] = offer["blocks"]
        [other] = plain_offer(rng, "", offer["kind"], [-999, -998, 300])["blocks"]
        moves = [
            block,
            block,
            other,
            block | {"price": other["price"]},
            block | {"mw": other["mw"]},
        ]
        now += [offer | {"blocks": [rng.choice(moves)]}] * (rng.random() < 0.9)
    added = range(rng.choice([0, 1, 2]))
    return now + [plain_offer(rng, f"new{nth}", rng.choice(kinds), [-999, -997]) for nth in added]


def play_two_markets(seed):
    """Load and a rival's offers change, so limits bind that did not. It then moves the price.

    It may end with what the same real-time awards would pay with no position, plus a position's
    worth at wholesale prices. Or it may keep its day-ahead payment, and be paid for each difference
    at a wholesale price or at what it asked a day ahead. Returns whether the rules were needed.
    """
    rng = random.Random(seed)
    lmps = rng.choice([(40, 40), (40, 40), (40, 900), (900, 5), (-30, 40)])
    loads = [[rng.uniform(0, 0.9) for _ in NODES] for _ in lmps]
    kinds = rng.choice([["generator"] * 3 + ["demand"], ["demand"] * 3 + ["generator"]])
    count, asks = rng.randint(1, 4), [-999, 0, 20, 39, 300]
    own = [plain_offer(rng, f"own{nth}", rng.choice(kinds), asks) for nth in range(count)]
    rival = plain_offer(rng, "other", kinds[0], [-1000, -1000, 10], "rival")
    rivals = [[rival] * (rng.random() < chance) for chance in (0.2, 0.8)]
    ahead = Traded(chain(loads[0]), own + rivals[0], lmps[0])
    now = rethought(rng, own, kinds)
    if now == own:
        return False
    real = Traded(chain(loads[1]), now + rivals[1], lmps[1], day_ahead=ahead.as_schedule())
    without = Traded(chain(loads[1]), now + rivals[1], lmps[1])
    assert total(real.entries) == 0

    hedge = honest = textbook = 0.0
    for name in {offer["resource"] for offer in own + now}:
        then, award = ahead.awards.get(name), real.awards.get(name)
        held, mw = then.mw if then else 0.0, award.mw if award else 0.0
        hedge += held * (lmps[0] - lmps[1])
        textbook += (mw - held) * (award.price if award else lmps[1])
        prices = [lmps[1]]
        if then:
            [asked] = (offer["blocks"][0]["price"] for offer in own if offer["resource"] == name)
            prices.append(
                np.clip(asked, then.price - abs(then.price), then.price + abs(then.price))
            )
        honest += max((mw - held) * price for price in prices)
    most = max(without.paid() + hedge, ahead.paid() + honest)
    assert ahead.paid() + real.paid() <= most + NEAR

    # Nor does the meter bring back what was withheld: beyond the LMP, a deviation gains no more
    # than the band would give it with no position, and then only if the position gains nothing.
    booked, mine = real.paid(), [a for a in real.awards.values() if a.aggregator == "acme"]
    moves = {a.resource: rng.choice([-a.mw, -a.mw / 40, a.mw / 40, 9e-4]) for a in mine}
    real.read(**{a.resource: a.mw + moves[a.resource] for a in mine})
    gained = real.paid() - booked - lmps[1] * sum(moves.values())
    is_ahead = ahead.paid() + booked > without.paid() + hedge + NEAR
    bands = sum((0.03 * abs(a.mw) + 0.001) * abs(a.price - lmps[1]) for a in mine)
    assert gained <= (0 if is_ahead else bands) + NEAR
    assert total(real.entries) == 0
    return ahead.paid() + textbook > most + 1


def test_no_day_ahead_position_gains_from_a_real_time_price_of_ones_own_making():
    assert sum(map(play_two_markets, range(25))) >= 2


def two_markets(ahead, now, loads=(0, 0), lmp=40):
    """Behind a line of 2 MW. Gives the real-time hour, and what the day-ahead one paid."""
    first = Traded(line(loads[0]), ahead)
    return Traded(line(loads[1]), now, lmp, day_ahead=first.as_schedule()), first.paid()


SELLER = offered("A", 1.9, 20)
RIVAL = offered("R", 1, -1000, aggregator="rival")


@pytest.mark.parametrize(
    ("now", "paid"),
    [
        # The rival takes 1 MW of the line. A buys 0.9 back at its own 20, and so saves its cost.
        ([SELLER], -18),
        # At -999 the textbook would pay it 899.10 for those. They are a deviation, at the LMP.
        ([offered("A", 1.9, -999)], -36),
        # A's offer stands, and B sets the price: A gives back 1.9 at 20, and B sells 1 at 40.
        ([SELLER, offered("B", 5, -999)], 2),
    ],
    ids=["honest", "repriced", "second resource"],
)
def test_selling_back_at_a_price_of_ones_own_making(now, paid):
    real, ahead = two_markets([SELLER], [*now, RIVAL])
    assert (ahead, real.paid()) == approx((76, paid))


def test_a_hedge_does_not_make_a_low_price_free_for_ones_own_demand():
    """A stays at 1.9 MW and sets -999, at which C would take the 0.9 MW that the rival adds."""
    now = [offered("A", 1.9, -999), offered("C", 0.9, -998, "demand"), offered("B", 1, -999)]
    real, _ = two_markets([SELLER], [*now, RIVAL])
    assert sum(a.mw for a in real.awards.values() if a.aggregator == "acme") == approx(1)
    assert real.paid() <= -0.9 * 20


def test_an_extreme_offer_in_both_markets_at_most_keeps_its_day_ahead_payment():
    """A sham demand buys 1.9 MW at 40. Load then takes 1 MW of the line, and it sets 9,999."""
    sham = offered("C", 1.9, 9999, "demand")
    real, ahead = two_markets([sham], [sham], loads=(0, 1.1))
    assert (ahead, real.paid()) == approx((-76, 80))


@pytest.mark.parametrize("now", [[], [offered("A", 1, 0)]], ids=["withdrawn", "not delivered"])
def test_relief_that_was_sold_a_day_ahead_earns_nothing_undelivered(now):
    """A load of 2.5 MW needs 0.5 from A, at 300. In real time the price there falls to the LMP."""
    now = now or [offered("A", 0, 0)]
    real, ahead = two_markets([offered("A", 1, 300)], now, loads=(2.5, 2.5))
    real.read(A=0)
    assert (ahead, real.paid()) == approx((150, -150))


def test_a_hedged_seller_has_no_band_at_a_price_that_it_made():
    real, _ = two_markets([SELLER], [offered("A", 5, -999)])
    booked = real.paid()
    real.read(A=1.95)
    assert (booked, real.paid() - booked) == approx((0.1 * -999, -0.05 * 40))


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


@pytest.mark.long
def test_two_markets_over_many_more_seeds():
    assert sum(map(play_two_markets, range(25, 500))) >= 25
