"""The cells of a CSV file or an xlsx workbook, before any of them has a meaning."""

import csv
import io
import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import islice
from typing import Any

from gridseam.errors import InputError
from gridseam.files.text import decode
from gridseam.files.workbook_xml import Limits, count_rows, refuse_too_many_names
from gridseam.input_limits import MAX_CELLS, MAX_FILES, MAX_ROWS, MAX_WORKBOOK_BYTES, MIB

Cell = str | float | datetime
"""Text is trimmed. Only a workbook has numbers and times of its own."""
Line = tuple[int, list[Cell]]

TITLE_LINES = 100
"""How far down the header may stand."""
UNSAVED_FORMULA = "#UNSAVED!"

_SOON_PARSED = 10_000
_SEPARATORS = ",;\t|"
_LAST_LINE = "\0"
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060"))


@dataclass(frozen=True)
class Sheet:
    lines: list[Line]
    """Those that hold something, each with its number as an editor shows it."""
    name: str = ""
    """Empty for CSV."""
    separator: str = ""
    encoding_guessed: bool = False

    def place(self, number: int) -> str:
        return f"row {number}" if self.name else f"line {number}"


def read_sheets(
    data: bytes, header_score: Callable[[Sequence[Cell]], int], limits: Limits = lambda header: ()
) -> list[Sheet]:
    """The content decides the format. A CSV's separator is the one that gives the best header."""
    if data.startswith(b"PK\x03\x04"):
        return _workbook(data, limits)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        cause = "an old .xls workbook, or one with a password; save it as .xlsx or CSV"
        raise InputError.at("", cause)
    decoded = decode(data)
    _refuse_too_many(rows=decoded.text.rstrip().count("\n") + 1)
    top = [line for line in islice(io.StringIO(decoded.text), 10 * TITLE_LINES) if line.strip()]

    def best_header(separator: str) -> int:
        split = (line[:10_000].replace('"', "").split(separator) for line in top[:TITLE_LINES])
        return max(map(header_score, split), default=0)

    used = [mark for mark in _SEPARATORS if mark == "," or mark in decoded.text]
    separator = max(used, key=best_header) if len(used) > 1 else ","
    lines = _filled(_csv_lines(decoded.text, separator))
    return [Sheet(lines, separator=separator, encoding_guessed=decoded.guessed)]


def _csv_lines(text: str, separator: str) -> Iterator[Line]:
    # An unclosed quote swallows the rest of the file, which shows when the last line goes missing.
    stream = io.StringIO(f"{text}\n{_LAST_LINE}")
    reader = csv.reader(stream, delimiter=separator, skipinitialspace=True)
    trimmed = str.strip if text.isascii() else _trimmed
    number = 1
    unclosed = "a quotation mark is never closed"
    try:
        for cells in reader:
            if cells == [_LAST_LINE]:
                return
            if cells and cells[-1].endswith(_LAST_LINE):
                raise InputError.at(f"line {number}", unclosed)
            yield number, list(map(trimmed, cells))
            number = reader.line_num + 1
    except csv.Error:
        raise InputError.at(f"line {number}", f"a cell is too long, or {unclosed}") from None


def _trimmed(text: str) -> str:
    return (text if text.isascii() else text.translate(_INVISIBLE)).strip()


def _filled(lines: Iterator[Line]) -> list[Line]:
    kept, count = [], 0
    for number, cells in lines:
        count += len(cells)
        _refuse_too_many(number, count)
        if cells.count("") < len(cells):
            kept.append((number, cells))
    return kept


def _refuse_too_many(rows: int, cells: int = 0) -> None:
    if rows > MAX_ROWS or cells > MAX_CELLS:
        cause = f"larger than the limit of {MAX_ROWS:,} rows and {MAX_CELLS:,} cells"
        raise InputError.at("", cause)


def _workbook(data: bytes, limits: Limits) -> list[Sheet]:
    try:
        _refuse_oversized(data, limits)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # About styles and drawings, which we do not read.
            return _visible_sheets(data)
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever zip, zlib and XML raise.
        cause = "not an xlsx workbook, or a damaged one; save it again as .xlsx or CSV"
        raise InputError.at("", cause) from error


def _refuse_oversized(data: bytes, limits: Limits) -> None:
    """zipfile never unpacks more than a member declares, so the declared sizes can be trusted."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = archive.infolist()
        if len(members) > MAX_FILES:
            raise InputError.at("", f"holds more than the limit of {MAX_FILES:,} files")
        if sum(member.file_size for member in members) > MAX_WORKBOOK_BYTES:
            cause = f"unpacks to more than the limit of {MAX_WORKBOOK_BYTES // MIB} MiB"
            raise InputError.at("", cause)
        for member in members:
            if "worksheets/" in member.filename:
                _refuse_too_many(rows := count_rows(xml := archive.read(member)))
                if rows > _SOON_PARSED:
                    refuse_too_many_names(archive, xml, rows, limits, TITLE_LINES)


def _visible_sheets(data: bytes) -> list[Sheet]:
    from openpyxl import load_workbook

    written, computed = (
        load_workbook(io.BytesIO(data), read_only=True, data_only=results, keep_links=False)
        for results in (False, True)
    )
    return [
        Sheet(_filled(_sheet_lines(sheet, computed[sheet.title])), sheet.title)
        for sheet in written.worksheets
        if sheet.sheet_state == "visible"
    ]


def _sheet_lines(written: Any, computed: Any) -> Iterator[Line]:
    """Formulas give their saved results, which are parsed only if there is a formula."""
    for sheet in written, computed:
        sheet.reset_dimensions()  # Some programs declare a smaller sheet than they write.
    results = enumerate(computed.iter_rows(), start=1)
    for number, row in enumerate(written.iter_rows(), start=1):
        formulas = [index for index, cell in enumerate(row) if cell.data_type == "f"]
        cells = [_cell(cell.value) for cell in row]
        if formulas:
            saved = next(found for at, found in results if at == number)
            for index in formulas:
                unsaved = saved[index].value is None and saved[index].data_type == "n"
                cells[index] = UNSAVED_FORMULA if unsaved else _cell(saved[index].value)
        yield number, cells


def _cell(value: object) -> Cell:
    if value is None:
        return ""
    if isinstance(value, datetime):
        return value
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return _trimmed(str(value))
