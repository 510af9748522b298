"""The one reader of tables: CSV or xlsx as people save them, into rows of known columns."""

import logging
import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from functools import cache
from typing import cast

from gridseam.errors import Fault, InputError
from gridseam.files.cells import Notation, shown, text_of
from gridseam.files.columns import Column, Heading, Headings
from gridseam.files.header import Header, read_header
from gridseam.files.sheets import Cell, Line, Sheet, read_sheets
from gridseam.files.text import Source, name_of, read_bytes, reads_as_western
from gridseam.files.times import DateOrder

__all__ = ["Column", "Row", "Table", "read_table"]

MOST_FAULTS = 1_000

_TOTAL = re.compile(
    r"((grand |sub-?)?total[es]?|totaal|sum|summe|gesamt\w*|somme|suma)\b.{0,20}", re.IGNORECASE
)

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
        return cast("float | None", self.values.get(column))

    def time(self, column: str) -> datetime | None:
        return cast("datetime | None", self.values.get(column))


@dataclass
class Table:
    """The rows that could be read. Check them, then call `raise_faults` to report all at once."""

    source: str
    rows: list[Row] = field(default_factory=list)
    columns: set[str] = field(default_factory=set)
    """Those that the header names."""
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


def read_table(
    source: Source,
    columns: Sequence[Column],
    header_of: Callable[[list[Sheet], Headings, str], Header] = read_header,
) -> Table:
    """Raises at once if the file or its header is unusable. Bad rows wait in the table."""
    headings, table = Headings(columns), Table(name_of(source))
    try:
        sheets = read_sheets(read_bytes(source), headings.score, headings.limits)
        header = header_of(sheets, headings, table.source)
    except InputError as error:
        raise error.within(table.source) from None
    table.columns = {heading.column.name for heading in header.layout.values()}
    _Body(header, table).read()
    return table


class _Body:
    """Reads the lines around a header into a table."""

    def __init__(self, header: Header, table: Table) -> None:
        self.sheet, self.layout, self.table = header.sheet, header.layout, table
        self.header = header.cells
        self.above = [line for line in header.above if not self._is_comment(line[1])]
        self.below = [line for line in header.below if not self._is_comment(line[1])]
        self.numeric = self._holding("number")
        self.notation = Notation.of(self._cells(self.numeric), self.sheet.separator)
        self.order = DateOrder.of(self._cells(self._holding("time")))
        self.as_written = cache(self.order.as_written)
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
            if (faults or line is self.below[-1]) and self._is_total(line[1], row, bool(faults)):
                self._leave_out_total(row)
            elif not faults:
                self.table.rows.append(row)
            else:
                for column, cause in faults:
                    self.table.fault(row, column, cause)

    def _holding(self, kind: str) -> list[int]:
        return [at for at, heading in self.layout.items() if heading.column.holds == kind]

    def _cells(self, positions: list[int]) -> Iterator[Cell]:
        return (cells[at] for at in positions for _, cells in self.below if at < len(cells))

    def _is_total(self, cells: list[Cell], row: Row, faulty: bool) -> bool:
        """A resource may be called Total, so a row that reads as data must also add up."""
        words = [str(cell) for cell in cells if any(map(str.isalpha, str(cell)))]
        labelled = bool(words and _TOTAL.fullmatch(words[0]))
        names = [cells[at] for at in self._holding("text") if at < len(cells) and cells[at] != ""]
        if labelled and faulty and not set(words[1:]).intersection(names):
            return True  # Even if the numbers of the nodes were added up too.
        if names not in ([], words[:labelled]):
            return False
        return (labelled or faulty) and any(
            math.isclose(value, sum(r.optional_number(name) or 0 for r in self.table.rows))
            for name, value in row.values.items()
            if isinstance(value, float) and self.table.rows
        )

    def _leave_out_total(self, row: Row) -> None:
        if self.table.source:
            log.warning("%s: %s is a row of totals, and is skipped", self.table.source, row.place)
        else:  # An upload's sender would never see the warning.
            self.table.fault(row, "", "this is a row of totals; delete it")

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
        if len(faults) > 1 and len(filled := [cell for cell in cells if cell != ""]) == 1:
            return row, [("", f"holds only {shown(filled[0])}; if it is a note, start it with #")]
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
        if heading.column.local:
            time = self.as_written(cell)
            return time if time.tzinfo else time.replace(tzinfo=heading.zone)
        if heading.column.holds == "time":
            return self.order.time(cell, heading.zone)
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
