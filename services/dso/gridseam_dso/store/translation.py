"""Stored offers as the mathematics takes them. Workers import this, so it holds no SQL."""

import math
from collections.abc import Sequence

from gridseam.contracts import dso_inputs as wire
from gridseam.errors import Fault, InputError
from gridseam_dso.market.resources.offers import Block, Offer
from gridseam_dso.network.feeder import Feeder


def market_blocks(blocks: Sequence[wire.Block]) -> tuple[Block, ...]:
    return tuple(Block(block.mw, block.price) for block in blocks)


def market_offer(offer: wire.FrozenOffer) -> Offer:
    low, high = offer.min_injection_mw, offer.max_injection_mw
    return Offer(
        resource=offer.resource,
        kind=offer.kind,
        node=offer.node,
        blocks=market_blocks(offer.blocks),
        phases=offer.phases,
        tan_phi=offer.tan_phi,
        charge_blocks=market_blocks(offer.charge_blocks),
        min_injection_mw=-math.inf if low is None else low,
        max_injection_mw=math.inf if high is None else high,
        must_run_mw=offer.must_run_mw,
        aggregator=offer.aggregator,
        max_mvar=offer.max_mvar,
        mvar_price=offer.mvar_price,
    )


def connection_faults(model: Feeder, node: str, phases: str) -> tuple[Fault, ...]:
    try:
        model.connect(node, phases)
    except InputError as error:
        return error.faults
    return ()
