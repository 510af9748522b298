"""The columns that a table may have, and the headings that stand for them."""

import logging
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

from gridseam.files.names import nearest_hint
from gridseam.files.sheets import Cell

_DECORATION = re.compile(r"[-\s_.:*/()\[\]$€£]")
_KILO = {"mw": "kw", "mvar": "kvar", "mwh": "kwh"}
_REMARK = re.compile(
    r"#.*|(comment|description|note|remark)s?|address|aggregator|id|index|label|owner|unnamed\d+"
)
_MATTERS = re.compile(
    r"[km](w|va)|price|cost|phase|phi|^pf$|factor|power|^min|^max|ramp|charg|^soc|scale|unit"
    r"|status|enabled|^(in)?active|service|avail|interval|time|date|hour|period|feeder|currency"
)

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Column:
    name: str
    """One that ends in mw, mvar or mwh may be given in kilo-units, and a price per kWh."""
    holds: Literal["text", "number", "time"] = "text"
    optional: bool = False
    """The column may be missing, and its cells empty."""
    may_be_empty: bool = False
    """The column must be there, but its cells may be empty."""
    also: tuple[str, ...] = ()
    """Other names that it goes by."""


@dataclass(frozen=True)
class Heading:
    """A column as one file names it."""

    column: Column
    power_of_ten: int = 0
    in_utc: bool = False


class Headings:
    """Every heading that stands for one of the columns."""

    def __init__(self, columns: Sequence[Column]) -> None:
        self.columns = columns
        self._known = {
            spelling: heading
            for column in columns
            for name in (column.name, *column.also)
            for spelling, heading in _spellings(column, name)
        }

    def find(self, cell: Cell) -> Heading | None:
        return self._known.get(_squashed(cell))

    def score(self, cells: Sequence[Cell]) -> int:
        """How many of the columns this row names."""
        return len({heading.column.name for cell in cells if (heading := self.find(cell))})

    def objection(self, cell: Cell, present: set[str], source: str) -> str | None:
        """Why a column that we do not know cannot be left out. None if it can."""
        name = _squashed(cell)
        if _REMARK.fullmatch(name):
            return None
        absent = [column.name for column in self.columns if column.name not in present]
        hint = nearest_hint(str(cell), absent)
        # An upload has no name, and its sender would never see a warning.
        if hint or _MATTERS.search(name) or not source:
            advice = "remove it, or start its heading with # to have it ignored"
            return f"unknown column {str(cell)[:60]!r}: {advice}{hint}"
        log.warning("%s: column %r is ignored", source, cell)
        return None


def _spellings(column: Column, name: str) -> Iterator[tuple[str, Heading]]:
    key, unit = _squashed(name), name.rpartition("_")[2]
    yield key, Heading(column)
    if unit in _KILO:
        yield key.removesuffix(unit) + _KILO[unit], Heading(column, -3)
    elif unit == "price":
        for per in "", "per", "usd", "usdper":
            yield f"{key}{per}mwh", Heading(column)
            yield f"{key}{per}kwh", Heading(column, 3)
    elif column.holds == "time":
        yield f"{key}utc", Heading(column, in_utc=True)


def _squashed(cell: Cell) -> str:
    return _DECORATION.sub("", str(cell)[:200].casefold().replace("φ", "phi"))
