"""One export limit and one import limit for each resource, safe in every interval of a study.

They are envelopes that must hold at once in each of a few cases: those that leave the least room.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridseam.arrays import Floats
from gridseam_dso.market.ac import CURRENT_ROOM
from gridseam_dso.market.envelopes import widest
from gridseam_dso.market.limits.ac_corners import AcCorners
from gridseam_dso.market.limits.corners import Corners
from gridseam_dso.market.problem import FeederProblem
from gridseam_dso.market.resources.blocks import Blocks
from gridseam_dso.market.resources.offers import FeederRules
from gridseam_dso.market.solvers.iterate import Point
from gridseam_dso.network.feeder import Feeder
from gridseam_dso.network.physics import ac, powerflow
from gridseam_dso.network.physics.linearisation import LimitKind, Limits
from gridseam_dso.studies.days import Days
from gridseam_dso.studies.solving import DaySolver

TOLERANCE = 2e-3
"""A share of that of envelopes, so that the study's own check finds no limit broken."""
LEAST_MW, ANY_MW = 1e-5, 1e3


class FixedLimits(NamedTuple):
    export_mw: Floats
    """By offer; likewise `import_mw`. Neither is negative."""
    import_mw: Floats
    offered_mw: Floats
    """(2, offers): the most that each ever offers to export, and to import."""
    set_by: tuple[str, ...]
    """The feeder's limits that have no room left."""


def fixed_limits(days: Days, solver: DaySolver, rules: FeederRules) -> FixedLimits:
    sizes = _sizes(days, solver)
    cases = list((_ac_cases if rules.model == "ac" else _lossless_cases)(days, solver, rules))
    nothing = np.zeros_like(cases[0].problem.blocks.price)
    limits = widest(cases, nothing, np.zeros_like(sizes), sizes)
    full = [name for case in cases for name in case.binding(nothing, *limits)]
    export_mw, import_mw = np.where(limits < np.minimum(LEAST_MW, sizes), 0, limits)
    return FixedLimits(export_mw, import_mw, sizes, tuple(dict.fromkeys(full)))


def allowed(limits: Limits, firm: Floats, rules: FeederRules) -> tuple[Floats, Floats]:
    """The limits, or "no worse than firm load" where that alone is past them."""
    is_current = (limits.kinds == LimitKind.FLOW) & (rules.model == "ac")
    is_past = (firm < limits.lower) | (firm > limits.upper)
    held = firm * (1 + CURRENT_ROOM * (is_current & is_past))
    return np.minimum(limits.lower, held), np.maximum(limits.upper, held)


def _sizes(days: Days, solver: DaySolver) -> Floats:
    """(2, offers): the most that each resource ever offers to export, and to import."""
    sizes: Floats = np.zeros(1)
    for day in days:
        for blocks in (solver.blocks(day, at) for at in range(len(day))):
            now = [blocks.totals(blocks.upper)[0], -blocks.totals(blocks.lower)[0]]
            sizes = np.maximum(sizes, now) + 0.0
    return sizes


def _lossless_cases(days: Days, solver: DaySolver, rules: FeederRules) -> Iterator[Corners]:
    """For each setting of the taps, the least room that any interval leaves on each limit."""
    cases: dict[Feeder, FeederProblem] = {}
    for day in days:
        for at, setting in enumerate(day.settled):
            problem = solver.problem(day, at)
            first, firm = cases.get(setting, problem), problem.base
            lower, upper = (
                np.array(allowed(problem.network.limits, firm, rules)) - firm + first.base
            )
            if setting in cases:
                lower, upper = np.maximum(first.lower, lower), np.minimum(first.upper, upper)
            cases[setting] = replace(first, lower=lower, upper=upper)
    return map(Corners, cases.values())


def _ac_cases(days: Days, solver: DaySolver, rules: FeederRules) -> Iterator[Corners]:
    """For each setting of the taps, the lightest and the heaviest load.

    With load shapes a limit may be tighter in some other interval, and gives up the difference.
    """

    def at_firm_load(feeder: Feeder) -> Floats:
        return ac.quantities_at(feeder, rules, powerflow.at_firm_load(feeder))

    ends: dict[Feeder, dict[float, Feeder]] = {}
    columns: dict[Feeder, Blocks] = {}
    spans: dict[Feeder, tuple[Floats, Floats]] = {}
    for day in days:
        for at, setting in enumerate(day.settled):
            loads = ends.get(setting, {}) | {day.scales[at]: day.feeder(at)}
            ends[setting] = {scale: loads[scale] for scale in (min(loads), max(loads))}
            if setting not in columns:
                columns[setting] = _unbounded(solver.blocks(day, at))
            if day.factors:
                firm = at_firm_load(day.feeder(at))
                low, high = spans.get(setting, (firm, firm))
                spans[setting] = np.minimum(low, firm), np.maximum(high, firm)
    for setting, loads in ends.items():
        firms, limits = np.array([*map(at_firm_load, loads.values())]), ac.ac_limits(setting, rules)
        least, most = firms.min(axis=0), firms.max(axis=0)
        low, high = spans.get(setting, (least, most))
        for feeder, firm in zip(loads.values(), firms, strict=True):
            down, up = (least - low) * (firm == least), (high - most) * (firm == most)
            # Less load on a branch leaves less room for a current in reverse.
            up = np.where(limits.kinds == LimitKind.FLOW, np.maximum(up, down), up)
            tight = replace(limits, lower=limits.lower + down, upper=limits.upper - up)
            lower, upper = allowed(tight, firm, rules)
            idle = Point.idle(feeder, rules, columns[setting])
            yield AcCorners(replace(idle, lower=lower, upper=upper), TOLERANCE)


def _unbounded(blocks: Blocks) -> Blocks:
    """What is available differs by interval, and only the connections are of use."""
    most = np.full_like(blocks.price, ANY_MW)
    return replace(blocks, lower=-most, upper=most)
