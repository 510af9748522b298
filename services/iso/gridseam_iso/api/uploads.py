"""Uploaded tables as contracts, with every fault placed by its line."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from datetime import datetime

from gridseam.contracts.fields import build
from gridseam.contracts.iso_inputs import BusLoad, GeneratorOffer, GridLoad, GridReading, OfferBlock
from gridseam.errors import Fault, InputError
from gridseam.files.meter_readings import read_meter_readings
from gridseam.files.tables import Column, Row, Table, read_table
from gridseam.intervals import Intervals
from gridseam_iso.store.inputs import Outline

_LOAD = (Column("bus", "number"), Column("mw", "number"))
_OFFERS = (
    Column("generator", also=("resource",)),
    Column("mw", "number"),
    Column("price", "number"),
    Column("must_run_mw", "number", optional=True),
)

OffersCheck = Callable[[Sequence[GeneratorOffer]], list[tuple[int, Fault]]]


def read_load(file: bytes, grid: Outline) -> GridLoad:
    table = read_table(file, _LOAD)
    loads: dict[float, BusLoad] = {}
    for row in table.rows:
        bus = row.number("bus")
        try:
            if bus not in grid.positions:
                raise InputError.at("bus", f"the grid has no bus {bus:.15g}")
            if bus in loads:
                raise InputError.at("bus", f"bus {bus:.15g} is given twice")
            loads[bus] = build(BusLoad, bus=int(bus), mw=row.number("mw"))
        except InputError as error:
            _report(table, row, error)
    table.raise_faults()
    return GridLoad(buses=list(loads.values()))


def read_offers(file: bytes, check: OffersCheck) -> list[GeneratorOffer]:
    """One row is one block. `check` gives faults by the position of their offer."""
    table = read_table(file, _OFFERS)
    blocks: dict[str, list[tuple[Row, OfferBlock]]] = defaultdict(list)
    for row in table.rows:
        try:
            block = build(OfferBlock, mw=row.number("mw"), price=row.number("price"))
            blocks[row.text("generator")].append((row, block))
        except InputError as error:
            _report(table, row, error)
    offers, rows = [], []
    for own in blocks.values():
        try:
            offers.append(_offer(own))
            rows.append([row for row, _ in own])
        except InputError as error:
            _report(table, own[0][0], error)
    for index, fault in check(offers):
        steps = fault.place.split("/")
        row = rows[index][int(steps[1]) if steps[0] == "blocks" else 0]
        table.fault(row, steps[-1], fault.cause)
    table.raise_faults()
    return offers


def read_readings(
    file: bytes, interval: datetime | None, intervals: Intervals
) -> dict[datetime, list[tuple[str, GridReading]]]:
    """By interval, each with its line. A resource may be written as participant/name."""
    readings, faults = defaultdict(list), []
    for read in read_meter_readings(file):
        participant, _, name = read.resource.rpartition("/")
        mw = read.mw if read.mwh is None else read.mwh / intervals.hours
        try:
            if (start := read.interval or interval) is None:
                raise InputError.at(
                    "interval", "is needed, in the file or as --interval (?interval=)"
                )
            reading = build(GridReading, resource=name, participant=participant or None, mw=mw)
            readings[intervals.start(start)].append((read.place, reading))
        except InputError as error:
            faults += [Fault(f"{read.place}, {f.place}", f.cause) for f in error.faults]
    if faults:
        raise InputError(faults)
    return readings


def _offer(blocks: list[tuple[Row, OfferBlock]]) -> GeneratorOffer:
    must_run = {row.optional_number("must_run_mw") for row, _ in blocks} - {None}
    if len(must_run) > 1:
        raise InputError.at("must_run_mw", "differs between this generator's rows")
    return build(
        GeneratorOffer,
        generator=blocks[0][0].text("generator"),
        blocks=[block for _, block in blocks],
        must_run_mw=next(iter(must_run), None),
    )


def _report(table: Table, row: Row, error: InputError) -> None:
    for fault in error.faults:
        table.fault(row, fault.place, fault.cause)
