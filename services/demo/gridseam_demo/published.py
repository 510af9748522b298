"""All that the services publish about one interval."""

import math
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import Self

import numpy as np

from gridseam.contracts.dso_inputs import FrozenInputs, FrozenOffer
from gridseam.contracts.dso_results import (
    FeederBid,
    FeederDispatch,
    NodePrice,
    ResourceAward,
    ResourceCall,
)
from gridseam.contracts.iso_inputs import reserve_terms
from gridseam.contracts.iso_reserves import ReserveRequirement
from gridseam.contracts.iso_results import BusPrice, ClearingReport, GridAward, Supply
from gridseam.contracts.statements import StatementLine
from gridseam.curves import Curve
from gridseam.errors import SolveError
from gridseam_demo.ideal.records import FeederRecord, Paid, Record
from gridseam_demo.market import Market, Models
from gridseam_dso.market.resources.offers import Block, FeederRules, Offer, Stock
from gridseam_dso.market.results import RelaxedLimit
from gridseam_dso.network.loads import NodeLoad
from gridseam_iso.market.costs import as_offer, plan_of, requirement_of
from gridseam_iso.market.results import ClearedRequirement


@dataclass(frozen=True)
class PublishedFeeder:
    inputs: FrozenInputs
    bid: FeederBid
    award: GridAward
    dispatch: FeederDispatch
    awards: list[ResourceAward]
    prices: list[NodePrice]
    primary_phases: dict[str, str]
    calls: list[ResourceCall]


@dataclass(frozen=True)
class Published:
    seconds: int
    clearing: ClearingReport
    supply: list[Supply]
    awards: list[GridAward]
    prices: list[BusPrice]
    feeders: dict[str, PublishedFeeder]
    iso_ledger: list[StatementLine]
    dso_ledgers: dict[str, list[StatementLine]]
    requirements: dict[str, ReserveRequirement]

    @classmethod
    def fetch(cls, market: Market, start: datetime) -> Self:
        iso = market.iso
        seconds = iso.interval(start).seconds
        end = start + timedelta(seconds=seconds)
        awards = list(iso.awards(start))
        to_feeders = {award.name: award for award in awards if award.kind == "feeder"}
        return cls(
            seconds,
            iso.clearing(start),
            list(iso.supply(start)),
            awards,
            list(iso.prices(start)),
            {name: _feeder(market, to_feeders[name], start) for name in market.case.feeders},
            list(iso.entries(start, end)),
            {name: list(dso.entries(start, end)) for name, dso in market.dsos.items()},
            {one.name: one for one in iso.requirements()},
        )

    def record(self, models: Models) -> Record:
        """The networks come from the case's files, and everything else from the services."""
        load = {price.bus: price.load_mw for price in self.prices}
        grid = replace(
            models.grid,
            load_mw=np.array([load[bus] for bus in models.grid.buses.tolist()])
            - models.grid.shunt_mw,
            generators=tuple(as_offer(each) for each in self.supply if each.kind == "generator"),
        )
        return Record(
            grid,
            {award.name: Paid.on_grid(award) for award in self.awards if award.kind == "generator"},
            {price.bus: price.lmp for price in self.prices},
            {name: _feeder_record(each, models) for name, each in self.feeders.items()},
            [
                ClearedRequirement(
                    requirement_of(self.requirements[x.name]), x.price, x.shortage_mw
                )
                for x in self.clearing.requirements
            ],
        )


def _feeder(market: Market, award: GridAward, start: datetime) -> PublishedFeeder:
    name, dso = award.name, market.dso_of(award.name)
    fared = dso.feeder_interval(start, name)
    if fared.bid is None or fared.dispatch is None:
        raise SolveError(f"{name}: {fared.failure}")
    order = {offer.resource: index for index, offer in enumerate(market.models.offers[name])}
    awards = sorted(dso.awards(start, feeder=name), key=lambda a: order.get(a.resource, len(order)))
    inputs, prices = dso.frozen_inputs(start, name), list(dso.prices(start, name))
    phases = market.models.feeders[name].primary_phases
    calls = market.calls(name, start) if award.called_mw else []
    return PublishedFeeder(inputs, fared.bid, award, fared.dispatch, awards, prices, phases, calls)


def _feeder_record(published: PublishedFeeder, models: Models) -> FeederRecord:
    inputs, bid, ac_check = published.inputs, published.bid, published.dispatch.ac_check
    derated = {name: mw for name, mw in inputs.branch_mw.items() if mw}
    loads = [NodeLoad(**load.model_dump()) for load in inputs.load.loads]
    feeder = models.feeders[inputs.feeder].with_load(inputs.load.scale, loads)
    return FeederRecord(
        bus=inputs.settings.bus,
        feeder=feeder.without(inputs.branch_mw.keys() - derated.keys()),
        offers=[_offer(offer) for offer in inputs.offers],
        rules=FeederRules(
            **inputs.settings.model_dump(exclude={"network", "bus"}),
            branch_mw=derated,
            moves_false_limits=inputs.moves_false_limits,
        ),
        bid=Curve(*np.array(bid.points).T),
        error_bound=bid.error_bound,
        relaxed_limits=[RelaxedLimit(**limit.model_dump()) for limit in bid.relaxed_limits],
        award=Paid.on_grid(published.award),
        awards={a.resource: Paid.of(a) for a in published.awards},
        prices={(p.node, p.phase): complex(p.real, p.reactive) for p in published.prices},
        ac_passed=ac_check.passed,
        ac_export_mw=ac_check.export_mw,
        owners={offer.resource: offer.aggregator for offer in inputs.offers},
        plans=tuple(map(plan_of, bid.plans)),
    )


def _offer(frozen: FrozenOffer) -> Offer:
    least, most = frozen.min_injection_mw, frozen.max_injection_mw
    return Offer(
        frozen.resource,
        frozen.kind,
        frozen.node,
        tuple(Block(block.mw, block.price) for block in frozen.blocks),
        frozen.phases,
        frozen.tan_phi,
        tuple(Block(block.mw, block.price) for block in frozen.charge_blocks),
        -math.inf if least is None else least,
        math.inf if most is None else most,
        max_mvar=frozen.max_mvar,
        mvar_price=frozen.mvar_price,
        stock=frozen.stock and Stock(*frozen.stock),
        **reserve_terms(frozen),
    )
