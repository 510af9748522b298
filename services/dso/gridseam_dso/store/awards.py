"""Resources' awards as they are stored, and as their aggregator reads them."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from sqlalchemy import Select, null, select

from gridseam.contracts import dso_results as wire
from gridseam.contracts.dso_inputs import FrozenOffer
from gridseam.contracts.statements import MarketName
from gridseam.money import from_cents
from gridseam_dso.market.explanation import explain
from gridseam_dso.market.results import DispatchedResource, PriceParts
from gridseam_dso.store.intervals import same_feeder
from gridseam_dso.store.tables import AwardRow, DayAwardRow, ProgressRow, ReadingRow
from gridseam_dso.store.translation import market_offer

_CUT_OFF = "Not taken. An outage has cut this resource off, so no offer would have cleared."
_TIED = "It injects {:z.6g} MW at {:.2f} $/MWh, in the best use of its energy over the whole day."
_NETTED = "An injection of {:.6g} MW was settled a day ahead, so the payment is for the difference."


def query(market: MarketName = "real-time") -> Select[*tuple[Any, ...]]:
    """Its rows are for `describe`."""
    if market == "day-ahead":
        return select(DayAwardRow, null(), null())
    same = same_feeder(AwardRow, ReadingRow) & (AwardRow.resource == ReadingRow.resource)
    return select(AwardRow, ReadingRow.mw, ReadingRow.mvar).outerjoin(ReadingRow, same)


def describe(found: Sequence[Any]) -> wire.ResourceAward:
    row, metered_mw, metered_mvar = found
    offer = FrozenOffer.model_validate_json(row.offer)
    parts = PriceParts(row.wholesale, row.losses, row.congestion, row.voltage, row.balance)
    award = DispatchedResource(
        *(row.resource, offer.kind, row.injection_mw, row.price, parts, row.offer_cost),
        *(row.make_whole, row.mvar or 0.0, row.reactive_price or 0.0),
        **row.reserves or {},
    )
    explanation = explain(market_offer(offer), award)
    sentences = [_CUT_OFF if row.cut_off else explanation.text]
    sentences += [f"Override: {reason.rstrip('.')}." for reason in offer.overrides]
    if row.basis == "safe":
        sentences.append("No award came from the ISO in time, so this is the safe dispatch.")
    of_market: dict[str, Any] = {"payment": award.payment}
    if isinstance(row, DayAwardRow):
        of_market |= {"market": "day-ahead", "state_of_charge_mwh": row.state_of_charge_mwh}
        if offer.managed or offer.daily_mwh is not None:
            sentences[0] = _TIED.format(award.injection_mw, award.price)
    elif row.netted:
        of_market = {"payment": row.netted["payment"], "day_ahead_mw": row.netted["mw"]}
        sentences += [_NETTED.format(row.netted["mw"])] * bool(row.netted["mw"])
    return wire.ResourceAward(
        **{name: getattr(award, name) for name in ("up_mw", "up_price", "down_mw", "down_price")},
        **{name: getattr(row, name, None) or 0.0 for name in ("call_mw", "called_mw")},
        **of_market,
        interval=row.interval,
        feeder=row.feeder,
        resource=row.resource,
        aggregator=row.aggregator,
        kind=offer.kind,
        mw=award.mw,
        injection_mw=award.injection_mw,
        price=award.price,
        make_whole=award.make_whole,
        offer_cost=award.offer_cost,
        parts=wire.PriceParts(**asdict(parts)),
        basis=row.basis,
        settled=row.settled,
        metered_mw=metered_mw,
        mvar=award.mvar,
        reactive_price=award.reactive_price,
        metered_mvar=metered_mvar,
        min_injection_mw=row.min_injection_mw,
        max_injection_mw=row.max_injection_mw,
        overrides=offer.overrides,
        explanation=wire.Explanation(
            outcome=explanation.outcome,
            clearing_offer_price=explanation.clearing_offer_price,
            text=" ".join(sentences),
        ),
    )


def call_query() -> Select[*tuple[Any, ...]]:
    """Its rows are for `describe_call`."""
    query = select(AwardRow, ProgressRow.call).join(ProgressRow, same_feeder(AwardRow, ProgressRow))
    return query.where(AwardRow.call_mw.is_not(None))


def describe_call(found: Sequence[Any]) -> wire.ResourceCall:
    row, call = found
    own = "interval", "feeder", "resource", "aggregator", "called_mw", "price", "delivered"
    return wire.ResourceCall(
        **{name: getattr(row, name) for name in own},
        **{name: call[name] for name in ("number", "product", "share", "start")},
        injection_mw=row.injection_mw + row.call_mw,
        forfeit=from_cents(row.forfeit_cents or 0),
    )
