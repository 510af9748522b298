"""Equation (3): the cost of every export that the offers and the feeder allow, as one curve."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from gridseam.curves import Curve
from gridseam.errors import SolveError
from gridseam.files.prices import Prices
from gridseam.plans import Plan
from gridseam.shortening import expected_loss, shorten
from gridseam_dso.market.limits.relaxation import relaxed_limits
from gridseam_dso.market.opening import open_market
from gridseam_dso.market.reserves.plans import as_history, reserve_plans
from gridseam_dso.market.resources.offers import FeederRules, Offer
from gridseam_dso.market.results import Bid
from gridseam_dso.network.feeder import Feeder
from gridseam_dso.network.physics.linearisation import EXPORT

log = logging.getLogger(__name__)

DEFAULT_RULES = FeederRules()


def bid(
    feeder: Feeder,
    offers: Sequence[Offer],
    rules: FeederRules = DEFAULT_RULES,
    *,
    prices: Prices | ArrayLike | None = None,
    reserve_prices: ArrayLike = (),
    plans: int = 8,
    progress: Callable[[float], object] | None = None,
) -> Bid:
    """The feeder's one convex bid to the ISO.

    Given `prices`, from `read_prices` or as a list of LMPs, a bid that `rules.max_segments`
    shortens has the least expected loss at them. Otherwise it has the least worst error.
    Offers of reserves give it up to `plans` plans, chosen for `reserve_prices`: rows of a recent
    LMP, up price and down price. With none, the offers' own prices stand in.
    `progress` is called with the share of the work that is done, which rises to 1.
    """
    report = progress or (lambda share: None)
    opened = open_market(feeder, offers, rules)
    history = as_history(reserve_prices, plans)
    has_plans = plans > 1 and any(offer.up_mw or offer.down_mw for offer in offers)
    first = 1 / plans if has_plans else 1.0
    curve, error_bound, method = opened.market.curve(lambda share: report(first * share))
    further = []
    if has_plans:
        try:
            further = reserve_plans(
                opened,
                offers,
                history,
                plans - 1,
                lambda share: report(first + (1 - first) * share),
            )
        except SolveError as error:  # One offer of reserve must not cost the feeder its bid.
            log.warning("no reserve is bid: %s", error)
    report(1.0)
    curve = exact = Curve(curve.mw, curve.cost + opened.fixed_cost)
    lmp, hours = (prices.lmp, prices.hours) if isinstance(prices, Prices) else (prices, None)
    if rules.max_segments is not None:
        curve, shortening_error = shorten(exact, rules.max_segments, lmp, hours)
        error_bound += shortening_error
    loss = None if lmp is None else expected_loss(exact, curve, lmp, hours)
    problem = opened.market.problem
    idle_mw = np.clip(problem.quantities(problem.blocks.idle)[EXPORT], curve.mw[0], curve.mw[-1])
    made = [Plan(curve)]
    for plan in further:
        own = Curve(plan.curve.mw, plan.curve.cost + opened.fixed_cost)
        if rules.max_segments is not None:
            own, _ = shorten(own, rules.max_segments, lmp, hours)
        made.append(replace(plan, curve=own))
    relaxed = relaxed_limits(problem)
    return Bid(curve, error_bound, relaxed, float(idle_mw), method, loss, tuple(made))
