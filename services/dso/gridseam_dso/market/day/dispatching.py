"""After the ISO clears a day: the cheapest dispatch at its MW, and the prices at its LMPs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from gridseam.arrays import Floats
from gridseam.errors import Fault, InputError, SolveError
from gridseam_dso.market.day.ac import loosened, together, under
from gridseam_dso.market.day.hours import Hour, TiedDay
from gridseam_dso.market.day.lossless import optima, shared
from gridseam_dso.market.day.programme import DayProgramme, Horizon
from gridseam_dso.market.dispatching import LARGEST, ROUNDED_MW, dispatch, with_prices
from gridseam_dso.market.problem import FeederProblem
from gridseam_dso.market.results import Dispatch, DispatchedResource, Rows
from gridseam_dso.market.solvers.highs import HighsSolver
from gridseam_dso.network.physics.linearisation import EXPORT

AC_MISS = 0.02
"""Losses are not linear, so under `ac` a blend may be out of reach by this share of the MW that
batteries and daily limits offer."""


@dataclass(frozen=True, eq=False)
class DayDispatch:
    hours: Sequence[Hour]
    intervals: tuple[Dispatch, ...]
    """For each hour. A tied resource's `make_whole` is its share of the whole day's."""
    state_of_charge_mwh: dict[str, Floats]
    """By managed battery, at the end of each hour."""

    @property
    def cost(self) -> float:
        """$ at offer prices, wear included."""
        return sum(self.hours[at].hours * each.cost for at, each in enumerate(self.intervals))

    def awards(self, at: int) -> Rows:
        """One hour's, each battery's with its state of charge."""
        rows = self.intervals[at].table()
        for row in rows:
            if (states := self.state_of_charge_mwh.get(row["resource"])) is not None:
                row["state_of_charge_mwh"] = float(states[at])
        return rows

    def table(self) -> Rows:
        """Every award of the day."""
        starts = enumerate(hour.start for hour in self.hours)
        return [{"start": start} | row for at, start in starts for row in self.awards(at)]


def dispatch_day(hours: Sequence[Hour], export_mw: ArrayLike, lmp: ArrayLike) -> DayDispatch:
    """Meet each hour's award at the least cost for the day, and price every node and phase."""
    export_mw, lmp = _one_each(hours, "mw", export_mw), _one_each(hours, "lmp", lmp)
    if (day := TiedDay.of(hours)) is None:
        return DayDispatch(hours, tuple(map(_alone, hours, export_mw.tolist(), lmp.tolist())), {})
    horizon = Horizon(day.lengths, lmp, day.energy)
    mw, problems = _met(day, replace(horizon, lmp=0 * lmp, export_mw=export_mw))
    met = np.array([problem.quantities(mw[at])[EXPORT] for at, problem in enumerate(problems)])
    _check_delivered(day, export_mw, met)
    met = np.where(abs(met - export_mw) > 1e-6, met, export_mw)
    if isinstance(solved := optima(problems, horizon), set):
        raise SolveError("the solver found no prices for the day")

    intervals = []
    for at, hour in enumerate(day.hours):
        given, solver = (hour.feeder, hour.offers, hour.rules), HighsSolver(solved[at][0])
        award = float(met[at]), float(lmp[at])
        intervals.append(with_prices(*given, day.posed[at], mw[at], solver, *award))
    owed = _owed(day, intervals, mw, np.array([best.mw for _, best in solved]))
    for at, (hour, each) in enumerate(zip(hours, intervals, strict=True)):
        awards = {award.resource: award for award in map(_made_whole, each.awards, owed[at])}
        intervals[at] = replace(each, awards=tuple(awards[o.resource] for o in hour.offers))
    states = day.energy.states_of_charge(mw, day.lengths).round(12) + 0.0
    batteries = [offer.resource for offer in day.hours[0].offers if offer.managed]
    return DayDispatch(hours, tuple(intervals), dict(zip(batteries, states.T, strict=True)))


def _one_each(hours: Sequence[Hour], name: str, given: ArrayLike) -> Floats:
    if (values := np.asarray(given, float)).shape != (len(hours),):
        raise InputError.at(name, f"has {values.size} values for {len(hours)} hours")
    if not (abs(values) <= LARGEST).all():
        raise InputError.at(name, f"must be finite and within ±{LARGEST:g}")
    return values


def _alone(hour: Hour, export_mw: float, lmp: float) -> Dispatch:
    try:
        return dispatch(hour.feeder, hour.offers, export_mw, lmp, hour.rules)
    except InputError as error:
        when = hour.start.isoformat(timespec="minutes")
        raise InputError(Fault(f"{when}, {f.place}", f.cause) for f in error.faults) from None


def _met(day: TiedDay, award: Horizon) -> tuple[Floats, list[FeederProblem]]:
    """(hours, blocks) at the award or nearest to it, and the problems that are exact there."""
    problems = [posed.problem for posed in day.posed]
    if day.idle:
        if isinstance(points := together(list(map(under, day.idle, problems)), award), list):
            return np.array([point.mw for point in points]), list(map(loosened, points))
    elif found := DayProgramme(problems, award).solve():
        pairs = zip(problems, found, strict=True)
        return np.array([shared(*pair, day.energy.tied) for pair in pairs]), problems
    raise SolveError("no dispatch of the day was confirmed within the feeder's limits")


def _check_delivered(day: TiedDay, export_mw: Floats, met: Floats) -> None:
    widths = np.array([each.blocks.upper - each.blocks.lower for each in day.posed])
    # An award that was rounded in every hour can leave a battery short by more in one.
    allowed = 5 * ROUNDED_MW + AC_MISS * bool(day.idle) * (widths @ day.energy.tied)
    if len(missed := np.flatnonzero(abs(met - export_mw) > allowed)):
        raise InputError(
            Fault(
                f"{day.hours[at].start.isoformat(timespec='minutes')}, mw",
                f"{export_mw[at]:g} MW cannot be delivered: the offers, the feeder's limits and "
                f"the day's energy allow {met[at]:.6f} MW at the nearest",
            )
            for at in missed.tolist()
        )


def _owed(day: TiedDay, intervals: list[Dispatch], mw: Floats, best: Floats) -> Floats:
    """(hours, resources), in $/h: what a tied resource gives up against its `best` day at these
    prices, spread over the hours in which the two differ. Not a number for the others."""
    blocks, forgone, apart = day.posed[0].blocks, 0.0, []
    for at, (posed, each) in enumerate(zip(day.posed, intervals, strict=True)):
        prices = np.array([(award.price, award.reactive_price) for award in each.awards])
        margins = prices[blocks.offer, 1 * blocks.is_mvar] - posed.blocks.price
        forgone += day.hours[at].hours * blocks.totals(margins * (best[at] - mw[at])).sum(axis=0)
        apart.append(blocks.totals(abs(best[at] - mw[at])).sum(axis=0))
    owed = apart * np.where(forgone > 1e-6, forgone, 0.0) / (day.lengths @ apart + 1e-300)
    return np.where(blocks.totals(1.0 * day.energy.tied)[0] > 0, owed, np.nan)


def _made_whole(award: DispatchedResource, owed: float) -> DispatchedResource:
    return award if np.isnan(owed) else replace(award, make_whole=float(owed))
