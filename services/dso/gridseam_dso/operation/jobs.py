"""What a worker does for one feeder and interval: a bid, or a dispatch with its entries."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from gridseam.contracts import exchange
from gridseam.contracts.dso_inputs import Block, FrozenOffer
from gridseam.contracts.dso_results import FeederBid, FeederDispatch
from gridseam.errors import GridseamError
from gridseam.money import Entry
from gridseam.service.runtime.time_limit import within
from gridseam_dso.market.limits.curtailment import is_curtailed
from gridseam_dso.market.pivotal import FAR
from gridseam_dso.market.resources.offers import Offer
from gridseam_dso.market.results import Dispatch, DispatchedResource
from gridseam_dso.market.settlement.entries import Books, Wholesale, settle
from gridseam_dso.market.settlement.make_whole import payable
from gridseam_dso.market.settlement.positions import Differences, differences, no_award, unscheduled
from gridseam_dso.network.feeder import some_of
from gridseam_dso.operation.case import Case
from gridseam_dso.store.packing import pack_prices
from gridseam_dso.store.translation import market_offer, market_schedule

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Job:
    interval: datetime
    feeder: str
    basis: str | None
    """None asks for the bid, and anything else for the dispatch."""
    award: Wholesale | None
    """None until the ISO's award has come."""
    lmp: float
    """The award's, else the feeder's last."""
    inputs: bytes | None
    """None if the ISO awarded a feeder that was not registered here at the gate."""
    network: bytes | None
    bid: str | None


@dataclass(frozen=True)
class Dispatched:
    """Ready to be stored, so that the service's own process has little left to do."""

    summary: str
    passed_ac_check: bool
    prices: bytes
    awards: list[dict[str, Any]]
    netted: dict[str, dict[str, Any]]
    """By resource, if the hour was settled a day ahead."""
    entries: list[Entry]
    """Exact amounts. Empty until the ISO's award has come."""
    flags: list[str]
    """What the operator should look at, a sentence each."""


@dataclass(frozen=True)
class Outcome:
    failure: str | None = None
    bid: str | None = None
    """Only if this job made it."""
    for_iso: exchange.Bid | None = None
    dispatched: Dispatched | None = None


def run_jobs(jobs: Sequence[Job], seconds_each: float) -> list[Outcome]:
    """One feeder's failure leaves the others alone."""
    outcomes = []
    for job in jobs:
        try:
            outcomes.append(within(seconds_each, run_job, job))
        except Exception as error:
            outcomes.append(failed(error))
    return outcomes


def failed(error: Exception) -> Outcome:
    if isinstance(error, GridseamError):
        return Outcome(failure=one_line(str(error)))
    log.error("a solve failed unexpectedly", exc_info=error)
    return Outcome(failure=one_line(f"{type(error).__name__}: {error}"))


def one_line(text: str) -> str:
    return "".join(c if c.isprintable() else " " for c in text[:1000])


def run_job(job: Job) -> Outcome:
    if job.inputs is None or job.network is None:
        return Outcome(failure="the feeder was not registered here when the gate closed")
    case = Case.of(job.inputs, job.network)
    # Where the bid came too late for the ISO, perhaps because of its plans, they are of no use.
    with_plans = job.basis in (None, "bid")
    bid = FeederBid.model_validate_json(job.bid) if job.bid else case.bid(with_plans=with_plans)
    new_bid = None if job.bid else bid.model_dump_json()
    if job.basis is not None:
        return Outcome(bid=new_bid, dispatched=_dispatched(job, case, bid))
    if bid.table is not None:  # The operator takes it to the outside ISO.
        return Outcome(bid=new_bid)
    bus = case.inputs.settings.bus
    for_iso = exchange.Bid(
        feeder=job.feeder, interval=job.interval, bus=bus, points=bid.points, plans=bid.plans
    )
    return Outcome(bid=new_bid, for_iso=for_iso)


def _dispatched(job: Job, case: Case, bid: FeederBid) -> Dispatched:
    inputs, award = case.inputs, job.award
    export_mw = None if award is None or job.basis == "safe" else award.cleared_mw
    reserves = award.reserves if award and job.basis == "bid" else {}
    result = case.dispatch(bid, export_mw, job.lmp, **reserves)
    owners = {offer.resource: offer.aggregator for offer in inputs.offers}
    return for_storing(case, award, result, _make_whole(case, result, owners))


def for_storing(
    case: Case, award: Wholesale | None, result: Dispatch, make_whole: Mapping[str, float]
) -> Dispatched:
    """An interval's dispatch, or that of an hour a day ahead."""
    inputs = case.inputs
    owners = {offer.resource: offer.aggregator for offer in inputs.offers}
    exact = inputs.band is not None
    books = Books(inputs.feeder, inputs.seconds, result.firm_load_mw, inputs.surplus_account, exact)
    if inputs.day_ahead is None:
        rest = Differences(result, unscheduled(books, award) if award else [], {})
    else:
        offers = list(map(market_offer, inputs.offers)), case.offers
        prices = award.reserve_prices if award else (0.0, 0.0)
        rest = differences(
            books, market_schedule(inputs.day_ahead), result, *offers, make_whole, prices
        )
    entries = []
    flags = [f"{name!r} must run, and sets a price far from the LMP" for name in result.pivotal]
    pairs = zip(case.offers, result.awards, strict=True)
    if curtailed := [repr(o.resource) for o, a in pairs if is_curtailed(o, a.injection_mw)]:
        flags.append(f"forced MW would break a limit, and are curtailed: {some_of(curtailed)}")
    if dear := _dearly_made_whole(case, make_whole, result.lmp):
        flags.append(f"make-whole is paid at a rate far above the LMP: {some_of(dear)}")
    if award is not None:
        entries = settle(books, award, rest.dispatch, owners, make_whole, rest.entries)
        for name in "up_mw", "down_mw":
            held = sum(getattr(each, name) for each in result.awards)
            if (sold := award.reserves.get(name, 0.0)) > held + 1e-4:
                flags.append(f"the award has {name} of {sold:g}, and only {held:g} MW are held")
        if award.shortage_mw:
            flags.append(f"the grid is short, and {award.shortage_mw:g} MW were not served")
    return Dispatched(
        summary=FeederDispatch.model_validate(result, from_attributes=True).model_dump_json(),
        passed_ac_check=result.ac_check.passed,
        prices=pack_prices(result.prices),
        awards=_award_rows(case, result, make_whole),
        netted={resource: vars(each) for resource, each in rest.netted.items()},
        entries=entries,
        flags=flags,
    )


def _make_whole(case: Case, result: Dispatch, owners: Mapping[str, str]) -> dict[str, float]:
    """$/h by resource. The first release paid all that each claims to give up."""
    claimed = {award.resource: award.make_whole for award in result.awards if award.make_whole}
    if case.inputs.band is None or not claimed:
        return claimed
    awards = {award.resource: award.terms for award in result.awards}
    reserves = {award.resource: award.reserves for award in result.awards}
    due = payable(case.feeder, case.offers, owners, awards, {}, reserves)
    return {resource: min(due[resource], claim) for resource, claim in claimed.items()}


def _dearly_made_whole(case: Case, make_whole: Mapping[str, float], lmp: float) -> list[str]:
    """Netting cannot see that two aggregators are one firm, so the operator is told instead."""
    return [
        repr(offer.resource)
        for offer in case.offers
        if make_whole.get(offer.resource, 0.0)
        > max(FAR, abs(lmp))
        * (offer.max_mvar + sum(block.mw for block in (*offer.blocks, *offer.charge_blocks)))
    ]


def _award_rows(
    case: Case, result: Dispatch, make_whole: Mapping[str, float]
) -> list[dict[str, Any]]:
    """AwardRows' values, but for those that the whole feeder shares.

    A resource that an outage has cut off gets nothing, at the LMP.
    """
    found = {award.resource: award for award in result.awards}
    nothing = no_award("", result.lmp)
    repriced = {o.resource: o for o in case.offers if o.resource in case.inputs.outlooks}
    return [
        {
            "resource": offer.resource,
            "aggregator": offer.aggregator,
            "offer": _as_priced(offer, repriced.get(offer.resource)).model_dump_json(
                exclude_defaults=True
            ),
            "injection_mw": award.injection_mw,
            "price": award.price,
            "mvar": award.mvar,
            "reactive_price": award.reactive_price,
            "reserves": _reserves(award),
            "offer_cost": award.offer_cost,
            "make_whole": make_whole.get(offer.resource, 0.0),
            "min_injection_mw": award.min_injection_mw,
            "max_injection_mw": award.max_injection_mw,
            "cut_off": award is nothing,
            **vars(award.parts),
        }
        for offer in case.inputs.offers
        for award in [found.get(offer.resource, nothing)]
    ]


def _reserves(award: DispatchedResource) -> dict[str, Any] | None:
    if not any((award.up_mw, award.down_mw, *award.reserve_wholesale)):
        return None
    names = "up_mw", "up_price", "down_mw", "down_price", "reserve_wholesale"
    return {name: getattr(award, name) for name in names}


def _as_priced(frozen: FrozenOffer, priced: Offer | None) -> FrozenOffer:
    """A managed battery's award is explained by the blocks that it had in the market."""
    if priced is None:
        return frozen
    changes = {end: getattr(priced, end) for end in ("min_injection_mw", "max_injection_mw")}
    for side in "blocks", "charge_blocks":
        changes[side] = [Block.model_construct(**vars(block)) for block in getattr(priced, side)]
    return frozen.model_copy(update=changes)
