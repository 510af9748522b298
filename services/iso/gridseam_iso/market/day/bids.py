"""From a day's bid as a DSO sends it to the plans that the commitment blends."""

from collections.abc import Iterator

import numpy as np

from gridseam import plans
from gridseam.contracts.day_exchange import DayBid
from gridseam.contracts.exchange import Rules
from gridseam.errors import Fault, InputError
from gridseam_iso.market.costs import MOST_MW, check_bid, plan_of

_SAME_MWH = 1e-5


def faults_in(bid: DayBid, rules: Rules) -> Iterator[Fault]:
    """Placed within the bid. One that passes cannot leave the day without a schedule."""
    stores = len(bid.stores)
    for hour, interval in enumerate(bid.intervals):
        for index, plan in enumerate(interval.plans):
            place = f"intervals/{hour}/plans/{index}"
            try:
                check_bid(plan.points, rules)
            except InputError as error:
                yield from (Fault(f"{place}/{one.place}", one.cause) for one in error.faults)
            needs = plan.stored_mwh, plan.up_mwh or [0] * stores, plan.down_mwh or [0] * stores
            if any(len(mwh) != stores or max(map(abs, mwh), default=0) > MOST_MW for mwh in needs):
                yield Fault(place, f"needs MWh up to {MOST_MW:,.0f} for each of {stores} stores")
                return
            if not index and any((*plan.up_mwh, *plan.down_mwh)):
                yield Fault(place, "an hour's first plan must need no energy for reserve")
    for index, (store, levels) in enumerate(zip(bid.stores, _first_levels(bid), strict=True)):
        beyond = store.min_mwh - min(levels), max(levels) - store.max_mwh
        if max(*beyond, store.final_mwh - levels[-1], store.min_mwh, -store.max_mwh) > _SAME_MWH:
            yield Fault(f"stores/{index}", "the hours' first plans must keep its bounds, from 0")


def _first_levels(bid: DayBid) -> list[list[float]]:
    """By store, its level after each hour in which the first plan is taken."""
    added = np.array([hour.plans[0].stored_mwh for hour in bid.intervals], float)
    return [levels.tolist() for levels in added.cumsum(axis=0).T]


def as_plans(bid: DayBid) -> plans.DayBid:
    """Each store is widened by the last digits that the hours' first plans may need."""
    stores = [
        plans.Store(min(x.min_mwh, 0, *mwh), max(x.max_mwh, 0, *mwh), min(x.final_mwh, mwh[-1]))
        for x, mwh in zip(bid.stores, _first_levels(bid), strict=True)
    ]
    hourly = [tuple(map(plan_of, hour.plans)) for hour in bid.intervals]
    return plans.DayBid(tuple(stores), tuple(hourly))
