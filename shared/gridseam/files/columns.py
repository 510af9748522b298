"""The columns that a table may have, and the headings and units that stand for them."""

import logging
import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import tzinfo
from typing import Literal

from gridseam.files.names import nearest_hint
from gridseam.files.sheets import Cell
from gridseam.files.times import zone_of

_DECORATION = re.compile(r" in (?![(\[])|[-\u2013\s_.:*/()\[\]$€£]")
_REMARK = re.compile(
    r"#.*|(comment|description|note|remark)s?|address|aggregator|id|index|label|owner|unnamed\d+"
)
_MATTERS = re.compile(
    r"[km](w|va)|price|cost|phase|phi|^pf$|factor|power|^min|^max|ramp|charg|^soc|scale|unit"
    r"|status|enabled|^(in)?active|service|avail|interval|time|date|hour|period|feeder|currency"
)
_MARKS_A_TABLE = re.compile(r"resource|generator|kind|node|bus|price.*")
_ZONED = re.compile(r"(.+?)[ _]*(?:[(\[](.+)[)\]]|((?:UTC|GMT).*)|[ _](\w+/.+))", re.IGNORECASE)
_UNIT = re.compile(r"[kmg]?(w|var)h?|.{0,9}[km](w|var)h|pu|%|(utc|gmt).*")

_SYNONYMS = {
    "resource": ("resource_name", "resource_id", "name", "asset", "der"),
    "generator": ("generator_name", "name"),
    "kind": ("type", "resource_type"),
    "node": ("node_name", "node_id", "bus_name", "bus_id", "bus_number"),
    "bus": ("node", "bus_id", "bus_number"),
    "mw": ("p_mw", "power_mw", "active_power_mw", "real_power_mw", "quantity_mw"),
    "mvar": ("q_mvar", "reactive_power_mvar"),
    "mwh": ("energy_mwh",),
    "price": ("offer_price", "bid_price"),
    "scale": ("multiplier", "factor", "load_scale"),
    "interval": ("timestamp", "time", "datetime", "date", "start", "start_time", "period_start"),
}
"""Everyday words, which stand for a column only where no heading has its proper name."""
_PREFIXES = {"": -6, "k": -3, "m": 0, "g": 3}
_MONEY = dict.fromkeys(("", "usd", "us", "eur", "euro", "gbp", "aud", "cad", "chf"), 0)
_CENTS = dict.fromkeys(("ct", "c", "¢", "cent", "cents", "p"), -2)
_PRICE_UNITS = {
    f"{money}{per}{energy}": size + shift
    for money, size in (_MONEY | _CENTS).items()
    for per in ("", "per")
    for energy, shift in (("mwh", 0), ("kwh", 3))
}

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Column:
    name: str
    """One that ends in mw, mvar, mwh, mvarh or price may be given in other units of its kind."""
    holds: Literal["text", "number", "time"] = "text"
    optional: bool = False
    """The column may be missing, and its cells empty."""
    may_be_empty: bool = False
    """The column must be there, but its cells may be empty."""
    also: tuple[str, ...] = ()
    """Other names that it goes by."""
    most: tuple[int, str] | None = None
    """How many different values it may hold, and what they are called."""
    local: bool = False
    """Its times stay as they are written, with the heading's zone, for the caller to place."""


@dataclass(frozen=True)
class Heading:
    """A column as one file names it."""

    column: Column
    power_of_ten: int = 0
    zone: tzinfo | None = None
    synonym: bool = False


class Headings:
    """Every heading that stands for one of the columns."""

    def __init__(self, columns: Sequence[Column]) -> None:
        self.columns = columns
        self._known = {
            spelling: Heading(column, power, synonym=synonym)
            for synonym in (True, False)
            for column in columns
            for name in (_SYNONYMS.get(column.name, ()) if synonym else (column.name, *column.also))
            for spelling, power in _spellings(column, name)
        }

    def find(self, cell: Cell) -> Heading | None:
        try:
            return self._known.get(_squashed(cell)) or self._zoned(cell)
        except ValueError:
            return None

    def layout(self, cells: Sequence[Cell]) -> dict[int, Heading]:
        """The columns that this row names, by position."""
        found = {at: heading for at, cell in enumerate(cells) if (heading := self.find(cell))}
        proper = {heading.column for heading in found.values() if not heading.synonym}
        return {at: h for at, h in found.items() if not (h.synonym and h.column in proper)}

    def score(self, cells: Sequence[Cell]) -> int:
        """How many of the columns this row names."""
        return len({heading.column.name for heading in self.layout(cells).values()})

    def limits(self, cells: Sequence[Cell]) -> list[tuple[int, int, str]]:
        """If this row names all that is needed: each limited column's position, and its `most`."""
        layout = self.layout(cells) if self.fits(cells) else {}
        return [(at, *heading.column.most) for at, heading in layout.items() if heading.column.most]

    def fits(self, cells: Sequence[Cell]) -> bool:
        """Whether this row is the header of such a table, and of no other."""
        named = {heading.column for heading in self.layout(cells).values()}
        enough = len(named) >= min(2, len(self.columns)) and not self.of_another_table(cells)
        return enough and all(column.optional or column in named for column in self.columns)

    def of_another_table(self, header: Sequence[Cell]) -> bool:
        """Offers have a node and MW as loads do, but also a kind and a price."""
        return any(_MARKS_A_TABLE.fullmatch(_squashed(c)) and not self.find(c) for c in header)

    def with_units(self, header: Sequence[Cell], below: Sequence[Cell]) -> list[Cell] | None:
        """The header joined with the row of units below it. None if that row is no such thing."""
        units = [
            str(cell)
            for name, cell in zip(header, below, strict=False)
            if not ((heading := self.find(name)) and heading.column.holds == "text")
        ]
        if any(_squashed(unit)[:1].isdigit() for unit in units):
            return None
        only_signs = not any(map(_squashed, below))  # Such as "-" and "$".
        if not only_signs and not any(_UNIT.fullmatch(_squashed(unit)) for unit in units):
            return None
        joined = list(header)
        for at, (name, unit) in enumerate(zip(header, below, strict=False)):
            both = f"{name} ({str(unit).strip('()[]')})"
            if _squashed(unit) and (self.find(both) or self._contradicts(name, unit)):
                joined[at] = both
        return joined

    def objection(self, cell: Cell, present: set[str], source: str) -> str | None:
        """Why a column that we do not know cannot be left out. None if it can."""
        name, called = _squashed(cell), repr(str(cell)[:60])
        if is_remark(cell):
            return None
        try:
            self._zoned(cell)
        except ValueError as error:
            return f"column {called}: {error}"
        if cause := self._unit_fault(cell, present):
            return f"unknown column {called}: {cause}"
        absent = [column.name for column in self.columns if column.name not in present]
        hint = nearest_hint(str(cell), absent)
        # An upload has no name, and its sender would never see a warning.
        if hint or _MATTERS.search(name) or not source:
            advice = "remove it, or start its heading with # to have it ignored"
            return f"unknown column {called}: {advice}{hint}"
        log.warning("%s: column %r is ignored", source, cell)
        return None

    def _zoned(self, cell: Cell) -> Heading | None:
        parts = _ZONED.fullmatch(_narrow(cell).strip())
        heading = self._known.get(_squashed(parts[1])) if parts else None
        if not parts or not heading or heading.column.holds != "time":
            return None
        return replace(heading, zone=zone_of(parts[2] or parts[3] or parts[4]))

    def _contradicts(self, name: Cell, unit: Cell) -> bool:
        """Whether a unit says something else than the heading above it."""
        heading = self.find(name)
        if heading is None or heading.column.holds == "text":
            return False
        if heading.column.holds == "time":
            said = self.find(f"{heading.column.name} ({str(unit).strip('()[]')})")
            return said is not None and said.zone != heading.zone
        return _units(heading.column).get(_squashed(unit)) != heading.power_of_ten

    def _unit_fault(self, cell: Cell, present: set[str]) -> str | None:
        """For a heading that names a missing column, but with no unit or a wrong one."""
        name, bracket, _ = str(cell).replace("[", "(").partition("(")
        heading = self.find(name) or self.find(f"{name} mw") or self.find(f"{name} mwh")
        if not heading or heading.column.holds != "number" or heading.column.name in present:
            return None
        trouble = "its unit is unknown, or it has two" if bracket else "it has no unit"
        return f"{trouble}; write one, as in 'Power (kW)', 'Energy (MWh)' or 'Price (ct/kWh)'"


def is_remark(cell: Cell) -> bool:
    return bool(_REMARK.fullmatch(_squashed(cell)))


def _units(column: Column) -> dict[str, int]:
    """Each unit that the column may be given in, with its size as a power of ten."""
    own = column.name.rpartition("_")[2]
    if column.name == "mvar_price":
        return {unit[:-2] + "varh": power for unit, power in _PRICE_UNITS.items()}
    if own in ("mw", "mvar", "mwh", "mvarh"):
        return {prefix + own[1:]: power for prefix, power in _PREFIXES.items()}
    if own == "price":
        return _PRICE_UNITS
    if column.name.endswith("mw_per_minute"):
        return {"mwmin": 0}
    return {"pu": 0, "mvarmw": 0, "%": -2} if column.holds == "number" else {}


def _spellings(column: Column, name: str) -> Iterator[tuple[str, int]]:
    key, units = _squashed(name), _units(column)
    own = name.rpartition("_")[2]
    stem = key.removesuffix(own) if own in units else key
    yield key, 0
    for unit, power in units.items():
        if stem or power > _PREFIXES[""]:  # A bare "W" or "var" could be anything.
            yield stem + unit, power
        if power == 0:
            yield key + unit, 0


def _narrow(cell: Cell) -> str:
    """East Asian keyboards have their own, wide, letters and brackets."""
    return unicodedata.normalize("NFKC", str(cell)[:200])


def _squashed(cell: Cell) -> str:
    return _DECORATION.sub("", _narrow(cell).casefold().replace("φ", "phi"))
