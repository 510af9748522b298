"""The search for commitments: from the relaxation outwards, until the gap is closed.

The relaxation is tight, so its cost is often bound enough, and the hard part is to find a good
schedule. Branching on all units takes minutes to find one. Branching near the relaxation, as in
RENS (Berthold, 2014), takes seconds. So the search widens step by step, and frees all units last.
"""

import math
import time
from collections.abc import Callable

from scipy.ndimage import maximum_filter1d

from gridseam.arrays import Flags, Floats
from gridseam.errors import InputError
from gridseam_iso.market.day.problem import NO_SCHEDULE, Problem
from gridseam_iso.market.day.schedule import relative_gap
from gridseam_iso.market.day.thermal import WHOLE

_STEPS = (1, 0.8), (2, 0.7), (4, 0.5)
"""By how many hours a start or stop may move, and the share of a quick unit's average cost at
which the relaxation's LMP lets it start. A relaxation meets a peak with a sliver of a large unit,
where a true schedule needs quick ones."""
_NODES_IN_A_STEP = 300
_NEARLY_BINDING = 0.1
"""Limits within this share of their rating get rows before any branching, which spares repeats."""


class Search:
    def __init__(
        self, problem: Problem, gap: float, seconds: float, progress: Callable[[float, float], None]
    ) -> None:
        self._problem, self._gap, self._progress = problem, gap, progress
        self._deadline = time.monotonic() + seconds
        self._best, self._cost, self._bound = problem.thermal.on_bounds[1], math.inf, -math.inf
        self._start: Floats | None = None

    def run(self) -> tuple[Flags, float]:
        """The best commitments by unit and hour, and a bound on the cost of any."""
        problem = self._problem
        if not problem.solve_giving_way():
            raise InputError.at("", NO_SCHEDULE)
        if not self._widen():
            # Fractions of units keep the balance and the limits, and whole ones cannot.
            problem.thermal.hold(problem.programme, *problem.thermal.on_bounds)
            problem.give_way(True)
            if not (problem.solve() and self._widen()):
                raise InputError.at("", NO_SCHEDULE)
        return self._best, self._bound

    def _widen(self) -> bool:
        """From the solved relaxation. False if there is proof that no schedule exists."""
        problem, programme, thermal = self._problem, self._problem.programme, self._problem.thermal
        self._bound, lmp = programme.cost, problem.thermal_lmp()
        relaxed = programme.values("on").reshape(lmp.shape)
        self._weights = problem.blends.weights(programme)
        problem.transmission.bring_in(programme, _NEARLY_BINDING)
        self._best = thermal.rounded_up(relaxed)
        self._try(self._best)
        least, most = thermal.on_bounds
        for hours, share in _STEPS:
            off = (relaxed < 1 - 1e-6) | ~self._best
            on = (relaxed > 1e-6) | self._best | thermal.quick_and_worth_starting(lmp / share)
            may_stop, may_run = maximum_filter1d([off, on], 2 * hours + 1)
            must, may = least | ~may_stop, most & may_run
            if (may & ~must).sum() < (most & ~least).sum() / 2 or not problem.blends.complete:
                self._branch(must, may, proves=False)
        if not self._done:
            problem.blends.bring_in_all(programme)
        return self._branch(least, most, proves=True)

    def _branch(self, must: Flags, may: Flags, proves: bool) -> bool:
        """Search these commitments, again if the best of them breaks a limit that had no row.

        With `proves` they are all that there are, so the search's bound is the day's.
        """
        problem, programme = self._problem, self._problem.programme
        effort = {"mip_rel_gap": self._gap}
        if not proves:
            effort = {"mip_rel_gap": self._gap / 3, "mip_max_nodes": _NODES_IN_A_STEP}

        def watch(cost: float, bound: float) -> bool:
            cost, bound = min(cost, self._cost), max(self._bound, bound if proves else -math.inf)
            self._progress(cost, bound)
            return self._closed(cost, bound)

        rows = -1
        while not self._done and rows < (rows := problem.transmission.limit_count):
            problem.thermal.hold(programme, must, may)
            left = max(self._deadline - time.monotonic(), 0.0)
            problem.blends.hold(programme, None if proves else self._weights)
            cost, bound = programme.search(WHOLE, self._start, watch, time_limit=left, **effort)
            problem.blends.hold(programme, None)
            if bound == math.inf:
                return self._cost < math.inf
            if proves:
                self._bound = max(self._bound, bound)
            if cost < self._cost:
                self._try(programme.values("on").reshape(must.shape) > 0.5)
        return True

    def _try(self, on: Flags) -> None:
        problem = self._problem
        problem.thermal.hold(problem.programme, on, on)
        if problem.solve() and problem.programme.cost < self._cost:
            self._best, self._cost = on, problem.programme.cost
            self._weights = problem.blends.weights(problem.programme)
            self._start = problem.programme.solution
        self._progress(self._cost, self._bound)

    @property
    def _done(self) -> bool:
        return self._closed(self._cost, self._bound) or time.monotonic() >= self._deadline

    def _closed(self, cost: float, bound: float) -> bool:
        return cost < math.inf and relative_gap(cost, bound) <= self._gap
