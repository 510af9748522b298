"""What runs in a worker process: reading a grid file, and clearing an interval."""

import math
import zlib
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache

import numpy as np

from gridseam.arrays import Floats
from gridseam.contracts.iso_results import BusImbalance, ClearingReport, GridLimit, Supply
from gridseam.money import Entry, total
from gridseam_iso.market.clearing import clear
from gridseam_iso.market.results import Clearing
from gridseam_iso.market.rules import Rules
from gridseam_iso.market.settlement import CONGESTION, FILE_GENERATORS, settle
from gridseam_iso.network.grid import Grid
from gridseam_iso.network.magnitudes import check_losses
from gridseam_iso.network.reading import convert_grid
from gridseam_iso.operation.costs import as_offer, as_supply
from gridseam_iso.operation.inputs import Outline
from gridseam_iso.operation.tasks import Awarded, Outcome, Task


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
    awards = list(_awards(clearing, offers, bids))
    entries = settle(clearing, [(row.account, row.award) for row in awards], task.seconds)
    load_mw = grid.load_mw + grid.shunt_mw
    return Outcome(
        awards=awards,
        entries=entries,
        report=_report(task, clearing, entries),
        by_bus={"lmp": clearing.lmp, "energy": clearing.energy, "load_mw": load_mw},
        by_branch={"flow_mw": clearing.flows_mw},
    )


@lru_cache(maxsize=1)
def _grid(file: bytes) -> Grid:
    """The grid keeps its factorisation, so each interval after the first skips both steps."""
    return convert_grid(zlib.decompress(file))


def _awards(clearing: Clearing, offers: list[Supply], bids: list[Supply]) -> Iterator[Awarded]:
    owners = {offer.name: offer.participant for offer in offers}
    for award in clearing.awards:
        yield Awarded(owners.get(award.name) or FILE_GENERATORS, "generator", award, False)
    for bid, award in zip(bids, clearing.feeder_awards, strict=True):
        named = replace(award, name=bid.name)
        yield Awarded(str(bid.participant), "feeder", named, bid.default_bid)


def _report(task: Task, clearing: Clearing, entries: list[Entry]) -> ClearingReport:
    def by_bus(mw: Floats) -> list[BusImbalance]:
        buses = clearing.grid.buses
        return [BusImbalance(bus=int(buses[i]), mw=float(mw[i])) for i in np.flatnonzero(mw)]

    limits = clearing.binding_limits
    return ClearingReport(
        interval=task.interval,
        cost=clearing.cost,
        congestion_rent=total(entry for entry in entries if entry.account == CONGESTION),
        binding_limits=[GridLimit.model_validate(x, from_attributes=True) for x in limits],
        shortages=by_bus(clearing.shortage_mw),
        surpluses=by_bus(clearing.surplus_mw),
        splitting_outages=list(clearing.splitting_outages),
        notes=[*task.notes, *clearing.notes],
    )
