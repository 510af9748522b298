"""Which sheet and row of a file hold a table's header, and what that header says."""

import logging
from dataclasses import dataclass

from gridseam.errors import Fault, InputError
from gridseam.files.columns import Heading, Headings
from gridseam.files.sheets import TITLE_LINES, Cell, Line, Sheet

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Header:
    sheet: Sheet
    cells: list[Cell]
    layout: dict[int, Heading]
    """The known columns by position."""
    above: list[Line]
    below: list[Line]
    """Without a row of units, or a repeat of the header."""


def read_header(sheets: list[Sheet], headings: Headings, source: str) -> Header:
    sheet, top = _find(sheets, headings, source)
    (number, written), below = sheet.lines[top], sheet.lines[top + 1 :]
    joined = headings.with_units(written, below[0][1]) if below else None
    cells, repeats = (joined, [written, below[0][1]]) if joined else (written, [written])
    below = [line for line in below if line[1] not in repeats]
    header = Header(sheet, cells, headings.layout(cells), sheet.lines[:top], below)
    if causes := _faults(header, headings, source):
        raise InputError(Fault(sheet.place(number), cause) for cause in causes)
    for at, heading in header.layout.items():
        if heading.column.most:
            most, what = heading.column.most
            if len(below) > most and len({row[at] for _, row in below if at < len(row)}) > most:
                raise InputError.at("", f"more than the limit of {most:,} {what}")
    return header


def _find(sheets: list[Sheet], headings: Headings, source: str) -> tuple[Sheet, int]:
    """The one sheet that fits, else the nearest; and the index of its best line."""
    needed = [column.name for column in headings.columns if not column.optional]
    found, fitting = [], []
    for sheet in sheets:
        scores = [headings.score(cells) for _, cells in sheet.lines[:TITLE_LINES]]
        if any(scores):
            best, top = max(scores), scores.index(max(scores))
            found.append((best, sheet, top))
            if headings.fits(sheet.lines[top][1]):
                fitting.append((best, sheet, top))
    if not found:
        problem = "no header row" if any(sheet.lines for sheet in sheets) else "the file is empty"
        raise InputError.at("", f"{problem}; expected the columns {', '.join(needed)}")
    if len(fitting) > 1:
        rivals = " and ".join(repr(sheet.name) for _, sheet, _ in fitting)
        raise InputError.at(
            "", f"sheets {rivals} each hold such a table; keep one, or hide the rest"
        )
    _, sheet, top = max(fitting or found, key=lambda candidate: candidate[0])
    if len(found) > 1 and source:
        log.warning("%s: of its sheets, only %r is read", source, sheet.name)
    return sheet, top


def _faults(header: Header, headings: Headings, source: str) -> list[str]:
    first: dict[str, Cell] = {}
    causes = []
    for at, heading in header.layout.items():
        name, cell = heading.column.name, header.cells[at]
        if name in first:
            advice = "put the date and the time in one" if heading.column.holds == "time" else ""
            causes.append(
                f"columns {first[name]!r} and {cell!r} both give {name}; {advice or 'keep one'}"
            )
        first[name] = cell
    for column in headings.columns:
        if not column.optional and column.name not in first:
            causes.append(f"the column {column.name!r} is missing")
    for at, cell in enumerate(header.cells):
        if at in header.layout or cell == "":
            continue
        filled = any(at < len(row) and row[at] != "" for _, row in header.below)
        if filled and (cause := headings.objection(cell, set(first), source)):
            causes.append(cause)
    return causes
