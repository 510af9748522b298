"""After the ISO clears a day: the cheapest dispatch at its MW, and the prices at its own."""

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
from gridseam_dso.market.day.reserves import NOT_AC, Priced
from gridseam_dso.market.dispatching import LARGEST, ROUNDED_MW, dispatch, with_prices
from gridseam_dso.market.pricing import price
from gridseam_dso.market.problem import FeederProblem
from gridseam_dso.market.reserves.awards import EASES, with_reserves
from gridseam_dso.market.reserves.problem import TOTALS
from gridseam_dso.market.results import Dispatch, Rows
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
        """$ at offer prices, wear and reserves included."""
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


def dispatch_day(
    hours: Sequence[Hour],
    export_mw: ArrayLike,
    lmp: ArrayLike,
    *,
    up_mw: ArrayLike = 0.0,
    up_price: ArrayLike = 0.0,
    down_mw: ArrayLike = 0.0,
    down_price: ArrayLike = 0.0,
) -> DayDispatch:
    """Meet each hour's award at the least cost for the day, and price every node and phase.

    Each argument has a value for each hour, or one for all. Reserves are as for `dispatch`.
    """
    given = {"mw": export_mw, "lmp": lmp, "up_mw": up_mw, "down_mw": down_mw}
    given |= {"up_price": up_price, "down_price": down_price}
    award = np.array([_one_each(hours, *named) for named in given.items()])
    if (day := TiedDay.of(hours)) is None:
        return DayDispatch(hours, tuple(map(_alone, hours, award.T.tolist())), {})
    export_mw, lmp, held, prices = award[0], award[1], award[2:4].T, award[4:].T
    if not award[2:].any():
        day = replace(day, reserves=None)
    elif held.any() and not day.reserves:
        cause = NOT_AC if day.idle else "no reserve is offered"
        raise InputError([_fault(hours[int(held.any(axis=1).argmax())], "reserves", cause)])

    horizon = Horizon(day.lengths, lmp, day.energy)
    columns, problems = _met(day, replace(horizon, lmp=0 * lmp, export_mw=export_mw), held)
    mw = columns[:, : len(day.energy.tied)]
    met = _delivered(
        day, export_mw, [p.quantities(mw[at])[EXPORT] for at, p in enumerate(problems)]
    )
    best = (
        day.reserves.best(problems, horizon, prices) if day.reserves else _best(problems, horizon)
    )
    intervals = []
    for at, (hour, posed) in enumerate(zip(day.hours, day.posed, strict=True)):
        terms = mw[at], HighsSolver(problems[at]), float(met[at]), float(lmp[at]), best[at].energy
        each = with_prices(hour.feeder, hour.offers, hour.rules, posed, *terms)
        if day.reserves:
            own, wholesale = day.reserves.by_hour[at], tuple(prices[at].tolist())
            awards = with_reserves(
                each.awards, posed.blocks, own, columns[at], best[at].reserves, wholesale
            )
            cost = each.cost + float(own.price @ columns[at, mw.shape[1] :])
            each = replace(each, cost=cost, awards=tuple(awards))
        intervals.append(each)
    owed = _owed(day, intervals, np.array([each.columns for each in best]) - columns)
    states = day.energy.states_of_charge(mw, day.lengths).round(12) + 0.0
    batteries = [offer.resource for offer in day.hours[0].offers if offer.managed]
    made = tuple(map(_as_offered, hours, intervals, owed))
    return DayDispatch(hours, made, dict(zip(batteries, states.T, strict=True)))


def _one_each(hours: Sequence[Hour], name: str, given: ArrayLike) -> Floats:
    if (values := np.asarray(given, float)).shape not in ((), (len(hours),)):
        raise InputError.at(name, f"has {values.size} values for {len(hours)} hours")
    if not (abs(values) <= LARGEST).all():
        raise InputError.at(name, f"must be finite and within ±{LARGEST:g}")
    if name not in ("mw", "lmp") and (values < 0).any():
        raise InputError.at(name, "must not be negative")
    return np.full(len(hours), values)


def _fault(hour: Hour, place: str, cause: str) -> Fault:
    return Fault(f"{hour.start.isoformat(timespec='minutes')}, {place}", cause)


def _alone(hour: Hour, award: list[float]) -> Dispatch:
    reserves = dict(zip(["up_mw", "down_mw", "up_price", "down_price"], award[2:], strict=True))
    try:
        return dispatch(hour.feeder, hour.offers, award[0], award[1], hour.rules, **reserves)
    except InputError as error:
        raise InputError(_fault(hour, each.place, each.cause) for each in error.faults) from None


def _met(day: TiedDay, award: Horizon, held: Floats) -> tuple[Floats, list[FeederProblem]]:
    """(hours, columns) at the award or nearest to it, and the problems that are exact there."""
    problems = [posed.problem for posed in day.posed]
    if day.reserves:
        holding, energy = day.reserves.problems(problems), day.reserves.energy
        for ease in EASES:
            for problem, totals in zip(holding, held, strict=True):
                problem.lower[TOTALS], problem.upper[TOTALS] = totals - ease, totals
            programme = DayProgramme(holding, replace(award, energy=energy))
            if found := programme.solve():
                return np.array(list(map(day.reserves.shared, holding, found))), problems
        cause = "cannot be delivered with the offers, the feeder's limits and the day's energy"
        conflict = sorted(at for at in programme.conflict() if held[at].any()) or [0]
        raise InputError(_fault(day.hours[at], "reserves", cause) for at in conflict)
    if day.idle:
        if isinstance(points := together(list(map(under, day.idle, problems)), award), list):
            return np.array([point.mw for point in points]), list(map(loosened, points))
    elif found := DayProgramme(problems, award).solve():
        pairs = zip(problems, found, strict=True)
        return np.array([shared(*pair, day.energy.tied) for pair in pairs]), problems
    raise SolveError("no dispatch of the day was confirmed within the feeder's limits")


def _delivered(day: TiedDay, export_mw: Floats, met: list[float]) -> Floats:
    """The exports that are met, unless they are too far from the award."""
    widths = np.array([each.blocks.upper - each.blocks.lower for each in day.posed])
    # An award that was rounded in every hour can leave a battery short by more in one.
    allowed = 5 * ROUNDED_MW + AC_MISS * bool(day.idle) * (widths @ day.energy.tied)
    if missed := np.flatnonzero(abs(met - export_mw) > allowed).tolist():
        cause = "{:g} MW cannot be delivered: the offers, the feeder's limits and the day's energy"
        cause += " allow {:.6f} MW at the nearest"
        raise InputError(
            _fault(day.hours[t], "mw", cause.format(export_mw[t], met[t])) for t in missed
        )
    return np.where(abs(met - export_mw) > 1e-6, met, export_mw)


def _best(problems: list[FeederProblem], horizon: Horizon) -> list[Priced]:
    if isinstance(solved := optima(problems, horizon), set):
        raise SolveError("the solver found no prices for the day")
    return [
        Priced(best.mw, best.export_mw, price(HighsSolver(untied, best.limits), lmp), np.zeros(0))
        for (untied, best), lmp in zip(solved, horizon.lmp.tolist(), strict=True)
    ]


def _owed(day: TiedDay, intervals: list[Dispatch], to_best: Floats) -> Floats:
    """(hours, resources), in $/h: what a tied resource gives up against its best day at these
    prices, spread over the hours in which the two differ. Not a number for the others."""
    blocks, gains = day.posed[0].blocks, []
    owner, product = blocks.offer, 1 * blocks.is_mvar
    if day.reserves:
        first = day.reserves.by_hour[0]
        owner, product = np.append(owner, first.offer), np.append(product, 2 + (first.way < 0))
    for at, each in enumerate(intervals):
        paid = np.array(
            [(a.price, a.reactive_price, a.up_price, a.down_price) for a in each.awards]
        )
        asked = day.reserves.by_hour[at].price if day.reserves else np.zeros(0)
        gains.append(
            (paid[owner, product] - np.append(day.posed[at].blocks.price, asked)) * to_best[at]
        )
    forgone = np.bincount(owner, day.lengths @ gains)
    apart = np.array([np.bincount(owner, abs(row)) for row in to_best])
    owed = apart * np.where(forgone > 1e-6, forgone, 0.0) / (day.lengths @ apart + 1e-300)
    return np.where(np.bincount(blocks.offer, day.energy.tied) > 0, owed, np.nan)


def _as_offered(hour: Hour, made: Dispatch, owed: Floats) -> Dispatch:
    """With awards for the hour's own offers, in their order."""
    awards = {
        award.resource: award if np.isnan(own) else replace(award, make_whole=own)
        for award, own in zip(made.awards, owed.tolist(), strict=True)
    }
    return replace(made, awards=tuple(awards[offer.resource] for offer in hour.offers))
