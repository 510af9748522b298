"""Limits that hold however resources move within their ranges: for reserves and for envelopes.

Each resource may move from a dispatch `mw` by up to `up` MW one way and `down` MW the other. A
limit's *worst corner* has every resource at the end of its range that harms that limit. So with
`a` as its row, signed outward, the limit holds for every move if

    a @ mw + max(a, 0) @ up + max(-a, 0) @ down <= room

Harmful moves add up, and helpful ones count for nothing. A limit gets this row once it is broken.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gridseam.arrays import Floats, Indices
from gridseam_dso.market.problem import BATCH, TOLERANCE, FeederProblem
from gridseam_dso.market.solvers.iterate import Point

SIDES = np.array([[1.0], [-1.0]])
"""Arrays of (2, limits) have the upper limits and then the lower, each signed outward."""
MOST_KEPT = 25_000_000
"""Slopes of every limit against every resource are kept up to this many, else found anew."""
PARALLEL = 0.999
"""The cosine from which two rows are too alike to be brought in together."""


@dataclass(frozen=True, eq=False)
class Cut:
    """One side of a limit, as `slopes @ dispatch <= room` for every dispatch within the ranges."""

    limit: int
    side: int
    """+1 for an upper limit, and -1 for a lower."""
    slopes: Floats
    """By block: `side` times the limit's row."""
    room: float
    corner: Point | None = None
    """Under `ac`, the power flow to which it is the tangent."""


class Rows(NamedTuple):
    """`on_mw @ mw + on_up @ up + on_down @ down <= room`, with a row for each cut."""

    on_mw: Floats
    on_up: Floats
    on_down: Floats
    room: Floats

    def excess(self, mw: Floats, up: Floats, down: Floats) -> Floats:
        return self.on_mw @ mw + self.on_up @ up + self.on_down @ down - self.room


class Corners:
    """Exact, for a linear model. `mw` is by block, and `up` and `down` are by offer.

    Solve under `rows()`, and again for as long as `tighten` changes them.
    """

    def __init__(self, problem: FeederProblem) -> None:
        self.problem = problem
        self.columns: Indices = np.unique(problem.blocks.offer, return_index=True)[1]
        """Each offer's first block, which stands for its moves."""
        self.names = problem.network.limits.names
        self.bounds = SIDES * [problem.upper, problem.lower]
        self.cuts: list[Cut] = []
        # A key is one side of one quantity: an index into the flattened `bounds`.
        self._keys: list[int] = []
        self._limits: Indices = np.tile(np.arange(len(problem.lower)), 2)
        self._sides: Indices = np.repeat([1, -1], len(problem.lower))

    def start_with(self, cuts: Iterable[Cut]) -> None:
        """Cuts that were found earlier, whose limits then get no other."""
        for cut in cuts:
            self.cuts.append(cut)
            self._keys.append(cut.limit + (cut.side < 0) * len(self.problem.lower))

    def rows(self) -> Rows:
        on_mw = np.array([cut.slopes for cut in self.cuts])
        on_mw = on_mw.reshape(len(self.cuts), len(self.problem.blocks.offer))
        moves, room = on_mw[:, self.columns], np.array([cut.room for cut in self.cuts])
        return Rows(on_mw, moves.clip(min=0), (-moves).clip(min=0), room)

    def worst(self, mw: Floats, up: Floats, down: Floats) -> tuple[Floats, Floats]:
        """The least and the most of every quantity."""
        middle = self.problem.quantities(self.moved(mw, (up - down) / 2))
        swing, half = np.zeros_like(middle), (up + down) / 2
        for offers, slopes in self._kept_slopes or self._slopes(np.flatnonzero(half)):
            swing += slopes @ half[offers]
        return middle - swing, middle + swing

    def tighten(self, mw: Floats, up: Floats, down: Floats) -> bool:
        """Add cuts, at the end, for the limits that are broken worst. Whether there were any."""
        least, most = self.worst(mw, up, down)
        excess = (SIDES * [most, least] - self.bounds).ravel()
        return self._add_cuts(excess, np.tile(most - least, 2), TOLERANCE, self.problem.base)

    def binding(self, mw: Floats, up: Floats, down: Floats) -> list[str]:
        """The names of the limits that have no room left."""
        rows = self.rows()
        is_full = rows.excess(mw, up, down) > -1e-3 * (rows.on_up @ up + rows.on_down @ down) - 1e-9
        return [self.names[self.cuts[at].limit] for at in np.flatnonzero(is_full)]

    def moved(self, mw: Floats, moves: Floats) -> Floats:
        """The dispatch with these MW more from each offer."""
        moved = mw.copy()
        moved[self.columns] += moves
        return moved

    def corner(self, slopes: Floats, mw: Floats, up: Floats, down: Floats) -> Floats:
        """The dispatch within the ranges that has the most of `slopes @ dispatch`."""
        harm = slopes[self.columns]
        return self.moved(mw, up * (harm > 0) - down * (harm < 0))

    def _add_cuts(
        self, excess: Floats, swings: Floats, allowed: Floats | float, base: Floats
    ) -> bool:
        """Neighbours break together, so it takes the worst, and a spread of the others."""
        keys = np.setdiff1d(np.flatnonzero(excess > allowed), self._keys)
        keys = keys[np.argsort(-excess[keys] / (swings[keys] + TOLERANCE), kind="stable")]
        keys = keys[:: 1 + len(keys) // max(BATCH, 2 * len(self.cuts))]
        is_lower, limits = np.divmod(keys, len(base))
        slopes = SIDES[is_lower] * self.problem.fresh_rows(limits) if len(keys) else excess[:0]
        rooms = (self.bounds - SIDES * base).ravel()[keys]
        for at in distinct(slopes):
            self.cuts.append(self._cut(int(keys[at]), slopes[at], float(rooms[at])))
            self._keys.append(int(keys[at]))
        return bool(len(keys))

    def _cut(self, key: int, slopes: Floats, room: float, corner: Point | None = None) -> Cut:
        return Cut(int(self._limits[key]), int(self._sides[key]), slopes.copy(), room, corner)

    @cached_property
    def _kept_slopes(self) -> list[tuple[Indices, Floats]]:
        is_small = len(self.columns) * len(self.problem.lower) <= MOST_KEPT
        return list(self._slopes(np.arange(len(self.columns)))) if is_small else []

    def _slopes(self, offers: Indices) -> Iterator[tuple[Indices, Floats]]:
        """For a batch of offers at a time, the size of each quantity's slope against each."""
        problem = self.problem
        for first in range(0, len(offers), BATCH):
            batch = offers[first : first + BATCH]
            alone = np.zeros((len(problem.blocks.offer), len(batch)))
            alone[self.columns[batch], np.arange(len(batch))] = 1.0
            slopes = problem.quantities(alone)
            slopes -= problem.base[:, None]
            yield batch, np.abs(slopes, out=slopes)


def distinct(rows: Floats) -> list[int]:
    """The rows that are not all but parallel to an earlier one of those chosen."""
    if not len(rows):
        return []
    units = rows / (np.linalg.norm(rows, axis=1, keepdims=True) + 1e-300)
    is_alike, chosen = units @ units.T > PARALLEL, [0]
    for at in range(1, len(rows)):
        if not is_alike[at, chosen].any():
            chosen.append(at)
    return chosen
