"""The DSOs' bids: one for each feeder and interval, and never replaced."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any

import numpy as np
from sqlalchemy import insert, select
from sqlalchemy.orm import Session

from gridseam.contracts.exchange import Bid, Rules
from gridseam.contracts.fields import Count
from gridseam.contracts.problems import ConflictError, LateError
from gridseam.curves import Curve
from gridseam.errors import Fault, InputError
from gridseam.intervals import Intervals, stamp
from gridseam_iso.market.costs import check_bid, check_plan
from gridseam_iso.store.gates import Gates
from gridseam_iso.store.participants import barred_buses
from gridseam_iso.store.tables import BidRow, FeederRow


def faults_in(bids: Sequence[Bid], rules: Rules) -> dict[int, list[Fault]]:
    """By position, all that can be found without the database."""
    intervals = Intervals(rules.interval_seconds)
    faults: dict[int, list[Fault]] = {}
    first: dict[tuple[datetime, str], int] = {}
    for index, bid in enumerate(bids):
        place = f"bids/{index}"
        try:
            if first.setdefault((bid.interval, bid.feeder), index) != index:
                raise InputError.at("feeder", "bids twice for this interval")
            intervals.start(bid.interval)
            check_bid(bid.points, rules)
            for number, plan in enumerate(bid.plans):
                place = f"bids/{index}/plans/{number}"
                check_plan(plan, bid.points[0], rules)
        except InputError as error:
            faults[index] = [Fault(f"{place}/{f.place}".rstrip("/"), f.cause) for f in error.faults]
    return faults


def store(
    db: Session, gates: Gates, dso: str, bids: Sequence[Bid], faults: dict[int, list[Fault]]
) -> Count:
    """All or none. A bid that is already on record passes, whatever has changed since."""
    new = _not_on_record(db, dso, bids)
    refused = [fault for index in new for fault in faults.get(index, ())]
    refused += barred_buses(db, dso, [(f"bids/{i}/bus", bid.bus) for i, bid in new.items()])
    if refused:
        raise InputError(refused)
    starts = {bid.interval for bid in new.values()}
    if closed := {start for start in starts if not gates.is_open(db, start)}:
        late = [
            Fault(f"bids/{index}/interval", f"the gate of {stamp(bid.interval)} has closed")
            for index, bid in new.items()
            if bid.interval in closed
        ]
        raise LateError("too late; fetch the award of the default bid", late)
    for start in starts:
        gates.admit(db, start)
    if new:
        _insert(db, dso, list(new.values()))
    return Count(count=len(bids))


def curve_of(row: BidRow) -> Curve:
    return Curve.below(*np.frombuffer(row.points, "<f8").reshape(-1, 2).T)


def _packed(bid: Bid) -> bytes:
    return np.array(bid.points, "<f8").tobytes()


def _plans(bid: Bid) -> list[Any] | None:
    return [plan.model_dump(mode="json") for plan in bid.plans] or None


def _not_on_record(db: Session, dso: str, bids: Sequence[Bid]) -> dict[int, Bid]:
    on_record = {
        (row.interval, row.feeder): (row.bus, row.points, row.plans)
        for start in {bid.interval for bid in bids}
        for row in db.scalars(select(BidRow).filter_by(interval=start, participant=dso))
    }
    new, conflicts = {}, []
    for index, bid in enumerate(bids):
        if (earlier := on_record.get((bid.interval, bid.feeder))) is None:
            new[index] = bid
        elif earlier != (bid.bus, _packed(bid), _plans(bid)):
            conflicts.append(Fault(f"bids/{index}", "differs from this feeder's bid on record"))
    if conflicts:
        raise ConflictError("a bid cannot be replaced", conflicts)
    return new


def _insert(db: Session, dso: str, bids: list[Bid]) -> None:
    rows = [
        {
            "interval": bid.interval,
            "participant": dso,
            "feeder": bid.feeder,
            "bus": bid.bus,
            "points": _packed(bid),
            "plans": _plans(bid),
        }
        for bid in bids
    ]
    db.execute(insert(BidRow), rows)
    known = {row.name: row for row in db.scalars(select(FeederRow).filter_by(participant=dso))}
    for bid in bids:
        if bid.feeder not in known:
            known[bid.feeder] = FeederRow(participant=dso, name=bid.feeder)
            db.add(known[bid.feeder])
        known[bid.feeder].bus = bid.bus
