"""Between the contracts' three forms of a cost and the mathematics' two."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate
from typing import Any

import numpy as np

from gridseam import plans
from gridseam.contracts.exchange import Plan, Rules
from gridseam.contracts.iso_inputs import GeneratorOffer, reserve_terms
from gridseam.contracts.iso_reserves import ReserveRequirement
from gridseam.contracts.iso_results import Kind, Polynomial, Supply
from gridseam.curves import SAME_SLOPE, Curve
from gridseam.errors import InputError
from gridseam_iso.market.rules import Requirement
from gridseam_iso.network.offers import Offer, Quadratic

MOST_MW = 1e6
STEEPEST = 1e7
"""$/MWh. Far beyond any true cost; a steeper bid would only spoil the solver's precision."""


def cost_of(offer: GeneratorOffer) -> Curve | Quadratic:
    if offer.points is not None:
        return Curve.from_points(offer.points)
    if offer.quadratic is not None:
        if offer.quadratic.min_mw > offer.quadratic.max_mw:
            raise InputError.at("quadratic/min_mw", "must not lie above max_mw")
        return Quadratic(**offer.quadratic.model_dump())
    blocks = sorted((block.price, block.mw) for block in offer.blocks or ())
    mw = accumulate((mw for _, mw in blocks), initial=0.0)
    cost = accumulate((price * mw for price, mw in blocks), initial=0.0)
    return Curve.below(np.fromiter(mw, float), np.fromiter(cost, float))


def offer_of(posted: GeneratorOffer, bus: int) -> Offer:
    must_run = -math.inf if posted.must_run_mw is None else posted.must_run_mw
    return Offer(posted.generator, bus, cost_of(posted), must_run, **reserve_terms(posted))


def plan_of(plan: Plan) -> plans.Plan:
    needs = tuple(plan.up_mwh), tuple(plan.down_mwh)
    curve = Curve.from_points(plan.points)
    return plans.Plan(curve, tuple(plan.stored_mwh), plan.up_mw, plan.down_mw, *needs)


def requirement_of(one: ReserveRequirement) -> Requirement:
    buses = None if one.buses is None else frozenset(one.buses)
    return Requirement(one.product, one.mw, buses, one.shortage_price, one.name)


def check_sizes(offer: GeneratorOffer) -> Curve | Quadratic:
    """The offer's cost, if its MW are sound. Faults are placed within the offer."""
    cost = cost_of(offer)
    least, most = Offer("", 0, cost).range_mw
    if max(-least, most, offer.up_mw, offer.down_mw) > MOST_MW:
        raise InputError.at("", f"an offer may reach at most {MOST_MW:,.0f} MW")
    if offer.must_run_mw is not None and offer.must_run_mw > most:
        raise InputError.at("must_run_mw", f"is more than the {most:g} MW that are offered")
    return cost


def check_offer(offer: GeneratorOffer, rules: Rules) -> None:
    for place, price in _prices(offer):
        if not rules.price_floor - SAME_SLOPE <= price <= rules.price_cap + SAME_SLOPE:
            bounds = f"the floor and cap, {rules.price_floor:g} and {rules.price_cap:g}"
            raise InputError.at(place, f"{price:g} $/MWh lies outside {bounds}")
    for place, price in ("up_price", offer.up_price), ("down_price", offer.down_price):
        if price > max(rules.price_cap, 0):
            raise InputError.at(place, f"{price:g} $/MW lies above the cap, {rules.price_cap:g}")
    if offer.up_mw or offer.down_mw:
        check_sizes(offer)


def check_bid(points: Sequence[Sequence[float]], rules: Rules) -> None:
    curve = Curve.from_points(points)
    if abs(curve.mw).max() > MOST_MW:
        raise InputError.at("points", f"a bid may reach at most {MOST_MW:,.0f} MW")
    if abs(curve.slopes).max(initial=0) > STEEPEST:
        raise InputError.at("points", f"a slope may be at most {STEEPEST:,.0f} $/MWh steep")
    if rules.max_segments is not None and len(curve.slopes) > rules.max_segments:
        cause = f"has {len(curve.slopes)} segments, and this ISO takes {rules.max_segments}"
        raise InputError.at("points", cause)


def check_plan(plan: Plan, first: Sequence[float], rules: Rules) -> None:
    """Of a real-time bid whose first point is `first`."""
    check_bid(plan.points, rules)
    if max(plan.up_mw, plan.down_mw) > MOST_MW:
        raise InputError.at("", f"a plan may hold at most {MOST_MW:,.0f} MW")
    mw, cost = abs(np.array(plan.points) - first).max(axis=0)
    if cost > STEEPEST * max(mw, plan.up_mw, plan.down_mw, 1e-3):
        raise InputError.at("points", f"lie over {STEEPEST:,.0f} $/MWh from the bid's first point")
    if plan.stored_mwh or plan.up_mwh or plan.down_mwh:
        raise InputError.at("", "only a day's plans have stores")


def _prices(offer: GeneratorOffer) -> list[tuple[str, float]]:
    """Of an offer whose MW are sound. Plain blocks need no curve, and a week has many."""
    if offer.blocks is not None:
        if not (offer.must_run_mw or 0) <= sum(block.mw for block in offer.blocks) <= MOST_MW:
            check_sizes(offer)
        return [(f"blocks/{i}/price", block.price) for i, block in enumerate(offer.blocks)]
    cost = check_sizes(offer)
    if isinstance(cost, Curve):
        return [("points", slope) for slope in cost.slopes.tolist()]
    ends = cost.min_mw, cost.max_mw
    return [("quadratic", cost.linear + 2 * cost.quadratic * mw) for mw in ends]


def as_supply(offer: Offer, kind: Kind, participant: str | None, default: bool = False) -> Supply:
    least, most = offer.range_mw
    cost: dict[str, Any]
    if isinstance(offer.cost, Curve):
        cost = {"points": offer.cost.points}
    else:
        cost = {"polynomial": Polynomial.model_validate(offer.cost, from_attributes=True)}
    return Supply(
        kind=kind,
        participant=participant,
        name=offer.name,
        bus=offer.bus,
        min_mw=least,
        max_mw=most,
        default_bid=default,
        **cost,
        **reserve_terms(offer),
    )


def as_offer(supply: Supply) -> Offer:
    cost: Curve | Quadratic
    if supply.polynomial is None:
        cost = Curve(*np.array(supply.points).T.copy())
    else:
        cost = Quadratic(supply.min_mw, supply.max_mw, **supply.polynomial.model_dump())
    offer = Offer(
        supply.name, supply.bus, cost, supply.min_mw, supply.max_mw, **reserve_terms(supply)
    )
    return replace(offer, plans=tuple(map(plan_of, supply.plans))) if supply.plans else offer
