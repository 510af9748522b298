"""One day of the RTS-GMLC source folder, from its tables and its day-ahead series."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from itertools import takewhile
from pathlib import Path

import numpy as np

from gridseam.arrays import Floats, Indices
from gridseam.errors import InputError
from gridseam.files.cells import Notation
from gridseam.files.sheets import Cell, read_sheets
from gridseam.files.text import read_bytes
from gridseam_iso.market.day.blends import storage
from gridseam_iso.market.day.inputs import Bidder, Commitment, Day, Unit
from gridseam_iso.market.rules import PRODUCTS, Requirement
from gridseam_iso.network.grid import Branches, DcLine, Grid
from gridseam_iso.network.offers import Offer, Quadratic, piecewise, rounding_notes

HOURS = 24
_BASE_MVA = 100.0
_RESERVE_MINUTES = 10
_NOTES = (
    "the folder has no initial conditions, so each unit begins the day on or off as suits it",
    "reserve products are summed into up and down for each set of regions, and a unit holds what "
    f"it can ramp in {_RESERVE_MINUTES} minutes, whatever the product's own timeframe",
    "not modelled: the look-ahead day, hydro reservoirs, the heat storage and start costs of CSP "
    "(it makes at most each hour's inflow), shut-down costs, and losses on DC lines",
)
Series = dict[tuple[str, str], Floats]
"""By the pointers' object and parameter."""


@dataclass(slots=True)
class _Row:
    file: Path
    place: str
    columns: dict[Cell, int]
    cells: list[Cell]
    notation: Notation

    def error(self, column: str, cause: str) -> InputError:
        return InputError.at(f"{self.place}, {column}", cause, str(self.file))

    def text(self, column: str) -> str:
        if (at := self.columns.get(column)) is None:
            raise InputError.at("", f"the column {column!r} is missing", str(self.file))
        return str(self.cells[at]).strip() if at < len(self.cells) else ""

    def has(self, column: str) -> bool:
        return column in self.columns and self.text(column) not in ("", "NA")

    def __getitem__(self, column: str) -> float:
        try:
            return self.notation.number(self.text(column), 0)
        except ValueError as error:
            raise self.error(column, str(error)) from None

    def listed(self, column: str) -> set[str]:
        return {word.strip() for word in self.text(column).strip("()").split(",")}


def from_rts_gmlc(folder: Path, day: date) -> Day:
    """`folder` is SourceData, or holds it, or holds the RTS_Data that does."""
    places = folder, folder / "SourceData", folder / "RTS_Data" / "SourceData"
    if not (source := next((one for one in places if (one / "gen.csv").is_file()), None)):
        raise InputError.at("", "not an RTS-GMLC folder: it has no SourceData/gen.csv")
    buses, series = _table(source / "bus.csv"), _series(source, day)
    grid = _grid(source, buses)
    products = _table(source / "reserves.csv", optional=True)
    stores = _table(source / "storage.csv", optional=True)
    for row in stores:
        if (inflow := series.get((row.text("Storage"), "Natural_Inflow"))) is not None:
            series[row.text("GEN UID"), "Natural_Inflow"] = inflow

    units, plants, idle = [], [], []
    rounded: list[str] = []
    for row in _table(source / "gen.csv"):
        _position(grid.buses, row, "Bus ID")
        try:
            if row.text("Unit Type") == "STORAGE":
                plants.append(_storage(row, stores))
            elif row["PMax MW"]:
                units.append(_unit(row, series, products, rounded))
            else:
                idle.append(row.text("GEN UID"))
        except InputError as error:
            raise error if error.source else row.error(row.text("GEN UID"), str(error)) from None
    left_out = (f"left out, as they make no MW: {', '.join(idle)}",) if idle else ()
    areas = np.array([row.text("Area") for row in buses])
    return Day(
        grid,
        _load(grid, areas, series),
        tuple(units),
        tuple(plants),
        tuple(zip(*_requirements(grid, areas, products, series), strict=True)),
        firm_reserves=True,
        notes=_NOTES + left_out + rounding_notes(rounded),
    )


def _table(file: Path, optional: bool = False) -> list[_Row]:
    if optional and not file.exists():
        return []
    try:
        sheet = read_sheets(read_bytes(file), len)[0]
    except InputError as error:
        raise error.within(str(file)) from None
    (_, header), *body = sheet.lines or [(0, [])]
    sample = (cell for _, cells in body[:200] for cell in cells)
    notation, columns = Notation.of(sample, sheet.separator), {x: i for i, x in enumerate(header)}
    return [_Row(file, sheet.place(line), columns, cells, notation) for line, cells in body]


def _series(source: Path, day: date) -> Series:
    """The published series are in MW already, so the pointers' scaling factors are not applied."""
    series, days = {}, {}
    for pointer in _table(source / "timeseries_pointers.csv"):
        if pointer.text("Simulation") != "DAY_AHEAD":
            continue
        name, written = pointer.text("Object"), pointer.text("Data File")
        if written not in days:
            days[written] = _rows_of(day, _in_any_case(source, written))
        rows = days[written]
        if rows[0].has("Period"):
            # A plant's series may stand under its own name, where the pointer names its storage.
            own = list(rows[0].columns)[4:]
            column = str(own[0]) if len(own) == 1 and "STORAGE" in name else name
            values = [row[column] for row in rows]
        else:
            values = [rows[0][str(hour + 1)] for hour in range(HOURS)]
        series[name, pointer.text("Parameter")] = np.array(values)
    return series


def _in_any_case(path: Path, written: str) -> Path:
    """The pointers say HYDRO where the folder is Hydro."""
    for part in written.replace("\\", "/").split("/"):
        others = sorted(path.iterdir()) if path.is_dir() and not (path / part).exists() else []
        path = next((one for one in others if one.name.lower() == part.lower()), path / part)
    return path


def _rows_of(day: date, file: Path) -> list[_Row]:
    table = _table(file)
    rows = [row for row in table if row["Day"] == day.day and row["Month"] == day.month]
    if not (rows := [row for row in rows if row["Year"] == day.year]):
        ends = (
            f"{r['Year']:.0f}-{r['Month']:02.0f}-{r['Day']:02.0f}" for r in table[:1] + table[-1:]
        )
        raise InputError.at("", f"has no {day}; its days are {' to '.join(ends)}", str(file))
    periods = [row["Period"] for row in rows if row.has("Period")]
    if periods != list(range(1, HOURS + 1)) and (periods or len(rows) > 1):
        raise rows[0].error("Period", f"{day} needs the periods 1 to {HOURS}, once and in order")
    return rows


def _position(buses: Indices, row: _Row, column: str) -> int:
    if len(found := np.flatnonzero(buses == row[column])) != 1:
        raise row.error(column, f"bus.csv has {len(found)} buses numbered {row.text(column)}")
    return int(found[0])


def _grid(source: Path, rows: Sequence[_Row]) -> Grid:
    def column(rows: Sequence[_Row], name: str) -> Floats:
        return np.array([row[name] for row in rows])

    buses, lines = column(rows, "Bus ID").astype(np.intp), _table(source / "branch.csv")
    ends = "From Bus", "To Bus"
    start, end = (np.array([_position(buses, row, e) for row in lines], np.intp) for e in ends)
    tap = column(lines, "Tr Ratio")
    reactance = column(lines, "X") * np.where(tap == 0, 1.0, tap) / _BASE_MVA
    ratings = column(lines, "Cont Rating"), column(lines, "STE Rating")
    rating, emergency = (np.where(mw > 0, mw, np.inf) for mw in ratings)
    names = [row.text("UID") for row in lines]
    dc_lines = tuple(
        DcLine(row.text("UID"), one, other, -abs(row["MW Load"]), abs(row["MW Load"]))
        for row in _table(source / "dc_branch.csv", optional=True)
        for one, other in [[_position(buses, row, e) for e in ends]]
    )
    branches = Branches.plain(names, start, end, reactance, rating, emergency)
    return Grid(buses, column(rows, "MW Load"), column(rows, "MW Shunt G"), branches, (), dc_lines)


def _load(grid: Grid, areas: Floats, series: Series) -> Floats:
    """An area's series is shared among its buses as bus.csv's load is."""
    load = np.zeros((HOURS, len(areas)))
    for area in np.unique(areas[grid.load_mw != 0]).tolist():
        if (area, "MW Load") not in series:
            raise InputError.at("timeseries_pointers.csv", f"area {area} has no DAY_AHEAD MW Load")
        own = grid.load_mw * (areas == area)
        load += np.outer(series[area, "MW Load"], own / own.sum())
    return load


def _unit(row: _Row, series: Series, products: Sequence[_Row], rounded: list[str]) -> Unit:
    name, bus, ramp = row.text("GEN UID"), int(row["Bus ID"]), row["Ramp Rate MW/Min"]
    least, most = row["PMin MW"], row["PMax MW"]
    eligible = {
        one.text("Direction").lower()
        for one in products
        if row.text("Category") in one.listed("Eligible Device SubCategories")
    }
    up, down = (_RESERVE_MINUTES * ramp * (product in eligible) for product in PRODUCTS)
    inflow = series.get((name, "Natural_Inflow"))
    highs = series.get((name, "PMax MW"), inflow if inflow is None else inflow.clip(max=most))
    if highs is not None:
        lows = series.get((name, "PMin MW"), np.zeros(HOURS))
        costs = (Quadratic(*ends) for ends in zip(lows.tolist(), highs.tolist(), strict=True))
        return Unit(tuple(Offer(name, bus, cost, up_mw=up, down_mw=down) for cost in costs))
    if row.text("Fuel") in ("Hydro", "Solar", "Wind"):
        raise row.error("GEN UID", f"timeseries_pointers.csv has no DAY_AHEAD PMax MW for {name}")

    fuel = row["Fuel Price $/MMBTU"]
    steps = list(takewhile(lambda step: row.has(f"Output_pct_{step}"), range(len(row.cells))))
    mw = most * np.array([row[f"Output_pct_{step}"] for step in steps])
    btu_per_kwh = np.array([row[f"HR_incr_{step}" if step else "HR_avg_0"] for step in steps])
    cost = (np.diff(mw, prepend=0.0) * (btu_per_kwh / 1000 * fuel + row["VOM"])).cumsum()
    curve, lowered = piecewise(np.column_stack([mw, cost]).round(5), least, most)
    rounded += [name] * lowered
    rest = math.ceil(row["Min Down Time Hr"])
    starts = {
        rest if heat == "Hot" else max(rest, math.ceil(row[f"Start Time {heat} Hr"])): (
            row[f"Start Heat {heat} MBTU"] * fuel + row["Non Fuel Start Cost $"]
        )
        for heat in ("Hot", "Warm", "Cold")
    }
    up_hours = math.ceil(row["Min Up Time Hr"])
    limits = 60 * ramp, 60 * ramp, least, least
    commitment = Commitment(tuple(starts.items()), up_hours, rest, *limits)
    return Unit((Offer(name, bus, curve, up_mw=up, down_mw=down),) * HOURS, commitment)


def _storage(row: _Row, stores: Sequence[_Row]) -> Bidder:
    name = row.text("GEN UID")
    heads = [one for one in stores if (one.text("GEN UID"), one.text("position")) == (name, "head")]
    if not heads:
        raise row.error("GEN UID", f"storage.csv has no head storage for {name}")
    offer = Offer(name, int(row["Bus ID"]), Quadratic(-row["Pump Load MW"], row["PMax MW"]))
    capacity, initial = (1000 * heads[0][f"{which} Volume GWh"] for which in ("Max", "Initial"))
    each_way = math.sqrt(max(row["Storage Roundtrip Efficiency"], 0.0) / 100)
    return storage(offer, HOURS, capacity, initial, each_way, each_way)


def _requirements(
    grid: Grid, areas: Floats, products: Sequence[_Row], series: Series
) -> Iterator[list[Requirement]]:
    """By hour. A MW counts for every zone that has it, so a zone needs all the products within."""
    needs = [
        (row.text("Direction").lower(), frozenset(row.listed("Eligible Regions")), mw)
        for row in products
        for typical in [np.full(HOURS, row["Requirement (MW)"])]
        for mw in [series.get((row.text("Reserve Product"), "Requirement"), typical)]
    ]
    for product, regions in dict.fromkeys(need[:2] for need in needs):
        total = np.sum([mw for way, own, mw in needs if way == product and own <= regions], axis=0)
        buses = frozenset(grid.buses[np.isin(areas, list(regions))].tolist())
        name = f"{product} in {', '.join(sorted(regions))}"
        yield [Requirement(product, mw, buses, name=name) for mw in total.tolist()]
