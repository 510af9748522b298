"""The operator's side of the grid: its file, its outages and its load."""

from datetime import date, datetime
from functools import partial
from typing import Annotated

from fastapi import Path, Query
from sqlalchemy import select
from sqlalchemy.orm import Session

from gridseam.contracts.dso_inputs import TimeZone
from gridseam.contracts.exchange import Rules
from gridseam.contracts.fields import Count, Label, Name, Page
from gridseam.contracts.iso_inputs import GridLoad, OutageTerms
from gridseam.contracts.iso_results import GridBranch, GridSummary, Outage
from gridseam.contracts.problems import NotFoundError
from gridseam.contracts.taken import GridLoadTaken
from gridseam.errors import Fault, InputError
from gridseam.files.grids import GRID_FORMATS
from gridseam.files.names import nearest_hint
from gridseam.files.profiles import profile_warnings, read_scales
from gridseam.intervals import DAY, STANDING
from gridseam.service.http.access import api_router
from gridseam.service.http.paging import Paging
from gridseam.service.http.parameters import file_body
from gridseam.service.http.when import TableTiming, When
from gridseam_iso.api import uploads
from gridseam_iso.api.parameters import IsoCall, MarketCall
from gridseam_iso.store import grids
from gridseam_iso.store.gates import load_in_force
from gridseam_iso.store.tables import GeneratorRow, LoadRow, OutageRow

router = api_router("grid")

OutageName = Annotated[Name, Path(examples=["repainting"])]

_EXAMPLE_GRID = """function mpc = two_buses
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 138 1 1.05 0.95; 2 1 5.2 0 0 0 1 1 0 138 1 1.05 0.95];
mpc.gen = [1 0 0 0 0 1 100 1 5 0];
mpc.branch = [1 2 0 0.1 0 6 0 0 0 0 1 -360 360];
mpc.gencost = [2 0 0 2 20 0];
"""


@router.get("/rules")
async def show_rules(call: IsoCall) -> Rules:
    """What this ISO asks of bids and offers."""
    return call.market.rules


@router.put("/grid", openapi_extra=file_body(f"The grid: {GRID_FORMATS}.", _EXAMPLE_GRID))
def load_grid(call: IsoCall) -> GridSummary:
    """Put a grid in force for every interval whose gate is open.

    The file's generators stand as offers at its costs, until registered ones replace them.
    """
    sha256, file, outline = call.market.read_grid(call.body)
    return call.change_inputs(lambda db: grids.put_in_force(db, sha256, file, outline))


@router.get("/grid")
def show_grid(call: IsoCall) -> GridSummary:
    """The grid in force."""
    with call.read() as db:
        if (row := grids.newest(db)) is None:
            raise NotFoundError("no grid has been uploaded")
        return grids.summary(row)


@router.get("/grid/branches")
def list_branches(call: IsoCall, paging: Paging, search: Label | None = None) -> Page[GridBranch]:
    """The branches of the grid in force, or those with `search` in their name."""
    with call.read() as db:
        grid = grids.outline(grids.in_force(db))
    rated = zip(grid.branches, grid.ratings_mw, strict=True)
    found = [pair for pair in rated if (search or "").casefold() in pair[0].casefold()]
    return paging.of_sequence(found, lambda pair: GridBranch(name=pair[0], rating_mw=pair[1]))


@router.put("/outages/{name}")
def schedule_outage(call: IsoCall, name: OutageName, terms: OutageTerms) -> Outage:
    """Schedule an outage under a name of your choice, or change it."""

    def schedule(db: Session) -> Outage:
        grid = grids.outline(grids.in_force(db))
        units = {*grid.generators, *db.scalars(select(GeneratorRow.name))}
        for field, known in ("branch", set(grid.branches)), ("generator", units):
            if (asked := getattr(terms, field)) is not None and asked not in known:
                cause = f"there is no {field} {asked!r}{nearest_hint(asked, sorted(known))}"
                raise InputError.at(field, cause)
        db.merge(OutageRow(name=name, **dict(terms)))
        return Outage(name=name, **dict(terms))

    return call.change_inputs(schedule)


@router.get("/outages")
def list_outages(call: IsoCall, paging: Paging) -> Page[Outage]:
    """Those that start last come first."""
    order = [OutageRow.start, OutageRow.name]
    convert = partial(Outage.model_validate, from_attributes=True)
    with call.read() as db:
        return paging.of_query(db, select(OutageRow), order, convert, descending=True)


@router.delete("/outages/{name}")
def cancel_outage(call: IsoCall, name: OutageName) -> Count:
    """Intervals whose gate has closed keep it."""
    return call.remove(OutageRow, name)


@router.put("/load/{when}")
def set_load(call: IsoCall, when: When, load: GridLoad) -> GridLoadTaken:
    """An interval's own load replaces the standing load, profile and all."""
    return call.change_inputs(lambda db: _store_load(db, call, when, load))


@router.put(
    "/load/{when}/file",
    openapi_extra=file_body("CSV or xlsx. Other buses keep their load.", "bus,mw\n2,5.2\n"),
)
def upload_load(
    call: IsoCall, when: When, timing: TableTiming, confirm: bool = False
) -> GridLoadTaken:
    """Set the load from a table of buses.

    Put to `standing`, a table with an `interval` column gives each interval its own load. What
    then looks like a slip of units is refused, unless `confirm` is true.
    """
    with call.read() as db:
        grid = grids.outline(grids.in_force(db))
        standing = load_in_force(db, STANDING)
    read = uploads.read_load(call.body, timing.at(when), grid, confirm)
    if read.warnings and standing != GridLoad():
        instead = "other buses have the load in the grid file, with no standing load or profile"
        read.warnings.append(f"in these intervals {instead}")
    return call.change_inputs(lambda db: _store_loads(db, call, read))


@router.put(
    "/load-profile/file",
    openapi_extra=file_body("CSV or xlsx, with one row for each step.", "scale\n0.6\n1\n"),
)
def upload_load_profile(
    call: IsoCall,
    period_seconds: Annotated[int, Query(ge=1, le=366 * DAY)] = DAY,
    time_zone: Annotated[TimeZone, Query(examples=["America/Chicago"])] = "UTC",
    start: Annotated[date | None, Query(description="The day of the first row.")] = None,
) -> GridLoadTaken:
    """Replace the standing load's profile, and keep its scale and its buses."""
    profile = {"profile": read_scales(call.body), "period_seconds": period_seconds}
    profile |= {"time_zone": time_zone, "start": start}

    def store(db: Session) -> GridLoadTaken:
        load = load_in_force(db, STANDING).model_copy(update=profile)
        return _store_load(db, call, STANDING, load)

    return call.change_inputs(store)


@router.get("/load/{when}")
def show_load(call: IsoCall, when: When) -> GridLoad:
    """The interval's own load if it has one, else the load that stands now."""
    with call.read() as db:
        return load_in_force(db, when)


def _store_load(db: Session, call: MarketCall, when: datetime, load: GridLoad) -> GridLoadTaken:
    placed = [(f"buses/{index}/bus", at.bus) for index, at in enumerate(load.buses)]
    faults = grids.outline(grids.in_force(db)).unknown_buses(placed)
    first: dict[int, str] = {}
    faults += [
        Fault(place, f"bus {bus} is given twice")
        for place, bus in placed
        if first.setdefault(bus, place) != place
    ]
    if faults:
        raise InputError(faults)
    return _store_loads(db, call, uploads.Upload({when: load}, {when: "when"}, []))


def _store_loads(db: Session, call: MarketCall, read: uploads.Upload[GridLoad]) -> GridLoadTaken:
    """Loads that are already on record as they are pass, also after the gate."""
    loads = read.by_interval
    span = LoadRow.interval.between(min(loads), max(loads))
    stored = {row.interval: row for row in db.scalars(select(LoadRow).where(span))}
    changed = {}
    for start, load in loads.items():
        row, terms = stored.get(start) or LoadRow(interval=start), load.model_dump(mode="json")
        if row.load != terms:
            row.load, changed[start] = terms, read.places[start]
            db.add(row)
    call.market.gates.admit_all(db, changed)
    return _described(loads[min(loads)], read.warnings)


def _described(load: GridLoad, warnings: list[str]) -> GridLoadTaken:
    if load.profile is None:
        return GridLoadTaken(**dict(load), warnings=warnings)
    rows, period = len(load.profile), load.period_seconds
    doubts = profile_warnings(rows, period, load.start)
    return GridLoadTaken(**dict(load), step_seconds=period / rows, warnings=doubts)
