"""The hours of one day for its bid or its dispatch, from a feeder, its offers and a series."""

from collections.abc import Sequence
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from itertools import pairwise
from typing import cast

import numpy as np

from gridseam.arrays import Floats
from gridseam.errors import InputError
from gridseam.files.columns import Column
from gridseam.files.prices import Prices
from gridseam.files.tables import read_table
from gridseam.files.text import Source
from gridseam.intervals import HOUR, YEARS
from gridseam_dso.market.bidding import DEFAULT_RULES
from gridseam_dso.market.day.hours import Hour
from gridseam_dso.market.dispatching import LARGEST
from gridseam_dso.market.resources.offers import FeederRules, Offer
from gridseam_dso.network.feeder import Feeder
from gridseam_dso.studies.days import Days
from gridseam_dso.studies.series import Series, in_sequence, named_zone
from gridseam_dso.studies.solving import available

_AWARD = [
    Column("interval", "time", local=True),
    Column("mw", "number", also=("export_mw",)),
    Column("lmp", "number", also=("price",)),
]
LONGEST_DAY = 25 * HOUR


def day_hours(
    feeder: Feeder,
    offers: Sequence[Offer],
    day: date | str,
    time_zone: str | tzinfo = "UTC",
    series: Series | None = None,
    rules: FeederRules = DEFAULT_RULES,
) -> list[Hour]:
    """The 23, 24 or 25 hours of a local day, for `bid_day` and `dispatch_day`."""
    zone = named_zone(time_zone) if isinstance(time_zone, str) else time_zone
    try:
        local = date.fromisoformat(day.strip()) if isinstance(day, str) else day
    except ValueError:
        local = date.min
    if local.year not in YEARS:
        raise InputError.at("day", f"{str(day)!r} is not a date such as 2030-01-31")
    first, end = (
        datetime.combine(each, time.min, zone).astimezone(UTC)
        for each in (local, local + timedelta(days=1))
    )
    starts = tuple(first + n * HOUR for n in range((end - first) // HOUR))
    intervals = Prices(starts, np.ones(len(starts)), np.zeros(len(starts)))
    return hours_at(feeder, offers, intervals, series, rules)


def hours_at(
    feeder: Feeder,
    offers: Sequence[Offer],
    intervals: Prices,
    series: Series | None,
    rules: FeederRules,
) -> list[Hour]:
    """One for each of the intervals, at its load and with the MW that are available in it."""
    return [
        Hour(
            intervals.starts[day.first + at],
            day.feeder(at),
            tuple(map(available, offers, day.shares[at].tolist())),
            rules,
            float(day.hours[at]),
        )
        for day in Days(feeder, offers, intervals, series)
        for at in range(len(day))
    ]


def read_award(source: Source, time_zone: str | None = None) -> tuple[Floats, Prices]:
    """The MW and the LMPs of a table `interval,mw,lmp`, whose rows are evenly spaced."""
    table, zone = read_table(source, _AWARD), named_zone(time_zone) if time_zone else None
    starts: list[datetime] = []
    for row in table.rows:
        try:
            starts.append(in_sequence(cast(datetime, row.time("interval")), zone, starts))
        except (ValueError, OverflowError) as error:
            table.fault(row, "interval", str(error))
        for name in ("mw", "lmp"):
            if not abs(row.number(name)) <= LARGEST:
                table.fault(row, name, f"must be finite and within ±{LARGEST:g}")
    table.raise_faults()
    if not starts:
        raise InputError.at("", "has no rows below its header", table.source)
    rows = sorted(zip(starts, table.rows, strict=True), key=lambda pair: pair[0])
    step = min(filter(None, (b[0] - a[0] for a, b in pairwise(rows))), default=HOUR)
    for (start, before), (later, row) in pairwise(rows):
        if later == start:
            table.fault(row, "interval", f"{start:%Y-%m-%dT%H:%MZ} is already on {before.place}")
        elif later - start > step:
            table.fault(row, "interval", f"no row before it gives {start + step:%Y-%m-%dT%H:%MZ}")
    if (span := rows[-1][0] + step - rows[0][0]) > LONGEST_DAY:
        table.fault(rows[-1][1], "interval", f"the rows span {span / HOUR:g} hours, not one day")
    table.raise_faults()
    mw, lmp = np.array([(row.number("mw"), row.number("lmp")) for _, row in rows]).T
    return mw, Prices(tuple(sorted(starts)), np.full(len(mw), step / HOUR), lmp, zone or UTC)
