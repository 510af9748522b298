"""Resources' awards as they are stored, and as their aggregator reads them."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from sqlalchemy import Select, select

from gridseam.contracts import dso_results as wire
from gridseam.contracts.dso_inputs import FrozenOffer
from gridseam_dso.market.explanation import explain
from gridseam_dso.market.results import DispatchedResource, PriceParts
from gridseam_dso.store.intervals import same_feeder
from gridseam_dso.store.tables import AwardRow, ReadingRow
from gridseam_dso.store.translation import market_offer

_CUT_OFF = "Not taken. An outage has cut this resource off, so no offer would have cleared."


def query() -> Select[*tuple[Any, ...]]:
    """Its rows are for `describe`."""
    same = same_feeder(AwardRow, ReadingRow) & (AwardRow.resource == ReadingRow.resource)
    return select(AwardRow, ReadingRow.mw, ReadingRow.mvar).outerjoin(ReadingRow, same)


def describe(found: Sequence[Any]) -> wire.ResourceAward:
    row, metered_mw, metered_mvar = found
    offer = FrozenOffer.model_validate_json(row.offer)
    parts = PriceParts(row.wholesale, row.losses, row.congestion, row.voltage, row.balance)
    award = DispatchedResource(
        *(row.resource, offer.kind, row.injection_mw, row.price, parts, row.offer_cost),
        *(row.make_whole, row.mvar or 0.0, row.reactive_price or 0.0),
    )
    explanation = explain(market_offer(offer), award)
    sentences = [_CUT_OFF if row.cut_off else explanation.text]
    sentences += [f"Override: {reason.rstrip('.')}." for reason in offer.overrides]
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
        mvar=award.mvar,
        reactive_price=award.reactive_price,
        metered_mvar=metered_mvar,
        overrides=offer.overrides,
        explanation=wire.Explanation(
            outcome=explanation.outcome,
            clearing_offer_price=explanation.clearing_offer_price,
            text=" ".join(sentences),
        ),
    )
