"""A study's prices, load and availability, cut into local days."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date
from itertools import groupby
from typing import Self

import numpy as np

from gridseam.arrays import Floats, Indices
from gridseam.errors import InputError
from gridseam.files.names import nearest_hint
from gridseam.files.prices import Prices
from gridseam_dso.market.resources.offers import Offer
from gridseam_dso.network.feeder import Feeder
from gridseam_dso.studies.results import Study
from gridseam_dso.studies.series import Series, mean_between

LEVELS = 100
"""Controls are settled at each hundredth of the file's load, and an interval takes the nearest."""


@dataclass(frozen=True, eq=False)
class Day:
    """The intervals that start on one local date. Arrays have a row for each."""

    date: date
    first: int
    """The place of its first interval among the prices."""
    hours: Floats
    lmp: Floats
    shares: Floats
    """By offer, the share of its MW that is available."""
    settled: tuple[Feeder, ...]
    """The feeder with the interval's taps and capacitors, at the load of its file."""
    scales: Floats
    """On that load."""

    def __len__(self) -> int:
        return len(self.hours)

    def feeder(self, at: int) -> Feeder:
        """The feeder in one interval."""
        return _scaled(self.settled[at], float(self.scales[at]))


class Days:
    """Makes each day when it is asked for, so that a long study is never held whole."""

    def __init__(
        self, feeder: Feeder, offers: Sequence[Offer], prices: Prices, series: Series | None = None
    ) -> None:
        if not len(prices):
            raise InputError.at("prices", "there are none")
        self._feeder, self._prices = feeder, prices
        self._series = series or Series(prices.starts[:1])
        self._column = {offer.resource: at for at, offer in enumerate(offers)}
        self._starts = np.array([start.timestamp() for start in prices.starts])
        self._ends = self._starts + 3600 * prices.hours
        self._by_level: dict[int, Feeder] = {LEVELS: feeder}
        self._distinct = {_setting(feeder): feeder}
        self._check()

    @classmethod
    def of(cls, study: Study) -> Self:
        """The days that a finished study went through."""
        return cls(study.feeder, study.offers, study.prices, study.series)

    def __iter__(self) -> Iterator[Day]:
        prices, series, first = self._prices, self._series, 0
        for local, starts in groupby(
            start.astimezone(prices.zone).date() for start in prices.starts
        ):
            span = slice(first, first := first + sum(1 for _ in starts))
            scales = self._mean(series.load, span)
            shares = np.ones((len(scales), len(self._column)))
            for name, values in series.available.items():
                shares[:, self._column[name]] = self._mean(values, span)
            settled = tuple(map(self._settled, _levels(scales).tolist()))
            hours, lmp = prices.hours[span], prices.lmp[span]
            yield Day(local, span.start, hours, lmp, shares, settled, scales)

    @property
    def notes(self) -> list[str]:
        """Complete once every day has been made."""
        changes, notes = self._series.seconds, []
        if (
            changes.searchsorted(self._starts, "right") < changes.searchsorted(self._ends - 1)
        ).any():
            notes.append(
                "where the series changes within an interval of the prices, its mean counts"
            )
        if len(changes) > 1 and self._ends[-1] - changes[-1] > max(
            86400, 2 * np.diff(changes).max()
        ):
            last = self._series.starts[-1].astimezone(self._prices.zone)
            days = (self._ends[-1] - changes[-1]) / 86400
            holds = f"its last row holds for {days:.0f} days"
            notes.append(f"the series ends at {last:%Y-%m-%d %H:%M}, and {holds}")
        return notes

    def _check(self) -> None:
        series, prices = self._series, self._prices
        for name in series.available.keys() - self._column.keys():
            cause = f"no offer has this resource{nearest_hint(name, self._column)}"
            raise InputError.at(name, cause, series.source)
        if series.seconds[0] > self._starts[0]:
            ours, theirs = (each.starts[0].astimezone(prices.zone) for each in (series, prices))
            cause = f"the series starts at {ours.isoformat()}, after the first price"
            raise InputError.at("interval", f"{cause} at {theirs.isoformat()}", series.source)

    def _mean(self, values: Floats | None, span: slice) -> Floats:
        starts, ends = self._starts[span], self._ends[span]
        if values is None:
            return np.ones(len(starts))
        return mean_between(self._series.seconds, np.asarray(values), starts, ends)

    def _settled(self, level: int) -> Feeder:
        """Levels at which no tap moves share one feeder, and so one factorisation."""
        if not self._feeder.script:
            return self._feeder
        if level not in self._by_level:
            found = _scaled(self._feeder.with_load(level / LEVELS), LEVELS / level)
            self._by_level[level] = self._distinct.setdefault(_setting(found), found)
        return self._by_level[level]


def _levels(scales: Floats) -> Indices:
    return np.maximum(1, np.rint(scales * LEVELS)).astype(np.intp)


def _setting(feeder: Feeder) -> tuple[bytes, bytes]:
    generated = feeder.loads.power[feeder.loads.is_generator].round(7) + 0.0
    return feeder.network.packed if feeder.script else b"", generated.tobytes()


def _scaled(feeder: Feeder, scale: float) -> Feeder:
    """With its controls where they are."""
    if scale == 1:
        return feeder
    power = feeder.loads.power * np.where(feeder.loads.is_generator, 1, scale)
    loads = replace(feeder.loads, power=power)
    return replace(feeder, loads=loads, load_scale=feeder.load_scale * scale)
