"""An interval's course, and what the operator can read of each feeder in it."""

from datetime import datetime

from sqlalchemy import select

from gridseam.contracts.dso_inputs import FrozenInputs
from gridseam.contracts.dso_results import FeederInterval, Interval, PowerFlow, Replay
from gridseam.contracts.fields import Page
from gridseam.contracts.problems import NotFoundError
from gridseam.intervals import stamp
from gridseam.service.http.access import api_router
from gridseam.service.http.paging import Paging
from gridseam.service.http.parameters import Period, Start
from gridseam_dso.api.parameters import DsoCall, FeederName
from gridseam_dso.operation import hindsight, iso_link
from gridseam_dso.store import intervals
from gridseam_dso.store.packing import unpack_inputs
from gridseam_dso.store.tables import InputsRow, IntervalRow, ProgressRow

router = api_router("intervals", "/v1/intervals")


@router.get("")
def list_intervals(call: DsoCall, period: Period, paging: Paging) -> Page[Interval]:
    """Those whose gate has closed, newest first."""
    query = select(IntervalRow.start).where(period.holds(IntervalRow.start))
    with call.read() as db:
        return paging.of_query(
            db,
            query,
            [IntervalRow.start],
            lambda start: intervals.describe(db, call.service.schedule, start),
            descending=True,
        )


@router.get("/{start}")
def show_interval(call: DsoCall, start: Start) -> Interval:
    """How far it has come."""
    with call.read() as db:
        return intervals.describe(db, call.service.schedule, start)


@router.post("/{start}/close")
def close_gate(call: DsoCall, start: Start, wait: bool = True) -> Interval:
    """Close the gate without waiting for the clock. The bids are then made and sent to the ISO.

    With `wait`, the answer comes once the ISO has taken or refused them, or was found to be away.
    """
    iso_link.refresh_rules(call.service)
    with call.service.database.write() as db:
        call.market.close_gate(db, start)
        call.log(db)
    if wait:
        call.market.wait_for_bids(start)
    return show_interval(call, start)


@router.post("/{start}/replay")
def replay_interval(call: DsoCall, start: Start) -> Replay:
    """Work the interval out again from its frozen inputs, and compare. Nothing is changed."""
    return hindsight.replay(call.market, start)


@router.get("/{start}/feeders")
def list_feeder_intervals(call: DsoCall, start: Start, paging: Paging) -> Page[FeederInterval]:
    """Each feeder's bid, award and dispatch."""
    query = intervals.feeder_query(start)
    with call.read() as db:
        return paging.of_query(db, query, [ProgressRow.feeder], intervals.describe_feeder)


@router.get("/{start}/feeders/{feeder}")
def show_feeder_interval(call: DsoCall, start: Start, feeder: FeederName) -> FeederInterval:
    """One feeder's bid, award and dispatch, with its binding limits and its AC check."""
    with call.read() as db:
        found = db.execute(
            intervals.feeder_query(start).where(ProgressRow.feeder == feeder)
        ).first()
    if found is None:
        raise _not_frozen(start, feeder)
    return intervals.describe_feeder(found)


@router.get("/{start}/feeders/{feeder}/inputs")
def show_inputs(call: DsoCall, start: Start, feeder: FeederName) -> FrozenInputs:
    """The offers, load and limits as the gate froze them."""
    with call.read() as db:
        if (row := db.get(InputsRow, (start, feeder))) is None:
            raise _not_frozen(start, feeder)
    return unpack_inputs(row.content)


@router.get("/{start}/feeders/{feeder}/power-flow")
def show_power_flow(call: DsoCall, start: Start, feeder: FeederName) -> PowerFlow:
    """Every voltage and loading of the dispatch under AC physics, solved for this request."""
    return hindsight.power_flow(call.market, start, feeder)


def _not_frozen(start: datetime, feeder: str) -> NotFoundError:
    return NotFoundError(f"no gate has closed for feeder {feeder!r} and {stamp(start)}")
