"""Meter readings: deviations and corrections go into the ledger, and states of charge follow."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache

import numpy as np
from sqlalchemy import select
from sqlalchemy.orm import Session

from gridseam.contracts.dso_inputs import FrozenOffer, MeterReading
from gridseam.contracts.dso_results import FeederDispatch
from gridseam.errors import Fault, InputError
from gridseam.intervals import stamp
from gridseam.service import ledger
from gridseam_dso.market.results import Prices
from gridseam_dso.market.settlement import ISO, Books, Metered, settle_readings
from gridseam_dso.store.bulk import Found, replace_rows
from gridseam_dso.store.intervals import SETTLED
from gridseam_dso.store.packing import unpack_prices
from gridseam_dso.store.resources import Directory, battery_of
from gridseam_dso.store.tables import (
    FEEDER_HEAD,
    AwardRow,
    DispatchRow,
    IntervalRow,
    ProgressRow,
    ReadingRow,
    ResourceRow,
)

MOST_TIMES_ITS_SIZE = 100
"""A reading in kW that is headed MW is off by a thousand."""
Placed = tuple[str, MeterReading]
"""A reading, after where its author would look for it: "readings/3/" or "line 7, "."""


@dataclass(frozen=True)
class _Read:
    place: str
    reading: MeterReading
    resource: Found | None
    """None at the feeder head."""

    @property
    def name(self) -> str:
        return self.reading.resource or FEEDER_HEAD


def enter(
    db: Session, readings: Sequence[Placed], surplus_account: str, known_faults: Sequence[Fault]
) -> int:
    """All or none. Returns how many were new or corrected."""
    groups, faults = _grouped(db, readings)
    faults += known_faults
    sheets = []
    for (start, feeder), group in sorted(groups.items()):
        progress = db.get(ProgressRow, (start, feeder))
        if progress is None or progress.state != SETTLED:
            cause = f"feeder {feeder!r} has not been settled for {stamp(start)}"
            faults += [Fault(f"{read.place}interval", cause) for read in group.values()]
        else:
            sheets.append((progress, list(group.values())))
    if faults:
        raise InputError(faults)
    booked = lru_cache(1)(
        lambda start: Counter(name.partition("/")[0] for name in ledger.journal_names(db, start))
    )
    count = 0
    for progress, reads in sheets:
        journal = f"{progress.feeder}/readings {booked(progress.interval)[progress.feeder]}"
        sheet = _Sheet(db, progress, surplus_account)
        faults += [slip for read in reads if (slip := sheet.slip(read))]
        count += 0 if faults else sheet.enter(reads, journal)
    if faults:
        raise InputError(faults)
    return count


def _grouped(
    db: Session, readings: Sequence[Placed]
) -> tuple[dict[tuple[datetime, str], dict[str, _Read]], list[Fault]]:
    directory = Directory(db, None, {each.resource for _, each in readings if each.resource})
    groups: dict[tuple[datetime, str], dict[str, _Read]] = defaultdict(dict)
    faults = []
    for place, reading in readings:
        try:
            resource = _resource(directory, reading)
            read = _Read(place, reading, resource)
            group = groups[reading.interval, resource.feeder if resource else reading.feeder or ""]
            if group.setdefault(read.name, read) is not read:
                raise InputError.at("resource", "is read twice for this interval")
        except InputError as error:
            faults += [Fault(place + fault.place, fault.cause) for fault in error.faults]
    return groups, faults


def _resource(directory: Directory, reading: MeterReading) -> Found | None:
    if reading.resource is None and reading.feeder is None:
        raise InputError.at("resource", "name a resource, or a feeder for the meter at its head")
    resource = directory.find(reading.resource, reading.feeder) if reading.resource else None
    if reading.state_of_charge_mwh is not None:
        if resource is None or resource.storage is None:
            raise InputError.at("state_of_charge_mwh", "only storage has a state of charge")
        if reading.state_of_charge_mwh > (capacity := resource.storage["capacity_mwh"]):
            raise InputError.at("state_of_charge_mwh", f"exceeds the capacity of {capacity:g} MWh")
    return resource


class _Sheet:
    """What the books hold for one settled feeder and interval."""

    def __init__(self, db: Session, progress: ProgressRow, surplus_account: str) -> None:
        self._db, self._progress = db, progress
        self._key = key = {"interval": progress.interval, "feeder": progress.feeder}
        self._awards = {row.resource: row for row in db.scalars(select(AwardRow).filter_by(**key))}
        earlier = select(ReadingRow.resource, ReadingRow.mw).filter_by(**key)
        self._earlier = {row.resource: row.mw for row in db.execute(earlier)}
        self._dispatch = row = db.get(DispatchRow, key)
        self._prices: Prices | None = None
        firm_mw = FeederDispatch.model_validate_json(row.dispatch).firm_load_mw if row else 0.0
        seconds = db.get_one(IntervalRow, progress.interval).seconds
        self._books = Books(progress.feeder, seconds, firm_mw, surplus_account)

    def slip(self, read: _Read) -> Fault | None:
        """A wrong sign or unit, where the resource shows it."""
        resource, mw = read.resource, read.reading.mw
        if resource is None:
            return None
        if resource.kind == "demand" and mw > 0:
            return Fault(f"{read.place}mw", "injection is positive, so demand must be negative")
        storage = resource.storage or {}
        sizes = [resource.max_mw, storage.get("charge_mw"), storage.get("discharge_mw")]
        if not any(sizes) and (award := self._awards.get(read.name)):
            offer = FrozenOffer.model_validate_json(award.offer)
            sizes = [sum(block.mw for block in offer.blocks)]
        size = max(each or 0.0 for each in sizes)
        if 0 < size * MOST_TIMES_ITS_SIZE < abs(mw):
            cause = f"{mw:g} MW is not believable of a resource of {size:g} MW"
            return Fault(f"{read.place}mw", f"{cause}; check the unit, or register its max_mw")
        return None

    def enter(self, reads: Sequence[_Read], journal: str) -> int:
        metered = [self._metered(read) for read in reads]
        if entries := settle_readings(self._books, metered):
            ledger.post(self._db, self._progress.interval, {journal: entries})
        values = [
            self._key
            | {"resource": read.name}
            | read.reading.model_dump(include={"mw", "state_of_charge_mwh"})
            for read in reads
        ]
        replace_rows(self._db, ReadingRow, values)
        for read, change in zip(reads, metered, strict=True):
            if read.resource is not None and read.resource.storage is not None:
                self._correct_charge(read, change)
        return sum(change.mw != change.earlier_mw for change in metered)

    def _metered(self, read: _Read) -> Metered:
        earlier, mw = self._earlier.get(read.name), read.reading.mw
        if read.resource is None:
            lmp, award_mw = self._progress.lmp or 0.0, self._progress.award_mw or 0.0
            return Metered(ISO, self._progress.feeder, lmp, award_mw, earlier, mw)
        if (award := self._awards.get(read.name)) is not None and award.settled:
            return Metered(
                award.aggregator, read.name, award.price, award.injection_mw, earlier, mw
            )
        price = self._price_at(read.resource)
        return Metered(read.resource.aggregator, read.name, price, 0.0, earlier, mw)

    def _price_at(self, resource: Found) -> float:
        """For a resource with no award: the mean D-LMP of its phases, or failing that the LMP."""
        if self._dispatch is not None:
            prices = self._prices = self._prices or unpack_prices(self._dispatch.prices)
            wanted = set(resource.phases.lower() or "abc") & set("abc")
            ports = [
                port
                for port, node in enumerate(prices.nodes)
                if node.lower() == resource.node.strip().lower()
                and set(prices.phases[port]) - {"-"} <= wanted
            ]
            if ports and prices.wholesale == self._progress.lmp:
                return float(np.mean(prices.real[ports]))
        return self._progress.lmp or 0.0

    def _correct_charge(self, read: _Read, change: Metered) -> None:
        start, hours = self._progress.interval, self._books.seconds / 3600
        row = self._db.get_one(ResourceRow, (self._progress.feeder, read.name))
        battery, known = battery_of(row.storage or {}), row.metered_interval
        state = read.reading.state_of_charge_mwh
        if state is not None and (known is None or known <= start):
            row.metered_interval = start
            state += sum(battery.gain_mwh(mw, hours) for mw in self._injections_since(read.name))
        elif known is None or known < start:
            before = change.awarded_mw if change.earlier_mw is None else change.earlier_mw
            gain = battery.gain_mwh(change.mw, hours) - battery.gain_mwh(before, hours)
            state = (row.state_of_charge_mwh or 0.0) + gain
        else:
            return
        row.state_of_charge_mwh = battery.within_capacity(state)

    def _injections_since(self, resource: str) -> list[float]:
        """In each later interval: as metered, else as awarded."""
        injections: dict[datetime, float] = {}
        for table, mw in (AwardRow, AwardRow.injection_mw), (ReadingRow, ReadingRow.mw):
            query = select(table.interval, mw).filter_by(
                feeder=self._progress.feeder, resource=resource
            )
            later = self._db.execute(query.where(table.interval > self._progress.interval))
            injections |= {row[0]: row[1] for row in later}
        return list(injections.values())
