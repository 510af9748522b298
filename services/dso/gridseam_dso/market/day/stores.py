"""The few nameless stores behind which a bid keeps its batteries and daily limits.

Each battery or daily limit is a *member* of one store. Members that share a store move in step:

    member's MWh an hour = its offset + its share * the store's MWh an hour

so bounds on the store keep every member within its own. The offset is the safe schedule, and is
nothing for a member that has a store to itself.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from gridseam.arrays import Flags, Floats, Indices
from gridseam.contracts.exchange import MAX_STORES
from gridseam.plans import Store
from gridseam_dso.market.day.hours import TiedDay

CRUMB_MWH = 1e-9
RATE_WEIGHT = 0.15
"""How much a battery's MW count in being alike, beside its starting charge and its schedules."""


class _Room(NamedTuple):
    """How far each member can go: in MWh, and then by hour in MWh an hour."""

    below: Floats
    above: Floats
    at_end: Floats
    giving: Floats
    taking: Floats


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
        """`optima` is (days, hours, blocks): the feeder's best dispatch at likely prices."""
        energy, lengths = day.energy, day.lengths[:, None]
        safe = np.array([energy.rates @ outcome.mw for outcome in day.safe])
        ends = np.array([energy.rates @ _ends(day, at).T for at in range(len(lengths))])
        low, high, final = energy.bounds

        def room_from(offsets: Floats) -> _Room:
            drift = (lengths * offsets).cumsum(axis=0)
            below, above = (drift - low).min(axis=0), (high - drift).min(axis=0)
            rooms = below, above, drift[-1] - final, offsets - ends[..., 0], ends[..., 1] - offsets
            return _Room(*rooms)

        moves = np.array([each @ energy.rates.T for each in optima]) - safe
        is_daily = np.arange(len(low)) >= len(energy.batteries)
        shares = _shares(room_from(safe), (moves * lengths).cumsum(axis=1), is_daily, high - low)
        offsets = np.where(shares.sum(axis=1) == 1, 0.0, safe)
        # A store can go only as far as leaves every member within its room.
        per_share = 1 / np.where(shares > 0, shares, np.nan)
        own = _Room(
            *(np.nanmin(each[..., None] * per_share, axis=-2) for each in room_from(offsets))
        )
        below, above, at_end = np.clip(
            [own.below, own.above, np.minimum(own.below, own.at_end)], 0, None
        )
        bounds = tuple(map(Store, (0 - below).tolist(), above.tolist(), (0 - at_end).tolist()))
        return cls(day, bounds, shares, offsets, -own.giving, own.taking)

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


def _shares(room: _Room, states: Floats, is_daily: Flags, spans: Floats) -> Floats:
    """(members, stores). `states` is (days, hours, members), in the feeder's optima.

    Members are alike in their room for each MWh, and in their schedules, which show their prices
    and the limits before them. One's share is the least part that it has of any of its store's
    rooms, so that an odd member holds back only itself.
    """
    rates = np.array([room.giving, room.taking]).clip(min=0)
    (able,) = ((spans > CRUMB_MWH) & (rates.sum(axis=(0, 1)) > CRUMB_MWH)).nonzero()
    below, above = np.clip([room.below, room.above * ~is_daily], 0, None)[:, able]
    sizes, rates = below + above + 1e-6 * spans[able], rates[..., able]
    habits = np.vstack([*states])[:, able] / sizes / np.sqrt(states[..., 0].size)
    features = [
        [below / sizes, 1e3 * is_daily[able]],
        RATE_WEIGHT * np.log(np.vstack([*rates]) / sizes + 0.02) / np.sqrt(rates.shape[1]),
        habits,
    ]
    groups = _alike(np.vstack(features).T, sizes)
    # A little is added, so that a room which nearly all lack does not decide.
    rooms = np.vstack([below, above, *rates.mean(axis=1)]) + 0.03 * sizes
    parts = np.min([each / np.bincount(groups, each)[groups] for each in rooms], axis=0)
    shares = np.zeros((len(spans), groups.max(initial=-1) + 1))
    shares[able, groups] = parts / np.bincount(groups, parts)[groups]
    return shares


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
