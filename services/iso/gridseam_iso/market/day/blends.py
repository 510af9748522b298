"""Bids of plans in the day's programme. Storage and units that are always on are such bids too.

Each point of each plan has a weight, and a bidder's weights sum to one in each hour. Fifty feeders
bid half a million points, so a point gets a column only once its reduced cost is negative.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product

import numpy as np
from scipy import sparse

from gridseam.arrays import Floats, Indices
from gridseam.curves import Curve
from gridseam.errors import InputError
from gridseam.optimisation.programme import Programme
from gridseam.plans import DayBid, Plan, Store
from gridseam_iso.market.day.inputs import Bidder, Unit, curve_of
from gridseam_iso.market.day.thermal import Terms
from gridseam_iso.network.offers import Offer

_FEW_POINTS = 30_000
"""The smallest bids have all their columns from the start, up to so many."""
_WORTH_A_COLUMN = 1e-6
"""$"""
_MOST_WEIGHT = 2.0
"""It never binds. With both bounds, a new column leaves the dual simplex method a start."""


def storage(
    offer: Offer,
    hours: int,
    capacity_mwh: float,
    initial_mwh: float,
    charge_efficiency: float = 1.0,
    discharge_efficiency: float = 1.0,
) -> Bidder:
    """A storage plant, whose offer runs from its charging MW, negative, to its discharging MW.

    It ends the day with at least `initial_mwh`, and can sustain its reserves for an hour.
    """
    least, most = offer.range_mw
    efficient = 0 < charge_efficiency <= 1 and 0 < discharge_efficiency <= 1
    if not (least <= 0 <= most and 0 <= initial_mwh <= capacity_mwh and efficient):
        cause = "needs a range around 0 MW, a charge within its capacity, and efficiencies up to 1"
        raise InputError.at(f"storage {offer.name!r}", cause)
    plans = [
        replace(
            plan,
            stored_mwh=(-mw / discharge_efficiency if mw > 0 else -mw * charge_efficiency,),
            up_mwh=(plan.up_mw / discharge_efficiency,),
            down_mwh=(plan.down_mw * charge_efficiency,),
        )
        for mw, plan in _corners(offer, 0.0)
    ]
    store = Store(-initial_mwh, capacity_mwh - initial_mwh, 0.0)
    return Bidder(offer.name, offer.bus, DayBid((store,), (tuple(plans),) * hours))


def always_on(unit: Unit) -> DayBid:
    plans = [
        tuple(plan for _, plan in _corners(offer, offer.range_mw[0]))
        if offer.up_mw or offer.down_mw
        else (Plan(curve_of(offer)),)
        for offer in unit.offers
    ]
    return DayBid((), tuple(plans))


def _corners(offer: Offer, first_mw: float) -> Iterator[tuple[float, Plan]]:
    """Plans of one point each, whose blends are all the ways to hold reserves beside output."""
    curve, (least, most) = curve_of(offer), offer.range_mw
    bends = np.clip([first_mw, *curve.mw, most - offer.up_mw, least + offer.down_mw], least, most)
    for mw in dict.fromkeys(bends.tolist()):
        held = {0.0, min(offer.up_mw, most - mw)}, {0.0, min(offer.down_mw, mw - least)}
        for up, down in product(*map(sorted, held)):
            cost = curve.at(mw) + up * offer.up_price + down * offer.down_price
            yield mw, Plan(Curve(np.array([mw]), np.array([cost])), (), up, down)


class Blends:
    """A slot is one bidder's hour. Slots, and stores' hours, are flat in that order."""

    def __init__(self, bids: Sequence[DayBid], hours: int) -> None:
        self._bids, self._hours = bids, hours
        slots = [plans for bid in bids for plans in bid.plans]
        self._plans = plans = [plan for each in slots for plan in each]
        self._slot = np.repeat(np.arange(len(slots)), [len(each) for each in slots])
        """Of each plan."""
        self._plan = np.repeat(np.arange(len(plans)), [len(plan.curve.mw) for plan in plans])
        """Of each point."""
        self._cost = np.concatenate([np.zeros(0), *(plan.curve.cost for plan in plans)])
        self._first_store = np.cumsum([0, *(len(bid.stores) for bid in bids)])
        self._in_slot = sparse.eye_array(len(slots), format="csc")[:, self._slot[self._plan]]
        amounts = {
            "mw": np.concatenate([np.zeros(0), *(plan.curve.mw for plan in plans)]),
            "up": np.array([plan.up_mw for plan in plans])[self._plan],
            "down": np.array([plan.down_mw for plan in plans])[self._plan],
        }
        self.supply = {name: sparse.csc_array(self._in_slot * mw) for name, mw in amounts.items()}
        """By product, the MW in each slot for each point's weight."""
        self._by_point: Terms = {}
        self._by_plan: Terms = {}
        self._taken = np.zeros(0, np.intp)

    def add_to(self, programme: Programme, terms: Terms) -> None:
        """`terms` has the points' entries in the market's own rows."""
        count = self._in_slot.shape[0]
        programme.add_rows("blends", {"weights": sparse.csr_array((count, 0))}, 1.0, 1.0)
        self._by_point = {n: sparse.csc_array(m) for n, m in terms.items()}
        self._by_point["blends"] = self._in_slot
        self._add_stores(programme)
        bidder = self._slot[self._plan] // self._hours
        sizes = np.bincount(bidder, minlength=len(self._bids))
        order = np.argsort(sizes, kind="stable")
        self._large = ~np.isin(bidder, order[sizes[order].cumsum() <= _FEW_POINTS])
        first_plan = (np.diff(self._slot, prepend=-1) > 0)[self._plan]
        end = (np.diff(self._plan, prepend=-1) > 0) | (np.diff(self._plan, append=-1) != 0)
        self._take(programme, np.flatnonzero(~self._large | (first_plan & end)))

    @property
    def complete(self) -> bool:
        return len(self._taken) == len(self._plan)

    def bring_in(self, programme: Programme) -> bool:
        """Give a column to each plan's best point, if that would lower the cost.

        The first time, every plan gets one, since a store's worth shows only once it can be used.
        """
        if self.complete:
            return False
        reduced = self._cost - sum(programme.duals(n) @ m for n, m in self._by_point.items())
        for name, matrix in self._by_plan.items():
            reduced -= (programme.duals(name) @ matrix)[self._plan]
        wanted = (reduced < -_WORTH_A_COLUMN) | ~np.isin(self._plan, self._plan[self._taken])
        wanted[self._taken] = False
        better = np.flatnonzero(wanted)[np.argsort(reduced[wanted], kind="stable")]
        best = better[np.unique(self._plan[better], return_index=True)[1]]
        self._take(programme, best)
        return bool(len(best))

    def hold(self, programme: Programme, weights: Floats | None) -> None:
        """Fix the large bids at these weights, which leaves branching a small problem."""
        held = self._large[self._taken] & (weights is not None)
        at = 0.0 if weights is None else weights[self._taken]
        programme.set_bounds("weights", held * at, np.where(held, at, _MOST_WEIGHT))

    def bring_in_all(self, programme: Programme) -> None:
        self._take(programme, np.setdiff1d(np.arange(len(self._plan)), self._taken))

    def weights(self, programme: Programme) -> Floats:
        return np.bincount(self._taken, programme.values("weights"), len(self._plan)).astype(float)

    def costs(self, programme: Programme) -> Floats:
        """By bidder, for the day."""
        hourly = self._in_slot @ (self._cost * self.weights(programme))
        return np.asarray(hourly.reshape(-1, self._hours).sum(axis=1))

    def stored_mwh(self, programme: Programme) -> list[Floats]:
        """For each bidder, by hour and store."""
        levels = programme.values("levels").reshape(-1, self._hours).T + 0.0
        return np.split(levels, self._first_store[1:], axis=1)[:-1]

    def _take(self, programme: Programme, points: Indices) -> None:
        terms = {name: matrix[:, points] for name, matrix in self._by_point.items()}
        terms |= {name: matrix[:, self._plan[points]] for name, matrix in self._by_plan.items()}
        programme.add_columns("weights", 0.0, _MOST_WEIGHT, self._cost[points], terms=terms)
        self._taken = np.concatenate([self._taken, points])

    def _add_stores(self, programme: Programme) -> None:
        """Each store's level follows the blends. At both ends of an hour it keeps within its
        bounds the energy that `up` reserve needs, and the room that `down` reserve needs."""
        stores = [(s.min_mwh, s.max_mwh, s.final_mwh) for bid in self._bids for s in bid.stores]
        least, most, final = np.array(stores).reshape(-1, 3).repeat(self._hours, axis=0).T
        last = np.arange(len(least)) % self._hours == self._hours - 1
        programme.add_columns("levels", np.where(last, np.maximum(least, final), least), most)
        end = sparse.eye_array(len(least), format="csr")
        start = end[np.roll(np.arange(len(least)), 1)] * ~last
        programme.add_rows("stores", {"levels": start - end}, 0.0, 0.0)
        self._by_plan["stores"] = self._by_store("stored_mwh")
        for name, way, bound in ("up_mwh", -1.0, least), ("down_mwh", 1.0, most):
            needs = self._by_store(name)
            used = np.unique(needs.indices)
            for moment, level in ("start", start), ("end", end):
                rows, terms = f"{name} at the {moment}", {"levels": way * level.tocsr()[used]}
                programme.add_rows(rows, terms, upper=way * bound[used])
                self._by_plan[rows] = needs[used]

    def _by_store(self, name: str) -> sparse.csc_array:
        """One of the plans' lists of MWh, in a row for each store's hour."""
        lists = [getattr(plan, name) for plan in self._plans]
        counts = np.array([len(each) for each in lists], np.intp)
        plan = np.repeat(np.arange(len(lists)), counts)
        bidder, hour = np.divmod(self._slot[plan], self._hours)
        store = self._first_store[bidder] + np.arange(len(plan)) - (counts.cumsum() - counts)[plan]
        mwh = np.array([value for each in lists for value in each], float)
        shape = self._first_store[-1] * self._hours, len(lists)
        matrix = sparse.csc_array((mwh, (store * self._hours + hour, plan)), shape)
        matrix.eliminate_zeros()
        return matrix
