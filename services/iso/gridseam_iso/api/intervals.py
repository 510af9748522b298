"""Intervals: their state, their supply, their clearing and its awards."""

from datetime import datetime
from typing import Annotated

from fastapi import Query
from sqlalchemy import func, select
from sqlalchemy.orm import Session

from gridseam.contracts.exchange import Awards
from gridseam.contracts.fields import Page
from gridseam.contracts.iso_inputs import reserve_terms
from gridseam.contracts.iso_results import (
    BranchFlow,
    ClearingReport,
    GridAward,
    GridInterval,
    GridReplay,
    Supply,
)
from gridseam.contracts.problems import ConflictError
from gridseam.intervals import EPOCH, stamp
from gridseam.service.http.access import api_router
from gridseam.service.http.paging import Paging
from gridseam.service.http.parameters import Period, Start, TimeSpan
from gridseam.service.storage.columns import unpack_arrays
from gridseam_iso.api.parameters import IsoCall, MarketCall
from gridseam_iso.market.settlement import FILE_GENERATORS
from gridseam_iso.operation import replay
from gridseam_iso.store import grids, results, supply
from gridseam_iso.store.inputs import Inputs
from gridseam_iso.store.tables import FAILED, OPEN, AnyAwardRow, AwardRow, BidRow, IntervalRow

router = api_router("intervals", prefix="/v1/intervals")

_Ahead = Annotated[
    int | None, Query(ge=0, le=10_000, description="Only this many after the last closed one.")
]


@router.get("")
def list_intervals(
    call: IsoCall, period: Period, paging: Paging, ahead: _Ahead = None
) -> Page[GridInterval]:
    """Those that have closed, or have a bid, an offer or a load of their own. Newest first."""
    bids = select(func.count()).where(BidRow.interval == IntervalRow.start).scalar_subquery()
    query = select(IntervalRow, bids).where(period.holds(IntervalRow.start))
    with call.read() as db:
        if ahead is not None:
            start, is_closed = IntervalRow.start, IntervalRow.state != OPEN
            last = db.scalar(select(func.max(start)).where(is_closed)) or EPOCH
            later = select(start).where(start > last).order_by(start).offset(ahead).limit(1)
            query = query.where(TimeSpan(end=db.scalar(later)).holds(start))
        return paging.of_query(
            db, query, [IntervalRow.start], lambda row: _describe(call, *row), descending=True
        )


@router.get("/{start}")
def show_interval(call: IsoCall, start: Start) -> GridInterval:
    """Its state, and once it has cleared the range of its prices."""
    with call.read() as db:
        bids = db.scalar(select(func.count()).where(BidRow.interval == start))
        return _describe(call, call.market.gates.row(db, start), bids or 0)


@router.get("/{start}/supply")
def list_supply(call: IsoCall, start: Start, paging: Paging) -> Page[Supply]:
    """Bids, then offers, as they enter the clearing; before the gate, as they would now."""
    with call.read() as db:
        row = call.market.gates.row(db, start)
        if row.inputs is None:
            grid = grids.outline(grids.in_force(db))
            inputs = call.market.gates.gather(db, start, grid)
        else:
            grid, inputs = results.outline_of(db, row), Inputs.unpacked(row.inputs)
        offered = supply.of_participants(db, start, supply.previous_interval(db, row), inputs, grid)
    stack = supply.with_file_generators(offered, inputs, grid)
    visible = [one for one in stack if call.party is None or one.participant == call.party]
    return paging.of_sequence(visible, lambda one: one)


@router.post("/{start}/clearing")
def clear_interval(call: IsoCall, start: Start) -> ClearingReport:
    """Close the gate, clear, settle and push the awards. An interval clears only once."""
    gates = call.market.gates
    with call.service.database.write() as db:
        gates.close_due(db)
        if gates.was_skipped(db, start):
            raise ConflictError(f"{stamp(start)} passed before this market's clock reached it")
        gates.close(db, start)
        call.log(db)
    call.market.clear(start)
    with call.read() as db:
        return _report(db, start)


@router.get("/{start}/clearing")
def show_clearing(call: IsoCall, start: Start) -> ClearingReport:
    """The cost, the binding limits, and any shortage or overload. 409 says why it failed."""
    with call.read() as db:
        return _report(db, start)


@router.post("/{start}/replay")
def replay_interval(call: IsoCall, start: Start) -> GridReplay:
    """Clear again from the stored inputs and compare. Nothing is changed."""
    with call.read() as db:
        results.cleared(db, start)
    _, fresh = call.market.solve(start)
    with call.read() as db:
        return replay.compare(db, results.cleared(db, start), fresh)


@router.get("/{start}/awards")
def list_awards(call: IsoCall, start: Start, paging: Paging) -> Page[GridAward]:
    """Of generators and feeders. 404 until the interval has cleared."""
    query = select(AwardRow).where(AwardRow.interval == start, call.owns(AwardRow.account))
    with call.read() as db:
        results.cleared(db, start)
        return paging.of_query(db, query, [AwardRow.account, AwardRow.name], award_of)


@router.get("/{start}/feeder-awards")
def fetch_feeder_awards(call: IsoCall, start: Start) -> Awards:
    """The message that is pushed to your DSO, for when it missed that.

    404 means not yet. A feeder that is missing from an answer will get no award.
    """
    with call.read() as db:
        if not call.market.gates.was_skipped(db, start):
            results.cleared(db, start)
        own = select(AwardRow).filter_by(interval=start, account=call.caller.owner)
        return results.message_of(db.scalars(own))


@router.get("/{start}/flows")
def list_flows(call: IsoCall, start: Start, paging: Paging) -> Page[BranchFlow]:
    """In the grid file's order."""
    with call.read() as db:
        row = results.cleared(db, start)
        grid, flows = results.outline_of(db, row), unpack_arrays(row.branch_arrays or b"")
    return paging.of_sequence(
        range(len(grid.branches)),
        lambda i: BranchFlow(
            branch=grid.branches[i], mw=flows["flow_mw"][i], rating_mw=grid.ratings_mw[i]
        ),
    )


def _describe(call: MarketCall, row: IntervalRow, bids: int) -> GridInterval:
    return GridInterval(
        start=row.start,
        seconds=row.seconds,
        state=row.state,
        gate_closes_at=call.service.schedule.gate(row.start),
        closed_at=row.closed_at,
        cleared_at=row.cleared_at,
        bids=bids,
        **(row.figures or {}),
    )


def _report(db: Session, start: datetime) -> ClearingReport:
    row = db.get(IntervalRow, start)
    if row is not None and row.state == FAILED:
        raise ConflictError(f"{stamp(start)} failed to clear: {row.failure}")
    return ClearingReport.model_validate_json(results.cleared(db, start).report or b"")


def award_of(row: AnyAwardRow) -> GridAward:
    return GridAward(
        kind=row.kind,
        participant=None if row.account == FILE_GENERATORS else row.account,
        name=row.name,
        bus=row.bus,
        mw=row.mw,
        lmp=row.lmp,
        payment=(row.mw - (row.ahead_mw or 0)) * row.lmp,
        day_ahead_mw=row.ahead_mw or 0,
        default_bid=row.default_bid,
        shortage_mw=row.shortage_mw or 0,
        beyond_ramp_mw=row.beyond_ramp_mw or 0,
        called_mw=row.called_mw,
        delivered=row.delivered,
        **reserve_terms(row),
    )
