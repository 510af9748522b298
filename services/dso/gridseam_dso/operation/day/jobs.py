"""What a worker does for one feeder and day: the bid, or the dispatch with each hour's entries."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from zoneinfo import ZoneInfo

import numpy as np

from gridseam.contracts import exchange
from gridseam.contracts.day_exchange import DayBid, HourBid, Store
from gridseam.contracts.dso_days import FrozenDay
from gridseam.contracts.exchange import Award
from gridseam.errors import InputError
from gridseam.files.prices import Prices
from gridseam.plans import Plan
from gridseam.service.runtime.time_limit import within
from gridseam_dso.market.day.bidding import bid_day
from gridseam_dso.market.day.dispatching import dispatch_day
from gridseam_dso.market.day.hours import Hour
from gridseam_dso.market.settlement.entries import Wholesale
from gridseam_dso.market.settlement.make_whole import over_a_day
from gridseam_dso.operation.case import Case
from gridseam_dso.operation.jobs import Dispatched, failed, for_storing
from gridseam_dso.store.packing import unpack_day


@dataclass(frozen=True)
class DayJob:
    day: date
    feeder: str
    inputs: bytes
    network: bytes
    awards: Sequence[Award]
    """The ISO's, in order. With none, the job is the bid."""


@dataclass(frozen=True)
class DayOutcome:
    failure: str | None = None
    bid: DayBid | None = None
    hours: Sequence[Dispatched] = ()


def run_day_job(job: DayJob, seconds: float) -> DayOutcome:
    try:
        return within(seconds, _run, job)
    except Exception as error:
        return DayOutcome(failed(error).failure)


def _run(job: DayJob) -> DayOutcome:
    frozen = unpack_day(job.inputs)
    cases = [Case.of_inputs(inputs, job.network) for inputs in frozen.hours]
    hours = [Hour(case.inputs.interval, case.feeder, case.offers, case.rules) for case in cases]
    if not job.awards:
        return DayOutcome(bid=_bid(job, frozen, hours))
    if [award.interval for award in job.awards] != [hour.start for hour in hours]:
        raise InputError.at("awards", "the ISO's are not for the hours that were bid")
    awards = [Wholesale.of(award) for award in job.awards]
    reserves = {name: [each.reserves[name] for each in awards] for name in awards[0].reserves}
    day = dispatch_day(hours, [a.cleared_mw for a in awards], [a.lmp for a in awards], **reserves)
    owners = {offer.resource: offer.aggregator for hour in hours for offer in hour.offers}
    done = list(map(for_storing, cases, awards, day.intervals, over_a_day(day.intervals, owners)))
    for at, hour in enumerate(done):
        for row in hour.awards:
            states = day.state_of_charge_mwh.get(row["resource"])
            row["state_of_charge_mwh"] = None if states is None else float(states[at])
    return DayOutcome(hours=done)


def _bid(job: DayJob, frozen: FrozenDay, hours: Sequence[Hour]) -> DayBid:
    history = None
    if frozen.earlier_lmps:
        starts, lmps = zip(*frozen.earlier_lmps, strict=True)
        history = Prices(starts, np.ones(len(lmps)), np.array(lmps), ZoneInfo(frozen.time_zone))
    found = bid_day(hours, history, frozen.plans, reserve_prices=frozen.reserve_prices)
    return DayBid(
        feeder=job.feeder,
        day=job.day,
        bus=frozen.hours[0].settings.bus,
        stores=[Store(**vars(store)) for store in found.stores],
        intervals=[
            HourBid(
                start=hour.start,
                plans=[_for_iso(plan) for plan in plans],
            )
            for hour, plans in zip(hours, found.plans, strict=True)
        ],
    )


def _for_iso(plan: Plan) -> exchange.Plan:
    fields = vars(plan) | {"points": plan.curve.points}
    return exchange.Plan.model_validate(fields, extra="ignore")
