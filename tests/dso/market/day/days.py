"""Days to bid, and an ISO that blends their plans with nothing but SciPy's `linprog`."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
from scipy.optimize import linprog

from gridseam_dso import Block, ManagedStorage, Offer
from gridseam_dso.market.day.hours import Hour
from gridseam_dso.studies.solving import available
from tests.dso.market.systems import random_system

FIRST = datetime(2030, 1, 1, tzinfo=UTC)


def battery(name, node, mw, *energy, wear=0.0, charge_mw=None, **more):
    both = {"charge_blocks": (Block(charge_mw or mw, 0.0),), "managed": ManagedStorage(*energy)}
    return Offer(name, "storage", node, (Block(mw, wear),), **both, **more)


def alike(feeder, offers, count, *rules):
    return [Hour(FIRST + timedelta(hours=n), feeder, offers, *rules) for n in range(count)]


def random_day(seed, batteries=3, count=6, style="plain", **rules):
    """Loads and offers differ by the hour, and now and then a resource does not offer."""
    feeder, offers, stated = random_system(seed, style, nodes=8, offers=6)
    random, nodes = np.random.default_rng(seed), [f"n{n}" for n in range(1, 8)]
    offers[:2] = [replace(offer, daily_mwh=random.uniform(0, 2)) for offer in offers[:2]]
    sun = Block(random.uniform(0, 0.5))
    offers += [Offer("sun", "renewable", "n7", (sun,), daily_mwh=count * sun.mw + seed % 2)]
    for n in range(batteries):
        mw, capacity = random.uniform(0.05, 0.6, 2) * [1, 3]
        least = capacity * random.choice([0, 0.2])
        initial = least + (capacity - least) * random.choice([0, 0.3, 0.6, 1])
        energy = capacity, initial, least, *random.choice([1, 0.95, 0.8], 2)
        more = {"wear": random.choice([0.0, 4.0]), "charge_mw": mw * random.choice([0.5, 1])}
        offers.append(battery(f"b{n}", random.choice(nodes), mw, *energy, **more))
    hours = []
    for n in range(count):
        shares = random.choice([1, 1, 1, 1, 1, 1, 0.5, 0], len(offers))
        offered = [available(o, share) for o, share in zip(offers, shares, strict=True) if share]
        loaded = feeder.with_load(random.uniform(0.3, 1.2))
        hours.append(Hour(FIRST + timedelta(hours=n), loaded, offered, replace(stated, **rules)))
    return hours


def with_reserves(hours, seed):
    """Most resources offer some, and now and then not in every hour."""
    random = np.random.default_rng(seed)

    def offering(offer):
        up_mw, down_mw = random.choice([0, 0.2, 1], 2)
        return replace(offer, up_mw=up_mw, down_mw=down_mw, up_price=2.0, down_price=1.0)

    return [replace(hour, offers=list(map(offering, hour.offers))) for hour in hours]


def cleared(bid, lmp, noise=None, up_price=0.0, down_price=0.0):
    """By hour, the MW, cost, up and down of the blend that earns most; with `noise`, of any."""
    columns, none = [], [0.0] * len(bid.stores)
    for at, plans in enumerate(bid.plans):
        for plan in plans:
            curve = plan.curve
            best = np.argmax(lmp[at] * curve.mw - curve.cost)
            point = best if noise is None else noise.choice([0, -1, best])
            sold = curve.mw[point], curve.cost[point], plan.up_mw, plan.down_mw
            energy = *plan.stored_mwh, *(plan.up_mwh or none), *(plan.down_mwh or none)
            columns.append((at, *sold, *energy))
    (hour,), sold, energy = np.split(np.array(columns).T, [1, 5])
    now, so_far = (test(hour, np.arange(len(lmp))[:, None]) for test in (np.equal, np.less_equal))
    rows, most = [np.zeros(len(hour))], [0.0]
    for store, mwh, up, down in zip(bid.stores, *np.split(energy, 3), strict=True):
        for state in (so_far * mwh, (so_far & ~now) * mwh)[: 1 + (up.any() or down.any())]:
            rows += [*(state + now * down), *(now * up - state)]
            most += [store.max_mwh] * len(lmp) + [-store.min_mwh] * len(lmp)
        rows, most = [*rows, -mwh], [*most, -store.final_mwh]
    paid = np.array(np.broadcast_arrays(lmp, -1.0, up_price, down_price)) @ now
    aim = -(paid * sold).sum(axis=0) if noise is None else noise.normal(size=len(hour))
    weights = linprog(aim, rows, most, 1.0 * now, np.ones(len(lmp))).x.clip(min=0)
    return (weights * sold) @ now.T
