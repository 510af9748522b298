"""Uploaded tables as contracts, with every fault placed by its line."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Generic, Self, TypeVar

from gridseam.contracts.exchange import Rules
from gridseam.contracts.fields import build
from gridseam.contracts.iso_inputs import (
    BusLoad,
    GeneratorOffer,
    GridLoad,
    GridReading,
    OfferBlock,
    ReserveTerms,
)
from gridseam.contracts.iso_reserves import ReserveRequirement
from gridseam.errors import Fault, InputError
from gridseam.files.meter_readings import MeterReading
from gridseam.files.names import nearest_hint
from gridseam.files.periods import TimedTable, Timing, read_timed
from gridseam.files.tables import Column, Row, Table, read_table
from gridseam_iso.market.costs import check_sizes, requirement_of
from gridseam_iso.market.rules import Requirement
from gridseam_iso.store.inputs import Outline
from gridseam_iso.store.posted_offers import faults_in

if TYPE_CHECKING:
    from gridseam_iso.network.grid import Grid

_LOAD = (Column("bus", "number"), Column("mw", "number"))
_WHOLE_UNIT = ("must_run_mw", *ReserveTerms.model_fields)
_OFFERS = (
    Column("generator", also=("resource",)),
    Column("mw", "number"),
    Column("price", "number"),
    *(Column(name, "number", optional=True) for name in _WHOLE_UNIT),
)
_REQUIREMENTS = (
    Column("product"),
    Column("mw", "number"),
    Column("buses", optional=True),
    Column("shortage_price", "number", optional=True),
    Column("name", optional=True),
)

_SLIP = 10
"""A load of more than this many times the grid file's looks like kW."""

OffersCheck = Callable[[Sequence[GeneratorOffer]], list[tuple[int, Fault]]]
Content = TypeVar("Content")


@dataclass(frozen=True)
class Upload(Generic[Content]):
    by_interval: dict[datetime, Content]
    places: dict[datetime, str]
    """What to name if an interval is late."""
    warnings: list[str]

    @classmethod
    def of(cls, timed: TimedTable, timing: Timing, read: Callable[[list[Row]], Content]) -> Self:
        """`read` takes the rows of one period, and leaves its faults in the table."""
        by_interval: dict[datetime, Content] = {}
        for rows, starts in timed.stretches(timing.intervals):
            if not timed.table.hopeless:
                by_interval |= dict.fromkeys(starts, read(rows))
        timed.table.raise_faults()
        return cls(by_interval, timed.places(timing.intervals), timed.warnings)


def read_load(file: bytes, timing: Timing, grid: Outline, confirmed: bool) -> Upload[GridLoad]:
    timed = read_timed(file, _LOAD, timing)
    table, unknown = timed.table, set[float]()

    def read(rows: list[Row]) -> GridLoad:
        loads: dict[float, BusLoad] = {}
        for row in rows:
            if (bus := row.number("bus")) in unknown:
                continue
            try:
                if bus not in grid.positions:
                    unknown.add(bus)
                    raise InputError.at("bus", f"the grid has no bus {bus:.15g}")
                if bus in loads:
                    raise InputError.at("bus", f"bus {bus:.15g} is given twice")
                loads[bus] = build(BusLoad, bus=int(bus), mw=row.number("mw"))
            except InputError as error:
                _report(table, row, error)
        mw = sum(abs(load.mw) for load in loads.values())
        if timed.is_timed and not confirmed and mw > _SLIP * grid.load_mw > 0:
            found = f"comes to {mw:,.6g} MW, over {_SLIP} times the {grid.load_mw:,.6g} MW"
            remedy = "if it is not a slip of units, send it with confirm=true (--confirm)"
            largest = max(rows, key=lambda row: abs(row.number("mw")))
            table.fault(largest, "mw", f"the load of this time {found} in the grid file; {remedy}")
        return GridLoad(buses=list(loads.values()))

    return Upload.of(timed, timing, read)


def read_offers_on(grid: "Grid", file: Path) -> list[GeneratorOffer]:
    """The table that the service takes, for the grid file's own generators."""
    names = {unit.name for unit in grid.generators}

    def check(offers: Sequence[GeneratorOffer]) -> list[tuple[int, Fault]]:
        faults = []
        for index, offer in enumerate(offers):
            try:
                if (name := offer.generator) not in names:
                    cause = f"the grid has no generator {name!r}{nearest_hint(name, sorted(names))}"
                    raise InputError.at("generator", cause)
                check_sizes(offer)
            except InputError as error:
                faults += [(index, fault) for fault in error.faults]
        return faults

    table = read_table(file, _OFFERS)
    offers = _offers(table.rows, table, check)
    table.raise_faults()
    return offers


def read_requirements_on(grid: "Grid", file: Path) -> tuple[Requirement, ...]:
    table, found = read_table(file, _REQUIREMENTS), []
    for row in table.rows:
        try:
            terms = {"name": row.place, **row.values, "product": row.text("product").lower()}
            found.append(one := requirement_of(build(ReserveRequirement, **terms)))
            for bus in sorted((one.buses or frozenset()).difference(grid.buses.tolist())):
                raise InputError.at("buses", f"the grid has no bus {bus}")
        except InputError as error:
            _report(table, row, error)
    table.raise_faults()
    return tuple(found)


def read_timed_offers(
    file: bytes, timing: Timing, owners: dict[str, str], rules: Rules
) -> Upload[list[GeneratorOffer]]:
    timed = read_timed(file, _OFFERS, timing, owners)
    unknown: set[str] = set()

    def read(rows: list[Row]) -> list[GeneratorOffer]:
        """A wrong name is reported once, and not for each of a week's intervals."""
        rows = [row for row in rows if row.text("generator") not in unknown]
        unknown.update({row.text("generator") for row in rows} - owners.keys())
        # A series has its nights and outages, in which 0 MW set the standing offer aside.
        idle = {
            row.text("generator"): row for row in rows if timed.is_timed and not row.number("mw")
        }
        rows = [row for row in rows if row.number("mw") or not timed.is_timed]
        for row in rows:
            if (zero := idle.get(row.text("generator"))) and "must_run_mw" in zero.values:
                row.values.setdefault("must_run_mw", zero.number("must_run_mw"))
        offers = _offers(rows, timed.table, lambda found: faults_in(found, owners, rules))
        for name in sorted(idle.keys() - {row.text("generator") for row in rows}):
            try:
                must_run = idle[name].optional_number("must_run_mw")
                offers.append(
                    build(GeneratorOffer, generator=name, points=[(0, 0)], must_run_mw=must_run)
                )
                if faults := faults_in(offers[-1:], owners, rules):
                    raise InputError(fault for _, fault in faults)
            except InputError as error:
                _report(timed.table, idle[name], error)
        return offers

    return Upload.of(timed, timing, read)


def _offers(block_rows: list[Row], table: Table, check: OffersCheck) -> list[GeneratorOffer]:
    blocks: dict[str, list[tuple[Row, OfferBlock]]] = defaultdict(list)
    for row in block_rows:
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
    return offers


def by_start(readings: Sequence[MeterReading]) -> dict[datetime, list[tuple[str, GridReading]]]:
    """Each with its line. A resource may be written as participant/name."""
    found, faults = defaultdict(list), []
    for read in readings:
        participant, _, name = read.resource.rpartition("/")
        try:
            reading = build(GridReading, resource=name, participant=participant or None, mw=read.mw)
            found[read.period.start].append((read.place, reading))
        except InputError as error:
            faults += [Fault(f"{read.place}, {f.place}", f.cause) for f in error.faults]
    if faults:
        raise InputError(faults)
    return found


def _offer(blocks: list[tuple[Row, OfferBlock]]) -> GeneratorOffer:
    terms: dict[str, object] = {}
    for row, _ in blocks:
        for name in row.values.keys() & _WHOLE_UNIT:
            if terms.setdefault(name, row.values[name]) != row.values[name]:
                raise InputError.at(name, "differs between this generator's rows")
    return build(
        GeneratorOffer,
        generator=blocks[0][0].text("generator"),
        blocks=[block for _, block in blocks],
        **terms,
    )


def _report(table: Table, row: Row, error: InputError) -> None:
    for fault in error.faults:
        table.fault(row, fault.place, fault.cause)
