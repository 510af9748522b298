"""From offers and rules to the market that the bid and the dispatch both solve."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gridseam.errors import SolveError
from gridseam_dso.market.ac import AcMarket
from gridseam_dso.market.limits.curtailment import (
    claimed_mw,
    culprits,
    curtailable,
    registered_alone,
)
from gridseam_dso.market.limits.overloads import Relief
from gridseam_dso.market.live.market import LiveMarket
from gridseam_dso.market.lossless import LosslessMarket
from gridseam_dso.market.problem import FeederProblem
from gridseam_dso.market.resources.blocks import Blocks
from gridseam_dso.market.resources.offers import FeederRules, Offer
from gridseam_dso.network.feeder import Feeder, some_of

log = logging.getLogger(__name__)

Market = LosslessMarket | AcMarket | LiveMarket


@dataclass(frozen=True, eq=False)
class Posed:
    problem: FeederProblem
    """Under the limits that hold, and with any credit for relief."""
    blocks: Blocks
    """The problem's own, at their prices before that credit."""
    relief: Relief | None

    @property
    def fixed_cost(self) -> float:
        """$/h to add to the market's costs, so that they count the whole overload that is left."""
        if self.relief is None:
            return 0.0
        credits = self.blocks.price - self.problem.blocks.price
        return self.relief.idle_penalty + float(credits @ self.blocks.idle)


@dataclass(frozen=True, eq=False)
class Opened(Posed):
    market: Market


def open_market(feeder: Feeder, offers: Sequence[Offer], rules: FeederRules) -> Opened:
    market, admitted = admit(feeder, _for_one_interval(offers), rules)
    problem = market.problem
    relief = Relief.of(problem, rules.overload_price) if rules.overload_price else None
    if relief is not None:
        market = type(market)(feeder, admitted, rules, relief.credited(problem.blocks))
    return Opened(market.problem, problem.blocks, relief, market)


def market_kind(feeder: Feeder, rules: FeederRules) -> type[Market]:
    if rules.model == "lossless":
        return LosslessMarket
    return LiveMarket if rules.controls == "live" and feeder.script else AcMarket


def _for_one_interval(offers: Sequence[Offer]) -> list[Offer]:
    """What ties a day's intervals together cannot be kept in one alone."""
    if managed := [offer.resource for offer in offers if offer.managed]:
        cause = "a battery with a wear_price needs a day's prices, so in one interval it is idle"
        log.warning("%s: %s", some_of(managed), cause)
    if limited := [offer.resource for offer in offers if offer.daily_mwh is not None]:
        log.warning("%s: daily_mwh is ignored in one interval alone", some_of(limited))
    return [
        replace(offer, min_injection_mw=0.0, max_injection_mw=0.0) if offer.managed else offer
        for offer in offers
    ]


def admit(feeder: Feeder, offers: list[Offer], rules: FeederRules) -> tuple[Market, list[Offer]]:
    """The offers as they are; else with the culprits curtailable; else with every claim so."""
    model, prices = market_kind(feeder, rules), rules.curtailment_prices
    claimants = {offer.resource for offer in offers if claimed_mw(offer)} if prices else set()
    if prices is None or not claimants:
        return model(feeder, offers, rules), offers

    def curtailing(names: set[str]) -> list[Offer]:
        return [curtailable(o, *prices) if o.resource in names else o for o in offers]

    admitted = offers
    for _ in range(2):
        try:
            market = model(feeder, admitted, rules)
            problem, stated = market.problem, market.problem.network.limits
            if not np.any((problem.lower < stated.lower) | (problem.upper > stated.upper)):
                return market, admitted
            operators = model(feeder, registered_alone(offers), rules).problem
        except SolveError:  # Under `ac`, claimed MW can leave the power flow with no solution.
            break
        if (names := culprits(problem, operators, admitted)) is None:
            return market, admitted
        admitted = curtailing(names)
    admitted = curtailing(claimants)
    return model(feeder, admitted, rules), admitted
