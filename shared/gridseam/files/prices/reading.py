"""From price files to one location's prices. See docs/prices.md."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import UTC, tzinfo
from os import PathLike

from gridseam.errors import InputError
from gridseam.files.cells import ACCOUNTANTS_ZERO, Notation
from gridseam.files.names import nearest_hint
from gridseam.files.prices.archives import File, Unpacker
from gridseam.files.prices.clock import Clock, faults_at, zone_in
from gridseam.files.prices.columns import PriceTable, squashed, tables_in, values_in, written
from gridseam.files.prices.layouts import ANY_TABLE
from gridseam.files.prices.rows import Key, Row, Selection
from gridseam.files.prices.series import Prices, Quote, in_order
from gridseam.files.prices.units import unit_in
from gridseam.files.sheets import read_sheets
from gridseam.files.text import Source, name_of
from gridseam.files.times import DateOrder, zone_of

_MISSING = ("", "na", "ne", "nan", "null", "none")
_MOST_LISTED = 40
_LARGEST = 1e9
_NO_TABLE = "holds no prices: a table needs a column of times and one of prices, as CSV or xlsx"


def read_prices(
    files: Source | Iterable[Source], location: str | None = None, time_zone: str | None = None
) -> Prices:
    """One location's prices, from files as NYISO, CAISO, PJM, ERCOT, MISO, ENTSO-E, AEMO or
    gridstatus write them, or from any table of one time and one price.

    Each of `files` is a CSV file, a workbook, a zip or a folder. `location` picks one of several.
    `time_zone` is that of local days, and of times whose zone the file leaves open.
    """
    sources = [files] if isinstance(files, str | bytes | PathLike) else list(files)
    if not sources:
        raise InputError.at("prices", "no file was given")
    try:
        zone = zone_of(time_zone) if time_zone else None
    except ValueError as error:
        raise InputError.at("time zone", str(error)) from None
    reader = _Reader(location or None, zone)
    for source in sources:
        reader.select(source)
    return reader.prices(name_of(sources[0]) if len(sources) == 1 else "")


class _Reader:
    def __init__(self, location: str | None, zone: tzinfo | None) -> None:
        self.location, self.zone = location, zone
        self.unpacker = Unpacker()
        self.selections: list[Selection] = []
        self.locations: dict[str, None] = {}
        self.units: dict[tuple[str, int], str] = {}
        """Each currency and power of ten that was met, and the first file with it."""

    def select(self, source: Source) -> None:
        """Keeps the wanted location's rows."""
        before = len(self.selections)
        for file in self.unpacker.files(source):
            try:
                found = list(self._selections(file))
            except InputError as error:
                raise error.within(file.name) from None
            self.selections += found
            if not found:
                self.unpacker.skipped.append(file.name)
            if self.location is None and len(set(map(squashed, self.locations))) > 1:
                cause = f"has several locations; choose one with --location: {self._listed()}"
                raise InputError.at("", cause, name_of(source))
        if len(self.selections) == before:
            raise InputError.at("", _NO_TABLE, name_of(source))

    def prices(self, source: str) -> Prices:
        chosen = [selection for selection in self.selections if selection.series]
        keys = [key for selection in chosen for key in selection.series if key]
        if self.location and self.locations and not keys:
            hint = nearest_hint(self.location, list(self.locations))
            cause = f"has no prices at {self.location!r}, only at {self._listed()}{hint}"
            raise InputError.at("", cause, source)
        order = DateOrder.of(
            row.day for each in chosen for rows in each.series.values() for row in rows
        )
        quotes = [quote for selection in chosen for quote in self._quotes(selection, order)]
        if all(quote.price is None for quote in quotes):
            raise InputError.at("", "; ".join(["holds no prices", *self._left_out()]), source)
        table = chosen[0].table
        market = zone_of(table.layout.zone) if table.layout.zone else _zone_of_times(table)
        published = all(each.table.layout.zone for each in chosen)
        prices = in_order(quotes, self.zone or market or UTC, published)
        notes = [*prices.notes, *self._unit_notes(), *self._left_out()]
        if self.location and not keys:
            notes.append(f"the prices name no location, so they are taken as {self.location!r}")
        return replace(
            prices, location=keys[0][0] if keys else self.location or "", notes=(*notes,)
        )

    def _selections(self, file: File) -> Iterator[Selection]:
        for sheet in read_sheets(file.data, values_in):
            for table in tables_in(sheet):
                selection = Selection(table, replace(sheet, lines=[]), file.name, self.location)
                selection.read()
                table.lines = []  # Other locations' rows are most of a file.
                self.locations |= selection.locations
                yield selection

    def _quotes(self, selection: Selection, order: DateOrder) -> Iterator[Quote]:
        table = selection.table
        if table.layout.day_first is not None:
            marks, none = frozenset("-./"), frozenset[str]()
            order = DateOrder(marks, none) if table.layout.day_first else DateOrder(none, marks)
        try:
            for key, rows in selection.series.items():
                zone = _zone_of_times(table, rows) or self.zone
                stamps = Clock(table, rows, zone, order).stamps()
                prices = self._numbers(selection, key, rows)
                for row, stamp, price in zip(rows, stamps, prices, strict=True):
                    if stamp is not None:
                        when = stamp.time.timestamp(), stamp.is_end, stamp.seconds
                        yield Quote(*when, price, " / ".join(key), selection.source, row.place)
                    elif price is not None:
                        time = f"{written(row.day)} {written(row.hour)}".strip()
                        advice = "if the file keeps no summer time, give a zone such as UTC-5"
                        cause = f"{time} does not exist in {zone}: the clocks go forward; {advice}"
                        raise InputError.at(row.place, cause)
        except InputError as error:
            raise error.within(selection.source) from None

    def _numbers(self, selection: Selection, key: Key, rows: list[Row]) -> Iterator[float | None]:
        """Per MWh. The unit may stand in the heading, in a column or in a title."""
        table = selection.table
        notation = Notation.of((row.price for row in rows), selection.sheet.separator)
        if table.layout is not ANY_TABLE and selection.sheet.separator != ";":
            notation = replace(notation, marks=notation.marks or frozenset("."))
        heading, columns = selection.heading_of(key), table.find(table.layout.unit)
        titles = [written(cells[0]) for _, cells in table.above]
        for row in rows:
            if squashed(row.price) in _MISSING and not ACCOUNTANTS_ZERO.fullmatch(str(row.price)):
                yield None
                continue
            cells = (written(row.cells[at]) for at in columns)
            signs = "".join(sign for sign in "€£" if sign in written(row.price))
            unit = unit_in(heading, *cells, signs, table.layout.currency, *titles)
            self.units.setdefault(unit, selection.source)
            with faults_at(row):
                price = notation.number(row.price, unit[1])
                if abs(price) > _LARGEST:
                    raise ValueError(f"{price:g} is too large for a price per MWh")
            yield price

    def _unit_notes(self) -> Iterator[str]:
        currencies = {currency: source for (currency, _), source in self.units.items() if currency}
        if len(currencies) > 1:
            cause = f"prices are in several currencies: {', '.join(currencies)}"
            raise InputError.at("", cause, list(currencies.values())[-1])
        for currency in set(currencies) - {"USD"}:
            advice = f"read $ as {currency}, in offers too"
            yield f"prices are in {currency} and are not converted: {advice}"
        for power in sorted({power for _, power in self.units} - {0}):
            unit = {3: "per kWh", 1: "in cents per kWh", -2: "in cents per MWh"}[power]
            yield f"prices {unit} are multiplied by {10**power:,g}, to be per MWh"

    def _left_out(self) -> Iterator[str]:
        counts = sum((selection.left_out for selection in self.selections), Counter[str]())
        for which, count in counts.items():
            yield f"rows {which} are left out: {count:,}"
        if skipped := self.unpacker.skipped:
            more = f" and {len(skipped) - 3:,} more" if len(skipped) > 3 else ""
            yield f"files with no table of prices are left out: {', '.join(skipped[:3])}{more}"

    def _listed(self) -> str:
        names = sorted(self.locations)
        more = f" and {len(names) - _MOST_LISTED:,} more" if len(names) > _MOST_LISTED else ""
        return ", ".join(names[:_MOST_LISTED]) + more


def _zone_of_times(table: PriceTable, rows: Sequence[Row] = ()) -> tzinfo | None:
    """As the heading says, or a column of zones, or else the publisher."""
    columns = [at for at in (table.start, table.end, table.hour, table.day) if at is not None]
    texts = [table.header[at] for at in columns]
    texts += [written(row.cells[at]) for at in table.find(table.layout.season) for row in rows[:1]]
    named = next(filter(None, map(zone_in, texts)), None)
    return named or (zone_of(table.layout.zone) if table.layout.zone else None)
