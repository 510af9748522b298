"""Tables with a row for each interval: a day's award, and the prices of reserves."""

from datetime import UTC, datetime
from itertools import pairwise
from typing import cast

import numpy as np

from gridseam.arrays import Floats
from gridseam.errors import InputError
from gridseam.files.columns import Column
from gridseam.files.prices import Prices
from gridseam.files.tables import Row, Table, read_table
from gridseam.files.text import Source
from gridseam.intervals import HOUR
from gridseam_dso.market.resources.offers import LARGEST
from gridseam_dso.studies.series import in_sequence, mean_between, named_zone

RESERVES = "up_mw", "up_price", "down_mw", "down_price"
_AWARD = [
    Column("mw", "number", also=("export_mw",)),
    Column("lmp", "number", also=("price", "energy_price")),
    *(Column(name, "number", optional=True) for name in RESERVES),
]
_RESERVE_PRICES = [
    Column("up_price", "number"),
    Column("down_price", "number"),
    Column("lmp", "number", optional=True),
]
LONGEST_DAY = 25 * HOUR


def read_award(source: Source, time_zone: str | None = None) -> tuple[Prices, dict[str, Floats]]:
    """The LMPs of a table whose evenly spaced rows are a day, and its `mw` and reserves."""
    table, rows = _in_order(source, _AWARD, time_zone)
    starts = tuple(rows)
    step = min((later - start for start, later in pairwise(starts)), default=HOUR)
    for start, later in pairwise(starts):
        if later - start > step:
            table.fault(rows[later], "interval", f"no row gives {start + step:%Y-%m-%dT%H:%MZ}")
    if (span := starts[-1] + step - starts[0]) > LONGEST_DAY:
        table.fault(rows[starts[-1]], "interval", f"the rows span {span / HOUR:g} hours, not a day")
    for row in rows.values():
        for way in "up", "down":
            if row.values.get(f"{way}_mw") and f"{way}_price" not in row.values:
                table.fault(row, f"{way}_price", f"is needed with {way}_mw")
    table.raise_faults()
    columns = {
        name: np.array([row.optional_number(name) or 0.0 for row in rows.values()])
        for name in ("mw", "lmp", *RESERVES)
    }
    zone = named_zone(time_zone) if time_zone else UTC
    return Prices(starts, np.full(len(starts), step / HOUR), columns.pop("lmp"), zone), columns


def read_reserve_series(source: Source, prices: Prices, time_zone: str | None = None) -> Floats:
    """The mean prices of up and down in each interval of `prices`. A row holds until the next."""
    table, rows = _in_order(source, _RESERVE_PRICES, time_zone)
    changes, starts = (np.array([at.timestamp() for at in each]) for each in (rows, prices.starts))
    ends = starts + 3600 * prices.hours
    longest = np.diff(changes).max() if len(changes) > 1 else np.inf
    if changes[0] > starts[0] or changes[-1] + longest < ends[-1]:
        first, last = (f"{prices.starts[at]:%Y-%m-%dT%H:%MZ}" for at in (0, -1))
        cause = f"the rows must cover the energy prices, from {first} to {last}"
        raise InputError.at("interval", cause, table.source)
    values = np.array([(row.number("up_price"), row.number("down_price")) for row in rows.values()])
    return np.column_stack([mean_between(changes, each, starts, ends) for each in values.T])


def _in_order(
    source: Source, columns: list[Column], time_zone: str | None
) -> tuple[Table, dict[datetime, Row]]:
    """The rows by their start, in UTC."""
    table = read_table(source, [Column("interval", "time", local=True), *columns])
    zone, rows = named_zone(time_zone) if time_zone else None, dict[datetime, Row]()
    before: list[datetime] = []
    for row in table.rows:
        try:
            before = [start := in_sequence(cast(datetime, row.time("interval")), zone, before)]
            if (first := rows.setdefault(start, row)) is not row:
                raise ValueError(f"{start:%Y-%m-%dT%H:%MZ} is already on {first.place}")
        except (ValueError, OverflowError) as error:
            table.fault(row, "interval", str(error))
        for name in (column.name for column in columns):
            most = LARGEST["price"]
            least = 0 if name in RESERVES else -most
            if not least <= (row.optional_number(name) or 0) <= most:
                table.fault(row, name, f"must lie between {least:,.0f} and {most:,.0f}")
    table.raise_faults()
    if not rows:
        raise InputError.at("", "has no rows below its header", table.source)
    return table, dict(sorted(rows.items()))
