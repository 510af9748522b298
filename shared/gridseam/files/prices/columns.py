"""The tables of prices in a sheet, and what each of their columns holds."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from functools import lru_cache

from gridseam.files.prices.layouts import ANY_TABLE, LAYOUTS, Layout
from gridseam.files.sheets import TITLE_LINES, Cell, Line, Sheet

HOUR = re.compile(
    r"(?:HE|H|HOUR(?: ENDING)?)?[ _]?(?P<hour>\d{1,3})(?::(?P<minute>[0-5]\d)(?::00)?)?"
    r"(?: ?(?P<half>[AP])M)?(?P<again>[X*]| DST)?"
    r"(?:\s?[-\u2013]\s?(?P<to_hour>\d\d?)(?::(?P<to_minute>[0-5]\d))?)?",
    re.IGNORECASE,
)
"""A time of day, an hour's number or a span: 14:30, HE 15, 14-15."""

_DATE = (
    r"(\d{4}[-./]\w{1,9}[-./]\d|\d\d?[-./] ?\d\d?[-./] ?\d\d"
    r"|\d\d?\.?[- /]?[A-Z]{3,9}[.,]?[- /]?\d\d"
    r"|[A-Z]{3,9}\.?[- /]\d\d?,?[- /]\d{4}|20\d\d[01]\d[0-3]\dT)[^;\t|]*"
    r"|20\d\d[01]\d[0-3]\d|1\d{9}(000)?"
)
_NUMBER = r"[-+\u2212\u2013(]?[$€£]? ?-?[.,]?\d[\d.,' \xa0\u202f]*(E[-+]?\d+)? ?[$€£]?[-)]?"
_IS_DATE, _IS_NUMBER, _IS_VALUE = (
    re.compile(pattern, re.IGNORECASE).fullmatch
    for pattern in (_DATE, _NUMBER, rf"\s*({_NUMBER}|{_DATE})\s*")
)
_ENDS = re.compile(r"(?<![a-z])(end|ending|ende|to|until|bis|he)(?![a-z])|end(ing|time|date)")
_NOT_DELIVERY = re.compile(r".*(updat|publi|creat|chang|modif|retriev).*")
_NOT_PRICE = re.compile(
    r".*(load|demand|volume)|(?!.*(price|lb?mp)).*[km]w|unnamed\d|id|index|year|month|day|minute"
)
_HOURS_ACROSS = r"he\d\d?"
_SAMPLE = 200


@dataclass
class PriceTable:
    """Columns are given by position."""

    layout: Layout
    header: list[str]
    above: list[Line]
    lines: list[Line]
    prices: list[int] = field(default_factory=list)
    """One, or one for each location, or one for each hour."""
    others: list[int] = field(default_factory=list)
    """Numbers that count as prices only if they are asked for by their heading."""
    start: int | None = None
    end: int | None = None
    day: int | None = None
    hour: int | None = None
    hours_across: bool = False

    def find(self, patterns: str) -> list[int]:
        """The columns that the first pattern to match any heading matches."""
        return _matching(tuple(self.header), patterns)

    def first(self, patterns: str) -> int | None:
        return next(iter(self.find(patterns)), None)

    def says_end(self, column: int) -> bool:
        words = re.sub("(?<=[a-z])(?=[A-Z])", " ", self.header[column])
        return bool(_ENDS.search(words.casefold()))


def tables_in(sheet: Sheet) -> Iterator[PriceTable]:
    """A sheet may repeat its header, and AEMO's hold several tables, each under an "I" row."""
    lines = sheet.lines
    for top, (_, cells) in enumerate(lines[:TITLE_LINES]):
        if cells[0] == "I" or _layout_of(cells):
            tops = [at for at in range(top, len(lines)) if lines[at][1][0] == cells[0]]
            tops = [at for at in tops if cells[0] == "I" or _layout_of(lines[at][1])]
            for at, end in zip(tops, [*tops[1:], len(lines)], strict=True):
                if layout := _layout_of(lines[at][1]):
                    above = lines[max(0, at - 5) : at]
                    yield _published(layout, lines[at][1], above, lines[at + 1 : end])
            return
    if table := _any_table(lines):
        yield table


def values_in(cells: Sequence[Cell]) -> int:
    """How many cells are dates or numbers, which is most under the true separator."""
    return len([*filter(_IS_VALUE, map(str, cells))]) if len(cells) > 1 else 0


@lru_cache(maxsize=4096)
def is_date(cell: Cell) -> bool:
    """Whether it looks like a date, with or without a time. It may still be no real one."""
    return isinstance(cell, datetime) or bool(_IS_DATE(written(cell)))


def is_number(cell: Cell) -> bool:
    return bool(_IS_NUMBER(written(cell))) and not is_date(cell)


def written(cell: Cell) -> str:
    return f"{cell:.15g}" if isinstance(cell, float) else str(cell)


@lru_cache(maxsize=4096)
def squashed(cell: Cell) -> str:
    return re.sub(r"[\W_]", "", folded(cell))


def folded(cell: Cell) -> str:
    return unicodedata.normalize("NFKC", written(cell)[:200]).casefold().strip(".")


@lru_cache(maxsize=1024)
def _matching(header: tuple[Cell, ...], patterns: str) -> list[int]:
    for pattern in patterns.split():
        if found := [at for at, cell in enumerate(header) if re.fullmatch(pattern, squashed(cell))]:
            return found
    return []


def _layout_of(cells: list[Cell]) -> Layout | None:
    header = tuple(cells)
    for layout in LAYOUTS:
        if _matching(header, layout.mark) and _matching(header, layout.price):
            times = f"{layout.start} {layout.end} {layout.hour} {_HOURS_ACROSS}"
            if _matching(header, times):
                return layout
    return None


def _published(
    layout: Layout, header: list[Cell], above: list[Line], lines: list[Line]
) -> PriceTable:
    table = PriceTable(layout, list(map(written, header)), above, lines)
    table.start, table.end, table.day, table.hour = map(
        table.first, (layout.start, layout.end, layout.day, layout.hour)
    )
    table.hours_across = bool(table.find(_HOURS_ACROSS))
    table.prices = table.find(_HOURS_ACROSS) or table.find(layout.price)
    return table


def _any_table(lines: list[Line]) -> PriceTable | None:
    """It starts at the first line with a date and a number that the next line resembles."""
    dated = [[at for at, cell in enumerate(c) if is_date(cell)] for _, c in lines[:TITLE_LINES]]
    priced = [at for at, dates in enumerate(dated) if dates and any(map(is_number, lines[at][1]))]
    if not priced:
        return None
    top = next((at for at in priced if dated[at + 1 : at + 2] == [dated[at]]), priced[0])
    width = len(lines[top][1])
    dates = dated[top]
    while top and len(lines[top - 1][1]) == width:
        garbled = top - 1 and re.search(r"\d:\d\d", written(lines[top - 1][1][dates[0]]))
        if dated[top - 1] != dates and not (garbled and len(lines[top - 2][1]) == width):
            break
        top -= 1  # A row with no price, or with a broken time, is not the header.
    header = _header(lines[:top], dates[-1], width)
    table = PriceTable(ANY_TABLE, header, lines[:top], lines[top:])
    rows = [cells for _, cells in table.lines[:_SAMPLE] if any(map(is_date, cells))]
    held = [
        [cells[at] for cells in rows if at < len(cells) and cells[at] != ""]
        for at in range(len(header))
    ]
    across = [at for at, heading in enumerate(header) if HOUR.fullmatch(heading)]
    if len(across) >= 23:
        table.day, table.prices, table.hours_across = dates[0], across, True
        return table
    clocks = _find_times(table, dates, held)
    used = {*dates, *clocks, *table.find(ANY_TABLE.hour), *table.find(ANY_TABLE.names)}
    named = [at for at in table.find(ANY_TABLE.price) if at not in used]
    numbers = [at for at, cells in enumerate(held) if at not in used and any(map(is_number, cells))]
    table.others = [at for at in numbers if at not in named]
    table.prices = [at for at in named if at in numbers or not held[at]] or [
        at
        for at in numbers
        if not _NOT_PRICE.fullmatch(squashed(header[at])) and (header[at] or at > dates[0])
    ]
    return table if table.prices else None


def _header(above: list[Line], time: int, width: int) -> list[str]:
    """The line above the prices, joined with the one before it if it holds only units."""
    lines = [list(map(written, cells)) for _, cells in above if len(cells) > 1]
    if not lines or len(lines[-1]) <= time or not any(lines[-1][1:]):
        return [f"column {at + 1}" for at in range(width)]
    if len(lines) > 1 and len(lines[-2]) == len(lines[-1]) and all(lines[-2][time : time + 2]):
        units = r"|[-(\[].*|utc|gmt|\S{0,9}/\s?[km]wh"
        if all(re.fullmatch(units, cell, re.IGNORECASE) for cell in lines[-1]):
            return [" ".join(pair).strip() for pair in zip(lines[-2], lines[-1], strict=True)]
    return lines[-1]


def _find_times(table: PriceTable, dates: list[int], held: list[list[Cell]]) -> list[int]:
    """Sets the columns that tell the time, and returns all that hold times of day."""

    def has_clock(cell: Cell) -> bool:
        if isinstance(cell, datetime):
            return bool(cell.hour or cell.minute)
        return bool(re.search(r"(?<![\d:])(?!0?0:00)\d\d?:|T\d{4}|[AP]M|^1\d{9}", written(cell)))

    def absolute(at: int) -> bool:
        text = f"{table.header[at]} {held[at][0]}"
        return bool(re.search(r"utc|gmt|:\d\d(\.\d+)? ?(z|[-+]\d\d(:?\d\d)?)$", text.casefold()))

    dates = [at for at in dates if not _NOT_DELIVERY.fullmatch(squashed(table.header[at]))] or dates
    clocks = [
        at
        for at, cells in enumerate(held)
        if cells and isinstance(cells[0], str) and HOUR.fullmatch(cells[0])
        if not is_number(cells[0])
    ]
    stamps = [at for at in dates if any(map(has_clock, held[at]))]
    if not stamps and (hours := clocks or table.find(ANY_TABLE.hour)) and hours[0] not in dates:
        table.day, table.hour = dates[0], hours[0]
        return clocks
    stamps = stamps or dates
    stamps = [at for at in stamps if absolute(at)] or stamps
    table.start = next((at for at in stamps if not table.says_end(at)), None)
    table.end = next((at for at in stamps if table.says_end(at)), None)
    return clocks
