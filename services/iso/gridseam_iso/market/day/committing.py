"""Unit commitment: which units run in each hour of a day, and the day's dispatch and prices."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from gridseam.arrays import Flags
from gridseam.errors import Fault, InputError
from gridseam.files.names import nearest_hint
from gridseam_iso.market.day.inputs import Commitment, Day, Unit
from gridseam_iso.market.day.problem import NO_SCHEDULE, Problem
from gridseam_iso.market.day.schedule import Schedule, relative_gap
from gridseam_iso.market.day.search import Search
from gridseam_iso.market.rules import Rules
from gridseam_iso.network.offers import Offer, Quadratic


def commit(
    day: Day,
    rules: Rules | None = None,
    *,
    gap: float = 0.01,
    seconds: float = math.inf,
    on: Mapping[str, Sequence[bool] | Flags] | None = None,
    progress: Callable[[float, float], None] = lambda cost, bound: None,
) -> Schedule:
    """The day's schedule, within `gap` of the cheapest, or else the best found in `seconds`.

    `progress` is shown the best cost so far and the bound, either of which may be infinite.
    MW and prices come from the linear programme with the commitments fixed. So `on`, the
    commitments of an earlier schedule, skips the search and gives that schedule again.
    """
    if not 0 <= gap < 1:
        raise InputError.at("gap", "must be a share from 0 up to 1, such as 0.01 for 1%")
    if not seconds >= 0:
        raise InputError.at("time limit", "must not be negative")
    rules = rules or Rules()
    day = _without(day, rules.generator_outages)
    names = [unit.name for unit in day.units if unit.commitment]
    if on is None and names:
        states, bound = Search(Problem(day, rules), gap, seconds, progress).run()
    else:
        states, bound = _given(on or {}, names, day.hours), math.inf

    problem = Problem(day, rules)
    must, may = problem.thermal.on_bounds
    problem.thermal.hold(problem.programme, states, states)
    if (must & ~states).any() or (states & ~may).any() or not problem.solve_giving_way():
        raise InputError.at("", NO_SCHEDULE)
    schedule = problem.schedule()
    schedule = replace(schedule, bound=min(bound, schedule.cost))
    if relative_gap(schedule.cost, bound) > gap + 1e-6:
        note = f"the time limit ended the search at a gap of {schedule.gap:.2%}"
        return replace(schedule, notes=(*schedule.notes, note))
    return schedule


def _given(on: Mapping[str, Sequence[bool] | Flags], names: list[str], hours: int) -> Flags:
    if wrong := [name for name in names if len(on.get(name, ())) != hours]:
        raise InputError(Fault(f"on/{name}", f"needs {hours} values") for name in wrong)
    return np.array([on[name] for name in names], bool).reshape(-1, hours)


def _without(day: Day, outages: frozenset[str]) -> Day:
    units = {unit.name: unit for unit in day.units}
    off = Commitment(min_down_hours=day.hours, initially_on=False, initial_hours=0)
    for name in sorted(outages):
        if name not in units:
            cause = f"no generator {name!r}{nearest_hint(name, units)}"
            raise InputError.at("generator_outages", cause)
        nothing = Offer(name, units[name].bus, Quadratic(0.0, 0.0))
        units[name] = Unit((nothing,) * day.hours, units[name].commitment and off)
    return replace(day, units=tuple(units.values()))
