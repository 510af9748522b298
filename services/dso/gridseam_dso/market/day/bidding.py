"""A day's bid: for each hour a few plans, each with the exact curve of everything else."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import islice

from numpy.typing import ArrayLike

from gridseam.arrays import Floats
from gridseam.files.prices import Prices
from gridseam.plans import DayBid
from gridseam_dso.market.bidding import bid
from gridseam_dso.market.day.choosing import optima_at, ranked
from gridseam_dso.market.day.hours import Hour, TiedDay
from gridseam_dso.market.day.planning import Planner
from gridseam_dso.market.day.reserves import NOT_AC
from gridseam_dso.market.day.scenarios import reserve_scenarios, scenarios
from gridseam_dso.market.day.stores import Stores
from gridseam_dso.market.limits.relaxation import relaxed_limits
from gridseam_dso.market.reserves.plans import as_history
from gridseam_dso.market.results import RelaxedLimit

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class FeederDayBid(DayBid):
    relaxed_limits: tuple[tuple[RelaxedLimit, ...], ...]
    """For each hour. They stay with the DSO."""


def bid_day(
    hours: Sequence[Hour],
    prices: Prices | None = None,
    plans: int = 16,
    *,
    reserve_prices: ArrayLike = (),
    progress: Callable[[float], object] | None = None,
) -> FeederDayBid:
    """The feeder's one bid for a day, with at most `plans` plans in each hour.

    The plans are chosen from those `prices` that end before the day starts, and from the spread
    of the offers' own. `reserve_prices` are as for `bid`. With no managed battery or daily limit,
    each hour has its ordinary bid.
    `progress` is called with the share of the work that is done, which rises to 1.
    """
    history, report = as_history(reserve_prices, plans), progress or (lambda share: None)
    if (day := TiedDay.of(hours)) is None:
        return _untied(hours, history, plans, report)
    if day.idle and any(offer.up_mw or offer.down_mw for hour in hours for offer in hour.offers):
        log.warning("no reserve is bid: %s", NOT_AC)
    lmp, weights = scenarios(hours, prices)
    columns, shaped = optima_at(day, lmp, reserve_scenarios(hours, lmp, history))
    stores = Stores.of(day, columns[..., : len(day.energy.tied)])
    planners: dict[object, Planner] = {}
    made = []
    for at, wanted in enumerate(ranked(stores, columns, shaped, weights)):
        problem = day.posed[at].problem
        decided = day.safe[at].mw.round(12), problem.lower, problem.upper
        if (key := (hours[at].inputs, *(each.tobytes() for each in decided))) not in planners:
            planners[key] = Planner(stores, at)
        made.append(tuple(islice(planners[key].plans(islice(wanted, 2 * plans)), plans)))
        report(len(made) / len(hours))
    relaxed = tuple(relaxed_limits(posed.problem) for posed in day.posed)
    return FeederDayBid(stores.bounds, tuple(made), relaxed)


def _untied(
    hours: Sequence[Hour], history: Floats, plans: int, report: Callable[[float], object]
) -> FeederDayBid:
    distinct, known = {hour.inputs: hour for hour in hours}, {}
    for key, hour in distinct.items():
        known[key] = bid(hour.feeder, hour.offers, hour.rules, reserve_prices=history, plans=plans)
        report(len(known) / len(distinct))
    bids = [known[hour.inputs] for hour in hours]
    return FeederDayBid((), tuple(b.plans for b in bids), tuple(b.relaxed_limits for b in bids))
