"""The search for commitments: from the relaxation outwards, until the gap is closed."""

import math
import time
from collections.abc import Callable

from gridseam.arrays import Flags
from gridseam.errors import InputError
from gridseam_iso.market.day.problem import Problem
from gridseam_iso.market.day.schedule import relative_gap
from gridseam_iso.market.day.thermal import WHOLE


class Search:
    def __init__(
        self, problem: Problem, gap: float, seconds: float, progress: Callable[[float, float], None]
    ) -> None:
        self._problem, self._gap, self._progress = problem, gap, progress
        self._deadline = time.monotonic() + seconds
        self._cost, self._bound = math.inf, -math.inf
        self._best = problem.thermal.on_bounds[1]

    def run(self) -> tuple[Flags, float]:
        """The best commitments by unit and hour, and a bound on the cost of any."""
        problem, programme = self._problem, self._problem.programme
        if not problem.solve_giving_way():
            raise InputError.at(
                "", "no schedule keeps the units' own limits and the stores' bounds"
            )
        self._bound = programme.cost
        relaxed = programme.values("on").reshape(self._best.shape)
        self._best = problem.thermal.rounded_up(relaxed)
        self._try(self._best)
        self._branch(relaxed > 1 - 1e-6, relaxed > 1e-6, proves=False)
        problem.blends.bring_in_all(programme)
        while not self._done:
            if not self._branch(*problem.thermal.on_bounds, proves=True):
                problem.give_way(True)
        return self._best, self._bound

    @property
    def _done(self) -> bool:
        return self._closed(self._cost, self._bound) or time.monotonic() >= self._deadline

    def _closed(self, cost: float, bound: float) -> bool:
        return cost < math.inf and relative_gap(cost, bound) <= self._gap + 1e-7

    def _try(self, on: Flags) -> None:
        problem = self._problem
        problem.thermal.hold(problem.programme, on, on)
        if problem.solve() and problem.programme.cost < self._cost:
            self._best, self._cost = on, problem.programme.cost
        self._progress(self._cost, self._bound)

    def _branch(self, must: Flags, may: Flags, proves: bool) -> bool:
        if self._done:
            return True
        problem, programme = self._problem, self._problem.programme

        def watch(cost: float, bound: float) -> bool:
            cost, bound = min(cost, self._cost), max(self._bound, bound if proves else -math.inf)
            self._progress(cost, bound)
            return self._closed(cost, bound)

        problem.thermal.hold(programme, must, may)
        start = {"on": self._best.ravel().astype(float)} if self._cost < math.inf else {}
        left = max(self._deadline - time.monotonic(), 0.0)
        cost, bound = programme.search(
            WHOLE, start, watch, time_limit=left, mip_rel_gap=self._gap if proves else self._gap / 2
        )
        if proves and bound < math.inf:
            self._bound = max(self._bound, bound)
        if cost < math.inf:
            self._try(programme.values("on").reshape(must.shape) > 0.5)
        return bound < math.inf
