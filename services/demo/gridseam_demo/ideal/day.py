"""Equation (1) over a day of hours, with the units that are on taken as given.

Batteries and daily limits tie the hours. A battery may charge for a part of an hour and discharge
for the rest, and pays for wear on all that it discharges.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import cvxpy as cp
import numpy as np

from gridseam.arrays import Floats
from gridseam_demo.ideal.distribution import Distribution
from gridseam_demo.ideal.ideal_case import state_interval
from gridseam_demo.ideal.solving import solve
from gridseam_dso.market.resources.offers import Block, FeederRules, Offer
from gridseam_dso.network.feeder import Feeder
from gridseam_iso.network.grid import Grid

Key = tuple[str, str]
"""A feeder, and a resource on it."""
_HOLD = 1e4
"""$/MWh: more than any resource gains by leaving the MW that it is held to."""


@dataclass(frozen=True, eq=False)
class FeederHour:
    bus: int
    feeder: Feeder
    offers: Sequence[Offer]
    rules: FeederRules


@dataclass(frozen=True, eq=False)
class Hour:
    grid: Grid
    """At the hour's load, with only the generators that are on."""
    feeders: Mapping[str, FeederHour]


class IdealDay:
    def __init__(self, hours: Sequence[Hour], final_mwh: Mapping[Key, float] | None = None) -> None:
        """A battery ends with at least its `final_mwh`, or else with what it began with."""
        self._cost: cp.Expression = cp.Constant(0.0)
        self._constraints: list[cp.Constraint] = []
        dispatch, tied, terms = [], defaultdict(list), {}
        for hour in hours:
            feeders = [
                (x.bus, Distribution(x.feeder, list(map(_unworn, x.offers)), x.rules))
                for x in hour.feeders.values()
            ]
            interval = state_interval(hour.grid, feeders)
            self._cost += interval.cost
            self._constraints += interval.constraints
            first = len(hour.grid.generators)
            dispatch.append(interval.mw[:first])
            for (name, own), (_, model) in zip(hour.feeders.items(), feeders, strict=True):
                dispatch.append(interval.mw[first : first + len(own.offers)])
                for index, offer in enumerate(own.offers, first):
                    tied[name, offer.resource].append(interval.mw[index])
                    terms[name, offer.resource] = offer
                first += len(model.resources)
        self._mw = cp.hstack([part for part in dispatch if part.size])
        for key, offer in terms.items():
            if offer.managed or offer.daily_mwh is not None:
                self._tie(offer, cp.hstack(tied[key]), (final_mwh or {}).get(key))

    def least_cost(self) -> float:
        return solve(self._cost, self._constraints)

    def judge(self, mw: Floats) -> tuple[float, float]:
        """A dispatch's cost, and the most MW by which it misses one that keeps every limit.

        `mw` lists, hour by hour, the generators and then each feeder's offers.
        """
        solve(self._cost + _HOLD * cp.norm1(self._mw - mw), self._constraints)
        return float(self._cost.value), float(abs(self._mw.value - mw).max())

    def _tie(self, offer: Offer, mw: cp.Expression, final_mwh: float | None) -> None:
        if (battery := offer.managed) is None:
            way = -1 if offer.kind == "demand" else 1
            self._constraints.append(way * cp.sum(mw) <= offer.daily_mwh)
            return
        charging, discharging = (cp.Variable(mw.size, nonneg=True) for _ in range(2))
        taken, given = charging * offer.charge_blocks[0].mw, discharging * offer.blocks[0].mw
        gained = taken * battery.charge_efficiency - given / battery.discharge_efficiency
        held = battery.initial_mwh + np.tri(mw.size) @ gained
        self._cost += (offer.blocks[0].price or 0.0) * cp.sum(given)
        self._constraints += [
            mw == given - taken,
            charging + discharging <= 1,
            held >= battery.min_mwh,
            held <= battery.capacity_mwh,
            held[-1] >= (battery.initial_mwh if final_mwh is None else final_mwh),
        ]


def _unworn(offer: Offer) -> Offer:
    return replace(offer, blocks=(Block(offer.blocks[0].mw, 0.0),)) if offer.managed else offer
