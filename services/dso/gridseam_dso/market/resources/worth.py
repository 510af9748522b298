"""A managed battery in real time: an ordinary offer, priced at what its stored energy is worth.

The worth is the slope of the battery's best profit over the rest of the day, as a function of its
state of charge. Dynamic programming gives it exactly. It takes the prices as given, and knows
nothing of the feeder's limits.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from gridseam.arrays import Floats
from gridseam.curves import Curve
from gridseam.errors import InputError
from gridseam_dso.market.resources.offers import Block, Offer
from gridseam_dso.market.resources.windows import Window, window_of


def at_its_worth(offer: Offer, state_mwh: float, lmp: ArrayLike, hours: ArrayLike) -> Offer:
    """The offer for the first of these intervals, which run to the end of the day.

    Its window keeps the state of charge in range, and leaves `initial_mwh` within reach by the
    end of the day. Where that is too late, it charges as fast as it can.
    """
    if (battery := offer.managed) is None:
        return offer
    prices, lengths = np.asarray(lmp, float), np.asarray(hours, float)
    if not prices.size or prices.shape != lengths.shape or not (lengths > 0).all():
        raise InputError.at("hours", "needs a length above zero for each price, and at least one")
    (out,), (into,) = offer.blocks, offer.charge_blocks
    wear, keeps, gives = out.price or 0.0, battery.charge_efficiency, battery.discharge_efficiency
    full = battery.capacity_mwh

    # The least cost of the rest of the day, by the MWh held as it starts.
    to_go = Curve.below(np.array([battery.initial_mwh, full]), np.zeros(2))
    for price, length in zip(prices[:0:-1], lengths[:0:-1], strict=True):
        used = length * np.array([-into.mw * keeps, 0.0, out.mw / gives])
        cost = length * np.array([into.mw * price, 0.0, out.mw * (wear - price)])
        to_go = _within(_plus(to_go, Curve.below(used, cost)), battery.min_mwh, full)

    def injection(mwh: Floats) -> Floats:
        return (state_mwh - mwh) * np.where(mwh < state_mwh, gives, 1 / keeps) / float(lengths[0])

    # Outside the range, energy is worth what it is at the nearer end.
    worth = -to_go.slopes if len(to_go.mw) > 1 else np.zeros(1)
    edges = injection(np.array([-np.inf, *to_go.mw[1:-1], np.inf]))
    sold, bought = -np.diff(edges.clip(0, out.mw)), -np.diff(edges.clip(-into.mw, 0))
    asks = wear + worth / gives
    # Where energy is worth less than nothing, it would gain by charging and discharging at once.
    bids = np.minimum(worth * keeps, asks[sold > 0].min(initial=np.inf))
    wanted = Window(*injection(to_go.mw[[-1, 0]]).tolist())
    window = window_of(offer).narrowed(wanted)
    return replace(
        offer,
        blocks=_blocks(sold[::-1], asks[::-1]) or (Block(0.0, float(bids.max())),),
        charge_blocks=_blocks(bought, bids),
        min_injection_mw=window.low + 0.0,
        max_injection_mw=window.high + 0.0,
        managed=None,
    )


def _plus(one: Curve, other: Curve) -> Curve:
    """The cheapest way to make up each amount from the two: their segments in order of slope."""
    order = np.argsort(np.append(one.slopes, other.slopes), kind="stable")
    mw, cost = (
        np.append(a[0] + b[0], np.append(np.diff(a), np.diff(b))[order]).cumsum()
        for a, b in ((one.mw, other.mw), (one.cost, other.cost))
    )
    return Curve(mw, cost)


def _within(curve: Curve, least: float, most: float) -> Curve:
    mw = curve.mw.clip(least, most)
    return Curve.below(mw, np.interp(mw, curve.mw, curve.cost))


def _blocks(mw: Floats, prices: Floats) -> tuple[Block, ...]:
    pairs = zip(mw.tolist(), (prices.round(9) + 0.0).tolist(), strict=True)
    return tuple(Block(size, price) for size, price in pairs if size > 0)
