"""Which limits hold on a feeder that starts outside them.

Where some dispatch meets every limit, all hold. Otherwise a limit that firm load and must-take
output break, and that the offers cannot mend, becomes "no worse than that". If that is not
enough, so does every limit that they break. Relaxing by the least amount instead would force on
every resource that helps at all, at any price.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gridseam.arrays import Flags, Floats, Indices
from gridseam_dso.market.limits.units import as_stated
from gridseam_dso.market.problem import BATCH, TOLERANCE, FeederProblem
from gridseam_dso.market.results import RelaxedLimit
from gridseam_dso.network.physics.linearisation import LimitKind

ROOM = 2e-6
"""1e-6 pu, on the squared voltage. Voltages held from above and from below can pinch the feasible
set to a sliver whose extent only rounding decides, so then each gets this much more."""


def stages(problem: FeederProblem, flow_room: float = 0.0) -> Iterator[FeederProblem]:
    """The problem under ever looser limits. Doing nothing is feasible in the last.

    A flow that is held gets `flow_room` more, as a share of itself.
    """
    idle = problem.quantities(problem.blocks.idle)
    broken = np.flatnonzero(problem.excess(idle) > TOLERANCE)
    if not len(broken):
        yield problem
        return
    hopeless = beyond_mending(problem, broken)
    if len(hopeless) < len(broken):
        yield _held(problem, hopeless, idle, flow_room)  # With none, every limit holds.
    yield _held(problem, broken, idle, flow_room)


def held_at_idle(problem: FeederProblem, flow_room: float = 0.0) -> FeederProblem:
    """The last of `stages`, for resources that cannot be counted on to mend a limit."""
    idle = problem.quantities(problem.blocks.idle)
    return _held(problem, np.flatnonzero(problem.excess(idle) > TOLERANCE), idle, flow_room)


def relaxed_limits(problem: FeederProblem) -> tuple[RelaxedLimit, ...]:
    limits = problem.network.limits
    relaxed = []
    sides = (limits.lower, problem.lower, np.less), (limits.upper, problem.upper, np.greater)
    for stated, held, is_looser in sides:
        for index in np.flatnonzero(is_looser(held, stated)).tolist():
            limit, unit = as_stated(limits, index, stated[index])
            held_at, _ = as_stated(limits, index, held[index])
            relaxed.append(RelaxedLimit(limits.names[index], limit, held_at, unit))
    return tuple(relaxed)


def _held(problem: FeederProblem, limits: Indices, idle: Floats, flow_room: float) -> FeederProblem:
    lower, upper = problem.lower.copy(), problem.upper.copy()
    low, high = limits[idle[limits] < lower[limits]], limits[idle[limits] > upper[limits]]
    is_voltage = problem.network.limits.kinds == LimitKind.VOLTAGE
    room = ROOM * is_voltage * (is_voltage[low].any() and is_voltage[high].any())
    room += flow_room * abs(idle) * (problem.network.limits.kinds == LimitKind.FLOW)
    lower[low], upper[high] = (idle - room)[low], (idle + room)[high]
    return replace(problem, lower=lower, upper=upper)


def beyond_mending(problem: FeederProblem, limits: Indices) -> Indices:
    """Those that no dispatch meets. The dispatches of least and most export settle most of them."""
    ends = problem.quantities(np.column_stack([problem.blocks.lower, problem.blocks.upper]))[limits]
    doubtful = limits[_is_out_of_reach(problem, limits, ends.min(axis=1), ends.max(axis=1))]
    return doubtful[_is_out_of_reach(problem, doubtful, *_reach(problem, doubtful))]


def _is_out_of_reach(problem: FeederProblem, limits: Indices, least: Floats, most: Floats) -> Flags:
    return np.maximum(problem.lower[limits] - most, least - problem.upper[limits]) > TOLERANCE


def _reach(problem: FeederProblem, limits: Indices) -> tuple[Floats, Floats]:
    """The least and the most that the offers can make of each of these quantities."""
    blocks = problem.blocks
    widths = blocks.upper - blocks.lower
    swing = np.zeros(len(limits))
    # One solve gives one limit's row or one block's column, so go by whichever are fewer.
    if len(limits) <= len(widths):
        for start in range(0, len(limits), BATCH):
            batch = slice(start, start + BATCH)
            swing[batch] = abs(problem.fresh_rows(limits[batch])) @ widths
    else:
        for start in range(0, len(widths), BATCH):
            alone = np.eye(len(widths), min(BATCH, len(widths) - start), -start) * widths[:, None]
            swing += abs(problem.quantities(alone)[limits] - problem.base[limits, None]).sum(axis=1)
    middle = problem.quantities(blocks.lower + widths / 2)[limits]
    return middle - swing / 2, middle + swing / 2
