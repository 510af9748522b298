"""The hours of one day for its bid or its dispatch, from a feeder, its offers and a series."""

from collections.abc import Sequence
from datetime import UTC, date, datetime, time, timedelta, tzinfo

import numpy as np

from gridseam.errors import InputError
from gridseam.files.prices import Prices
from gridseam.intervals import HOUR, YEARS
from gridseam_dso.market.bidding import DEFAULT_RULES
from gridseam_dso.market.day.hours import Hour
from gridseam_dso.market.resources.offers import FeederRules, Offer
from gridseam_dso.network.feeder import Feeder
from gridseam_dso.studies.days import Days
from gridseam_dso.studies.series import Series, named_zone
from gridseam_dso.studies.solving import available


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
