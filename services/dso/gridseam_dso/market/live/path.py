"""A path of dispatches out to one end of the bid, confirmed with the controls live all along."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from gridseam.arrays import Floats
from gridseam_dso.market.live.trials import WITHIN, Margins, Search, Trial
from gridseam_dso.market.solvers.iterate import CONFIRMED
from gridseam_dso.network.physics.linearisation import EXPORT

MOST_SETBACKS = 40
MOST_STALLS = 4
"""Setbacks in a row, with next to no ground gained, after which a margin is given up for a pin."""
MOST_END_STEPS = 8
LONG, MEDIUM, SHORT = 1 / 8, 1 / 32, 1 / 256
"""The longest leg, as a share of the held bid's width: where at most one control moves, where
several do, and where one does harm."""
MOST_HALVINGS = 8


class Leg(NamedTuple):
    """Two confirmed dispatches, between which every blend keeps the limits. Each field has both."""

    mw: Floats
    export_mw: Floats
    shift_mw: Floats
    """What the controls add to the export."""
    cost: Floats
    bounds: tuple[Floats, Floats]
    """Those under which the optimiser found the second, for the held model."""

    @classmethod
    def of(cls, *ends: Trial) -> Self:
        return cls(
            np.array([end.point.mw for end in ends]),
            np.array([end.export_mw for end in ends]),
            np.array([end.shift[EXPORT] for end in ends]),
            np.array([end.point.cost for end in ends]),
            (ends[1].point.lower, ends[1].point.upper),
        )


@dataclass(frozen=True)
class Pathfinder:
    search: Search
    width_mw: float
    miss_mw: float
    """By how much an award may be missed, where a tap makes the export jump."""
    way: int
    """1 towards export, -1 towards import."""

    def legs(
        self, here: Trial, prices: Sequence[float], progress: Callable[[], object]
    ) -> Iterator[Leg]:
        """Heads for the optimum at each price in turn, and stays with the last while it gains.

        Where a control's move breaks a limit, the path goes on from an optimum that has a margin
        for that move. If there is none, it pins the regulator and goes on without the move.
        """
        search, origin, margins = self.search, here, Margins([here.shift])
        waiting = deque([*prices, *[prices[-1]] * MOST_END_STEPS])
        setback: tuple[Trial, Trial] | None = None
        setbacks = stalls = 0
        while waiting and setbacks < MOST_SETBACKS and stalls < 2 * MOST_STALLS:
            is_last = len(waiting) <= MOST_END_STEPS + 1
            least_gain = SHORT * self.width_mw if len(waiting) <= MOST_END_STEPS else CONFIRMED
            goal = search.optimum(origin, margins, waiting[0])
            gain = self.way * (goal.export_mw - origin.point.export_mw) if goal else -np.inf
            if goal is None or gain <= least_gain:
                if setback and (is_last or goal is None):
                    pinned = search.pinned(margins, *setback)
                    if pinned is None:
                        return
                    origin, margins, setback = here, pinned, None
                elif is_last:
                    return
                else:
                    waiting.popleft()
                    progress()
                continue
            passed, before = [origin], here.export_mw
            bad = self._walk(passed, search.tried(goal), MOST_HALVINGS)
            for one, other in pairwise(passed):
                if self.way * (other.export_mw - here.export_mw) > 0:
                    here = other
                    yield Leg.of(one, other)
            origin = passed[-1]
            if bad is None:
                waiting.popleft()
                progress()
                margins, setback, stalls = margins.only(origin), None, 0
                continue
            has_gained = abs(here.export_mw - before) > SHORT * self.width_mw
            setback, setbacks, stalls = (origin, bad), setbacks + 1, 0 if has_gained else stalls + 1
            margins = (margins.only(origin) if has_gained else margins.also(origin)).also(bad)
            aside = None
            if stalls < MOST_STALLS:
                aside = search.confirmed(origin, margins, here.export_mw, self.miss_mw)
            if aside is not None:
                origin, margins = aside, margins.also(aside)
            elif pinned := search.pinned(margins, *setback):
                margins, setback = pinned, None
            else:
                return

    def _walk(self, passed: list[Trial], goal: Trial, halvings: int) -> Trial | None:
        """Extends `passed` towards the goal by bisection. Gives the trial that stops it, if any."""
        last = passed[-1]
        length = abs(goal.point.mw - last.point.mw).sum() / self.width_mw
        names = {*goal.steps, *last.steps}
        moves = sum(abs(goal.steps.get(name, 0) - last.steps.get(name, 0)) for name in names)
        is_short = length <= SHORT or not halvings
        if (is_short or length <= (LONG if moves <= 1 else MEDIUM)) and self._is_safe(last, goal):
            passed.append(goal)
            return None
        if is_short:
            return goal
        middle = self.search.tried(
            goal.point.towards((last.point.mw + goal.point.mw) / 2, last.point.flow)
        )
        return self._walk(passed, middle, halvings - 1) or self._walk(passed, goal, halvings - 1)

    def _is_safe(self, one: Trial, other: Trial) -> bool:
        """The controls may move anywhere between the two, so each must stand the other's."""
        crossed = one.point.values + other.shift, other.point.values + one.shift
        return (
            self.search.keeps_limits(other)
            and max(map(self.search.excess, crossed)) <= WITHIN
            and self.way * (other.shift[EXPORT] - one.shift[EXPORT]) <= 2 * self.miss_mw
        )
