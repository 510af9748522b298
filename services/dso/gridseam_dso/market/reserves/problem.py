"""Problems (3) and (4) with reserves, as one more `FeederProblem` for the same solvers.

Its columns are the blocks and then the reserves. Its limits are, in order: the export, all that
is held up, all that is held down, each resource's own rows, and then the feeder's limits at their
worst corners, as `Corners` finds them broken.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from scipy import sparse

from gridseam.arrays import Floats, Indices
from gridseam_dso.market.limits.corners import SIDES, Corners, Cut
from gridseam_dso.market.pricing import AT_BOUND, MOST_TIGHT
from gridseam_dso.market.problem import TOLERANCE, FeederProblem
from gridseam_dso.market.reserves.columns import Reserves
from gridseam_dso.network.physics.linearisation import EXPORT

TOTALS = [1, 2]


@dataclass(frozen=True, eq=False, kw_only=True)
class ReserveProblem(FeederProblem):
    feeder: FeederProblem
    """The problem with no reserves."""
    reserves: Reserves
    corners: Corners
    is_lazy: bool
    """If not, the cuts that it was given are all of the feeder's limits."""
    fixed_rows: sparse.csr_array = field(repr=False)
    """Those before the cuts."""

    @classmethod
    def of(
        cls,
        feeder: FeederProblem,
        reserves: Reserves,
        cuts: Sequence[Cut] = (),
        *,
        is_lazy: bool = True,
    ) -> Self:
        own = sparse.eye_array(len(reserves), format="csr")[reserves.owner]
        export, totals = map(sparse.csr_array, (feeder.rows([EXPORT]), reserves.by_way))
        rows = sparse.block_array([[export, None], [None, totals], [reserves.on_blocks, own]])
        rooms = [[np.inf] * 3, reserves.room, [cut.room for cut in cuts]]
        upper = np.concatenate([*rooms, np.full(2 * len(feeder.lower) * is_lazy, np.inf)])
        corners = Corners(feeder)
        corners.start_with(cuts)
        return cls(
            *(reserves.after(feeder.blocks), feeder.network, np.full_like(upper, -np.inf), upper),
            feeder=feeder,
            reserves=reserves,
            corners=corners,
            is_lazy=is_lazy,
            fixed_rows=sparse.csr_array(rows),
        )

    @property
    def first_cut(self) -> int:
        return int(self.fixed_rows.shape[0])

    def split(self, columns: Floats) -> tuple[Floats, Floats]:
        """The blocks' MW, and the reserves."""
        count = len(self.feeder.blocks.price)
        return columns[:count], columns[count:]

    def costs(self, up_price: float, down_price: float) -> Floats:
        """Of each column, less what the ISO pays for it."""
        paid = np.array([up_price, down_price]) @ self.reserves.by_way
        return np.append(self.feeder.blocks.price, self.reserves.price - paid)

    def earning(self, up_price: float, down_price: float) -> Self:
        return replace(self, blocks=replace(self.blocks, price=self.costs(up_price, down_price)))

    def holding(self, held: Floats) -> FeederProblem:
        """The problem of the blocks alone, once these reserves are fixed."""
        feeder = self.feeder
        nothing = np.zeros_like(feeder.blocks.price)
        least, most = self.corners.worst(nothing, *self.reserves.by_offer(held))
        lower, upper = feeder.lower + (feeder.base - least), feeder.upper - (most - feeder.base)
        lower = np.where(lower - upper <= TOLERANCE, np.minimum(lower, upper), lower)
        blocks = self.reserves.narrowed(feeder.blocks, held)
        return replace(feeder, blocks=blocks, lower=lower, upper=upper)

    def with_all_tight(self, columns: Floats) -> Self:
        """Also the limits that are at their bounds and were never broken, such as other phases."""
        feeder, corners, (mw, held) = self.feeder, self.corners, self.split(columns)
        least, most = corners.worst(mw, *self.reserves.by_offer(held))
        tight = SIDES * [most, least] >= corners.bounds - AT_BOUND
        for cut in corners.cuts:
            tight[int(cut.side < 0), cut.limit] = False
        cuts = list(corners.cuts)
        for is_lower, limit in np.argwhere(tight)[:MOST_TIGHT].tolist():
            side = 1 - 2 * is_lower
            room = corners.bounds[is_lower, limit] - side * feeder.base[limit]
            cuts.append(Cut(limit, side, side * feeder.rows([limit])[0], float(room)))
        return replace(self.of(feeder, self.reserves, cuts), blocks=self.blocks)

    def quantities(self, mw: Floats) -> Floats:
        blocks, held = self.split(mw)
        rows, values = self.corners.rows(), np.zeros(len(self.upper))
        at_corners = rows.excess(blocks, *self.reserves.by_offer(held)) + rows.room
        values[: self.first_cut + len(at_corners)] = np.append(self.fixed_rows @ mw, at_corners)
        values[EXPORT] += self.feeder.base[EXPORT]
        return values

    def fresh_rows(self, limits: Sequence[int] | Indices) -> Floats:
        picked, reserves = np.asarray(limits, np.intp), self.reserves
        rows, is_cut = np.zeros((len(picked), len(self.blocks.price))), picked >= self.first_cut
        rows[~is_cut] = self.fixed_rows[picked[~is_cut]].toarray()
        for at in np.flatnonzero(is_cut).tolist():
            slopes = self.corners.cuts[picked[at] - self.first_cut].slopes
            rows[at] = np.append(slopes, (reserves.way * slopes[reserves.block]).clip(min=0))
        return rows

    def worst_broken(self, mw: Floats, known: Sequence[int], count: int) -> list[int]:
        """All the broken rows that it has, with any cuts that it takes to find some."""
        blocks, held = self.split(mw)
        if self.is_lazy and self.corners.tighten(blocks, *self.reserves.by_offer(held)):
            rooms = [cut.room for cut in self.corners.cuts]
            self.upper[self.first_cut : self.first_cut + len(rooms)] = rooms
        excess = self.excess(self.quantities(mw))
        excess[list(known)] = 0.0
        return [int(limit) for limit in np.flatnonzero(excess > TOLERANCE)]
