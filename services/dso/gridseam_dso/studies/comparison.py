"""A study beside the two things done today: ignoring the feeder, and fixed limits.

In both, each resource follows the wholesale price, and nobody buys Mvar. All three dispatches then
go through the study's own model of the feeder.
"""

from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from gridseam.arrays import Floats
from gridseam.errors import SolveError
from gridseam.optimisation.programme import Programme
from gridseam_dso.market.day.programme import Horizon
from gridseam_dso.market.limits.units import as_stated
from gridseam_dso.market.resources.blocks import Blocks
from gridseam_dso.market.resources.offers import FeederRules
from gridseam_dso.market.solvers.ties import TIED
from gridseam_dso.network.feeder import Feeder
from gridseam_dso.network.physics import ac, powerflow
from gridseam_dso.network.physics.linearisation import EXPORT, Limits
from gridseam_dso.studies.days import Day, Days
from gridseam_dso.studies.fixed_limits import FixedLimits, allowed, fixed_limits
from gridseam_dso.studies.results import Study
from gridseam_dso.studies.solving import DaySolver

PAST = {"lossless": 1e-5, "ac": 1e-4}
"""By model: a quantity that passes its limit by less, in its own unit, is the solver's rounding."""


@dataclass(frozen=True)
class Violation:
    name: str
    hours: float
    limit: float
    worst: float
    """The value farthest past the limit."""
    unit: str


@dataclass(frozen=True)
class Practice:
    """What one way of running the feeder gives."""

    surplus: float
    """$, as in a `Study`."""
    value: float
    """$ that the resources add: the surplus, less that of firm load alone."""
    violation_hours: float
    """In which some limit is broken, and by more than firm load alone breaks it."""
    collapse_hours: float
    """Those of them in which the AC power flow has no solution. They count without losses."""
    violations: tuple[Violation, ...]
    """Longest first."""


@dataclass(frozen=True, eq=False)
class Comparison:
    """Arrays have an entry for each offer."""

    resources: tuple[str, ...]
    gridseam: Practice
    ignoring_the_feeder: Practice
    fixed_limits: Practice
    limits: FixedLimits
    wanted_mwh: Floats
    """What it makes, discharges, or for demand takes, when it follows the wholesale price."""
    curtailed_mwh: Floats
    """How much of that gridseam holds back. Energy that is moved within a day is not curtailed."""
    fixed_curtailed_mwh: Floats

    @property
    def value_lost(self) -> float:
        """$ that fixed limits lose beside gridseam."""
        return self.gridseam.surplus - self.fixed_limits.surplus

    def as_json(self) -> dict[str, Any]:
        columns = {
            "export_limit_mw": self.limits.export_mw,
            "import_limit_mw": self.limits.import_mw,
            "wanted_mwh": self.wanted_mwh,
            "curtailed_mwh": self.curtailed_mwh,
            "fixed_curtailed_mwh": self.fixed_curtailed_mwh,
        }
        fixed = {"value_lost": self.value_lost, "set_by": self.limits.set_by}
        return {
            "gridseam": asdict(self.gridseam),
            "ignoring_the_feeder": asdict(self.ignoring_the_feeder),
            "fixed_limits": asdict(self.fixed_limits) | fixed,
            "resources": [
                {"resource": name} | {key: float(column[at]) for key, column in columns.items()}
                for at, name in enumerate(self.resources)
            ],
        }


class _Tally:
    """Its arrays have a row for the lower side of each limit, and one for the upper."""

    def __init__(self) -> None:
        self.surplus = self.hours = self.collapse_hours = 0.0
        self._stated: Limits | None = None
        self._hours = self._farthest = self._limit = np.zeros(1)

    def check(self, hours: float, values: Floats, bounds: Limits, stated: Limits) -> None:
        broken = np.array([values < bounds.lower, values > bounds.upper])
        if not broken.any():
            return
        outward = np.array([-values, values])
        is_worst = broken & ((self._hours == 0) | (outward > self._farthest))
        self._farthest = np.where(is_worst, outward, self._farthest)
        self._limit = np.where(is_worst, [stated.lower, stated.upper], self._limit)
        self._hours, self._stated = self._hours + hours * broken, stated
        self.hours += hours

    def practice(self, firm_surplus: float) -> Practice:
        longest = tuple(sorted(self._violations(), key=lambda each: -each.hours))
        value = self.surplus - firm_surplus
        return Practice(self.surplus, value, self.hours, self.collapse_hours, longest)

    def _violations(self) -> Iterator[Violation]:
        if (stated := self._stated) is None:
            return
        for side, at in np.argwhere(self._hours).tolist():
            limit, unit = as_stated(stated, at, self._limit[side, at])
            worst, _ = as_stated(stated, at, self._farthest[side, at] * (1 if side else -1))
            yield Violation(stated.names[at], float(self._hours[side, at]), limit, worst, unit)


def compare(study: Study, progress: Callable[[float], object] | None = None) -> Comparison:
    offers, rules = study.offers, study.rules
    days, solver = Days.of(study), DaySolver(offers, rules)
    limits = fixed_limits(days, solver, rules)
    unlimited = np.full(len(offers), np.inf)
    ways = np.array([-1 if offer.kind == "demand" else 1 for offer in offers])
    is_tied = np.array([bool(offer.managed) or offer.daily_mwh is not None for offer in offers])
    tallies, firm_surplus = [_Tally(), _Tally(), _Tally()], 0.0
    wanted, curtailed = np.zeros(len(offers)), np.zeros((2, len(offers)))
    for day in days:
        span, horizon = slice(day.first, day.first + len(day)), solver.horizon(day)
        offered = [solver.blocks(day, at) for at in range(len(day))]
        free = _following_prices(offered, horizon, unlimited, unlimited)
        fixed = _following_prices(offered, horizon, limits.export_mw, limits.import_mw)
        ours = _on_blocks(offered[0], study.injection_mw[span], study.mvar[span])
        dispatches = np.stack([ours, free, fixed], axis=2)

        exports = np.array(list(_checked(day, solver, rules, dispatches, tallies)))
        firm_surplus += float(day.hours * day.lmp @ exports[:, 0])
        for tally, export, mw in zip(tallies[1:], exports.T[2:], (free, fixed), strict=True):
            tally.surplus += float(day.hours @ (day.lmp * export - mw @ offered[0].price))

        net = np.array([[offered[0].totals(row)[0] for row in mw] for mw in (free, ours, fixed)])
        mwh = (net * ways).clip(min=0) * day.hours[:, None]
        wanted += mwh[0].sum(axis=0)
        short = mwh[0] - mwh[1:]
        curtailed += np.where(is_tied, short.sum(axis=1).clip(min=0), short.clip(min=0).sum(axis=1))
        if progress is not None:
            progress(span.stop / len(study.hours))
    tallies[0].surplus = study.surplus
    ours_, free_, fixed_ = (tally.practice(firm_surplus) for tally in tallies)
    return Comparison(study.resources, ours_, free_, fixed_, limits, wanted, *curtailed.round(9))


def _following_prices(
    offered: list[Blocks], horizon: Horizon, export_mw: Floats, import_mw: Floats
) -> Floats:
    """(intervals, blocks): each resource's best answer to the LMP, within its two limits."""
    blocks = offered[0]
    lower, upper = np.array([(b.lower, b.upper) for b in offered]).swapaxes(0, 1) * ~blocks.is_mvar
    most, least = _cut(blocks, upper, export_mw), -_cut(blocks, -lower, import_mw)
    lower, upper = lower.clip(least, most), upper.clip(least, most)
    margins = horizon.lmp[:, None] - blocks.price
    mw: Floats = np.where(margins < -TIED, lower, upper)
    if horizon.energy:
        programme, tied = Programme(), horizon.energy.tied
        least, most = (np.where(tied, bound, mw).ravel() for bound in (lower, upper))
        programme.add_columns("blocks", least, most, -(horizon.hours[:, None] * margins).ravel())
        horizon.energy.add_to(programme, horizon.hours, np.where(lower < 0, lower, upper))
        if not programme.solve():
            raise SolveError("the solver found no schedule for the day's batteries and limits")
        mw = programme.values("blocks").reshape(mw.shape)
    return mw


def _cut(blocks: Blocks, sizes: Floats, limit_mw: Floats) -> Floats:
    """What a limit on each offer leaves of its blocks, which stand together in merit order."""
    sizes = sizes.clip(min=0)
    before = sizes.cumsum(axis=1) - sizes
    _, first = np.unique(blocks.offer, return_index=True)
    before -= before[:, first[blocks.offer]]
    return np.asarray((limit_mw[blocks.offer] - before).clip(0, sizes))


def _on_blocks(blocks: Blocks, mw: Floats, mvar: Floats) -> Floats:
    """Each offer's MW and Mvar on its first block of each, which is all that the feeder sees."""
    _, first = np.unique(blocks.product, return_index=True)
    placed, owner = np.zeros((len(mw), len(blocks.offer))), blocks.offer[first]
    placed[:, first] = np.where(blocks.is_mvar[first], mvar[:, owner], mw[:, owner])
    return placed


def _checked(
    day: Day, solver: DaySolver, rules: FeederRules, dispatches: Floats, tallies: list[_Tally]
) -> Iterator[Floats]:
    """By interval, the export of firm load and then of each dispatch. Tallies what they break."""
    for at, hours in enumerate(day.hours.tolist()):
        mw = np.pad(dispatches[at], [(0, 0), (1, 0)])
        if rules.model == "ac":
            feeder, blocks = day.feeder(at), solver.blocks(day, at)
            stated, values = ac.ac_limits(feeder, rules), _by_power_flow(feeder, rules, blocks, mw)
        else:
            problem = solver.problem(day, at)
            blocks, stated, values = problem.blocks, problem.network.limits, problem.quantities(mw)
        lower, upper = allowed(stated, values[:, 0], rules)
        bounds = replace(stated, lower=lower - PAST[rules.model], upper=upper + PAST[rules.model])
        for tally, column in zip(tallies, values.T[1:], strict=True):
            if np.isnan(column[EXPORT]):
                tally.hours, tally.collapse_hours = (
                    tally.hours + hours,
                    tally.collapse_hours + hours,
                )
            else:
                tally.check(hours, column, bounds, stated)
        exports = values[EXPORT]
        yield np.where(np.isnan(exports), exports[0] + ~blocks.is_mvar @ mw, exports)


def _by_power_flow(feeder: Feeder, rules: FeederRules, blocks: Blocks, mw: Floats) -> Floats:
    """The quantities for each column of `mw`, whose first is firm load. NaN where it collapses."""
    firm, columns = powerflow.at_firm_load(feeder), []
    for injections in blocks.injections(mw).T:
        try:
            flow = powerflow.solve(feeder, blocks.ports, injections, firm, 1e-8)
            columns.append(ac.quantities_at(feeder, rules, flow))
        except powerflow.NoPowerFlowError:
            columns.append(np.full_like(columns[0], np.nan))
    return np.column_stack(columns)
