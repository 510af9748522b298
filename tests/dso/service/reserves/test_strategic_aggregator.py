"""The same aggregator offers reserves that it may not have, and answers calls as it likes."""

import random
from decimal import Decimal

import pytest

from tests.dso.operation.test_strategic_aggregator import PRICES
from tests.dso.service.markets import feeder_file, grid_at, offer, resource
from tests.iso.api.markets import HOUR, NOON
from tests.shared.service.hosting import eventually

RATING, LOAD, LMP = 1.0, 0.4, 40
CENTS = Decimal("0.06")


def any_resources(rng):
    """Behind one line, and some split into many. Each may claim far more reserve than it has."""
    for nth in range(rng.randint(2, 3)):
        kind, count = rng.choice(["generator", "demand"]), rng.choice([1, 1, 5])
        mw, price = rng.choice([0.002, 0.6, 5]) / count, rng.choice(PRICES)
        terms = {f"{way}_mw": rng.choice([mw / 2, 100]) for way in ("up", "down")}
        terms |= {f"{way}_price": nth and rng.choice([0, 3, 9999]) for way in ("up", "down")}
        for name in (f"r{nth}.{part}" for part in range(count)):
            yield resource(name, "2", kind), offer(name, (mw, price), **terms)


def called(dso, hour, product, share):
    start = NOON + hour * HOUR
    dso.iso.operator.call_reserve(start, product, share)
    return {c.resource: c for c in eventually(lambda: list(dso.acme.calls(start, start + HOUR)))}


@pytest.mark.long
@pytest.mark.parametrize("seed", range(5))
def test_no_call_breaks_a_limit_and_reserve_that_is_not_delivered_earns_nothing(start, seed):
    rng, dso = random.Random(seed), start.linked(grid_at(LMP))
    dso.with_paper_feeder(feeder_file(LOAD, RATING))
    resources, offers = zip(*any_resources(rng), strict=True)
    dso.operator.register_resources(resources)
    dso.acme.post_offers(offers)
    for way in "up", "down":
        dso.iso.operator.require_reserve(way, way, 100, shortage_price=rng.choice([8, 900]))
    dso.trade(0)
    awards = dso.trade(1).values()
    for way, sign in ("up", 1), ("down", -1):
        worst = sum(a.injection_mw + sign * getattr(a, f"{way}_mw") for a in awards)
        assert abs(worst - LOAD) <= RATING + 1e-6

    def paid(name, *kinds):
        lines = dso.lines("acme")
        return sum(Decimal(x) for kind, subject, x in lines if kind in kinds and subject == name)

    def read(share):
        meters = {a.resource: a.injection_mw + share * a.called_mw for a in calls_of.values()}
        at = {"interval": NOON + HOUR}
        dso.operator.post_readings(
            [at | {"resource": r, "mw": round(x, 12)} for r, x in meters.items()]
        )

    product = max("up", "down", key=lambda way: sum(getattr(a, f"{way}_mw") for a in awards))
    names = called(dso, 1, product, rng.choice([0.02, 0.5, 1]))
    calls_of = {a.resource: a for a in dso.acme.awards(NOON + HOUR) if a.resource in names}
    holders = [name for name, award in calls_of.items() if abs(award.called_mw) > 1e-9]
    owed = {name: paid(name, "make_whole") for name in holders}
    assert holders
    read(0)
    for name in holders:
        assert paid(name, "reserve", "forfeit") <= 0
        assert paid(name, "called", "deviation", "correction") <= CENTS
        assert paid(name, "make_whole") <= owed[name] + CENTS
    read(1)
    for name in holders:
        assert abs(paid(name, "forfeit", "deviation", "correction")) <= CENTS
        assert abs(paid(name, "make_whole") - owed[name]) <= CENTS
    dso.assert_books_agree()
    assert dso.operator.replay(NOON + HOUR).matches
