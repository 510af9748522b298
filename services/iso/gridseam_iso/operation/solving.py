"""What runs in a worker process: reading a grid file, and clearing an interval."""

import math
import zlib
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache

import numpy as np

from gridseam.arrays import Floats
from gridseam.contracts.iso_reserves import RequirementResult
from gridseam.contracts.iso_results import BusImbalance, ClearingReport, GridLimit
from gridseam.money import ZERO
from gridseam_iso.market.clearing import clear
from gridseam_iso.market.costs import as_offer, as_supply, requirement_of
from gridseam_iso.market.outcome import Awarded, Outcome
from gridseam_iso.market.results import ClearedOffer, Clearing
from gridseam_iso.market.rules import Rules
from gridseam_iso.market.settlement import (
    FILE_GENERATORS,
    FIRST_RULES,
    Ahead,
    Position,
    settle,
    share_shortage,
    withdrawals,
)
from gridseam_iso.network.grid import Grid
from gridseam_iso.network.magnitudes import check_losses
from gridseam_iso.network.reading import convert_grid
from gridseam_iso.operation.tasks import Task
from gridseam_iso.store.inputs import Conditions, Outline


def outline_grid(file: bytes) -> Outline:
    grid = grid_in(file)
    check_losses(grid)
    ratings = grid.branches.rating_mw.tolist()
    return Outline(
        buses=grid.buses.tolist(),
        branches=list(grid.branches.names),
        ratings_mw=[rating if math.isfinite(rating) else None for rating in ratings],
        generators={unit.name: as_supply(unit, "generator", None) for unit in grid.generators},
        load_mw=float(grid.load_mw.sum()),
        notes=list(grid.notes),
    )


def clear_interval(task: Task) -> Outcome:
    conditions = task.conditions
    grid = grid_in(task.grid_file)
    grid = grid.as_first_released() if conditions.grid_model == 1 else grid
    grid = grid.with_load(conditions.load_scale, conditions.bus_loads_mw)
    offers, bids = task.offers, task.bids
    # Two DSOs may give their feeders the same name.
    named_bids = [replace(as_offer(bid), name=f"{bid.participant}/{bid.name}") for bid in bids]
    return settled(task, clear(grid, list(map(as_offer, offers)), named_bids, rules_of(conditions)))


def rules_of(conditions: Conditions) -> Rules:
    return Rules(
        n_1=conditions.n_minus_1,
        branch_outages=frozenset(conditions.branch_outages),
        generator_outages=frozenset(conditions.generator_outages),
        shortage_price=conditions.shortage_price,
        surplus_price=conditions.surplus_price,
        overload_price=conditions.overload_price,
        requirements=tuple(map(requirement_of, conditions.requirements)),
    )


def settled(task: Task, clearing: Clearing) -> Outcome:
    """The awards and the entries of an interval, or of an hour a day ahead."""
    awards = list(_awards(task, clearing))
    positions, unserved_mw = [one.position for one in awards], clearing.shortage_mw
    if task.settlement_rules != FIRST_RULES:
        positions, unserved_mw = share_shortage(clearing, positions)
    awards = [replace(one, position=own) for one, own in zip(awards, positions, strict=True)]
    by_bus = {"lmp": clearing.lmp, "energy": clearing.energy}
    by_bus["load_mw"] = clearing.grid.load_mw + clearing.grid.shunt_mw
    if clearing.requirements:
        by_bus["up_price"], by_bus["down_price"] = clearing.reserve_prices
    if task.ahead is None:
        by_bus |= withdrawals(clearing, positions, unserved_mw)
    else:
        gone = list(_gone(task.ahead, clearing, positions))
        positions += [one.position for one in gone]
        awards += [one for one in gone if one.kind == "feeder"]
    seconds, rules = task.seconds, task.settlement_rules
    return Outcome(
        awards=awards,
        entries=settle(clearing, positions, unserved_mw, seconds, rules, task.ahead),
        report=_report(task, clearing),
        by_bus=by_bus,
        by_branch={"flow_mw": clearing.flows_mw},
        takes=task.takes,
    )


@lru_cache(maxsize=1)
def grid_in(file: bytes) -> Grid:
    """The grid keeps its factorisation, so each interval after the first skips both steps."""
    return convert_grid(zlib.decompress(file))


def _awards(task: Task, clearing: Clearing) -> Iterator[Awarded]:
    offers, bids = task.offers, task.bids
    sold = task.ahead.sold if task.ahead else {}
    owners = {offer.name: offer.participant for offer in offers}
    beyond = {offer.name: offer.beyond_ramp_mw for offer in offers}
    carried = task.settlement_rules != FIRST_RULES
    for award in clearing.awards:
        owner = owners.get(award.name) or FILE_GENERATORS
        position = Position(owner, award, carried).after(sold.get((owner, award.name)))
        yield Awarded(position, "generator", False, beyond.get(award.name, 0.0))
    for bid, award in zip(bids, clearing.feeder_awards, strict=True):
        dso = str(bid.participant)
        named = "amount" in task.takes.get(dso, ()) or (dso, bid.name) in sold
        position = Position(dso, replace(award, name=bid.name), named, named, is_feeder=True)
        yield Awarded(position.after(sold.get((dso, bid.name))), "feeder", bid.default_bid, 0.0)


def _gone(ahead: Ahead, clearing: Clearing, positions: list[Position]) -> Iterator[Awarded]:
    """What was sold a day ahead, and has since retired or changed hands, is bought back."""
    present = {(one.account, one.award.name) for one in positions}
    for account, name in sorted(ahead.sold.keys() - present):
        is_feeder, bus, *_ = sold = ahead.sold[account, name]
        # A new grid may lack the bus, and then the price is that of its first.
        bus = bus if bus in clearing.grid.buses else int(clearing.grid.buses[0])
        prices = clearing.reserve_prices[:, clearing.grid.positions([bus])[0]].tolist()
        award = ClearedOffer(name, bus, 0.0, clearing.lmp_at(bus), 0.0, 0.0, *prices)
        position = Position(account, award, True, is_feeder, is_feeder=is_feeder).after(sold)
        yield Awarded(position, "feeder" if is_feeder else "generator", is_feeder, 0.0)


def _report(task: Task, clearing: Clearing) -> ClearingReport:
    def by_bus(mw: Floats) -> list[BusImbalance]:
        buses = clearing.grid.buses
        return [BusImbalance(bus=int(buses[i]), mw=float(mw[i])) for i in np.flatnonzero(mw)]

    limits = clearing.binding_limits
    ramps = [
        f"{one.name} breaks its ramp {'up' if one.beyond_ramp_mw > 0 else 'down'} by "
        f"{abs(one.beyond_ramp_mw):g} MW, since it offered nothing within it"
        for one in task.supply
        if one.beyond_ramp_mw
    ]
    return ClearingReport(
        interval=task.interval,
        cost=clearing.cost,
        congestion_rent=ZERO,  # known once the ledger has rounded it
        binding_limits=[GridLimit.model_validate(x, from_attributes=True) for x in limits],
        shortages=by_bus(clearing.shortage_mw),
        surpluses=by_bus(clearing.surplus_mw),
        splitting_outages=list(clearing.splitting_outages),
        notes=[*task.notes, *ramps, *clearing.notes],
        settlement_rules=task.settlement_rules,
        requirements=[
            RequirementResult(
                name=asked.name,
                product=asked.product,
                mw=asked.mw,
                price=one.price,
                shortage_mw=one.shortage_mw,
            )
            for one in clearing.requirements
            for asked in [one.requirement]
        ],
    )
