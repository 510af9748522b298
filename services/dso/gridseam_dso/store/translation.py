"""Stored offers as the mathematics takes them. Workers import this, so it holds no SQL."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any

from gridseam.contracts import dso_inputs as wire
from gridseam.errors import Fault, InputError
from gridseam_dso.market.resources.offers import BESIDE_BLOCKS, Block, ManagedStorage, Offer, Stock
from gridseam_dso.market.settlement.moves import Position
from gridseam_dso.market.settlement.positions import Schedule
from gridseam_dso.network.feeder import Feeder


def managed_storage(registered: Mapping[str, float]) -> ManagedStorage:
    return ManagedStorage(**{part.name: registered[part.name] for part in fields(ManagedStorage)})


def market_blocks(blocks: Sequence[wire.Block]) -> tuple[Block, ...]:
    return tuple(Block(block.mw, block.price) for block in blocks)


def beside_blocks(offer: object) -> dict[str, Any]:
    """Its Mvar and reserves, with their prices. Every form of an offer names them alike."""
    return {name: getattr(offer, name) for pair in BESIDE_BLOCKS.items() for name in pair}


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
        **beside_blocks(offer),
        stock=offer.stock and Stock(*offer.stock),
        managed=managed_storage(dict(offer.managed)) if offer.managed else None,
        daily_mwh=offer.daily_mwh,
    )


def market_schedule(frozen: wire.FrozenSchedule) -> Schedule:
    positions = [
        Position(
            market_offer(each.offer), each.injection_mw, each.price, each.make_whole, each.reserves
        )
        for each in frozen.positions
    ]
    return Schedule(frozen.export_mw, frozen.lmp, frozen.firm_load_mw, positions)


def connection_faults(model: Feeder, node: str, phases: str) -> tuple[Fault, ...]:
    try:
        model.connect(node, phases)
    except InputError as error:
        return error.faults
    return ()
