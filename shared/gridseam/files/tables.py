"""The one reader of tables: CSV or xlsx as people save them, into rows of known columns."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import cast

from gridseam.errors import Fault, InputError
from gridseam.files.cells import Notation, text_of, time_of
from gridseam.files.columns import Column, Heading, Headings
from gridseam.files.sheets import TITLE_LINES, Cell, Line, Sheet, read_sheets
from gridseam.files.text import Source, name_of, read_bytes, reads_as_western

__all__ = ["Column", "Row", "Table", "read_table"]

MOST_FAULTS = 1_000

log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class Row:
    line: int
    place: str
    values: dict[str, Cell]
    """By column name, in the column's own unit. Empty cells are left out."""

    def text(self, column: str) -> str:
        return cast(str, self.values.get(column, ""))

    def number(self, column: str) -> float:
        return cast(float, self.values[column])

    def optional_number(self, column: str) -> float | None:
        return cast(float | None, self.values.get(column))

    def time(self, column: str) -> datetime | None:
        return cast(datetime | None, self.values.get(column))


@dataclass
class Table:
    """The rows that could be read. Check them, then call `raise_faults` to report all at once."""

    source: str
    rows: list[Row] = field(default_factory=list)
    _faults: list[tuple[int, Fault]] = field(default_factory=list)

    def fault(self, row: Row, column: str, cause: str) -> None:
        place = f"{row.place}, {column}" if column else row.place
        self._faults.append((row.line, Fault(place, cause)))

    @property
    def hopeless(self) -> bool:
        """There are more faults than will be listed, so further checks are wasted."""
        return len(self._faults) > MOST_FAULTS

    def raise_faults(self) -> None:
        faults = [fault for _, fault in sorted(self._faults, key=lambda pair: pair[0])]
        if self.hopeless:
            faults[MOST_FAULTS:] = [Fault("", f"only the first {MOST_FAULTS:,} faults are listed")]
        if faults:
            raise InputError(faults, self.source)


def read_table(source: Source, columns: Sequence[Column]) -> Table:
    """Raises at once if the file or its header is unusable. Bad rows wait in the table."""
    headings, table = Headings(columns), Table(name_of(source))
    try:
        sheet, top = _find_header(read_sheets(read_bytes(source), headings.score), headings)
        layout = _read_header(sheet, top, headings, table.source)
    except InputError as error:
        raise error.within(table.source) from None
    _Body(sheet, top, layout, table).read()
    return table


def _find_header(sheets: list[Sheet], headings: Headings) -> tuple[Sheet, int]:
    """The sheet, and the index of the line, that names the most columns."""
    needed = [column.name for column in headings.columns if not column.optional]
    found = []
    for sheet in sheets:
        scores = [headings.score(cells) for _, cells in sheet.lines[:TITLE_LINES]]
        if any(scores):
            found.append((max(scores), sheet, scores.index(max(scores))))
    if not found:
        problem = "no header row" if any(sheet.lines for sheet in sheets) else "the file is empty"
        raise InputError.at("", f"{problem}; expected the columns {', '.join(needed)}")
    rivals = [repr(sheet.name) for score, sheet, _ in found if score >= len(needed)]
    if len(rivals) > 1:
        cause = f"sheets {' and '.join(rivals)} each hold such a table; keep one, or hide the rest"
        raise InputError.at("", cause)
    return max(found, key=lambda candidate: candidate[0])[1:]


def _read_header(sheet: Sheet, top: int, headings: Headings, source: str) -> dict[int, Heading]:
    """The known columns by position."""
    number, cells = sheet.lines[top]
    layout = {at: heading for at, cell in enumerate(cells) if (heading := headings.find(cell))}
    first: dict[str, Cell] = {}
    causes = []
    for at, heading in layout.items():
        name = heading.column.name
        if name in first:
            causes.append(f"columns {first[name]!r} and {cells[at]!r} both give {name}; keep one")
        first[name] = cells[at]
    for column in headings.columns:
        if not column.optional and column.name not in first:
            causes.append(f"the column {column.name!r} is missing")
    body = [row for _, row in sheet.lines[top + 1 :]]
    filled = {at for row in body for at, cell in enumerate(row) if cell != ""}
    for at, cell in enumerate(cells):
        unknown = at not in layout and cell != "" and at in filled
        if unknown and (cause := headings.objection(cell, set(first), source)):
            causes.append(cause)
    if causes:
        raise InputError(Fault(sheet.place(number), cause) for cause in causes)
    return layout


class _Body:
    """Reads the lines around a header into a table."""

    def __init__(self, sheet: Sheet, top: int, layout: dict[int, Heading], table: Table) -> None:
        self.sheet, self.layout, self.table = sheet, layout, table
        self.header = sheet.lines[top][1]
        self.above = [line for line in sheet.lines[:top] if not self._is_comment(line[1])]
        self.below = [
            (number, cells)
            for number, cells in sheet.lines[top + 1 :]
            if cells != self.header and not self._is_comment(cells)
        ]
        self.numeric = [at for at, heading in layout.items() if heading.column.holds == "number"]
        numbers = (cells[at] for _, cells in self.below for at in self.numeric if at < len(cells))
        self.notation = Notation.of(numbers, sheet.separator)
        self.sound_widths = {len(self.header)} | {
            len(cells) for _, cells in self.below if not self._may_be_split(cells)
        }
        self.warned = False

    def read(self) -> None:
        for line in self.above:
            row, faults = self._parse(line)
            if not faults and any(isinstance(value, float) for value in row.values.values()):
                self.table.fault(row, "", "this row stands above the header; move it below")
        for line in self.below:
            if self.table.hopeless:
                break
            row, faults = self._parse(line)
            for column, cause in faults:
                self.table.fault(row, column, cause)
            if not faults:
                self.table.rows.append(row)

    def _is_comment(self, cells: list[Cell]) -> bool:
        if not str(cells[0]).startswith("#"):
            return False
        needed = sum(not (h.column.optional or h.column.may_be_empty) for h in self.layout.values())
        return len(cells) - cells.count("") < max(2, needed)

    def _parse(self, line: Line) -> tuple[Row, list[tuple[str, str]]]:
        number, cells = line
        row = Row(number, self.sheet.place(number), {})
        if cause := self._misshapen(cells):
            return row, [("", cause)]
        faults = []
        for at, heading in self.layout.items():
            column, cell = heading.column, cells[at] if at < len(cells) else ""
            try:
                if cell != "":
                    row.values[column.name] = self._value(cell, heading)
                elif not (column.optional or column.may_be_empty):
                    faults.append((column.name, "is empty"))
            except ValueError as error:
                faults.append((column.name, str(error)))
        return row, faults

    def _misshapen(self, cells: list[Cell]) -> str | None:
        width = len(self.header)
        if self.sheet.separator and str(cells[0]).startswith("#"):
            return "starts with #, so it may be a comment or data; delete the row or the #"
        if len(cells) > width and len(cells) not in self.sound_widths:
            return f"{len(cells)} cells under {width} headings; is there a comma inside a number?"
        # Unnamed columns on the left are the row numbers that pandas and R write.
        for at in range(min(self.layout), len(cells)):
            if cells[at] != "" and (at >= width or self.header[at] == ""):
                return f"{str(cells[at])[:40]!r} stands in column {at + 1}, which has no heading"
        return None

    def _may_be_split(self, cells: list[Cell]) -> bool:
        """Whether an unquoted decimal comma may have made two cells of one number."""
        return self.sheet.separator == "," and any(
            str(cells[at]).lstrip("-").isdigit() and str(cells[at + 1])[:1].isdigit()
            for at in self.numeric
            if at + 1 < len(cells)
        )

    def _value(self, cell: Cell, heading: Heading) -> Cell:
        if heading.column.holds == "number":
            return self.notation.number(cell, heading.power_of_ten)
        if heading.column.holds == "time":
            return time_of(cell, heading.in_utc)
        text = text_of(cell)
        if self.sheet.encoding_guessed and not text.isascii():
            self._check_encoding(text)
        return text

    def _check_encoding(self, text: str) -> None:
        if not reads_as_western(text):
            raise ValueError(f"{text!r} is in an unknown encoding; save the file as CSV UTF-8")
        if not self.warned:
            self.warned = True
            source = self.table.source or "upload"
            log.warning("%s: not UTF-8, so read as Windows-1252, as in %r", source, text)
