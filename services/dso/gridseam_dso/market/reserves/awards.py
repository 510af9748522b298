"""After the ISO clears: who holds its award of reserves, and at what prices.

A resource's reserve price is the ISO's, less each binding limit's shadow price on the harm that
calling one MW there would do.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from gridseam.arrays import Floats
from gridseam.errors import InputError
from gridseam_dso.market.ac import AcMarket
from gridseam_dso.market.opening import Opened
from gridseam_dso.market.pricing import PortPrices, least_shadow_prices, port_prices
from gridseam_dso.market.problem import FeederProblem
from gridseam_dso.market.reserves.columns import Reserves
from gridseam_dso.market.reserves.problem import ReserveProblem
from gridseam_dso.market.reserves.solving import Aim, Confirmed, confirm_award
from gridseam_dso.market.resources.blocks import Blocks
from gridseam_dso.market.results import DispatchedResource
from gridseam_dso.market.solvers.highs import HighsSolver
from gridseam_dso.market.solvers.ties import share_ties

EASES = 0.0, 1e-8, 1e-6, 5e-5
"""MW. An award on a plan's very end was rounded by a solver, or to four decimals by hand."""
OWN_WEIGHT = 1e-4
"""Of the duals of resources' own rows, in the sum of squares that settles which prices are used."""


def hold(
    opened: Opened, reserves: Reserves, near_mw: Floats, award: tuple[float, float, float]
) -> tuple[ReserveProblem, Floats]:
    """The problem to price, and its columns for an award of export, up and down.

    `near_mw` gives that export with no reserves.
    """
    market, none, is_empty = opened.market, np.zeros(len(reserves)), not any(award[1:])
    if isinstance(market, AcMarket):
        point = market.inside.towards(near_mw)
        plain = Confirmed(point, none, [])
        if found := plain if is_empty else confirm_award(point, reserves, award, EASES[-1]):
            return found.problem(reserves), np.append(found.point.mw, found.held)
    elif is_empty:
        return ReserveProblem.of(opened.problem, reserves), np.append(near_mw, none)
    else:
        problem = ReserveProblem.of(opened.problem, reserves)
        for aim in (Aim(mw=award, ease=ease) for ease in EASES):
            if optimum := aim.solve(problem, aim.solver(problem)):
                columns = share_ties(problem, optimum)
                return ReserveProblem.of(opened.problem, reserves, problem.corners.cuts), columns
    cause = f"{award[1]:g} MW up and {award[2]:g} MW down cannot be delivered at {award[0]:g} MW"
    offered = reserves.by_way @ reserves.most
    advice = f"{offered[0]:g} and {offered[1]:g} MW are offered, and the bid's plans show what fits"
    raise InputError.at("up_mw" if award[1] else "down_mw", f"{cause} of export; {advice}")


def price_reserves(
    problem: ReserveProblem, lmp: float, up_price: float, down_price: float
) -> tuple[PortPrices, Floats]:
    """The prices of energy; and, as (2, offers), those of up and of down."""
    problem = problem.earning(up_price, down_price)
    optimum = HighsSolver(problem, range(problem.first_cut)).at_price(lmp)
    is_cut = np.arange(len(problem.upper)) >= problem.first_cut
    limits: list[int] = []
    shadow = np.zeros(0)
    if (abs(optimum.duals[is_cut[optimum.limits]]) > 1e-10).any():
        problem = problem.with_all_tight(optimum.mw)
        is_cut = np.arange(len(problem.upper)) >= problem.first_cut
        limits, shadow = least_shadow_prices(problem, optimum, lmp, np.maximum(is_cut, OWN_WEIGHT))
    feeder, corners = problem.feeder, problem.corners
    prices = np.outer([up_price, down_price], np.ones(len(corners.columns)))
    by_tangent: dict[FeederProblem, dict[int, float]] = {feeder: {}}
    for limit, dual in zip(limits, shadow.tolist(), strict=True):
        if is_cut[limit] and abs(dual) > 1e-10:
            cut = corners.cuts[limit - problem.first_cut]
            prices += dual * np.outer([1, -1], cut.slopes[corners.columns]).clip(min=0)
            duals = by_tangent.setdefault(cut.corner.problem if cut.corner else feeder, {})
            duals[cut.limit] = duals.get(cut.limit, 0.0) + cut.side * dual
    parts = [
        port_prices(each, list(duals), np.array([*duals.values()]), lmp * (each is feeder))
        for each, duals in by_tangent.items()
    ]
    binding = sorted((b for each in parts for b in each.binding_limits), key=lambda b: -b.worth)
    return PortPrices(np.sum([each.parts for each in parts], axis=0), tuple(binding)), prices


def with_reserves(
    awards: Sequence[DispatchedResource],
    blocks: Blocks,
    reserves: Reserves,
    columns: Floats,
    prices: Floats,
    wholesale: tuple[float, float],
) -> Iterator[DispatchedResource]:
    """The awards of energy, with their reserves. Make-whole now counts both together."""
    held = columns[len(blocks.price) :]
    earned = np.array([(award.price, award.reactive_price) for award in awards]).ravel()
    paid = np.append(earned[blocks.product], prices[1 * (reserves.way < 0), reserves.offer])
    margins = paid - np.append(blocks.price, reserves.price)
    margins[abs(margins) <= 1e-6] = 0.0  # A price on the offer, up to the solver's rounding.
    gains = margins * (reserves.best_answer(blocks, margins) - columns)
    forgone = np.bincount(np.append(blocks.offer, reserves.offer), gains)
    costs = np.bincount(reserves.offer, reserves.price * held, len(awards))
    sizes = np.round(reserves.by_offer(held), 12) + 0.0
    for at, award in enumerate(awards):
        yield replace(
            award,
            offer_cost=award.offer_cost + float(costs[at]),
            make_whole=float(forgone[at]) if forgone[at] > 1e-7 else 0.0,
            up_mw=float(sizes[0, at]),
            down_mw=float(sizes[1, at]),
            up_price=float(prices[0, at]),
            down_price=float(prices[1, at]),
            reserve_wholesale=wholesale,
        )
