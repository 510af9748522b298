"""The rows of a table that hold one location's prices, with their cells still as written."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import PurePath

from gridseam.errors import InputError
from gridseam.files.cells import shown
from gridseam.files.export import restored
from gridseam.files.prices.columns import (
    HOUR,
    PriceTable,
    folded,
    is_date,
    is_number,
    squashed,
    written,
)
from gridseam.files.sheets import Cell, Sheet

Key = tuple[str, ...]
"""What tells one series from the others: its location's names, its market, its heading."""


@dataclass(frozen=True, slots=True)
class Row:
    place: str
    cells: list[Cell]
    day: Cell
    hour: Cell
    """Empty where one cell holds both the date and the time."""
    price: Cell


@dataclass
class Selection:
    """Reads a table's lines. `locations` then holds them all, and `series` only the wanted."""

    table: PriceTable
    sheet: Sheet
    source: str
    location: str | None
    locations: dict[str, None] = field(default_factory=dict)
    series: dict[Key, list[Row]] = field(default_factory=lambda: defaultdict(list))
    left_out: Counter[str] = field(default_factory=Counter)

    def read(self) -> None:
        table, layout = self.table, self.table.layout
        naming = self._naming()
        keep, drop = (
            [
                (at, re.compile(value))
                for heading, value in rule.items()
                for at in table.find(heading)
            ]
            for rule in (layout.keep, layout.drop)
        )
        columns: dict[tuple[Cell, ...], list[tuple[Key, int]]] = {}
        for number, cells, day, hour in self._dated_lines():
            if keep and not all(value.fullmatch(squashed(cells[at])) for at, value in keep):
                continue
            names = tuple([cells[at] for at in naming])
            if names not in columns:
                columns[names] = self._wanted_columns(names)
            if not columns[names]:
                continue
            if other := [at for at, value in drop if value.fullmatch(squashed(cells[at]))]:
                self.left_out[f"whose {table.header[other[0]]} is {shown(cells[other[0]])}"] += 1
                continue
            place = self._place(number)
            if any(cell != "" for cell in cells[len(table.header) :]):
                cause = "has more cells than there are headings; is there a comma inside a number?"
                raise InputError.at(place, cause)
            for key, at in columns[names]:
                if not table.hours_across:
                    self.series[key].append(Row(place, cells, day, hour, cells[at]))
                elif cells[at] != "":
                    heading = table.header[at]
                    self.series[key].append(
                        Row(f"{place}, {heading}", cells, day, heading, cells[at])
                    )
        self._prefer_exact_name()

    def heading_of(self, key: Key) -> str:
        """The heading of the column that a series' prices stand in."""
        headings = [self.table.header[at] for at in (*self.table.prices, *self.table.others)]
        return next((heading for heading in headings if heading in key), headings[0])

    def _naming(self) -> list[int]:
        table = self.table
        patterns = f"{table.layout.names} {table.layout.market}".split()
        naming = [at for pattern in patterns for at in table.find(pattern)]
        naming = [at for at in naming if at not in (*table.prices, table.start, table.end)]
        if self.location and not naming:  # Perhaps under a heading that we do not know.
            wanted = self.location
            return [cells.index(wanted) for _, cells in table.lines if wanted in cells][:1]
        return naming

    def _wanted_columns(self, cells: tuple[Cell, ...]) -> list[tuple[Key, int]]:
        table = self.table
        # ENTSO-E's older files name the bidding zone in a heading with nothing under it.
        zones = [heading for heading in table.header if heading.startswith("BZN|")]
        names = tuple(dict.fromkeys(restored(written(c)) for c in (*cells, *zones) if c != ""))
        keyed = [(names, at) for at in table.prices]
        if len(table.prices) > 1 and not table.hours_across:
            keyed = [((*names, table.header[at]), at) for at in table.prices]
        asked = [
            ((*names, table.header[at]), at)
            for at in dict.fromkeys((*table.prices, *table.others))
            if self.location and not names and self._is_wanted((table.header[at],))
        ]
        keyed = asked or keyed
        self.locations.update(dict.fromkeys(key[0] for key, _ in keyed if key))
        if self.location is None and len(self.locations) > 1:
            return []
        return [(key, at) for key, at in keyed if self._is_wanted(key)]

    def _is_wanted(self, key: Key) -> bool:
        if self.location is None or not key:
            return True
        # A name also goes without ENTSO-E's prefix, and a heading without its unit.
        short = (re.sub(r"(?i)^BZN\||[ _]*(price)? ?[(\[].*", "", name) for name in key)
        names = set(map(squashed, (*key, *short)))
        parts = set(map(squashed, self.location.split(" / ")))
        return squashed(self.location) in names or parts <= names

    def _prefer_exact_name(self) -> None:
        """Nodes 1.10 and 11.0 differ only in their punctuation."""
        parts = set(map(folded, (self.location or "").split(" / ")))
        exact = {key: rows for key, rows in self.series.items() if parts <= set(map(folded, key))}
        self.series = exact or self.series

    def _dated_lines(self) -> Iterator[tuple[int, list[Cell], Cell, Cell]]:
        """Each line of prices, with its day and its hour. A date above may stand for the day."""
        table, width = self.table, len(self.table.header)
        dating = next((at for at in (table.start, table.end, table.day) if at is not None), None)
        day = self._day_above()
        for number, cells in table.lines:
            if len(cells) < width:
                cells.extend([""] * (width - len(cells)))
            if dating is None:
                if not day:
                    raise InputError.at(self._place(number), "no date stands above these hours")
                yield number, cells, day, ""
            elif is_date(cells[dating]):
                if table.hour is None and cells.count("") == len(cells) - 1:
                    day = cells[dating]
                    if ":" not in written(day):
                        continue
                yield number, cells, cells[dating], "" if table.hour is None else cells[table.hour]
            elif day and ":" in (clock := written(cells[dating])) and HOUR.fullmatch(clock):
                yield number, cells, day, clock
            elif any(is_number(cells[at]) for at in table.prices) and str(cells[0])[:1] != "#":
                self._leave_out(number, cells[dating])

    def _day_above(self) -> Cell:
        """MISO writes it under the title, and at the start of the file's name."""
        dates = [cells[0] for _, cells in self.table.above if is_date(cells[0])]
        named = re.match(r"20\d{6}(?!\d)", PurePath(self.source).name)
        return dates[-1] if dates else named[0] if named else ""

    def _leave_out(self, number: int, time: Cell) -> None:
        """A mean or a total has a word for its time, or stands last with none."""
        text = written(time)
        if any(map(str.isdigit, text)) or (not text and number != self.table.lines[-1][0]):
            cause = f"{shown(time)} is not a time such as 2030-01-31T12:00Z"
            raise InputError.at(self._place(number), cause if text else "has a price but no time")
        self.left_out[f"with {shown(time)} in place of a time"] += 1

    def _place(self, number: int) -> str:
        place = self.sheet.place(number)
        return f"sheet {self.sheet.name}, {place}" if self.sheet.name else place
