"""The few nameless stores behind which a bid keeps its batteries and daily limits.

Each battery or daily limit is a *member* of one store. Members that share a store move in step:

    member's MWh an hour = its offset + its share * the store's MWh an hour

so bounds on the store keep every member within its own. The offset is the safe schedule, and is
nothing for a member that has a store to itself.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from gridseam.arrays import Floats, Indices
from gridseam.contracts.exchange import MAX_STORES
from gridseam.plans import Store
from gridseam_dso.market.day.hours import TiedDay

CRUMB_MWH = 1e-9


@dataclass(frozen=True, eq=False)
class Stores:
    day: TiedDay
    bounds: tuple[Store, ...]
    shares: Floats
    """(members, stores). Each column sums to one."""
    offsets: Floats
    """(hours, members), in MWh an hour."""
    least: Floats
    """(hours, stores): the MWh an hour that keep every member within its MW; likewise `most`."""
    most: Floats

    @classmethod
    def of(cls, day: TiedDay, optima: Floats) -> Self:
        """`optima` is (days, hours, blocks). Members are alike if they do alike in those."""
        energy, lengths = day.energy, day.lengths[:, None]
        safe = np.array([energy.rates @ outcome.mw for outcome in day.safe])
        ends = np.array([energy.rates @ _ends(day, at).T for at in range(len(lengths))])
        low, high, final = energy.bounds
        is_daily = np.arange(len(low)) >= len(energy.batteries)
        sizes = high - low + is_daily * (lengths * safe).sum(axis=0)
        sizes = np.minimum(sizes, (lengths * (ends[..., 1] - ends[..., 0])).sum(axis=0))
        (able,) = (sizes > CRUMB_MWH).nonzero()

        moves = (optima.reshape(-1, optima.shape[2]) @ energy.rates.T).reshape(
            len(optima), *safe.shape
        )
        states = ((moves - safe) * lengths).cumsum(axis=1)
        habits = np.vstack([*states, *(2 * (moves - safe))]).T[able] / sizes[able, None]
        groups = _alike(np.column_stack([habits, 1e3 * is_daily[able]]), sizes[able])
        shares = np.zeros((len(sizes), groups.max(initial=-1) + 1))
        shares[able, groups] = sizes[able] / np.bincount(groups, sizes[able])[groups]

        offsets = np.where(shares.sum(axis=1) == 1, 0.0, safe)
        drift = (lengths * offsets).cumsum(axis=0)

        def tightest(room: Floats) -> Floats:
            """How far each store can go before a member has used its room."""
            each = room[..., None] / np.where(shares > 0, shares, np.nan)
            return np.asarray(np.nanmin(each, axis=-2))

        below, above = (
            tightest(room.min(axis=0).clip(min=0)) for room in (drift - low, high - drift)
        )
        at_end = np.minimum(below, tightest((drift[-1] - final).clip(min=0)))
        bounds = tuple(map(Store, (0 - below).tolist(), above.tolist(), (0 - at_end).tolist()))
        least, most = -tightest(offsets - ends[..., 0]), tightest(ends[..., 1] - offsets)
        return cls(day, bounds, shares, offsets, least, most)

    @property
    def of_blocks(self) -> Floats:
        """(blocks, stores): 1 where the block is a member's."""
        return np.asarray(abs(self.day.energy.rates.sign()).T @ (self.shares > 0))

    def rates(self, at: int, mw: Floats) -> Floats:
        """The MWh an hour that a dispatch adds to each store. `mw` may have several rows."""
        return np.asarray((mw @ self.day.energy.rates.T - self.offsets[at]) @ (self.shares > 0))

    def covering(self, needs: Floats) -> Floats:
        """(rows, batteries) of MWh, as the MWh in each store that give every member its own."""
        shares = self.shares[: needs.shape[1]]
        each = needs[..., None] / np.where(shares > 0, shares, np.inf)
        return np.asarray(each.max(axis=1, initial=0.0))

    def dispatch(self, at: int, rates: Floats) -> Floats:
        """The safe dispatch, with the stores' members moved to add these MWh an hour."""
        blocks, by_block = self.day.posed[at].blocks, self.day.energy.rates
        moves = self.offsets[at] + self.shares @ rates - by_block @ blocks.idle
        member_of = abs(by_block.sign()).T
        ends = _ends(self.day, at)
        whole = np.where(member_of @ moves > 0, ends[1], ends[0]) - blocks.idle
        reach = by_block @ whole
        mw = blocks.idle + whole * (member_of @ (moves / np.where(reach == 0, np.inf, reach)))
        return np.where(self.of_blocks.any(axis=1), blocks.in_merit_order(mw), self.day.safe[at].mw)


def _ends(day: TiedDay, at: int) -> Floats:
    """(2, blocks): the MW at which each block adds the least energy, and the most."""
    blocks, adds = day.posed[at].blocks, day.energy.rates.sum(axis=0) > 0
    return np.where(adds, [blocks.lower, blocks.upper], [blocks.upper, blocks.lower])


def _alike(features: Floats, sizes: Floats) -> Indices:
    """A store for each, by Ward's clustering with weights."""
    from scipy.spatial.distance import cdist

    groups, sizes = np.arange(len(sizes)), sizes.copy()
    costs = cdist(features, features, "sqeuclidean") / (1 / sizes + 1 / sizes[:, None])
    np.fill_diagonal(costs, np.inf)
    for _ in range(len(sizes) - MAX_STORES):
        one, other = divmod(int(costs.argmin()), len(sizes))
        # The Lance-Williams update.
        merged = (sizes[one] + sizes) * costs[one] + (sizes[other] + sizes) * costs[other]
        merged = (merged - sizes * costs[one, other]) / (sizes[one] + sizes[other] + sizes)
        costs[one] = costs[:, one] = merged
        costs[other] = costs[:, other] = np.inf
        sizes[one] += sizes[other]
        groups[groups == other] = one
    return np.unique(groups, return_inverse=True)[1]
