"""From price files to one location's prices."""

from collections.abc import Sequence
from datetime import UTC
from os import PathLike

import numpy as np

from gridseam.files.prices.series import Prices
from gridseam.files.sheets import read_sheets
from gridseam.files.text import Source, read_bytes
from gridseam.files.times import DateOrder, zone_of


def read_prices(
    files: Source | Sequence[Source], location: str | None = None, time_zone: str | None = None
) -> Prices:
    """The prices in tables of one time and one price."""
    zone = zone_of(time_zone) if time_zone else None
    rows = []
    for source in [files] if isinstance(files, str | bytes | PathLike) else files:
        lines = read_sheets(read_bytes(source), len)[0].lines[1:]
        order = DateOrder.of(cells[0] for _, cells in lines)
        rows += [(order.time(cells[0], zone), float(str(cells[1]))) for _, cells in lines]
    starts, lmp = zip(*sorted(rows), strict=True)
    steps = np.diff([start.timestamp() for start in starts]) / 3600
    hours = np.append(steps, steps[-1] if len(steps) else 1.0)
    return Prices(starts, hours, np.array(lmp), zone or UTC, location or "")
