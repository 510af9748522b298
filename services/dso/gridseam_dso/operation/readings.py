"""Meter readings: deviations and corrections go into the ledger, and states of charge follow."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from datetime import datetime
from functools import lru_cache

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from gridseam.contracts.dso_inputs import MeterReading
from gridseam.errors import Fault, InputError
from gridseam.intervals import stamp
from gridseam.service.storage import ledger
from gridseam_dso.market.settlement.entries import settle_head
from gridseam_dso.operation import calls
from gridseam_dso.operation.market import Market
from gridseam_dso.operation.metering import Resettled, Sheet, resettle, resettle_all
from gridseam_dso.operation.sheets import Read, Settled, standing_readings
from gridseam_dso.store.bulk import replace_rows
from gridseam_dso.store.intervals import SETTLED, award_of
from gridseam_dso.store.meters import Meter, Meters
from gridseam_dso.store.resources import battery_of
from gridseam_dso.store.tables import FEEDER_HEAD, AwardRow, ProgressRow, ReadingRow, ResourceRow

Placed = tuple[str, MeterReading]
"""A reading, after where its author would look for it: "readings/3/" or "line 7, "."""
_SHEETS_AT_ONCE = 20
"""Few enough that a bid never waits long for a worker."""


@dataclass(frozen=True)
class _Group:
    """The readings of one feeder and interval."""

    start: datetime
    reads: list[Read]
    sheet: Sheet
    call: object


def prepare(
    market: Market, readings: Sequence[Placed], known_faults: Sequence[Fault], confirmed: bool
) -> Callable[[Session], int]:
    """Check the readings and put them through their feeders' models, outside any write.

    The result enters all of them, and returns how many were new or corrected.
    """
    groups: list[_Group] = []
    networks: dict[str, bytes] = {}
    with market.service.database.read() as db:
        grouped, faults = _grouped(db, readings)
        faults += known_faults
        for (start, feeder), by_name in sorted(grouped.items()):
            progress, reads = db.get(ProgressRow, (start, feeder)), list(by_name.values())
            if progress is None or progress.state != SETTLED:
                cause = f"feeder {feeder!r} has not been settled for {stamp(start)}"
                faults += [Fault(f"{read.place}interval", cause) for read in reads]
                continue
            settled = Settled(db, progress, market.settings.surplus_account)
            faults += settled.slips(reads, confirmed)
            groups.append(_Group(start, reads, settled.sheet(reads, networks), progress.call))
    if faults:
        raise InputError(faults)
    results: list[Resettled] = []
    for first in range(0, len(groups), _SHEETS_AT_ONCE):
        sheets = [group.sheet for group in groups[first : first + _SHEETS_AT_ONCE]]
        results += market.executor.submit(resettle_all, sheets).result()
    return lambda db: _enter(db, groups, results)


def _grouped(
    db: Session, readings: Sequence[Placed]
) -> tuple[dict[tuple[datetime, str], dict[str, Read]], list[Fault]]:
    meters = Meters(db, {each.resource for _, each in readings if each.resource})
    groups: dict[tuple[datetime, str], dict[str, Read]] = defaultdict(dict)
    faults = []
    for place, reading in readings:
        try:
            meter = _meter(meters, reading)
            read = Read(place, reading, meter)
            group = groups[reading.interval, meter.feeder if meter else reading.feeder or ""]
            if group.setdefault(read.name, read) is not read:
                raise InputError.at("resource", "is read twice for this interval")
        except InputError as error:
            faults += [Fault(place + fault.place, fault.cause) for fault in error.faults]
    return groups, faults


def _meter(meters: Meters, reading: MeterReading) -> Meter | None:
    name, charge = reading.resource, reading.state_of_charge_mwh
    if name is None and reading.feeder is None:
        raise InputError.at("resource", "name a resource, or a feeder for the meter at its head")
    meter = meters.find(name, reading.feeder, reading.interval) if name else None
    if charge is not None:
        if meter is None or meter.kind != "storage":
            raise InputError.at("state_of_charge_mwh", "only storage has a state of charge")
        if meter.storage is not None and charge > (capacity := meter.storage["capacity_mwh"]):
            raise InputError.at("state_of_charge_mwh", f"exceeds the capacity of {capacity:g} MWh")
    return meter


def _enter(db: Session, groups: Sequence[_Group], results: Sequence[Resettled]) -> int:
    booked = lru_cache(1)(
        lambda start: Counter(name.partition("/")[0] for name in ledger.journal_names(db, start))
    )
    count = 0
    journals: list[ledger.Journal] = []
    called: list[tuple[datetime, Sheet]] = []
    for group, result in zip(groups, results, strict=True):
        start, sheet, books = group.start, group.sheet, group.sheet.books
        progress = db.get_one(ProgressRow, (start, books.feeder))
        standing = standing_readings(db, start, books.feeder)
        earlier = {name: (row.mw, row.mvar) for name, row in standing.items()}
        count += sum((r.reading.mw, r.mvar(standing)) != earlier.get(r.name) for r in group.reads)
        head_mw, _ = earlier.pop(FEEDER_HEAD, (None, None))
        before = {name: (meter.mw, meter.mvar) for name, meter in sheet.before.items()}
        if earlier != before or progress.call != group.call:
            # Other readings, or a call, may have come in while these were worked out.
            sheet = Settled(db, progress, books.surplus_account).sheet(group.reads, {})
            result = resettle(sheet)
        progress.harm = result.harm
        called += [(start, sheet)] if progress.call else []
        name = f"{books.feeder}/readings {booked(start)[books.feeder]}"
        journals.append(ledger.Journal(start, name, result.entries, books.feeder))
        for read in group.reads:
            if read.meter is None:
                # A book of its own, as at the ISO, so that both come to the same cents.
                head = settle_head(books, award_of(progress), head_mw, read.reading.mw)
                journals.append(ledger.Journal(start, f"{name} head", head, f"{books.feeder}/head"))
            elif read.meter.storage is not None:
                _correct_charge(db, read, sheet)
        replace_rows(db, ReadingRow, list(_rows(group, sheet, standing)))
    ledger.post_all(db, [journal for journal in journals if journal.entries])
    for start, sheet in called:
        calls.judge(db, start, sheet.books, sheet.after.values())
    return count


def _rows(
    group: _Group, sheet: Sheet, standing: Mapping[str, ReadingRow]
) -> Iterator[dict[str, object]]:
    for read in group.reads:
        yield {
            "interval": group.start,
            "feeder": sheet.books.feeder,
            "resource": read.name,
            "mw": read.reading.mw,
            "mvar": read.mvar(standing),
            "state_of_charge_mwh": read.reading.state_of_charge_mwh,
            "settled_as": read.meter and asdict(sheet.after[read.name]),
        }


def _correct_charge(db: Session, read: Read, sheet: Sheet) -> None:
    start, hours = read.reading.interval, sheet.books.seconds / 3600
    row = db.get(ResourceRow, (sheet.books.feeder, read.name))
    if row is None or row.storage is None:
        return
    battery, known = battery_of(row.storage), row.metered_interval
    state = read.reading.state_of_charge_mwh
    if state is not None and (known is None or known <= start):
        row.metered_interval = start
        state += sum(battery.gain_mwh(mw, hours) for mw in _injections_after(db, row, start))
    elif known is None or known < start:
        now, earlier = sheet.after[read.name], sheet.before.get(read.name)
        before = now.awarded_mw if earlier is None else earlier.mw
        gain = battery.gain_mwh(now.mw, hours) - battery.gain_mwh(before, hours)
        state = (row.state_of_charge_mwh or 0.0) + gain
    else:
        return
    row.state_of_charge_mwh = battery.within_capacity(state)


def _injections_after(db: Session, resource: ResourceRow, start: datetime) -> list[float]:
    """In each later interval: as metered, else as awarded."""
    injections: dict[datetime, float] = {}
    awarded = AwardRow.injection_mw + func.coalesce(AwardRow.called_mw, 0.0)
    for table, mw in (AwardRow, awarded), (ReadingRow, ReadingRow.mw):
        query = select(table.interval, mw).filter_by(feeder=resource.feeder, resource=resource.name)
        injections |= {row[0]: row[1] for row in db.execute(query.where(table.interval > start))}
    return list(injections.values())
