"""A study: days handed to workers as they are needed, and their results added up."""

import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import closing
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gridseam.arrays import Floats
from gridseam.errors import InputError
from gridseam.files.prices import Prices
from gridseam_dso.market.bidding import DEFAULT_RULES
from gridseam_dso.market.live.market import LiveMarket
from gridseam_dso.market.opening import market_kind
from gridseam_dso.market.reserves.plans import NOT_LIVE
from gridseam_dso.market.resources.offers import LARGEST, FeederRules, Offer
from gridseam_dso.network.feeder import Feeder, some_of
from gridseam_dso.network.readers.opendss.shapes import LoadShapes
from gridseam_dso.studies.days import Day, Days
from gridseam_dso.studies.results import StudiedLimit, StudiedRelaxation, Study
from gridseam_dso.studies.series import Series
from gridseam_dso.studies.solving import DaySolver, SolvedDay, solve_days

WORTH_A_POOL_SECONDS = 4.0
"""Less work than this is done before workers would have started."""
TASK_SECONDS = 2.0
MOST_DAYS_A_TASK = 31


def study(
    feeder: Feeder,
    offers: Sequence[Offer],
    prices: Prices,
    series: Series | None = None,
    rules: FeederRules = DEFAULT_RULES,
    *,
    shapes: LoadShapes | None = None,
    reserve_prices: ArrayLike | None = None,
    workers: int | None = 0,
    dask_scheduler: str | None = None,
    progress: Callable[[float], object] | None = None,
) -> Study:
    """The feeder's best dispatch and its prices in every interval, taking each LMP as given.

    Managed batteries and daily limits are optimised a local day at a time, knowing that day's
    prices. `reserve_prices` has a row for each of the `prices`, with those of up and of down.
    `workers` is a number of processes: 0 for none but this one, None for every core. With any, a
    script needs the guard `if __name__ == "__main__"`. `progress` is called with the share of the
    work that is done, which rises to 1.
    """
    if not offers:
        raise InputError.at("offers", "a study needs at least one")
    if rules.curtailment_prices is not None:
        raise InputError.at("curtailment_prices", "in a study the offers are the operator's own")
    if shapes is not None and feeder.script and (rules.model, rules.controls) == ("ac", "live"):
        raise InputError.at("controls", "live controls cannot follow load shapes; give a series")
    paid = None if reserve_prices is None else np.asarray(reserve_prices, float)
    if paid is not None:
        _check_reserves(paid, len(prices), offers, market_kind(feeder, rules) is LiveMarket)
    days, totals = Days(feeder, offers, prices, series, shapes, paid), _Totals(prices)
    for solved in _solved(iter(days), offers, rules, len(prices), workers, dask_scheduler):
        done = totals.add(solved)
        if progress is not None:
            progress(done / len(prices))
    results = totals.results(offers, days.notes)
    return Study(
        feeder, tuple(offers), prices, series, shapes, rules, **results, reserve_prices=paid
    )


def _check_reserves(paid: Floats, count: int, offers: Sequence[Offer], is_live: bool) -> None:
    if paid.shape != (count, 2) or not 0 <= paid.min() <= paid.max() <= LARGEST["up_price"]:
        cause = f"needs an up and a down price, of zero or more, for each of {count:,} intervals"
        raise InputError.at("reserve_prices", cause)
    if not any(offer.up_mw or offer.down_mw for offer in offers):
        raise InputError.at("reserve_prices", "no offer has an up_mw or a down_mw")
    if is_live:
        raise InputError.at("controls", NOT_LIVE)


def _solved(
    days: Iterator[Day],
    offers: Sequence[Offer],
    rules: FeederRules,
    intervals: int,
    workers: int | None,
    dask_scheduler: str | None,
) -> Iterator[SolvedDay]:
    """In order. Days are solved here until it is clear that workers would repay their start."""
    solver, spent, count = DaySolver(offers, rules), 0.0, 0
    for day in days:
        started = time.perf_counter()
        solved = solver.solve(day)
        spent, count = spent + time.perf_counter() - started, count + 1
        yield solved
        left = spent * (intervals / (day.first + len(day)) - 1)
        is_long = spent > 0.5 and left > WORTH_A_POOL_SECONDS
        if left and (dask_scheduler or workers or (workers is None and is_long)):
            break
    else:
        return

    from gridseam.service.runtime.executor import open_executor

    size = int(np.clip(TASK_SECONDS * count / spent, 1, MOST_DAYS_A_TASK))
    with closing(open_executor(dask_scheduler, workers or None)) as executor:
        running: deque[Future[list[SolvedDay]]] = deque()
        while batch := list(islice(days, size)):
            running.append(executor.submit(solve_days, batch, offers, rules))
            while running and (len(running) > 2 * executor.workers or running[0].done()):
                yield from running.popleft().result()
        while running:
            yield from running.popleft().result()


class _Totals:
    def __init__(self, prices: Prices) -> None:
        self._prices = prices
        self._arrays: dict[str, Floats] = {}
        self._binding: dict[str, StudiedLimit] = {}
        self._relaxed: dict[str, StudiedRelaxation] = {}
        self._wasting_hours = 0.0
        self._day_ends: list[int] = []

    def add(self, day: SolvedDay) -> int:
        """Gives the number of intervals that are done."""
        for name, values in day.by_interval.items():
            if name not in self._arrays:
                self._arrays[name] = np.empty((len(self._prices), *values.shape[1:]))
            self._arrays[name][day.first : (end := day.first + len(values))] = values
        for name, values in day.by_resource.items():
            self._arrays[name] = self._arrays.get(name, 0.0) + values
        for hours, new in day.binding:
            old = self._binding.get(new.name)
            sums = hours + (old.hours if old else 0), hours * new.worth + (old.worth if old else 0)
            self._binding[new.name] = StudiedLimit(new.name, *sums, new.unit, new.limit)
        for hours, held in day.relaxed:
            now = StudiedRelaxation(held.name, 0.0, held.limit, held.held_at, held.unit)
            before = self._relaxed.get(held.name, now)
            worst = max(before, now, key=lambda each: abs(each.held_at - each.limit))
            self._relaxed[held.name] = replace(worst, hours=before.hours + hours)
        self._wasting_hours += day.wasting_hours
        self._day_ends.append(end - 1)
        return end

    def results(self, offers: Sequence[Offer], notes: Iterable[str]) -> dict[str, Any]:
        """By their names in a `Study`."""
        states = self._arrays["state_of_charge_mwh"]
        batteries = [offer.resource for offer in offers if offer.managed]
        return self._arrays | {
            "state_of_charge_mwh": dict(zip(batteries, states.T, strict=True)),
            "limits": tuple(sorted(self._binding.values(), key=lambda each: -each.hours)),
            "relaxed_limits": tuple(sorted(self._relaxed.values(), key=lambda each: -each.hours)),
            "notes": (*notes, *self._notes(offers, states)),
        }

    def _notes(self, offers: Sequence[Offer], states: Floats) -> Iterator[str]:
        if any(offer.managed or offer.daily_mwh is not None for offer in offers):
            yield (
                "managed batteries and daily limits are optimised a day at a time, knowing that "
                f"day's prices; days are those of {self._prices.zone}"
            )
        if "up_mw" not in self._arrays and any(offer.up_mw or offer.down_mw for offer in offers):
            yield "reserves are offered, but with no prices for them none is held"
        if unmanaged := [o.resource for o in offers if o.kind == "storage" and not o.managed]:
            yield f"storage with no wear_price never runs empty or full: {some_of(unmanaged)}"
        initial = [offer.managed.initial_mwh for offer in offers if offer.managed]
        if (left := float((states[self._day_ends[:-1]] - initial).sum())) > 1e-6:
            yield (
                f"every day starts from initial_mwh, so the {left:,.4g} MWh more with which "
                "batteries ended their days is not sold"
            )
        if self._wasting_hours:
            yield (
                f"in {self._wasting_hours:,g} hours a battery charges for a part of the interval "
                "and discharges for the rest, as energy is then worth nothing or less"
            )
