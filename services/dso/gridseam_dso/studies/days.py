"""A study's prices, load and availability, cut into local days."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from itertools import groupby
from typing import Self

import numpy as np

from gridseam.arrays import Floats, Indices
from gridseam.errors import InputError
from gridseam.files.names import nearest_hint
from gridseam.files.prices import Prices
from gridseam_dso.market.resources.offers import Offer
from gridseam_dso.network.feeder import Feeder, some_of
from gridseam_dso.network.readers.opendss.shapes import LoadShapes, Shape
from gridseam_dso.studies.results import Study
from gridseam_dso.studies.series import Series, mean_between
from gridseam_dso.studies.taps import at_scale, settle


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
    """On that load, as a whole."""
    factors: tuple[Floats, ...] = ()
    """With load shapes, the scale on each term of it."""
    reserve_prices: Floats | None = None
    """Of up and of down, in $/MW an hour."""

    def __len__(self) -> int:
        return len(self.hours)

    def feeder(self, at: int) -> Feeder:
        """The feeder in one interval."""
        factors = self.factors[at] if self.factors else None
        return at_scale(self.settled[at], float(self.scales[at]), factors)


class Days:
    """Makes each day when it is asked for, so that a long study is never held whole."""

    def __init__(
        self,
        feeder: Feeder,
        offers: Sequence[Offer],
        prices: Prices,
        series: Series | None = None,
        shapes: LoadShapes | None = None,
        reserve_prices: Floats | None = None,
    ) -> None:
        if not len(prices):
            raise InputError.at("prices", "there are none")
        self._prices, self._series = prices, series or Series(prices.starts[:1])
        self._reserve_prices = reserve_prices
        self._column = {offer.resource: at for at, offer in enumerate(offers)}
        self._starts = np.array([start.timestamp() for start in prices.starts])
        self._ends = self._starts + 3600 * prices.hours
        self._check()
        self._shapes, self._shaped = shapes, dict[str, Shape]()
        self._terms: dict[Feeder, tuple[Indices, Floats]] = {}
        self._scales = self._mean(self._series.load, slice(None))
        if shapes is not None:
            self._follow(shapes, feeder)
        self._settled = settle(feeder, self._scales)

    @classmethod
    def of(cls, study: Study) -> Self:
        """The days that a finished study went through."""
        return cls(study.feeder, study.offers, study.prices, study.series, study.shapes)

    def __iter__(self) -> Iterator[Day]:
        prices, first = self._prices, 0
        for local, starts in groupby(each.astimezone(prices.zone).date() for each in prices.starts):
            span = slice(first, first := first + sum(1 for _ in starts))
            hours, settled = prices.hours[span], tuple(self._settled[span])
            shares = np.ones((len(hours), len(self._column)))
            for name, values in self._series.available.items():
                shares[:, self._column[name]] = self._mean(values, span)
            for name, shape in self._shaped.items():
                shares[:, self._column[name]] = self._shape_mean(shape, span)
            scales, factors = self._scales[span], self._factors(settled, span)
            paid = None if self._reserve_prices is None else self._reserve_prices[span]
            loads = settled, scales, factors
            yield Day(local, span.start, hours, prices.lmp[span], shares, *loads, paid)

    @property
    def notes(self) -> Iterator[str]:
        changes, end = self._series.seconds, self._ends[-1]
        if (changes.searchsorted(self._starts + 1) < changes.searchsorted(self._ends - 1)).any():
            yield "where the series changes within an interval of the prices, its mean counts"
        if len(changes) > 1 and end - changes[-1] > max(86400, 2 * np.diff(changes).max()):
            last = self._series.starts[-1].astimezone(self._prices.zone)
            holds = f"its last row holds for {(end - changes[-1]) / 86400:.0f} days"
            yield f"the series ends at {last:%Y-%m-%d %H:%M}, and {holds}"
        if self._settled[0].script and (self._scales != 1).any():
            yield (
                "taps and capacitors are as OpenDSS settles them at each interval's total firm "
                f"load, before any dispatch: {len(set(self._settled))} settings in all"
            )
        if self._shapes is not None:
            yield from self._shapes.notes
        if self._shaped:
            yield f"available as the load shape of the same name: {some_of(self._shaped)}"

    def _check(self) -> None:
        series, prices = self._series, self._prices
        for name in series.available.keys() - self._column.keys():
            cause = f"no offer has this resource{nearest_hint(name, self._column)}"
            raise InputError.at(name, cause, series.source)
        if series.seconds[0] > self._starts[0]:
            ours, theirs = (each.starts[0].astimezone(prices.zone) for each in (series, prices))
            cause = f"the series starts at {ours.isoformat()}, after the first interval"
            raise InputError.at("interval", f"{cause} at {theirs.isoformat()}", series.source)

    def _mean(self, values: Floats | None, span: slice) -> Floats:
        starts, ends = self._starts[span], self._ends[span]
        if values is None:
            return np.ones(len(starts))
        return mean_between(self._series.seconds, np.asarray(values), starts, ends)

    def _follow(self, shapes: LoadShapes, feeder: Feeder) -> None:
        """A shape starts at midnight on 1 January, and keeps to the local clock."""
        local = (start.astimezone(self._prices.zone) for start in self._prices.starts)
        since = (each - datetime(each.year, 1, 1, tzinfo=each.tzinfo) for each in local)
        self._clock = np.array([each.total_seconds() / 3600 for each in since])
        for name in self._column:
            if name not in self._series.available and (shape := shapes.shapes.get(name.lower())):
                if not 0 <= shape.values.min() <= shape.values.max() <= 1:
                    cause = f"gives the share of {name!r} that is available, so it must be 0 to 1"
                    raise InputError.at(f"Loadshape.{name}", cause)
                self._shaped[name] = shape
        places, weights = shapes.of_terms(feeder)
        if not self._shaped and (places < 0).all():
            raise InputError.at("load shapes", "no load, generator or resource follows one")
        nameplate = feeder.loads.power.real * ~feeder.loads.is_generator
        total = np.full(len(self._scales), nameplate[places < 0].sum())
        for at, shape in enumerate(shapes.shapes.values()):
            if mw := (nameplate * weights)[places == at].sum():
                total += mw * self._shape_mean(shape, slice(None))
        self._scales = self._scales * (total / nameplate.sum() if nameplate.sum() else 1.0)

    def _shape_mean(self, shape: Shape, span: slice) -> Floats:
        return shape.mean(self._clock[span], self._clock[span] + self._prices.hours[span])

    def _factors(self, settled: Sequence[Feeder], span: slice) -> tuple[Floats, ...]:
        if self._shapes is None:
            return ()
        means = [self._shape_mean(shape, span) for shape in self._shapes.shapes.values()]
        by_shape, factors = np.column_stack([*means, np.ones(len(settled))]), []
        scales = self._mean(self._series.load, span)
        for feeder, row, scale in zip(settled, by_shape, scales, strict=True):
            if feeder not in self._terms:
                self._terms[feeder] = self._shapes.of_terms(feeder)
            places, weights = self._terms[feeder]
            factors.append(row[places] * weights * np.where(feeder.loads.is_generator, 1, scale))
        return tuple(factors)
