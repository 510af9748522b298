"""Working an interval or a day out again from its stored inputs: replays, and power flows."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime

import numpy as np
from sqlalchemy import select
from sqlalchemy.orm import Session

from gridseam.contracts.day_exchange import DayBid
from gridseam.contracts.dso_days import DayReplay
from gridseam.contracts.dso_results import (
    BranchLoading,
    FeederBid,
    FeederReplay,
    NodeVoltage,
    PowerFlow,
    Replay,
)
from gridseam.contracts.problems import NotFoundError
from gridseam.contracts.statements import MarketName
from gridseam.intervals import stamp
from gridseam.money import Entry, Remainders, in_cents
from gridseam.service.storage import ledger
from gridseam.service.storage.tables import EntryRow
from gridseam_dso.network.readers.opendss.checks import flow_under
from gridseam_dso.operation.case import Case
from gridseam_dso.operation.day.jobs import DayJob, run_day_job
from gridseam_dso.operation.day.market import job_of
from gridseam_dso.operation.jobs import Dispatched, Job, run_jobs
from gridseam_dso.operation.market import Market
from gridseam_dso.operation.solves import jobs_of
from gridseam_dso.store.intervals import journal_of
from gridseam_dso.store.packing import unpack_prices
from gridseam_dso.store.tables import (
    AWARDS,
    DISPATCHES,
    AnyAwardRow,
    AwardRow,
    DayProgressRow,
    DayRow,
    DispatchRow,
    IntervalRow,
    ProgressRow,
)

TOLERANCE = 1e-6
_FEEDERS_AT_ONCE = 20


@dataclass(frozen=True)
class _Stored:
    prices: bytes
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
            batch = [_as_run(db, job) for job in jobs]
        feeders += market.executor.submit(_compare, batch, market.settings.solve_seconds).result()
    return Replay(interval=start, matches=not any(f.differences for f in feeders), feeders=feeders)


def replay_day(market: Market, day: date) -> DayReplay:
    database, seconds = market.service.database, market.settings.day_solve_seconds
    with database.read() as db:
        if db.get(DayRow, day) is None:
            raise NotFoundError(f"the day-ahead gate of {day} has not closed")
        query = select(DayProgressRow.feeder).filter_by(day=day).order_by(DayProgressRow.feeder)
        names = db.scalars(query).all()
    feeders = []
    for name in names:
        with database.read() as db:
            row = db.get_one(DayProgressRow, (day, name))
            job, bid, journal = job_of(db, row), row.bid, ledger.DAY_AHEAD + name
            hours = [_stored(db, "day-ahead", each.interval, name, journal) for each in job.awards]
        found = market.days.executor.submit(_day_differences, job, bid, hours, seconds).result()
        feeders.append(FeederReplay(feeder=name, differences=found))
    return DayReplay(day=day, matches=not any(f.differences for f in feeders), feeders=feeders)


def power_flow(market: Market, start: datetime, feeder: str) -> PowerFlow:
    with market.service.database.read() as db:
        if db.get(DispatchRow, (start, feeder)) is None:
            raise NotFoundError(f"feeder {feeder!r} has no dispatch for {stamp(start)}")
        [job] = jobs_of(db, start, [feeder])
        awards = _awards(db, AwardRow, start, feeder)
    return market.executor.submit(_power_flow, job, awards).result()


def _awards(
    db: Session, table: type[AnyAwardRow], start: datetime, feeder: str
) -> dict[str, tuple[float, ...]]:
    query = select(table.resource, table.injection_mw, table.price, table.mvar)
    rows = db.execute(query.filter_by(interval=start, feeder=feeder))
    return {resource: (mw, price, mvar or 0.0) for resource, mw, price, mvar in rows}


def _stored(
    db: Session, market: MarketName, start: datetime, feeder: str, journal: str
) -> _Stored | None:
    if (row := db.get(DISPATCHES[market], (start, feeder))) is None:
        return None
    awards = _awards(db, AWARDS[market], start, feeder)
    entries = ledger.entries(db, start, EntryRow.journal == journal)
    return _Stored(row.prices, awards, entries, ledger.carried_into(db, start, journal))


def _as_run(db: Session, job: Job) -> tuple[Job, _Stored | None]:
    """The job as it last ran. Where no dispatch is stored, only the bid is held against it."""
    journal = journal_of(db.get_one(ProgressRow, (job.interval, job.feeder)))
    if (stored := _stored(db, "real-time", job.interval, job.feeder, journal)) is None:
        return replace(job, basis=None), None
    if not stored.entries:
        job = replace(job, award=None, lmp=unpack_prices(stored.prices).wholesale)
    return job, stored


def _compare(batch: Sequence[tuple[Job, _Stored | None]], seconds: float) -> list[FeederReplay]:
    return [
        FeederReplay(feeder=job.feeder, differences=list(_differences(job, stored, seconds)))
        for job, stored in batch
    ]


def _day_differences(
    job: DayJob, bid: str | None, hours: Sequence[_Stored | None], seconds: float
) -> list[str]:
    if bid is None:
        return []
    again = run_day_job(replace(job, awards=()), seconds)
    dispatched = run_day_job(job, seconds) if any(hours) else again
    if again.bid is None or dispatched.failure:
        return [f"it could not be solved again: {again.failure or dispatched.failure}"]
    found = (
        []
        if _same(*map(_numbers, (DayBid.model_validate_json(bid), again.bid)))
        else ["the bid differs"]
    )
    for award, stored, hour in zip(job.awards, hours, dispatched.hours, strict=False):
        differences = _dispatch_differences(stored, hour) if stored else ()
        found += [f"{stamp(award.interval)}: {each}" for each in differences]
    return found


def _numbers(bid: DayBid) -> list[float]:
    plans = [plan for hour in bid.intervals for plan in hour.plans]
    rows = [
        row for plan in plans for row in (plan.stored_mwh, (plan.up_mw, plan.down_mw), *plan.points)
    ]
    return [number for row in (*rows, *(dict(s).values() for s in bid.stores)) for number in row]


def _differences(job: Job, stored: _Stored | None, seconds: float) -> Iterator[str]:
    if job.bid is None:
        return
    [again] = run_jobs([replace(job, bid=None)], seconds)
    if again.bid is None:
        yield f"it could not be solved again: {again.failure}"
        return
    bids = [FeederBid.model_validate_json(bid) for bid in (job.bid, again.bid)]
    if not _same(*(bid.points for bid in bids)):
        yield "the bid differs"
    plans = ([x for p in b.plans for x in (*p.points, (p.up_mw, p.down_mw))] for b in bids)
    if job.basis == "bid" and not _same(*plans):
        yield "the plans differ"
    steps = (
        [(s.from_mw, s.to_mw, s.price) for s in b.table.steps] if b.table else [] for b in bids
    )
    if not _same(*steps):
        yield "the table of steps differs"
    if again.dispatched is not None and stored is not None:
        yield from _dispatch_differences(stored, again.dispatched)


def _dispatch_differences(stored: _Stored, again: Dispatched) -> Iterator[str]:
    awards = {a["resource"]: (a["injection_mw"], a["price"], a["mvar"]) for a in again.awards}
    for resource in sorted(awards.keys() | stored.awards.keys()):
        if not _same(awards.get(resource, ()), stored.awards.get(resource, ())):
            yield f"the award of {resource!r} differs"
    before, after = unpack_prices(stored.prices), unpack_prices(again.prices)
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
