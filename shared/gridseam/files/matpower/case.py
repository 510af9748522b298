"""A MATPOWER case: its tables after the file's own arithmetic, checked for what all uses need."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from itertools import islice

import numpy as np

from gridseam.arrays import Flags, Floats, Indices
from gridseam.errors import Fault, InputError
from gridseam.files.matpower.binary import is_mat_file, load
from gridseam.files.matpower.columns import Branch, Bus, BusType, Cost, DcLine, Gen
from gridseam.files.matpower.statements import Fields, run
from gridseam.files.text import Source, decode, name_of, read_bytes
from gridseam.input_limits import MAX_NODES

MOST_FAULTS = 50

_TABLES: dict[str, tuple[type[IntEnum], int]] = {
    "bus": (Bus, 13),
    "gen": (Gen, 10),
    "branch": (Branch, 11),
    "gencost": (Cost, 4),
    "dcline": (DcLine, 17),
}
"""Each table's columns, and how many of them a file must give."""
_MAY_BE_INFINITE = ("MAX", "MIN", "RATE")
_UNUSED = {"BUS_AREA", "ZONE", "MBASE", "STARTUP", "SHUTDOWN"}
_DESCRIPTIVE = {"version", "baseMVA", "areas", "bus_name", "gen_name", "gentype", "genfuel"}
_RESULTS = {"f", "et", "success", "iterations"}


@dataclass(frozen=True, eq=False)
class Case:
    """Tables in MATPOWER's units and the file's order, with the columns of `columns.py`.

    Bus numbers are distinct whole numbers, every row names buses that exist, no number is NaN,
    and only limits are infinite. A table that the file lacks has no rows.
    """

    base_mva: float
    bus: Floats
    gen: Floats
    branch: Floats
    gencost: Floats
    dcline: Floats
    other_fields: tuple[str, ...] = ()
    """Fields that hold data beyond these tables and their labels. Report or refuse each."""
    row_lines: Mapping[str, Sequence[int]] = field(default_factory=dict)

    def place(self, table: str, row: int) -> str:
        """Where a row (counted from 0) stands, for an error: "line 88 (branch row 3)"."""
        lines, name = self.row_lines.get(table, ()), f"{table} row {row + 1}"
        return f"line {lines[row]} ({name})" if len(lines) == len(getattr(self, table)) else name

    def faults(self, table: str, wrong: Flags, cause: str) -> list[Fault]:
        """A fault for each of the first rows that are wrong."""
        rows = np.flatnonzero(wrong)[:MOST_FAULTS].tolist()
        return [Fault(self.place(table, row), cause) for row in rows]

    def bus_rows(self, numbers: Floats) -> Indices:
        """The rows of the bus table that hold these bus numbers."""
        order = np.argsort(self.bus[:, Bus.BUS_I])
        return order[np.searchsorted(self.bus[:, Bus.BUS_I], numbers, sorter=order)]


def read_case(source: Source) -> Case:
    """Read a MATPOWER `.m` or `.mat` file. Nothing is executed but `statements`' arithmetic."""
    try:
        data = read_bytes(source)
        return checked_case(load(data) if is_mat_file(data) else run(decode(data).text))
    except InputError as error:
        raise error.within(name_of(source)) from None


def checked_case(fields: Fields) -> Case:
    case = _case(fields)
    if faults := list(islice(_faults(case), MOST_FAULTS)):
        raise InputError(faults)
    return case


def _case(fields: Fields) -> Case:
    missing = [name for name in ("baseMVA", "bus", "gen", "branch") if name not in fields.numbers]
    if missing:
        raise InputError.at("", f"not a MATPOWER case: it sets no mpc.{', mpc.'.join(missing)}")
    base = fields.numbers["baseMVA"]
    if base.size != 1 or not 0 < base.item() < np.inf:
        raise InputError.at("mpc.baseMVA", "must be one positive number")
    tables = {name: _table(fields, name) for name in _TABLES}
    if not 0 < len(tables["bus"]) <= MAX_NODES:
        cause = f"has {len(tables['bus']):,} buses; a case may have from 1 to {MAX_NODES:,}"
        raise InputError.at("mpc.bus", cause)
    filled = {name for name, value in fields.numbers.items() if value.size} | set(fields.texts)
    others = tuple(sorted(filled - _TABLES.keys() - _DESCRIPTIVE - _RESULTS))
    return Case(float(base.item()), **tables, other_fields=others, row_lines=fields.row_lines)


def _table(fields: Fields, name: str) -> Floats:
    columns, needed = _TABLES[name]
    table = fields.numbers.get(name, np.zeros((0, 0))).astype(float)
    if not table.size:
        return np.zeros((0, len(columns)))
    if table.shape[1] < needed:
        lines = fields.row_lines.get(name)
        cause = f"mpc.{name} has {table.shape[1]} columns and needs {needed}"
        raise InputError.at(f"line {lines[0]}" if lines else "", cause)
    return np.pad(table, ((0, 0), (0, max(0, len(columns) - table.shape[1]))))


def _faults(case: Case) -> Iterator[Fault]:
    for name, (columns, _) in _TABLES.items():
        for column in columns:
            values = getattr(case, name)[:, column]
            if any(word in column.name for word in _MAY_BE_INFINITE):
                yield from case.faults(name, np.isnan(values), f"{column.name} is not a number")
            elif column.name not in _UNUSED:
                yield from case.faults(name, ~np.isfinite(values), f"{column.name} must be finite")

    numbers = case.bus[:, Bus.BUS_I]
    whole = (numbers >= 0) & (numbers < 2**53) & (numbers == np.round(numbers))
    yield from case.faults("bus", ~whole, "the bus number must be a whole number, not negative")
    repeated = np.ones(len(numbers), dtype=bool)
    repeated[np.unique(numbers, return_index=True)[1]] = False
    for row in np.flatnonzero(repeated).tolist():
        yield Fault(case.place("bus", row), f"bus {numbers[row]:.15g} is listed twice")
    unknown_type = ~np.isin(case.bus[:, Bus.BUS_TYPE], list(BusType))
    yield from case.faults("bus", unknown_type, "BUS_TYPE must be 1, 2, 3 or 4")

    for name, count in (("gen", 1), ("branch", 2), ("dcline", 2)):
        ends = getattr(case, name)[:, :count]
        for row, end in np.argwhere(~np.isin(ends, numbers)).tolist():
            yield Fault(case.place(name, row), f"there is no bus {ends[row, end]:.15g}")
