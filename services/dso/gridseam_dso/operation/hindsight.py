"""Working a past interval out again from its stored inputs: its replay, and its power flow."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np
from sqlalchemy import select
from sqlalchemy.orm import Session

from gridseam.contracts.dso_results import (
    BranchLoading,
    FeederBid,
    FeederReplay,
    NodeVoltage,
    PowerFlow,
    Replay,
)
from gridseam.contracts.problems import NotFoundError
from gridseam.intervals import stamp
from gridseam.money import Entry, Remainders, in_cents
from gridseam.service.storage import ledger
from gridseam.service.storage.tables import EntryRow
from gridseam_dso.network.readers.opendss.checks import flow_under
from gridseam_dso.operation.case import Case
from gridseam_dso.operation.jobs import Dispatched, Job, run_jobs
from gridseam_dso.operation.market import Market
from gridseam_dso.operation.solves import jobs_of
from gridseam_dso.store.intervals import journal_of
from gridseam_dso.store.packing import unpack_prices
from gridseam_dso.store.tables import AwardRow, DispatchRow, IntervalRow, ProgressRow

TOLERANCE = 1e-6
_FEEDERS_AT_ONCE = 20


@dataclass(frozen=True)
class _Stored:
    job: Job
    prices: bytes | None
    awards: dict[str, tuple[float, ...]]
    """MW, price and Mvar, by resource."""
    entries: list[Entry]
    carried: Remainders


def replay(market: Market, start: datetime) -> Replay:
    database = market.service.database
    with database.read() as db:
        if db.get(IntervalRow, start) is None:
            raise NotFoundError(f"the gate of {stamp(start)} has not closed")
        query = select(ProgressRow.feeder).filter_by(interval=start).order_by(ProgressRow.feeder)
        names = db.scalars(query).all()
    feeders = []
    for first in range(0, len(names), _FEEDERS_AT_ONCE):
        with database.read() as db:
            jobs = jobs_of(db, start, names[first : first + _FEEDERS_AT_ONCE])
            batch = [_stored(db, job) for job in jobs]
        feeders += market.executor.submit(_compare, batch, market.settings.solve_seconds).result()
    return Replay(interval=start, matches=not any(f.differences for f in feeders), feeders=feeders)


def power_flow(market: Market, start: datetime, feeder: str) -> PowerFlow:
    with market.service.database.read() as db:
        if db.get(DispatchRow, (start, feeder)) is None:
            raise NotFoundError(f"feeder {feeder!r} has no dispatch for {stamp(start)}")
        [job] = jobs_of(db, start, [feeder])
        awards = _awards(db, job)
    return market.executor.submit(_power_flow, job, awards).result()


def _awards(db: Session, job: Job) -> dict[str, tuple[float, ...]]:
    query = select(AwardRow.resource, AwardRow.injection_mw, AwardRow.price, AwardRow.mvar)
    rows = db.execute(query.filter_by(interval=job.interval, feeder=job.feeder))
    return {resource: (mw, price, mvar or 0.0) for resource, mw, price, mvar in rows}


def _stored(db: Session, job: Job) -> _Stored:
    """The job as it last ran. Where no dispatch is stored, only the bid is held against it."""
    if (row := db.get(DispatchRow, (job.interval, job.feeder))) is None:
        return _Stored(replace(job, basis=None), None, {}, [], {})
    journal = journal_of(db.get_one(ProgressRow, (job.interval, job.feeder)))
    entries = ledger.entries(db, job.interval, EntryRow.journal == journal)
    if not entries:
        job = replace(job, award=None, lmp=unpack_prices(row.prices).wholesale)
    carried = ledger.carried_into(db, job.interval, journal)
    return _Stored(job, row.prices, _awards(db, job), entries, carried)


def _compare(batch: Sequence[_Stored], seconds_each: float) -> list[FeederReplay]:
    return [
        FeederReplay(feeder=stored.job.feeder, differences=list(_differences(stored, seconds_each)))
        for stored in batch
    ]


def _differences(stored: _Stored, seconds: float) -> Iterator[str]:
    if stored.job.bid is None:
        return
    [again] = run_jobs([replace(stored.job, bid=None)], seconds)
    if again.bid is None:
        yield f"it could not be solved again: {again.failure}"
        return
    bids = [FeederBid.model_validate_json(bid) for bid in (stored.job.bid, again.bid)]
    if not _same(*(bid.points for bid in bids)):
        yield "the bid differs"
    steps = (
        [(s.from_mw, s.to_mw, s.price) for s in b.table.steps] if b.table else [] for b in bids
    )
    if not _same(*steps):
        yield "the table of steps differs"
    if again.dispatched is not None and stored.prices is not None:
        yield from _dispatch_differences(stored, stored.prices, again.dispatched)


def _dispatch_differences(stored: _Stored, prices: bytes, again: Dispatched) -> Iterator[str]:
    awards = {a["resource"]: (a["injection_mw"], a["price"], a["mvar"]) for a in again.awards}
    for resource in sorted(awards.keys() | stored.awards.keys()):
        if not _same(awards.get(resource, ()), stored.awards.get(resource, ())):
            yield f"the award of {resource!r} differs"
    before, after = unpack_prices(prices), unpack_prices(again.prices)
    if not _same([before.real, before.reactive], [after.real, after.reactive]):
        yield "the prices differ"
    if _money(stored.entries) != _money(in_cents(again.entries, stored.carried)):
        yield "the ledger differs"


def _money(entries: Sequence[Entry]) -> list[tuple[object, ...]]:
    return sorted((e.account, e.kind, e.subject, e.amount) for e in entries if e.amount)


def _same(before: Sequence[object], after: Sequence[object]) -> bool:
    left, right = np.array(before, float), np.array(after, float)
    return left.shape == right.shape and np.allclose(left, right, TOLERANCE, TOLERANCE)


def _power_flow(job: Job, awards: Mapping[str, tuple[float, ...]]) -> PowerFlow:
    case = Case.of(job.inputs or b"", job.network or b"")
    feeder, nodes, ports = case.feeder, case.feeder.nodes, case.feeder.ports
    injections = np.zeros(len(ports), complex)
    for offer in case.offers:
        at = feeder.connect(offer.node, offer.phases)
        mw, _, mvar = awards[offer.resource]
        injections[at] += complex(mw, mw * offer.tan_phi + mvar) / len(at)
    flow = flow_under(case.rules.controls, feeder, np.arange(len(ports)), injections)

    def limit(setting: float | None, in_file: float, node: int) -> float | None:
        value = in_file if setting is None else setting
        return value if nodes.limited[node] and math.isfinite(value) else None

    voltages = [
        NodeVoltage(
            node=ports.nodes[port],
            phase=ports.phases[port],
            pu=flow.voltages_pu[port],
            vmin=limit(case.rules.vmin, nodes.vmin[node], node),
            vmax=limit(case.rules.vmax, nodes.vmax[node], node),
        )
        for port, node in enumerate(ports.node_index)
        if ports.listed[port]
    ]
    loadings = [
        BranchLoading(branch=feeder.branches.names[branch], phase="abc"[phase], loading=loading)
        for (branch, phase), loading in np.ndenumerate(flow.loadings)
        if math.isfinite(loading)
    ]
    return PowerFlow(voltages=voltages, loadings=loadings)
