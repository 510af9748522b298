"""Only the operator can relax a limit: by firm load, or by must-run that it has registered.

Must-take output, a minimum and a ramp all force MW onto the feeder. Where those MW would relax a
limit, they become a block at the price floor, or at the cap if they are consumed.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from gridseam_dso.market.limits.relaxation import ROOM
from gridseam_dso.market.problem import BATCH, TOLERANCE, FeederProblem
from gridseam_dso.market.resources.offers import Block, Offer
from gridseam_dso.market.resources.windows import Window, window_of
from gridseam_dso.network.physics.linearisation import LimitKind


def forced_mw(offer: Offer) -> float:
    """The injection that it has at any price, or the one nearest to zero."""
    return window_of(offer).nearest(0.0)


def registered_mw(offer: Offer) -> float:
    """The part of that which the operator stands behind."""
    return Window.around(0.0, offer.must_run_mw).nearest(forced_mw(offer))


def claimed_mw(offer: Offer) -> float:
    """The part that rests on the aggregator's word."""
    return forced_mw(offer) - registered_mw(offer)


def is_curtailed(offer: Offer, injection_mw: float) -> bool:
    """Whether an award falls short of what the offer forces."""
    return abs(injection_mw) < abs(forced_mw(offer)) - 1e-6


def registered_alone(offers: Sequence[Offer]) -> list[Offer]:
    """Offers that do nothing but their registered must-run."""
    return [
        replace(offer, min_injection_mw=mw, max_injection_mw=mw, max_mvar=0.0)
        for offer in offers
        if offer.must_run_mw and (mw := registered_mw(offer))
    ]


def culprits(
    problem: FeederProblem, operators: FeederProblem, offers: Sequence[Offer]
) -> set[str] | None:
    """The resources whose claimed MW push against a limit that such MW relax. None if none is.

    `operators` is the problem of firm load and registered must-run alone.
    """
    blocks, stated = problem.blocks, problem.network.limits
    _, first_blocks = np.unique(blocks.offer, return_index=True)
    claimed = np.zeros_like(blocks.price)
    claimed[first_blocks] = [claimed_mw(offer) for offer in offers]
    outward = 1.0 * (problem.upper > stated.upper) - (problem.lower < stated.lower)
    room = TOLERANCE + ROOM * (stated.kinds == LimitKind.VOLTAGE)
    lifted = (problem.upper > operators.upper + room) | (problem.lower < operators.lower - room)
    # A current has no sign, so only its slope shows that claimed MW have turned an overload round.
    push = outward * (problem.quantities(claimed) - problem.base)
    limits = np.flatnonzero((lifted & (outward != 0)) | (push > TOLERANCE))
    if not len(limits):
        return None
    limits = limits[np.argsort(-push[limits], kind="stable")[:BATCH]]
    pushes = (outward[limits, None] * problem.fresh_rows(limits) * claimed > 0).any(axis=0)
    return {offers[index].resource for index in blocks.offer[pushes]}


def curtailable(offer: Offer, floor: float, cap: float) -> Offer:
    """The offer with its claimed MW first in the merit order, and no longer forced."""
    forced, window = forced_mw(offer), window_of(offer)
    if forced > 0:
        blocks = sorted(offer.blocks, key=lambda b: -np.inf if b.price is None else b.price)
        return replace(
            offer,
            blocks=tuple(_repriced(blocks, forced, floor)),
            charge_blocks=(),
            min_injection_mw=registered_mw(offer),
            max_injection_mw=window.high,
        )
    is_demand = offer.kind == "demand"
    takes = offer.blocks if is_demand else offer.charge_blocks
    taken = tuple(_repriced(sorted(takes, key=lambda b: -(b.price or 0.0)), -forced, cap))
    return replace(
        offer,
        blocks=taken if is_demand else (),
        charge_blocks=() if is_demand else taken,
        min_injection_mw=window.low,
        max_injection_mw=registered_mw(offer),
    )


def _repriced(blocks: Sequence[Block], mw: float, price: float) -> Iterator[Block]:
    """The first `mw` at this price, and the rest as they are."""
    yield Block(mw, price)
    for block in blocks:
        if block.price is not None and block.mw > mw:
            yield Block(block.mw - mw, block.price)
        mw = max(0.0, mw - block.mw)
