"""Equation (2): the cheapest dispatch of offers and bids that the grid can carry."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gridseam.arrays import Floats
from gridseam.errors import Fault, InputError, SolveError
from gridseam.files.names import nearest_hint
from gridseam_iso.market.limits import INTACT, Limits, angle_range_mw
from gridseam_iso.market.pricing import choose_duals
from gridseam_iso.market.reserves import with_reserves
from gridseam_iso.market.results import BindingLimit, ClearedRequirement, Clearing
from gridseam_iso.market.rules import Rules
from gridseam_iso.market.scarcity import solve_giving_way, with_imbalances
from gridseam_iso.market.sced import Sced
from gridseam_iso.market.stack import gather
from gridseam_iso.market.ties import SAME_PRICE, share_ties
from gridseam_iso.network.grid import DcLine, Grid
from gridseam_iso.network.offers import Offer, Quadratic
from gridseam_iso.network.powerflow import power_flow

TOLERANCE = 1e-6
_NAMES_IN_A_NOTE = 20


def clear(
    grid: Grid, offers: Sequence[Offer] = (), bids: Sequence[Offer] = (), rules: Rules | None = None
) -> Clearing:
    """Clear the grid's generators, other generators' `offers` and the DSOs' `bids`.

    An offer that bears the name of one of the grid's generators takes its place.
    """
    rules = rules or Rules()
    offers, bids = _all_offers(grid, offers, rules), tuple(bids)
    flow = power_flow(grid, frozenset(rules.branch_outages))
    energy_only = with_imbalances(flow, gather(grid, offers + bids), rules)
    stack, reserves = with_reserves(energy_only, grid, offers + bids, rules.requirements)
    sced, solution = solve_giving_way(grid, flow, stack, rules)

    offered = len(stack.owners)
    dc_lines = slice(offered, offered + len(grid.dc_legs))
    solution = share_ties(sced, solution, dc_lines)
    dc_flows_mw, one_way = _dc_flows(grid, solution.mw[dc_lines])
    if one_way != grid.dc_lines:
        return replace(clear(replace(grid, dc_lines=one_way), offers, bids, rules), grid=grid)
    mw, duals = solution.mw, choose_duals(sced, solution)
    lmp, energy = _prices(sced, duals)
    _certify(sced, mw, duals, lmp)

    unmet = energy_only.injections(mw * (np.arange(len(mw)) >= dc_lines.stop))
    blended_mw, reserve_cost = reserves.added(stack, mw)
    worth = 0.0 - duals[sced.reserves][: len(rules.requirements)]
    short_mw = mw[reserves.short] * (mw[reserves.short] > TOLERANCE)
    splitting = np.flatnonzero(flow.splitting).tolist() if rules.n_1 else []
    return Clearing(
        grid=grid,
        offers=offers,
        bids=bids,
        mw=np.bincount(stack.owners, mw[:offered], len(offers) + len(bids)) + blended_mw + 0.0,
        cost=stack.offer_cost(mw[: len(stack.blocks)]) + reserve_cost,
        lmp=lmp,
        energy=energy,
        flows_mw=sced.flows(mw) + 0.0,
        dc_flows_mw=dc_flows_mw,
        shortage_mw=np.maximum(unmet, 0.0),
        surplus_mw=np.maximum(0.0 - unmet, 0.0),
        binding_limits=_binding_limits(grid, sced, mw, duals),
        splitting_outages=tuple(grid.branches.names[branch] for branch in splitting),
        notes=grid.notes + (() if rules.angle_limits else _angle_note(grid, sced, mw)),
        reserve_mw=reserves.held_mw(mw),
        reserve_prices=reserves.prices(worth),
        requirements=tuple(
            map(ClearedRequirement, rules.requirements, worth.tolist(), short_mw.tolist())
        ),
    )


def _all_offers(grid: Grid, offers: Sequence[Offer], rules: Rules) -> tuple[Offer, ...]:
    if not (offers or rules.generator_outages):
        return grid.generators
    counts = Counter(offer.name for offer in offers)
    by_name = {offer.name: offer for offer in (*grid.generators, *offers)}
    faults = [Fault("offers", f"{name!r} has {n} offers") for name, n in counts.items() if n > 1]
    for name in sorted(rules.generator_outages):
        if name in by_name:
            by_name[name] = Offer(name, by_name[name].bus, Quadratic(0.0, 0.0))
        else:
            cause = f"no generator {name!r}{nearest_hint(name, by_name)}"
            faults.append(Fault("generator_outages", cause))
    if faults:
        raise InputError(faults)
    return tuple(by_name.values())


def _dc_flows(grid: Grid, legs_mw: Floats) -> tuple[Floats, tuple[DcLine, ...]]:
    """Each DC line's flow, and the lines with any that ran both ways held to its net direction.

    At a negative price, a linear programme sends power both ways at once in order to lose it.
    """
    flows, lines, legs = [], [], iter(legs_mw.tolist())
    for line in grid.dc_lines:
        own = [next(legs) for _ in line.legs]
        if max(own) > TOLERANCE and min(own) < -TOLERANCE:
            line = replace(line, min_mw=0.0) if sum(own) >= 0 else replace(line, max_mw=0.0)
        flows.append(sum(own))
        lines.append(line)
    return np.array(flows), tuple(lines)


def _prices(sced: Sced, duals: Floats) -> tuple[Floats, Floats]:
    """By bus, the LMP and its energy part. Neither depends on a choice of reference bus."""
    flow, balances = sced.flow, len(sced.islands)
    level = np.zeros(flow.island_count)
    level[sced.islands] = duals[:balances]
    congestion = sced.monitored.congestion(flow, duals[sced.limits])
    load = np.maximum(sced.stack.load_mw, 0.0)
    weights = np.where(np.bincount(flow.islands, load)[flow.islands] > 0, load, 1.0)
    mean = np.bincount(flow.islands, weights * congestion) / np.bincount(flow.islands, weights)
    return level[flow.islands] + congestion + 0.0, (level + mean)[flow.islands] + 0.0


def _certify(sced: Sced, mw: Floats, duals: Floats, lmp: Floats) -> None:
    """Check the optimality conditions of (2) on the power flow itself, not on the solver's rows."""
    stack, flow, limits = sced.stack, sced.flow, sced.monitored
    excess = limits.excess_mw(sced.flows(mw)) - sced.overloads(mw)[limits.allowance]
    worth = stack.by_site(lmp[None, stack.buses])[0]
    if stack.rows is not None:
        by_site = np.bincount(stack.blocks.site, mw[: len(stack.blocks)], stack.site_count)
        excess = np.append(stack.rows @ by_site - stack.upper, excess)
        worth = worth + duals[sced.reserves] @ stack.rows
    priced = duals[len(sced.islands) :] < -SAME_PRICE
    imbalance = np.bincount(flow.islands, stack.injections(mw) - stack.load_mw)
    worst_mw = np.concatenate([abs(imbalance), excess, -excess[priced]]).max()

    blocks, mw = stack.blocks, mw[: len(stack.blocks)]
    gain = worth[blocks.site] - blocks.marginal_cost(mw)
    room = np.where(gain > 0, blocks.upper - mw, mw - blocks.lower)
    worst_price = abs(gain[room > TOLERANCE]).max(initial=0.0)
    if not (
        worst_mw <= TOLERANCE * max(1.0, abs(mw).sum() / 1e4)
        and worst_price <= TOLERANCE * max(1.0, abs(lmp).max() / 1e3)
    ):
        misses = f"{worst_mw:.2g} MW and {worst_price:.2g} $/MWh"
        raise SolveError(f"the clearing misses its optimality conditions by {misses}")


def _binding_limits(grid: Grid, sced: Sced, mw: Floats, duals: Floats) -> tuple[BindingLimit, ...]:
    flows, worth = sced.flows(mw), -duals[sced.limits]
    limits = sced.monitored.only(worth > SAME_PRICE)
    prices = dict(zip(limits.keys, worth[worth > SAME_PRICE].tolist(), strict=True))
    if len(mw) > len(sced.stack.blocks):
        overloaded = sced.monitor.past(flows, np.full(2 * len(flows), TOLERANCE))
        limits = Limits.joined([limits, overloaded])
    names, found = grid.branches.names, {}
    for key, bound, excess in zip(
        limits.keys, limits.bound_mw.tolist(), limits.excess_mw(flows).tolist(), strict=True
    ):
        branch, outage, sign = key
        found[key] = BindingLimit(
            branch=names[branch],
            outage=None if outage == INTACT else names[outage],
            flow_mw=sign * (bound + excess),
            limit_mw=sign * bound,
            shadow_price=prices.get(key, 0.0),
            overload_mw=excess if excess > TOLERANCE and len(mw) > len(sced.stack.blocks) else 0.0,
        )
    return tuple(sorted(found.values(), key=lambda one: (-one.shadow_price, -one.overload_mw)))


def _angle_note(grid: Grid, sced: Sced, mw: Floats) -> tuple[str, ...]:
    least, most = angle_range_mw(grid.branches, sced.flow.closed)
    flows = sced.flows(mw)
    broken = np.flatnonzero((flows < least - TOLERANCE) | (flows > most + TOLERANCE))
    if not len(broken):
        return ()
    names = ", ".join(grid.branches.names[branch] for branch in broken[:_NAMES_IN_A_NOTE])
    more = f" and {len(broken) - _NAMES_IN_A_NOTE} more" if len(broken) > _NAMES_IN_A_NOTE else ""
    return (f"angle-difference limits were not enforced, and are broken on {names}{more}",)
