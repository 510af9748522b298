"""The DSOs' bids a day ahead: one for each feeder and day, and never replaced."""

import zlib
from collections.abc import Iterator, Sequence
from datetime import datetime

from sqlalchemy import select
from sqlalchemy.orm import Session

from gridseam.contracts.day_exchange import DayBid
from gridseam.contracts.fields import Count
from gridseam.contracts.problems import ConflictError, LateError
from gridseam.errors import Fault, InputError
from gridseam.intervals import stamp
from gridseam_iso.store.days import DayGates
from gridseam_iso.store.participants import barred_buses
from gridseam_iso.store.tables import DayBidRow, FeederRow


def store(
    db: Session, gates: DayGates, dso: str, bids: Sequence[DayBid], faults: list[list[Fault]]
) -> Count:
    """All or none. A bid that is already on record passes, whatever has changed since."""
    refused, late, conflicts = list[Fault](), list[Fault](), list[Fault]()
    for index, bid in enumerate(bids):
        place, text = f"bids/{index}", bid.model_dump_json().encode()
        if (earlier := db.get(DayBidRow, (str(bid.day), dso, bid.feeder))) is not None:
            if read(earlier.bid) != bid:
                conflicts.append(Fault(place, "differs from this feeder's bid on record"))
            continue
        day = gates.row(db, bid.day)
        own = [*faults[index], *_misfits(bid, day.hours, day.time_zone)]
        refused += [Fault(f"{place}/{one.place}", one.cause) for one in own]
        refused += barred_buses(db, dso, [(f"{place}/bus", bid.bus)])
        if not gates.is_open(db, day):
            late.append(Fault(f"{place}/day", f"the gate of {bid.day} has closed"))
        names = {"day": day.day, "participant": dso, "feeder": bid.feeder}
        db.add_all([day, DayBidRow(**names, bid=zlib.compress(text, 1))])
        if db.get(FeederRow, (dso, bid.feeder)) is None:
            db.add(FeederRow(participant=dso, name=bid.feeder, bus=bid.bus))
        db.flush()
    if conflicts:
        raise ConflictError("a bid cannot be replaced", conflicts)
    if refused:
        raise InputError(refused)
    if late:
        raise LateError("too late; real time will settle all of the feeder's MW", late)
    return Count(count=len(bids))


def packed(db: Session, day: str) -> list[tuple[str, bytes]]:
    """Each with its DSO, in an order that does not depend on the database or on who came first."""
    rows = db.scalars(select(DayBidRow).filter_by(day=day))
    return [(x.participant, x.bid) for x in sorted(rows, key=lambda x: (x.participant, x.feeder))]


def read(bid: bytes) -> DayBid:
    return DayBid.model_validate_json(zlib.decompress(bid))


def _misfits(bid: DayBid, hours: list[datetime], time_zone: str) -> Iterator[Fault]:
    if [interval.start for interval in bid.intervals] != hours:
        day = f"{bid.day} in {time_zone} has {len(hours)} hours from {stamp(hours[0])}"
        yield Fault("intervals", f"{day}; bid each of them, in order")
