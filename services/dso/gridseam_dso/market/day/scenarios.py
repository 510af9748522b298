"""The days of prices from which a bid takes its plans: recent ones, and wilder ones made up."""

from collections.abc import Sequence

import numpy as np

from gridseam.arrays import Floats
from gridseam.files.prices import Prices
from gridseam_dso.market.day.hours import Hour

RECENT_DAYS = 14
WILDEST_DAYS = 4
"""Of the year before those."""
SWINGS = 0.5, 1.0, 1.0, 2.0, 2.0, 4.0, 8.0, 16.0
"""How far each made-up day's prices swing, in spreads of the offers' own prices."""
MADE_UP_WEIGHT = 0.25
LEAST_SPREAD = 10.0


def scenarios(hours: Sequence[Hour], prices: Prices | None) -> tuple[Floats, Floats]:
    """(days, hours) of LMPs, and each day's weight: a day counts by how far its prices swing."""
    past = earlier_days(hours, prices)
    older = past[RECENT_DAYS:]
    past = np.vstack([past[:RECENT_DAYS], older[np.argsort(-older.std(axis=1))[:WILDEST_DAYS]]])
    blocks = (block for hour in hours for offer in hour.offers for block in offer.blocks)
    low, middle, high = np.quantile([block.price or 0.0 for block in blocks], [0.1, 0.5, 0.9])
    level = np.median(past) if len(past) else max(middle, (low + high) / 2)
    spread = max((high - low) / 2, abs(level) / 2, LEAST_SPREAD)

    # A daily and a half-daily cycle, each with its peak at any hour, and noise.
    random, clock = np.random.default_rng(0), np.cumsum([hour.hours for hour in hours])
    peaks = random.uniform(0, 24, (2, len(SWINGS), 1))
    shapes = np.cos((clock - peaks[0]) * np.pi / 12) + np.cos((clock - peaks[1]) * np.pi / 6) / 2
    shapes += random.normal(0, 0.3, shapes.shape)
    made_up = level + spread * np.array(SWINGS)[:, None] * shapes
    swings = np.sqrt(past.std(axis=1) + 1e-6)
    weights = np.append(swings / swings.sum(), [MADE_UP_WEIGHT / len(SWINGS)] * len(SWINGS))
    return np.vstack([past, made_up]), weights


def reserve_scenarios(hours: Sequence[Hour], lmp: Floats, history: Floats) -> Floats:
    """(days, hours, 2): prices of up and down to go with those LMPs.

    `history` has rows of an LMP and those two, and one is drawn from the nearest in LMP. With
    none, a product pays nothing on some days, and on the others what is asked and more.
    """
    random = np.random.default_rng(0)
    if len(history):
        history = history[history[:, 0].argsort(kind="stable")]
        reach = len(history) // 10 + 1
        near = history[:, 0].searchsorted(lmp) + random.integers(-reach, reach, lmp.shape)
        return history[near.clip(0, len(history) - 1), 1:]
    offers = [offer for hour in hours for offer in hour.offers]
    asked = np.max([(offer.up_price, offer.down_price) for offer in offers], axis=0)
    levels = random.choice([0, 0, 0.5, 1, 2], (len(lmp), 1, 2)) * random.uniform(
        0.7, 1.3, (*lmp.shape, 2)
    )
    return np.asarray(levels * (asked + lmp.std(axis=1)[:, None, None] / 3))


def earlier_days(hours: Sequence[Hour], prices: Prices | None) -> Floats:
    """The mean price in the same hours of each earlier day that has them all, the latest first.

    They are the last year of the prices that end before the first hour starts.
    """
    starts = np.array([hour.start.timestamp() for hour in hours])
    ends = starts + [3600 * hour.hours for hour in hours]
    if prices is None:
        return np.zeros((0, len(hours)))
    opens = np.array([start.timestamp() for start in prices.starts])
    closes = opens + 3600 * prices.hours
    if not (known := closes <= starts[0] + 1e-3).any():
        return np.zeros((0, len(hours)))
    edges = np.column_stack([opens, closes])[known].ravel()
    back = 86400 * ((starts[0] - edges[-1]) // 86400 + np.arange(1, 367))[:, None]

    def sums(amounts: Floats) -> Floats:
        running = np.append(0.0, amounts[known].cumsum()).repeat(2)[1:-1]
        return np.asarray(np.subtract(*np.interp([ends - back, starts - back], edges, running)))

    priced, money = sums(prices.hours), sums(prices.hours * prices.lmp)
    whole = (priced > 1e-6).all(axis=1)
    return money[whole] / priced[whole]
