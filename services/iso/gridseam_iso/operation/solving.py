"""What runs in a worker process: reading a grid file, and clearing an interval."""

import math
import zlib
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache

import numpy as np

from gridseam.arrays import Floats
from gridseam.contracts.iso_results import BusImbalance, ClearingReport, GridLimit, Supply
from gridseam.money import ZERO
from gridseam_iso.market.clearing import clear
from gridseam_iso.market.costs import as_offer, as_supply
from gridseam_iso.market.outcome import Awarded, Outcome
from gridseam_iso.market.results import Clearing
from gridseam_iso.market.rules import Rules
from gridseam_iso.market.settlement import (
    FILE_GENERATORS,
    FIRST_RULES,
    Position,
    settle,
    share_shortage,
)
from gridseam_iso.network.grid import Grid
from gridseam_iso.network.magnitudes import check_losses
from gridseam_iso.network.reading import convert_grid
from gridseam_iso.operation.tasks import Task
from gridseam_iso.store.inputs import Outline


def outline_grid(file: bytes) -> Outline:
    grid = _grid(file)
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
    grid = _grid(task.grid_file)
    grid = grid.as_first_released() if conditions.grid_model == 1 else grid
    grid = grid.with_load(conditions.load_scale, conditions.bus_loads_mw)
    offers = [supply for supply in task.supply if supply.kind == "generator"]
    bids = [supply for supply in task.supply if supply.kind == "feeder"]
    rules = Rules(
        n_1=conditions.n_minus_1,
        branch_outages=frozenset(conditions.branch_outages),
        generator_outages=frozenset(conditions.generator_outages),
        shortage_price=conditions.shortage_price,
        surplus_price=conditions.surplus_price,
        overload_price=conditions.overload_price,
    )
    # Two DSOs may give their feeders the same name.
    named_bids = [replace(as_offer(bid), name=f"{bid.participant}/{bid.name}") for bid in bids]
    clearing = clear(grid, [as_offer(offer) for offer in offers], named_bids, rules)
    awards = list(_awards(task, clearing, offers, bids))
    positions, unserved_mw = [one.position for one in awards], clearing.shortage_mw
    if task.settlement_rules != FIRST_RULES:
        positions, unserved_mw = share_shortage(clearing, positions)
    entries = settle(clearing, positions, unserved_mw, task.seconds, task.settlement_rules)
    load_mw = grid.load_mw + grid.shunt_mw
    return Outcome(
        awards=[
            replace(one, position=served) for one, served in zip(awards, positions, strict=True)
        ],
        entries=entries,
        report=_report(task, clearing),
        by_bus={"lmp": clearing.lmp, "energy": clearing.energy, "load_mw": load_mw},
        by_branch={"flow_mw": clearing.flows_mw},
        takes=task.takes,
    )


@lru_cache(maxsize=1)
def _grid(file: bytes) -> Grid:
    """The grid keeps its factorisation, so each interval after the first skips both steps."""
    return convert_grid(zlib.decompress(file))


def _awards(
    task: Task, clearing: Clearing, offers: list[Supply], bids: list[Supply]
) -> Iterator[Awarded]:
    owners = {offer.name: offer.participant for offer in offers}
    beyond = {offer.name: offer.beyond_ramp_mw for offer in offers}
    carried = task.settlement_rules != FIRST_RULES
    for award in clearing.awards:
        position = Position(owners.get(award.name) or FILE_GENERATORS, award, carried)
        yield Awarded(position, "generator", False, beyond.get(award.name, 0.0))
    for bid, award in zip(bids, clearing.feeder_awards, strict=True):
        dso = str(bid.participant)
        named = "amount" in task.takes.get(dso, ())
        position = Position(dso, replace(award, name=bid.name), carried=named, named=named)
        yield Awarded(position, "feeder", bid.default_bid, 0.0)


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
    )
