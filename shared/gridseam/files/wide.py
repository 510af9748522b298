"""Wide tables: a column of times, and a column for each name, such as `pumps (kW)`."""

import re
from collections.abc import Container, Sequence
from dataclasses import replace
from itertools import zip_longest

from gridseam.errors import Fault, InputError
from gridseam.files.columns import Column, Heading, Headings, is_remark
from gridseam.files.header import Header, read_header
from gridseam.files.sheets import TITLE_LINES, Cell, Sheet
from gridseam.files.tables import Row, Table

_BREAK = re.compile(r"[\s_.:/(\[-]+")
_KIND_OF_PLACE = re.compile(r"^(bus|node)[ _]*(?=.)", re.IGNORECASE)


class Unstacker:
    """Finds the header of a table in either form, and turns the rows of a wide one into long."""

    def __init__(self, columns: Sequence[Column], known: Container[str]) -> None:
        """The first column holds the names. `known` ones decide where a heading's name ends."""
        self._name, *others = columns
        self._values = [column for column in others if column.holds == "number"]
        self._suffixes, self._known = Headings(self._values), known
        self._fields: dict[str, dict[str, str]] = {}
        """By name and then by column of the long form, the heading as it is written."""
        self.bare: list[str] = []
        """The headings that give no unit, and so are taken for MW."""

    def header(self, sheets: list[Sheet], headings: Headings, source: str) -> Header:
        wide = []
        for sheet in sheets:
            for top, (_, cells) in enumerate(sheet.lines[:TITLE_LINES]):
                named = [heading.column for heading in headings.layout(cells).values()]
                if len(named) > 1 and self._name in named:
                    return read_header(sheets, headings, source)
                if any(c.holds == "time" for c in named) and not set(named) & set(self._values):
                    wide.append((len(cells) - cells.count(""), sheet, top))
        if not wide or (widest := max(wide, key=lambda found: found[0]))[0] < 2:
            return read_header(sheets, headings, source)
        if len(names := sorted({repr(sheet.name) for _, sheet, _ in wide})) > 1:
            cause = "each hold such a table; keep one, or hide the rest"
            raise InputError.at("", f"sheets {' and '.join(names)} {cause}")
        return self._wide_header(*widest[1:], headings)

    def unstack(self, table: Table) -> None:
        """A row for each name and line. A name whose cells are all empty has none."""
        if not self._fields:
            return
        needed = [c.name for c in self._values if not (c.optional or c.may_be_empty)]
        written = {heading for fields in self._fields.values() for heading in fields.values()}
        lines, table.rows = table.rows, []
        for line in lines:
            times = {key: value for key, value in line.values.items() if key not in written}
            for name, fields in self._fields.items():
                own = {field: line.values[at] for field, at in fields.items() if at in line.values}
                if not own:
                    continue
                row = Row(line.line, f"{line.place}, {name}", own | times)
                row.values[self._name.name] = float(name) if self._name.holds == "number" else name
                if missing := [field for field in needed if field not in own]:
                    table.fault(row, missing[0], "is empty")
                else:
                    table.rows.append(row)

    def _wide_header(self, sheet: Sheet, top: int, headings: Headings) -> Header:
        (number, written), below = sheet.lines[top], sheet.lines[top + 1 :]
        cells, repeats = written, [written]
        if below and self._holds_units(units := below[0][1]):
            repeats.append(units)
            cells = [
                f"{_text(cell)} ({str(unit).strip('()[]')})" if str(unit).strip("-$€£") else cell
                for cell, unit in zip_longest(written, units, fillvalue="")
            ]
        below = [line for line in below if line[1] not in repeats]
        layout, causes = headings.layout(cells), []
        layout = {at: each for at, each in layout.items() if each.column.holds != "text"}
        if len({heading.column for heading in layout.values()}) < len(layout):
            causes.append("two columns give the same time; put the date and the time in one")
        for at, text in enumerate(map(_text, cells)):
            if at not in layout and text and (text in self._known or not is_remark(text)):
                try:
                    layout[at] = self._heading(text)
                except ValueError as error:
                    causes.append(f"column {text[:60]!r}: {error}")
        if not self._fields and not causes:
            causes.append(f"the column {self._name.name!r} is missing")
        if causes:
            raise InputError(Fault(sheet.place(number), cause) for cause in causes)
        return Header(sheet, cells, layout, [], below)

    def _holds_units(self, cells: list[Cell]) -> bool:
        has_data = any(re.match(r"[-+(]?[.,]?\d", str(cell)) for cell in cells)
        only_signs = not any(char.isalnum() for cell in cells for char in str(cell))
        return only_signs or (not has_data and any(map(self._suffixes.find, cells)))

    def _heading(self, text: str) -> Heading:
        splits = [
            (text[: found.start()], suffix)
            for found in _BREAK.finditer(text, 1)
            if (suffix := self._suffixes.find(text[found.start() :]))
        ]
        whole = text, Heading(self._values[0])
        known = (split for split in (whole, *splits) if split[0] in self._known)
        name, suffix = chosen = next(known, splits[0] if splits else whole)
        if name not in self._known and self._name.name in ("node", "bus"):
            name = _KIND_OF_PLACE.sub("", name)
        if self._name.holds == "number" and not re.fullmatch(r"[0-9]{1,15}(\.0+)?", name):
            raise ValueError(f"write a {self._name.name}'s number, as in '7' or '7 (kW)'")
        if chosen is whole:
            self.bare.append(text)
        fields, field = self._fields.setdefault(name, {}), suffix.column.name
        if field in fields:
            raise ValueError(f"{fields[field]!r} gives the same; keep one")
        fields[field] = text
        return replace(suffix, column=Column(text, "number", optional=True))


def _text(cell: Cell) -> str:
    return f"{cell:.15g}" if isinstance(cell, float) else str(cell)
