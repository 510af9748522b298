"""Load and availability over time, and the file that holds them."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime, tzinfo
from functools import cached_property
from itertools import pairwise

import numpy as np

from gridseam.arrays import Floats
from gridseam.errors import Fault, InputError
from gridseam.files.cells import Notation, text_of
from gridseam.files.columns import Column, Heading, Headings
from gridseam.files.names import nearest_hint
from gridseam.files.sheets import TITLE_LINES, Cell, Line, Sheet, read_sheets
from gridseam.files.tables import MOST_FAULTS
from gridseam.files.text import Source, name_of, read_bytes
from gridseam.files.times import DateOrder, in_zone, zone_of
from gridseam_dso.market.resources.offers import Offer

MOST_LOAD = 20.0
"""A larger scale is a load in per cent, or in kW."""
_HEADINGS = Headings([Column("interval", "time"), Column("load", "number", also=("load_scale",))])
_UNIT = re.compile(r"(.+?) *[(\[](%|pu|p\.u\.)[)\]]", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Series:
    """Each row holds from its start until the next, and the last for ever."""

    starts: Sequence[datetime]
    """Ascending, each with its zone."""
    load: Floats | None = None
    """A scale on firm load."""
    available: Mapping[str, Floats] = field(default_factory=dict)
    """By resource, the share of its MW that is available."""
    source: str = ""
    """The file, for messages."""

    def __post_init__(self) -> None:
        if not len(self.starts) or any(start.tzinfo is None for start in self.starts):
            raise InputError.at("starts", "a series needs at least one start, each with its zone")
        if (np.diff(self.seconds) <= 0).any():
            raise InputError.at("starts", "must ascend")
        columns = [(name, values, 1.0) for name, values in self.available.items()]
        for name, values, most in [*columns, ("load", self.load, MOST_LOAD)]:
            if values is None:
                continue
            if len(values) != len(self.starts):
                raise InputError.at(name, f"has {len(values)} values for {len(self.starts)} starts")
            if not 0 <= np.min(np.asarray(values)) <= np.max(np.asarray(values)) <= most:
                raise InputError.at(name, f"every value must lie between 0 and {most:g}")

    @cached_property
    def seconds(self) -> Floats:
        return np.array([start.timestamp() for start in self.starts])


def mean_between(changes: Floats, values: Floats, starts: Floats, ends: Floats) -> Floats:
    """The mean from each start to its end of values that hold from one change until the next."""
    first = changes.searchsorted(starts, "right") - 1
    last = changes.searchsorted(ends - 1e-3, "right") - 1
    means = values[first].astype(float)
    for at in np.flatnonzero(last > first).tolist():
        spans = np.diff([starts[at], *changes[first[at] + 1 : last[at] + 1], ends[at]])
        means[at] = spans @ values[first[at] : last[at] + 1] / spans.sum()
    return means


def read_series(source: Source, offers: Iterable[Offer], time_zone: str | None = None) -> Series:
    """A table with `interval`, and any of `load` and the names of these offers' resources."""
    names, called = [offer.resource for offer in offers], name_of(source)
    zone = named_zone(time_zone) if time_zone else None
    try:
        return _read(read_bytes(source), names, zone, called)
    except InputError as error:
        raise error.within(called) from None


def named_zone(time_zone: str) -> tzinfo:
    try:
        return zone_of(time_zone)
    except ValueError as error:
        raise InputError.at("time_zone", str(error)) from None


def in_sequence(time: datetime, zone: tzinfo | None, before: Sequence[datetime]) -> datetime:
    """In UTC. A local time that comes twice is the earlier until the file's clock goes back."""
    if time.tzinfo is not None:
        return time.astimezone(UTC)
    if zone is None:
        raise ValueError(f"{time:%Y-%m-%d %H:%M} has no UTC offset; give --time-zone")
    early, late = (time.replace(tzinfo=zone, fold=fold).astimezone(UTC) for fold in (0, 1))
    if early >= late:
        return in_zone(time, zone).astimezone(UTC)
    return late if before and early <= before[-1] < late else early


def _read(data: bytes, names: list[str], zone: tzinfo | None, called: str) -> Series:
    known = {name.casefold() for name in names}

    def score(cells: Sequence[Cell]) -> int:
        return _HEADINGS.score(cells) + sum(str(cell).strip().casefold() in known for cell in cells)

    sheet, top = _header(read_sheets(data, score))
    number, header = sheet.lines[top]
    lines = [
        (at, cells + [""] * (len(header) - len(cells)))
        for at, cells in sheet.lines[top + 1 :]
        if cells != header and not str(cells[0]).startswith("#")
    ]
    when, heading, columns = _layout(header, names, sheet.place(number))
    if not lines:
        raise InputError.at("", "has no rows below its header")
    starts, faults = _starts(sheet, lines, when, heading.zone or zone)
    cells_read = (cells[at] for _, cells in lines for at in columns)
    notation = Notation.of(cells_read, sheet.separator)
    values = np.zeros((len(columns), len(lines)))
    for row, (number, cells) in enumerate(lines):
        if any(cell != "" and (at >= len(header) or (header[at] == "" and at > when))
               for at, cell in enumerate(cells)):  # fmt: skip
            cause = "has a cell with no heading; is there a comma inside a number?"
            faults.append(Fault(sheet.place(number), cause))
        for column, (at, (name, power)) in enumerate(columns.items()):
            try:
                values[column, row] = _value(notation, cells[at], power, name is None)
            except ValueError as error:
                faults.append(Fault(f"{sheet.place(number)}, {header[at]}", str(error)))
        if len(faults) > MOST_FAULTS:
            break
    order = sorted(range(len(starts)), key=starts.__getitem__)
    for one, other in pairwise([] if faults else order):
        if starts[one] == starts[other]:
            cause = f"{starts[one]:%Y-%m-%dT%H:%MZ} is already on {sheet.place(lines[one][0])}"
            faults.append(Fault(f"{sheet.place(lines[other][0])}, interval", cause))
    if faults:
        raise InputError(faults[:MOST_FAULTS])
    by_name = {name: row[order] for (name, _), row in zip(columns.values(), values, strict=True)}
    available = {name: row for name, row in by_name.items() if name is not None}
    return Series([starts[at] for at in order], by_name.get(None), available, called)


def _header(sheets: list[Sheet]) -> tuple[Sheet, int]:
    def is_header(cells: list[Cell]) -> bool:
        timed = any(h.column.holds == "time" for h in _HEADINGS.layout(cells).values())
        return timed and len(cells) - cells.count("") > 1

    found = []
    for sheet in sheets:
        tops = [at for at, line in enumerate(sheet.lines[:TITLE_LINES]) if is_header(line[1])]
        found += [(sheet, top) for top in tops[:1]]
    if not found:
        raise InputError.at("", "no header row; expected interval, and load or resources' names")
    if len(found) > 1:
        rivals = " and ".join(repr(sheet.name) for sheet, _ in found)
        raise InputError.at("", f"sheets {rivals} each hold a series; keep one, or hide the rest")
    return found[0]


def _layout(
    header: list[Cell], names: list[str], place: str
) -> tuple[int, Heading, dict[int, tuple[str | None, int]]]:
    """The time's column, and each other's resource (None for the load) and power of ten."""
    own, folded = _HEADINGS.layout(header), {name.casefold(): name for name in names}
    when = next(at for at, heading in own.items() if heading.column.holds == "time")
    columns: dict[int, tuple[str | None, int]] = {}
    causes = []
    for at, cell in enumerate(header):
        text = str(cell) if isinstance(cell, datetime) else text_of(cell)
        if at == when or not text or (text.startswith("#") and text not in names):
            continue
        unit = None if text.casefold() in folded else _UNIT.fullmatch(text)
        stem = unit[1] if unit else text
        name = stem if stem in names else folded.get(stem.casefold())
        is_load = at in own and own[at].column.name == "load"
        if is_load and name and stem.casefold() == "load":
            causes.append(f"{text!r} is both the firm load and a resource; rename the resource")
        elif name is None and not is_load:
            hint = nearest_hint(stem, [*names, "load"])
            advice = "remove it, or start its heading with # to have it ignored"
            causes.append(f"column {text!r} is neither load nor a resource: {advice}{hint}")
        elif name in (other for other, _ in columns.values()):
            causes.append(f"two columns give {name or 'load'}; keep one")
        else:
            columns[at] = name, -2 if text.rstrip(")] ").endswith("%") and text != name else 0
    if causes:
        raise InputError(Fault(place, cause) for cause in causes)
    return when, own[when], columns


def _starts(
    sheet: Sheet, lines: list[Line], at: int, zone: tzinfo | None
) -> tuple[list[datetime], list[Fault]]:
    order = DateOrder.of(cells[at] for _, cells in lines)
    starts: list[datetime] = []
    faults = []
    for number, cells in lines:
        try:
            if cells[at] == "":
                raise ValueError("is empty")
            starts.append(in_sequence(order.as_written(cells[at]), zone, starts))
        except (ValueError, OverflowError) as error:
            faults.append(Fault(f"{sheet.place(number)}, interval", str(error)))
    return starts, faults


def _value(notation: Notation, cell: Cell, power_of_ten: int, is_load: bool) -> float:
    if cell == "":
        raise ValueError("is empty")
    if isinstance(cell, str) and cell.endswith("%"):
        cell, power_of_ten = cell[:-1].strip(), -2
    value = notation.number(cell, power_of_ten)
    most = MOST_LOAD if is_load else 1
    if not 0 <= value <= most:
        what = "a scale on firm load" if is_load else "a share of the resource's MW"
        raise ValueError(f"is {what}, from 0 to {most:g}, and cannot be {value:g}")
    return value
