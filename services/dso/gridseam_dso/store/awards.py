"""Resources' awards as they are stored, and as their aggregator reads them."""

import math
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from sqlalchemy import Select, select

from gridseam.contracts import dso_results as wire
from gridseam.contracts.dso_inputs import FrozenOffer
from gridseam_dso.market.explanation import explain
from gridseam_dso.market.offers import Offer
from gridseam_dso.market.results import Award, PriceParts
from gridseam_dso.store.intervals import same_feeder
from gridseam_dso.store.offers import market_blocks
from gridseam_dso.store.tables import AwardRow, ReadingRow


def market_offer(offer: FrozenOffer) -> Offer:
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
    )


def columns(offer: FrozenOffer, award: Award) -> dict[str, Any]:
    """An AwardRow's values, but for those that the whole feeder shares."""
    return {
        "resource": offer.resource,
        "aggregator": offer.aggregator,
        "offer": offer.model_dump_json(exclude_defaults=True),
        "injection_mw": award.injection_mw,
        "price": award.price,
        "offer_cost": award.offer_cost,
        "make_whole": award.make_whole,
        **vars(award.parts),
    }


def query() -> Select[*tuple[Any, ...]]:
    """Its rows are for `describe`."""
    same = same_feeder(AwardRow, ReadingRow) & (AwardRow.resource == ReadingRow.resource)
    return select(AwardRow, ReadingRow.mw).outerjoin(ReadingRow, same)


def describe(found: Sequence[Any]) -> wire.ResourceAward:
    row, metered_mw = found
    offer = FrozenOffer.model_validate_json(row.offer)
    parts = PriceParts(row.wholesale, row.losses, row.congestion, row.voltage, row.balance)
    award = Award(
        row.resource, offer.kind, row.injection_mw, row.price, parts, row.offer_cost, row.make_whole
    )
    explanation = explain(market_offer(offer), award)
    sentences = [explanation.text, *(f"Override: {reason}" for reason in offer.overrides)]
    if row.basis == "safe":
        sentences.append("No award came from the ISO in time, so this is the safe dispatch.")
    return wire.ResourceAward(
        interval=row.interval,
        feeder=row.feeder,
        resource=row.resource,
        aggregator=row.aggregator,
        kind=offer.kind,
        mw=award.mw,
        injection_mw=award.injection_mw,
        price=award.price,
        payment=award.payment,
        make_whole=award.make_whole,
        offer_cost=award.offer_cost,
        parts=wire.PriceParts(**asdict(parts)),
        basis=row.basis,
        settled=row.settled,
        metered_mw=metered_mw,
        overrides=offer.overrides,
        explanation=wire.Explanation(
            outcome=explanation.outcome,
            clearing_offer_price=explanation.clearing_offer_price,
            text=" ".join(sentences),
        ),
    )
